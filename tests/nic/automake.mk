# SPDX-License-Identifier: Apache-2.0

# The NIC model needs DPDK, so only the tests that use it ask for it.  It is a
# "program" because libtool is set to make no shared libraries.
EXTRA_PROGRAMS = tests/nic/model.so
CLEANFILES += tests/nic/model.so
tests_nic_model_so_SOURCES = \
	tests/nic/actions.c \
	tests/nic/bnxt.c \
	tests/nic/card.c \
	tests/nic/card.h \
	tests/nic/control.c \
	tests/nic/control.h \
	tests/nic/ethdev.c \
	tests/nic/flow-api.c \
	tests/nic/generic.c \
	tests/nic/mlx5.c \
	tests/nic/nfp.c \
	tests/nic/packet.c \
	tests/nic/packet.h \
	tests/nic/pattern.c \
	tests/nic/profile.h \
	tests/nic/rule.h \
	tests/nic/switch.c \
	tests/nic/switch.h \
	tests/nic/table.c \
	tests/nic/table.h
tests_nic_model_so_CFLAGS = $(AM_CFLAGS) -fPIC -DALLOW_EXPERIMENTAL_API
tests_nic_model_so_LINK = $(CCLD) -shared -Wl,-z,defs -o $@
tests_nic_model_so_LDADD = -lrte_ethdev -lrte_mbuf -lrte_mempool -lrte_eal
