/* SPDX-License-Identifier: Apache-2.0 */

/* Multicast on the network of network.h.  North has the sources, and peers
 * with the other three.  Each LAN has a model of a host, which answers queries
 * and fails the test if a packet reaches it twice or altered. */

#ifndef SVR_TESTS_GROUPS_H
#define SVR_TESTS_GROUPS_H 1

#include "tests/unit/network.h"

#define GROUP "239.1.1.1"
#define SOURCE "10.0.2.1"
#define FEED_MSEC 20

/* For the service "tv".  These take effect with node_configure(). */
extern const char *tv_receiver;
extern const char *tv_denied;
extern const char *tv_route;

/* The nodes may be changed between the two. */
void groups_prepare(void);
void groups_launch(void);
void groups_stop(void);

/* A frame of IGMPv3 or MLDv2 with one record, steered from LAN_PORT.  'source'
 * may be NULL. */
struct dp_packet *report_build(uint8_t type, const char *group,
                               const char *source);
void report_fix_checksums(struct dp_packet *);

/* Where such a frame has its message. */
#define IGMP_OFS (ETH_HEADER_LEN + IP_HEADER_LEN + 4)
#define MLD_OFS (ETH_HEADER_LEN + IPV6_HEADER_LEN + 8)

void host_join(struct node *, const char *group, const char *source);
void host_leave(struct node *, const char *group, const char *source);
void host_vanish(struct node *);
size_t host_queries(const struct node *);

/* A packet each FEED_MSEC. */
struct feed {
    struct node *from;
    struct svr_tuple tuple;
    size_t len;
    bool paused;

    uint32_t n_sent;
    struct reception {
        uint32_t n;
        uint32_t next; /* After the highest number. */
        int64_t last;
        int64_t longest_gap;
        uint16_t port; /* If the last was for only one. */
        uint8_t seen[8192];
    } at[4];
};

struct feed *feed_start(const char *source, const char *group, uint16_t port);
void feeds_run(int64_t msec);
struct reception *feed_at(struct feed *, const struct node *);
bool feed_reaches(struct feed *, const struct node *); /* With its latest. */
bool feed_reaches_all(struct feed *);
#define FEED_WITHIN(MSEC, CONDITION) \
    WITHIN_BY(MSEC, CONDITION, feeds_run(FEED_MSEC))

/* Has the three others join, and waits until they all receive. */
struct feed *feed_to_all(void);

/* How many packets north sends to the WAN for one from the source. */
size_t feed_copies(struct feed *);

size_t node_streams(const struct node *);
const struct svr_stream *node_stream(const struct node *); /* Its only one. */

#endif /* tests/unit/groups.h */
