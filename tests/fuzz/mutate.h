/* SPDX-License-Identifier: Apache-2.0 */

/* Mutations that keep an input's framing, so that they reach what is inside.
 * All draw from chance.h's dice. */

#ifndef SVR_FUZZ_MUTATE_H
#define SVR_FUZZ_MUTATE_H 1

#include "dpif-svr/messages.h"
#include "tests/fuzz/script.h"

/* Knows no structure.  The driver supplies it. */
size_t mutate_octets(uint8_t *, size_t size, size_t max);

/* The same for 'len' octets at 'offset'.  Returns their new number. */
size_t mutate_range(struct ofpbuf *, size_t offset, size_t len);

/* These return false, and change nothing, unless there is a metadata block in
 * clear, or BFD metadata, at 'offset'. */
bool mutate_tlvs(struct ofpbuf *, size_t offset);
bool mutate_protobuf(struct ofpbuf *, size_t offset);

/* Returns false if it knows no member of that type of message. */
bool mutate_member(enum svr_msg_type, const struct ofpbuf *body);

/* What a target cares most about. */
struct focus {
    unsigned int kinds; /* A bit for each enum step_kind. */
    unsigned int flags; /* enum step_flag, to set more often. */
};

size_t mutate_script(const struct focus *, uint8_t *, size_t size, size_t max);
size_t splice_scripts(uint8_t *, size_t size, size_t max, const uint8_t *other,
                      size_t other_size);

/* Frees the buffer, and copies it to 'data' if it fits.  Returns the size of
 * what is there then. */
size_t mutation_finish(struct ofpbuf *, uint8_t *data, size_t size,
                       size_t max);

#endif /* tests/fuzz/mutate.h */
