/* SPDX-License-Identifier: Apache-2.0 */

/* Tells, from the first payload that a host sends, whether it encrypts the
 * session itself (draft section 7.4).
 *
 * A wrong "yes" leaves a session in clear, and a wrong "no" only encrypts it
 * twice, so whatever is doubtful is "no".  A host that imitates one of these
 * protocols on purpose is believed. */

#ifndef SVR_PROTO_RECOGNISE_H
#define SVR_PROTO_RECOGNISE_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct svr_tuple;

enum svr_recognised {
    SVR_RECOGNISED_NONE,
    SVR_RECOGNISED_TLS,
    SVR_RECOGNISED_DTLS,
    SVR_RECOGNISED_QUIC,
    SVR_RECOGNISED_SSH,
    SVR_RECOGNISED_IPSEC,
};
#define SVR_N_RECOGNISED 6

enum svr_recognised svr_recognise(const struct svr_tuple *context,
                                  bool from_server, const uint8_t *payload,
                                  size_t len);
const char *svr_recognised_name(enum svr_recognised);

#endif /* proto/recognise.h */
