# SPDX-License-Identifier: Apache-2.0

ACLOCAL_AMFLAGS = -I m4

# OVS's headers are system headers here: their warnings are not ours.
AM_CPPFLAGS = -I$(top_srcdir) -I$(abs_top_builddir)/proto \
	-isystem $(OVSDIR)/include -isystem $(OVSBUILDDIR)/include \
	-isystem $(OVSDIR)/lib -isystem $(OVSBUILDDIR)/lib \
	-isystem $(OVSDIR) -isystem $(OVSBUILDDIR) \
	$(OVS_CFLAGS) $(OPENSSL_CFLAGS) $(PCAP_CFLAGS) $(PROTOBUF_C_CFLAGS)
AM_CFLAGS = -Wall -Wextra -Wno-sign-compare -Wformat=2 -Wpointer-arith \
	-Wswitch-enum -Wstrict-prototypes -Wold-style-definition \
	-Wmissing-prototypes -Wshadow -Wvla -fno-strict-aliasing \
	-fstack-protector-strong $(WERROR)
AM_LDFLAGS = -Wl,-z,relro,-z,now
AM_DISTCHECK_CONFIGURE_FLAGS = --with-ovs-source=$(OVSDIR) \
	--with-ovs-build=$(OVSBUILDDIR)

OVS_LIBS = $(OVSBUILDDIR)/lib/libopenvswitch.la
run_python = PYTHONPATH=$(OVSDIR)/python:$(OVSBUILDDIR)/python \
	PYTHONDONTWRITEBYTECODE=yes $(OVS_PYTHON3)

BUILT_SOURCES =
CLEANFILES =
DISTCLEANFILES = ovs-config.h
EXTRA_DIST = .ci .clang-format .clang-tidy LICENSE boot.sh
bin_PROGRAMS =
check_PROGRAMS =
dist_pkgdata_DATA =
dist_sbin_SCRIPTS = utilities/svr-check-nic $(located_scripts)
man_MANS =
noinst_LIBRARIES =
noinst_PROGRAMS =
pkglibexec_PROGRAMS =
sbin_PROGRAMS =

# "make install" tells these where everything else is.
located_scripts = utilities/svr-ctl utilities/svr-sandbox

include build-aux/automake.mk
include debian/automake.mk
include service/automake.mk
include proto/automake.mk
include dpif-svr/automake.mk
include ofproto-svr/automake.mk
include offload/automake.mk
include vswitchd-svr/automake.mk
include svrd/automake.mk
include utilities/automake.mk
include utilities/decode/automake.mk
include utilities/wireshark/automake.mk
include docs/automake.mk
include tests/automake.mk
include tests/nic/automake.mk
include tests/sim/automake.mk
include tests/fuzz/automake.mk
