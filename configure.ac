# SPDX-License-Identifier: Apache-2.0

AC_PREREQ([2.69])
AC_INIT([ovs-svr], [0.1.0])
AC_CONFIG_SRCDIR([svrd/svr.ovsschema])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-pax])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_LN_S
LT_INIT([disable-shared])
PKG_PROG_PKG_CONFIG

SVR_CHECK_OVS
SVR_CHECK_IPSEC_MB
PKG_CHECK_MODULES([OPENSSL], [libcrypto >= 3.0])
PKG_CHECK_MODULES([PCAP], [libpcap >= 1.10])
PKG_CHECK_MODULES([PROTOBUF_C], [libprotobuf-c])
AC_PATH_PROG([PROTOC_C], [protoc-c])
AS_IF([test -z "$PROTOC_C"],
      [AC_MSG_ERROR([protoc-c is missing: install protobuf-c-compiler])])
AC_PATH_PROGS([RST2MAN], [rst2man rst2man.py])
AS_IF([test -z "$RST2MAN"],
      [AC_MSG_ERROR([rst2man is missing: install python3-docutils])])

AC_ARG_ENABLE([ovs-tools],
  [AS_HELP_STRING([--disable-ovs-tools],
     [install no private copy of OVS's programs])])
AM_CONDITIONAL([INSTALL_OVS_TOOLS], [test "$enable_ovs_tools" != no])

AC_ARG_WITH([systemdsystemunitdir],
  [AS_HELP_STRING([--with-systemdsystemunitdir=DIR],
     [where systemd's units go (default: PREFIX/lib/systemd/system)])],
  [], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AS_CASE([$with_systemdsystemunitdir], [yes|no|''],
        [AC_MSG_ERROR([--with-systemdsystemunitdir needs a directory])])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])

AC_ARG_ENABLE([Werror],
  [AS_HELP_STRING([--enable-Werror], [treat compiler warnings as errors])])
AS_IF([test "$enable_Werror" = yes], [WERROR=-Werror])
AC_SUBST([WERROR])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
