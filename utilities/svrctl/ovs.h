/* SPDX-License-Identifier: Apache-2.0 */

/* This host's Open vSwitch.  Its database is read directly, but changed with
 * ovs-vsctl, so that a dry run can show what to type instead. */

#ifndef SVRCTL_OVS_H
#define SVRCTL_OVS_H 1

#include "compiler.h"

struct ds;
struct ovsdb_idl;
struct svec;

/* Reads the database once, and keeps it. */
char *svrctl_ovs_read(const struct ovsdb_idl **) OVS_WARN_UNUSED_RESULT;

/* Returns NULL if there is no such external ID, or no database to ask. */
const char *svrctl_ovs_setting(const char *key);

/* Appends "-- set TABLE RECORD COLUMN=VALUE" to a command line. */
void svrctl_ovs_set(struct svec *args, const char *table, const char *record,
                    const char *column, const char *value);
void svrctl_ovs_format(const struct svec *args, struct ds *);
char *svrctl_ovs_run(struct svec *args) OVS_WARN_UNUSED_RESULT;

#endif /* utilities/svrctl/ovs.h */
