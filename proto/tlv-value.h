/* SPDX-License-Identifier: Apache-2.0 */

/* The kinds of value that TLVs hold.  tlv.c says which TLV holds which. */

#ifndef SVR_PROTO_TLV_VALUE_H
#define SVR_PROTO_TLV_VALUE_H 1

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"

/* Reads a TLV's value.  Running past its end yields zeros and clears 'ok'. */
struct svr_tlv_reader {
    struct ofpbuf value;
    bool ipv6;
    bool ok;
};

/* Each kind of value has a function to pull, to put and to format it. */
struct svr_tlv_codec {
    void (*pull)(struct svr_tlv_reader *, void *value);
    void (*put)(struct ofpbuf *, const void *value);
    void (*format)(struct ds *, const void *value);
};

extern const struct svr_tlv_codec svr_addr_codec;
extern const struct svr_tlv_codec svr_context_codec;
extern const struct svr_tlv_codec svr_fragment_codec;
extern const struct svr_tlv_codec svr_generations_codec;
extern const struct svr_tlv_codec svr_group_codec;
extern const struct svr_tlv_codec svr_icmp_codec;
extern const struct svr_tlv_codec svr_key_codec;
extern const struct svr_tlv_codec svr_metrics_codec;
extern const struct svr_tlv_codec svr_name_codec;
extern const struct svr_tlv_codec svr_native_codec;
extern const struct svr_tlv_codec svr_nat_codec;
extern const struct svr_tlv_codec svr_nat_and_port_codec;
extern const struct svr_tlv_codec svr_pem_key_codec;
extern const struct svr_tlv_codec svr_routers_codec;
extern const struct svr_tlv_codec svr_ticket_codec;
extern const struct svr_tlv_codec svr_u32_codec;
extern const struct svr_tlv_codec svr_u64_codec;
extern const struct svr_tlv_codec svr_u8_codec;
extern const struct svr_tlv_codec svr_uuid_codec;

#endif /* proto/tlv-value.h */
