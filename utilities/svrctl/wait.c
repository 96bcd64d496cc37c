/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/wait.h"

#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "util.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/svrctl.h"

/* The name of a router that is being waited for, or NULL. */
static char *awaited;

/* Runs on --timeout and other fatal signals. */
static void
report_awaited(void *aux OVS_UNUSED)
{
    if (awaited) {
        svrctl_warn("the change is committed, but router \"%s\" has not "
                    "applied it; check that its svrd is running",
                    awaited);
    }
}

/* A router of a fleet cannot raise next_cfg. */
static bool
own_router_is_behind(const struct ovsdb_idl *idl)
{
    const struct svrrec_svr_global *global = svrrec_svr_global_first(idl);
    const struct svrrec_router *own = svrctl_own_router(idl);

    free(awaited);
    awaited = own ? xstrdup(own->name) : NULL;
    return !own || !global || own->cur_cfg < global->next_cfg
           || strcmp(smap_get_def(&own->status, "datapath", ""), "connected")
           || strcmp(smap_get_def(&own->status, "openflow", ""), "connected");
}

static bool
routers_are_behind(const struct ovsdb_idl *idl, int64_t next_cfg)
{
    const char *only = svrctl_options.router;
    const struct svrrec_router *router;

    free(awaited);
    awaited = NULL;
    SVRREC_ROUTER_FOR_EACH (router, idl) {
        if (router->cur_cfg < next_cfg
            && (!only || !strcmp(only, router->name))) {
            awaited = xstrdup(router->name);
            return true;
        }
    }
    return false;
}

static void
report_errors(const struct ovsdb_idl *idl, const struct svrctl_kind *kind)
{
    const struct ovsdb_idl_row **rows = svrctl_rows_sorted(idl, kind, NULL);

    for (size_t i = 0; rows[i]; i++) {
        const char *error = svrctl_row_status(rows[i], "error");

        if (error) {
            char *who = svrctl_row_describe(rows[i]);

            svrctl_warn("%s: %s", who, error);
            free(who);
        }
    }
    free(rows);
}

/* Blocks until the router that --router names, or else every router, has
 * reached 'next_cfg', then warns about each row that has an error.  With 0,
 * waits for this host's router to be working. */
void
svrctl_wait(struct ovsdb_idl *idl, int64_t next_cfg)
{
    fatal_signal_add_hook(report_awaited, NULL, NULL, false);

    /* The change is made, so losing the server is no reason to fail now. */
    ovsdb_idl_enable_reconnect(idl);
    for (;;) {
        ovsdb_idl_run(idl);

        /* A replica that lacks the change may also lack a router. */
        const struct svrrec_svr_global *global = svrrec_svr_global_first(idl);
        if (!next_cfg ? !own_router_is_behind(idl)
                      : !routers_are_behind(idl, next_cfg) && global
                            && global->next_cfg >= next_cfg) {
            break;
        }
        ovsdb_idl_wait(idl);
        poll_block();
    }

    free(awaited);
    awaited = NULL;
    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        report_errors(idl, &svrctl_kinds[i]);
    }
}
