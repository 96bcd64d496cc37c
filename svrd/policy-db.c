/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/policy-db.h"

#include <sys/stat.h>

#include "hash.h"
#include "proto/crypto.h"
#include "svrd/peer.h"
#include "svrd/policy.h"
#include "svrd/problems.h"
#include "svrd/router.h"
#include "svrd/svr-idl.h"

struct ovsdb_idl *
svr_policy_db_open(const char *remote)
{
    struct ovsdb_idl *idl =
        ovsdb_idl_create(remote, &svrrec_idl_class, true, true);

    /* What svrd writes, or ignores, is no reason to reconfigure. */
    for (size_t i = 0; i < ARRAY_SIZE(svrrec_table_classes); i++) {
        const struct ovsdb_idl_table_class *table = &svrrec_table_classes[i];

        for (size_t j = 0; j < table->n_columns; j++) {
            const struct ovsdb_idl_column *column = &table->columns[j];

            if (!strcmp(column->name, "external_ids")) {
                ovsdb_idl_omit(idl, column);
            } else if (!strcmp(column->name, "status")) {
                ovsdb_idl_omit_alert(idl, column);
            }
        }
    }
    ovsdb_idl_omit_alert(idl, &svrrec_router_col_cur_cfg);
    return idl;
}

const struct svrrec_router *
svr_policy_db_router(const struct ovsdb_idl *idl, const char *name)
{
    const struct svrrec_router *row;

    SVRREC_ROUTER_FOR_EACH (row, idl) {
        if (!strcmp(row->name, name)) {
            return row;
        }
    }
    return NULL;
}

static uint32_t
get_timeout(const struct svrrec_router *row, const char *key, uint32_t normal)
{
    for (size_t i = 0; row && i < row->n_timeouts; i++) {
        if (!strcmp(row->key_timeouts[i], key)) {
            return row->value_timeouts[i];
        }
    }
    return normal;
}

static void
apply_limits(const struct svrrec_router *row, struct svr_router *router)
{
    const struct svr_router_timeouts *normal = &svr_default_timeouts;

    router->timeouts = (struct svr_router_timeouts){
        .tcp = get_timeout(row, "tcp", normal->tcp),
        .tcp_opening = get_timeout(row, "tcp-opening", normal->tcp_opening),
        .tcp_closed = get_timeout(row, "tcp-closed", normal->tcp_closed),
        .udp = get_timeout(row, "udp", normal->udp),
        .icmp = get_timeout(row, "icmp", normal->icmp),
    };
    router->max_sessions = row && row->n_max_sessions
                               ? *row->max_sessions
                               : SVR_DEFAULT_MAX_SESSIONS;
}

/* Returns those of 'texts' that are valid, and updates '*n'. */
static struct svr_prefix *
parse_prefixes(char *const texts[], size_t *n)
{
    struct svr_prefix *prefixes = xmalloc(*n * sizeof *prefixes);
    size_t n_valid = 0;

    for (size_t i = 0; i < *n; i++) {
        char *error = svr_parse_prefix(texts[i], &prefixes[n_valid]);

        n_valid += !error;
        free(error);
    }
    *n = n_valid;
    return prefixes;
}

static void
add_tenant(struct svr_policy *policy, const struct svrrec_tenant *row)
{
    char *error = svr_check_name("tenant", row->name);
    size_t n = row->n_prefixes;
    struct svr_prefix *prefixes = parse_prefixes(row->prefixes, &n);

    if (!error) {
        svr_policy_add_tenant(policy, row->name,
                              row->within ? row->within->name : NULL, prefixes,
                              n);
    }
    free(prefixes);
    free(error);
}

/* A broken service stays, to refuse what a broader one would let through. */
static void
add_service(struct svr_policy *policy, const struct svrrec_service *row,
            bool broken)
{
    size_t n = row->n_prefixes;
    struct svr_prefix *prefixes = parse_prefixes(row->prefixes, &n);
    struct svr_service *service = svr_policy_add_service(
        policy, row->name,
        row->security_policy ? row->security_policy->name : SVR_NO_POLICY,
        prefixes, n);

    free(prefixes);
    service->broken = broken;
    service->protection = svr_policy_protection(row->security_policy);
    for (size_t i = 0; i < row->n_permit; i++) {
        sset_add(&service->permit, row->permit[i]->name);
    }
    for (size_t i = 0; i < row->n_deny; i++) {
        sset_add(&service->deny, row->deny[i]->name);
    }
    for (size_t i = 0; i < row->n_transports; i++) {
        struct svr_transport transport;
        char *error = svr_parse_transport(row->transports[i], &transport);

        if (error) {
            service->n_transports = 0;
            free(error);
            break;
        }
        svr_service_add_transport(service, &transport);
    }
}

/* A broken route stays, or its service would count as local. */
static void
add_route(struct svr_policy *policy, const struct svrrec_route *row,
          struct svr_problems *problems)
{
    bool broken = svr_problems_add_row(problems, &row->header_.uuid,
                                       svr_check_route(row));

    if (row->service) {
        svr_service_add_route(svr_policy_service(policy, row->service->name),
                              broken ? NULL : row->peer->name, row->cost);
    }
}

void
svr_policy_db_apply_policy(const struct ovsdb_idl *idl,
                           const struct svrrec_router *self,
                           struct svr_router *router,
                           struct svr_problems *problems)
{
    const struct svrrec_security_policy *security;
    const struct svrrec_service *service;
    const struct svrrec_tenant *tenant;
    const struct svrrec_route *route;

    apply_limits(self, router);
    svr_policy_destroy(router->policy);
    router->policy = svr_policy_create();

    SVRREC_TENANT_FOR_EACH (tenant, idl) {
        svr_problems_add_row(problems, &tenant->header_.uuid,
                             svr_check_tenant(tenant));
        add_tenant(router->policy, tenant);
    }
    SVRREC_SECURITY_POLICY_FOR_EACH (security, idl) {
        svr_problems_add_row(problems, &security->header_.uuid,
                             svr_check_security_policy(security));
    }

    /* Without its routes, a router would take every service for local. */
    bool refuse_all =
        !self || svr_problems_add(problems, "error", svr_check_router(self));
    SVRREC_SERVICE_FOR_EACH (service, idl) {
        bool broken = svr_problems_add_row(problems, &service->header_.uuid,
                                           svr_check_service(service));

        add_service(router->policy, service, broken || refuse_all);
    }
    SVRREC_ROUTE_FOR_EACH (route, idl) {
        if (self && route->peer && route->peer->router == self) {
            add_route(router->policy, route, problems);
        }
    }
}

static void
apply_peer(const struct svrrec_peer *row, struct svr_router *router,
           struct svr_problems *problems)
{
    const struct svr_suite suite = svr_peer_suite(row);
    struct svr_static_keys keys[2] = {
        {.n = 1, .keys[0].security_id = 1},
        {.n = 1, .keys[0].security_id = 1},
    };

    if (svr_problems_add_row(problems, &row->header_.uuid,
                             svr_check_peer(row))) {
        return;
    }

    char *error = row->key_file
                      ? svr_key_file_read(row->key_file, router->name,
                                          row->name, &keys[0], &keys[1])
                      : NULL;
    if (!error) {
        svr_peer_set(router, row->name, &suite, &keys[0], &keys[1]);
    } else if (svr_peer_keep(router, row->name, &suite)) {
        /* A file caught in the middle of an edit must not end sessions. */
        char *cause = error;

        error = xasprintf("%s; the earlier keys remain in use", cause);
        free(cause);
    }
    svr_problems_add_row(problems, &row->header_.uuid, error);
    svr_wipe(keys, sizeof keys);
}

static char *
apply_pathway(const struct svrrec_pathway *row, struct svr_router *router)
{
    struct svr_peer *peer = shash_find_data(&router->peers, row->peer->name);
    struct svr_pathway_config config;
    char *error = svr_parse_pathway(row, &config);

    if (!error && peer && peer->wanted
        && !svr_pathway_set(router, peer, row->name, &config)) {
        return xstrdup("another pathway joins the same two Waypoints; delete "
                       "one of them");
    }
    return error;
}

void
svr_policy_db_apply_peers(const struct ovsdb_idl *idl,
                          const struct svrrec_router *self,
                          struct svr_router *router,
                          struct svr_problems *problems)
{
    const struct svrrec_pathway *pathway;
    const struct svrrec_peer *peer;

    svr_peers_begin(router);
    SVRREC_PEER_FOR_EACH (peer, idl) {
        if (self && peer->router == self) {
            apply_peer(peer, router, problems);
        }
    }
    SVRREC_PATHWAY_FOR_EACH (pathway, idl) {
        if (self && pathway->peer && pathway->peer->router == self) {
            svr_problems_add_row(problems, &pathway->header_.uuid,
                                 apply_pathway(pathway, router));
        }
    }
    svr_peers_end(router);
}

uint32_t
svr_policy_db_key_stamp(const struct ovsdb_idl *idl,
                        const struct svrrec_router *self)
{
    const struct svrrec_peer *peer;
    uint32_t stamp = 0;

    SVRREC_PEER_FOR_EACH (peer, idl) {
        struct stat s;

        if (peer->router == self && peer->key_file
            && !stat(peer->key_file, &s)) {
            stamp += hash_bytes(&s.st_ctim, sizeof s.st_ctim,
                                hash_uint64(s.st_ino) + s.st_size);
        }
    }
    return stamp;
}
