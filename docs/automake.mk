RST_MANUALS = docs/ovs-svrctl.8 docs/svr-check-nic.8 docs/svr-decode.1 \
	docs/svrd.8
man_MANS += $(RST_MANUALS) docs/svr.5
CLEANFILES += $(RST_MANUALS) docs/svr.5
EXTRA_DIST += \
	docs/architecture.rst \
	docs/building.rst \
	docs/conformance.rst \
	docs/dialects.rst \
	docs/ethernet.rst \
	docs/extensions.rst \
	docs/guide.rst \
	docs/multicast.rst \
	docs/nic-howto.rst \
	docs/offload.rst \
	docs/ovs-svrctl.8.rst \
	docs/peering.rst \
	docs/performance.rst \
	docs/protocol.rst \
	docs/routing.rst \
	docs/sandbox.rst \
	docs/stock.rst \
	docs/svr-check-nic.8.rst \
	docs/svr-decode.1.rst \
	docs/svrd.8.rst \
	svrd/svr.xml

$(RST_MANUALS): %: %.rst
	$(AM_V_GEN)$(MKDIR_P) docs && $(RST2MAN) --strict $< $@.tmp && mv $@.tmp $@

# ovsdb-doc fails if a column is not documented.
docs/svr.5: svrd/svr.ovsschema svrd/svr.xml
	$(AM_V_GEN)$(MKDIR_P) docs && \
	$(run_python) $(OVSDIR)/ovsdb/ovsdb-doc --version=$(VERSION) \
	  $(srcdir)/svrd/svr.ovsschema $(srcdir)/svrd/svr.xml > $@.tmp && \
	mv $@.tmp $@
