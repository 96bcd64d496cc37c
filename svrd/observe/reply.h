/* SPDX-License-Identifier: Apache-2.0 */

/* For control commands that answer in JSON. */

#ifndef SVR_REPLY_H
#define SVR_REPLY_H 1

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "unixctl.h"

static inline void
svr_json_put_integer(struct json *object, const char *name, uint64_t value)
{
    json_object_put(object, name, json_integer_create((long long int) value));
}

/* Leaves 'text' empty. */
static inline void
svr_json_put_text(struct json *object, const char *name, struct ds *text)
{
    json_object_put_string(object, name, ds_cstr(text));
    ds_clear(text);
}

/* Takes 'error'.  Does nothing, and returns false, if that is NULL. */
static inline bool
svr_reply_error(struct unixctl_conn *conn, char *error)
{
    if (error) {
        unixctl_command_reply_error(conn, error);
        free(error);
        return true;
    }
    return false;
}

/* Takes 'json'. */
static inline void
svr_reply_json(struct unixctl_conn *conn, struct json *json)
{
    char *text = json_to_string(json, JSSF_SORT);

    unixctl_command_reply(conn, text);
    free(text);
    json_destroy(json);
}

#endif /* svrd/observe/reply.h */
