/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/observe/peer-commands.h"

#include <math.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "svrd/observe/reply.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"
#include "unixctl.h"

static void
put_address(struct json *json, const char *name, const struct in6_addr *addr,
            ovs_be16 port)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (ipv6_addr_is_set(addr) && port) {
        svr_endpoint_format(addr, port, &s);
    } else if (ipv6_addr_is_set(addr)) {
        svr_addr_format(addr, &s);
    }
    json_object_put_string(json, name, ds_cstr(&s));
    ds_destroy(&s);
}

static void
put_quality(struct json *json, const struct svr_quality *q)
{
    const struct {
        const char *name;
        double value;
    } figures[] = {{"latency", q->figures.latency},
                   {"jitter", q->figures.jitter},
                   {"loss", q->figures.loss},
                   {"mos", svr_figures_mos(&q->figures)}};

    for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
        json_object_put(
            json, figures[i].name,
            q->measured ? json_real_create(round(figures[i].value * 100) / 100)
                        : json_null_create());
    }
    json_object_put_string(json, "measured_by",
                           !q->measured   ? ""
                           : q->is_inline ? "inline"
                                          : "bfd");
}

static uint32_t
newest_id(const struct svr_keyring *ring)
{
    return ring->n ? svr_keyring_newest(ring)->secret.security_id : 0;
}

static void
put_peer(struct json *json, const struct svr_peer *peer)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_extensions_format(peer->extensions, &s);
    json_object_put_string(json, "extensions", ds_cstr(&s));
    ds_destroy(&s);
    json_object_put_string(json, "peer", peer->name);
    svr_json_put_integer(json, "peer_keys", peer->n_peer_keys);
    svr_json_put_integer(json, "rx_security_id", newest_id(&peer->keys.rx));
    svr_json_put_integer(json, "tx_security_id", newest_id(&peer->keys.tx));
    svr_json_put_integer(json, "restarts", peer->n_restarts);
    svr_json_put_integer(json, "clock_skew", peer->clock_skew);
}

static struct json *
pathway_to_json(const struct svr_router *router,
                const struct svr_pathway *pathway)
{
    static const char *const states[] = {"down", "down", "init", "up"};
    char *reason = svr_diagnose_pathway(router, pathway);
    const char *tcp = svr_diagnose_tcp(pathway);
    struct json *json = json_object_create();

    put_peer(json, pathway->peer);
    json_object_put_string(json, "pathway", pathway->name);
    json_object_put_string(json, "state", reason ? "down" : "up");
    json_object_put_string(json, "reason", reason ? reason : "");
    json_object_put_string(
        json, "bfd",
        pathway->peer->config.bfd ? states[pathway->bfd.state] : "off");
    put_address(json, "local", &pathway->local, 0);
    put_address(json, "remote", &pathway->remote, 0);
    put_address(json, "public", &pathway->heard_as.src,
                pathway->heard_as.src_port);
    json_object_put_string(json, "nat", svr_diagnose_nat(pathway));
    json_object_put_string(json, "tcp_as_udp", tcp ? tcp : "");
    svr_json_put_integer(json, "mtu",
                         pathway->hop ? pathway->hop->installed.mtu : 0);
    put_quality(json, &pathway->quality);
    svr_json_put_integer(
        json, "hold_down",
        DIV_ROUND_UP(MAX(0, pathway->held_until - router->now.msec), 1000));
    svr_json_put_integer(json, "sessions", pathway->n_sides);
    free(reason);
    return json;
}

static int
compare_pathways(const void *a_, const void *b_)
{
    const struct svr_pathway *a = *(const struct svr_pathway *const *) a_;
    const struct svr_pathway *b = *(const struct svr_pathway *const *) b_;
    int order = strcmp(a->peer->name, b->peer->name);

    return order ? order : strcmp(a->name, b->name);
}

static void
peers_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    const struct svr_pathway **all =
        xmalloc(hmap_count(&router->pathways) * sizeof *all);
    struct json *list = json_array_create_empty();
    const struct svr_pathway *pathway;
    size_t n = 0;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        all[n++] = pathway;
    }
    qsort(all, n, sizeof *all, compare_pathways);
    for (size_t i = 0; i < n; i++) {
        json_array_add(list, pathway_to_json(router, all[i]));
    }

    svr_reply_json(conn, list);
    free(all);
}

static unsigned int
parse_kinds(const char *s)
{
    return !strcmp(s, "peer")       ? SVR_REKEY_PEER
           : !strcmp(s, "metadata") ? SVR_REKEY_METADATA
           : !strcmp(s, "payload")  ? SVR_REKEY_PAYLOAD
           : !strcmp(s, "all")
               ? SVR_REKEY_PEER | SVR_REKEY_METADATA | SVR_REKEY_PAYLOAD
               : 0;
}

static void
rekey_command(struct unixctl_conn *conn, int argc, const char *argv[],
              void *router_)
{
    struct svr_router *router = router_;
    unsigned int kinds = parse_kinds(argv[1]);
    const struct shash_node *node;
    bool any = false;

    SHASH_FOR_EACH (node, &router->peers) {
        if (argc < 3 || !strcmp(node->name, argv[2])) {
            any |= svr_peer_rekey(router, node->data, kinds);
        }
    }
    if (any) {
        svr_event(router, SVR_EVENT_rekey_requested,
                  argc > 2 ? shash_find_data(&router->peers, argv[2]) : NULL,
                  "an operator asked for new keys (%s)", argv[1]);
        unixctl_command_reply(conn, NULL);
    } else {
        unixctl_command_reply_error(
            conn,
            !kinds ? "the kind must be peer, metadata, payload or all"
            : argc > 2 && !shash_find(&router->peers, argv[2])
                ? "there is no such peer"
                : "there is no such key to replace: it takes a peer that "
                  "is up, with certificates for metadata keys and the "
                  "key-generation extension for payload keys");
    }
}

void
svr_peer_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/peers", "", 0, 0, peers_command, router);
    unixctl_command_register("svr/rekey", "peer|metadata|payload|all [PEER]",
                             1, 2, rekey_command, router);
}
