/* SPDX-License-Identifier: Apache-2.0 */

/* Metadata in every dialect.  An input is an octet that chooses the dialect
 * and the cipher, and then a block in clear. */

#include <config.h>

#include "openvswitch/dynamic-string.h"
#include "proto/payload.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/datagram.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"
#include "tests/fuzz/protect.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/watch.h"

/* In the first octet: the block is not to be encrypted. */
#define AS_IS 0x80

static const uint8_t secret[SVR_KEY_LEN] = {1, 2, 3};

/* Returns the length of the block, or 0. */
static size_t
decode(enum svr_dialect dialect, enum svr_cipher cipher, const void *data,
       size_t len, struct svr_attrs *attrs)
{
    struct svr_cipher_key *key = svr_payload_key_create(
        stage.crypto, dialect, cipher, SVR_DECRYPT, secret);
    uint8_t *exact = xmemdup(data, len);
    const size_t n =
        svr_metadata_decode(stage.crypto, dialect, key, exact, len, attrs);

    CHECK(n <= len);
    free(exact);
    svr_cipher_key_destroy(key);
    return n;
}

static size_t
encode(enum svr_dialect dialect, enum svr_cipher cipher,
       const struct svr_attrs *attrs, uint8_t block[SVR_METADATA_MAX])
{
    struct svr_cipher_key *key = svr_payload_key_create(
        stage.crypto, dialect, cipher, SVR_ENCRYPT, secret);
    const size_t len =
        svr_metadata_encode(stage.crypto, dialect, key, attrs, block);

    svr_cipher_key_destroy(key);
    return len;
}

/* The text goes to logs and terminals. */
static char *
format(const struct svr_attrs *attrs)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_attrs_format(attrs, "", &s);
    for (size_t i = 0; i < s.length; i++) {
        CHECK(s.string[i] == '\n'
              || (s.string[i] >= ' ' && s.string[i] <= '~'));
    }
    return ds_steal_cstr(&s);
}

/* What was understood is said again, and understood the same. */
static void
check_round_trip(enum svr_dialect dialect, enum svr_cipher cipher,
                 const struct svr_attrs *attrs)
{
    uint8_t blocks[2][SVR_METADATA_MAX];
    const size_t len = encode(dialect, cipher, attrs, blocks[0]);
    struct svr_attrs again;

    if (!len) {
        return;
    }
    CHECK_EQ(decode(dialect, cipher, blocks[0], len, &again), len);

    char *texts[] = {format(attrs), format(&again)};
    const size_t n = encode(dialect, SVR_CIPHER_NONE, attrs, blocks[0]);

    CHECK_STR(texts[0], texts[1]);
    CHECK_EQ(encode(dialect, SVR_CIPHER_NONE, &again, blocks[1]), n);
    CHECK(!memcmp(blocks[0], blocks[1], n));
    free(texts[0]);
    free(texts[1]);
}

/* A middle router passes it on in another dialect, which may lose some. */
static void
check_translation(enum svr_dialect dialect, const struct svr_attrs *attrs)
{
    uint8_t block[SVR_METADATA_MAX];
    const size_t len = encode(dialect, SVR_CIPHER_NONE, attrs, block);
    struct svr_attrs again;

    if (len) {
        CHECK_EQ(decode(dialect, SVR_CIPHER_NONE, block, len, &again), len);
        CHECK(!(again.present & ~attrs->present));
    }
}

static void
run(const uint8_t *data, size_t size)
{
    const uint8_t choice = size ? data[0] : 0;
    const enum svr_dialect dialect = choice % SVR_N_DIALECTS;
    const enum svr_cipher cipher =
        choice / SVR_N_DIALECTS
        % (dialect == SVR_DIALECT_SSR ? SVR_N_CIPHERS
                                      : SVR_CIPHER_AES_128_GCM);
    struct svr_metadata_header header;
    struct svr_attrs attrs;
    struct ofpbuf b;

    stage.crypto = watch_use_crypto(false);
    ofpbuf_init(&b, 0);
    buffer_splice(&b, 0, 0, data + !!size, size - !!size);
    if (!(choice & AS_IS) && svr_metadata_peek(b.data, b.size, &header)) {
        metadata_encrypt(&b, 0, dialect, cipher, secret);
    }

    const size_t len = decode(dialect, cipher, b.data, b.size, &attrs);

    if (len) {
        struct svr_attrs part;

        CHECK(!decode(dialect, cipher, b.data, len - 1, &part));
        check_round_trip(dialect, cipher, &attrs);
        check_translation((dialect + 1 + size % 3) % SVR_N_DIALECTS, &attrs);
        CHECK(!svr_attrs_skipped(&attrs, SVR_ATTR_GROUP)
              || dialect != SVR_DIALECT_DRAFT_08);
    }
    ofpbuf_uninit(&b);
}

static seed_cb *emit_block;

static void
take_blocks(const void *data, size_t size)
{
    struct ofpbuf script = ofpbuf_const_initializer(data, size);
    const struct setting setting = script_pull_setting(&script);
    const uint8_t choice =
        setting.dialect + setting.metadata_cipher * SVR_N_DIALECTS;
    struct step step;

    while (script_pull_step(&script, &step)) {
        const struct ofpbuf packet =
            ofpbuf_const_initializer(step.body, step.h.len);
        struct svr_metadata_header h;
        struct layout l;

        if (step.h.kind == STEP_WAN && datagram_parse(&packet, &l)
            && svr_metadata_peek(step.body + l.payload_ofs,
                                 packet.size - l.payload_ofs, &h)) {
            const size_t len = 1 + h.header_len + h.payload_len;
            uint8_t *seed = xmemdup(step.body + l.payload_ofs - 1, len);

            seed[0] = choice;
            emit_block(seed, len);
            free(seed);
        }
    }
}

static void
make_seeds(seed_cb *emit)
{
    emit_block = emit;
    fuzz_engine.make_seeds(take_blocks);
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    buffer_splice(&b, 0, 0, data, size);
    if (size && !dice(16)) {
        *(uint8_t *) b.data = dice(UINT8_MAX + 1);
    } else if (!size || !dice(3) || !mutate_tlvs(&b, 1)) {
        mutate_range(&b, 0, size);
    }
    return mutation_finish(&b, data, size, max);
}

const struct fuzz_target fuzz_metadata = {"metadata", make_seeds, run,
                                          mutate,     NULL,       30000};
