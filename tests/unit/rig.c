/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/rig.h"

#include "dpif-svr/engine.h"
#include "dpif-svr/tag.h"
#include "tests/unit/harness.h"

const struct svr_crypto_class *const *
crypto_classes(void)
{
    static const struct svr_crypto_class *classes[3];

    classes[0] = &svr_crypto_openssl;
    classes[1] = svr_crypto_find("ipsec-mb");
    return classes;
}

void
counting_octets(uint8_t *out, size_t n, uint8_t first)
{
    for (size_t i = 0; i < n; i++) {
        out[i] = first + i;
    }
}

void
rig_set_mtu(struct rig *rig, uint16_t interface, uint16_t mtu)
{
    const struct svr_msg_next_hop msg = {interface, INTERFACE_MAC(interface),
                                         ETH_ADDR_C(02, 00, 00, 00, 00, 01),
                                         mtu};

    svr_table_put_next_hop(rig->table, &msg);
}

void
rig_init(struct rig *rig, const struct svr_crypto_class *class,
         enum svr_hmac hmac)
{
    struct svr_msg_key key = {.id = RIG_KEY, .hmac = hmac, .time_based = true};

    svr_bell_init(&rig->bell);
    rig->table = svr_table_create(class, PORT_MAC);
    rig->worker = svr_worker_create(rig->table, &rig->bell);
    rig->now = (struct svr_time){1000, 1798000001};
    counting_octets(key.key, sizeof key.key, 0x20);
    CHECK(svr_table_put_key(rig->table, &key));
    rig_set_mtu(rig, GATEWAY, 1500);
    rig_set_mtu(rig, WAYPOINT, 1500);
}

void
rig_destroy(struct rig *rig)
{
    svr_worker_destroy(rig->worker);
    svr_table_destroy(rig->table);
    svr_bell_destroy(&rig->bell);
}

struct svr_msg_side
lan_side(struct svr_tuple t)
{
    t.zone = GATEWAY;
    return (struct svr_msg_side){.tuple = t, .next_hop_id = GATEWAY};
}

struct svr_msg_side
peer_side(struct svr_tuple t, struct svr_protection protection)
{
    struct svr_msg_side side = {
        .tuple = t,
        .next_hop_id = WAYPOINT,
        .rx_key_id = protection.scope ? RIG_KEY : 0,
        .tx_key_id = protection.scope ? RIG_KEY : 0,
        .sign_all = protection.scope == SVR_SCOPE_ALL,
        .cipher = protection.cipher,
        .payload.has_rx = true,
    };

    side.tuple.zone = SVR_ZONE_WAN;
    counting_octets(side.payload.rx, SVR_KEY_LEN, 0x40);
    counting_octets(side.payload.tx, SVR_KEY_LEN, 0x40);
    return side;
}

void
rig_put(struct rig *rig, uint64_t id, struct svr_msg_side a,
        struct svr_msg_side b, const void *metadata)
{
    const struct svr_tuple *lan = a.tuple.zone ? &a.tuple : &b.tuple;
    const struct svr_msg_session msg = {.id = id,
                                        .echo_id = lan->src_port,
                                        .proto = lan->proto,
                                        .timeouts = {100, 10, 5},
                                        .sides = {a, b}};

    CHECK(svr_table_put_session(rig->table, &msg, metadata ? metadata : "",
                                a.metadata_len + b.metadata_len,
                                rig->now.msec));
}

struct dp_packet *
rig_process(struct rig *rig, struct dp_packet *packet)
{
    struct dp_packet_batch batch;

    dp_packet_batch_init_packet(&batch, packet);
    svr_engine_process(rig->worker, &batch, rig->now);
    return batch.count ? batch.packets[0] : NULL;
}

uint64_t
rig_count(struct rig *rig, enum svr_counter counter)
{
    struct svr_counts counts = {{0}};

    svr_worker_add_counts(rig->worker, &counts);
    return counts.n[counter];
}
