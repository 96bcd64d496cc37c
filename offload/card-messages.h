/* SPDX-License-Identifier: Apache-2.0 */

/* What svrd and the card server say to each other.  Each is the body of an
 * SVR_MSG_CARD, and any change needs a new SVR_CHANNEL_VERSION. */

#ifndef SVR_OFFLOAD_CARD_MESSAGES_H
#define SVR_OFFLOAD_CARD_MESSAGES_H 1

#include "dpif-svr/messages.h"
#include "offload/cards.h"

#define SVR_CARDS_SOCKET "cards"

#define SVR_CARD_NAME_MAX 256 /* With the null byte. */
#define SVR_CARD_PORTS_MAX 1024
#define SVR_CARD_RULES_MAX 65536

enum svr_card_kind {
    /* From svrd. */
    SVR_CARD_PORT,     /* svr_card_msg_port. */
    SVR_CARD_RULE_PUT, /* svr_card_msg_put. */
    SVR_CARD_RULE_DEL, /* svr_card_msg_del. */

    /* From the server. */
    SVR_CARD_READY,     /* svr_card_msg_ready. */
    SVR_CARD_ABILITIES, /* svr_card_msg_abilities. */
    SVR_CARD_NEWS,      /* svr_card_msg_news, and a refusal's reason. */
};

/* Ends the rules of whatever port had that number before. */
struct svr_card_msg_port {
    uint32_t kind;
    uint32_t serial; /* Tells this port's abilities from that one's. */
    uint16_t ofport;
    char name[SVR_CARD_NAME_MAX]; /* Empty to remove the port. */
};

struct svr_card_msg_put {
    uint32_t kind;
    uint64_t id;
    struct svr_rewrite rewrite;
};

struct svr_card_msg_del {
    uint32_t kind;
    uint64_t id;
};

/* The first message, once no rule of an earlier svrd is left. */
struct svr_card_msg_ready {
    uint32_t kind;
    uint32_t n_found;
};

struct svr_card_msg_abilities {
    uint32_t kind;
    uint32_t serial;
    uint16_t ofport;
    bool running; /* Otherwise 'abilities' means nothing. */
    struct svr_abilities abilities;
};

struct svr_card_msg_news {
    uint32_t kind;
    uint8_t event; /* enum svr_rule_event. */
    bool hit;
    uint64_t id;
    uint64_t packets;
    uint64_t bytes;
};

/* Returns the body of 'msg' if it is of that kind and has 'size' bytes. */
static inline const void *
svr_card_msg_as(const struct svr_msg *msg, enum svr_card_kind kind,
                size_t size)
{
    const uint32_t *body = svr_msg_body(msg);

    return msg->type == SVR_MSG_CARD && msg->len >= size && *body == kind
               ? body
               : NULL;
}

#endif /* offload/card-messages.h */
