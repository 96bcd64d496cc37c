EXTRA_DIST += \
	build-aux/build \
	build-aux/build-guest \
	build-aux/build-ovs \
	build-aux/check-folders \
	build-aux/idly \
	build-aux/install-deps \
	build-aux/lint

# bin/ links to our programs and OVS's, so that one PATH entry runs them
# uninstalled.  bin/stock has OVS's own ovs-vswitchd.
OVS_TOOLS = ovsdb/ovsdb-client ovsdb/ovsdb-server ovsdb/ovsdb-tool \
	utilities/ovs-appctl utilities/ovs-ofctl utilities/ovs-vsctl \
	vswitchd/vswitch.ovsschema
all-local: bin/.linked
bin/.linked: Makefile
	$(AM_V_GEN)rm -rf bin && $(MKDIR_P) bin/stock && \
	for f in $(bin_PROGRAMS) $(sbin_PROGRAMS) $(pkglibexec_PROGRAMS); do \
	  $(LN_S) ../$$f bin/ || exit; \
	done && \
	for f in utilities/svr-ctl service/svr-access; do \
	  $(LN_S) $(abs_top_srcdir)/$$f bin/ || exit; \
	done && \
	for f in $(OVS_TOOLS); do \
	  dir=$(OVSBUILDDIR); test -e $$dir/$$f || dir=$(OVSDIR); \
	  $(LN_S) $$dir/$$f bin/ || exit; \
	done && \
	$(LN_S) $(OVSBUILDDIR)/vswitchd/ovs-vswitchd bin/stock/ && \
	$(LN_S) $(abs_top_srcdir)/svrd/svr.ovsschema bin/ && touch $@
clean-local:
	rm -rf bin

# The same go out of PATH's way, for svr-sandbox and svr-ctl on a host that has
# no OVS of its own.
ovstoolsdir = $(pkglibexecdir)/ovs
install-exec-local:
if INSTALL_OVS_TOOLS
	$(MKDIR_P) '$(DESTDIR)$(ovstoolsdir)'
	for f in $(OVS_TOOLS) vswitchd/ovs-vswitchd; do \
	  case $$f in \
	  *.ovsschema) $(INSTALL_DATA) $(OVSDIR)/$$f '$(DESTDIR)$(ovstoolsdir)';; \
	  *) $(INSTALL_PROGRAM) $(OVSBUILDDIR)/$$f '$(DESTDIR)$(ovstoolsdir)';; \
	  esac || exit; \
	done
endif
uninstall-local:
	rm -rf '$(DESTDIR)$(ovstoolsdir)'

# Automake makes these first only for "all", "check" and "install".
sources: $(BUILT_SOURCES) config.h

print-cppflags:
	@echo $(DEFS) -I$(abs_top_builddir) -I$(abs_top_srcdir) $(AM_CPPFLAGS)
.PHONY: sources print-cppflags
