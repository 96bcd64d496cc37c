noinst_LIBRARIES += offload/liboffload.a
offload_liboffload_a_SOURCES = \
	offload/card-messages.h \
	offload/card-server.c \
	offload/card-server.h \
	offload/cards.c \
	offload/cards.h \
	offload/hindrance.c \
	offload/hindrance.h \
	offload/inquiry.c \
	offload/inquiry.h \
	offload/listings.c \
	offload/listings.h \
	offload/nic.h \
	offload/promoter.c \
	offload/promoter.h

# Only ovs-vswitchd links this.
noinst_LIBRARIES += offload/libnic.a
if HAVE_DPDK
offload_libnic_a_SOURCES = \
	offload/nic-dpdk.c \
	offload/recipe.c \
	offload/recipe.h \
	offload/survey.c \
	offload/survey.h
NIC_FLAGS = -Wl,--wrap=netdev_reconfigure \
	-Wl,--wrap=rte_eth_dev_stop -Wl,--wrap=rte_eth_dev_reset
else
offload_libnic_a_SOURCES = offload/nic-none.c
NIC_FLAGS =
endif
