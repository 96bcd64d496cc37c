/* SPDX-License-Identifier: Apache-2.0 */

/* Refuses transactions that would make a row invalid, whichever commands they
 * are made of.  Rows that are invalid already do not stand in the way. */

#ifndef SVRCTL_CHECK_H
#define SVRCTL_CHECK_H 1

#include "compiler.h"

struct ovsdb_idl;
struct ovsdb_idl_row;
struct smap;

void svrctl_check_set_origin(const struct ovsdb_idl_row *, const char *);
void svrctl_check_before(const struct ovsdb_idl *, struct smap *problems);
char *svrctl_check_after(const struct ovsdb_idl *, const struct smap *before)
    OVS_WARN_UNUSED_RESULT;

#endif /* utilities/svrctl/check.h */
