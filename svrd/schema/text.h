/* SPDX-License-Identifier: Apache-2.0 */

/* Text as editors save it. */

#ifndef SVR_TEXT_H
#define SVR_TEXT_H 1

#include <stddef.h>

#include "compiler.h"

/* Takes UTF-8 or UTF-16, with or without byte-order marks, and with any kind
 * of line end.  Stores a string with "\n" in '*text', for the caller to free,
 * and leaves no other copy, so it may hold keys.  Other encodings that agree
 * with ASCII pass unchanged.
 *
 * On failure, stores NULL and returns "line N: CAUSE", to be freed. */
char *svr_text_decode(const void *, size_t, char **text)
    OVS_WARN_UNUSED_RESULT;
void svr_text_wipe_and_free(char *);

#endif /* svrd/schema/text.h */
