# OVS's own ovs-vswitchd, with the svr port linked in.  ovs-appctl finds it
# only under that name, so it is installed in a directory of its own.
pkglibexec_PROGRAMS += vswitchd-svr/ovs-vswitchd
vswitchd_svr_ovs_vswitchd_SOURCES = vswitchd-svr/netdev-svr.c
VSWITCHD_LIBS = \
	$(OVSBUILDDIR)/vswitchd/bridge.o \
	$(OVSBUILDDIR)/vswitchd/ovs-vswitchd.o \
	$(OVSBUILDDIR)/vswitchd/system-stats.o \
	offload/liboffload.a \
	offload/libnic.a \
	dpif-svr/libdpif.a \
	proto/libproto.a \
	$(OVSBUILDDIR)/ofproto/libofproto.la \
	$(OVSBUILDDIR)/lib/libsflow.la \
	$(PROTO_DEPS)
VSWITCHD_FLAGS = $(AM_LDFLAGS) -Wl,--wrap=bridge_init $(NIC_FLAGS) \
	$(OVS_VSWITCHD_LDFLAGS)
vswitchd_svr_ovs_vswitchd_LDADD = $(VSWITCHD_LIBS)
vswitchd_svr_ovs_vswitchd_LDFLAGS = $(VSWITCHD_FLAGS)
