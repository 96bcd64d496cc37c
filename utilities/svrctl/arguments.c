/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/arguments.h"

#include <strings.h>

#include "svec.h"
#include "util.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/svrctl.h"

char *
svrctl_unexpected(const struct ctl_context *ctx, int i, const char *expected)
{
    return xasprintf("unexpected argument \"%s\"; only %s may follow \"%s\", "
                     "and other options go before it",
                     ctx->argv[i], expected, ctx->argv[0]);
}

/* Chooses from 'all'.  The arguments from 'first' on must be --columns, or if
 * 'settings' is not NULL, KEY=VALUE, which are added to that. */
char *
svrctl_choose_columns(const struct ctl_context *ctx, int first,
                      const char *all, const char *brief, struct svec *columns,
                      struct svec *settings)
{
    static const char option[] = "--columns=";
    const char *list = shash_find_data(&ctx->options, "--columns");

    for (int i = first; i < ctx->argc; i++) {
        const char *word = ctx->argv[i];

        if (!strncmp(word, option, strlen(option))) {
            list = word + strlen(option);
        } else if (settings && word[0] != '-' && strchr(word, '=')) {
            svec_add(settings, word);
        } else {
            return svrctl_unexpected(ctx, i,
                                     settings ? "KEY=VALUE and --columns=LIST"
                                     : first > 1 ? "a peer and --columns=LIST"
                                                 : "--columns=LIST");
        }
    }
    svrctl_split_list(list                    ? list
                      : svrctl_wants_detail() ? all
                                              : brief,
                      columns);

    const char *end = strchr(ctx->argv[0], '\0');
    struct svec known = SVEC_EMPTY_INITIALIZER;
    char *error = NULL;

    svrctl_split_list(all, &known);
    svec_sort(&known);
    for (size_t i = 0; !error && i < columns->n; i++) {
        if (!svec_contains(&known, columns->names[i])) {
            error = xasprintf("%s %s no column \"%s\"; choose from %s",
                              ctx->argv[0], end[-1] == 's' ? "have" : "has",
                              columns->names[i], all);
        }
    }
    svec_destroy(&known);
    return error;
}

/* Removes KEY=NUMBER from 'settings', if it is there, into '*number'. */
char *
svrctl_take_number(struct svec *settings, const char *key, double min,
                   double max, double *number)
{
    const size_t len = strlen(key);
    size_t n_kept = 0;
    char *error = NULL;

    for (size_t i = 0; i < settings->n; i++) {
        char *word = settings->names[i];

        if (strncasecmp(word, key, len) != 0 || word[len] != '=') {
            settings->names[n_kept++] = word;
            continue;
        }
        if (!error
            && (!str_to_double(&word[len + 1], number)
                || !(*number >= min && *number <= max))) {
            error =
                xasprintf("\"%s\" is not valid; give a number from %g to %g",
                          word, min, max);
        }
        free(word);
    }
    settings->n = n_kept;
    return error;
}
