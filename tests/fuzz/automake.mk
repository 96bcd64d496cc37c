# SPDX-License-Identifier: Apache-2.0

# These need a sanitizer's library, so only tests/fuzz/run makes them.
EXTRA_PROGRAMS += tests/fuzz/libfuzzer tests/fuzz/replay
CLEANFILES += tests/fuzz/libfuzzer tests/fuzz/replay
EXTRA_DIST += tests/fuzz/run tests/fuzz/unguided

fuzz_sources = \
	tests/fuzz/chance.c \
	tests/fuzz/chance.h \
	tests/fuzz/datagram.c \
	tests/fuzz/datagram.h \
	tests/fuzz/fuzz-bfd.c \
	tests/fuzz/fuzz-channel.c \
	tests/fuzz/fuzz-config.c \
	tests/fuzz/fuzz-engine.c \
	tests/fuzz/fuzz-membership.c \
	tests/fuzz/fuzz-metadata.c \
	tests/fuzz/fuzz-reassembly.c \
	tests/fuzz/fuzz.c \
	tests/fuzz/fuzz.h \
	tests/fuzz/mutate-message.c \
	tests/fuzz/mutate-protobuf.c \
	tests/fuzz/mutate-script.c \
	tests/fuzz/mutate-tlvs.c \
	tests/fuzz/mutate.h \
	tests/fuzz/player.c \
	tests/fuzz/player.h \
	tests/fuzz/protect-bfd.c \
	tests/fuzz/protect.c \
	tests/fuzz/protect.h \
	tests/fuzz/recorder.c \
	tests/fuzz/recorder.h \
	tests/fuzz/scenes.c \
	tests/fuzz/scenes.h \
	tests/fuzz/script.c \
	tests/fuzz/script.h \
	tests/fuzz/stage.c \
	tests/fuzz/stage.h \
	tests/fuzz/watch.c \
	tests/fuzz/watch.h \
	tests/unit/dual-stack.c \
	tests/unit/firewall.c \
	tests/unit/frames.c \
	tests/unit/groups.c \
	tests/unit/harness.c \
	tests/unit/lookups.c \
	tests/unit/network.c \
	tests/unit/pki.c \
	tests/unit/rules.c \
	tests/unit/wan.c \
	utilities/svrctl/apply.c \
	utilities/svrctl/check.c \
	utilities/svrctl/edit.c \
	utilities/svrctl/export.c \
	utilities/svrctl/kinds.c \
	utilities/svrctl/lines.c \
	utilities/svrctl/owners.c \
	utilities/svrctl/pem.c \
	utilities/svrctl/rows.c \
	utilities/svrctl/settings.c

# One for each WRAP() in the sources.
fuzz_wraps = \
	-Wl,--wrap=free_cacheline \
	-Wl,--wrap=get_entropy_or_die \
	-Wl,--wrap=random_uint32 \
	-Wl,--wrap=random_uint64 \
	-Wl,--wrap=svr_bfd_arena_init \
	-Wl,--wrap=svr_buffers_take \
	-Wl,--wrap=svr_channel_recv \
	-Wl,--wrap=svr_channel_send \
	-Wl,--wrap=svr_client_attach \
	-Wl,--wrap=svr_crypto_find \
	-Wl,--wrap=svr_detours_take \
	-Wl,--wrap=svr_identity_load \
	-Wl,--wrap=svr_routing_create \
	-Wl,--wrap=svr_routing_destroy \
	-Wl,--wrap=svr_server_attach \
	-Wl,--wrap=svr_sockets_recv \
	-Wl,--wrap=svr_sockets_usec \
	-Wl,--wrap=uuid_generate \
	-Wl,--wrap=uuid_random \
	-Wl,--wrap=xmalloc_cacheline

EXTRA_LIBRARIES = tests/fuzz/libtargets.a
CLEANFILES += $(EXTRA_LIBRARIES)
tests_fuzz_libtargets_a_SOURCES = $(fuzz_sources)
tests_fuzz_libtargets_a_CFLAGS = $(AM_CFLAGS) -Wno-missing-field-initializers

# Only later libraries use lookups.c, so the linker has to be told of it.
fuzz_flags = $(AM_LDFLAGS) $(fuzz_wraps) -Wl,--undefined=svr_fib_lookup
fuzz_libs = tests/fuzz/libtargets.a $(tests_unit_test_svr_LDADD)
tests_fuzz_libfuzzer_SOURCES = tests/fuzz/libfuzzer.c
tests_fuzz_libfuzzer_LDADD = $(fuzz_libs)
tests_fuzz_libfuzzer_LDFLAGS = $(fuzz_flags) -fsanitize=fuzzer
tests_fuzz_replay_SOURCES = tests/fuzz/replay.c
tests_fuzz_replay_LDADD = $(fuzz_libs)
tests_fuzz_replay_LDFLAGS = $(fuzz_flags)
