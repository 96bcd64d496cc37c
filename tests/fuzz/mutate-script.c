/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/mutate.h"

#include "proto/bfd.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/datagram.h"

#define GROWTH_MAX 256
#define HEAD_LEN 64  /* Where headers are. */
#define SPLICE_MAX 8 /* Steps. */

size_t
mutate_range(struct ofpbuf *b, size_t offset, size_t len)
{
    const size_t max = len + (dice(2) && len ? 0 : GROWTH_MAX);
    uint8_t *copy = xmalloc(max);

    nullable_memcpy(copy, len ? ofpbuf_at_assert(b, offset, len) : NULL, len);

    const size_t new_len = mutate_octets(copy, len, max);

    buffer_splice(b, offset, len, copy, new_len);
    free(copy);
    return new_len;
}

size_t
mutation_finish(struct ofpbuf *b, uint8_t *data, size_t size, size_t max)
{
    if (b->size <= max) {
        size = b->size;
        nullable_memcpy(data, b->data, size);
    }
    ofpbuf_uninit(b);
    return size;
}

/* Where a step is in a script. */
struct place {
    size_t offset;
    size_t len; /* 0 at the end. */
    struct step step;
};

/* Chooses a step of one of 'kinds', or failing that the end. */
static struct place
choose(const struct ofpbuf *script, unsigned int kinds)
{
    struct ofpbuf rest = ofpbuf_const_initializer(script->data, script->size);
    struct place chosen = {.offset = script->size};
    struct step step;
    size_t n = 0;

    script_pull_setting(&rest);
    while (script_pull_step(&rest, &step)) {
        const size_t len = sizeof step.h + step.h.len;

        if (kinds & 1U << step.h.kind && !dice(++n)) {
            chosen = (struct place){script->size - rest.size - len, len, step};
        }
    }
    return chosen;
}

static bool
mutate_structure(const struct step_header *h, struct ofpbuf *body,
                 const struct layout *l)
{
    switch (h->kind) {
    case STEP_WAN:
        return l->payload_ofs && mutate_tlvs(body, l->payload_ofs);
    case STEP_BFD:
        return mutate_protobuf(body, SVR_BFD_LEN);
    case STEP_MESSAGE:
        return mutate_member(h->where, body);
    default:
        return false;
    }
}

static void
mutate_body(struct step_header *h, struct ofpbuf *body)
{
    struct layout l = {.l4_ofs = 0};

    if (h->kind <= STEP_MEMBERSHIP && !datagram_parse(body, &l)) {
        l.l4_ofs = 0;
    }
    if (dice(3) && mutate_structure(h, body, &l)) {
        return;
    }

    const size_t start = dice(2) ? 0 : l.l4_ofs;
    const size_t len = body->size - start;

    if (!dice(12)) {
        body->size = start + dice(len + 1);

        /* So that the headers promise more than there is. */
        h->flags |= dice(2) ? AS_IS_LENGTHS : 0;
    } else if (h->kind == STEP_MESSAGE && len && dice(2)) {
        const uint32_t number = dice_number();
        const size_t n = 1U << dice(3);
        const size_t offset = dice(MIN(len, 1024)) / n * n;

        memcpy(ofpbuf_at_assert(body, offset, 0), &number,
               MIN(n, len - offset));
    } else {
        const size_t head = h->kind == STEP_BFD ? SVR_BFD_LEN : HEAD_LEN;

        mutate_range(body, start, dice(2) ? len : MIN(len, head));
    }
}

static void
mutate_header(const struct focus *focus, struct step_header *h)
{
    const unsigned int flag = 1U << dice(N_STEP_FLAGS);

    switch (dice(4)) {
    case 0:
        h->where = h->kind == STEP_MESSAGE ? dice(SVR_N_MSG_TYPES + 1)
                                           : h->where ^ 1U << dice(8);
        return;
    case 1:
        h->flags |= focus->flags & dice(1U << N_STEP_FLAGS);
        break;
    default:
        h->flags ^= flag;
        break;
    }
    h->number = dice(4) ? dice_number() : 1300 + dice(256);
}

static void
mutate_setting(const struct focus *focus, struct ofpbuf *script)
{
    struct ofpbuf rest = ofpbuf_const_initializer(script->data, script->size);
    struct setting s = script_pull_setting(&rest);
    uint8_t *const choices[] = {&s.dialect, &s.metadata_cipher, &s.hmac,
                                &s.scope,   &s.cipher,          &s.keying};
    const size_t n = ARRAY_SIZE(choices) - !(focus->kinds & 1 << STEP_BFD);

    if (dice(2)) {
        *choices[dice(n)] = dice(60);
    } else {
        s.features ^= 1U << dice(N_FEATURES);
    }
    buffer_splice(script, 0, script->size - rest.size, &s, sizeof s);
}

static void
insert_pause(struct ofpbuf *script)
{
    struct step_header h = {dice(3) ? STEP_WAIT : STEP_EVENT, dice(N_EVENTS),
                            dice(8) ? 0 : STEP_STRETCHED,
                            dice(1U << (8 + dice(8)))};

    buffer_splice(script, dice(2) ? choose(script, ~0U).offset : script->size,
                  0, &h, sizeof h);
}

/* Changes a step where it is, or else a copy of it, so that what follows the
 * original still happens. */
static void
mutate_step(const struct focus *focus, struct ofpbuf *script)
{
    struct place place = choose(script, dice(8) ? focus->kinds : ~0U);
    struct step_header h = place.step.h;
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    buffer_splice(&b, 0, 0, place.step.body, h.len);
    if (dice(5)) {
        mutate_body(&h, &b);
    } else {
        mutate_header(focus, &h);
    }
    h.len = b.size;
    buffer_splice(&b, 0, 0, &h, sizeof h);
    if (!dice(3)) {
        place.offset = dice(2) ? choose(script, ~0U).offset : script->size;
        place.len = 0;
    }
    buffer_splice(script, place.offset, place.len, b.data, b.size);
    ofpbuf_uninit(&b);
}

size_t
mutate_script(const struct focus *focus, uint8_t *data, size_t size,
              size_t max)
{
    struct ofpbuf script;

    ofpbuf_init(&script, 0);
    buffer_splice(&script, 0, 0, data, size);

    /* Starting a router costs more than several steps do. */
    for (size_t n = 1U << dice(3); n; n--) {
        const uint32_t choice = dice(24);

        if (!choice || script.size < sizeof(struct setting)) {
            mutate_setting(focus, &script);
        } else if (choice < 3) {
            insert_pause(&script);
        } else if (choice < 6) {
            const struct place place = choose(&script, ~0U);

            buffer_splice(&script, place.offset,
                          dice(8) ? place.len : script.size - place.offset,
                          NULL, 0);
        } else {
            mutate_step(focus, &script);
        }
    }
    return mutation_finish(&script, data, size, max);
}

size_t
splice_scripts(uint8_t *data, size_t size, size_t max, const uint8_t *other,
               size_t other_size)
{
    struct ofpbuf source = ofpbuf_const_initializer(other, other_size);
    const size_t start = choose(&source, ~0U).offset;
    struct ofpbuf script;
    struct step step;

    ofpbuf_try_pull(&source, start);
    for (size_t n = 1 + dice(SPLICE_MAX); n; n--) {
        script_pull_step(&source, &step);
    }
    ofpbuf_init(&script, 0);
    buffer_splice(&script, 0, 0, data, size);
    buffer_splice(&script, dice(2) ? choose(&script, ~0U).offset : size, 0,
                  other + start, other_size - source.size - start);
    return mutation_finish(&script, data, size, max);
}
