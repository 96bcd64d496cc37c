/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_WORDS_H
#define SVR_WORDS_H 1

/* The arguments of control commands.  Each function that returns 'char *'
 * returns NULL, or else a message for the caller to free. */

#include "compiler.h"
#include "proto/tuple.h"

/* Returns what follows "KEY=" in 'word', or NULL. */
const char *svr_word_value(const char *word, const char *key);

char *svr_word_number(const char *kind, const char *, unsigned int min,
                      unsigned int max, unsigned int *) OVS_WARN_UNUSED_RESULT;
char *svr_word_protocol(const char *, uint8_t *) OVS_WARN_UNUSED_RESULT;

/* Takes HOST, HOST:PORT, [HOST]:PORT or :PORT.  '*host' is to be freed, even
 * after an error, and the port is 0 if there is none. */
char *svr_word_split(const char *, char **host, ovs_be16 *port)
    OVS_WARN_UNUSED_RESULT;
char *svr_word_endpoint(const char *kind, const char *, struct in6_addr *,
                        ovs_be16 *port) OVS_WARN_UNUSED_RESULT;

#endif /* svrd/observe/words.h */
