noinst_LIBRARIES += proto/libproto.a
proto_libproto_a_SOURCES = \
	proto/suite.c \
	proto/suite.h \
	proto/tuple.c \
	proto/tuple.h

PROTO_LIBS = proto/libproto.a $(OVS_LIBS) $(IPSEC_MB_LIBS) $(OPENSSL_LIBS)
