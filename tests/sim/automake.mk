check_PROGRAMS += tests/sim/svr-sim
EXTRA_DIST += tests/sim/run
tests_sim_svr_sim_SOURCES = \
	tests/sim/chance.c \
	tests/sim/chance.h \
	tests/sim/configure.c \
	tests/sim/configure.h \
	tests/sim/faults.c \
	tests/sim/faults.h \
	tests/sim/hosts.c \
	tests/sim/hosts.h \
	tests/sim/ledger.c \
	tests/sim/ledger.h \
	tests/sim/nat.c \
	tests/sim/nat.h \
	tests/sim/outcome.c \
	tests/sim/outcome.h \
	tests/sim/pki-cache.c \
	tests/sim/pki-cache.h \
	tests/sim/plan-text.c \
	tests/sim/plan.c \
	tests/sim/plan.h \
	tests/sim/plants.c \
	tests/sim/plants.h \
	tests/sim/residue.c \
	tests/sim/residue.h \
	tests/sim/routers.c \
	tests/sim/routers.h \
	tests/sim/secrets.c \
	tests/sim/secrets.h \
	tests/sim/simulate.c \
	tests/sim/simulate.h \
	tests/sim/svr-sim.c \
	tests/sim/trace.c \
	tests/sim/trace.h \
	tests/sim/underlay.c \
	tests/sim/underlay.h \
	tests/sim/wrap.h \
	tests/unit/frames.c \
	tests/unit/harness.c \
	tests/unit/lookups.c \
	tests/unit/network.c \
	tests/unit/pki.c \
	tests/unit/rules.c
tests_sim_svr_sim_CFLAGS = $(AM_CFLAGS) -Wno-missing-field-initializers
tests_sim_svr_sim_LDADD = \
	svrd/librouter.a svrd/libschema.a offload/liboffload.a \
	dpif-svr/libdpif.a $(PROTO_LIBS)
tests_sim_svr_sim_LDFLAGS = $(AM_LDFLAGS) $(SIM_WRAPPED:%=-Wl,--wrap=%)

# See wrap.h.
SIM_WRAPPED = \
	PEM_read_bio_X509 \
	calloc \
	free \
	get_entropy_or_die \
	malloc \
	ovsrcu_postpone__ \
	poll_fd_wait_at \
	poll_immediate_wake_at \
	poll_timer_wait_at \
	posix_memalign \
	realloc \
	send \
	svr_arena_alloc \
	svr_arena_free \
	svr_bell_arm \
	svr_bell_ring \
	svr_derive_peer_key \
	svr_hop_unref \
	svr_lease_cookies \
	svr_lease_orphan \
	svr_metadata_decode \
	svr_move_receive_request \
	svr_packet_strip \
	svr_payload_decrypt \
	svr_pki_read_certificates \
	svr_pki_read_key \
	svr_plan_make \
	svr_random \
	svr_random_key \
	svr_recognise \
	svr_recovery_note_silence \
	svr_rekey_for_datapath \
	svr_transit_destroy \
	svr_wrap_key \
	uuid_generate
