/* SPDX-License-Identifier: Apache-2.0 */

/* What can become of a packet, named once. */

#ifndef SVR_DECODE_OUTCOME_H
#define SVR_DECODE_OUTCOME_H 1

#include <stdint.h>

/* clang-format off */
#define SVR_OUTCOMES(FINE, FAILED)                                            \
    FINE(RESTORED, "restored")                                                \
    FINE(OPENED, "with metadata, now decrypted")                              \
    FINE(CLEAR, "with metadata that was in clear")                            \
    FINE(OTHER, "without metadata")                                           \
    FINE(PIECE, "fragments, joined to others")                                \
    FINE(CONTROL, "control messages and hellos")                              \
    FINE(BFD, "BFD")                                                          \
    FINE(NOT_SVR, "neither TCP nor UDP, or unreadable as such")               \
    FAILED(NO_SESSION, "no metadata for their ports: not SVR, or the "        \
                       "session's start is missing or unreadable")            \
    FAILED(NO_KEY, "the key log lacks their Security ID")                     \
    FAILED(WRONG_KEY, "no key opens their metadata: wrong key log or "        \
                      "--dialect")                                            \
    FAILED(BAD_SIGNATURE, "wrong signature")                                  \
    FAILED(DAMAGED, "wrong checksum, and no signature to vouch for them")     \
    FAILED(UNVERIFIED, "no logged key verifies them: no HMAC line, a clock "  \
                       "over an hour off, or hmac=none (use --unsigned)")     \
    FAILED(NO_PAYLOAD_KEY, "the capture lacks their payload key")             \
    FAILED(BAD_PAYLOAD, "their payload does not decrypt")                     \
    FAILED(LOST_PIECE, "fragments that make no whole packet")                 \
    FAILED(CUT_SHORT, "cut short by the capture's snapshot length")           \
    FAILED(MALFORMED, "malformed")
/* clang-format on */

enum svr_outcome {
    SVR_OUTCOME_NONE, /* Nothing is wrong so far. */
#define SVR_OUTCOME_ENUM(NAME, TEXT) SVR_OUTCOME_##NAME,
    SVR_OUTCOMES(SVR_OUTCOME_ENUM, SVR_OUTCOME_ENUM)
#undef SVR_OUTCOME_ENUM
    SVR_N_OUTCOMES
};

struct svr_tally {
    uint64_t n[SVR_N_OUTCOMES];
};

uint64_t svr_tally_failures(const struct svr_tally *);
void svr_tally_print(const struct svr_tally *, const char *title);

#endif /* utilities/decode/outcome.h */
