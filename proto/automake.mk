noinst_LIBRARIES += proto/libproto.a
proto_libproto_a_SOURCES = \
	proto/bfd.c \
	proto/bfd.h \
	proto/crypto-openssl.c \
	proto/budget.h \
	proto/crypto.c \
	proto/crypto.h \
	proto/dialect.c \
	proto/dialect.h \
	proto/extension.c \
	proto/extension.h \
	proto/fragment.c \
	proto/fragment.h \
	proto/group.h \
	proto/icmp.c \
	proto/icmp.h \
	proto/keying.c \
	proto/keying.h \
	proto/membership.c \
	proto/membership.h \
	proto/metadata.c \
	proto/metadata.h \
	proto/payload.c \
	proto/payload.h \
	proto/recognise.c \
	proto/recognise.h \
	proto/pem.c \
	proto/pem.h \
	proto/signature.c \
	proto/signature.h \
	proto/suite.c \
	proto/suite.h \
	proto/tlv-value.c \
	proto/tlv-value.h \
	proto/tlv.c \
	proto/tlv.h \
	proto/tuple.c \
	proto/tuple.h
if HAVE_IPSEC_MB
proto_libproto_a_SOURCES += proto/crypto-ipsec-mb.c
endif

PROTOBUF_SOURCES = \
	proto/bfd.pb-c.c proto/bfd.pb-c.h proto/ip.pb-c.c proto/ip.pb-c.h
nodist_proto_libproto_a_SOURCES = $(PROTOBUF_SOURCES)
BUILT_SOURCES += $(PROTOBUF_SOURCES)
CLEANFILES += $(PROTOBUF_SOURCES) proto/protobuf.stamp
EXTRA_DIST += proto/bfd.proto proto/ip.proto
$(PROTOBUF_SOURCES): proto/protobuf.stamp
proto/protobuf.stamp: proto/bfd.proto proto/ip.proto
	$(AM_V_GEN)$(MKDIR_P) proto && \
	$(PROTOC_C) -I$(srcdir)/proto --c_out=proto bfd.proto ip.proto && touch $@

PROTO_DEPS = $(OVS_LIBS) $(IPSEC_MB_LIBS) $(OPENSSL_LIBS)
PROTO_LIBS = proto/libproto.a $(PROTO_DEPS) $(PROTOBUF_C_LIBS)
