/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/schema/findings.h"

#include <stdarg.h>

#include "openvswitch/json.h"
#include "util.h"

void
svr_finding_add(struct json *list, enum svr_severity severity,
                const char *check, const char *subject, const char *format,
                ...)
{
    struct json *json = json_object_create();
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    char *fix = strstr(text, "; ");
    if (fix) {
        *fix = '\0';
    }
    json_object_put_string(json, "severity",
                           severity == SVR_ERROR ? "error" : "warning");
    json_object_put_string(json, "check", check);
    json_object_put_string(json, "subject", subject);
    json_object_put_string(json, "problem", text);
    json_object_put_string(json, "fix", fix ? fix + 2 : "");
    json_array_add(list, json);
    free(text);
}
