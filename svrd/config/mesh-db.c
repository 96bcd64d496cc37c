/* SPDX-License-Identifier: Apache-2.0 */

/* Another member's row may say anything that its router could write.  What is
 * wrong in it is passed over, and is for that router's own status to tell. */

#include <config.h>
#include "svrd/config/mesh-db.h"

#include "sset.h"
#include "svrd/config/policy-db.h"
#include "svrd/config/problems.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/waypoints.h"
#include "svrd/policy/routing.h"
#include "svrd/router.h"
#include "svrd/svr-idl.h"

enum {
    COST_DIRECT,
    COST_BY_HUB
};

struct view {
    struct svr_router *router;
    const struct svrrec_member *self;
    const struct svrrec_mesh **meshes; /* Ours, by name. */
    size_t n_meshes;
    struct sset configured; /* Peers that have rows of their own. */
};

/* Frees 'error'. */
static bool
is_ok(char *error)
{
    const bool ok = !error;

    free(error);
    return ok;
}

const struct svrrec_member *
svr_mesh_db_member(const struct ovsdb_idl *idl,
                   const struct svrrec_router *self)
{
    const struct svrrec_member *member;

    SVRREC_MEMBER_FOR_EACH (member, idl) {
        if (self && member->router == self
            && nullable_string_is_equal(member->owner, self->router_id)) {
            return member;
        }
    }
    return NULL;
}

static bool
is_hub(const struct svrrec_mesh *mesh, const struct svrrec_member *member)
{
    for (size_t i = 0; i < mesh->n_hubs; i++) {
        if (mesh->hubs[i] == member) {
            return true;
        }
    }
    return false;
}

/* Returns the mesh that makes 'other' a peer, or NULL. */
static const struct svrrec_mesh *
find_link(const struct view *v, const struct svrrec_member *other)
{
    for (size_t i = 0; i < v->n_meshes; i++) {
        const struct svrrec_mesh *mesh = v->meshes[i];

        if (svr_mesh_has_member(mesh, other)
            && (!mesh->n_hubs || is_hub(mesh, v->self)
                || is_hub(mesh, other))) {
            return mesh;
        }
    }
    return NULL;
}

static bool
try_pathway(const struct view *v, const struct svrrec_mesh *mesh,
            struct svr_peer *peer, const struct smap_node *waypoint,
            const char *remote)
{
    struct svr_pathway_config config;

    return is_ok(svr_parse_mesh_pathway(mesh, waypoint->key, waypoint->value,
                                        remote, &config))
           && svr_pathway_set(v->router, peer, waypoint->key, &config);
}

static void
add_peer(const struct view *v, const struct svrrec_mesh *mesh,
         const struct svrrec_member *other)
{
    const struct smap_node *waypoint;
    struct svr_peer_config config;

    if (sset_contains(&v->configured, other->name)
        || !is_ok(svr_parse_mesh_peer(mesh, other, &config))) {
        return;
    }

    struct svr_peer *peer = svr_peer_set(v->router, other->name, &config);

    svr_policy_db_read_tenants(other->tenants, other->n_tenants,
                               &peer->tenants);

    /* Branches behind different NATs often have the same address. */
    SMAP_FOR_EACH (waypoint, &v->self->waypoints) {
        if (smap_get(&other->waypoints, waypoint->key)
            && !try_pathway(v, mesh, peer, waypoint,
                            svr_member_address(other, waypoint->key))) {
            try_pathway(v, mesh, peer, waypoint, "");
        }
    }
}

/* 'peer' is NULL for our own prefixes. */
static void
announce(const struct view *v, const struct svrrec_member *member,
         const char *peer, uint16_t cost)
{
    for (size_t i = 0; i < member->n_prefixes; i++) {
        struct svr_prefix prefix;

        if (is_ok(svr_parse_prefix(member->prefixes[i], &prefix))) {
            svr_routing_announce(v->router->routing, &prefix, peer, cost);
        }
    }
}

static void
add_member(const struct view *v, const struct svrrec_member *other)
{
    const struct svrrec_mesh *link = find_link(v, other);

    if (link) {
        add_peer(v, link, other);
        announce(v, other, other->name, COST_DIRECT);
        return;
    }
    for (size_t i = 0; i < v->n_meshes; i++) {
        const struct svrrec_mesh *mesh = v->meshes[i];

        for (size_t j = 0;
             svr_mesh_has_member(mesh, other) && j < mesh->n_hubs; j++) {
            announce(v, other, mesh->hubs[j]->name, COST_BY_HUB);
        }
    }
}

static void
view_init(struct view *v, const struct ovsdb_idl *idl,
          struct svr_problems *problems)
{
    const struct svrrec_peer *peer;

    svr_problems_add(problems, "member", svr_check_member(v->self));
    v->meshes = xcalloc(v->self->n_meshes, sizeof *v->meshes);
    for (size_t i = 0; i < v->self->n_meshes; i++) {
        const struct svrrec_mesh *mesh =
            svr_mesh_by_name(idl, v->self->meshes[i]);

        if (mesh) {
            svr_problems_add(problems, "member", svr_check_mesh(mesh));
            v->meshes[v->n_meshes++] = mesh;
        }
    }
    sset_init(&v->configured);
    SVRREC_PEER_FOR_EACH (peer, idl) {
        if (peer->router == v->self->router) {
            sset_add(&v->configured, peer->name);
        }
    }
}

void
svr_mesh_db_apply(const struct ovsdb_idl *idl,
                  const struct svrrec_router *self, struct svr_router *router,
                  struct svr_problems *problems)
{
    struct view v = {.router = router, .self = svr_mesh_db_member(idl, self)};
    struct shash others = SHASH_INITIALIZER(&others);
    const struct svrrec_member *member;

    svr_routing_forget(router->routing);
    if (!self || !v.self) {
        return;
    }
    view_init(&v, idl, problems);
    announce(&v, v.self, NULL, COST_DIRECT);
    SVRREC_MEMBER_FOR_EACH (member, idl) {
        if (member != v.self && strcmp(member->name, self->name) != 0) {
            shash_add(&others, member->name, member);
        }
    }

    /* In order, so that the same member keeps an address that two have. */
    const struct shash_node **sorted = shash_sort(&others);
    for (size_t i = 0; i < shash_count(&others); i++) {
        add_member(&v, sorted[i]->data);
    }
    free(sorted);
    shash_destroy(&others);
    sset_destroy(&v.configured);
    free(v.meshes);
}

void
svr_mesh_db_addresses(const struct svrrec_member *member,
                      const struct svr_router *router, struct smap *addresses)
{
    const struct smap_node *waypoint;

    SMAP_FOR_EACH (waypoint, &member->waypoints) {
        struct svr_pathway_config config;
        char text[INET6_ADDRSTRLEN];
        struct in6_addr local;

        if (is_ok(svr_parse_mesh_pathway(NULL, waypoint->key, waypoint->value,
                                         "", &config))
            && svr_waypoints_find_local(router, &config, NULL, &local)) {
            ipv6_string_mapped(text, &local);
            smap_add(addresses, waypoint->key, text);
        }
    }
}
