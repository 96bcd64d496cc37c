/* SPDX-License-Identifier: Apache-2.0 */

/* Meshes and their members. */

#include <config.h>

#include "svrd/schema/schema.h"

#include "svrd/schema/schema-private.h"
#include "svrd/svr-idl.h"
#include "util.h"

/* These two parse the rows that an operator would otherwise write. */

char *
svr_parse_mesh_peer(const struct svrrec_mesh *mesh,
                    const struct svrrec_member *member,
                    struct svr_peer_config *config)
{
    struct svrrec_peer row = {
        .name = member->name,
        .router_id = member->owner,
        .hmac = mesh->hmac,
    };

    smap_init(&row.extensions);
    return svr_parse_peer(&row, config);
}

/* 'mesh' may be NULL, and 'remote' empty. */
char *
svr_parse_mesh_pathway(const struct svrrec_mesh *mesh, const char *network,
                       const char *local, const char *remote,
                       struct svr_pathway_config *config)
{
    struct svrrec_peer peer = {.bfd = CONST_CAST(char *, "svr")};
    struct svrrec_pathway row = {
        .peer = &peer,
        .name = CONST_CAST(char *, network),
        .local = CONST_CAST(char *, local),
        .remote = CONST_CAST(char *, remote),
    };

    if (mesh) {
        row.cost = svr_map_get(mesh->key_costs, mesh->value_costs,
                               mesh->n_costs, network, 0);
        row.ports = mesh->ports;
        row.bfd_interval = mesh->bfd_interval;
        row.n_bfd_interval = mesh->n_bfd_interval;
        row.bfd_multiplier = mesh->bfd_multiplier;
        row.n_bfd_multiplier = mesh->n_bfd_multiplier;
    }
    return svr_parse_pathway(&row, config);
}

/* Returns where to call 'member' on 'network', or "" to wait for its call. */
const char *
svr_member_address(const struct svrrec_member *member, const char *network)
{
    const char *public = smap_get(&member->public_, network);
    const char *own = smap_get_def(&member->waypoints, network, "");
    struct in6_addr addr;

    if (public) {
        return strcmp(public, SVR_UNREACHABLE) != 0 ? public : "";
    }
    return svr_addr_parse(own, &addr)
               ? own
               : smap_get_def(&member->addresses, network, "");
}

const struct svrrec_mesh *
svr_mesh_by_name(const struct ovsdb_idl *idl, const char *name)
{
    const struct svrrec_mesh *mesh;

    SVRREC_MESH_FOR_EACH (mesh, idl) {
        if (!strcmp(mesh->name, name)) {
            return mesh;
        }
    }
    return NULL;
}

bool
svr_mesh_has_member(const struct svrrec_mesh *mesh,
                    const struct svrrec_member *member)
{
    for (size_t i = 0; i < member->n_meshes; i++) {
        if (!strcmp(member->meshes[i], mesh->name)) {
            return true;
        }
    }
    return false;
}

char *
svr_check_mesh(const struct svrrec_mesh *row)
{
    struct svr_pathway_config config;
    char *error = svr_check_name("mesh", row->name);

    for (size_t i = 0; !error && i < row->n_costs; i++) {
        error = svr_check_name("network", row->key_costs[i]);
    }
    for (size_t i = 0; !error && i < row->n_hubs; i++) {
        if (!svr_mesh_has_member(row, row->hubs[i])) {
            error = svr_bad_value("hub", row->hubs[i]->name,
                                  "is not in the mesh; add the mesh to that "
                                  "member, or choose another hub");
        }
    }
    return error ? error
                 : svr_parse_mesh_pathway(row, "any", "any", "", &config);
}

static char *
check_networks(const struct svrrec_member *row)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, &row->public_) {
        if (!smap_get(&row->waypoints, node->key)) {
            return svr_bad_value("network", node->key,
                                 "has a public address but no Waypoint; add "
                                 "waypoint:NETWORK=PORT");
        }
    }
    SMAP_FOR_EACH (node, &row->waypoints) {
        struct svr_pathway_config config;
        char *error = svr_check_name("network", node->key);

        if (!error) {
            error = svr_parse_mesh_pathway(NULL, node->key, node->value, "",
                                           &config);
        }
        if (!error && smap_get(&row->public_, node->key)) {
            error = svr_parse_mesh_pathway(NULL, node->key, "any",
                                           svr_member_address(row, node->key),
                                           &config);
        }
        if (error) {
            return error;
        }
    }
    return NULL;
}

char *
svr_check_member(const struct svrrec_member *row)
{
    char *error =
        row->owner[0]
            ? svr_check_prefixes(row->prefixes, row->n_prefixes)
            : xstrdup("its router has no router ID; give that router-id=UUID");

    for (size_t i = 0; !error && i < row->n_meshes; i++) {
        if (!svr_mesh_by_name(row->header_.table->idl, row->meshes[i])) {
            error = svr_bad_value("mesh", row->meshes[i],
                                  "does not exist; see \"ovs-svrctl "
                                  "list-meshes\"");
        }
    }
    return error ? error : check_networks(row);
}
