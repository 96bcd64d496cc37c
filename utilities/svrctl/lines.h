/* SPDX-License-Identifier: Apache-2.0 */

/* The syntax of a configuration file: lines of words, with quotes, comments
 * and continuations. */

#ifndef SVRCTL_LINES_H
#define SVRCTL_LINES_H 1

#include "compiler.h"
#include "svec.h"

struct ds;

struct svrctl_line {
    size_t number; /* Of its beginning. */
    struct svec words;
};

/* None is empty. */
struct svrctl_lines {
    struct svrctl_line *lines;
    size_t n;
};

/* Returns NULL, or "line N: CAUSE".  Either way, destroy the lines. */
char *svrctl_lines_parse(const void *, size_t, struct svrctl_lines *)
    OVS_WARN_UNUSED_RESULT;
void svrctl_lines_destroy(struct svrctl_lines *);

/* Appends all or part of a word, in quotes if it needs them. */
void svrctl_put_word(struct ds *, const char *);

#endif /* utilities/svrctl/lines.h */
