/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/svrd.h"

#include <errno.h>
#include <math.h>
#include <strings.h>

#include "daemon.h"
#include "dirs.h"
#include "unixctl.h"
#include "util.h"
#include "utilities/svrctl/output.h"

static char *
unreachable(const char *path, int error)
{
    bool denied = error == EACCES || error == EPERM;

    return xasprintf("cannot reach svrd (%s: %s); %s", path,
                     ovs_strerror(error),
                     denied ? "run this as the user that runs svrd"
                            : "start it if it is not running, or give its "
                              "socket with --target");
}

char *
svrctl_svrd_connect(struct jsonrpc **rpc)
{
    const char *target = svrctl_options.target;
    char *path;

    *rpc = NULL;
    if (strchr(target, '/')) {
        path = abs_file_name(NULL, target);
        if (!path) {
            return unreachable(target, ENOENT);
        }
    } else {
        char *pidfile = xasprintf("%s/%s.pid", ovs_rundir(), target);
        pid_t pid = read_pidfile(pidfile);
        char *error = pid < 0 ? unreachable(pidfile, -pid) : NULL;

        free(pidfile);
        if (error) {
            return error;
        }
        path = xasprintf("%s/%s.%ld.ctl", ovs_rundir(), target, (long) pid);
    }

    int retval = unixctl_client_create(path, rpc);
    char *error = retval ? unreachable(path, retval) : NULL;

    free(path);
    return error;
}

/* Runs 'command' with 'n' arguments.  On success, the caller must destroy
 * '*reply', which is a string if svrd sent something other than JSON. */
static char *
call(struct jsonrpc *rpc, const char *command, int n, char *args[],
     bool names_command, struct json **reply)
{
    char *result, *refusal;
    char *error = NULL;
    int retval =
        unixctl_client_transact(rpc, command, n, args, &result, &refusal);

    *reply = NULL;
    if (retval) {
        error = xasprintf("svrd did not answer %s (%s); check that it is "
                          "still running",
                          command, ovs_retval_to_string(retval));
    } else if (refusal && !names_command) {
        error = xmemdup0(refusal, strcspn(refusal, "\n"));
    } else if (refusal) {
        error = xasprintf("svrd refused %s: %.*s", command,
                          (int) strcspn(refusal, "\n"), refusal);
    } else {
        *reply = json_from_string(result ? result : "");
    }
    free(result);
    free(refusal);
    return error;
}

char *
svrctl_svrd_call(struct jsonrpc *rpc, const char *command, int n, char *args[],
                 struct json **reply)
{
    return call(rpc, command, n, args, true, reply);
}

/* The same, for a command that checks the user's own arguments. */
char *
svrctl_svrd_ask(struct jsonrpc *rpc, const char *command,
                const struct svec *args, struct json **reply)
{
    return call(rpc, command, (int) args->n, args->names, false, reply);
}

char *
svrctl_bad_reply(const char *command)
{
    return xasprintf("cannot understand the reply to %s; use the ovs-svrctl "
                     "that came with this svrd",
                     command);
}

/* Returns NULL unless 'json' is an object with that member. */
const struct json *
svrctl_member(const struct json *json, const char *name)
{
    return json && json->type == JSON_OBJECT
               ? shash_find_data(json_object(json), name)
               : NULL;
}

/* These two return "" or 0 unless there is such a member. */

const char *
svrctl_member_text(const struct json *json, const char *name)
{
    const struct json *member = svrctl_member(json, name);

    return member && member->type == JSON_STRING ? json_string(member) : "";
}

int64_t
svrctl_member_integer(const struct json *json, const char *name)
{
    const struct json *member = svrctl_member(json, name);

    return member && member->type == JSON_INTEGER ? json_integer(member) : 0;
}

bool
svrctl_is_rows(const struct json *json)
{
    bool ok = json && json->type == JSON_ARRAY;

    for (size_t i = 0; ok && i < json_array(json)->n; i++) {
        ok = json_array(json)->elems[i]->type == JSON_OBJECT;
    }
    return ok;
}

char *
svrctl_unexpected(const struct ctl_context *ctx, int i, const char *expected)
{
    return xasprintf("unexpected argument \"%s\"; only %s may follow \"%s\", "
                     "and other options go before it",
                     ctx->argv[i], expected, ctx->argv[0]);
}

/* Returns whether the output is for a program, rather than for a person. */
bool
svrctl_wants_detail(void)
{
    enum table_format format = svrctl_options.style.format;

    return format == TF_JSON || format == TF_CSV;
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

/* Fifteen digits of a measurement would only widen the table. */
void
svrctl_round_reals(const struct json *object)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, json_object(object)) {
        struct json *value = node->data;

        if (value->type == JSON_REAL) {
            value->real = round(value->real * 100) / 100;
        }
    }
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
        char *end;

        if (strncasecmp(word, key, len) != 0 || word[len] != '=') {
            settings->names[n_kept++] = word;
            continue;
        }
        *number = strtod(&word[len + 1], &end);
        if (!error
            && (*end || end == &word[len + 1]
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

struct table *
svrctl_tabulate(const struct json *rows, const struct svec *columns)
{
    struct table *table = svrctl_table_create(columns);

    for (size_t i = 0; i < json_array(rows)->n; i++) {
        svrctl_table_add_row(table, columns, json_array(rows)->elems[i]);
    }
    return table;
}
