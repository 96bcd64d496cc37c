check_PROGRAMS += tests/unit/test-svr
TESTS = tests/unit/test-svr
tests_unit_test_svr_SOURCES = \
	tests/unit/app.c \
	tests/unit/app.h \
	tests/unit/dual-stack.c \
	tests/unit/dual-stack.h \
	tests/unit/firewall.c \
	tests/unit/firewall.h \
	tests/unit/frames.c \
	tests/unit/frames.h \
	tests/unit/groups.c \
	tests/unit/groups.h \
	tests/unit/harness.c \
	tests/unit/harness.h \
	tests/unit/lookups.c \
	tests/unit/lookups.h \
	tests/unit/main.c \
	tests/unit/network.c \
	tests/unit/network.h \
	tests/unit/pki.c \
	tests/unit/pki.h \
	tests/unit/rig.c \
	tests/unit/rig.h \
	tests/unit/rules.c \
	tests/unit/rules.h \
	tests/unit/test-adaptive.c \
	tests/unit/test-bfd.c \
	tests/unit/test-boundaries.c \
	tests/unit/test-cards.c \
	tests/unit/test-channel.c \
	tests/unit/test-circuit.c \
	tests/unit/test-crypto.c \
	tests/unit/test-dialect.c \
	tests/unit/test-engine.c \
	tests/unit/test-icmp.c \
	tests/unit/test-inquiry.c \
	tests/unit/test-key-file.c \
	tests/unit/test-lookups.c \
	tests/unit/test-membership.c \
	tests/unit/test-messages.c \
	tests/unit/test-metadata.c \
	tests/unit/test-multicast.c \
	tests/unit/test-nat.c \
	tests/unit/test-native.c \
	tests/unit/test-offload.c \
	tests/unit/test-overload.c \
	tests/unit/test-pathways.c \
	tests/unit/test-peering.c \
	tests/unit/test-policy.c \
	tests/unit/test-recognise.c \
	tests/unit/test-router.c \
	tests/unit/test-scale.c \
	tests/unit/test-size.c \
	tests/unit/test-tcp-probe.c \
	tests/unit/test-transit.c \
	tests/unit/test-vectors.c \
	tests/unit/traffic.c \
	tests/unit/traffic.h \
	tests/unit/wan.c \
	tests/unit/wan.h
tests_unit_test_svr_CFLAGS = $(AM_CFLAGS) -Wno-missing-field-initializers
tests_unit_test_svr_LDADD = \
	svrd/librouter.a svrd/libschema.a offload/liboffload.a \
	dpif-svr/libdpif.a $(PROTO_LIBS)

noinst_PROGRAMS += tests/system/flood
tests_system_flood_SOURCES = tests/system/flood.c
tests_system_flood_LDADD = $(OVS_LIBS)

check_PROGRAMS += \
	tests/bench/crypto-alone \
	tests/bench/ovs-vswitchd \
	tests/bench/world/ovs-vswitchd
tests_bench_crypto_alone_SOURCES = tests/bench/crypto-alone.c
tests_bench_crypto_alone_LDADD = $(PROTO_LIBS)
tests_bench_ovs_vswitchd_SOURCES = \
	vswitchd-svr/netdev-svr.c tests/bench/empty-engine.c
tests_bench_ovs_vswitchd_LDADD = $(VSWITCHD_LIBS)
tests_bench_ovs_vswitchd_LDFLAGS = \
	$(VSWITCHD_FLAGS) -Wl,--wrap=svr_engine_process
tests_bench_world_ovs_vswitchd_SOURCES = \
	vswitchd-svr/netdev-svr.c \
	tests/bench/world/frames.c \
	tests/bench/world/peer.c \
	tests/bench/world/port.c \
	tests/bench/world/world.h
tests_bench_world_ovs_vswitchd_LDADD = $(VSWITCHD_LIBS)
tests_bench_world_ovs_vswitchd_LDFLAGS = \
	$(VSWITCHD_FLAGS) -Wl,--wrap=unixctl_server_create

EXTRA_DIST += tests/.clang-tidy $(srcdir)/tests/bench/*.py tests/bench/run
EXTRA_DIST += tests/guest tests/package tests/run tests/soak tests/unit/run tests/svrpeer \
	tests/system
