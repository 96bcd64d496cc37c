/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/multicast/native.h"

#include "dpif-svr/client.h"
#include "dpif-svr/tag.h"
#include "proto/metadata.h"
#include "svrd/multicast/branch.h"
#include "svrd/multicast/first-hop.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

#define TRIAL_MSEC 2000
#define TRIAL_HELLO_MSEC 100
#define BARRED_MSEC 30000

static struct svr_port_pair
ports_of(const struct svr_tree *tree)
{
    return (struct svr_port_pair){ntohs(tree->offer.src_port),
                                  ntohs(tree->offer.dst_port)};
}

void
svr_native_dissolve(struct svr_router *router, struct svr_sent_stream *sent,
                    struct svr_tree *tree)
{
    struct svr_branch *branch;

    if (!tree) {
        return;
    }
    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->tree == tree) {
            branch->tree = NULL;
            svr_branch_note_news(router, sent, branch, false);
        }
    }
    sent->up.changed |= tree->carries;
    svr_port_pool_release(router->multicast.native_ports, ports_of(tree),
                          router->now.msec);
    svr_hop_unref(router->hops, tree->hop);
    ovs_list_remove(&tree->node);
    svr_wipe(tree, sizeof *tree);
    free(tree);
}

void
svr_native_dissolve_all(struct svr_router *router,
                        struct svr_sent_stream *sent)
{
    struct svr_tree *tree;

    LIST_FOR_EACH_SAFE (tree, node, &sent->trees) {
        svr_native_dissolve(router, sent, tree);
    }
}

static void
bar(const struct svr_router *router, struct svr_branch *branch)
{
    branch->is_proven = false;
    branch->barred_until = router->now.msec + BARRED_MSEC;
}

void
svr_native_bar(struct svr_router *router, struct svr_sent_stream *sent,
               struct svr_branch *branch)
{
    bar(router, branch);
    svr_native_dissolve(router, sent, branch->tree);
}

/* Whether 'branch' could be on the underlay of 'tree'.  The key must not cross
 * in clear. */
static bool
fits(const struct svr_router *router, const struct svr_branch *branch,
     const struct svr_tree *tree)
{
    const struct svr_pathway *pathway = branch->pathway;

    return pathway && !pathway->local_nat && !pathway->remote_nat
           && router->now.msec >= branch->barred_until
           && pathway->peer->config.suite.metadata_cipher
           && pathway->peer->config.suite.hmac == tree->hmac
           && ipv6_addr_equals(&pathway->local, &tree->local)
           && ipv6_addr_equals(&pathway->config.group, &tree->offer.group)
           && svr_addr_is_ipv4(&pathway->local)
                  == svr_addr_is_ipv4(&tree->offer.group);
}

static bool
belongs(const struct svr_router *router, const struct svr_branch *branch,
        const struct svr_tree *tree)
{
    return fits(router, branch, tree) && branch->is_proven != tree->is_trial;
}

static void
plant(struct svr_router *router, struct svr_sent_stream *sent,
      const struct svr_tree *like)
{
    struct svr_port_pair ports;
    struct svr_branch *branch;

    if (!svr_port_pool_take(router->multicast.native_ports, router->now.msec,
                            &ports)) {
        return;
    }

    struct svr_tree *tree = xmemdup(like, sizeof *like);

    tree->offer.src_port = htons(ports.src);
    tree->offer.dst_port = htons(ports.dst);
    svr_random_key(tree->offer.key);
    tree->deadline = router->now.msec + TRIAL_MSEC;
    tree->next_hello = router->now.msec + TRIAL_HELLO_MSEC;
    ovs_list_push_back(&sent->trees, &tree->node);
    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (belongs(router, branch, tree)) {
            svr_native_dissolve(router, sent, branch->tree);
            branch->tree = tree;
            branch->hears_tree = false;
            svr_branch_note_news(router, sent, branch, false);
        }
    }
}

/* For a branch with no tree.  One router alone is better off without. */
static void
consider(struct svr_router *router, struct svr_sent_stream *sent,
         const struct svr_branch *newcomer)
{
    const struct svr_pathway *pathway = newcomer->pathway;
    const struct svr_tree like = {
        .offer.group = pathway->config.group,
        .local = pathway->local,
        .hmac = pathway->peer->config.suite.hmac,
        .is_trial = !newcomer->is_proven,
    };
    const struct svr_branch *branch;
    size_t n = 0;

    if (!fits(router, newcomer, &like)) {
        return;
    }
    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (like.is_trial && branch->tree && belongs(router, branch, &like)) {
            return; /* It waits for the trial that is under way. */
        }
        n += like.is_trial ? fits(router, branch, &like)
                           : belongs(router, branch, &like);
    }
    if (n > 1) {
        plant(router, sent, &like);
    }
}

static void
conclude(struct svr_router *router, struct svr_sent_stream *sent,
         struct svr_tree *tree)
{
    struct svr_branch *branch;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->tree == tree && branch->hears_tree) {
            branch->is_proven = true;
        } else if (branch->tree == tree) {
            bar(router, branch);
        }
    }
    svr_native_dissolve(router, sent, tree);
}

static void
review(struct svr_router *router, struct svr_sent_stream *sent,
       struct svr_tree *tree)
{
    const struct svr_branch *branch;
    bool all_hear = true;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->tree == tree && !fits(router, branch, tree)) {
            svr_native_dissolve(router, sent, tree);
            return;
        }
        all_hear &= branch->tree != tree || branch->hears_tree;
    }
    if (all_hear && !tree->is_trial) {
        sent->up.changed |= !tree->carries;
        tree->carries = true;
    } else if (all_hear || router->now.msec >= tree->deadline) {
        conclude(router, sent, tree);
    }
}

/* It has the least MTU of its pathways. */
static void
update_hop(struct svr_router *router, struct svr_sent_stream *sent,
           struct svr_tree *tree)
{
    const struct svr_hop *least = NULL;
    const struct svr_branch *branch;
    struct svr_hop *old = tree->hop;

    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->tree == tree
            && (!least
                || branch->pathway->hop->installed.mtu
                       < least->installed.mtu)) {
            least = branch->pathway->hop;
        }
    }
    ovs_assert(least);
    tree->hop = svr_hop_get_direct(router->hops, least->key.ofport,
                                   least->key.mac, least->installed.mtu);
    sent->up.changed |= tree->carries && tree->hop != old;
    svr_hop_unref(router->hops, old);
}

void
svr_native_tend(struct svr_router *router, struct svr_sent_stream *sent)
{
    const struct svr_branch *branch;
    struct svr_tree *tree;

    LIST_FOR_EACH_SAFE (tree, node, &sent->trees) {
        review(router, sent, tree);
    }
    LIST_FOR_EACH (branch, node, &sent->branches) {
        if (branch->pathway && !branch->tree
            && ipv6_addr_is_set(&branch->pathway->config.group)) {
            consider(router, sent, branch);
        }
    }
    LIST_FOR_EACH (tree, node, &sent->trees) {
        update_hop(router, sent, tree);
    }
}

static struct svr_tuple
tuple_of(const struct svr_tree *tree)
{
    return (struct svr_tuple){.src = tree->local,
                              .dst = tree->offer.group,
                              .src_port = tree->offer.src_port,
                              .dst_port = tree->offer.dst_port,
                              .proto = IPPROTO_UDP,
                              .zone = SVR_ZONE_WAN};
}

void
svr_native_describe(struct svr_router *router, struct svr_sent_stream *sent)
{
    const struct svr_tree *tree;
    struct svr_msg_copy msg;

    memset(&msg, 0, sizeof msg);
    LIST_FOR_EACH (tree, node, &sent->trees) {
        if (tree->carries) {
            msg.tuple = tuple_of(tree);
            msg.next_hop_id = tree->hop->installed.id;
            msg.key_id = svr_stream_lend_key(router, &sent->up, tree->hmac,
                                             tree->offer.key);
            svr_client_send(router->datapath, SVR_MSG_FAN_COPY, &msg,
                            sizeof msg);
        }
    }
}

static void
send_hello(struct svr_router *router, struct svr_sent_stream *sent,
           const struct svr_tree *tree)
{
    uint8_t block[SVR_METADATA_MAX];
    struct svr_msg_control msg;
    struct svr_attrs attrs;

    svr_attrs_init(&attrs);
    attrs.present = SVR_ATTR_BIT(CONTROL);
    attrs.control = SVR_CONTROL_NATIVE_HELLO;
    memset(&msg, 0, sizeof msg);
    msg.tuple = tuple_of(tree);
    msg.next_hop_id = tree->hop->installed.id;
    msg.key_id =
        svr_stream_lend_key(router, &sent->up, tree->hmac, tree->offer.key);
    svr_client_send_with(
        router->datapath, SVR_MSG_CONTROL, &msg, sizeof msg, block,
        svr_metadata_encode(router->crypto, SVR_DIALECT_DRAFT_08, NULL, &attrs,
                            block));
    router->counts.n[SVR_COUNT_control_sent]++;
}

void
svr_native_speak(struct svr_router *router, struct svr_sent_stream *sent)
{
    const int64_t now = router->now.msec;
    struct svr_tree *tree;

    LIST_FOR_EACH (tree, node, &sent->trees) {
        if (now >= tree->next_hello) {
            send_hello(router, sent, tree);
            tree->next_hello =
                now
                + (tree->carries ? SVR_NATIVE_HELLO_MSEC : TRIAL_HELLO_MSEC);
        }
        svr_multicast_schedule(router, &sent->up.due, tree->next_hello);
    }
}
