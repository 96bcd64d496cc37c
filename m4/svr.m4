# SPDX-License-Identifier: Apache-2.0

dnl SVR_OVS_VARIABLE(NAME)
dnl
dnl Expands to a command that prints the variable NAME of OVS's Makefile.
AC_DEFUN([SVR_OVS_VARIABLE], [sed -n 's/^$1 = *//p' "$OVSBUILDDIR/Makefile"])

dnl SVR_OVS_DIRECTORY(NAME)
dnl
dnl The same for the default of OVS's environment variable NAME.
AC_DEFUN([SVR_OVS_DIRECTORY],
  [sed -n 's/.*"\(.*\)", "$1".*/\1/p' "$OVSBUILDDIR/lib/dirs.c"])

dnl Finds a built Open vSwitch tree and adopts its configuration, because
dnl the layout of OVS's structures depends on it.
AC_DEFUN([SVR_CHECK_OVS], [
  AC_ARG_WITH([ovs-source],
    [AS_HELP_STRING([--with-ovs-source=DIR],
       [Open vSwitch source tree (default: build Debian's openvswitch-source)])])
  AC_ARG_WITH([ovs-build],
    [AS_HELP_STRING([--with-ovs-build=DIR],
       [where that tree was built (default: in the tree)])])
  AC_ARG_WITH([dpdk],
    [AS_HELP_STRING([--without-dpdk],
       [build Open vSwitch without DPDK, even if that is installed])])

  if test -z "$with_ovs_source"; then
    ovs_options=
    test "$with_dpdk" != no || ovs_options=--without-dpdk
    with_ovs_source=$("$srcdir/build-aux/build-ovs" $ovs_options) ||
      AC_MSG_ERROR([could not build Open vSwitch])
  fi
  test -f "$with_ovs_source/vswitchd/bridge.c" ||
    AC_MSG_ERROR([$with_ovs_source is not an Open vSwitch source tree])
  : "${with_ovs_build:=$with_ovs_source}"
  test -f "$with_ovs_build/vswitchd/bridge.o" ||
    AC_MSG_ERROR([Open vSwitch is not built in $with_ovs_build: run make there, or give --with-ovs-build])

  AC_SUBST([OVSDIR], [$(cd "$with_ovs_source" && pwd)])
  AC_SUBST([OVSBUILDDIR], [$(cd "$with_ovs_build" && pwd)])
  AC_MSG_NOTICE([using Open vSwitch in $OVSBUILDDIR])

  AC_SUBST([OVS_PYTHON3], [$(SVR_OVS_VARIABLE([PYTHON3]))])

  dnl Our programs have OVS's directories compiled in, whatever our prefix.
  AC_SUBST([OVS_RUN_DIR], [$(SVR_OVS_DIRECTORY([OVS_RUNDIR]))])
  AC_SUBST([OVS_SYSCONF_DIR], [$(SVR_OVS_DIRECTORY([OVS_SYSCONFDIR]))])
  test -n "$OVS_RUN_DIR" && test -n "$OVS_SYSCONF_DIR" ||
    AC_MSG_ERROR([cannot find OVS's directories in $OVSBUILDDIR/lib/dirs.c])

  ovs_cflags=$(SVR_OVS_VARIABLE([OVS_CFLAGS]) | sed 's/ -I/ -isystem /g')
  have_dpdk=no
  if grep -q 'define DPDK_NETDEV' "$OVSBUILDDIR/config.h"; then
    have_dpdk=yes
    case $host_cpu in
      x86_64) ovs_cflags="$ovs_cflags -mssse3" ;;
    esac
  fi
  if test "${with_dpdk:-$have_dpdk}" != "$have_dpdk"; then
    AC_MSG_ERROR([--with-dpdk=$with_dpdk, but for the Open vSwitch in $OVSBUILDDIR it is $have_dpdk])
  fi
  AM_CONDITIONAL([HAVE_DPDK], [test "$have_dpdk" = yes])
  AC_SUBST([OVS_CFLAGS], [$ovs_cflags])
  AC_SUBST([OVS_VSWITCHD_LDFLAGS],
           [$(SVR_OVS_VARIABLE([DPDK_vswitchd_LDFLAGS]))])

  AC_CONFIG_COMMANDS([ovs-config.h],
    [grep -Ev '^#define (PACKAGE|VERSION)' "$ovs_config" > ovs-config.h],
    [ovs_config='$OVSBUILDDIR/config.h'])
  AH_TOP([#include "ovs-config.h"])
])

dnl Uses intel-ipsec-mb where it is installed.
AC_DEFUN([SVR_CHECK_IPSEC_MB], [
  AC_ARG_WITH([ipsec-mb],
    [AS_HELP_STRING([--without-ipsec-mb],
       [use OpenSSL alone for per-packet cryptography])],
    [], [with_ipsec_mb=auto])
  have_ipsec_mb=no
  if test "$with_ipsec_mb" != no; then
    AC_CHECK_DECL([IMB_SUBMIT_HASH_BURST_NOCHECK], [have_ipsec_mb=yes], [],
                  [#include <intel-ipsec-mb.h>])
  fi
  if test "$have_ipsec_mb" = yes; then
    AC_DEFINE([HAVE_IPSEC_MB], [1], [Define to 1 to use intel-ipsec-mb.])
    AC_SUBST([IPSEC_MB_LIBS], [-lIPSec_MB])
  elif test "$with_ipsec_mb" = yes; then
    AC_MSG_ERROR([intel-ipsec-mb 1.3 or later is missing: install libipsec-mb-dev])
  fi
  AM_CONDITIONAL([HAVE_IPSEC_MB], [test "$have_ipsec_mb" = yes])
])
