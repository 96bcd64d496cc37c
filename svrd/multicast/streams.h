/* SPDX-License-Identifier: Apache-2.0 */

/* Multicast sessions, and their fans in the datapath.  A stream is one source
 * and pair of ports in one group and service.  It has one way in, a gateway or
 * a peer, which is what delivers each packet once. */

#ifndef SVR_STREAMS_H
#define SVR_STREAMS_H 1

#include "svrd/multicast/multicast.h"

struct svr_attrs;
struct svr_service;
struct svr_stream;

/* What differs between the first hop and the last. */
struct svr_stream_class {
    /* Brings it up to date.  Returns false to end it. */
    bool (*tend)(struct svr_router *, struct svr_stream *,
                 const struct svr_service *);

    /* Fills in the inlets, and sends any copies for peers. */
    void (*describe)(struct svr_router *, struct svr_stream *,
                     struct svr_msg_fan *);

    /* Tells the peers whatever had to wait for the datapath, and schedules the
     * next update. */
    void (*speak)(struct svr_router *, struct svr_stream *);

    void (*destruct)(struct svr_router *, struct svr_stream *);
    size_t size;
};

struct svr_stream {
    const struct svr_stream_class *class;
    uint64_t id;
    struct uuid uuid;
    struct svr_tuple context; /* As the source sent it, with no zone. */
    uint16_t gateway;         /* Of the source, or 0 if that is a peer's. */
    char *tenant;
    char *service;
    char *policy;
    enum svr_cipher cipher;
    struct svr_payload_keys keys;
    uint32_t n_rekeys;

    struct svr_hop **outlets; /* To this router's LANs. */
    size_t n_outlets;

    struct svr_fan_stats stats; /* Up to a second old. */
    bool is_contested;          /* Another way in has been refused. */
    bool changed;               /* The datapath has yet to be told. */
    int64_t due;

    /* Private. */
    struct hmap_node node;
    struct hmap_node flow_node;
    struct hmap_node uuid_node;
    struct ovs_list source_node;
    struct svr_source *source;
    bool outlets_are_stale;
    uint32_t config_epoch;
    uint32_t datapath_epoch;
    uint32_t *lent_keys;
    size_t n_lent_keys;
};

/* The streams from one address to one group. */
struct svr_source {
    struct svr_interest up;
    struct ovs_list streams;
};
#define SVR_SOURCE_FOR_EACH(STREAM, INTEREST) \
    LIST_FOR_EACH (STREAM, source_node,       \
                   &CONTAINER_OF(INTEREST, struct svr_source, up)->streams)

struct svr_stream_params {
    const struct svr_stream_class *class;
    struct svr_tuple context;
    const char *tenant;
    const struct svr_service *service;
    struct uuid uuid;
};

/* Finds the service for 'context' and 'tenant', if they may have a stream. */
enum svr_counter svr_stream_decide(const struct svr_router *,
                                   struct svr_stream_params *);
enum svr_counter svr_stream_create(struct svr_router *,
                                   const struct svr_stream_params *,
                                   struct svr_stream **);
void svr_stream_destroy(struct svr_router *, struct svr_stream *);
void svr_stream_set_uuid(struct svr_router *, struct svr_stream *,
                         const struct uuid *);

struct svr_stream *svr_stream_by_id(const struct svr_router *, uint64_t);
struct svr_stream *svr_stream_by_flow(const struct svr_router *,
                                      const struct svr_stream_params *);
struct svr_stream *svr_stream_by_uuid(const struct svr_router *,
                                      const struct svr_stream_class *,
                                      const struct uuid *);

/* Brings it and its fan up to date.  Returns false if it has ended instead. */
bool svr_stream_update(struct svr_router *, struct svr_stream *);

/* Whether its way in has lately been silent, and so may be replaced. */
bool svr_stream_is_quiet(const struct svr_stream *);
bool svr_stream_has_expired(const struct svr_router *,
                            const struct svr_stream *);
void svr_stream_describe_group(const struct svr_tuple *context,
                               struct svr_attrs *);

/* Gives the datapath a signing key, under an ID that lasts until the end of
 * svr_stream_update(). */
uint32_t svr_stream_lend_key(struct svr_router *, struct svr_stream *,
                             enum svr_hmac, const uint8_t key[SVR_KEY_LEN]);

void svr_streams_wake(struct svr_router *);
void svr_streams_wake_group(struct svr_router *, const struct in6_addr *);
void svr_streams_take_stats(struct svr_router *, const struct svr_fan_stats[],
                            size_t n);
void svr_streams_run(struct svr_router *);
void svr_streams_clear(struct svr_router *);

#endif /* svrd/multicast/streams.h */
