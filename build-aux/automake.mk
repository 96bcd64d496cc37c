EXTRA_DIST += \
	build-aux/build \
	build-aux/build-guest \
	build-aux/build-ovs \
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
	for f in $(OVS_TOOLS); do \
	  dir=$(OVSBUILDDIR); test -e $$dir/$$f || dir=$(OVSDIR); \
	  $(LN_S) $$dir/$$f bin/ || exit; \
	done && \
	$(LN_S) $(OVSBUILDDIR)/vswitchd/ovs-vswitchd bin/stock/ && \
	$(LN_S) $(abs_top_srcdir)/svrd/svr.ovsschema bin/ && touch $@
clean-local:
	rm -rf bin

# Automake makes these first only for "all", "check" and "install".
sources: $(BUILT_SOURCES) config.h

print-cppflags:
	@echo $(DEFS) -I$(abs_top_builddir) -I$(abs_top_srcdir) $(AM_CPPFLAGS)
.PHONY: sources print-cppflags
