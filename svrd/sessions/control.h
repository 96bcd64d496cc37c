/* SPDX-License-Identifier: Apache-2.0 */

/* Control messages: metadata that travels by itself, in UDP, on the addresses
 * and ports of a session.  Begin one, add attributes, and send it. */

#ifndef SVR_CONTROL_H
#define SVR_CONTROL_H 1

#include "dpif-svr/messages.h"
#include "proto/metadata.h"

struct svr_key;
struct svr_pathway;
struct svr_router;
struct svr_side;

struct svr_control_message {
    const struct svr_pathway *pathway;
    const struct svr_key *key;
    struct svr_tuple received; /* The reverse of the message's own. */
    struct svr_attrs attrs;
    struct svr_segment segment; /* Has flags only in a probe of TCP. */

    /* These need 'side', whose key encrypts the payload. */
    const struct svr_side *side;
    bool tally;             /* To get SVR_REPORT_TALLY. */
    const uint8_t *payload; /* An ICMP error. */
    size_t payload_len;
};

/* Both use the peer's newest key, and fail if there is none, or no hop.  The
 * first needs no session, and its 'uuid' may be NULL. */
bool svr_control_begin_reply(const struct svr_router *,
                             const struct svr_pathway *,
                             const struct svr_tuple *received,
                             const struct uuid *uuid, enum svr_control,
                             struct svr_control_message *);
bool svr_control_begin(const struct svr_router *, const struct svr_side *,
                       enum svr_control, struct svr_control_message *);

void svr_control_add_health_check(struct svr_control_message *);

/* Sends nothing on leased ports. */
void svr_control_send(struct svr_router *, struct svr_control_message *);

/* Begins and sends. */
void svr_control_reply(struct svr_router *, const struct svr_pathway *,
                       const struct svr_tuple *received, const struct uuid *,
                       enum svr_control);

/* Does nothing if the pathway's peer has been deleted. */
void svr_control_end_session(struct svr_router *, const struct svr_pathway *,
                             const struct svr_tuple *received,
                             const struct uuid *);

/* Encodes 'attrs' under 'key', and wipes any keys in them. */
size_t svr_control_seal(struct svr_router *, const struct svr_key *,
                        struct svr_attrs *, uint8_t block[SVR_METADATA_MAX]);

static inline bool
svr_attrs_have_control(const struct svr_attrs *attrs, enum svr_control reason)
{
    return svr_attrs_has(attrs, SVR_ATTR_CONTROL) && attrs->control == reason;
}

#endif /* svrd/sessions/control.h */
