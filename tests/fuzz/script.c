/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/script.h"

#include "proto/suite.h"
#include "util.h"

struct setting
script_pull_setting(struct ofpbuf *script)
{
    const size_t len = MIN(script->size, sizeof(struct setting));
    struct setting s = {.features = 0};

    nullable_memcpy(&s, script->data, len);
    ofpbuf_try_pull(script, len);
    s.dialect %= SVR_N_DIALECTS;
    s.metadata_cipher %= SVR_N_CIPHERS;
    s.hmac %= SVR_N_HMACS;
    s.scope %= SVR_N_SCOPES;
    s.cipher %= SVR_N_CIPHERS;
    s.keying %= N_KEYINGS;
    s.stand_in %= N_STAND_INS;
    if (s.dialect != SVR_DIALECT_SSR && svr_cipher_is_gcm(s.metadata_cipher)) {
        s.metadata_cipher = SVR_CIPHER_AES_256_CBC;
    }
    if (s.dialect != SVR_DIALECT_DRAFT_08) {
        s.keying = MIN(s.keying, KEYS_STATIC_PLAIN_BFD);
        s.features &= ~WITH_EXTENSIONS;
    }
    if (!s.cipher) {
        s.features &= ~WITH_ADAPTIVE;
    }
    return s;
}

bool
script_pull_step(struct ofpbuf *script, struct step *step)
{
    const void *header = ofpbuf_try_pull(script, sizeof step->h);

    if (header) {
        memcpy(&step->h, header, sizeof step->h);
        step->h.kind %= N_STEP_KINDS;
        step->h.len = MIN(step->h.len, script->size);
        step->body = ofpbuf_pull(script, step->h.len);
    }
    return header != NULL;
}

void
script_put_step(struct ofpbuf *script, const struct step *step)
{
    ofpbuf_put(script, &step->h, sizeof step->h);
    buffer_splice(script, script->size, 0, step->body, step->h.len);
}

void
buffer_splice(struct ofpbuf *b, size_t offset, size_t n_old, const void *data,
              size_t n_new)
{
    const size_t n_after = b->size - offset - n_old;

    ofpbuf_prealloc_tailroom(b, n_new + 1);

    uint8_t *at = (uint8_t *) b->data + offset;

    memmove(at + n_new, at + n_old, n_after);
    if (data) {
        memcpy(at, data, n_new);
    } else {
        memset(at, 0, n_new);
    }
    b->size = offset + n_new + n_after;
}
