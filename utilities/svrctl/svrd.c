/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/svrd.h"

#include <errno.h>

#include "daemon.h"
#include "dirs.h"
#include "unixctl.h"
#include "util.h"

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

/* Runs 'command', which has no arguments, on a connection of its own. */
char *
svrctl_svrd_fetch(const char *command, struct json **reply)
{
    struct jsonrpc *rpc;
    char *error = svrctl_svrd_connect(&rpc);

    *reply = NULL;
    if (!error) {
        error = svrctl_svrd_call(rpc, command, 0, NULL, reply);
    }
    jsonrpc_close(rpc);
    return error;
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
