/* SPDX-License-Identifier: Apache-2.0 */

/* The addresses at the two ends of a pathway, as DHCP, DNS and NATs change
 * them. */

#ifndef SVR_WAYPOINTS_H
#define SVR_WAYPOINTS_H 1

#include "svrd/peers/pathway.h"

/* Several pathways can have the same Waypoints, behind a NAT.  To get each,
 * pass the one before as 'after'. */
struct svr_pathway *svr_waypoints_find(const struct svr_router *,
                                       const struct svr_tuple *received,
                                       const struct svr_pathway *after);

/* Whether the local Waypoint is, or could be, of the family of 'remote'. */
bool svr_waypoints_suit(const struct svr_router *,
                        const struct svr_pathway_config *,
                        const struct in6_addr *remote);

void svr_waypoints_set_home(struct svr_router *, struct svr_pathway *,
                            const struct in6_addr *);
void svr_waypoints_set_remote(struct svr_router *, struct svr_pathway *,
                              const struct in6_addr *);
void svr_waypoints_learn(struct svr_router *, struct svr_pathway *,
                         const struct svr_tuple *wire,
                         const Pb__Bfd__SessionData *);

/* A peer that BFD can follow may turn up at any address, so its packets are
 * taken from all: the source is NULL. */
bool svr_waypoints_are_steered(const struct svr_pathway *);
const struct in6_addr *
svr_waypoints_steered_source(const struct svr_pathway *);

/* For pathway.c. */
void svr_waypoints_index(struct svr_router *, struct svr_pathway *);
const struct svr_interface *svr_waypoints_find_local(
    const struct svr_router *, const struct svr_pathway_config *,
    const struct svr_pathway *old, struct in6_addr *local);
bool svr_waypoints_are_taken(const struct svr_router *,
                             const struct in6_addr *local,
                             const struct in6_addr *home);
void svr_waypoints_set_local(struct svr_router *, struct svr_pathway *,
                             const struct in6_addr *);
void svr_waypoints_age(struct svr_router *, struct svr_pathway *);

#endif /* svrd/peers/waypoints.h */
