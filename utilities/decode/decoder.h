/* SPDX-License-Identifier: Apache-2.0 */

/* What each of svr-decode's outputs works with. */

#ifndef SVR_DECODE_DECODER_H
#define SVR_DECODE_DECODER_H 1

#include "proto/dialect.h"

struct svr_decoder {
    struct svr_crypto *crypto;
    struct svr_key_log *log;
    enum svr_dialect dialect;
    bool is_unsigned; /* The user says that the routers sign nothing. */
};

#endif /* utilities/decode/decoder.h */
