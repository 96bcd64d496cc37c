noinst_LIBRARIES += proto/libproto.a
proto_libproto_a_SOURCES = \
	proto/crypto-openssl.c \
	proto/crypto.c \
	proto/crypto.h \
	proto/extension.c \
	proto/extension.h \
	proto/metadata.c \
	proto/metadata.h \
	proto/payload.c \
	proto/payload.h \
	proto/signature.c \
	proto/signature.h \
	proto/suite.c \
	proto/suite.h \
	proto/tlv.c \
	proto/tlv.h \
	proto/tuple.c \
	proto/tuple.h
if HAVE_IPSEC_MB
proto_libproto_a_SOURCES += proto/crypto-ipsec-mb.c
endif

PROTO_DEPS = $(OVS_LIBS) $(IPSEC_MB_LIBS) $(OPENSSL_LIBS)
PROTO_LIBS = proto/libproto.a $(PROTO_DEPS)
