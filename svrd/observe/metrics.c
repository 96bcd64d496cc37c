/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/metrics.h"

#include <math.h>

#include "dpif-svr/client.h"
#include "openvswitch/dynamic-string.h"
#include "svrd/config/problems.h"
#include "svrd/config/status.h"
#include "svrd/peers/diagnosis.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/router.h"

#ifdef __CHECKER__
/* Missing from the headers that OVS gives sparse. */
extern const double NAN;
int isnan(double);
#endif

struct family {
    const char *name;
    const char *help;
};

static void
put_family(struct ds *s, const struct family *family)
{
    const char *suffix = strrchr(family->name, '_');

    ds_put_format(s, "# HELP svr_%s %s\n# TYPE svr_%s %s\n", family->name,
                  family->help, family->name,
                  suffix && !strcmp(suffix, "_total") ? "counter" : "gauge");
}

static void
put_label(struct ds *s, const char *name, const char *value)
{
    ds_put_format(s, "%s%s=\"", s->length ? "," : "", name);
    for (const uint8_t *p = (const uint8_t *) value; *p; p++) {
        if (*p == '\\' || *p == '"') {
            ds_put_char(s, '\\');
        }
        ds_put_char(s, *p < ' ' || *p > '~' ? '?' : (char) *p);
    }
    ds_put_char(s, '"');
}

/* 'labels' has names and values in turn, and then NULL.  A value of NAN is
 * left out. */
static void
put_sample(struct ds *s, const struct family *family,
           const char *const labels[], double value)
{
    struct ds text = DS_EMPTY_INITIALIZER;

    for (; *labels; labels += 2) {
        put_label(&text, labels[0], labels[1]);
    }
    if (!isnan(value)) {
        ds_put_format(s, "svr_%s%s%s%s %.15g\n", family->name,
                      text.length ? "{" : "", ds_cstr(&text),
                      text.length ? "}" : "", value);
    }
    ds_destroy(&text);
}

static double
expiry_of(const struct svr_certificate *certificate)
{
    return certificate ? (double) certificate->not_after : NAN;
}

static void
put_router(struct ds *s, const struct svr_report *report, bool answers)
{
    static const struct family info = {"info",
                                       "The router's name and version."};
    const struct svr_router *router = report->router;
    const struct {
        struct family family;
        double value;
    } gauges[] = {
        {{"datapath_up", "Whether the datapath is connected and answers."},
         answers && !svr_client_error(router->datapath)},
        {{"openflow_up", "Whether the bridge takes the steering rules."},
         !report->openflow_error},
        {{"database_up", "Whether the SVR database is connected."},
         report->has_database},
        {{"configuration_errors", "Settings that could not be applied."},
         (double) (smap_count(&report->problems->rows)
                   + smap_count(&report->problems->router))},
        {{"sessions", "Sessions that are open."},
         (double) svr_sessions_count(&router->sessions)},
        {{"sessions_limit", "The most sessions that may be open."},
         (double) router->max_sessions},
        {{"multicast_streams", "Multicast streams that are open."},
         (double) hmap_count(&router->multicast.streams)},
        {{"certificate_expiry_timestamp_seconds",
          "When this router's certificate chain expires."},
         expiry_of(router->identity.certificate)},
    };

    put_family(s, &info);
    put_sample(s, &info,
               (const char *[]){"router", router->name, "version",
                                PACKAGE_VERSION, NULL},
               1);
    for (size_t i = 0; i < ARRAY_SIZE(gauges); i++) {
        put_family(s, &gauges[i].family);
        put_sample(s, &gauges[i].family, (const char *[]){NULL},
                   gauges[i].value);
    }
}

static void
put_counters(struct ds *s, const struct svr_counts *counts, bool drops)
{
    static const struct family families[] = {
        {"events_total", "What the datapath and svrd have done."},
        {"dropped_packets_total", "Packets dropped."},
    };

    put_family(s, &families[drops]);
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        if (svr_counter_info[i].drop == drops) {
            put_sample(s, &families[drops],
                       (const char *[]){drops ? "reason" : "event",
                                        svr_counter_info[i].name, NULL},
                       (double) counts->n[i]);
        }
    }
}

/* Frees 'reason', which is NULL for what is up. */
static double
is_up(char *reason)
{
    const bool up = !reason;

    free(reason);
    return up;
}

/* A family's samples must stand together, so each has a text of its own. */

static const struct family peer_families[] = {
    {"peer_up", "Whether any pathway to the peer is up."},
    {"peer_clock_skew_seconds", "How far the peer's clock is ahead."},
    {"peer_restarts_total", "Times that the peer has restarted."},
    {"peer_certificate_expiry_timestamp_seconds",
     "When the peer's certificate chain expires."},
};

static void
put_peer(struct ds texts[], const struct svr_router *router,
         const struct svr_peer *peer)
{
    const double values[ARRAY_SIZE(peer_families)] = {
        is_up(svr_diagnose_peer(router, peer)),
        (double) peer->clock_skew,
        peer->n_restarts,
        expiry_of(peer->credentials.current),
    };

    for (size_t i = 0; i < ARRAY_SIZE(values); i++) {
        put_sample(&texts[i], &peer_families[i],
                   (const char *[]){"peer", peer->name, NULL}, values[i]);
    }
}

static const struct family pathway_families[] = {
    {"pathway_up", "Whether the pathway is up."},
    {"pathway_sessions", "Sessions on the pathway."},
    {"pathway_mtu_bytes", "The pathway's MTU."},
    {"pathway_latency_seconds", "The pathway's latency."},
    {"pathway_jitter_seconds", "The pathway's jitter."},
    {"pathway_loss_ratio", "The share of packets that the pathway loses."},
};

static void
put_pathway(struct ds texts[], const struct svr_router *router,
            const struct svr_pathway *pathway)
{
    const struct svr_figures *figures = &pathway->quality.figures;
    const bool measured = pathway->quality.measured;
    const double values[ARRAY_SIZE(pathway_families)] = {
        is_up(svr_diagnose_pathway(router, pathway)),
        (double) pathway->n_sides,
        pathway->hop ? (double) pathway->hop->installed.mtu : NAN,
        measured ? figures->latency / 1000 : NAN,
        measured ? figures->jitter / 1000 : NAN,
        measured ? figures->loss / 100 : NAN,
    };

    for (size_t i = 0; i < ARRAY_SIZE(values); i++) {
        put_sample(&texts[i], &pathway_families[i],
                   (const char *[]){"peer", pathway->peer->name, "pathway",
                                    pathway->name, NULL},
                   values[i]);
    }
}

static const struct family account_families[] = {
    {"account_sessions", "Sessions of the tenant or peer."},
    {"account_half_open_sessions", "Those without a whole TCP handshake."},
    {"account_refused_total", "First packets that its limits refused."},
};

static void
put_accounts(struct ds texts[], const struct svr_router *router,
             enum svr_payer payer)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &router->accounts.by_name[payer]) {
        const struct svr_account *account = node->data;
        const double values[ARRAY_SIZE(account_families)] = {
            account->n_sessions, account->n_half_open,
            (double) account->n_refused};

        for (size_t i = 0; i < ARRAY_SIZE(values); i++) {
            put_sample(&texts[i], &account_families[i],
                       (const char *[]){"kind", svr_payer_names[payer], "name",
                                        node->name, NULL},
                       values[i]);
        }
    }
}

static void
put_texts(struct ds *s, const struct family families[], struct ds texts[],
          size_t n)
{
    for (size_t i = 0; i < n; i++) {
        put_family(s, &families[i]);
        ds_put_cstr(s, ds_cstr(&texts[i]));
        ds_destroy(&texts[i]);
    }
}

void
svr_metrics_format(const struct svr_report *report,
                   const struct svr_counts *counts, struct ds *s)
{
    const struct svr_router *router = report->router;
    struct ds pathways[ARRAY_SIZE(pathway_families)] = {DS_EMPTY_INITIALIZER};
    struct ds accounts[ARRAY_SIZE(account_families)] = {DS_EMPTY_INITIALIZER};
    struct ds peers[ARRAY_SIZE(peer_families)] = {DS_EMPTY_INITIALIZER};
    const struct shash_node *node;

    put_router(s, report, counts != NULL);
    if (counts && !svr_client_error(router->datapath)) {
        put_counters(s, counts, false);
        put_counters(s, counts, true);
    }
    SHASH_FOR_EACH (node, &router->peers) {
        const struct svr_peer *peer = node->data;
        const struct svr_pathway *pathway;

        put_peer(peers, router, peer);

        /* One that is draining may share its name with its successor. */
        LIST_FOR_EACH (pathway, peer_node, &peer->pathways) {
            if (!pathway->drains_until) {
                put_pathway(pathways, router, pathway);
            }
        }
    }
    put_accounts(accounts, router, SVR_TENANT);
    put_accounts(accounts, router, SVR_PEER);
    put_texts(s, account_families, accounts, ARRAY_SIZE(accounts));
    put_texts(s, peer_families, peers, ARRAY_SIZE(peers));
    put_texts(s, pathway_families, pathways, ARRAY_SIZE(pathways));
}
