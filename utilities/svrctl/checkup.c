/* SPDX-License-Identifier: Apache-2.0 */

/* The "check" command: svrd's findings, and those about the host. */

#include <config.h>

#include "svrd/schema/findings.h"
#include "util.h"
#include "utilities/svrctl/arguments.h"
#include "utilities/svrctl/devices.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/sockets.h"
#include "utilities/svrctl/svrd.h"

#define COLUMNS "severity,check,subject,problem,fix"

static void
check_host(const struct json *reply, struct json *findings)
{
    const struct json *ranges = svrctl_member(reply, "ranges");
    const struct json *ports = svrctl_member(reply, "ports");

    for (size_t i = 0;
         ports && ports->type == JSON_ARRAY && i < json_array(ports)->n; i++) {
        const struct json *name = json_array(ports)->elems[i];

        if (name->type == JSON_STRING) {
            svrctl_check_device(json_string(name), findings);
        }
    }
    for (size_t i = 0; svrctl_is_rows(ranges) && i < json_array(ranges)->n;
         i++) {
        const struct json *range = json_array(ranges)->elems[i];

        svrctl_check_port_range(svrctl_member_text(range, "local"),
                                svrctl_member_integer(range, "min"),
                                svrctl_member_integer(range, "max"), findings);
    }
}

static struct json *
find_faults(void)
{
    struct json *findings;
    struct json *reply;
    char *error = svrctl_svrd_fetch("svr/check", &reply);

    if (!error && !svrctl_is_rows(svrctl_member(reply, "findings"))) {
        error = svrctl_bad_reply("svr/check");
    }
    if (error) {
        findings = json_array_create_empty();
        svr_finding_add(findings, SVR_ERROR, "daemon", "svrd", "%s", error);
    } else {
        findings = json_deep_clone(svrctl_member(reply, "findings"));
        check_host(reply, findings);
    }
    json_destroy(reply);
    free(error);
    return findings;
}

static void
put_finding(struct ds *s, const struct json *finding)
{
    const char *fix = svrctl_member_text(finding, "fix");
    char *line =
        xasprintf("%s: %s: %s: %s", svrctl_member_text(finding, "severity"),
                  svrctl_member_text(finding, "check"),
                  svrctl_member_text(finding, "subject"),
                  svrctl_member_text(finding, "problem"));

    svrctl_put_text(s, line);
    ds_put_cstr(s, *fix ? "\n    fix: " : "");
    svrctl_put_text(s, fix);
    ds_put_char(s, '\n');
    free(line);
}

void
svrctl_cmd_check(struct ctl_context *ctx)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;

    ctx->error =
        svrctl_choose_columns(ctx, 1, COLUMNS, COLUMNS, &columns, NULL);
    if (ctx->error) {
        svec_destroy(&columns);
        return;
    }

    struct json *findings = find_faults();
    const struct json_array *list = json_array(findings);

    for (size_t i = 0; i < list->n; i++) {
        put_finding(&ctx->output, list->elems[i]);
        svrctl_options.found_fault |=
            !strcmp(svrctl_member_text(list->elems[i], "severity"), "error");
    }
    if (svrctl_options.format_given || ctx->argc > 1
        || !shash_is_empty(&ctx->options)) {
        ctx->table = svrctl_tabulate(findings, &columns);
    } else if (!list->n) {
        ds_put_cstr(&ctx->output, "no faults found\n");
    }
    json_destroy(findings);
    svec_destroy(&columns);
}
