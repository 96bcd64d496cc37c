/* SPDX-License-Identifier: Apache-2.0 */

/* Sessions that come from one peer and go on to another. */

#ifndef SVR_TRANSIT_H
#define SVR_TRANSIT_H 1

#include "proto/tlv.h"

struct svr_router;
struct svr_session;
struct svr_side;

/* With the longest names, this much still fits beside a session's own TLVs. */
#define SVR_TRANSIT_TLVS_MAX 512

struct svr_transit {
    struct svr_tuple reverse; /* The egress's Reverse Context. */
    bool has_reverse;
    bool was_cut_off; /* From the peer toward the client. */
    uint8_t prompt;   /* An enum svr_control to pass on, or 0. */

    /* Unknown TLVs, by the enum svr_end that they came from. */
    uint16_t n_unknown[2];
    uint8_t *unknown[2];
};

struct svr_transit *svr_transit_create(void);
void svr_transit_destroy(struct svr_transit *);

/* Whether 'side' must not be sent metadata or answers yet. */
bool svr_transit_is_mute(const struct svr_side *);

/* Takes note of metadata from 'side', whose keys have been taken.  Returns
 * true if the datapath must be told. */
bool svr_transit_receive(struct svr_router *, struct svr_side *,
                         const struct svr_attrs *);

/* Adds to metadata toward 'side' what came from the other. */
void svr_transit_describe(const struct svr_side *, struct svr_attrs *);
void svr_transit_pass_on(struct svr_router *, struct svr_session *);

/* Each does nothing unless the session is in transit. */
bool svr_transit_report_dead_end(struct svr_router *,
                                 const struct svr_session *);
void svr_transit_report_no_way_on(struct svr_router *,
                                  const struct svr_session *);

/* Returns true if 'side' should stay as it is for now. */
bool svr_transit_review(struct svr_router *, struct svr_side *);

#endif /* svrd/sessions/transit.h */
