/* SPDX-License-Identifier: Apache-2.0 */

/* A payload key in PEM, as draft-05 sends it.  The draft names no label, so
 * any is accepted. */

#ifndef SVR_PROTO_PEM_H
#define SVR_PROTO_PEM_H 1

#include "proto/tlv.h"

/* Returns false unless 'text' has a key of 16 or 32 octets. */
bool svr_pem_key_parse(const void *text, size_t len, struct svr_payload_key *);
void svr_pem_key_put(const struct svr_payload_key *, struct ofpbuf *);

#endif /* proto/pem.h */
