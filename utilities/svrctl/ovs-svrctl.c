/* SPDX-License-Identifier: Apache-2.0 */

/* ovs-svrctl's command line, and the transaction that its commands run in. */

#include <config.h>

#include <getopt.h>
#include <limits.h>
#include <stdio.h>

#include "command-line.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "process.h"
#include "smap.h"
#include "stream-ssl.h"
#include "svec.h"
#include "util.h"
#include "utilities/svrctl/check.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/owners.h"
#include "utilities/svrctl/rows.h"
#include "utilities/svrctl/svrctl.h"
#include "utilities/svrctl/wait.h"

VLOG_DEFINE_THIS_MODULE(svrctl);

struct svrctl_options svrctl_options = {
    .target = "svrd",
    .style = TABLE_STYLE_DEFAULT,
};

/* The commands of one invocation. */
struct script {
    struct ctl_command *commands;
    size_t n;
    char *text; /* For logs. */
    bool writes;
};

/* svrctl_resolve_record() finds the rows that belong to a router. */
static const struct ctl_table_class table_classes[SVRREC_N_TABLES] = {
    [SVRREC_TABLE_ROUTER].row_ids[0].name_column = &svrrec_router_col_name,
    [SVRREC_TABLE_TENANT].row_ids[0].name_column = &svrrec_tenant_col_name,
    [SVRREC_TABLE_SERVICE].row_ids[0].name_column = &svrrec_service_col_name,
    [SVRREC_TABLE_SECURITY_POLICY].row_ids[0].name_column =
        &svrrec_security_policy_col_name,
    [SVRREC_TABLE_MEMBER].row_ids[0].name_column = &svrrec_member_col_name,
    [SVRREC_TABLE_MESH].row_ids[0].name_column = &svrrec_mesh_col_name,
    [SVRREC_TABLE_CONNECTION].row_ids[0].name_column =
        &svrrec_connection_col_target,
};

enum {
    OPT_DB = UCHAR_MAX + 1,
    OPT_ROUTER,
    OPT_WAIT,
    OPT_TARGET,
    OPT_DRY_RUN,
    OPT_ONELINE,
    OPT_NO_SYSLOG,
    OPT_COMMANDS,
    OPT_OPTIONS,
    OPT_OF_COMMAND,
    VLOG_OPTION_ENUMS,
    TABLE_OPTION_ENUMS,
    SSL_OPTION_ENUMS,
};

static const struct option global_options[] = {
    {"db", required_argument, NULL, OPT_DB},
    {"router", required_argument, NULL, OPT_ROUTER},
    {"wait", no_argument, NULL, OPT_WAIT},
    {"target", required_argument, NULL, OPT_TARGET},
    {"timeout", required_argument, NULL, 't'},
    {"dry-run", no_argument, NULL, OPT_DRY_RUN},
    {"oneline", no_argument, NULL, OPT_ONELINE},
    {"no-syslog", no_argument, NULL, OPT_NO_SYSLOG},
    {"commands", no_argument, NULL, OPT_COMMANDS},
    {"options", no_argument, NULL, OPT_OPTIONS},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    VLOG_LONG_OPTIONS,
    TABLE_LONG_OPTIONS,
    STREAM_SSL_LONG_OPTIONS,
    {NULL, 0, NULL, 0},
};

static void
apply_global_option(int option)
{
    struct svrctl_options *o = &svrctl_options;

    o->format_given |= option == 'f' || option == OPT_BARE;

    switch (option) {
    case OPT_DB:
        o->db = optarg;
        break;

    case OPT_ROUTER:
        o->router = optarg;
        break;

    case OPT_WAIT:
        o->wait = true;
        break;

    case OPT_TARGET:
        o->target = optarg;
        break;

    case 't':
        if (!str_to_uint(optarg, 10, &o->timeout) || !o->timeout) {
            svrctl_exit_on_error(
                xasprintf("timeout \"%s\" is not valid; write "
                          "a positive number of seconds",
                          optarg));
        }
        break;

    case OPT_DRY_RUN:
        o->dry_run = true;
        break;

    case OPT_ONELINE:
        o->oneline = true;
        break;

    case OPT_NO_SYSLOG:
        vlog_set_levels(&this_module, VLF_SYSLOG, VLL_WARN);
        break;

    case 'h':
        svrctl_usage();
        exit(EXIT_SUCCESS);

    case OPT_COMMANDS:
        ctl_print_commands();
        exit(EXIT_SUCCESS);

    case OPT_OPTIONS:
        ctl_print_options(global_options);
        exit(EXIT_SUCCESS);

    case 'V':
        ovs_print_version(0, 0);
        printf("DB Schema %s\n", svrrec_get_db_version());
        exit(EXIT_SUCCESS);

        VLOG_OPTION_HANDLERS
        TABLE_OPTION_HANDLERS(&o->style)
        STREAM_SSL_OPTION_HANDLERS

    default:
        /* getopt_long() has said why. */
        exit(EXIT_FAILURE);
    }
}

/* The first command's options may be mixed with the global ones.  They go into
 * 'command_options'. */
static void
parse_options(int argc, char *argv[], struct shash *command_options)
{
    const size_t n_global = ARRAY_SIZE(global_options) - 1;
    struct option *options = xmemdup(global_options, sizeof global_options);
    size_t allocated = ARRAY_SIZE(global_options);
    size_t n = n_global;

    ctl_add_cmd_options(&options, &n, &allocated, OPT_OF_COMMAND);

    /* "+" stops at the first command. */
    char *letters = ovs_cmdl_long_options_to_short_options(global_options);
    char *spec = xasprintf("+%s", letters);
    int option, index;

    while ((option = getopt_long(argc, argv, spec, options, &index)) != -1) {
        if (option == OPT_OF_COMMAND) {
            char *name = xasprintf("--%s", options[index].name);

            free(shash_replace_nocopy(command_options, name,
                                      nullable_xstrdup(optarg)));
        } else {
            apply_global_option(option);
        }
    }

    for (size_t i = n_global; i < n; i++) {
        free(CONST_CAST(char *, options[i].name));
    }
    free(options);
    free(letters);
    free(spec);
}

static bool
command_is_in(const struct ctl_command *command,
              const struct ctl_command_syntax *table)
{
    while (table->name && table != command->syntax) {
        table++;
    }
    return table->name != NULL;
}

/* No name or setting starts with "--", so that is a misplaced option. */
static void
reject_late_options(const struct ctl_command *command)
{
    for (int i = 1; i < command->argc; i++) {
        if (!strncmp(command->argv[i], "--", 2)) {
            svrctl_exit_on_error(
                xasprintf("option \"%s\" is misplaced; put it before \"%s\"",
                          command->argv[i], command->argv[0]));
        }
    }
}

static void
script_init(struct script *script, int argc, char *argv[])
{
    struct shash options = SHASH_INITIALIZER(&options);
    struct ds text = DS_EMPTY_INITIALIZER;
    char *args = process_escape_args(argv);

    svrctl_put_text(&text, args);
    script->text = ds_steal_cstr(&text);
    free(args);

    parse_options(argc, argv, &options);
    svrctl_exit_on_error(ctl_parse_commands(argc - optind, argv + optind,
                                            &options, &script->commands,
                                            &script->n));
    shash_destroy(&options);

    for (size_t i = 0; i < script->n; i++) {
        struct ctl_command *command = &script->commands[i];

        ds_init(&command->output);
        command->table = NULL;
        svrctl_pki_claim_revoke(command);
        if (command_is_in(command, svrctl_edit_commands)
            || command_is_in(command, svrctl_show_commands)
            || command_is_in(command, svrctl_fleet_commands)
            || command_is_in(command, svrctl_join_commands)
            || command_is_in(command, svrctl_pki_commands)) {
            reject_late_options(command);
        }
    }
    svrctl_options.n_commands = script->n;
    script->writes = ctl_might_write_to_db(script->commands, script->n);
}

static void
script_clear_results(struct script *script)
{
    for (size_t i = 0; i < script->n; i++) {
        struct ctl_command *command = &script->commands[i];

        ds_clear(&command->output);
        svrctl_table_destroy(command->table);
        command->table = NULL;
    }
}

static void
script_print_results(struct script *script)
{
    for (size_t i = 0; i < script->n; i++) {
        svrctl_print_result(&script->commands[i]);
    }
}

static void
script_destroy(struct script *script)
{
    script_clear_results(script);
    for (size_t i = 0; i < script->n; i++) {
        ds_destroy(&script->commands[i].output);
        shash_destroy_free_data(&script->commands[i].options);
    }
    free(script->commands);
    free(script->text);
}

/* Host commands cannot be undone or retried, so no transaction may hold one.
 */
static bool
script_needs_db(const struct script *script)
{
    const struct ctl_command *host = NULL;
    const struct ctl_command *db = NULL;

    for (size_t i = 0; i < script->n; i++) {
        if (command_is_in(&script->commands[i], svrctl_host_commands)
            || command_is_in(&script->commands[i], svrctl_pki_commands)) {
            host = &script->commands[i];
        } else {
            db = &script->commands[i];
        }
    }
    if (host && db) {
        ctl_fatal("\"%s\" cannot share a transaction with \"%s\"; run it "
                  "separately",
                  host->argv[0], db->argv[0]);
    }
    return db != NULL;
}

/* Runs 'step', which may be NULL, for 'command', and exits if it fails.
 * Returns false if it must be tried again once the database has changed. */
static bool
run_step(struct ctl_context *ctx, struct ctl_command *command,
         void (*step)(struct ctl_context *))
{
    /* Told that a command is the last, db-ctl-base would hide its changes from
     * the IDL, and so from svrctl_check_after(). */
    ctl_context_init_command(ctx, command, false);
    if (step) {
        step(ctx);
    }
    svrctl_exit_on_error(ctx->error);
    ctl_context_done_command(ctx, command);
    return !ctx->try_again;
}

/* Returns how many RECORD arguments follow the TABLE of a generic command. */
static int
count_records(const struct ctl_command *command)
{
    static const char *const with_one[] = {
        "get", "set", "add", "remove", "clear", "wait-until",
    };
    const char *name = command->syntax->name;

    for (size_t i = 0; i < ARRAY_SIZE(with_one); i++) {
        if (!strcmp(name, with_one[i])) {
            return 1;
        }
    }
    return !strcmp(name, "list") || !strcmp(name, "destroy")
               ? command->argc - 2
               : 0;
}

/* Resolves records in a copy of the arguments, because the same name may mean
 * another row on the next try. */
static bool
run_command(struct ctl_context *ctx, struct ctl_command *command)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;
    char **argv = command->argv;

    for (int i = 0; i < command->argc; i++) {
        svec_add(&args, argv[i]);
    }
    svec_terminate(&args);
    for (int i = 0; i < count_records(command); i++) {
        svrctl_exit_on_error(
            svrctl_resolve_record(ctx->idl, argv[1], &args.names[2 + i]));
    }

    command->argv = args.names;
    bool done = run_step(ctx, command, command->syntax->run);
    command->argv = argv;

    svec_destroy(&args);
    return done;
}

static void
check_symbols(const struct ovsdb_symbol_table *symtab)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &symtab->sh) {
        const struct ovsdb_symbol *symbol = node->data;

        if (!symbol->created) {
            svrctl_exit_on_error(xasprintf("%s names no row; put --id=%s "
                                           "before a \"create\" or \"get\"",
                                           node->name, node->name));
        }
    }
}

/* Returns an error if --wait would have nobody to wait for. */
static char *
check_awaited_router(const struct ovsdb_idl *idl)
{
    const struct ovsdb_idl_row *router;

    return svrctl_options.wait && svrctl_options.router
               ? svrctl_get_router(idl, &router)
               : NULL;
}

/* Runs every command and checks the outcome.  Returns as run_step() does. */
static bool
build_transaction(struct ctl_context *ctx, struct script *script)
{
    struct smap problems = SMAP_INITIALIZER(&problems);
    char *absent = check_awaited_router(ctx->idl);
    bool done = true;

    if (script->writes) {
        svrctl_check_before(ctx->idl, &problems);
        if (!svrrec_svr_global_first(ctx->idl)) {
            svrrec_svr_global_insert(ctx->txn);
        }
    }
    for (size_t i = 0; done && i < script->n; i++) {
        done = run_command(ctx, &script->commands[i]);
    }
    if (done) {
        check_symbols(ctx->symtab);
    }
    if (done && script->writes) {
        svrctl_owners_update(ctx->idl);
        svrctl_exit_on_error(svrctl_check_after(ctx->idl, &problems));

        /* The commands may add that router or delete it. */
        if (absent) {
            svrctl_exit_on_error(check_awaited_router(ctx->idl));
        }
    }
    smap_destroy(&problems);
    free(absent);
    return done;
}

static char *
explain_refusal(const struct ovsdb_idl_txn *txn)
{
    const char *error = ovsdb_idl_txn_get_error(txn);

    return svrctl_options.router_id && strstr(error, "permission error")
               ? xasprintf("the fleet does not let router %s make that "
                           "change; make it on a database server, with --db "
                           "if that is a router too",
                           svrctl_options.router_id)
               : xasprintf("the database refused the change: %s", error);
}

/* Returns false if the transaction lost a race and must be built again.
 * Otherwise, stores in '*next_cfg' the value to wait for, if there is one. */
static bool
commit_transaction(struct ctl_context *ctx, const struct script *script,
                   int64_t *next_cfg)
{
    const struct svrrec_svr_global *global = svrrec_svr_global_first(ctx->idl);
    unsigned int seqno = ovsdb_idl_get_seqno(ctx->idl);
    bool wait = svrctl_options.wait && script->writes && global
                && !svrctl_options.router_id;

    ovsdb_idl_txn_add_comment(ctx->txn, "%s", script->text);
    if (svrctl_options.dry_run) {
        ovsdb_idl_txn_set_dry_run(ctx->txn);
        wait = false;
    }
    if (wait) {
        /* Even if nothing changes, an earlier change may be pending. */
        ovsdb_idl_txn_increment(ctx->txn, &global->header_,
                                &svrrec_svr_global_col_next_cfg, true);
    }

    enum ovsdb_idl_txn_status status = ovsdb_idl_txn_commit_block(ctx->txn);
    if (status == TXN_SUCCESS || status == TXN_UNCHANGED) {
        if (wait) {
            *next_cfg = ovsdb_idl_txn_get_increment_new_value(ctx->txn);
        }
        return true;
    }

    /* OVSDB cannot verify that a row is still absent, so a race to add one
     * ends in a constraint violation. */
    if (status != TXN_TRY_AGAIN && seqno == ovsdb_idl_get_seqno(ctx->idl)) {
        svrctl_exit_on_error(explain_refusal(ctx->txn));
    }
    return false;
}

static bool
try_transaction(struct ovsdb_idl *idl, struct script *script,
                int64_t *next_cfg)
{
    struct ctl_context ctx = {.output = DS_EMPTY_INITIALIZER};

    script_clear_results(script);
    ctl_context_init(&ctx, NULL, idl, ovsdb_idl_txn_create(idl),
                     ovsdb_symbol_table_create(), NULL);

    bool done = build_transaction(&ctx, script)
                && commit_transaction(&ctx, script, next_cfg);
    for (size_t i = 0; done && i < script->n; i++) {
        struct ctl_command *command = &script->commands[i];

        run_step(&ctx, command, command->syntax->postprocess);
    }

    ovsdb_idl_txn_destroy(ctx.txn);
    ovsdb_symbol_table_destroy(ctx.symtab);
    return done;
}

/* Blocks until 'idl' holds something newer than 'seqno'. */
static void
await_contents(struct ovsdb_idl *idl, unsigned int seqno)
{
    for (;;) {
        ovsdb_idl_run(idl);
        if (!ovsdb_idl_is_alive(idl)) {
            int error = ovsdb_idl_get_last_error(idl);

            svrctl_exit_on_error(xasprintf(
                "%s: database connection failed (%s); check that ovsdb-server "
                "serves the SVR database there, or use --db",
                svrctl_options.db,
                error ? ovs_retval_to_string(error) : "no usable database"));
        }
        if (ovsdb_idl_get_seqno(idl) != seqno) {
            return;
        }
        ovsdb_idl_wait(idl);
        poll_block();
    }
}

static void
run_on_db(struct script *script)
{
    svrctl_exit_on_error(svrctl_choose_db(script->commands, script->n));

    /* Every column is monitored, since the checks span the whole database. */
    struct ovsdb_idl *idl =
        ovsdb_idl_create(svrctl_options.db, &svrrec_idl_class, true, false);
    struct ctl_context ctx = {.idl = idl, .output = DS_EMPTY_INITIALIZER};
    unsigned int seqno = ovsdb_idl_get_seqno(idl);
    int64_t next_cfg = 0;

    /* Any member of a cluster passes changes on, and so does a relay. */
    ovsdb_idl_set_leader_only(idl, false);

    /* A column that a router may not change, it may not even rewrite. */
    ovsdb_idl_set_write_changed_only_all(idl,
                                         svrctl_options.router_id != NULL);
    for (size_t i = 0; i < script->n; i++) {
        struct ctl_command *command = &script->commands[i];

        run_step(&ctx, command, command->syntax->prerequisites);
    }
    do {
        await_contents(idl, seqno);
        seqno = ovsdb_idl_get_seqno(idl);
    } while (!try_transaction(idl, script, &next_cfg));

    script_print_results(script);
    if (next_cfg) {
        svrctl_wait(idl, next_cfg);
    } else if (svrctl_options.wait && svrctl_options.router_id
               && script->writes && !svrctl_options.dry_run) {
        svrctl_wait(idl, 0);
    }
    ovsdb_idl_destroy(idl);
}

static void
run_on_host(struct script *script)
{
    struct ctl_context ctx = {.output = DS_EMPTY_INITIALIZER};

    for (size_t i = 0; i < script->n; i++) {
        struct ctl_command *command = &script->commands[i];

        run_step(&ctx, command, command->syntax->run);
    }
    script_print_results(script);
}

int
main(int argc, char *argv[])
{
    struct script script;

    ovs_set_program_name(argv[0], PACKAGE_VERSION);
    fatal_ignore_sigpipe();
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_WARN);
    vlog_set_levels_from_string_assert("reconnect:warn");

    /* A large file may well take a second. */
    vlog_set_levels_from_string_assert("timeval:console:err");

    /* These would only repeat our own messages, without the advice. */
    vlog_set_levels_from_string_assert("daemon_unix:console:err");
    vlog_set_levels_from_string_assert("unixctl:console:err");

    ctl_init(&svrrec_idl_class, svrrec_table_classes, table_classes, NULL,
             NULL);
    ctl_register_commands(svrctl_edit_commands);
    ctl_register_commands(svrctl_show_commands);
    ctl_register_commands(svrctl_file_commands);
    ctl_register_commands(svrctl_fleet_commands);
    ctl_register_commands(svrctl_join_commands);
    ctl_register_commands(svrctl_host_commands);
    ctl_register_commands(svrctl_pki_commands);

    script_init(&script, argc, argv);
    VLOG(script.writes ? VLL_INFO : VLL_DBG, "Called as %s", script.text);
    ctl_timeout_setup(svrctl_options.timeout);

    if (script_needs_db(&script)) {
        run_on_db(&script);
    } else {
        run_on_host(&script);
    }
    script_destroy(&script);
    return svrctl_options.found_fault ? EXIT_FAILURE : EXIT_SUCCESS;
}
