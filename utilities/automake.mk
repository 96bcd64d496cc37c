bin_PROGRAMS += utilities/ovs-svrctl
utilities_ovs_svrctl_SOURCES = \
	utilities/ovs-svrctl.c \
	utilities/svrctl.h \
	utilities/svrctl-check.c \
	utilities/svrctl-check.h \
	utilities/svrctl-edit.c \
	utilities/svrctl-host.c \
	utilities/svrctl-output.c \
	utilities/svrctl-output.h \
	utilities/svrctl-pem.c \
	utilities/svrctl-pem.h \
	utilities/svrctl-pki.c \
	utilities/svrctl-rows.c \
	utilities/svrctl-rows.h \
	utilities/svrctl-settings.c \
	utilities/svrctl-settings.h \
	utilities/svrctl-show.c \
	utilities/svrctl-wait.c \
	utilities/svrctl-wait.h \
	utilities/svrctl-x509.c \
	utilities/svrctl-x509.h
utilities_ovs_svrctl_LDADD = svrd/libschema.a $(PROTO_LIBS)
