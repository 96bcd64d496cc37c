/* SPDX-License-Identifier: Apache-2.0 */

/* The peers, pathways and routes that follow from a router's meshes. */

#ifndef SVR_MESH_DB_H
#define SVR_MESH_DB_H 1

#include "smap.h"

struct ovsdb_idl;
struct svr_problems;
struct svr_router;
struct svrrec_member;
struct svrrec_router;

/* Returns NULL if the router is no member.  Takes NULL too. */
const struct svrrec_member *svr_mesh_db_member(const struct ovsdb_idl *,
                                               const struct svrrec_router *);

/* Goes between svr_peers_begin() and svr_peers_end(). */
void svr_mesh_db_apply(const struct ovsdb_idl *, const struct svrrec_router *,
                       struct svr_router *, struct svr_problems *);

/* Adds the address that each Waypoint has now, by network. */
void svr_mesh_db_addresses(const struct svrrec_member *,
                           const struct svr_router *, struct smap *);

#endif /* svrd/config/mesh-db.h */
