noinst_LIBRARIES += ofproto-svr/libofproto.a
ofproto_svr_libofproto_a_SOURCES = \
	ofproto-svr/backend.h \
	ofproto-svr/no-flood.c \
	ofproto-svr/no-flood.h \
	ofproto-svr/rules.c \
	ofproto-svr/rules.h \
	ofproto-svr/steering.c \
	ofproto-svr/steering.h
