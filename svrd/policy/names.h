/* SPDX-License-Identifier: Apache-2.0 */

/* The addresses of the DNS names in the policy.  Only configuration makes a
 * name known, never a packet, and each is kept fresh whether used or not. */

#ifndef SVR_NAMES_H
#define SVR_NAMES_H 1

#include "openvswitch/shash.h"
#include "proto/tuple.h"

struct svr_router;
struct svr_service;

#define SVR_NAME_WAIT_MSEC 3000 /* For the first answers. */
#define SVR_NAME_LINGER_MSEC 30000
#define SVR_NAME_ADDRESSES_MAX 64 /* Of each family. */
#define SVR_NAME_FORMER_MAX 256

struct svr_name {
    bool is_new; /* Its first answers are still worth waiting for. */

    /* The latest answers, sorted.  They outlast a failure of the servers. */
    struct in6_addr *addresses;
    size_t n_addresses;

    /* Earlier ones, which clients may still have.  Oldest first. */
    struct svr_former_address {
        struct in6_addr addr;
        int64_t until;
    } * former;
    size_t n_former;

    /* Private. */
    struct svr_name_query {
        int64_t due; /* INT64_MAX while it is being asked. */
        uint32_t ttl;
        const char *failure;
        bool is_answered; /* Ever, if only with a failure. */
    } queries[2];         /* For IPv4 and IPv6. */
    int64_t created;
    bool is_domain; /* Of a service. */
    bool wanted;
};

struct svr_names *svr_names_create(struct svr_router *);
void svr_names_destroy(struct svr_names *);

/* Must come between a change of the policy and its use.  Returns true if a
 * name has ceased to be new, or to exist. */
bool svr_names_run(struct svr_names *);
void svr_names_wait(const struct svr_names *);

const struct shash *svr_names_all(const struct svr_names *);
const struct svr_name *svr_names_find(const struct svr_names *, const char *);

/* Returns why the name has no address, or only old ones, or else NULL. */
const char *svr_name_trouble(const struct svr_name *);

/* Sessions remember names by these, which are the same in every svrd. */
#define SVR_NO_NAME 0
#define SVR_ANY_NAME 1
uint32_t svr_name_id(const char *);

/* Returns the domain by which 'service' covers 'addr', or SVR_NO_NAME. */
uint32_t svr_names_domain_of(const struct svr_names *,
                             const struct svr_service *,
                             const struct in6_addr *addr);

/* Stands for all of the service's domains, until any of them changes. */
uint32_t svr_service_domains_id(const struct svr_service *);
bool svr_service_has_domain(const struct svr_service *, uint32_t id);

#endif /* svrd/policy/names.h */
