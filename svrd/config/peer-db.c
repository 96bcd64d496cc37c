/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/peer-db.h"

#include <sys/stat.h>

#include "dns-resolve.h"
#include "hash.h"
#include "svrd/config/mesh-db.h"
#include "svrd/config/policy-db.h"
#include "svrd/config/problems.h"
#include "svrd/host/dns6.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/peers/waypoints.h"
#include "svrd/router.h"
#include "svrd/schema/pki-file.h"
#include "svrd/svr-idl.h"

typedef uint32_t path_hash_fn(const char *path, uint32_t basis);

static uint32_t
hash_name(const char *path, uint32_t basis)
{
    return hash_string(path ? path : "", basis);
}

static uint32_t
hash_file(const char *path, uint32_t basis)
{
    struct stat s;

    return path && !stat(path, &s)
               ? hash_bytes(&s.st_ctim, sizeof s.st_ctim,
                            hash_uint64_basis(s.st_ino + s.st_size, basis))
               : hash_int(0, basis);
}

void
svr_peer_db_set_pki(struct svr_peer_db *db, const char *dir)
{
    static const char *const names[ARRAY_SIZE(db->pki_files)] = {
        SVR_ROUTER_KEY, SVR_ROUTER_CERT, SVR_CA_CERT, SVR_CA_CRL};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        free(db->pki_files[i]);
        db->pki_files[i] = dir ? xasprintf("%s/%s", dir, names[i]) : NULL;
    }
}

static struct svr_identity_files
identity_files(const struct svr_peer_db *db, const struct svrrec_router *self)
{
    char *const *pki = db->pki_files;
    char *error = self ? svr_check_router(self) : NULL;
    bool usable = self && !error;

    free(error);
    if (!usable) {
        return (struct svr_identity_files){.private_key = NULL};
    }
    if (pki[0] && !self->private_key && !self->certificate && !self->n_ca_certs
        && !self->n_crls) {
        return (struct svr_identity_files){pki[0], pki[1],  &pki[2],
                                           1,      &pki[3], 1};
    }
    return (struct svr_identity_files){self->private_key, self->certificate,
                                       self->ca_certs,    self->n_ca_certs,
                                       self->crls,        self->n_crls};
}

static uint32_t
hash_identity(const struct svr_identity_files *files, path_hash_fn *fn)
{
    uint32_t hash =
        fn(files->private_key, fn(files->certificate, files->n_ca_certs + 1));

    for (size_t i = 0; i < files->n_ca_certs; i++) {
        hash = fn(files->ca_certs[i], hash);
    }
    for (size_t i = 0; i < files->n_crls; i++) {
        hash = fn(files->crls[i], hash);
    }
    return hash;
}

static void
load_identity(struct svr_peer_db *db, const struct svr_identity_files *files,
              struct svr_router *router)
{
    db->identity_names = hash_identity(files, hash_name);
    db->identity_stamp = hash_identity(files, hash_file);
    svr_router_load_identity(router, files);
}

static uint32_t
key_stamp(const struct ovsdb_idl *idl, const struct svrrec_router *self)
{
    const struct svrrec_peer *peer;
    uint32_t stamp = 0;

    SVRREC_PEER_FOR_EACH (peer, idl) {
        if (peer->router == self && peer->key_file) {
            stamp += hash_file(peer->key_file, 0);
        }
    }
    return stamp;
}

static void
apply_static_keys(const struct svrrec_peer *row,
                  const struct svr_peer_config *config,
                  struct svr_router *router, struct svr_problems *problems)
{
    struct svr_static_keys keys[2] = {
        {.n = 1, .keys[0].security_id = 1},
        {.n = 1, .keys[0].security_id = 1},
    };
    char *error =
        row->key_file
            ? svr_key_file_read(row->key_file, config->suite.dialect,
                                router->name, row->name, &keys[0], &keys[1])
            : NULL;

    if (!error) {
        svr_keys_set_static(router, svr_peer_set(router, row->name, config),
                            &keys[0], &keys[1]);
    } else if (svr_peer_keep(router, row->name, config)) {
        /* A file caught in the middle of an edit must not end sessions. */
        char *cause = error;

        error = xasprintf("%s; the earlier keys remain in use", cause);
        free(cause);
    }
    svr_problems_add_row(problems, &row->header_.uuid, error);
    svr_wipe(keys, sizeof keys);
}

static void
apply_peer(const struct svrrec_peer *row, struct svr_router *router,
           struct svr_problems *problems)
{
    struct svr_peer_config config;

    if (svr_problems_add_row(problems, &row->header_.uuid,
                             svr_parse_peer(row, &config))) {
        return;
    }
    if (row->router_id) {
        svr_peer_set(router, row->name, &config);
    } else {
        apply_static_keys(row, &config, router, problems);
    }

    struct svr_peer *peer = shash_find_data(&router->peers, row->name);
    if (peer) {
        svr_policy_db_read_tenants(row->tenants, row->n_tenants,
                                   &peer->tenants);
    }
    svr_accounts_set_quota(&router->accounts, SVR_PEER, row->name,
                           SVR_ROW_QUOTA(row));
}

static char *
apply_pathway(const struct svrrec_pathway *row, struct svr_router *router)
{
    struct svr_peer *peer = shash_find_data(&router->peers, row->peer->name);
    struct svr_pathway_config config;
    char *error = svr_parse_pathway(row, &config);

    if (!error && peer && peer->wanted
        && !svr_pathway_set(router, peer, row->name, &config)) {
        return xstrdup("another pathway joins the same two Waypoints; delete "
                       "one of them");
    }
    return error;
}

/* Takes an IPv4 address if both ends have one, and otherwise an IPv6 one. */
static bool
resolve_name(const struct svr_router *router,
             const struct svr_pathway_config *config, struct in6_addr *addr)
{
    char *text = NULL;
    bool found = dns_resolve(config->remote_host, &text) && text
                 && svr_addr_parse(text, addr);

    free(text);
    if (found && svr_addr_is_ipv4(addr)
        && !svr_waypoints_suit(router, config, addr)) {
        found = svr_dns6_resolve(config->remote_host, router->now.msec, addr);
    }
    return found && svr_addr_is_unicast(addr)
           && svr_waypoints_suit(router, config, addr);
}

/* The resolvers answer from their caches, and ask again when a record has
 * expired.  Until there is a new answer, the old one stays.  Returns true if
 * an address has changed. */
static bool
resolve_names(struct svr_router *router)
{
    struct svr_pathway *pathway;
    bool changed = false;

    HMAP_FOR_EACH (pathway, bfd_node, &router->discriminators) {
        struct in6_addr addr;

        if (pathway->config.remote_host[0]
            && resolve_name(router, &pathway->config, &addr)) {
            changed |= !ipv6_addr_equals(&addr, &pathway->home);
            svr_waypoints_set_home(router, pathway, &addr);
        }
    }
    return changed;
}

static int64_t
rekey_msec(const struct svrrec_router *self, const char *key, int64_t normal)
{
    return 1000
           * (self ? svr_map_get(self->key_rekey, self->value_rekey,
                                 self->n_rekey, key, normal)
                   : normal);
}

static void
apply_keying(struct svr_peer_db *db, const struct svrrec_router *self,
             struct svr_router *router, struct svr_problems *problems)
{
    const struct svr_identity_files files = identity_files(db, self);

    router->rekey = (struct svr_rekey_intervals){
        rekey_msec(self, "peer", SVR_DEFAULT_REKEY_PEER),
        rekey_msec(self, "metadata", SVR_DEFAULT_REKEY_METADATA),
        rekey_msec(self, "payload", SVR_DEFAULT_REKEY_PAYLOAD),
    };
    router->fail_hard =
        self
        && nullable_string_is_equal(self->certificate_policy, "fail-hard");
    if (db->identity_names != hash_identity(&files, hash_name)) {
        load_identity(db, &files, router);
    }
    svr_problems_add(problems, "certificate",
                     nullable_xstrdup(router->identity.error));
}

void
svr_peer_db_apply(struct svr_peer_db *db, const struct ovsdb_idl *idl,
                  const struct svrrec_router *self, struct svr_router *router,
                  struct svr_problems *problems)
{
    const struct svrrec_pathway *pathway;
    const struct svrrec_peer *peer;

    apply_keying(db, self, router, problems);
    db->key_stamp = key_stamp(idl, self);
    svr_peers_begin(router);
    SVRREC_PEER_FOR_EACH (peer, idl) {
        if (self && peer->router == self) {
            apply_peer(peer, router, problems);
        }
    }
    SVRREC_PATHWAY_FOR_EACH (pathway, idl) {
        if (self && pathway->peer && pathway->peer->router == self) {
            svr_problems_add_row(problems, &pathway->header_.uuid,
                                 apply_pathway(pathway, router));
        }
    }
    svr_mesh_db_apply(idl, self, router, problems);
    svr_peers_end(router);
    db->resolved_anew = resolve_names(router);
}

static bool
any_has_drained(const struct svr_router *router)
{
    const struct svr_pathway *pathway;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        if (svr_pathway_has_drained(router, pathway)) {
            return true;
        }
    }
    return false;
}

bool
svr_peer_db_poll(struct svr_peer_db *db, const struct ovsdb_idl *idl,
                 const struct svrrec_router *self, struct svr_router *router)
{
    const struct svr_identity_files files = identity_files(db, self);
    uint32_t stamp = hash_identity(&files, hash_file);

    /* An authority's file that is half written would cut its peers off, so a
     * change must be a second old. */
    bool reload = stamp != db->identity_stamp && stamp == db->last_seen_stamp;

    db->last_seen_stamp = stamp;
    if (reload) {
        load_identity(db, &files, router);
    }
    return resolve_names(router) || db->resolved_anew || reload
           || any_has_drained(router) || db->key_stamp != key_stamp(idl, self);
}
