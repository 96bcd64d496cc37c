/* SPDX-License-Identifier: Apache-2.0 */

/* The daemon: its options, its main loop, and the order in which a change of
 * configuration is applied. */

#include <config.h>

#include <getopt.h>
#include <stdio.h>

#include "command-line.h"
#include "daemon.h"
#include "dirs.h"
#include "dns-resolve.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/client.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "stream-ssl.h"
#include "stream.h"
#include "svrd/config/bridge-db.h"
#include "svrd/config/circuit-db.h"
#include "svrd/config/database.h"
#include "svrd/config/peer-db.h"
#include "svrd/config/policy-db.h"
#include "svrd/config/problems.h"
#include "svrd/config/status.h"
#include "svrd/host/dns6.h"
#include "svrd/host/guard.h"
#include "svrd/host/icmp-socket.h"
#include "svrd/host/kernel.h"
#include "svrd/host/offloading.h"
#include "svrd/host/shield.h"
#include "svrd/host/steer.h"
#include "svrd/host/stock.h"
#include "svrd/observe/observer.h"
#include "svrd/peers/key.h"
#include "svrd/policy/topology.h"
#include "svrd/router.h"
#include "svrd/schema/schema.h"
#include "svrd/svr-idl.h"
#include "unixctl.h"

VLOG_DEFINE_THIS_MODULE(svrd);

/* How often files, host names and guards are looked at. */
#define CHECK_MSEC 1000

struct options {
    const char *svr_db;
    const char *ovs_db;
    const char *unixctl;
    const char *key_log;
};

struct svrd {
    struct svr_database db;
    struct ovsdb_idl *ovs_idl;
    unsigned int ovs_seqno;
    bool stale;

    struct svr_kernel *kernel;
    struct svr_router *router;
    struct svr_steer *steer;
    struct svr_stock *stock;
    struct svr_offloading offloading;
    struct svr_icmp_sockets icmp;
    struct svr_problems problems;
    struct svr_status status;

    const struct svrrec_router *row; /* NULL while it may be invalid. */
    struct svr_peer_db peer_db;
    bool ipv6; /* Gateways take it by default. */
    int guard_error;
    int64_t next_check;

    bool exiting;
};

/* OVS cannot open a stock port until svrd has made its device. */
static void
read_bridge(struct svrd *d, const char *bridge, struct svr_problems *problems)
{
    struct svr_stock_port port = svr_bridge_db_stock_port(d->ovs_idl, bridge);
    struct svr_router *router = d->router;

    if (svr_circuit_db_has_any(svr_database_contents(&d->db), d->row)) {
        port.mtu += SVR_CIRCUIT_OVERHEAD;
    }
    svr_problems_add(problems, "bridge", svr_stock_configure(d->stock, &port));
    svr_topology_destroy(router->topology);
    router->topology =
        svr_bridge_db_read(d->ovs_idl, bridge, d->stock, d->kernel,
                           router->policy, d->ipv6, problems);
}

static void
reconfigure(struct svrd *d)
{
    const struct ovsdb_idl *idl = svr_database_contents(&d->db);
    char *name = svr_bridge_db_router_name(d->ovs_idl);
    struct svr_router *router = d->router;
    struct svr_problems problems;

    svr_problems_init(&problems);
    svr_problems_add(&problems, "error",
                     svr_database_find_router(&d->db, name, &d->row));

    const struct svrrec_router *row = d->row;
    free(router->name);
    router->name = xstrdup(row ? row->name : name);
    free(name);

    d->ipv6 = svr_policy_db_has_ipv6(idl, row);
    d->guard_error = svr_bridge_db_set_guards(d->ovs_idl, d->ipv6);
    if (d->guard_error) {
        svr_problems_add(&problems, "guard",
                         xasprintf("cannot keep the kernel from routing SVR "
                                   "traffic in clear (%s); give svrd "
                                   "CAP_NET_ADMIN",
                                   ovs_strerror(d->guard_error)));
    }

    svr_policy_db_apply(idl, row, router, &problems);
    read_bridge(d, row ? row->bridge : NULL, &problems);
    svr_peer_db_set_pki(&d->peer_db, d->db.pki_dir);
    svr_peer_db_apply(&d->peer_db, idl, row, router, &problems);
    svr_circuit_db_apply(idl, row, router, &problems);

    const uint8_t table = row && row->n_openflow_table
                              ? *row->openflow_table
                              : SVR_DEFAULT_OPENFLOW_TABLE;
    const uint16_t priority = row && row->n_openflow_priority
                                  ? *row->openflow_priority
                                  : SVR_DEFAULT_OPENFLOW_PRIORITY;

    svr_offloading_configure(&d->offloading, row, table, priority);
    svr_router_reconfigured(router);

    /* Without a bridge, those that are there are needed most. */
    int error = router->topology->bridge ? svr_shields_set(router) : 0;
    if (error) {
        svr_problems_add(&problems, "shield",
                         xasprintf("cannot keep the kernel from answering SVR "
                                   "packets while OVS restarts (%s)",
                                   ovs_strerror(error)));
    }

    svr_problems_add(
        &problems, "metrics",
        svr_observer_configure(svr_bridge_db_settings(d->ovs_idl)));
    svr_client_set_port(router->datapath, router->topology->svr_name);
    svr_steer_update(d->steer, router, table, priority);

    svr_problems_replace(&d->problems, &problems);
    d->status.stale = true;
    d->stale = false;
}

/* Until both databases have been heard from, what an earlier svrd left in the
 * bridge and the datapath is better than anything that this one knows. */
static void
run_databases(struct svrd *d, int64_t now)
{
    ovsdb_idl_run(d->ovs_idl);
    if (!ovsdb_idl_has_ever_connected(d->ovs_idl)) {
        return;
    }
    if (svr_database_follow(&d->db, svr_bridge_db_settings(d->ovs_idl), now)) {
        svr_status_destroy(&d->status);
        d->row = NULL;
        svr_database_reopen(&d->db, now);
    }
    d->stale |= svr_database_run(&d->db, now);
    if (d->ovs_seqno != ovsdb_idl_get_seqno(d->ovs_idl)) {
        d->ovs_seqno = ovsdb_idl_get_seqno(d->ovs_idl);
        d->stale = true;

        /* Metrics are wanted most when there is no configuration. */
        free(svr_observer_configure(svr_bridge_db_settings(d->ovs_idl)));
    }

    const struct ovsdb_idl *idl = svr_database_contents(&d->db);
    if (!idl) {
        return;
    }
    if (!d->stale && now >= d->next_check) {
        d->next_check = now + CHECK_MSEC;
        d->stale =
            svr_peer_db_poll(&d->peer_db, idl, d->row, d->router)
            || d->guard_error != svr_bridge_db_set_guards(d->ovs_idl, d->ipv6)
            || svr_stock_has_failed(d->stock);
    }
    if (d->stale) {
        reconfigure(d);
    }
}

static struct svr_report
make_report(const void *d_)
{
    const struct svrd *d = d_;

    return (struct svr_report){
        .router = d->router,
        .row = d->row,
        .problems = &d->problems,
        .openflow_error = svr_steer_error(d->steer),
        .database = d->db.remote,
        .contents = svr_database_contents(&d->db),
        .has_database = svr_database_is_connected(&d->db),
        .in_fleet = d->db.router_id != NULL,
        .settled =
            !svr_steer_is_busy(d->steer) && !svr_router_is_busy(d->router),
    };
}

static void
run(struct svrd *d)
{
    struct svr_router *router = d->router;
    struct svr_time now = svr_time_by(CLOCK_MONOTONIC);

    router->now = now;
    run_databases(d, now.msec);
    svr_icmp_sockets_run(&d->icmp, router);
    svr_offloading_run(&d->offloading, now.msec);
    if (svr_router_run(router, now) & SVR_KERNEL_INTERFACES) {
        d->stale = true;
        poll_immediate_wake();
    }
    svr_steer_run(d->steer, now.msec);
    svr_observer_run();

    if (svr_database_is_connected(&d->db)) {
        const struct svr_report report = make_report(d);

        svr_status_run(&d->status, d->db.idl, &report);
    }
}

static void
run_wait(struct svrd *d)
{
    int64_t now = d->router->now.msec;

    svr_database_wait(&d->db);
    ovsdb_idl_wait(d->ovs_idl);
    svr_router_wait(d->router);
    svr_steer_wait(d->steer, now);
    svr_icmp_sockets_wait(&d->icmp);
    svr_offloading_wait(&d->offloading, now);
    svr_observer_wait();
    if (svr_database_is_connected(&d->db)) {
        svr_status_wait(&d->status, now);
    }
    poll_timer_wait(d->next_check > now ? d->next_check - now : CHECK_MSEC);
}

static void
clean_up(struct svrd *d)
{
    svr_offloading_withdraw(&d->offloading);
    svr_client_send(d->router->datapath, SVR_MSG_FLUSH, NULL, 0);
    svr_client_flush(d->router->datapath);
    svr_steer_withdraw(d->steer);
    for (;;) {
        int64_t now = svr_time_by(CLOCK_MONOTONIC).msec;

        svr_steer_run(d->steer, now);
        if (!svr_steer_is_busy(d->steer)) {
            break;
        }
        svr_steer_wait(d->steer, now);
        poll_block();
    }
    free(
        svr_stock_configure(d->stock, &(struct svr_stock_port){.name = NULL}));
    svr_guards_set(NULL, 0);
    svr_shields_set(NULL);
}

static void
exit_command(struct unixctl_conn *conn, int argc, const char *argv[], void *d_)
{
    struct svrd *d = d_;

    if (argc > 1 && strcmp(argv[1], "--cleanup") != 0) {
        unixctl_command_reply_error(conn, "the only option is --cleanup");
        return;
    }
    if (argc > 1) {
        clean_up(d);
    }
    d->exiting = true;
    unixctl_command_reply(conn, NULL);
}

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: Secure Vector Routing daemon for Open vSwitch\n"
           "usage: %s [OPTIONS]\n"
           "\nOptions:\n"
           "  --db=DATABASE           SVR database (default: %s)\n"
           "  --ovs-db=DATABASE       Open_vSwitch database\n"
           "                          (default: unix:%s/db.sock)\n"
           "  --key-log=FILE          append this router's keys to FILE\n"
           "  --unixctl=SOCKET        override default control socket name\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n",
           program_name, program_name, svr_default_db(), ovs_rundir());
    stream_usage("DATABASE", true, false, false);
    daemon_usage();
    vlog_usage();
    exit(EXIT_SUCCESS);
}

static void
parse_options(int argc, char *argv[], struct options *options)
{
    enum {
        OPT_DB = UCHAR_MAX + 1,
        OPT_OVS_DB,
        OPT_KEY_LOG,
        OPT_UNIXCTL,
        VLOG_OPTION_ENUMS,
        DAEMON_OPTION_ENUMS,
        SSL_OPTION_ENUMS,
    };
    static const struct option long_options[] = {
        {"db", required_argument, NULL, OPT_DB},
        {"ovs-db", required_argument, NULL, OPT_OVS_DB},
        {"key-log", required_argument, NULL, OPT_KEY_LOG},
        {"unixctl", required_argument, NULL, OPT_UNIXCTL},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        VLOG_LONG_OPTIONS,
        DAEMON_LONG_OPTIONS,
        STREAM_SSL_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    char *short_options = ovs_cmdl_long_options_to_short_options(long_options);
    int c;

    while ((c = getopt_long(argc, argv, short_options, long_options, NULL))
           != -1) {
        switch (c) {
        case OPT_DB:
            options->svr_db = optarg;
            break;
        case OPT_OVS_DB:
            options->ovs_db = optarg;
            break;
        case OPT_KEY_LOG:
            options->key_log = optarg;
            break;
        case OPT_UNIXCTL:
            options->unixctl = optarg;
            break;
        case 'h':
            usage();
        case 'V':
            printf("svrd (ovs-svr) %s\nDB Schema %s\n", PACKAGE_VERSION,
                   svrrec_get_db_version());
            exit(EXIT_SUCCESS);

            VLOG_OPTION_HANDLERS
            DAEMON_OPTION_HANDLERS
            STREAM_SSL_OPTION_HANDLERS
        default:
            exit(EXIT_FAILURE);
        }
    }
    free(short_options);
    if (optind < argc) {
        ovs_fatal(0, "unexpected argument \"%s\"; use --help for usage",
                  argv[optind]);
    }
}

static void
start(struct svrd *d, const struct options *options)
{
    char *default_ovs_db = xasprintf("unix:%s/db.sock", ovs_rundir());

    memset(d, 0, sizeof *d);
    d->db.local = options->svr_db;
    d->ovs_idl =
        svr_bridge_db_open(options->ovs_db ? options->ovs_db : default_ovs_db);
    d->kernel = svr_kernel_create();
    d->router = svr_router_create(d->kernel, svr_time_by(CLOCK_MONOTONIC));
    d->steer = svr_steer_create();
    d->stock = svr_stock_create();
    svr_offloading_init(&d->offloading, d->router);
    svr_icmp_sockets_open(&d->icmp);
    svr_problems_init(&d->problems);
    svr_observer_init(d->router, make_report, d);
    unixctl_command_register("exit", "[--cleanup]", 0, 1, exit_command, d);
    free(default_ovs_db);
}

static void
stop(struct svrd *d)
{
    svr_observer_destroy();
    svr_status_destroy(&d->status);
    svr_problems_destroy(&d->problems);
    svr_steer_destroy(d->steer);
    svr_icmp_sockets_close(&d->icmp);
    svr_offloading_destroy(&d->offloading);
    svr_router_destroy(d->router);
    svr_stock_destroy(d->stock);
    svr_kernel_destroy(d->kernel);
    ovsdb_idl_destroy(d->ovs_idl);
    svr_database_destroy(&d->db);
    svr_peer_db_set_pki(&d->peer_db, NULL);
}

int
main(int argc, char *argv[])
{
    struct options options = {.svr_db = svr_default_db()};
    struct unixctl_server *unixctl;
    struct svrd d;

    set_program_name(argv[0]);
    ovs_cmdl_proctitle_init(argc, argv);
    parse_options(argc, argv, &options);
    fatal_ignore_sigpipe();

    int error = options.key_log ? svr_key_log_open(options.key_log) : 0;
    if (error) {
        ovs_fatal(error, "%s: cannot open the key log", options.key_log);
    }

    /* True keeps CAP_NET_ADMIN after --user, for ARP and the guards, and
     * CAP_NET_RAW, for the engine. */
    daemonize_start(true);
    if (unixctl_server_create(options.unixctl, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    dns_resolve_init(true);
    start(&d, &options);
    daemonize_complete();
    VLOG_INFO("svrd (ovs-svr) %s%s", PACKAGE_VERSION,
              options.key_log ? ", logging keys" : "");

    for (;;) {
        d.router->now = svr_time_by(CLOCK_MONOTONIC);
        unixctl_server_run(unixctl);
        if (d.exiting) {
            break;
        }
        run(&d);
        run_wait(&d);
        unixctl_server_wait(unixctl);
        poll_block();
    }

    /* Commands that are still waiting get their answers in stop(). */
    stop(&d);
    unixctl_server_destroy(unixctl);
    svr_dns6_destroy();
    dns_resolve_destroy();
    return 0;
}
