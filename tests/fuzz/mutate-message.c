/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/mutate.h"

#include "dpif-svr/messages.h"
#include "tests/fuzz/chance.h"

/* Members of a message that decide what becomes of it, or of packets.  Keys
 * and addresses would otherwise draw most mutations. */
struct member {
    enum svr_msg_type type;
    size_t offset;
    size_t len;
};

#define MEMBER(TYPE, NAME, PATH)                               \
    {                                                          \
        SVR_MSG_##TYPE, offsetof(struct svr_msg_##NAME, PATH), \
            MEMBER_SIZEOF(struct svr_msg_##NAME, PATH)         \
    }
#define SESSION(PATH) MEMBER(SESSION_PUT, session, PATH)
#define SIDES(NAME) SESSION(sides[0].NAME), SESSION(sides[1].NAME)
#define UPCALL(PATH) MEMBER(UPCALL, upcall, PATH)

/* clang-format off */
static const struct member members[] = {
    SESSION(proto), SESSION(proto), SESSION(is_ipv4), SESSION(timeouts.idle),
    SESSION(aliases[0].tuple), SESSION(aliases[1].tuple),
    SIDES(tuple), SIDES(tuple), SIDES(tuple), SIDES(next_hop_id),
    SIDES(inspected), SIDES(metadata_len), SIDES(rx_key_id), SIDES(sign_all),
    SIDES(cipher), SIDES(bound), SIDES(cookies), SIDES(dialect),
    SIDES(payload.has_rx), SIDES(payload.has_former_rx),
    SIDES(payload.rx_is_clear), SIDES(payload.tx_is_clear),

    MEMBER(NEXT_HOP_PUT, next_hop, mtu),
    MEMBER(NEXT_HOP_PUT, next_hop, clamp_mtu),
    MEMBER(NEXT_HOP_PUT, next_hop, watch),
    MEMBER(FAN_COPY, copy, tuple), MEMBER(FAN_COPY, copy, key_id),
    MEMBER(FAN_PUT, fan, cipher), MEMBER(FAN_PUT, fan, n_inlets),
    MEMBER(FAN_PUT, fan, inlets[0].tuple),
    MEMBER(FAN_PUT, fan, inlets[1].tuple),
    MEMBER(FAN_PUT, fan, payload.has_rx),
    MEMBER(FAN_PUT, fan, payload.tx_is_clear),
    MEMBER(RESUME, resume, metadata_len),
    MEMBER(RESUME, resume, signature_len),
    MEMBER(RESUME, resume, whole.present),
    MEMBER(RESUME, resume, whole.largest),
    MEMBER(CONTROL, control, tuple), MEMBER(CONTROL, control, key_id),
    MEMBER(CONTROL, control, payload_len), MEMBER(CONTROL, control, side),
    MEMBER(CONTROL, control, segment.flags), MEMBER(CONTROL, control, tally),
    MEMBER(CREDIT, credit, side),

    UPCALL(tuple), UPCALL(reason), UPCALL(reason), UPCALL(payload_ofs),
    UPCALL(payload_len), UPCALL(signature_len), UPCALL(tcp_flags),
    UPCALL(l4_len), UPCALL(max_l4_len), UPCALL(origin),
    MEMBER(REPORT, report, side), MEMBER(REPORT, report, kind),
};
/* clang-format on */

static uint8_t
some_protocol(void)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP,
                                     IPPROTO_ICMPV6, SVR_PROTO_ETHERNET};

    return protos[dice(ARRAY_SIZE(protos))];
}

static void
change_family(struct in6_addr *addr)
{
    memset(&addr->s6_addr[10], svr_addr_is_ipv4(addr) ? 0 : 0xff, 2);
}

static void
mutate_tuple(void *member)
{
    struct svr_tuple t;

    memcpy(&t, member, sizeof t);
    switch (dice(6)) {
    case 0:
        change_family(&t.src);
        change_family(&t.dst);
        break;
    case 1:
        change_family(dice(2) ? &t.src : &t.dst);
        break;
    case 2:
        t.zone = dice(3);
        break;
    default:
        t.proto = some_protocol();
        break;
    }
    memcpy(member, &t, sizeof t);
}

bool
mutate_member(enum svr_msg_type type, const struct ofpbuf *body)
{
    const struct member *chosen = NULL;
    size_t n = 0;

    for (size_t i = 0; i < ARRAY_SIZE(members); i++) {
        if (members[i].type == type && !dice(++n)) {
            chosen = &members[i];
        }
    }

    void *member =
        chosen ? ofpbuf_at(body, chosen->offset, chosen->len) : NULL;
    const uint32_t number = !dice(3) ? dice_number()
                            : dice(2)
                                ? some_protocol()
                                : dice(SVR_UPCALL_TOO_BIG + 1) >> dice(4);

    if (member && chosen->len == sizeof(struct svr_tuple)) {
        mutate_tuple(member);
    } else if (member) {
        memcpy(member, &number, chosen->len);
    }
    return member != NULL;
}
