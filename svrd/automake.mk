# The schema, with what both svrd and ovs-svrctl need to make sense of it.
noinst_LIBRARIES += svrd/libschema.a
svrd_libschema_a_SOURCES = \
	svrd/key-file.c \
	svrd/key-file.h \
	svrd/schema.c \
	svrd/schema.h
nodist_svrd_libschema_a_SOURCES = svrd/svr-idl.c svrd/svr-idl.h

dist_pkgdata_DATA += svrd/svr.ovsschema
EXTRA_DIST += svrd/svr-idl.ann
BUILT_SOURCES += svrd/svr-idl.c svrd/svr-idl.h
CLEANFILES += svrd/svr-idl.ovsidl svrd/svr-idl.c svrd/svr-idl.h

OVSDB_IDLC = $(run_python) $(OVSDIR)/ovsdb/ovsdb-idlc.in
svrd/svr-idl.ovsidl: svrd/svr.ovsschema svrd/svr-idl.ann
	$(AM_V_GEN)$(MKDIR_P) svrd && $(OVSDB_IDLC) annotate \
	  $(srcdir)/svrd/svr.ovsschema $(srcdir)/svrd/svr-idl.ann > $@.tmp && \
	mv $@.tmp $@
svrd/svr-idl.c: svrd/svr-idl.ovsidl
	$(AM_V_GEN)$(OVSDB_IDLC) c-idl-source $< > $@.tmp && mv $@.tmp $@
svrd/svr-idl.h: svrd/svr-idl.ovsidl
	$(AM_V_GEN)$(OVSDB_IDLC) c-idl-header $< > $@.tmp && mv $@.tmp $@

# The router's protocol logic.  Its users supply the functions of kernel.h.
noinst_LIBRARIES += svrd/librouter.a
svrd_librouter_a_SOURCES = \
	svrd/admission.c \
	svrd/admission.h \
	svrd/from-lan.c \
	svrd/from-lan.h \
	svrd/from-peer.c \
	svrd/from-peer.h \
	svrd/handshake.c \
	svrd/handshake.h \
	svrd/hold.c \
	svrd/hold.h \
	svrd/hop.c \
	svrd/hop.h \
	svrd/kernel.h \
	svrd/key.c \
	svrd/key.h \
	svrd/peer.c \
	svrd/peer.h \
	svrd/policy.c \
	svrd/policy.h \
	svrd/port-pool.c \
	svrd/port-pool.h \
	svrd/prefix-map.c \
	svrd/prefix-map.h \
	svrd/router.c \
	svrd/router.h \
	svrd/session.c \
	svrd/session.h \
	svrd/takeover.c \
	svrd/takeover.h \
	svrd/topology.c \
	svrd/topology.h

sbin_PROGRAMS += svrd/svrd
svrd_svrd_SOURCES = \
	svrd/bridge-db.c \
	svrd/bridge-db.h \
	svrd/commands.c \
	svrd/commands.h \
	svrd/guard.c \
	svrd/guard.h \
	svrd/kernel.c \
	svrd/policy-db.c \
	svrd/policy-db.h \
	svrd/problems.c \
	svrd/problems.h \
	svrd/rtnl.c \
	svrd/rtnl.h \
	svrd/status.c \
	svrd/status.h \
	svrd/steer.c \
	svrd/steer.h \
	svrd/svrd.c
svrd_svrd_LDADD = svrd/librouter.a svrd/libschema.a \
	ofproto-svr/libofproto.a dpif-svr/libdpif.a $(PROTO_LIBS)
