/* SPDX-License-Identifier: Apache-2.0 */

/* The ports "hosts" and "peer", of type "world", and their commands. */

#include <config.h>

#include <errno.h>
#include <time.h>

#include "dp-packet.h"
#include "hash.h"
#include "netdev-provider.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "proto/metadata.h"
#include "tests/bench/world/world.h"
#include "timeval.h"
#include "unixctl.h"

#define WINDOW 1024 /* Handshakes under way. */
#define QUEUE_LEN 16384
#define N_SPARE 256
#define N_SAMPLES 64
#define BUFFER_LEN 1000 /* Tells our packets from the engine's. */
#define HEADROOM 66
#define BFD_PORT 3784
#define REPLAY_STRIDE 128
#define PACE_USEC 10

/* A prime, so that successive packets are of sessions far apart. */
#define SHUFFLE 618041

struct gap {
    long long int last;
    long long int longest;
};

struct end {
    struct frame queue[QUEUE_LEN];
    size_t head;
    size_t tail;
    uint64_t n_received; /* Without metadata. */
    struct frame samples[N_SAMPLES];
    size_t n_samples;
};

static struct ovs_mutex mutex = OVS_MUTEX_INITIALIZER;
static struct world world;
static struct end ends[2];
static struct dp_packet *spare[N_SPARE];
static size_t n_spare;

static enum {
    IDLE,
    OPENING,
    REPLAYING,
    PACING
} mode;
static size_t n_targets; /* The sessions that the mode is about. */
static size_t next;
static size_t n_opened;
static enum side replay_side;
static uint8_t *replay;
static size_t replay_len;
static long long int next_usec;
static struct gap data_gap;
static struct gap bfd_gap;

static enum side
side_of(const struct netdev *netdev)
{
    return netdev->name[0] == 'h' ? LAN : WAN;
}

static struct frame *
queue_slot(enum side side)
{
    return &ends[side].queue[ends[side].head % QUEUE_LEN];
}

/* Returns where to build the next frame that 'side' sends. */
static struct frame *
enqueue(enum side side)
{
    struct frame *frame = queue_slot(side);

    ends[side].head += ends[side].head - ends[side].tail < QUEUE_LEN - 1;
    return frame;
}

static void
note_gap(struct gap *gap)
{
    const long long int now = time_usec();

    gap->longest = MAX(gap->longest, gap->last ? now - gap->last : 0);
    gap->last = now;
}

/* What the router sends. */

/* A session is open when the router has passed a packet toward its server
 * after the handshake. */
static void
continue_handshake(enum side side, const uint8_t *data)
{
    const struct svr_tuple t = frame_tuple(data);
    const struct svr_tuple context =
        world.is_ingress ? svr_tuple_reverse(&t) : t;

    if (side == WAN
        || (!world.is_ingress
            && world.sessions[world_index(&context)].first.len)) {
        n_opened++;
    } else {
        host_frame(&world, world_index(&context), enqueue(LAN));
    }
}

static void
take(enum side side, const uint8_t *data, size_t len)
{
    const struct svr_tuple t = frame_tuple(data);
    struct end *end = &ends[side];

    if (len < HEADERS_LEN || len > FRAME_MAX || t.proto != IPPROTO_UDP) {
        return;
    }
    if (t.dst_port == htons(BFD_PORT) && side == WAN) {
        note_gap(&bfd_gap);
        peer_answer_bfd(data, enqueue(WAN));
    } else if (svr_has_cookie(data + HEADERS_LEN, len - HEADERS_LEN)) {
        if (peer_answer(&world, data, len, queue_slot(WAN))) {
            enqueue(WAN);
        }
    } else {
        end->n_received++;
        if (end->n_samples < N_SAMPLES) {
            end->samples[end->n_samples].len = len;
            memcpy(end->samples[end->n_samples++].data, data, len);
        }
        if (mode == OPENING) {
            continue_handshake(side, data);
        } else if (mode == PACING && side == WAN) {
            note_gap(&data_gap);
        }
    }
}

static int
world_send(struct netdev *netdev, int qid OVS_UNUSED,
           struct dp_packet_batch *batch, bool concurrent OVS_UNUSED)
{
    struct dp_packet *packet;

    ovs_mutex_lock(&mutex);
    DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
        take(side_of(netdev), dp_packet_data(packet), dp_packet_size(packet));
        if (n_spare < N_SPARE
            && dp_packet_get_allocated(packet) == BUFFER_LEN) {
            spare[n_spare++] = packet;
        } else {
            dp_packet_delete(packet);
        }
    }
    ovs_mutex_unlock(&mutex);
    return 0;
}

/* What the router receives. */

/* With a hash, as from a NIC. */
static void
add_packet(struct dp_packet_batch *batch, const uint8_t *data, size_t len)
{
    struct dp_packet *packet =
        n_spare ? spare[--n_spare] : dp_packet_new(BUFFER_LEN);

    dp_packet_set_data(packet, (uint8_t *) dp_packet_base(packet) + HEADROOM);
    dp_packet_set_size(packet, len);
    memcpy(dp_packet_data(packet), data, len);
    dp_packet_set_rss_hash(packet, hash_bytes(data + HEADERS_LEN - 16, 12, 0));
    batch->packets[batch->count++] = packet;
}

static void
open_more(void)
{
    for (int n = 0;
         n < NETDEV_MAX_BURST && next < n_targets && next - n_opened < WINDOW;
         n++) {
        if (world.is_ingress) {
            host_frame(&world, next++, enqueue(LAN));
        } else {
            peer_open(&world, next++, enqueue(WAN));
        }
    }
}

static void
pace(void)
{
    const long long int now = time_usec();

    for (int n = 0; n < NETDEV_MAX_BURST / 2 && now >= next_usec; n++) {
        next = (next + 1) % n_targets;
        host_frame(&world, next, enqueue(LAN));
        peer_frame(&world, next, time(NULL), enqueue(WAN));
        next_usec += PACE_USEC;
    }
}

static int
world_rxq_recv(struct netdev_rxq *rxq, struct dp_packet_batch *batch,
               int *qfill)
{
    const enum side side = side_of(rxq->netdev);
    struct end *end = &ends[side];

    if (qfill) {
        *qfill = -ENOTSUP;
    }
    dp_packet_batch_init(batch);
    ovs_mutex_lock(&mutex);
    if (mode == OPENING && side == LAN) {
        open_more();
    } else if (mode == PACING && side == LAN) {
        pace();
    }
    while (end->tail != end->head && !dp_packet_batch_is_full(batch)) {
        const struct frame *frame = &end->queue[end->tail++ % QUEUE_LEN];

        add_packet(batch, frame->data, frame->len);
    }
    while (mode == REPLAYING && side == replay_side
           && !dp_packet_batch_is_full(batch)) {
        next = next + 1 < n_targets ? next + 1 : 0;
        OVS_PREFETCH(&replay[(next + 16) * REPLAY_STRIDE]);
        OVS_PREFETCH(&replay[(next + 16) * REPLAY_STRIDE + CACHE_LINE_SIZE]);
        add_packet(batch, &replay[next * REPLAY_STRIDE], replay_len);
    }
    ovs_mutex_unlock(&mutex);
    return batch->count ? 0 : EAGAIN;
}

/* Commands.  Their arguments come from scale.py, and are not checked. */

static void
setup_command(const char *argv[], struct ds *reply OVS_UNUSED)
{
    struct ofpbuf keys;

    ofpbuf_init(&keys, 2 * (size_t) KEY_SET_LEN);
    ofpbuf_put_hex(&keys, argv[4], NULL);
    ovs_assert(keys.size == 2 * (size_t) KEY_SET_LEN
               && svr_cipher_from_name(argv[2], &world.cipher));
    world.crypto = svr_crypto_create(svr_crypto_find("auto"));
    world.is_ingress = !strcmp(argv[1], "ingress");
    world.signs_all = !strcmp(argv[3], "all");
    world.n_sessions = strtoul(argv[0], NULL, 10);
    peer_set_keys(&world, keys.data, ofpbuf_at(&keys, KEY_SET_LEN, 0));
    ofpbuf_uninit(&keys);

    /* Touched now, so that none of it passes for the router's memory. */
    world.sessions = xmalloc(world.n_sessions * sizeof *world.sessions);
    replay = xmalloc((world.n_sessions + 17) * REPLAY_STRIDE);
    svr_wipe(world.sessions, world.n_sessions * sizeof *world.sessions);
    svr_wipe(ends, sizeof ends);
}

static void
open_command(const char *argv[], struct ds *reply OVS_UNUSED)
{
    mode = OPENING;
    next = n_opened;
    n_targets = strtoul(argv[0], NULL, 10);
}

/* Signatures are dated ahead, to last for 4 seconds. */
static void
replay_command(const char *argv[], struct ds *reply OVS_UNUSED)
{
    const uint64_t epoch = time(NULL) + 2;
    struct frame frame = {.len = 0};

    mode = REPLAYING;
    replay_side = !strcmp(argv[0], "lan") ? LAN : WAN;
    n_targets = n_opened;
    for (size_t slot = 0; slot < n_targets; slot++) {
        const size_t i = slot * SHUFFLE % n_targets;

        if (replay_side == LAN) {
            host_frame(&world, i, &frame);
        } else {
            peer_frame(&world, i, epoch, &frame);
        }
        memcpy(&replay[slot * REPLAY_STRIDE], frame.data, frame.len);
    }
    replay_len = frame.len;
}

static void
pace_command(const char *argv[], struct ds *reply OVS_UNUSED)
{
    n_targets = strtoul(argv[0], NULL, 10);
    mode = n_targets ? PACING : IDLE;
    next_usec = time_usec();
    data_gap = bfd_gap = (struct gap){0, 0};
}

static void
stats_command(const char *argv[] OVS_UNUSED, struct ds *reply)
{
    ds_put_format(reply,
                  "{\"usec\": %lld, \"opened\": %zu, \"moved\": %zu, "
                  "\"lan\": %" PRIu64 ", \"wan\": %" PRIu64 ", "
                  "\"data_gap\": %lld, \"bfd_gap\": %lld}",
                  time_usec(), n_opened, world.n_moved, ends[LAN].n_received,
                  ends[WAN].n_received, data_gap.longest, bfd_gap.longest);
}

static void
put_frame(struct ds *s, const struct frame *frame)
{
    ds_put_char(s, ' ');
    for (size_t i = 0; i < frame->len; i++) {
        ds_put_format(s, "%02x", frame->data[i]);
    }
}

/* Prints the first frames since the last time, and each of those to the peer
 * after its session's first. */
static void
sample_command(const char *argv[] OVS_UNUSED, struct ds *reply)
{
    for (enum side side = LAN; side <= WAN; side++) {
        while (ends[side].n_samples) {
            const struct frame *frame =
                &ends[side].samples[--ends[side].n_samples];
            const struct svr_tuple t = frame_tuple(frame->data);

            ds_put_cstr(reply, side == LAN ? "lan" : "wan");
            for (size_t i = 0; side == WAN && i < world.n_sessions; i++) {
                if (svr_tuple_equals(&world.sessions[i].wire, &t)) {
                    put_frame(reply, &world.sessions[i].first);
                    break;
                }
            }
            put_frame(reply, frame);
            ds_put_char(reply, '\n');
        }
    }
}

static const struct command {
    const char *name;
    const char *usage;
    int n_args;
    void (*run)(const char *argv[], struct ds *reply);
} commands[] = {
    {"world/setup", "N ROLE CIPHER SCOPE KEYS", 5, setup_command},
    {"world/open", "N", 1, open_command},
    {"world/replay", "lan|wan", 1, replay_command},
    {"world/pace", "N", 1, pace_command},
    {"world/stats", "", 0, stats_command},
    {"world/sample", "", 0, sample_command},
};

static void
run_command(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
            void *command)
{
    struct ds reply = DS_EMPTY_INITIALIZER;

    ovs_mutex_lock(&mutex);
    ((const struct command *) command)->run(&argv[1], &reply);
    ovs_mutex_unlock(&mutex);
    unixctl_command_reply(conn, ds_cstr(&reply));
    ds_destroy(&reply);
}

/* What OVS needs of any port. */

static struct netdev *
world_alloc(void)
{
    return xzalloc(sizeof(struct netdev));
}

static int
world_construct(struct netdev *netdev)
{
    netdev->n_rxq = netdev->n_txq = 1;
    return 0;
}

static void
world_destruct(struct netdev *netdev OVS_UNUSED)
{
}

static void
world_dealloc(struct netdev *netdev)
{
    free(netdev);
}

static int
world_get_numa_id(const struct netdev *netdev OVS_UNUSED)
{
    return 0;
}

static int
world_get_etheraddr(const struct netdev *netdev OVS_UNUSED,
                    struct eth_addr *mac)
{
    *mac = eth_addr_zero;
    return 0;
}

static int
world_update_flags(struct netdev *netdev OVS_UNUSED,
                   enum netdev_flags off OVS_UNUSED,
                   enum netdev_flags on OVS_UNUSED, enum netdev_flags *old)
{
    *old = NETDEV_UP | NETDEV_PROMISC;
    return 0;
}

static struct netdev_rxq *
world_rxq_alloc(void)
{
    return xzalloc(sizeof(struct netdev_rxq));
}

static int
world_rxq_construct(struct netdev_rxq *rxq OVS_UNUSED)
{
    return 0;
}

static void
world_rxq_destruct(struct netdev_rxq *rxq OVS_UNUSED)
{
}

static void
world_rxq_dealloc(struct netdev_rxq *rxq)
{
    free(rxq);
}

static const struct netdev_class world_class = {
    .type = "world",
    .is_pmd = true,
    .alloc = world_alloc,
    .construct = world_construct,
    .destruct = world_destruct,
    .dealloc = world_dealloc,
    .get_numa_id = world_get_numa_id,
    .send = world_send,
    .get_etheraddr = world_get_etheraddr,
    .update_flags = world_update_flags,
    .rxq_alloc = world_rxq_alloc,
    .rxq_construct = world_rxq_construct,
    .rxq_destruct = world_rxq_destruct,
    .rxq_dealloc = world_rxq_dealloc,
    .rxq_recv = world_rxq_recv,
};

/* The svr port has taken bridge_init(), and this comes just before it. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_unixctl_server_create(const char *, struct unixctl_server **);
int __wrap_unixctl_server_create(const char *, struct unixctl_server **);

int
__wrap_unixctl_server_create(const char *path, struct unixctl_server **server)
{
    netdev_register_provider(&world_class);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *c = &commands[i];

        unixctl_command_register(c->name, c->usage, c->n_args, c->n_args,
                                 run_command, CONST_CAST(struct command *, c));
    }
    return __real_unixctl_server_create(path, server);
}
/* NOLINTEND(bugprone-reserved-identifier) */
