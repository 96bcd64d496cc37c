/* SPDX-License-Identifier: Apache-2.0 */

/* The variants of SVR.  All say "version 1" on the wire, so each peer is
 * configured with one.  docs/dialects.rst describes them, and tlv.c has the
 * TLVs of each. */

#ifndef SVR_PROTO_DIALECT_H
#define SVR_PROTO_DIALECT_H 1

#include <stdbool.h>

enum svr_dialect {
    SVR_DIALECT_DRAFT_08,
    SVR_DIALECT_DRAFT_05,
    SVR_DIALECT_DRAFT_00,
    SVR_DIALECT_SSR,
};
#define SVR_N_DIALECTS 4
#define SVR_DIALECT_NAMES "draft-08, draft-05, draft-00 or ssr"

/* CBC adds 1 to 16 octets to a payload.  This is what the last one holds. */
enum svr_padding {
    SVR_PADDING_LENGTH,
    SVR_PADDING_LENGTH_MOD_16,
    SVR_PADDING_LENGTH_MINUS_1,
};

/* Where a session's payload keys come from. */
enum svr_payload_keying {
    SVR_KEYING_EACH_SENDER, /* Each end draws one, and sends it. */
    SVR_KEYING_INGRESS,     /* The ingress draws one for both directions. */
    SVR_KEYING_PRE_SHARED,  /* The receiver's metadata key serves. */
};

struct svr_dialect_info {
    const char *name;
    enum svr_padding padding;
    enum svr_payload_keying keying;
    bool one_peer_key; /* For metadata and signatures, in both directions. */
    bool has_health_check;
    bool has_icmp_errors;
};
extern const struct svr_dialect_info svr_dialects[SVR_N_DIALECTS];

bool svr_dialect_from_name(const char *, enum svr_dialect *);
bool svr_dialects_join(enum svr_dialect, enum svr_dialect, bool is_cbc);

#endif /* proto/dialect.h */
