noinst_LIBRARIES += ofproto-svr/libofproto.a
ofproto_svr_libofproto_a_SOURCES = \
	ofproto-svr/backend.h \
	ofproto-svr/connection.c \
	ofproto-svr/connection.h \
	ofproto-svr/no-flood.c \
	ofproto-svr/no-flood.h \
	ofproto-svr/openflow.c \
	ofproto-svr/openflow.h \
	ofproto-svr/rules.c \
	ofproto-svr/rules.h \
	ofproto-svr/session-rule.c \
	ofproto-svr/session-rule.h \
	ofproto-svr/steering.c \
	ofproto-svr/steering.h
