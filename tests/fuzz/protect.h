/* SPDX-License-Identifier: Apache-2.0 */

/* Does to a packet for east what its peer would, with the keys that east
 * expects, whatever else is wrong with the packet.  And undoes that. */

#ifndef SVR_FUZZ_PROTECT_H
#define SVR_FUZZ_PROTECT_H 1

#include "proto/metadata.h"
#include "svrd/host/sockets.h"
#include "tests/fuzz/script.h"

struct node;

/* These two work on a metadata block at 'offset', which svr_metadata_peek()
 * accepts, and return its new length.  The second returns 0 if it fails. */
size_t metadata_encrypt(struct ofpbuf *, size_t offset, enum svr_dialect,
                        enum svr_cipher, const uint8_t *key);
size_t metadata_decrypt(struct ofpbuf *, size_t offset, enum svr_dialect,
                        enum svr_cipher, const uint8_t *key);

/* Takes an IP packet and its step's flags.  Returns true if it has signed. */
bool protect_packet(struct ofpbuf *, unsigned int flags);

/* Returns the AS_IS_* flags for what it has had to leave. */
unsigned int unprotect_packet(struct ofpbuf *);

/* The 'where' of STEP_BFD. */
enum bfd_way {
    BFD_ON_INET = 1 << 0,
    BFD_FROM_NORTH = 1 << 1,
    BFD_NEXT_KEY = 1 << 2,
    BFD_FORMER_KEY = 1 << 3,
    BFD_OTHER_ADDRESS = 1 << 4,
    BFD_OTHER_PORT = 1 << 5,
    BFD_IN_FRAGMENTS = 1 << 6,
    BFD_ROUTED = 1 << 7,
};

/* The datagram points into the buffer. */
void protect_bfd(struct ofpbuf *, const struct step_header *,
                 uint64_t sequence, struct svr_datagram *);
struct step_header unprotect_bfd(const struct node *from,
                                 const struct svr_datagram *, struct ofpbuf *);

/* Turns DER into PEM, with the authority's signature if it can be parsed. */
void protect_certificate(struct ofpbuf *);

#endif /* tests/fuzz/protect.h */
