/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/ovs.h"

#include <errno.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "process.h"
#include "svec.h"
#include "util.h"
#include "vswitch-idl.h"

/* To OVSDB and the shell alike. */
#define PLAIN \
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_./-"

static char *
read_database(struct ovsdb_idl **idlp)
{
    static const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_open_vswitch_col_external_ids,
        &ovsrec_open_vswitch_col_iface_types,
        &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_datapath_type,
        &ovsrec_bridge_col_ports,
        &ovsrec_port_col_interfaces,
        &ovsrec_interface_col_name,
        &ovsrec_interface_col_type,
        &ovsrec_interface_col_external_ids,
    };
    char *remote = xasprintf("unix:%s/db.sock", ovs_rundir());
    struct ovsdb_idl *idl =
        ovsdb_idl_create(remote, &ovsrec_idl_class, false, false);
    char *error = NULL;

    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        ovsdb_idl_add_column(idl, columns[i]);
    }
    for (ovsdb_idl_run(idl); !ovsrec_open_vswitch_first(idl);
         ovsdb_idl_run(idl)) {
        if (!ovsdb_idl_is_alive(idl) || ovsdb_idl_has_ever_connected(idl)) {
            error = xasprintf("cannot read Open vSwitch's database at %s; "
                              "start it, and run this as root",
                              remote);
            ovsdb_idl_destroy(idl);
            idl = NULL;
            break;
        }
        ovsdb_idl_wait(idl);
        poll_block();
    }
    free(remote);
    *idlp = idl;
    return error;
}

char *
svrctl_ovs_read(const struct ovsdb_idl **idlp)
{
    static struct ovsdb_idl *idl;
    char *error = NULL;

    if (!idl) {
        struct vlog_module *reconnect = vlog_module_from_name("reconnect");
        const enum vlog_level level = vlog_get_level(reconnect, VLF_CONSOLE);

        /* For most commands, a host without OVS is no cause for a warning. */
        vlog_set_levels(reconnect, VLF_CONSOLE, VLL_ERR);
        error = read_database(&idl);
        vlog_set_levels(reconnect, VLF_CONSOLE, level);
    }
    *idlp = idl;
    return error;
}

const char *
svrctl_ovs_setting(const char *key)
{
    const struct ovsdb_idl *idl;

    free(svrctl_ovs_read(&idl));
    return idl ? smap_get(&ovsrec_open_vswitch_first(idl)->external_ids, key)
               : NULL;
}

void
svrctl_ovs_set(struct svec *args, const char *table, const char *record,
               const char *column, const char *value)
{
    union ovsdb_atom atom = {.s = ovsdb_atom_string_create(value)};
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "%s=", column);
    if (value[strspn(value, PLAIN)]) {
        ovsdb_atom_to_string(&atom, OVSDB_TYPE_STRING, &s);
    } else {
        ds_put_cstr(&s, value);
    }
    svec_add(args, "--");
    svec_add(args, "set");
    svec_add(args, table);
    svec_add(args, record);
    svec_add_nocopy(args, ds_steal_cstr(&s));
    ovsdb_atom_destroy(&atom, OVSDB_TYPE_STRING);
}

/* As a line for the shell. */
void
svrctl_ovs_format(const struct svec *args, struct ds *s)
{
    for (size_t i = 0; i < args->n; i++) {
        const char *arg = args->names[i];
        const char *quote = arg[strspn(arg, PLAIN ":=")] ? "'" : "";

        ds_put_cstr(s, quote);
        for (; *arg; arg++) {
            if (*arg == '\'') {
                ds_put_cstr(s, "'\\'");
            }
            ds_put_char(s, *arg);
        }
        ds_put_format(s, "%s%c", quote, i + 1 < args->n ? ' ' : '\n');
    }
}

char *
svrctl_ovs_run(struct svec *args)
{
    int status = 0;
    pid_t pid;

    svec_terminate(args);

    int error =
        posix_spawnp(&pid, args->names[0], NULL, NULL, args->names, environ);
    while (!error && waitpid(pid, &status, 0) < 0) {
        error = errno == EINTR ? 0 : errno;
    }
    if (!error && !status) {
        return NULL;
    }

    char *cause =
        error ? xstrdup(ovs_strerror(error)) : process_status_msg(status);
    char *message = xasprintf("%s failed (%s); mend that and run this command "
                              "again",
                              args->names[0], cause);
    free(cause);
    return message;
}
