/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/text.h"

#include "openvswitch/dynamic-string.h"
#include "proto/crypto.h"
#include "unicode.h"
#include "util.h"

#define BYTE_ORDER_MARK 0xfeff
#define NO_BREAK_SPACE 0xa0

enum encoding {
    OCTETS,
    UTF16_LE,
    UTF16_BE,
};

struct source {
    const uint8_t *next;
    size_t left;
    enum encoding encoding;
};

/* Without a mark, UTF-16 shows by the zero in its first character. */
static enum encoding
guess_encoding(const uint8_t *p, size_t len)
{
    return len < 2                                             ? OCTETS
           : (p[0] == 0xff && p[1] == 0xfe) || (p[0] && !p[1]) ? UTF16_LE
           : (p[0] == 0xfe && p[1] == 0xff) || (!p[0] && p[1]) ? UTF16_BE
                                                               : OCTETS;
}

static bool
skip(struct source *s, const char *octets)
{
    const size_t len = strlen(octets);

    if (s->left < len || memcmp(s->next, octets, len) != 0) {
        return false;
    }
    s->next += len;
    s->left -= len;
    return true;
}

/* Returns 0 for half a unit. */
static int
take_unit(struct source *s)
{
    const uint8_t *p = s->next;
    const size_t len = MIN(s->left, 2);

    s->next += len;
    s->left -= len;
    return len < 2                   ? 0
           : s->encoding == UTF16_LE ? p[1] << 8 | p[0]
                                     : p[0] << 8 | p[1];
}

/* Returns a character, an octet of one, or 0 for what is not text. */
static int
take(struct source *s)
{
    if (s->encoding != OCTETS) {
        const int c = take_unit(s);

        if (uc_is_leading_surrogate(c)) {
            const int low = take_unit(s);

            return uc_is_trailing_surrogate(low)
                       ? utf16_decode_surrogate_pair(c, low)
                       : 0;
        }
        return uc_is_trailing_surrogate(c) ? 0 : c == NO_BREAK_SPACE ? ' ' : c;
    }
    if (skip(s, "\xef\xbb\xbf")) {
        return BYTE_ORDER_MARK;
    }
    if (skip(s, "\xc2\xa0")) {
        return ' ';
    }
    s->left--;
    return *s->next++;
}

char *
svr_text_decode(const void *data, size_t len, char **text)
{
    struct source source = {data, len, guess_encoding(data, len)};
    struct ds s = DS_EMPTY_INITIALIZER;
    int previous = 0;
    size_t line = 1;

    /* Growing would leave copies behind. */
    ds_reserve(&s, 2 * len + 1);
    while (source.left) {
        const int c = take(&source);

        if (!c) {
            svr_text_wipe_and_free(ds_cstr(&s));
            *text = NULL;
            return xasprintf("line %" PRIuSIZE ": not plain text; save it as "
                             "ASCII, UTF-8 or UTF-16",
                             line);
        }

        /* Files that have been joined have marks in the middle. */
        if (c == BYTE_ORDER_MARK || (c == '\n' && previous == '\r')) {
            /* Nothing. */
        } else if (c == '\r' || c == '\n') {
            ds_put_char(&s, '\n');
            line++;
        } else if (source.encoding == OCTETS) {
            ds_put_char(&s, (char) c);
        } else {
            ds_put_utf8(&s, c);
        }
        previous = c;
    }
    *text = ds_cstr(&s);
    return NULL;
}

void
svr_text_wipe_and_free(char *text)
{
    if (text) {
        svr_wipe(text, strlen(text));
        free(text);
    }
}
