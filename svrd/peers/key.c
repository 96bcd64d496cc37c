/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/key.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "dpif-svr/client.h"
#include "openvswitch/vlog.h"
#include "proto/payload.h"
#include "svrd/peers/legacy.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

VLOG_DEFINE_THIS_MODULE(svr_key);

static int key_log_fd = -1;

int
svr_key_log_open(const char *path)
{
    key_log_fd = open(
        path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    return key_log_fd < 0 ? errno : 0;
}

/* One write for each line, because several routers may share the file. */
static void
log_key(const char *kind, uint32_t security_id, const uint8_t key[SVR_KEY_LEN])
{
    char hex[SVR_KEY_HEX_SIZE];
    char line[32 + sizeof hex];

    if (key_log_fd < 0) {
        return;
    }
    svr_key_to_hex(key, hex);

    int n = snprintf(line, sizeof line, "%s %" PRIu32 " %s\n", kind,
                     security_id, hex);
    if (write(key_log_fd, line, n) != n) {
        VLOG_WARN("cannot write to the key log (%s)", ovs_strerror(errno));
    }
    svr_wipe(line, sizeof line);
    svr_wipe(hex, sizeof hex);
}

void
svr_key_log(const struct svr_key *key)
{
    if (key->suite.scope || key->suite.metadata_cipher) {
        log_key("METADATA", key->secret.security_id, key->secret.metadata);
        log_key("HMAC", key->secret.security_id, key->secret.hmac);
    }
}

struct svr_key *
svr_key_create(struct svr_router *router, const struct svr_peer *peer,
               enum svr_key_use use, const struct svr_key_secret *secret,
               int64_t created)
{
    struct svr_key *key = xzalloc(sizeof *key);

    key->secret = *secret;
    key->suite = peer->config.suite;
    key->use = use;
    key->created = created;
    key->era = peer->keys.era;
    key->metadata = svr_payload_key_create(router->crypto, key->suite.dialect,
                                           key->suite.metadata_cipher, use,
                                           secret->metadata);
    key->id = svr_client_next_id(router->datapath);
    key->n_refs = 1;
    key->noted_for =
        svr_peer_uses_certificates(peer) ? xstrdup(peer->name) : NULL;
    ovs_list_push_back(&router->keys, &key->node);
    svr_key_install(router, key);
    return key;
}

void
svr_key_install(struct svr_router *router, const struct svr_key *key)
{
    struct svr_msg_key msg;

    if (svr_key_datapath_id(key)) {
        memset(&msg, 0, sizeof msg);
        msg.id = key->id;
        msg.security_id = key->secret.security_id;
        msg.hmac = key->suite.hmac;
        msg.time_based = key->suite.time_based;
        memcpy(msg.key, key->secret.hmac, sizeof msg.key);
        svr_client_send(router->datapath, SVR_MSG_KEY_PUT, &msg, sizeof msg);
        svr_wipe(&msg, sizeof msg);
    }
    svr_legacy_note_key(router, key);
}

/* Takes 'key' out of service and drops its creator's reference. */
void
svr_key_dismiss(struct svr_router *router, struct svr_key *key,
                enum svr_key_state state)
{
    key->state = state;
    svr_legacy_note_key(router, key);
    svr_key_unref(router, key);
}

struct svr_key *
svr_key_ref(struct svr_key *key)
{
    key->n_refs++;
    return key;
}

void
svr_key_unref(struct svr_router *router, struct svr_key *key)
{
    if (key && !--key->n_refs) {
        svr_client_send(router->datapath, SVR_MSG_KEY_DEL, &key->id,
                        sizeof key->id);
        svr_legacy_forget(router, key->id);
        ovs_list_remove(&key->node);
        svr_cipher_key_destroy(key->metadata);
        free(key->noted_for);
        svr_wipe(key, sizeof *key);
        free(key);
    }
}

/* Makes the reference in '*slot' one to 'key'. */
void
svr_key_replace(struct svr_router *router, struct svr_key **slot,
                struct svr_key *key)
{
    struct svr_key *old = *slot;

    *slot = svr_key_ref(key);
    svr_key_unref(router, old);
}
