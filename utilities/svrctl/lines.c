/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/lines.h"

#include <ctype.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "svrd/schema/text.h"
#include "util.h"

#define BLANKS " \t\f\v"

struct scanner {
    const char *p;
    size_t line;
};

/* A backslash may have blanks and a comment after it. */
static bool
skip_continuation(struct scanner *s)
{
    if (*s->p != '\\') {
        return false;
    }

    const char *end = s->p + 1 + strspn(s->p + 1, BLANKS);

    if (*end == '#') {
        end += strcspn(end, "\n");
    }
    if (*end && *end != '\n') {
        return false;
    }
    s->p = end + (*end != '\0');
    s->line++;
    return true;
}

/* Stops at a word, or at the end of a line. */
static void
skip_space(struct scanner *s)
{
    do {
        s->p += strspn(s->p, BLANKS);
    } while (skip_continuation(s));
    if (*s->p == '#') {
        s->p += strcspn(s->p, "\n");
    }
}

/* Double quotes take JSON's escapes, and single ones none. */
static char *
scan_quoted(struct scanner *s, struct ds *word)
{
    const char quote = *s->p;
    const char *start = s->p + 1;
    const char *end = start;

    while (*end && *end != quote && *end != '\n') {
        end += 1 + (quote == '"' && *end == '\\' && end[1] && end[1] != '\n');
    }
    if (*end != quote) {
        return xasprintf("a %c is not closed", quote);
    }
    s->p = end + 1;
    if (quote == '\'') {
        ds_put_buffer(word, start, end - start);
        return NULL;
    }

    char *text;
    if (!json_string_unescape(start, end - start, &text)) {
        return text;
    }
    ds_put_cstr(word, text);
    free(text);
    return NULL;
}

/* Space after a comma, or on both sides of "=", does not end a word. */
static bool
goes_on(struct scanner *s, char last, struct ds *word)
{
    skip_space(s);
    if (*s->p == '=' && s->p[1] && strchr(BLANKS, s->p[1])) {
        ds_put_char(word, *s->p++);
        skip_space(s);
        return true;
    }
    return last == ',' || *s->p == ',' || *s->p == '=';
}

static bool
is_curly_quote(const char *p)
{
    return !strncmp(p, "\xe2\x80", 2) && p[2]
           && strchr("\x98\x99\x9c\x9d", p[2]);
}

static char *
scan_word(struct scanner *s, struct ds *word)
{
    char *error = NULL;
    char last = '\0';

    while (!error && *s->p && *s->p != '\n') {
        if (strchr(BLANKS, *s->p) || skip_continuation(s)) {
            if (!goes_on(s, last, word)) {
                break;
            }
            last = '\0';
        } else if (*s->p == '"' || *s->p == '\'') {
            error = scan_quoted(s, word);
            last = '\0';
        } else if (is_curly_quote(s->p)) {
            error = xstrdup("it has a curly quote; use straight ones");
        } else {
            last = *s->p++;
            ds_put_char(word, last);
        }
    }
    return error;
}

static char *
scan_line(struct scanner *s, struct svec *words)
{
    char *error = NULL;

    for (skip_space(s); !error && *s->p && *s->p != '\n'; skip_space(s)) {
        struct ds word = DS_EMPTY_INITIALIZER;

        error = scan_word(s, &word);
        svec_add_nocopy(words, ds_steal_cstr(&word));
    }
    return error;
}

char *
svrctl_lines_parse(const void *data, size_t len, struct svrctl_lines *lines)
{
    size_t allocated = 0;
    char *text;
    char *error = svr_text_decode(data, len, &text);
    struct scanner s = {text, 1};

    *lines = (struct svrctl_lines){NULL, 0};
    while (!error && *s.p) {
        struct svrctl_line line = {s.line, SVEC_EMPTY_INITIALIZER};
        char *cause = scan_line(&s, &line.words);

        if (cause) {
            error = xasprintf("line %" PRIuSIZE ": %s", s.line, cause);
            free(cause);
        }
        if (line.words.n) {
            if (lines->n == allocated) {
                lines->lines =
                    x2nrealloc(lines->lines, &allocated, sizeof line);
            }
            lines->lines[lines->n++] = line;
        }
        s.p += *s.p == '\n';
        s.line++;
    }
    free(text);
    return error;
}

void
svrctl_lines_destroy(struct svrctl_lines *lines)
{
    for (size_t i = 0; i < lines->n; i++) {
        svec_destroy(&lines->lines[i].words);
    }
    free(lines->lines);
}

void
svrctl_put_word(struct ds *s, const char *word)
{
    const char *p = word;

    while (*p && (isalnum((uint8_t) *p) || strchr("+-./:@_", *p))) {
        p++;
    }
    if (!*p && *word) {
        ds_put_cstr(s, word);
        return;
    }

    /* Reading would take a no-break space or a byte-order mark for noise. */
    struct ds quoted = DS_EMPTY_INITIALIZER;

    json_string_escape(word, &quoted);
    for (p = ds_cstr(&quoted); *p; p++) {
        if (!strncmp(p, "\xc2\xa0", 2)) {
            ds_put_cstr(s, "\\u00a0");
            p++;
        } else if (!strncmp(p, "\xef\xbb\xbf", 3)) {
            ds_put_cstr(s, "\\ufeff");
            p += 2;
        } else {
            ds_put_char(s, *p);
        }
    }
    ds_destroy(&quoted);
}
