/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/status.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "svrd/config/mesh-db.h"
#include "svrd/config/problems.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/names.h"
#include "svrd/policy/policy.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/svr-idl.h"

VLOG_DEFINE_THIS_MODULE(svr_status);

#define PEERS_NAMED_MAX 10
#define RETRY_MSEC 500
#define REWRITE_MSEC 5000 /* In case someone else wrote over it. */

/* Writes 'status', with the row's problem added, and destroys it.  The IDL
 * skips a write that changes nothing. */
static void
write_status(const struct svr_report *report, const struct ovsdb_idl_row *row,
             const struct ovsdb_idl_column *column, struct smap *status)
{
    const char *error = svr_problems_row(report->problems, &row->uuid);
    struct ovsdb_datum datum;

    if (error) {
        smap_add(status, "error", error);
    }
    ovsdb_datum_from_smap(&datum, status);
    ovsdb_idl_txn_write(row, column, &datum);
    smap_destroy(status);
}

static void
write_error(const struct svr_report *report, const struct ovsdb_idl_row *row,
            const struct ovsdb_idl_column *column)
{
    struct smap status = SMAP_INITIALIZER(&status);

    write_status(report, row, column, &status);
}

/* Frees 'reason', which is NULL for a row that is up. */
static void
add_state(struct smap *status, char *reason)
{
    smap_add(status, "state", reason ? "down" : "up");
    if (reason) {
        smap_add_nocopy(status, xstrdup("reason"), reason);
    }
}

static void
describe_pathway(const struct svr_router *router,
                 const struct svr_pathway *pathway, struct smap *status)
{
    char *reason = svr_diagnose_pathway(router, pathway);

    if (!reason) {
        smap_add_format(status, "mtu", "%d", pathway->hop->installed.mtu);
    }
    add_state(status, reason);
    if (!ipv6_addr_equals(&pathway->remote, &pathway->config.remote)) {
        char text[INET6_ADDRSTRLEN];

        ipv6_string_mapped(text, &pathway->remote);
        smap_add(status, "remote", text);
    }
    if (pathway->local_nat || pathway->remote_nat) {
        smap_add(status, "nat", svr_diagnose_nat(pathway));
    }
    if (svr_diagnose_tcp(pathway)) {
        smap_add(status, "tcp_as_udp", svr_diagnose_tcp(pathway));
    }
}

static void
write_pathway(const struct svr_report *report,
              const struct svrrec_pathway *row)
{
    const struct svr_peer *peer =
        shash_find_data(&report->router->peers, row->peer->name);
    const struct svr_pathway *pathway =
        peer ? svr_pathway_by_name(peer, row->name) : NULL;
    struct smap status = SMAP_INITIALIZER(&status);

    if (pathway) {
        describe_pathway(report->router, pathway, &status);
    } else {
        add_state(&status, xstrdup("the pathway or its peer has an error"));
    }
    write_status(report, &row->header_, &svrrec_pathway_col_status, &status);
}

static void
write_peer(const struct svr_report *report, const struct svrrec_peer *row)
{
    const struct svr_peer *peer =
        shash_find_data(&report->router->peers, row->name);
    struct smap status = SMAP_INITIALIZER(&status);

    add_state(&status, peer ? svr_diagnose_peer(report->router, peer)
                            : xstrdup("the peer has an error"));
    if (peer && peer->extensions) {
        struct ds s = DS_EMPTY_INITIALIZER;

        svr_extensions_format(peer->extensions, &s);
        smap_add_nocopy(&status, xstrdup("extensions"), ds_steal_cstr(&s));
    }
    if (peer && peer->credentials.lapse) {
        smap_add(&status, "certificate", peer->credentials.lapse);
    }
    write_status(report, &row->header_, &svrrec_peer_col_status, &status);
}

static void
write_egress(const struct svr_report *report, const struct svrrec_egress *row)
{
    struct smap status = SMAP_INITIALIZER(&status);
    struct svr_egress egress;
    char *error = svr_parse_egress(row, &egress);
    const struct svr_name *name =
        error ? NULL : svr_names_find(report->router->names, egress.host);

    if (name && svr_name_trouble(name)) {
        smap_add(&status, "reason", svr_name_trouble(name));
    }
    free(error);
    write_status(report, &row->header_, &svrrec_egress_col_status, &status);
}

static void
write_circuit(const struct svr_report *report,
              const struct svrrec_circuit *row)
{
    const struct svr_router *router = report->router;
    const struct svr_service *service =
        row->service ? svr_policy_service(router->policy, row->service->name)
                     : NULL;
    const struct svr_circuit *circuit =
        service ? svr_circuit_find(router, service->circuit_port) : NULL;
    struct smap status = SMAP_INITIALIZER(&status);

    add_state(&status, circuit ? svr_circuit_diagnose(router, circuit)
                               : xstrdup("the circuit has an error"));
    write_status(report, &row->header_, &svrrec_circuit_col_status, &status);
}

/* A service's own status is shared by all routers, whose DNS may differ. */
static void
add_dns_trouble(const struct svr_router *router, struct smap *status)
{
    const struct shash_node *first = NULL;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, svr_names_all(router->names)) {
        if (svr_name_trouble(node->data)
            && (!first || strcmp(node->name, first->name) < 0)) {
            first = node;
        }
    }
    if (first) {
        smap_add_format(status, "dns", "%s: %s; see \"ovs-svrctl names\"",
                        first->name, svr_name_trouble(first->data));
    }
}

/* A mesh's peers have no rows, and a fleet has too many for them all. */
static void
add_peer_summary(const struct svr_router *router, struct smap *status)
{
    const struct shash_node **peers = shash_sort(&router->peers);
    const size_t n = shash_count(&router->peers);
    struct ds down = DS_EMPTY_INITIALIZER;
    size_t n_down = 0;

    for (size_t i = 0; i < n; i++) {
        char *reason = svr_diagnose_peer(router, peers[i]->data);

        if (reason && n_down++ < PEERS_NAMED_MAX) {
            ds_put_format(&down, "%s%s", down.length ? "," : "",
                          peers[i]->name);
        }
        free(reason);
    }
    smap_add_format(status, "peers", "%" PRIuSIZE "/%" PRIuSIZE, n - n_down,
                    n);
    if (n_down) {
        smap_add(status, "peers_down", ds_cstr(&down));
    }
    ds_destroy(&down);
    free(peers);
}

static void
publish_addresses(const struct svr_router *router,
                  const struct svrrec_member *member)
{
    struct smap addresses = SMAP_INITIALIZER(&addresses);

    /* While OVS restarts, the Waypoints seem to have none. */
    svr_mesh_db_addresses(member, router, &addresses);
    if (router->topology->bridge
        && !smap_equal(&addresses, &member->addresses)) {
        svrrec_member_set_addresses(member, &addresses);
    }
    smap_destroy(&addresses);
}

static void
write_router(const struct svr_report *report, const struct ovsdb_idl *idl)
{
    const struct svrrec_svr_global *global = svrrec_svr_global_first(idl);
    const char *datapath_error = svr_client_error(report->router->datapath);
    const struct svr_certificate *own = report->router->identity.certificate;
    const struct svrrec_member *member = svr_mesh_db_member(idl, report->row);
    struct smap status;

    smap_clone(&status, &report->problems->router);
    if (member) {
        publish_addresses(report->router, member);
        add_peer_summary(report->router, &status);
    }
    if (own) {
        smap_add_format(&status, "router_id", UUID_FMT,
                        UUID_ARGS(&own->router_id));
    }
    if (report->router->lapse) {
        smap_add_once(&status, "certificate", report->router->lapse);
    }
    add_dns_trouble(report->router, &status);
    smap_add(&status, "datapath",
             datapath_error ? datapath_error : "connected");
    smap_add(&status, "openflow",
             report->openflow_error ? report->openflow_error : "connected");
    write_status(report, &report->row->header_, &svrrec_router_col_status,
                 &status);
    if (global && report->settled) {
        svrrec_router_set_cur_cfg(report->row, global->next_cfg);
    }
}

static void
write_shared(const struct svr_report *report, const struct ovsdb_idl *idl)
{
    const struct svrrec_security_policy *policy;
    const struct svrrec_service *service;
    const struct svrrec_tenant *tenant;

    SVRREC_TENANT_FOR_EACH (tenant, idl) {
        write_error(report, &tenant->header_, &svrrec_tenant_col_status);
    }
    SVRREC_SECURITY_POLICY_FOR_EACH (policy, idl) {
        write_error(report, &policy->header_,
                    &svrrec_security_policy_col_status);
    }
    SVRREC_SERVICE_FOR_EACH (service, idl) {
        write_error(report, &service->header_, &svrrec_service_col_status);
    }
}

static void
write_all(const struct svr_report *report, const struct ovsdb_idl *idl)
{
    const struct svrrec_source_nat *source_nat;
    const struct svrrec_circuit *circuit;
    const struct svrrec_egress *egress;
    const struct svrrec_pathway *pathway;
    const struct svrrec_route *route;
    const struct svrrec_peer *peer;

    write_router(report, idl);
    if (!report->in_fleet) {
        write_shared(report, idl);
    }
    SVRREC_PEER_FOR_EACH (peer, idl) {
        if (peer->router == report->row) {
            write_peer(report, peer);
        }
    }
    SVRREC_ROUTE_FOR_EACH (route, idl) {
        if (route->peer && route->peer->router == report->row) {
            write_error(report, &route->header_, &svrrec_route_col_status);
        }
    }
    SVRREC_EGRESS_FOR_EACH (egress, idl) {
        if (egress->router == report->row) {
            write_egress(report, egress);
        }
    }
    SVRREC_SOURCE_NAT_FOR_EACH (source_nat, idl) {
        if (source_nat->router == report->row) {
            write_error(report, &source_nat->header_,
                        &svrrec_source_nat_col_status);
        }
    }
    SVRREC_CIRCUIT_FOR_EACH (circuit, idl) {
        if (circuit->router == report->row) {
            write_circuit(report, circuit);
        }
    }
    SVRREC_PATHWAY_FOR_EACH (pathway, idl) {
        if (pathway->peer && pathway->peer->router == report->row) {
            write_pathway(report, pathway);
        }
    }
}

static uint32_t
hash_text(const char *s, uint32_t basis)
{
    return hash_string(s ? s : "", basis);
}

static uint32_t
report_signature(const struct svr_report *report)
{
    const struct svr_router *router = report->router;
    uint32_t hash = hash_text(report->openflow_error, report->settled);

    hash = hash_3words(router->status_seqno,
                       svr_hops_pathway_seqno(router->hops), hash);
    return hash_text(svr_client_error(router->datapath), hash);
}

static void
commit(struct svr_status *status, int64_t now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);
    enum ovsdb_idl_txn_status result = ovsdb_idl_txn_commit(status->txn);

    if (result == TXN_INCOMPLETE) {
        return;
    }
    if (result == TXN_ERROR) {
        VLOG_WARN_RL(&rl, "cannot write the status (%s)",
                     ovsdb_idl_txn_get_error(status->txn));
    }
    if (result != TXN_SUCCESS && result != TXN_UNCHANGED) {
        status->stale = true;
        status->not_before = now + RETRY_MSEC;
    }
    svr_status_destroy(status);
}

void
svr_status_run(struct svr_status *status, struct ovsdb_idl *idl,
               const struct svr_report *report)
{
    int64_t now = report->router->now.msec;
    uint32_t signature = report_signature(report);

    status->stale |= signature != status->signature
                     || now - status->written >= REWRITE_MSEC;
    status->signature = signature;
    if (status->txn) {
        commit(status, now);
    }
    if (!status->txn && status->stale && now >= status->not_before) {
        status->stale = false;
        status->written = now;
        if (report->row) {
            /* Each write goes through every row, so a hub's must be few. */
            status->not_before =
                now + hmap_count(&report->router->pathways) / 2;
            status->txn = ovsdb_idl_txn_create(idl);
            write_all(report, idl);
            commit(status, now);
        }
    }
}

void
svr_status_wait(const struct svr_status *status, int64_t now)
{
    if (status->txn) {
        ovsdb_idl_txn_wait(status->txn);
    } else if (status->stale) {
        poll_timer_wait(status->not_before - now);
    }
}

void
svr_status_destroy(struct svr_status *status)
{
    if (status->txn) {
        ovsdb_idl_txn_destroy(status->txn);
        status->txn = NULL;
    }
}
