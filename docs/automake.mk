RST_MANUALS = \
	docs/ovs-svrctl.8 \
	docs/svr-check-nic.8 \
	docs/svr-ctl.8 \
	docs/svr-decode.1 \
	docs/svr-sandbox.8 \
	docs/svrd.8
man_MANS += $(RST_MANUALS) docs/svr.5
CLEANFILES += $(RST_MANUALS) docs/svr.5
EXTRA_DIST += svrd/svr.xml

# As in the source tree, so that their links work.
pagesdir = $(docdir)/docs
dist_doc_DATA = README.rst
dist_pages_DATA = $(srcdir)/docs/*.rst

$(RST_MANUALS): %: %.rst
	$(AM_V_GEN)$(MKDIR_P) docs && $(RST2MAN) --strict $< $@.tmp && mv $@.tmp $@

# ovsdb-doc fails if a column is not documented.
docs/svr.5: svrd/svr.ovsschema svrd/svr.xml
	$(AM_V_GEN)$(MKDIR_P) docs && \
	$(run_python) $(OVSDIR)/ovsdb/ovsdb-doc --version=$(VERSION) \
	  $(srcdir)/svrd/svr.ovsschema $(srcdir)/svrd/svr.xml > $@.tmp && \
	mv $@.tmp $@
