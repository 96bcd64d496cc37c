/* SPDX-License-Identifier: Apache-2.0 */

/* Applies the SVR database's certificates, peers and pathways to a router,
 * with the files and host names that they refer to.  The router's row is NULL
 * if it has none. */

#ifndef SVR_PEER_DB_H
#define SVR_PEER_DB_H 1

#include <stdbool.h>
#include <stdint.h>

struct ovsdb_idl;
struct svr_problems;
struct svr_router;
struct svrrec_router;

struct svr_peer_db {
    /* What a router without files of its own uses, in a fleet. */
    char *pki_files[4];

    bool resolved_anew; /* So a local Waypoint may have to change family. */

    /* Hashes of what the files were like. */
    uint32_t key_stamp;
    uint32_t identity_stamp;
    uint32_t identity_names;
    uint32_t last_seen_stamp;
};

/* 'dir' is NULL outside a fleet. */
void svr_peer_db_set_pki(struct svr_peer_db *, const char *dir);

void svr_peer_db_apply(struct svr_peer_db *, const struct ovsdb_idl *,
                       const struct svrrec_router *, struct svr_router *,
                       struct svr_problems *);

/* For once a second.  Returns true if a file or an address has changed, or a
 * pathway has drained, and so all should be applied again. */
bool svr_peer_db_poll(struct svr_peer_db *, const struct ovsdb_idl *,
                      const struct svrrec_router *, struct svr_router *);

#endif /* svrd/config/peer-db.h */
