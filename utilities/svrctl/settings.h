/* SPDX-License-Identifier: Apache-2.0 */

/* The KEY=VALUE arguments of add-* and set-* commands.  This checks the form
 * of each value; check.c checks its meaning once the whole transaction
 * has run. */

#ifndef SVRCTL_SETTINGS_H
#define SVRCTL_SETTINGS_H 1

#include "proto/extension.h"
#include "utilities/svrctl/rows.h"

struct svrctl_settings {
    const struct svrctl_kind *kind;
    bool may_clear; /* Whether "KEY=" restores a setting's default. */
    bool any_case;  /* Of keys, and of values that are keywords. */

    /* Parallel to the kind's settings. */
    bool given[SVRCTL_MAX_SETTINGS];
    struct ovsdb_datum values[SVRCTL_MAX_SETTINGS];

    /* Each MAP:KEY=VALUE. */
    struct svrctl_map_setting *members;
    size_t n_members;

    /* A peer's extensions, by bit, and the setting for those left NULL. */
    const char *extensions[SVR_N_EXTENSIONS];
    const char *other_extensions;
};

char *svrctl_parse_value(const struct ovsdb_idl *, const struct svrctl_field *,
                         const char *text, struct ovsdb_datum *)
    OVS_WARN_UNUSED_RESULT;

char *svrctl_settings_parse(struct svrctl_settings *, const struct ovsdb_idl *,
                            char *const args[], size_t n)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_settings_check_required(const struct svrctl_settings *,
                                     const char *what) OVS_WARN_UNUSED_RESULT;
void svrctl_settings_write(struct svrctl_settings *,
                           const struct ovsdb_idl_row *);
void svrctl_settings_destroy(struct svrctl_settings *);

#endif /* utilities/svrctl/settings.h */
