noinst_LIBRARIES += dpif-svr/libdpif.a
dpif_svr_libdpif_a_SOURCES = \
	dpif-svr/admit.c \
	dpif-svr/admit.h \
	dpif-svr/arena.c \
	dpif-svr/arena.h \
	dpif-svr/backlog.c \
	dpif-svr/backlog.h \
	dpif-svr/buffers.c \
	dpif-svr/buffers.h \
	dpif-svr/channel.c \
	dpif-svr/channel.h \
	dpif-svr/checksum.c \
	dpif-svr/checksum.h \
	dpif-svr/circuit.c \
	dpif-svr/circuit.h \
	dpif-svr/client.c \
	dpif-svr/client.h \
	dpif-svr/clock.h \
	dpif-svr/counters.c \
	dpif-svr/counters.h \
	dpif-svr/detour.c \
	dpif-svr/detour.h \
	dpif-svr/engine.c \
	dpif-svr/engine.h \
	dpif-svr/entry.c \
	dpif-svr/entry.h \
	dpif-svr/fan.c \
	dpif-svr/fan.h \
	dpif-svr/host.c \
	dpif-svr/host.h \
	dpif-svr/listener.c \
	dpif-svr/listener.h \
	dpif-svr/load.c \
	dpif-svr/load.h \
	dpif-svr/messages.h \
	dpif-svr/notes.c \
	dpif-svr/notes.h \
	dpif-svr/packet-socket.c \
	dpif-svr/packet-socket.h \
	dpif-svr/packet.c \
	dpif-svr/packet.h \
	dpif-svr/pass.c \
	dpif-svr/pass.h \
	dpif-svr/reassembly.c \
	dpif-svr/reassembly.h \
	dpif-svr/replicate.c \
	dpif-svr/replicate.h \
	dpif-svr/ring.c \
	dpif-svr/ring.h \
	dpif-svr/server.c \
	dpif-svr/server.h \
	dpif-svr/split.c \
	dpif-svr/split.h \
	dpif-svr/sweep.c \
	dpif-svr/sweep.h \
	dpif-svr/table.c \
	dpif-svr/table.h \
	dpif-svr/tag.h \
	dpif-svr/worker.c \
	dpif-svr/worker.h

# OVS's own ovs-vswitchd, with the svr port linked in.  ovs-appctl finds it
# only under that name, so it is installed in a directory of its own.
pkglibexec_PROGRAMS += dpif-svr/ovs-vswitchd
dpif_svr_ovs_vswitchd_SOURCES = dpif-svr/netdev-svr.c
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
dpif_svr_ovs_vswitchd_LDADD = $(VSWITCHD_LIBS)
dpif_svr_ovs_vswitchd_LDFLAGS = $(VSWITCHD_FLAGS)
