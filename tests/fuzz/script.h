/* SPDX-License-Identifier: Apache-2.0 */

/* A script is a 'struct setting', and then steps: each a 'struct step_header'
 * and its body.  Any octets are a script, since numbers are taken modulo their
 * range and a body may be cut short. */

#ifndef SVR_FUZZ_SCRIPT_H
#define SVR_FUZZ_SCRIPT_H 1

#include "openvswitch/ofpbuf.h"

enum keying {
    KEYS_STATIC,
    KEYS_STATIC_PLAIN_BFD,
    KEYS_STATIC_SVR_BFD,
    KEYS_CERTIFICATES,
    KEYS_CERTIFICATES_LENIENT, /* The extensions are optional. */
    KEYS_DRAFT_EXCHANGE,       /* Certificates without extensions. */
};
#define N_KEYINGS 6

enum feature {
    WITH_TIMELESS_SIGNATURES = 1 << 0,
    WITH_EXTENSIONS = 1 << 1, /* Those that need no BFD. */
    WITH_ADAPTIVE = 1 << 2,
    WITH_IPV6_PATHWAY = 1 << 3,
    WITH_TWO_PATHWAYS = 1 << 4,
    WITH_TCP_AS_UDP = 1 << 5,
    WITH_OPENSSL = 1 << 6,
    WITH_NORTH = 1 << 7, /* A second peer, which reaches west through east. */
    WITH_NAT = 1 << 8,
    WITH_CIRCUITS = 1 << 9,
    WITH_MULTICAST = 1 << 10,
    WITH_UNDERLAY_GROUP = 1 << 11,
    WITH_OFFLOAD = 1 << 12,
    WITH_LOW_LIMITS = 1 << 13,
};
#define N_FEATURES 14

/* Whose messages on the channel come from the script instead. */
enum stand_in {
    FOR_NOBODY,
    FOR_SVRD,
    FOR_DATAPATH,
};
#define N_STAND_INS 3

/* How the routers are configured. */
struct setting {
    uint8_t dialect;         /* enum svr_dialect. */
    uint8_t metadata_cipher; /* enum svr_cipher. */
    uint8_t hmac;            /* enum svr_hmac. */
    uint8_t scope;           /* enum svr_scope. */
    uint8_t cipher;          /* enum svr_cipher. */
    uint8_t keying;          /* enum keying. */
    uint8_t stand_in;        /* enum stand_in. */
    uint8_t unused;
    uint16_t features; /* enum feature. */
};

enum step_kind {
    /* Packets.  'where' chooses the port. */
    STEP_LAN,        /* An IP packet. */
    STEP_WAN,        /* The same, without its protection. */
    STEP_MEMBERSHIP, /* The same, steered as IGMP or MLD. */
    STEP_CIRCUIT,    /* An Ethernet frame. */

    STEP_UNDERLAY_ICMP, /* An ICMP message, of IPv6 if 'where' is odd. */
    STEP_BFD,           /* Without its seal.  See protect.h for 'where'. */
    STEP_CERTIFICATE,   /* West's, in DER, for the authority to sign. */
    STEP_MESSAGE,       /* A message's body.  'where' is its type. */
    STEP_WAIT,          /* For 'number' milliseconds. */
    STEP_EVENT,         /* 'where' is an enum event. */
};
#define N_STEP_KINDS 10

enum event {
    EVENT_RECONFIGURE,
    EVENT_CHANGE_PERMITS,
    EVENT_REKEY,
    EVENT_RESTART_SVRD,
    EVENT_RESTART_DATAPATH,
};
#define N_EVENTS 5

enum step_flag {
    /* Each leaves out something that the player would do to the body. */
    AS_IS_FRAMING = 1 << 0, /* The Ethernet header, or a message's. */
    AS_IS_LENGTHS = 1 << 1,
    AS_IS_CHECKSUMS = 1 << 2,
    AS_IS_PAYLOAD = 1 << 3,
    AS_IS_METADATA = 1 << 4,  /* Encrypting it, or signing an offer. */
    AS_IS_SIGNATURE = 1 << 5, /* Or BFD's seal. */

    STEP_FORGED = 1 << 6,  /* The signature gets a wrong bit. */
    STEP_BATCHED = 1 << 7, /* With the next packet. */

    /* Each of these takes its measure from 'number'. */
    STEP_STRETCHED = 1 << 8, /* With zeros.  A wait is longer. */
    STEP_CUT = 1 << 9,       /* Into fragments, once protected. */
    STEP_REPEATED = 1 << 10,
    STEP_CRAMPED = 1 << 11,  /* In a buffer that cannot grow, as DPDK's. */
    STEP_NUMBERED = 1 << 12, /* The sequence number of a seal. */
};
#define N_STEP_FLAGS 13

struct step_header {
    uint8_t kind; /* enum step_kind. */
    uint8_t where;
    uint16_t flags; /* enum step_flag. */
    uint16_t number;
    uint16_t len;
};

struct step {
    struct step_header h;
    const uint8_t *body;
};

/* These take the start off a script.  The setting is one that the schema
 * allows. */
struct setting script_pull_setting(struct ofpbuf *);
bool script_pull_step(struct ofpbuf *, struct step *);

void script_put_step(struct ofpbuf *, const struct step *);

/* Replaces 'n_old' octets at 'offset'.  'data' is NULL for zeros. */
void buffer_splice(struct ofpbuf *, size_t offset, size_t n_old,
                   const void *data, size_t n_new);

#endif /* tests/fuzz/script.h */
