/* SPDX-License-Identifier: Apache-2.0 */

/* The svr port: the engine as an OVS netdev.  Sending to it runs the engine on
 * the sender's thread and queues the results, which OVS then receives.
 *
 * Each transmit queue has a worker and a ring of its own, and so has the
 * server.  A thread that polls a receive queue takes its own ring's packets
 * back, while they are in its cache.  Each other ring falls to one receive
 * queue, by number.
 *
 * OVS takes one batch from each receive queue in turn.  With a single queue, a
 * backlog would never shrink under full load, so there are two by default.
 *
 * All that depends on the version of OVS is in this file. */

#include <config.h>

#include <errno.h>
#include <pwd.h>
#include <unistd.h>

#include "dpif-svr/engine.h"
#include "dpif-svr/listener.h"
#include "dpif-svr/server.h"
#include "dpif-svr/worker.h"
#include "entropy.h"
#include "netdev-dpdk.h"
#include "netdev-provider.h"
#include "offload/card-server.h"
#include "offload/nic.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "proto/crypto.h"

VLOG_DEFINE_THIS_MODULE(netdev_svr);

struct svr_options {
    int n_rxq;
    uid_t user;
    const struct svr_crypto_class *crypto;
};

#define DEFAULT_N_RXQ "2"
#define NO_THREAD UINT_MAX

struct svr_queue {
    struct svr_packet_ring ring;

    /* Keeps to one consumer while OVS reassigns queues. */
    atomic_flag popping;

    /* Every polling thread reads these, so they stay off that cache line. */
    OVS_ALIGNED_VAR(CACHE_LINE_SIZE) atomic_uint sender; /* A thread's ID. */
    atomic_bool sender_polls;
    struct svr_worker *worker; /* NULL in the server's queue. */
    struct ovs_mutex mutex;    /* For when OVS shares the queue. */
};

struct netdev_svr {
    struct netdev up;
    struct eth_addr mac; /* Unguessable: see tag.h. */

    /* The packet path reads these, which change only while it is stopped.
     * The server's queue comes first, then the transmit queues. */
    struct svr_queue *queues[1 + SVR_WORKERS_MAX];
    struct svr_bell bell; /* Wakes the main thread, if that polls us. */

    struct ovs_mutex mutex; /* For the rest. */
    struct svr_options requested;
    int requested_n_txq;
    struct svr_options options;
    struct svr_server *server;
    struct svr_listener *listener;
    struct svr_card_server *card_server;
    struct svr_listener *card_listener;
};

struct netdev_rxq_svr {
    struct netdev_rxq up;
    unsigned int thread;   /* That polled it last. */
    struct svr_queue *own; /* That thread's, if it has sent. */
    int turn;              /* So that no ring starves. */
};

static struct netdev_svr *
netdev_svr_cast(const struct netdev *netdev)
{
    return CONTAINER_OF(netdev, struct netdev_svr, up);
}

static bool
polled_by_main_thread(const struct netdev_svr *dev)
{
    return !dev->up.netdev_class->is_pmd;
}

static char *
parse_options(const struct smap *args, struct svr_options *options)
{
    const char *n_rxq = smap_get_def(args, "n_rxq", DEFAULT_N_RXQ);
    const char *crypto = smap_get_def(args, "crypto", "auto");
    const char *user = smap_get(args, "user");

    if (!str_to_int(n_rxq, 10, &options->n_rxq) || options->n_rxq < 1
        || options->n_rxq > SVR_WORKERS_MAX) {
        return xasprintf("n_rxq \"%s\" must be a number from 1 to %d", n_rxq,
                         SVR_WORKERS_MAX);
    }
    options->crypto = svr_crypto_find(crypto);
    if (!options->crypto) {
        return xasprintf("crypto \"%s\" is not available; use auto or openssl",
                         crypto);
    }

    struct passwd entry;
    struct passwd *found = NULL;
    char buffer[4096];

    if (user) {
        getpwnam_r(user, &entry, buffer, sizeof buffer, &found);
        if (!found) {
            return xasprintf("user \"%s\" does not exist; name the user that "
                             "svrd runs as",
                             user);
        }
    }
    options->user = found ? found->pw_uid : geteuid();
    return NULL;
}

static struct netdev *
netdev_svr_alloc(void)
{
    struct netdev_svr *dev = xzalloc(sizeof *dev);

    return &dev->up;
}

static int
netdev_svr_construct(struct netdev *netdev)
{
    const struct smap no_args = SMAP_INITIALIZER(&no_args);
    struct netdev_svr *dev = netdev_svr_cast(netdev);

    if (strchr(netdev->name, '/')) {
        VLOG_ERR("%s: the name of an svr port cannot have a slash",
                 netdev->name);
        return EINVAL;
    }
    ovs_mutex_init(&dev->mutex);
    svr_bell_init(&dev->bell);
    get_entropy_or_die(&dev->mac, sizeof dev->mac);
    eth_addr_mark_random(&dev->mac);
    free(parse_options(&no_args, &dev->requested));
    dev->requested_n_txq = 1;
    netdev->n_rxq = netdev->n_txq = 0;
    netdev_request_reconfigure(netdev);
    return 0;
}

static void
drain_queues(struct netdev_svr *dev)
{
    for (size_t i = 0; i < ARRAY_SIZE(dev->queues) && dev->queues[i]; i++) {
        struct svr_packet_ring *ring = &dev->queues[i]->ring;
        struct dp_packet_batch batch;

        while (svr_ring_used(&ring->up)) {
            dp_packet_batch_init(&batch);
            svr_packet_ring_pop(ring, &batch);
            dp_packet_delete_batch(&batch, true);
        }
    }
}

static void
stop_server(struct netdev_svr *dev)
{
    svr_listener_stop(dev->card_listener);
    dev->card_listener = NULL;
    svr_card_server_destroy(dev->card_server);
    dev->card_server = NULL;

    svr_listener_stop(dev->listener);
    dev->listener = NULL;
    if (dev->server) {
        svr_server_destroy(dev->server);
        dev->server = NULL;
    }
}

static void
netdev_svr_destruct(struct netdev *netdev)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);

    stop_server(dev);
    drain_queues(dev);
    for (size_t i = 0; i < ARRAY_SIZE(dev->queues) && dev->queues[i]; i++) {
        ovs_mutex_destroy(&dev->queues[i]->mutex);
        free_cacheline(dev->queues[i]);
    }
    svr_bell_destroy(&dev->bell);
    ovs_mutex_destroy(&dev->mutex);
}

static void
netdev_svr_dealloc(struct netdev *netdev)
{
    free(netdev_svr_cast(netdev));
}

static int
netdev_svr_set_config(struct netdev *netdev, const struct smap *args,
                      char **errp)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);
    struct svr_options options;

    *errp = parse_options(args, &options);
    if (*errp) {
        return EINVAL;
    }

    ovs_mutex_lock(&dev->mutex);
    if (options.n_rxq != dev->requested.n_rxq
        || options.user != dev->requested.user
        || options.crypto != dev->requested.crypto) {
        dev->requested = options;
        netdev_request_reconfigure(netdev);
    }
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

static int
netdev_svr_set_tx_multiq(struct netdev *netdev, unsigned int n_txq)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);
    int n = (int) MIN(n_txq, SVR_WORKERS_MAX);

    ovs_mutex_lock(&dev->mutex);
    if (n != dev->requested_n_txq) {
        dev->requested_n_txq = n;
        netdev_request_reconfigure(netdev);
    }
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

static int
netdev_svr_reconfigure(struct netdev *netdev)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);
    int error = 0;

    ovs_mutex_lock(&dev->mutex);
    if (dev->requested_n_txq < netdev->n_txq) {
        drain_queues(dev);
    }
    netdev->n_txq = dev->requested_n_txq;
    netdev->n_rxq = dev->requested.n_rxq;
    for (int i = 0; i <= netdev->n_txq; i++) {
        if (!dev->queues[i]) {
            dev->queues[i] = xzalloc_cacheline(sizeof *dev->queues[i]);
            ovs_mutex_init(&dev->queues[i]->mutex);
        }
        atomic_init(&dev->queues[i]->sender, NO_THREAD);
        atomic_init(&dev->queues[i]->sender_polls, false);
    }

    /* svrd notices, and puts its sessions into the new server. */
    if (dev->requested.user != dev->options.user
        || dev->requested.crypto != dev->options.crypto) {
        stop_server(dev);
    }
    dev->options = dev->requested;
    if (!dev->server) {
        dev->server = svr_server_create(dev->options.crypto, dev->mac,
                                        &dev->queues[0]->ring);
        dev->card_server = svr_card_server_create();
    }
    for (int i = 0; i < netdev->n_txq; i++) {
        dev->queues[1 + i]->worker = svr_server_worker(dev->server, i);
        dev->queues[1 + i]->worker->output = &dev->queues[1 + i]->ring;
    }
    if (!dev->listener) {
        error = svr_listener_start(
            netdev->name, dev->options.user, dev->server,
            polled_by_main_thread(dev) ? &dev->bell : NULL, &dev->listener);
    }
    if (!error && !dev->card_listener) {
        /* The port forwards without it, and a failure is in the log. */
        svr_listener_start_service(netdev->name, dev->options.user,
                                   &svr_card_service, dev->card_server,
                                   &dev->card_listener);
    }
    ovs_mutex_unlock(&dev->mutex);
    netdev_change_seq_changed(netdev);
    return error;
}

static bool
is_sender(struct svr_queue *queue, unsigned int thread)
{
    unsigned int sender;

    atomic_read_relaxed(&queue->sender, &sender);
    return sender == thread;
}

static bool
sender_polls(struct svr_queue *queue)
{
    bool polls;

    atomic_read_relaxed(&queue->sender_polls, &polls);
    return polls;
}

static int
netdev_svr_send(struct netdev *netdev, int qid, struct dp_packet_batch *batch,
                bool concurrent_txq)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);
    struct svr_queue *queue = dev->queues[1 + qid % netdev->n_txq];

    if (OVS_UNLIKELY(concurrent_txq)) {
        ovs_mutex_lock(&queue->mutex);
    }
    if (OVS_UNLIKELY(!is_sender(queue, ovsthread_id_self()))) {
        atomic_store_relaxed(&queue->sender, ovsthread_id_self());
        atomic_store_relaxed(&queue->sender_polls, false);
    }
    /* Checked first, so that no work is spent on what would be dropped. */
    if (OVS_LIKELY(svr_packet_ring_room(&queue->ring) >= batch->count)) {
        svr_engine_process(queue->worker, batch, svr_time_now());
        svr_packet_ring_push(&queue->ring, batch);
    } else {
        svr_worker_count(queue->worker, SVR_DROP_output_queue_full,
                         batch->count);
        dp_packet_delete_batch(batch, true);
    }
    if (OVS_UNLIKELY(concurrent_txq)) {
        ovs_mutex_unlock(&queue->mutex);
    }
    if (polled_by_main_thread(dev)) {
        svr_bell_ring(&dev->bell);
    }
    return 0;
}

static struct netdev_rxq_svr *
netdev_rxq_svr_cast(const struct netdev_rxq *rxq)
{
    return CONTAINER_OF(rxq, struct netdev_rxq_svr, up);
}

static struct netdev_rxq *
netdev_svr_rxq_alloc(void)
{
    struct netdev_rxq_svr *rx = xzalloc_cacheline(sizeof *rx);

    return &rx->up;
}

static int
netdev_svr_rxq_construct(struct netdev_rxq *rxq)
{
    netdev_rxq_svr_cast(rxq)->thread = NO_THREAD;
    return 0;
}

static void
netdev_svr_rxq_destruct(struct netdev_rxq *rxq)
{
    struct svr_queue *own = netdev_rxq_svr_cast(rxq)->own;

    if (own) {
        atomic_store_relaxed(&own->sender_polls, false);
    }
}

static void
netdev_svr_rxq_dealloc(struct netdev_rxq *rxq)
{
    free_cacheline(netdev_rxq_svr_cast(rxq));
}

/* Keeps 'rx->own' pointing to the queue that the calling thread sends on. */
static void
find_own_queue(const struct netdev_svr *dev, struct netdev_rxq_svr *rx)
{
    const unsigned int self = ovsthread_id_self();

    if (rx->own && (rx->thread != self || !is_sender(rx->own, self))) {
        atomic_store_relaxed(&rx->own->sender_polls, false);
        rx->own = NULL;
    }
    rx->thread = self;
    for (int i = 1; !rx->own && i <= dev->up.n_txq; i++) {
        rx->own = is_sender(dev->queues[i], self) ? dev->queues[i] : NULL;
    }
    if (rx->own && !sender_polls(rx->own)) {
        atomic_store_relaxed(&rx->own->sender_polls, true);
    }
}

static bool
pop(struct svr_queue *queue, struct dp_packet_batch *batch)
{
    if (svr_ring_used(&queue->ring.up)
        && !atomic_flag_test_and_set_explicit(&queue->popping,
                                              memory_order_acquire)) {
        svr_packet_ring_pop(&queue->ring, batch);
        atomic_flag_clear_explicit(&queue->popping, memory_order_release);
    }
    return !dp_packet_batch_is_empty(batch);
}

static int
netdev_svr_rxq_recv(struct netdev_rxq *rxq, struct dp_packet_batch *batch,
                    int *qfill)
{
    struct netdev_rxq_svr *rx = netdev_rxq_svr_cast(rxq);
    const struct netdev_svr *dev = netdev_svr_cast(rxq->netdev);
    const int n_queues = 1 + dev->up.n_txq;

    if (qfill) {
        *qfill = -ENOTSUP;
    }
    dp_packet_batch_init(batch);
    find_own_queue(dev, rx);
    for (int i = 0; i < n_queues; i++) {
        rx->turn = rx->turn + 1 < n_queues ? rx->turn + 1 : 0;

        struct svr_queue *queue = dev->queues[rx->turn];
        bool ours = queue == rx->own
                    || (!sender_polls(queue)
                        && rx->turn % dev->up.n_rxq == rxq->queue_id);
        if (ours && pop(queue, batch)) {
            return 0;
        }
    }
    return EAGAIN;
}

static void
netdev_svr_rxq_wait(struct netdev_rxq *rxq)
{
    struct netdev_svr *dev = netdev_svr_cast(rxq->netdev);

    /* One thread waits for all the queues, so the first speaks for them. */
    if (rxq->queue_id == 0) {
        svr_bell_arm(&dev->bell);
        for (int i = 0; i <= dev->up.n_txq; i++) {
            if (svr_ring_used(&dev->queues[i]->ring.up)) {
                poll_immediate_wake();
            }
        }
    }
}

static int
netdev_svr_set_etheraddr(struct netdev *netdev OVS_UNUSED,
                         const struct eth_addr mac OVS_UNUSED)
{
    return EOPNOTSUPP;
}

static int
netdev_svr_get_etheraddr(const struct netdev *netdev, struct eth_addr *mac)
{
    *mac = netdev_svr_cast(netdev)->mac;
    return 0;
}

static int
netdev_svr_update_flags(struct netdev *netdev OVS_UNUSED,
                        enum netdev_flags off, enum netdev_flags on OVS_UNUSED,
                        enum netdev_flags *old_flags)
{
    *old_flags = NETDEV_UP | NETDEV_PROMISC;
    return off & NETDEV_UP ? EOPNOTSUPP : 0;
}

static struct svr_counts
get_counts(const struct netdev *netdev)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);
    struct svr_counts counts = {{0}};

    ovs_mutex_lock(&dev->mutex);
    if (dev->server) {
        svr_server_get_counts(dev->server, &counts);
    }
    ovs_mutex_unlock(&dev->mutex);
    return counts;
}

static int
netdev_svr_get_stats(const struct netdev *netdev, struct netdev_stats *stats)
{
    struct svr_counts counts = get_counts(netdev);

    stats->rx_packets =
        counts.n[SVR_COUNT_to_peer] + counts.n[SVR_COUNT_to_lan];
    stats->tx_dropped = 0;
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        stats->tx_dropped += svr_counter_info[i].drop ? counts.n[i] : 0;
    }
    return 0;
}

static int
netdev_svr_get_custom_stats(const struct netdev *netdev,
                            struct netdev_custom_stats *stats)
{
    struct svr_counts counts = get_counts(netdev);

    stats->size = 0;
    stats->counters = xcalloc(SVR_N_COUNTERS, sizeof *stats->counters);
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        if (counts.n[i]) {
            struct netdev_custom_counter *c = &stats->counters[stats->size++];

            snprintf(c->name, sizeof c->name, "svr_%s",
                     svr_counter_info[i].name);
            c->value = counts.n[i];
        }
    }
    return 0;
}

static int
netdev_svr_get_status(const struct netdev *netdev, struct smap *status)
{
    struct netdev_svr *dev = netdev_svr_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    smap_add(status, "crypto", dev->requested.crypto->name);
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

/* The port has no memory of its own, so it goes where there is a PMD. */
static int
netdev_svr_get_numa_id(const struct netdev *netdev OVS_UNUSED)
{
    return 0;
}

#define NETDEV_SVR_CLASS(TYPE, IS_PMD)                                      \
    {                                                                       \
        .type = (TYPE), .is_pmd = (IS_PMD), .alloc = netdev_svr_alloc,      \
        .construct = netdev_svr_construct, .destruct = netdev_svr_destruct, \
        .dealloc = netdev_svr_dealloc, .set_config = netdev_svr_set_config, \
        .get_numa_id = netdev_svr_get_numa_id,                              \
        .set_tx_multiq = netdev_svr_set_tx_multiq, .send = netdev_svr_send, \
        .set_etheraddr = netdev_svr_set_etheraddr,                          \
        .get_etheraddr = netdev_svr_get_etheraddr,                          \
        .get_stats = netdev_svr_get_stats,                                  \
        .get_custom_stats = netdev_svr_get_custom_stats,                    \
        .get_status = netdev_svr_get_status,                                \
        .update_flags = netdev_svr_update_flags,                            \
        .reconfigure = netdev_svr_reconfigure,                              \
        .rxq_alloc = netdev_svr_rxq_alloc,                                  \
        .rxq_construct = netdev_svr_rxq_construct,                          \
        .rxq_destruct = netdev_svr_rxq_destruct,                            \
        .rxq_dealloc = netdev_svr_rxq_dealloc,                              \
        .rxq_recv = netdev_svr_rxq_recv, .rxq_wait = netdev_svr_rxq_wait,   \
    }

static const struct netdev_class netdev_svr_classes[] = {
    NETDEV_SVR_CLASS("svr", true),
    NETDEV_SVR_CLASS("svr-nonpmd", false),
};

/* The linker's --wrap routes OVS's call to bridge_init() through here, which
 * is how the port gets into an unpatched ovs-vswitchd. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
void __real_bridge_init(const char *remote);
void __wrap_bridge_init(const char *remote);

void
__wrap_bridge_init(const char *remote)
{
    for (size_t i = 0; i < ARRAY_SIZE(netdev_svr_classes); i++) {
        netdev_register_provider(&netdev_svr_classes[i]);
    }
    __real_bridge_init(remote);
}

#ifdef DPDK_NETDEV
/* Likewise for the call in which OVS starts each DPDK port. */
int __real_netdev_reconfigure(struct netdev *);
int __wrap_netdev_reconfigure(struct netdev *);

int
__wrap_netdev_reconfigure(struct netdev *netdev)
{
    int error = __real_netdev_reconfigure(netdev);

    if (!error && !strcmp(netdev_get_type(netdev), "dpdk")) {
        svr_nic_port_started(netdev_get_name(netdev),
                             netdev_dpdk_get_port_id(netdev));
    }
    return error;
}
#endif
/* NOLINTEND(bugprone-reserved-identifier) */
