bin_PROGRAMS += utilities/ovs-svrctl
utilities_ovs_svrctl_SOURCES = \
	utilities/svrctl/apply.c \
	utilities/svrctl/bridge.c \
	utilities/svrctl/bridge.h \
	utilities/svrctl/check.c \
	utilities/svrctl/check.h \
	utilities/svrctl/checkup.c \
	utilities/svrctl/devices.c \
	utilities/svrctl/devices.h \
	utilities/svrctl/edit.c \
	utilities/svrctl/edit.h \
	utilities/svrctl/export.c \
	utilities/svrctl/export.h \
	utilities/svrctl/fleet.c \
	utilities/svrctl/flow.c \
	utilities/svrctl/host.c \
	utilities/svrctl/join.c \
	utilities/svrctl/kinds.c \
	utilities/svrctl/lines.c \
	utilities/svrctl/lines.h \
	utilities/svrctl/output.c \
	utilities/svrctl/output.h \
	utilities/svrctl/ovs-svrctl.c \
	utilities/svrctl/ovs.c \
	utilities/svrctl/ovs.h \
	utilities/svrctl/owners.c \
	utilities/svrctl/owners.h \
	utilities/svrctl/pem.c \
	utilities/svrctl/pem.h \
	utilities/svrctl/pki.c \
	utilities/svrctl/rows.c \
	utilities/svrctl/rows.h \
	utilities/svrctl/sessions.c \
	utilities/svrctl/settings.c \
	utilities/svrctl/settings.h \
	utilities/svrctl/show.c \
	utilities/svrctl/sockets.c \
	utilities/svrctl/sockets.h \
	utilities/svrctl/svrctl.h \
	utilities/svrctl/svrd.c \
	utilities/svrctl/svrd.h \
	utilities/svrctl/usage.c \
	utilities/svrctl/wait.c \
	utilities/svrctl/wait.h \
	utilities/svrctl/x509.c \
	utilities/svrctl/x509.h
utilities_ovs_svrctl_LDADD = svrd/libschema.a $(PROTO_LIBS)
