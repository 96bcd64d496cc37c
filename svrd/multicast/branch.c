/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/branch.h"

#include "dpif-svr/client.h"
#include "svrd/multicast/first-hop.h"
#include "svrd/multicast/joins.h"
#include "svrd/multicast/native.h"
#include "svrd/peers/bfd-tx.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/selection.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"
#include "svrd/sessions/arrival.h"
#include "svrd/sessions/control.h"

#define QUICK_TRIES 10
#define TRIES_TO_SUSPECT 4

/* A keep-alive is never cut into fragments.  With the longest names, this is
 * what it needs besides its Egress List. */
#define KEEP_ALIVE_MAX 700
#define EGRESS_LIST_MAX 768

void
svr_branch_note_news(struct svr_router *router, struct svr_sent_stream *sent,
                     struct svr_branch *branch, bool in_every_packet)
{
    branch->news_serial = svr_multicast_next_serial(router);
    branch->is_answered = false;
    branch->in_every_packet |= in_every_packet;
    branch->n_tries = 0;
    branch->due = router->now.msec;
    sent->up.changed |= branch->in_every_packet;
    svr_multicast_schedule(router, &sent->up.due, branch->due);
}

/* Pathways. */

void
svr_branch_close(struct svr_router *router, struct svr_sent_stream *sent,
                 struct svr_branch *branch)
{
    if (branch->pathway) {
        svr_native_dissolve(router, sent, branch->tree);
        svr_port_pool_release(branch->pathway->ports, branch->ports,
                              router->now.msec);
        svr_pathway_unref(router, branch->pathway);
        svr_key_unref(router, branch->key);
        branch->pathway = NULL;
        branch->key = NULL;
        branch->is_proven = false;
        branch->barred_until = 0;
        sent->up.changed = true;
    }
}

/* Every copy has the stream's ports, on each pathway where they are free. */
static bool
take_ports(struct svr_router *router, struct svr_sent_stream *sent,
           struct svr_pathway *pathway, struct svr_tuple *tuple)
{
    *tuple = svr_pathway_tuple(pathway, sent->ports, IPPROTO_UDP);
    if (sent->ports.src && !svr_side_by_tuple(router, tuple)
        && !svr_leases_cover(router, pathway, sent->ports)
        && svr_port_pool_claim(pathway->ports, sent->ports)) {
        return true;
    }
    if (!svr_pathway_take_ports(router, pathway, IPPROTO_UDP, tuple)) {
        svr_router_drop(router, SVR_DROP_no_ports, &sent->up.context, 0);
        return false;
    }
    if (!sent->ports.src) {
        sent->ports = svr_port_pair_of(tuple);
    }
    return true;
}

static void
open_on(struct svr_router *router, struct svr_sent_stream *sent,
        struct svr_branch *branch, struct svr_pathway *pathway)
{
    struct svr_tuple tuple;

    if (svr_pathway_may_use_new_ports(pathway)
        && take_ports(router, sent, pathway, &tuple)) {
        svr_branch_close(router, sent, branch);
        branch->pathway = svr_pathway_ref(pathway);
        branch->tuple = tuple;
        branch->ports = svr_port_pair_of(&tuple);
        branch->awaits_pinhole = svr_pathway_needs_pinhole(pathway);
    }
}

static bool
is_still_there(const struct svr_router *router,
               const struct svr_branch *branch)
{
    const struct svr_pathway *pathway = branch->pathway;

    return pathway->peer
           && svr_selection_grade(router, pathway, NULL) < SVR_GRADE_UNUSABLE
           && ipv6_addr_equals(&pathway->local, &branch->tuple.dst)
           && ipv6_addr_equals(&pathway->remote, &branch->tuple.src);
}

void
svr_branch_route(struct svr_router *router, struct svr_sent_stream *sent,
                 struct svr_branch *branch, const struct svr_service *service)
{
    const struct svr_peer *peer =
        shash_find_data(&router->peers, branch->contact->name);

    if (branch->pathway && !is_still_there(router, branch)) {
        svr_branch_close(router, sent, branch);
    }

    struct svr_pathway *next =
        branch->pathway ? svr_selection_better(router, branch->pathway,
                                               &service->limits, true)
                        : svr_selection_best(router, peer, &service->limits);
    if (next) {
        open_on(router, sent, branch, next);
    }
    if (!branch->pathway) {
        return;
    }

    struct svr_key *key = svr_keys_for_sending(router, peer);
    if (key != branch->key) {
        svr_key_replace(router, &branch->key, key);
        svr_branch_note_news(router, sent, branch, true);
        branch->has_had_key = true;
    }
    sent->up.changed |= branch->hop_id != branch->pathway->hop->installed.id;
    branch->hop_id = branch->pathway->hop->installed.id;
}

bool
svr_branch_follow(struct svr_router *router, struct svr_sent_stream *sent,
                  struct svr_branch *branch, const struct svr_arrival *a)
{
    if (branch->pathway != a->pathway
        || branch->tuple.dst_port != a->wire->dst_port) {
        return false;
    }

    /* Ports are not signed, so only a NAT may change them. */
    if (branch->awaits_pinhole
        || (a->pathway->remote_nat
            && branch->tuple.src_port != a->wire->src_port)) {
        branch->tuple.src_port = a->wire->src_port;
        branch->awaits_pinhole = false;
        svr_branch_note_news(router, sent, branch, true);
    }
    return true;
}

/* Announcing. */

static bool
list_router(struct svr_octets *list, const char *name, size_t room)
{
    const size_t len = strlen(name);

    if (list->len + 1 + len > room) {
        return false;
    }
    list->data[list->len] = len;
    memcpy(&list->data[list->len + 1], name, len);
    list->len += 1 + len;
    return true;
}

/* The receiver comes first, so that a list that is cut short still has it. */
static void
describe_egress_set(const struct svr_sent_stream *sent,
                    const struct svr_branch *to, struct svr_octets *list)
{
    const int room = to->pathway->hop->installed.mtu - KEEP_ALIVE_MAX;
    const struct svr_branch *branch;

    list->len = sizeof(ovs_be16);

    size_t n = list_router(list, to->contact->name, EGRESS_LIST_MAX);
    LIST_FOR_EACH (branch, node, &sent->branches) {
        n += branch != to && !branch->is_pruned
             && list_router(list, branch->contact->name,
                            MIN(MAX(room, 0), EGRESS_LIST_MAX));
    }
    list->data[0] = n >> 8;
    list->data[1] = n;
}

static void
describe_stream(const struct svr_router *router,
                const struct svr_sent_stream *sent,
                const struct svr_branch *branch, struct svr_attrs *attrs)
{
    const struct svr_stream *stream = &sent->up;

    attrs->present |= SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(TENANT)
                      | SVR_ATTR_BIT(SERVICE) | SVR_ATTR_BIT(POLICY)
                      | SVR_ATTR_BIT(UUID) | SVR_ATTR_BIT(SOURCE_ROUTER)
                      | SVR_ATTR_BIT(PATHWAY) | SVR_ATTR_BIT(EGRESS_LIST);
    attrs->forward = stream->context;
    attrs->uuid = stream->uuid;
    ovs_strlcpy(attrs->tenant, stream->tenant, sizeof attrs->tenant);
    ovs_strlcpy(attrs->service, stream->service, sizeof attrs->service);
    ovs_strlcpy(attrs->policy, stream->policy, sizeof attrs->policy);
    ovs_strlcpy(attrs->source_router, router->name,
                sizeof attrs->source_router);
    ipv6_string_mapped(attrs->pathway, &branch->tuple.dst);
    svr_stream_describe_group(&stream->context, attrs);
    describe_egress_set(sent, branch, &attrs->egress_list);
    if (stream->cipher) {
        attrs->present |= SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY)
                          | SVR_ATTR_BIT(GENERATIONS);
        attrs->payload_key.len = svr_cipher_key_len(stream->cipher);
        memcpy(attrs->payload_key.octets, stream->keys.tx, SVR_KEY_LEN);
        attrs->generations =
            (struct svr_generations){.sent = stream->keys.tx_generation};
    }
    if (branch->tree) {
        attrs->present |= SVR_ATTR_BIT(NATIVE);
        attrs->native = branch->tree->offer;
    }
}

void
svr_branch_describe(struct svr_router *router,
                    const struct svr_sent_stream *sent,
                    const struct svr_branch *branch)
{
    uint8_t metadata[SVR_METADATA_MAX];
    struct svr_msg_copy msg;
    size_t len = 0;

    if (!branch->pathway || branch->awaits_pinhole
        || (branch->tree && branch->tree->carries)) {
        return;
    }
    if (branch->in_every_packet) {
        struct svr_attrs attrs;

        svr_attrs_init(&attrs);
        describe_stream(router, sent, branch, &attrs);
        attrs.present |= SVR_ATTR_BIT(SERIAL);
        attrs.serial = branch->news_serial;
        len = svr_control_seal(router, branch->key, &attrs, metadata);
    }
    memset(&msg, 0, sizeof msg);
    msg.tuple = svr_tuple_reverse(&branch->tuple);
    msg.next_hop_id = branch->hop_id;
    msg.key_id = svr_key_datapath_id(branch->key);
    msg.bound = true;
    svr_client_send_with(router->datapath, SVR_MSG_FAN_COPY, &msg, sizeof msg,
                         metadata, len);
}

static void
announce(struct svr_router *router, const struct svr_sent_stream *sent,
         const struct svr_branch *branch)
{
    struct svr_control_message m;

    if (branch->awaits_pinhole) {
        const struct svr_session_request request = {.uuid = sent->up.uuid,
                                                    .ports = branch->ports};

        svr_bfd_send_request(router, branch->pathway, &request);
    }

    /* Even without the pinhole, since a NAT may forward all ports. */
    if (svr_control_begin_reply(router, branch->pathway, &branch->tuple, NULL,
                                SVR_CONTROL_KEEP_ALIVE, &m)) {
        describe_stream(router, sent, branch, &m.attrs);
        svr_multicast_send(router, &m, branch->news_serial);
    }
}

void
svr_branch_speak(struct svr_router *router, struct svr_sent_stream *sent,
                 struct svr_branch *branch)
{
    /* A silent source must not take the place of another router's.  Its next
     * packet will announce it. */
    if (!branch->pathway
        || (branch->in_every_packet && !branch->awaits_pinhole
            && svr_stream_is_quiet(&sent->up))) {
        return;
    }
    if (router->now.msec >= branch->due) {
        if (branch->is_answered) {
            svr_branch_note_news(router, sent, branch, false);
        }
        if (++branch->n_tries == TRIES_TO_SUSPECT && !branch->tree) {
            svr_probe_suspect(router, branch->pathway);
        }
        announce(router, sent, branch);
        branch->due = router->now.msec
                      + (branch->n_tries < QUICK_TRIES ? SVR_RETRY_MSEC
                                                       : SVR_SLOW_RETRY_MSEC);
    }
    svr_multicast_schedule(router, &sent->up.due, branch->due);
}

/* The next refresh also keeps a NAT of ours open. */
void
svr_branch_take_answer(struct svr_router *router, struct svr_sent_stream *sent,
                       struct svr_branch *branch)
{
    const struct svr_pathway *pathway = branch->pathway;
    uint32_t seconds = router->multicast.config.refresh;

    if (pathway->local_nat) {
        seconds = MIN(seconds, pathway->config.keepalive_seconds);
    }
    sent->up.changed |= branch->in_every_packet;
    branch->in_every_packet = false;
    if (!branch->is_answered && (!branch->tree || branch->hears_tree)) {
        branch->is_answered = true;
        branch->due = router->now.msec + seconds * INT64_C(1000);
    }
}

void
svr_branch_send_end(struct svr_router *router,
                    const struct svr_sent_stream *sent,
                    const struct svr_branch *branch)
{
    struct svr_control_message m;

    if (branch->pathway
        && svr_control_begin_reply(router, branch->pathway, &branch->tuple,
                                   &sent->up.uuid, SVR_CONTROL_DELETE_SESSION,
                                   &m)) {
        svr_multicast_send(router, &m, svr_multicast_next_serial(router));
    }
}
