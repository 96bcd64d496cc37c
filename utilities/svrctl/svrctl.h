/* SPDX-License-Identifier: Apache-2.0 */

/* The options and commands of ovs-svrctl.
 *
 * Throughout the program, a function that can fail returns NULL on success,
 * otherwise a message, for the caller to free, that names the fix. */

#ifndef SVRCTL_H
#define SVRCTL_H 1

#include "db-ctl-base.h"
#include "table.h"

struct svrctl_options {
    const char *db;
    const char *router; /* NULL without --router. */
    char *router_id;    /* NULL unless acting as a router of a fleet. */
    const char *target;
    unsigned int timeout;
    bool dry_run;
    bool oneline;
    bool wait;
    struct table_style style;
    size_t n_commands;
    bool format_given; /* Whether the user chose 'style.format'. */
    bool found_fault;  /* A command sets this, for the exit status. */
};
extern struct svrctl_options svrctl_options;

extern const struct ctl_command_syntax svrctl_edit_commands[];
extern const struct ctl_command_syntax svrctl_show_commands[];
extern const struct ctl_command_syntax svrctl_file_commands[];
extern const struct ctl_command_syntax svrctl_fleet_commands[];
extern const struct ctl_command_syntax svrctl_join_commands[];
extern const struct ctl_command_syntax svrctl_host_commands[]; /* No OVSDB. */
extern const struct ctl_command_syntax svrctl_pki_commands[];  /* No OVSDB. */

void svrctl_usage(void);
char *svrctl_choose_db(const struct ctl_command[], size_t n)
    OVS_WARN_UNUSED_RESULT;
void svrctl_pki_claim_revoke(struct ctl_command *);

#endif /* utilities/svrctl/svrctl.h */
