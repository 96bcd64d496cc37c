/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/sessions/side-cipher.h"

#include "proto/payload.h"
#include "svrd/peers/key.h"
#include "svrd/router.h"
#include "svrd/sessions/rekey.h"

static struct svr_cipher_key *
create_key(struct svr_router *router, const struct svr_side *side,
           enum svr_key_use use, const uint8_t *octets, uint32_t generation,
           bool is_named)
{
    struct svr_cipher_key *key = svr_payload_key_create(
        router->crypto, side->tx_key->suite.dialect,
        svr_side_session(side)->protection.cipher, use, octets);

    if (is_named) {
        key->generation_mask = SVR_GENERATION_MASK;
        key->generation = generation & SVR_GENERATION_MASK;
    }
    return key;
}

size_t
svr_side_encrypt(struct svr_router *router, const struct svr_side *side,
                 uint8_t *data, size_t len)
{
    const struct svr_payload_keys *keys = &side->payload->keys;
    struct svr_cipher_key *key =
        create_key(router, side, SVR_ENCRYPT, keys->tx, keys->tx_generation,
                   svr_rekey_is_named(side));
    struct svr_cipher_job job = {key, data, len, false};

    svr_payload_encrypt(router->crypto, &job, 1);
    svr_cipher_key_destroy(key);
    return job.len;
}

static size_t
decrypt(struct svr_router *router, const struct svr_side *side,
        const uint8_t *octets, uint32_t generation, bool is_named,
        uint8_t *data, size_t len)
{
    struct svr_cipher_key *key =
        create_key(router, side, SVR_DECRYPT, octets, generation, is_named);
    struct svr_cipher_job job = {key, data, len, false};

    if (len && svr_payload_is_for(key, data, len)) {
        svr_payload_decrypt(router->crypto, &job, 1);
    }
    svr_cipher_key_destroy(key);
    return job.ok ? job.len : 0;
}

size_t
svr_side_decrypt_received(struct svr_router *router,
                          const struct svr_side *side, uint8_t *data,
                          size_t len)
{
    const struct svr_payload_keys *keys =
        side->payload ? &side->payload->keys : NULL;

    if (!keys || !keys->has_rx) {
        return !keys || keys->rx_is_clear ? len : 0;
    }

    size_t n = decrypt(router, side, keys->rx, keys->rx_generation,
                       keys->rx_is_named, data, len);
    return n || !keys->has_former_rx
               ? n
               : decrypt(router, side, keys->former_rx,
                         keys->rx_generation - 1, true, data, len);
}

size_t
svr_side_decrypt_sent(struct svr_router *router, const struct svr_side *side,
                      uint8_t *data, size_t len)
{
    const struct svr_payload_keys *keys = &side->payload->keys;

    return decrypt(router, side, keys->tx, keys->tx_generation,
                   svr_rekey_is_named(side), data, len);
}
