/* SPDX-License-Identifier: Apache-2.0 */

/* Metadata from a peer, verified and decoded. */

#ifndef SVR_ARRIVAL_H
#define SVR_ARRIVAL_H 1

#include "proto/tlv.h"

struct svr_arrival {
    const struct svr_upcall *upcall;
    const struct svr_tuple *wire;
    struct svr_pathway *pathway;
    struct svr_key *key; /* NULL if there is no Security ID. */
    size_t metadata_len;
    struct svr_attrs attrs;
};

static inline bool
svr_arrival_has(const struct svr_arrival *a, enum svr_attr attr)
{
    return svr_attrs_has(&a->attrs, attr);
}

static inline bool
svr_arrival_carries_data(const struct svr_arrival *a)
{
    return !svr_arrival_has(a, SVR_ATTR_CONTROL)
           && !svr_arrival_has(a, SVR_ATTR_ICMP_SOURCE)
           && !(svr_arrival_has(a, SVR_ATTR_PATH_METRICS)
                && a->attrs.path_metrics.drop);
}

/* The protocol in which a session of 'proto' crosses the pathway, even if this
 * is a control message. */
static inline uint8_t
svr_arrival_data_proto(const struct svr_arrival *a, uint8_t proto)
{
    return proto == IPPROTO_TCP && !svr_arrival_has(a, SVR_ATTR_TCP_AS_UDP)
               ? IPPROTO_TCP
               : IPPROTO_UDP;
}

#endif /* svrd/sessions/arrival.h */
