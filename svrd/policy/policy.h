/* SPDX-License-Identifier: Apache-2.0 */

/* Who a source is (its tenant), what a destination is (its service), and
 * whether the one may reach the other.  A policy is built anew on each change
 * of configuration, so nothing keeps pointers into it. */

#ifndef SVR_POLICY_H
#define SVR_POLICY_H 1

#include "dpif-svr/counters.h"
#include "openvswitch/shash.h"
#include "sset.h"
#include "svrd/peers/quality.h"
#include "svrd/schema/schema.h"

struct svr_route {
    char *peer; /* NULL for a route that cannot be used. */
    uint16_t cost;
    int64_t dead_end_until; /* The peer has said that it has no way on. */
};

#define SVR_NO_LIMIT 1e9

/* What a service asks of a pathway. */
struct svr_limits {
    struct svr_figures max;
    bool move_back;
};
extern const struct svr_limits svr_no_limits;

struct svr_service {
    char *name;
    char *policy_name;
    struct svr_protection protection;
    struct svr_limits limits;
    bool broken; /* Refuses all the tenants that it names. */

    struct sset permit;
    struct sset deny;
    struct sset receivers; /* Any make it a multicast service. */

    struct svr_transport *transports; /* None means all. */
    size_t n_transports;

    struct in6_addr first_host; /* Of its prefixes of one address, or zero. */
    struct sset domains;
    bool awaits_addresses; /* Of those. */

    /* This router's own. */
    struct svr_route *routes; /* See routing.h. */
    size_t n_routes;
    struct svr_egress *egress;    /* NULL if none is configured. */
    struct svr_prefix source_nat; /* Its length is 0 if there is none. */
    uint16_t circuit_port;        /* 0 unless it has a circuit that works. */
};

struct svr_policy *svr_policy_create(void);
void svr_policy_destroy(struct svr_policy *);

void svr_policy_add_tenant(struct svr_policy *, const char *name,
                           const char *within, const struct svr_prefix[],
                           size_t n);
struct svr_service *svr_policy_add_service(struct svr_policy *,
                                           const char *name,
                                           const char *policy_name,
                                           const struct svr_prefix[],
                                           size_t n);
struct svr_service *svr_policy_service(const struct svr_policy *,
                                       const char *name);
const struct shash *svr_policy_services(const struct svr_policy *);
void svr_policy_set_limits(struct svr_policy *, struct svr_service *,
                           const struct svr_limits *);
size_t svr_policy_all_limits(const struct svr_policy *,
                             const struct svr_limits **);
void svr_service_add_transport(struct svr_service *,
                               const struct svr_transport *);
void svr_service_add_route(struct svr_service *, const char *peer,
                           uint16_t cost);
const struct svr_egress *svr_service_egress(const struct svr_service *);

/* What services' domains resolve to.  See names.h. */
void svr_policy_clear_addresses(struct svr_policy *);
void svr_policy_add_address(struct svr_policy *, const struct svr_service *,
                            const struct in6_addr *);
void svr_policy_await_addresses(struct svr_policy *, struct svr_service *);
bool svr_policy_is_undecided(const struct svr_policy *, const char *tenant,
                             const struct svr_tuple *);

/* Multicast.  The group prefixes are those of the services that work. */
void svr_policy_add_groups(struct svr_policy *, const struct svr_prefix[],
                           size_t n);
size_t svr_policy_groups(const struct svr_policy *,
                         const struct svr_prefix **);
bool svr_policy_has_groups(const struct svr_policy *, bool ipv4);
bool svr_service_has_receiver(const struct svr_service *, const char *tenant);
bool svr_service_has_peer(const struct svr_service *, const char *peer);
enum svr_counter svr_policy_may_join(const struct svr_policy *,
                                     const char *tenant,
                                     const struct in6_addr *group,
                                     const char *peer);
bool svr_policy_port_may_receive(const struct svr_policy *,
                                 const struct svr_service *,
                                 const char *assigned);

bool svr_tenant_is_within(const char *tenant, const char *ancestor);
bool svr_policy_has_tenant(const struct svr_policy *, const char *name);
size_t svr_policy_count_tenants(const struct svr_policy *);
const char *svr_policy_nearest_tenant(const struct svr_policy *,
                                      const char *name);
const char *svr_policy_find_tenant(const struct svr_policy *,
                                   const char *assigned,
                                   const struct in6_addr *source);
enum svr_counter svr_policy_decide(const struct svr_policy *,
                                   const char *tenant,
                                   const struct svr_tuple *,
                                   const struct svr_service **);
const struct svr_service *svr_policy_covering(const struct svr_policy *,
                                              const struct svr_tuple *);
enum svr_counter svr_policy_decide_assuming(const struct svr_policy *,
                                            const char *tenant,
                                            const struct svr_tuple *,
                                            const struct svr_service *assumed,
                                            const struct svr_service **);

#endif /* svrd/policy/policy.h */
