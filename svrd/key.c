/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/key.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "dpif-svr/client.h"
#include "openvswitch/vlog.h"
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
    char line[32 + 2 * SVR_KEY_LEN];

    if (key_log_fd < 0) {
        return;
    }

    int n = snprintf(line, sizeof line, "%s %" PRIu32 " ", kind, security_id);
    for (size_t i = 0; i < SVR_KEY_LEN; i++) {
        n += snprintf(&line[n], sizeof line - n, "%02x", key[i]);
    }
    line[n++] = '\n';
    if (write(key_log_fd, line, n) != n) {
        VLOG_WARN("cannot write to the key log (%s)", ovs_strerror(errno));
    }
    svr_wipe(line, sizeof line);
}

struct svr_key *
svr_key_create(struct svr_router *router, const struct svr_suite *suite,
               enum svr_key_use use, const struct svr_static_key *secret)
{
    struct svr_key *key = xzalloc(sizeof *key);

    key->secret = *secret;
    key->suite = *suite;
    key->n_refs = 1;
    key->metadata = svr_cipher_key_create(
        router->crypto, suite->metadata_cipher, use, secret->metadata);
    if (suite->scope) {
        key->datapath_id = svr_client_next_id(router->datapath);
        svr_key_install(router, key);
    }
    if (use == SVR_DECRYPT && (suite->scope || suite->metadata_cipher)) {
        log_key("METADATA", secret->security_id, secret->metadata);
        log_key("HMAC", secret->security_id, secret->hmac);
    }
    return key;
}

void
svr_key_install(struct svr_router *router, const struct svr_key *key)
{
    struct svr_msg_key msg;

    if (key->datapath_id) {
        memset(&msg, 0, sizeof msg);
        msg.id = key->datapath_id;
        msg.hmac = key->suite.hmac;
        msg.time_based = key->suite.time_based;
        memcpy(msg.key, key->secret.hmac, sizeof msg.key);
        svr_client_send(router->datapath, SVR_MSG_KEY_PUT, &msg, sizeof msg);
        svr_wipe(&msg, sizeof msg);
    }
}

/* Takes 'key' out of service and drops its creator's reference. */
void
svr_key_withdraw(struct svr_router *router, struct svr_key *key)
{
    if (key->datapath_id) {
        svr_client_send(router->datapath, SVR_MSG_KEY_DEL, &key->datapath_id,
                        sizeof key->datapath_id);
    }
    key->withdrawn = true;
    svr_key_unref(key);
}

struct svr_key *
svr_key_ref(struct svr_key *key)
{
    key->n_refs++;
    return key;
}

void
svr_key_unref(struct svr_key *key)
{
    if (key && !--key->n_refs) {
        svr_cipher_key_destroy(key->metadata);
        svr_wipe(key, sizeof *key);
        free(key);
    }
}

/* Makes the reference in '*slot' one to 'key'. */
void
svr_key_replace(struct svr_key **slot, struct svr_key *key)
{
    struct svr_key *old = *slot;

    *slot = svr_key_ref(key);
    svr_key_unref(old);
}
