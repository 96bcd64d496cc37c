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
