/* SPDX-License-Identifier: Apache-2.0 */

/* The attributes of SVR metadata (draft-menon-svr-08, sections 10.3 and 10.4)
 * and their encoding as TLVs. */

#ifndef SVR_PROTO_TLV_H
#define SVR_PROTO_TLV_H 1

#include "openvswitch/uuid.h"
#include "proto/suite.h"
#include "proto/tuple.h"

struct ds;
struct ofpbuf;

#define SVR_TLV_HEADER_LEN 4
#define SVR_TLV_SECURITY_ID 16
#define SVR_TLVS_MAX 2048 /* Octets of payload TLVs in one packet. */
#define SVR_NAME_MAX 255

/* In the order of encoding. */
enum svr_attr {
    /* Header attributes, always in clear. */
    SVR_ATTR_FRAGMENT,
    SVR_ATTR_SECURITY_ID,
    SVR_ATTR_DISABLE_FORWARD,
    SVR_ATTR_ICMP_SOURCE,
    SVR_ATTR_CONTROL,
    SVR_ATTR_PATH_METRICS,
    SVR_ATTR_HEALTH_CHECK,
    SVR_ATTR_SENDER, /* Only in draft-00. */

    /* Payload attributes. */
    SVR_ATTR_FORWARD,
    SVR_ATTR_REVERSE,
    SVR_ATTR_TENANT,
    SVR_ATTR_SERVICE,
    SVR_ATTR_UUID,
    SVR_ATTR_SOURCE_ROUTER,
    SVR_ATTR_SOURCE_NAT,
    SVR_ATTR_POLICY,
    SVR_ATTR_PATHWAY,
    SVR_ATTR_ENCRYPTED,
    SVR_ATTR_TCP_AS_UDP,
    SVR_ATTR_REMAINING_TIME,
    SVR_ATTR_PAYLOAD_KEY,
    SVR_ATTR_GROUP,
    SVR_ATTR_EGRESS_LIST,
    SVR_ATTR_SYN, /* These two only in draft-00. */
    SVR_ATTR_DESTINATION_ROUTER,
    SVR_ATTR_GENERATIONS, /* The rest are extensions. */
    SVR_ATTR_TICKET,
    SVR_ATTR_HIDDEN_ICMP_SOURCE,
    SVR_ATTR_HIDDEN_ICMP,
    SVR_ATTR_SERIAL,
    SVR_ATTR_NATIVE,

    SVR_N_ATTRS
};
BUILD_ASSERT_DECL(SVR_N_ATTRS <= 32);
#define SVR_ATTR_BIT(NAME) (UINT32_C(1) << SVR_ATTR_##NAME)

/* Header and payload TLVs are numbered separately. */
enum svr_tlv_space {
    SVR_TLV_HEADER,
    SVR_TLV_PAYLOAD,
};

/* Drop reasons of the SVR Control Message. */
enum svr_control {
    SVR_CONTROL_KEEP_ALIVE = 1,
    SVR_CONTROL_ENABLE_METADATA = 2,
    SVR_CONTROL_DISABLE_METADATA = 3,
    SVR_CONTROL_FLOW_MOVED = 4,
    SVR_CONTROL_DELETE_SESSION = 6,
    SVR_CONTROL_SESSION_EXISTS = 8,
    SVR_CONTROL_REFUSED = 128, /* Ours: delete it, and do not restore it. */
    SVR_CONTROL_TCP_PROBE = 129,
    SVR_CONTROL_TCP_ANSWER = 130,
    SVR_CONTROL_NO_WAY_ON = 131, /* Ours: try another peer. */

    /* The rest are ours, for multicast. */
    SVR_CONTROL_MEMBERSHIP = 132,
    SVR_CONTROL_MEMBERSHIP_TAKEN = 133,
    SVR_CONTROL_MEMBERSHIP_REFUSED = 134,
    SVR_CONTROL_NO_RECEIVERS = 135,
    SVR_CONTROL_NATIVE_HELLO = 136,
    SVR_CONTROL_NATIVE_HEARD = 137,
    SVR_CONTROL_NATIVE_LOST = 138,
};

struct svr_fragment {
    uint32_t extended_id;
    uint16_t original_id;
    uint16_t offset; /* In units of 8 octets. */
    uint16_t largest_seen;
    bool dont_fragment;
    bool more_fragments;
};

struct svr_path_metrics {
    uint32_t tx_msec;
    uint32_t rx_msec;
    uint16_t previous_rx_count;
    uint8_t tx_color;
    uint8_t rx_color;
    bool drop;
};

struct svr_source_nat {
    ovs_be32 addr;
    ovs_be16 port; /* 0 if absent. */
};

struct svr_payload_key {
    size_t len;
    uint8_t octets[SVR_KEY_LEN];
};

struct svr_generations {
    uint32_t sent;     /* Of the payload key in the same metadata. */
    uint32_t received; /* Of the newest that its sender has had. */
};

struct svr_ticket {
    uint8_t octets[16];
};

struct svr_hidden_icmp {
    size_t len;
    uint8_t message[192];
};

/* The draft's bits 0 and 1, taken to be the least significant. */
#define SVR_GROUP_SSM 0x01
#define SVR_GROUP_JOIN 0x02

struct svr_group {
    struct in6_addr source;
    struct in6_addr group;
    uint8_t flags;
    uint8_t proto;
};

/* Where a stream's one copy for several routers goes, and what signs it. */
struct svr_native {
    struct in6_addr group;
    ovs_be16 src_port;
    ovs_be16 dst_port;
    uint8_t key[SVR_KEY_LEN];
};

struct svr_octets {
    size_t len;
    uint8_t data[SVR_TLVS_MAX];
};

/* A member is meaningful only if its bit is in 'present'.  Names are printable
 * ASCII. */
struct svr_attrs {
    uint32_t present;

    struct svr_fragment fragment;
    uint32_t security_id;
    struct in6_addr icmp_source;
    uint8_t control;
    struct svr_path_metrics path_metrics;
    uint8_t health_check;
    struct in6_addr sender;

    struct svr_tuple forward;
    struct svr_tuple reverse;
    char tenant[SVR_NAME_MAX + 1];
    char service[SVR_NAME_MAX + 1];
    struct uuid uuid;
    char source_router[SVR_NAME_MAX + 1];
    struct svr_source_nat source_nat;
    char policy[SVR_NAME_MAX + 1];
    char pathway[SVR_NAME_MAX + 1];
    uint32_t remaining_time;
    struct svr_payload_key payload_key;
    struct svr_group group;
    struct svr_octets egress_list; /* A count, then (length, name) pairs. */
    char destination_router[SVR_NAME_MAX + 1];
    struct svr_generations generations;
    struct svr_ticket ticket;
    struct in6_addr hidden_icmp_source;
    struct svr_hidden_icmp hidden_icmp;
    uint64_t serial;
    struct svr_native native;

    struct svr_octets unknown; /* Whole payload TLVs, for the next hop. */
};

static inline void
svr_attrs_init(struct svr_attrs *attrs)
{
    attrs->present = 0;
    attrs->unknown.len = 0;
}

static inline bool
svr_attrs_has(const struct svr_attrs *attrs, enum svr_attr attr)
{
    return attrs->present & (UINT32_C(1) << attr);
}

void svr_attrs_wipe_keys(struct svr_attrs *);
bool svr_tlv_pull(struct ofpbuf *, uint16_t *type, struct ofpbuf *value);
bool svr_tlvs_parse(enum svr_dialect, enum svr_tlv_space, const uint8_t *,
                    size_t, struct svr_attrs *);
bool svr_attrs_skipped(const struct svr_attrs *, enum svr_attr);
void svr_tlvs_put(enum svr_dialect, enum svr_tlv_space,
                  const struct svr_attrs *, struct ofpbuf *);
void svr_attrs_format(const struct svr_attrs *, const char *indent,
                      struct ds *);

#endif /* proto/tlv.h */
