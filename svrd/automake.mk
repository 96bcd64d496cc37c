# The schema, with what both svrd and ovs-svrctl need to make sense of it.
noinst_LIBRARIES += svrd/libschema.a
svrd_libschema_a_SOURCES = \
	svrd/findings.c \
	svrd/findings.h \
	svrd/fleet.c \
	svrd/fleet.h \
	svrd/key-file.c \
	svrd/key-file.h \
	svrd/pki-file.c \
	svrd/pki-file.h \
	svrd/rtnl.c \
	svrd/rtnl.h \
	svrd/schema-mesh.c \
	svrd/schema-peer.c \
	svrd/schema-private.h \
	svrd/schema-service.c \
	svrd/schema.c \
	svrd/schema.h \
	svrd/text.c \
	svrd/text.h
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

# The router's protocol logic.  Its users supply the functions of fib.h,
# kernel.h, resolver.h and sockets.h.
noinst_LIBRARIES += svrd/librouter.a
svrd_librouter_a_SOURCES = \
	svrd/adaptive.c \
	svrd/adaptive.h \
	svrd/admission.c \
	svrd/admission.h \
	svrd/arrival.h \
	svrd/bfd-rx.c \
	svrd/bfd-rx.h \
	svrd/bfd-session.c \
	svrd/bfd-session.h \
	svrd/bfd-tx.c \
	svrd/bfd-tx.h \
	svrd/branch.c \
	svrd/branch.h \
	svrd/certificate.c \
	svrd/certificate.h \
	svrd/circuit.c \
	svrd/circuit.h \
	svrd/control.c \
	svrd/control.h \
	svrd/credentials.c \
	svrd/credentials.h \
	svrd/diagnosis.c \
	svrd/diagnosis.h \
	svrd/dialect.c \
	svrd/dialect.h \
	svrd/draft-exchange.c \
	svrd/draft-exchange.h \
	svrd/egress.c \
	svrd/egress.h \
	svrd/errand.c \
	svrd/errand.h \
	svrd/events.c \
	svrd/events.h \
	svrd/exchange.c \
	svrd/exchange.h \
	svrd/fib.h \
	svrd/first-hop.c \
	svrd/first-hop.h \
	svrd/from-datapath.c \
	svrd/from-datapath.h \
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
	svrd/icmp-underlay.c \
	svrd/icmp.c \
	svrd/icmp.h \
	svrd/identity.c \
	svrd/identity.h \
	svrd/interest.c \
	svrd/interest.h \
	svrd/joins.c \
	svrd/joins.h \
	svrd/kernel.h \
	svrd/key.c \
	svrd/key.h \
	svrd/keyring.c \
	svrd/keyring.h \
	svrd/last-hop.c \
	svrd/last-hop.h \
	svrd/lease-wire.c \
	svrd/lease-wire.h \
	svrd/lease.c \
	svrd/lease.h \
	svrd/legacy.c \
	svrd/legacy.h \
	svrd/markers.c \
	svrd/markers.h \
	svrd/move.c \
	svrd/move.h \
	svrd/mtu.c \
	svrd/mtu.h \
	svrd/multicast.c \
	svrd/multicast.h \
	svrd/names.c \
	svrd/names.h \
	svrd/nat.c \
	svrd/nat.h \
	svrd/native.c \
	svrd/native.h \
	svrd/opening.c \
	svrd/opening.h \
	svrd/outlet.c \
	svrd/outlet.h \
	svrd/pathway.c \
	svrd/pathway.h \
	svrd/peer.c \
	svrd/peer.h \
	svrd/ping.c \
	svrd/ping.h \
	svrd/plan.c \
	svrd/plan.h \
	svrd/policy.c \
	svrd/policy.h \
	svrd/port-pool.c \
	svrd/port-pool.h \
	svrd/prefix-map.c \
	svrd/prefix-map.h \
	svrd/probe.c \
	svrd/probe.h \
	svrd/quality.c \
	svrd/quality.h \
	svrd/querier.c \
	svrd/querier.h \
	svrd/recovery.c \
	svrd/recovery.h \
	svrd/rekey.c \
	svrd/rekey.h \
	svrd/resolver.h \
	svrd/router.c \
	svrd/router.h \
	svrd/routing.c \
	svrd/routing.h \
	svrd/selection.c \
	svrd/selection.h \
	svrd/session.c \
	svrd/session.h \
	svrd/side-cipher.c \
	svrd/side-cipher.h \
	svrd/sockets.h \
	svrd/streams.c \
	svrd/streams.h \
	svrd/subscription.c \
	svrd/subscription.h \
	svrd/takeover.c \
	svrd/takeover.h \
	svrd/tcp-probe.c \
	svrd/tcp-probe.h \
	svrd/ticket.c \
	svrd/ticket.h \
	svrd/tier.c \
	svrd/tier.h \
	svrd/topology.c \
	svrd/topology.h \
	svrd/transit.c \
	svrd/transit.h \
	svrd/waiting.c \
	svrd/waiting.h \
	svrd/waypoints.c \
	svrd/waypoints.h

sbin_PROGRAMS += svrd/svrd
svrd_svrd_SOURCES = \
	svrd/bridge-db.c \
	svrd/bridge-db.h \
	svrd/circuit-db.c \
	svrd/circuit-db.h \
	svrd/database.c \
	svrd/database.h \
	svrd/db-cache.c \
	svrd/db-cache.h \
	svrd/device.c \
	svrd/device.h \
	svrd/dns6.c \
	svrd/dns6.h \
	svrd/fib.c \
	svrd/guard.c \
	svrd/guard.h \
	svrd/icmp-socket.c \
	svrd/icmp-socket.h \
	svrd/kernel.c \
	svrd/mesh-db.c \
	svrd/mesh-db.h \
	svrd/observe/checkup.c \
	svrd/observe/checkup.h \
	svrd/observe/commands.c \
	svrd/observe/commands.h \
	svrd/observe/filter.c \
	svrd/observe/filter.h \
	svrd/observe/flow-commands.c \
	svrd/observe/flow-commands.h \
	svrd/observe/http.c \
	svrd/observe/http.h \
	svrd/observe/metrics.c \
	svrd/observe/metrics.h \
	svrd/observe/multicast-commands.c \
	svrd/observe/multicast-commands.h \
	svrd/observe/observer.c \
	svrd/observe/observer.h \
	svrd/observe/peer-commands.c \
	svrd/observe/peer-commands.h \
	svrd/observe/question.c \
	svrd/observe/question.h \
	svrd/observe/reply.h \
	svrd/observe/session-commands.c \
	svrd/observe/session-commands.h \
	svrd/observe/session-json.c \
	svrd/observe/session-json.h \
	svrd/observe/stats.c \
	svrd/observe/stats.h \
	svrd/observe/top.c \
	svrd/observe/top.h \
	svrd/observe/trace.c \
	svrd/observe/trace.h \
	svrd/observe/words.c \
	svrd/observe/words.h \
	svrd/offloading.c \
	svrd/offloading.h \
	svrd/peer-db.c \
	svrd/peer-db.h \
	svrd/policy-db.c \
	svrd/policy-db.h \
	svrd/problems.c \
	svrd/problems.h \
	svrd/resolver.c \
	svrd/shield.c \
	svrd/shield.h \
	svrd/sockets.c \
	svrd/status.c \
	svrd/status.h \
	svrd/steer.c \
	svrd/steer.h \
	svrd/stock.c \
	svrd/stock.h \
	svrd/svrd.c
svrd_svrd_LDADD = svrd/librouter.a svrd/libschema.a offload/liboffload.a \
	ofproto-svr/libofproto.a dpif-svr/libdpif.a $(PROTO_LIBS)
