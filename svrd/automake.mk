# The schema, with what both svrd and ovs-svrctl need to make sense of it.
noinst_LIBRARIES += svrd/libschema.a
svrd_libschema_a_SOURCES = \
	svrd/schema/findings.c \
	svrd/schema/findings.h \
	svrd/schema/fleet.c \
	svrd/schema/fleet.h \
	svrd/schema/key-file.c \
	svrd/schema/key-file.h \
	svrd/schema/pki-file.c \
	svrd/schema/pki-file.h \
	svrd/schema/rtnl.c \
	svrd/schema/rtnl.h \
	svrd/schema/schema-mesh.c \
	svrd/schema/schema-peer.c \
	svrd/schema/schema-private.h \
	svrd/schema/schema-service.c \
	svrd/schema/schema.c \
	svrd/schema/schema.h \
	svrd/schema/text.c \
	svrd/schema/text.h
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
	svrd/events.c \
	svrd/events.h \
	svrd/from-datapath.c \
	svrd/from-datapath.h \
	svrd/host/fib.h \
	svrd/host/kernel.h \
	svrd/host/resolver.h \
	svrd/host/sockets.h \
	svrd/multicast/branch.c \
	svrd/multicast/branch.h \
	svrd/multicast/first-hop.c \
	svrd/multicast/first-hop.h \
	svrd/multicast/interest.c \
	svrd/multicast/interest.h \
	svrd/multicast/joins.c \
	svrd/multicast/joins.h \
	svrd/multicast/last-hop.c \
	svrd/multicast/last-hop.h \
	svrd/multicast/multicast.c \
	svrd/multicast/multicast.h \
	svrd/multicast/native.c \
	svrd/multicast/native.h \
	svrd/multicast/outlet.c \
	svrd/multicast/outlet.h \
	svrd/multicast/querier.c \
	svrd/multicast/querier.h \
	svrd/multicast/streams.c \
	svrd/multicast/streams.h \
	svrd/multicast/subscription.c \
	svrd/multicast/subscription.h \
	svrd/peers/bfd-rx.c \
	svrd/peers/bfd-rx.h \
	svrd/peers/bfd-session.c \
	svrd/peers/bfd-session.h \
	svrd/peers/bfd-tx.c \
	svrd/peers/bfd-tx.h \
	svrd/peers/certificate.c \
	svrd/peers/certificate.h \
	svrd/peers/credentials.c \
	svrd/peers/credentials.h \
	svrd/peers/diagnosis.c \
	svrd/peers/diagnosis.h \
	svrd/peers/draft-exchange.c \
	svrd/peers/draft-exchange.h \
	svrd/peers/exchange.c \
	svrd/peers/exchange.h \
	svrd/peers/identity.c \
	svrd/peers/identity.h \
	svrd/peers/key.c \
	svrd/peers/key.h \
	svrd/peers/keyring.c \
	svrd/peers/keyring.h \
	svrd/peers/legacy.c \
	svrd/peers/legacy.h \
	svrd/peers/markers.c \
	svrd/peers/markers.h \
	svrd/peers/mtu.c \
	svrd/peers/mtu.h \
	svrd/peers/pathway.c \
	svrd/peers/pathway.h \
	svrd/peers/peer.c \
	svrd/peers/peer.h \
	svrd/peers/port-pool.c \
	svrd/peers/port-pool.h \
	svrd/peers/probe.c \
	svrd/peers/probe.h \
	svrd/peers/quality.c \
	svrd/peers/quality.h \
	svrd/peers/selection.c \
	svrd/peers/selection.h \
	svrd/peers/tcp-probe.c \
	svrd/peers/tcp-probe.h \
	svrd/peers/waypoints.c \
	svrd/peers/waypoints.h \
	svrd/policy/accounts.c \
	svrd/policy/accounts.h \
	svrd/policy/admission.c \
	svrd/policy/admission.h \
	svrd/policy/egress.c \
	svrd/policy/egress.h \
	svrd/policy/names.c \
	svrd/policy/names.h \
	svrd/policy/nat.c \
	svrd/policy/nat.h \
	svrd/policy/policy.c \
	svrd/policy/policy.h \
	svrd/policy/prefix-map.c \
	svrd/policy/prefix-map.h \
	svrd/policy/routing.c \
	svrd/policy/routing.h \
	svrd/policy/topology.c \
	svrd/policy/topology.h \
	svrd/router.c \
	svrd/router.h \
	svrd/sessions/adaptive.c \
	svrd/sessions/adaptive.h \
	svrd/sessions/arrival.h \
	svrd/sessions/circuit.c \
	svrd/sessions/circuit.h \
	svrd/sessions/control.c \
	svrd/sessions/control.h \
	svrd/sessions/dialect.c \
	svrd/sessions/dialect.h \
	svrd/sessions/errand.c \
	svrd/sessions/errand.h \
	svrd/sessions/from-lan.c \
	svrd/sessions/from-lan.h \
	svrd/sessions/from-peer.c \
	svrd/sessions/from-peer.h \
	svrd/sessions/handshake.c \
	svrd/sessions/handshake.h \
	svrd/sessions/hold.c \
	svrd/sessions/hold.h \
	svrd/sessions/hop.c \
	svrd/sessions/hop.h \
	svrd/sessions/icmp-underlay.c \
	svrd/sessions/icmp.c \
	svrd/sessions/icmp.h \
	svrd/sessions/move.c \
	svrd/sessions/move.h \
	svrd/sessions/opening.c \
	svrd/sessions/opening.h \
	svrd/sessions/ping.c \
	svrd/sessions/ping.h \
	svrd/sessions/recovery.c \
	svrd/sessions/recovery.h \
	svrd/sessions/rekey.c \
	svrd/sessions/rekey.h \
	svrd/sessions/session.c \
	svrd/sessions/session.h \
	svrd/sessions/side-cipher.c \
	svrd/sessions/side-cipher.h \
	svrd/sessions/takeover.c \
	svrd/sessions/takeover.h \
	svrd/sessions/ticket.c \
	svrd/sessions/ticket.h \
	svrd/sessions/transit.c \
	svrd/sessions/transit.h \
	svrd/sessions/waiting.c \
	svrd/sessions/waiting.h \
	svrd/tier/lease-wire.c \
	svrd/tier/lease-wire.h \
	svrd/tier/lease.c \
	svrd/tier/lease.h \
	svrd/tier/plan.c \
	svrd/tier/plan.h \
	svrd/tier/tier.c \
	svrd/tier/tier.h

sbin_PROGRAMS += svrd/svrd
svrd_svrd_SOURCES = \
	svrd/config/bridge-db.c \
	svrd/config/bridge-db.h \
	svrd/config/circuit-db.c \
	svrd/config/circuit-db.h \
	svrd/config/database.c \
	svrd/config/database.h \
	svrd/config/db-cache.c \
	svrd/config/db-cache.h \
	svrd/config/mesh-db.c \
	svrd/config/mesh-db.h \
	svrd/config/peer-db.c \
	svrd/config/peer-db.h \
	svrd/config/policy-db.c \
	svrd/config/policy-db.h \
	svrd/config/problems.c \
	svrd/config/problems.h \
	svrd/config/status.c \
	svrd/config/status.h \
	svrd/host/device.c \
	svrd/host/device.h \
	svrd/host/dns6.c \
	svrd/host/dns6.h \
	svrd/host/fib.c \
	svrd/host/guard.c \
	svrd/host/guard.h \
	svrd/host/icmp-socket.c \
	svrd/host/icmp-socket.h \
	svrd/host/kernel.c \
	svrd/host/offloading.c \
	svrd/host/offloading.h \
	svrd/host/resolver.c \
	svrd/host/shield.c \
	svrd/host/shield.h \
	svrd/host/sockets.c \
	svrd/host/steer.c \
	svrd/host/steer.h \
	svrd/host/stock.c \
	svrd/host/stock.h \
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
	svrd/observe/offload-commands.c \
	svrd/observe/offload-commands.h \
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
	svrd/svrd.c
svrd_svrd_LDADD = svrd/librouter.a svrd/libschema.a offload/liboffload.a \
	ofproto-svr/libofproto.a dpif-svr/libdpif.a $(PROTO_LIBS)
