/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/observe/multicast-commands.h"

#include "dpif-svr/tag.h"
#include "openvswitch/dynamic-string.h"
#include "proto/group.h"
#include "svec.h"
#include "svrd/multicast/branch.h"
#include "svrd/multicast/first-hop.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/last-hop.h"
#include "svrd/multicast/native.h"
#include "svrd/multicast/querier.h"
#include "svrd/observe/reply.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "uuid.h"

static void
put_names(struct json *row, const char *column, struct svec *names)
{
    struct json *list = json_array_create_empty();

    svec_sort(names);
    for (size_t i = 0; i < names->n; i++) {
        json_array_add(list, json_string_create(names->names[i]));
    }
    json_object_put(row, column, list);
    svec_destroy(names);
}

static const char *
port_name(const struct svr_router *router, uint16_t ofport)
{
    const struct svr_port *port = svr_topology_port(router->topology, ofport);

    return port ? port->name : "";
}

/* 'port' is 0 for none. */
static void
put_address(struct json *row, const char *column, const struct in6_addr *addr,
            ovs_be16 port)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (port) {
        svr_endpoint_format(addr, port, &s);
    } else if (svr_source_is_any(addr)) {
        ds_put_char(&s, '*');
    } else {
        svr_addr_format(addr, &s);
    }
    svr_json_put_text(row, column, &s);
    ds_destroy(&s);
}

static struct json *
add_row(struct json *rows, const char *kind, const struct svr_tuple *tuple,
        const char *tenant)
{
    struct json *row = json_object_create();

    json_object_put_string(row, "kind", kind);
    put_address(row, "group", &tuple->dst, tuple->dst_port);
    put_address(row, "source", &tuple->src, tuple->src_port);
    json_object_put_string(row, "tenant", tenant);
    json_array_add(rows, row);
    return row;
}

static void
add_interest(struct json *rows, const char *kind,
             const struct svr_interest *interest, const char *receiver,
             int64_t msec_left)
{
    const struct svr_tuple tuple = svr_interest_tuple(interest);
    struct json *row = add_row(rows, kind, &tuple, interest->tenant);

    json_object_put(row, "receivers",
                    json_array_create_1(json_string_create(receiver)));
    svr_json_put_integer(row, "expires", MAX(msec_left, 0) / 1000);
}

static void
list_branches(const struct svr_sent_stream *sent, struct svec *receivers,
              struct svec *native)
{
    const struct svr_branch *branch;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->pathway) {
            svec_add(receivers, branch->contact->name);
        }
        if (branch->tree && branch->tree->carries) {
            svec_add(native, branch->contact->name);
        }
    }
}

static void
add_stream(struct json *rows, const struct svr_router *router,
           const struct svr_stream *stream)
{
    const struct svr_received_stream *received =
        svr_received_stream_cast(stream);
    struct json *row =
        add_row(rows, "stream", &stream->context, stream->tenant);
    struct svec receivers = SVEC_EMPTY_INITIALIZER;
    struct svec native = SVEC_EMPTY_INITIALIZER;
    const char *from = port_name(router, stream->gateway);

    if (received) {
        const struct svr_peer *peer =
            received->inlets[SVR_INLET_OWN].pathway->peer;

        from = peer ? peer->name : "";
        if (received->hears_native) {
            svec_add(&native, from);
        }
    } else {
        list_branches(svr_sent_stream_cast(stream), &receivers, &native);
    }
    for (size_t i = 0; i < stream->n_outlets; i++) {
        const struct svr_hop_key *key = &stream->outlets[i]->key;

        svec_add(&receivers,
                 port_name(router, svr_tag_is(key->mac, SVR_TAG_PORT)
                                       ? svr_tag_origin(key->mac)
                                       : key->ofport));
    }
    json_object_put_string(row, "from", from);
    put_names(row, "receivers", &receivers);
    put_names(row, "native", &native);
    json_object_put_string(row, "service", stream->service);
    json_object_put_string(row, "policy", stream->policy);
    json_object_put_string(row, "cipher", svr_cipher_name(stream->cipher));
    json_object_put_format(row, "uuid", UUID_FMT, UUID_ARGS(&stream->uuid));
    svr_json_put_integer(row, "packets", stream->stats.packets);
    svr_json_put_integer(row, "bytes", stream->stats.bytes);
    svr_json_put_integer(row, "idle", stream->stats.idle_msec / 1000);
    svr_json_put_integer(row, "rekeys", stream->n_rekeys);
}

static int
compare_rows(const void *a, const void *b)
{
    static const char *const keys[] = {"group", "source", "kind", "tenant"};
    const struct shash *x = json_object(*(const struct json *const *) a);
    const struct shash *y = json_object(*(const struct json *const *) b);
    int order = 0;

    for (size_t i = 0; !order && i < ARRAY_SIZE(keys); i++) {
        order = strcmp(json_string(shash_find_data(x, keys[i])),
                       json_string(shash_find_data(y, keys[i])));
    }
    return order;
}

static void
multicast_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
                  const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    const struct svr_multicast *m = &router->multicast;
    struct json *rows = json_array_create_empty();
    const int64_t now = router->now.msec;
    const struct svr_member *member;
    const struct svr_stream *stream;
    const struct svr_join *join;
    const struct svr_lan *lan;

    HMAP_FOR_EACH (lan, node, &m->lans) {
        HMAP_FOR_EACH (member, up.node, &lan->members.by_group) {
            add_interest(rows, "member", &member->up,
                         port_name(router, lan->gateway), member->due - now);
        }
    }
    HMAP_FOR_EACH (join, up.node, &m->joins.by_group) {
        add_interest(rows, "join", &join->up, join->contact->name,
                     join->expires - now);
    }
    HMAP_FOR_EACH (stream, node, &m->streams) {
        add_stream(rows, router, stream);
    }
    if (rows->array.n) {
        qsort(rows->array.elems, rows->array.n, sizeof *rows->array.elems,
              compare_rows);
    }
    svr_reply_json(conn, rows);
}

void
svr_multicast_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/multicast", "", 0, 0, multicast_command,
                             router);
}
