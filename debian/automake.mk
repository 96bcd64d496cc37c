EXTRA_DIST += \
	debian/changelog \
	debian/control \
	debian/copyright \
	debian/ovs-svr-vswitchd.install \
	debian/ovs-svr-vswitchd.postinst \
	debian/ovs-svr-vswitchd.prerm \
	debian/ovs-svr.default \
	debian/ovs-svr.install \
	debian/ovs-svr.postrm \
	debian/ovs-svr.prerm \
	debian/rules \
	debian/source/format \
	debian/source/options
