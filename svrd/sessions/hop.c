/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/hop.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "openvswitch/poll-loop.h"
#include "random.h"
#include "svrd/policy/topology.h"

/* The kernel never sees our packets, so it must be reminded of the neighbours
 * in use.  Their ARP replies also keep the bridge's MAC table fresh. */
#define CONFIRM_MSEC 15000
#define PROBE_MSEC 3000
#define TICK_MSEC 1000

#define MAX_REFRESHES 512 /* In one run. */
#define ROUTE_CACHE_SIZE 65536

struct svr_neighbour {
    struct hmap_node node;
    struct svr_kernel_neighbour entry;
    struct ovs_list hops;
    int64_t solicited;
    int64_t probed;
    int64_t give_up_at;
    bool unanswered;
};

struct cached_route {
    struct in6_addr dst;
    int wanted;
    int found;
    uint64_t generation;
};

struct svr_hops {
    struct svr_kernel *kernel;
    struct svr_client *datapath;
    uint32_t basis;
    uint64_t seqno;
    uint64_t pathway_seqno;
    uint64_t loss_seqno;
    int64_t next_tick;

    struct hmap hops;
    struct hmap neighbours;
    struct ovs_list stale; /* Hops whose route may have changed. */
    bool all_stale;

    uint64_t generation; /* Of the valid entries in 'routes'. */
    struct cached_route routes[ROUTE_CACHE_SIZE];
};

struct svr_hops *
svr_hops_create(struct svr_kernel *kernel, struct svr_client *datapath)
{
    struct svr_hops *hops = xzalloc(sizeof *hops);

    hops->kernel = kernel;
    hops->datapath = datapath;
    hops->basis = random_uint32();
    hops->generation = 1;
    hmap_init(&hops->hops);
    hmap_init(&hops->neighbours);
    ovs_list_init(&hops->stale);
    return hops;
}

void
svr_hops_destroy(struct svr_hops *hops)
{
    ovs_assert(hmap_is_empty(&hops->hops));
    hmap_destroy(&hops->hops);
    hmap_destroy(&hops->neighbours);
    free(hops);
}

uint64_t
svr_hops_seqno(const struct svr_hops *hops)
{
    return hops->seqno;
}

uint64_t
svr_hops_pathway_seqno(const struct svr_hops *hops)
{
    return hops->pathway_seqno;
}

uint64_t
svr_hops_loss_seqno(const struct svr_hops *hops)
{
    return hops->loss_seqno;
}

/* Only a pathway's hop has a source. */
static void
note_change(struct svr_hops *hops, const struct svr_hop *hop)
{
    hops->seqno++;
    hops->pathway_seqno += ipv6_addr_is_set(&hop->key.src);
}

static uint32_t
hash_address(const struct svr_hops *hops, const struct in6_addr *addr,
             int ifindex)
{
    return hash_bytes(addr, sizeof *addr, hash_int(ifindex, hops->basis));
}

int
svr_hops_route(struct svr_hops *hops, const struct in6_addr *dst, int ifindex)
{
    struct cached_route *cached =
        &hops->routes[hash_address(hops, dst, ifindex) % ROUTE_CACHE_SIZE];

    if (cached->generation != hops->generation || cached->wanted != ifindex
        || !ipv6_addr_equals(&cached->dst, dst)) {
        struct svr_kernel_route route;
        bool ok = svr_kernel_route(hops->kernel, dst, NULL, ifindex, &route);

        *cached = (struct cached_route){*dst, ifindex, ok ? route.ifindex : 0,
                                        hops->generation};
    }
    return cached->found;
}

static bool
is_resolved(const struct svr_neighbour *neighbour)
{
    return !eth_addr_is_zero(neighbour->entry.mac);
}

enum svr_hop_state
svr_hop_state(const struct svr_hop *hop)
{
    return hop->key.direct               ? SVR_HOP_READY
           : !hop->neighbour             ? SVR_HOP_NO_ROUTE
           : is_resolved(hop->neighbour) ? SVR_HOP_READY
           : hop->neighbour->unanswered  ? SVR_HOP_UNANSWERED
                                         : SVR_HOP_RESOLVING;
}

uint16_t
svr_hop_ceiling(const struct svr_hop *hop)
{
    return hop->key.direct ? hop->key.max_mtu
                           : MIN(hop->route_mtu, hop->key.max_mtu);
}

static void
send_hop(struct svr_hops *hops, const struct svr_hop *hop)
{
    svr_client_send(hops->datapath, SVR_MSG_NEXT_HOP_PUT, &hop->installed,
                    sizeof hop->installed);
}

static void
install(struct svr_hops *hops, struct svr_hop *hop, bool force)
{
    bool ready = svr_hop_state(hop) == SVR_HOP_READY;
    struct svr_msg_next_hop *msg = &hop->installed;
    struct eth_addr mac = hop->key.direct ? hop->key.mac
                          : ready         ? hop->neighbour->entry.mac
                                          : eth_addr_zero;
    uint16_t mtu =
        MIN(svr_hop_ceiling(hop), hop->path_mtu ? hop->path_mtu : UINT16_MAX);

    if (force || !eth_addr_equals(mac, msg->dst_mac) || mtu != msg->mtu) {
        hops->loss_seqno += !eth_addr_is_zero(msg->dst_mac);
        msg->dst_mac = mac;
        msg->mtu = mtu;
        send_hop(hops, hop);
        note_change(hops, hop);
    }
}

void
svr_hop_set_path_mtu(struct svr_hops *hops, struct svr_hop *hop, uint16_t mtu)
{
    hop->path_mtu = mtu;
    install(hops, hop, false);
}

void
svr_hop_set_options(struct svr_hops *hops, struct svr_hop *hop,
                    uint16_t clamp_mtu, struct svr_watch watch)
{
    if (hop->installed.clamp_mtu != clamp_mtu
        || memcmp(&hop->installed.watch, &watch, sizeof watch) != 0) {
        hops->loss_seqno += watch.stranded && !hop->installed.watch.stranded;
        hop->installed.clamp_mtu = clamp_mtu;
        hop->installed.watch = watch;
        send_hop(hops, hop);
    }
}

void
svr_hops_reinstall(struct svr_hops *hops)
{
    const struct svr_hop *hop;

    HMAP_FOR_EACH (hop, node, &hops->hops) {
        send_hop(hops, hop);
    }
}

static struct svr_neighbour *
find_neighbour(const struct svr_hops *hops, int ifindex,
               const struct in6_addr *addr)
{
    struct svr_neighbour *neighbour;

    HMAP_FOR_EACH_WITH_HASH (neighbour, node,
                             hash_address(hops, addr, ifindex),
                             &hops->neighbours) {
        if (neighbour->entry.ifindex == ifindex
            && ipv6_addr_equals(&neighbour->entry.addr, addr)) {
            return neighbour;
        }
    }
    return NULL;
}

static void
solicit(struct svr_hops *hops, struct svr_neighbour *neighbour, int64_t now)
{
    svr_kernel_solicit(hops->kernel, &neighbour->entry);
    neighbour->solicited = now;
}

void
svr_hop_probe(struct svr_hops *hops, const struct svr_hop *hop, int64_t now)
{
    struct svr_neighbour *neighbour = hop->neighbour;

    if (neighbour && is_resolved(neighbour)
        && now - neighbour->probed >= PROBE_MSEC) {
        neighbour->probed = now;
        svr_kernel_probe(hops->kernel, &neighbour->entry);
    }
}

static struct svr_neighbour *
get_neighbour(struct svr_hops *hops, const struct svr_kernel_route *route,
              int64_t now)
{
    struct svr_neighbour *neighbour =
        find_neighbour(hops, route->ifindex, &route->via);

    if (!neighbour) {
        neighbour = xzalloc(sizeof *neighbour);
        neighbour->entry.ifindex = route->ifindex;
        neighbour->entry.addr = route->via;
        neighbour->give_up_at = now + SVR_RESOLVE_MSEC;
        ovs_list_init(&neighbour->hops);
        hmap_insert(&hops->neighbours, &neighbour->node,
                    hash_address(hops, &route->via, route->ifindex));
        svr_kernel_get_neighbour(hops->kernel, &neighbour->entry);
        solicit(hops, neighbour, now);
    }
    return neighbour;
}

static void
set_neighbour(struct svr_hops *hops, struct svr_hop *hop,
              struct svr_neighbour *neighbour)
{
    struct svr_neighbour *old = hop->neighbour;

    if (old == neighbour) {
        return;
    }
    if (old) {
        ovs_list_remove(&hop->neighbour_node);
        if (ovs_list_is_empty(&old->hops)) {
            hmap_remove(&hops->neighbours, &old->node);
            free(old);
        }
    }
    if (neighbour) {
        ovs_list_push_back(&neighbour->hops, &hop->neighbour_node);
    }
    hop->neighbour = neighbour;
    note_change(hops, hop);
}

static void
update_neighbour(struct svr_hops *hops, struct svr_neighbour *neighbour,
                 const struct svr_kernel_neighbour *entry, int64_t now)
{
    bool was_resolved = is_resolved(neighbour);
    struct svr_hop *hop;

    neighbour->entry = *entry;
    if (was_resolved && !is_resolved(neighbour)) {
        neighbour->unanswered = false;
        neighbour->give_up_at = now + SVR_RESOLVE_MSEC;
        solicit(hops, neighbour, now);
    }
    LIST_FOR_EACH (hop, neighbour_node, &neighbour->hops) {
        install(hops, hop, false);
    }
}

void
svr_hops_neighbour_changed(struct svr_hops *hops,
                           const struct svr_kernel_neighbour *entry,
                           int64_t now)
{
    struct svr_neighbour *neighbour =
        find_neighbour(hops, entry->ifindex, &entry->addr);

    if (neighbour) {
        update_neighbour(hops, neighbour, entry, now);
    }
}

static void
find_route(struct svr_hops *hops, struct svr_hop *hop, int64_t now)
{
    const struct svr_hop_key *key = &hop->key;
    struct svr_kernel_route route;
    bool ok =
        key->ifindex
        && svr_kernel_route(hops->kernel, &key->dst,
                            ipv6_addr_is_set(&key->src) ? &key->src : NULL,
                            key->ifindex, &route);

    set_neighbour(hops, hop, ok ? get_neighbour(hops, &route, now) : NULL);
    hop->route_mtu = ok ? route.mtu : 0;
}

static struct svr_hop *
get_hop(struct svr_hops *hops, const struct svr_hop_key *key, int64_t now)
{
    uint32_t hash = hash_bytes(key, sizeof *key, hops->basis);
    struct svr_hop *hop;

    HMAP_FOR_EACH_WITH_HASH (hop, node, hash, &hops->hops) {
        if (!memcmp(&hop->key, key, sizeof *key)) {
            return svr_hop_ref(hop);
        }
    }

    hop = xzalloc(sizeof *hop);
    hop->key = *key;
    hop->installed.id = svr_client_next_id(hops->datapath);
    hop->installed.src_mac = key->mac;
    hop->n_refs = 1;
    ovs_list_init(&hop->stale_node);
    hmap_insert(&hops->hops, &hop->node, hash);
    find_route(hops, hop, now);
    install(hops, hop, true);
    return hop;
}

struct svr_hop *
svr_hop_get(struct svr_hops *hops, const struct svr_interface *interface,
            const struct in6_addr *dst, const struct in6_addr *src,
            uint16_t max_mtu, int64_t now)
{
    const struct svr_hop_key key = {
        .dst = *dst,
        .src = src ? *src : in6addr_any,
        .ifindex = interface->ifindex,
        .ofport = interface->ofport,
        .mac = interface->mac,
        .max_mtu = max_mtu ? max_mtu : UINT16_MAX,
    };

    return get_hop(hops, &key, now);
}

struct svr_hop *
svr_hop_get_direct(struct svr_hops *hops, uint16_t ofport, struct eth_addr mac,
                   uint16_t mtu)
{
    const struct svr_hop_key key = {
        .ofport = ofport, .mac = mac, .max_mtu = mtu, .direct = true};

    return get_hop(hops, &key, 0);
}

struct svr_hop *
svr_hop_ref(struct svr_hop *hop)
{
    hop->n_refs++;
    return hop;
}

void
svr_hop_unref(struct svr_hops *hops, struct svr_hop *hop)
{
    if (hop && !--hop->n_refs) {
        svr_client_send(hops->datapath, SVR_MSG_NEXT_HOP_DEL,
                        &hop->installed.id, sizeof hop->installed.id);
        set_neighbour(hops, hop, NULL);
        ovs_list_remove(&hop->stale_node);
        hmap_remove(&hops->hops, &hop->node);
        free(hop);
    }
}

void
svr_hops_routes_changed(struct svr_hops *hops)
{
    hops->generation++;
    hops->all_stale = true;
}

static void
refresh_routes(struct svr_hops *hops, int64_t now)
{
    struct svr_hop *hop;

    /* A round ends before the next begins, however fast routes change. */
    if (hops->all_stale && ovs_list_is_empty(&hops->stale)) {
        hops->all_stale = false;
        HMAP_FOR_EACH (hop, node, &hops->hops) {
            ovs_list_push_back(&hops->stale, &hop->stale_node);
        }
    }
    for (int i = 0; i < MAX_REFRESHES && !ovs_list_is_empty(&hops->stale);
         i++) {
        hop = CONTAINER_OF(ovs_list_pop_front(&hops->stale), struct svr_hop,
                           stale_node);
        ovs_list_init(&hop->stale_node);
        find_route(hops, hop, now);
        install(hops, hop, false);
    }
}

static void
tend_neighbour(struct svr_hops *hops, struct svr_neighbour *neighbour,
               int64_t now)
{
    if (!is_resolved(neighbour)
        || now - neighbour->solicited >= CONFIRM_MSEC) {
        struct svr_kernel_neighbour entry = neighbour->entry;

        /* Notifications can be lost. */
        svr_kernel_get_neighbour(hops->kernel, &entry);
        update_neighbour(hops, neighbour, &entry, now);
        solicit(hops, neighbour, now);
    }
    if (!is_resolved(neighbour) && !neighbour->unanswered
        && now >= neighbour->give_up_at) {
        const struct svr_hop *hop;

        neighbour->unanswered = true;
        LIST_FOR_EACH (hop, neighbour_node, &neighbour->hops) {
            note_change(hops, hop);
        }
    }
}

void
svr_hops_run(struct svr_hops *hops, int64_t now)
{
    struct svr_neighbour *neighbour;

    refresh_routes(hops, now);
    if (now >= hops->next_tick) {
        hops->next_tick = now + TICK_MSEC;
        HMAP_FOR_EACH (neighbour, node, &hops->neighbours) {
            tend_neighbour(hops, neighbour, now);
        }
    }
}

void
svr_hops_wait(const struct svr_hops *hops, int64_t now)
{
    if (hops->all_stale || !ovs_list_is_empty(&hops->stale)) {
        poll_immediate_wake();
    }
    poll_timer_wait(hops->next_tick - now);
}
