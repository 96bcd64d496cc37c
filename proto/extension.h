/* SPDX-License-Identifier: Apache-2.0 */

/* What ovs-svr adds to the draft.  docs/extensions.rst specifies each. */

#ifndef SVR_PROTO_EXTENSION_H
#define SVR_PROTO_EXTENSION_H 1

#include <stdint.h>

struct ds;

/* These are the bits on the wire. */
enum svr_extension {
    SVR_EXT_AUTHENTICATED_BFD = 1 << 0,
    SVR_EXT_FORWARD_SECRECY = 1 << 1,
    SVR_EXT_BOUND_SIGNATURES = 1 << 2,
    SVR_EXT_KEY_GENERATION = 1 << 3,
    SVR_EXT_PINHOLE = 1 << 4,
    SVR_EXT_OFFLOAD_LEASE = 1 << 5,
};
#define SVR_N_EXTENSIONS 6
#define SVR_ALL_EXTENSIONS ((UINT32_C(1) << SVR_N_EXTENSIONS) - 1)

extern const char *const svr_extension_names[SVR_N_EXTENSIONS]; /* By bit. */

void svr_extensions_format(uint32_t extensions, struct ds *);

#endif /* proto/extension.h */
