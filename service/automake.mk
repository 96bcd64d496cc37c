# SPDX-License-Identifier: Apache-2.0

dist_pkglibexec_SCRIPTS = service/svr-access

sysusersdir = $(prefix)/lib/sysusers.d
dist_sysusers_DATA = service/sysusers.d/ovs-svr.conf

logrotatedir = $(sysconfdir)/logrotate.d
dist_logrotate_DATA = service/logrotate.d/ovs-svr

dist_systemdsystemunit_DATA = $(UNITS)
UNITS = \
	service/ovs-svr-access.service \
	service/ovs-svr-db.service \
	service/ovs-svr.service

completionsdir = $(datadir)/bash-completion/completions
dist_completions_DATA = \
	utilities/completions/ovs-svrctl \
	utilities/completions/svr-ctl

# Directories are written in as the files are installed, so that "make install
# prefix=DIR" needs no new build.
locate_script = $(SED) -i \
	-e "s|^bindir=$$|&'$(bindir)'|" \
	-e "s|^sbindir=$$|&'$(sbindir)'|" \
	-e "s|^pkgdatadir=$$|&'$(pkgdatadir)'|" \
	-e "s|^pkglibexecdir=$$|&'$(pkglibexecdir)'|" \
	-e "s|^ovs_rundir=$$|&'$(OVS_RUN_DIR)'|" \
	-e "s|^ovs_sysconfdir=$$|&'$(OVS_SYSCONF_DIR)'|"
locate_service = $(SED) -i \
	-e 's|[@]sbindir@|$(sbindir)|' \
	-e 's|[@]rundir@|$(OVS_RUN_DIR)|' -e 's|=/var/run/|=/run/|'

install-exec-hook:
	for f in $(located_scripts); do \
	  $(locate_script) '$(DESTDIR)$(sbindir)'/$${f##*/} || exit; \
	done
install-data-hook:
	for f in $(UNITS); do \
	  $(locate_service) '$(DESTDIR)$(systemdsystemunitdir)'/$${f##*/} || exit; \
	done
	$(locate_service) '$(DESTDIR)$(logrotatedir)/ovs-svr'
