/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/card-server.h"

#include "dpif-svr/channel.h"
#include "hash.h"
#include "offload/card-messages.h"
#include "offload/nic.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(svr_card_server);

#define QUERY_MSEC 1000
#define QUERY_SLACK_MSEC 50 /* Gathers queries into fewer wakeups. */
#define RETRY_MSEC 1000
#define REPROBE_MSEC 10000

/* Of each kind of work in one run, so that none starves another. */
#define BATCH 64

/* svrd stops reading while it is congested, so this end must not.  An svrd
 * that gives this many orders without reading the answers is cut off instead.
 */
#define UNREAD_MAX (2 * SVR_CARD_RULES_MAX)

struct port {
    struct hmap_node node; /* By OpenFlow port. */
    char *name;
    bool to_probe;
    struct svr_card_msg_abilities told;
};

struct rule {
    struct hmap_node node; /* By ID. */
    struct ovs_list due_node;
    uint64_t id;
    bool stuck; /* It has been ended, and has no ports, but is in the card. */
    const struct port *in;
    const struct port *out;
    struct svr_nic_rule *nic;

    int64_t due;
    int64_t last_used;
    uint64_t packets;
    uint16_t idle_seconds;
};

struct svr_card_server {
    struct svr_channel *channel;
    bool serving;     /* The rules are this svrd's, and it has been told so. */
    uint32_t n_found; /* Rules, when it connected. */
    int64_t next_clear_up;
    size_t n_unread;

    struct hmap ports;
    uint64_t nic_seqno;
    int64_t next_probe;
    bool probing; /* Some port may have 'to_probe'. */

    struct hmap rules;
    struct ovs_list due; /* All rules, by when to query them. */
};

struct svr_card_server *
svr_card_server_create(void)
{
    struct svr_card_server *server = xzalloc(sizeof *server);

    hmap_init(&server->ports);
    hmap_init(&server->rules);
    ovs_list_init(&server->due);
    return server;
}

static void
tell(struct svr_card_server *server, uint64_t id, enum svr_rule_event event,
     const struct svr_nic_usage *usage, const char *reason)
{
    struct svr_card_msg_news news;

    if (!server->serving) {
        return;
    }
    memset(&news, 0, sizeof news);
    news.kind = SVR_CARD_NEWS;
    news.event = event;
    news.id = id;
    if (usage) {
        news.hit = usage->hit;
        news.packets = usage->packets;
        news.bytes = usage->bytes;
    }
    svr_channel_send(server->channel, SVR_MSG_CARD, &news, sizeof news, reason,
                     reason ? strlen(reason) + 1 : 0);
}

/* Rules. */

static struct rule *
find_rule(const struct svr_card_server *server, uint64_t id)
{
    struct rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, node, hash_uint64(id), &server->rules) {
        if (rule->id == id) {
            return rule;
        }
    }
    return NULL;
}

static struct rule *
first_due(const struct svr_card_server *server)
{
    return ovs_list_is_empty(&server->due)
               ? NULL
               : CONTAINER_OF(server->due.next, struct rule, due_node);
}

static void
forget_rule(struct svr_card_server *server, struct rule *rule)
{
    hmap_remove(&server->rules, &rule->node);
    ovs_list_remove(&rule->due_node);
    free(rule);
}

/* Returns false if the rule is stuck.  svrd is then not told that it is gone,
 * because the peer could then send metadata, which no rule removes. */
static bool
end_rule(struct svr_card_server *server, struct rule *rule)
{
    struct svr_nic_usage usage;

    if (!svr_nic_del(rule->nic, &usage)) {
        rule->stuck = true;
        rule->in = rule->out = NULL;
        return false;
    }
    tell(server, rule->id, SVR_RULE_GONE, &usage, NULL);
    forget_rule(server, rule);
    return true;
}

/* For a rule that no svrd knows of. */
static void
drop_rule(struct svr_card_server *server, struct rule *rule)
{
    if (!end_rule(server, rule)) {
        svr_nic_abandon(rule->nic);
        forget_rule(server, rule);
    }
}

static void
query_rule(struct svr_card_server *server, struct rule *rule, int64_t now)
{
    const struct svr_nic_usage usage = svr_nic_query(rule->nic);

    if (usage.hit || usage.packets != rule->packets) {
        rule->packets = usage.packets;
        rule->last_used = now;
    }

    bool idle =
        usage.aged || now - rule->last_used >= rule->idle_seconds * 1000;
    if ((idle || rule->stuck) && end_rule(server, rule)) {
        return;
    }

    /* Counts are totals, so the next one makes up for any that is skipped. */
    if (server->serving && !svr_channel_is_congested(server->channel)) {
        tell(server, rule->id, SVR_RULE_COUNTED, &usage, NULL);
    }
    rule->due = now + QUERY_MSEC;
    ovs_list_remove(&rule->due_node);
    ovs_list_push_back(&server->due, &rule->due_node);
}

static void
query_rules(struct svr_card_server *server, int64_t now)
{
    for (int i = 0; i < BATCH; i++) {
        struct rule *rule = first_due(server);

        if (!rule || rule->due > now + QUERY_SLACK_MSEC) {
            break;
        }
        query_rule(server, rule, now);
    }
}

/* Ports. */

static struct port *
find_port(const struct svr_card_server *server, uint16_t ofport)
{
    struct port *port;

    HMAP_FOR_EACH_WITH_HASH (port, node, hash_int(ofport, 0), &server->ports) {
        if (port->told.ofport == ofport) {
            return port;
        }
    }
    return NULL;
}

static void
remove_port(struct svr_card_server *server, struct port *port)
{
    struct rule *rule;

    LIST_FOR_EACH_SAFE (rule, due_node, &server->due) {
        if (rule->in == port || rule->out == port) {
            end_rule(server, rule);
        }
    }
    hmap_remove(&server->ports, &port->node);
    free(port->name);
    free(port);
}

static void
remove_ports(struct svr_card_server *server)
{
    struct port *port;

    HMAP_FOR_EACH_SAFE (port, node, &server->ports) {
        remove_port(server, port);
    }
}

static void
probe_port(struct svr_card_server *server, struct port *port)
{
    struct svr_card_msg_abilities *told = &port->told;
    struct svr_abilities abilities;

    memset(&abilities, 0, sizeof abilities);

    bool running = svr_nic_probe(port->name, &abilities);
    if (running == told->running
        && !memcmp(&abilities, &told->abilities, sizeof abilities)) {
        return;
    }
    if (running) {
        VLOG_INFO("%s (%s): %s", port->name, abilities.driver,
                  abilities.detail);
    }
    told->running = running;
    told->abilities = abilities;
    svr_channel_send(server->channel, SVR_MSG_CARD, told, sizeof *told, NULL,
                     0);
}

static bool
may_probe(const struct svr_card_server *server)
{
    return server->serving && !hmap_is_empty(&server->ports)
           && !svr_channel_is_congested(server->channel);
}

/* One port in a run, since each takes dozens of calls. */
static void
probe_ports(struct svr_card_server *server, int64_t now)
{
    struct port *port;

    if (now >= server->next_probe) {
        server->next_probe = now + REPROBE_MSEC;
        server->probing = true;
        HMAP_FOR_EACH (port, node, &server->ports) {
            port->to_probe = true;
        }
    }
    if (server->probing) {
        HMAP_FOR_EACH (port, node, &server->ports) {
            if (port->to_probe) {
                port->to_probe = false;
                probe_port(server, port);
                return;
            }
        }
        server->probing = false;
    }
}

static void
follow_nics(struct svr_card_server *server, int64_t now)
{
    const uint64_t seqno = svr_nic_seqno();
    struct rule *rule;

    if (seqno != server->nic_seqno) {
        server->nic_seqno = seqno;
        server->next_probe = now;
        LIST_FOR_EACH_SAFE (rule, due_node, &server->due) {
            if (svr_nic_is_lost(rule->nic)) {
                end_rule(server, rule);
            }
        }
    }
}

/* Orders. */

static void
take_port(struct svr_card_server *server, const struct svr_card_msg_port *msg)
{
    struct port *port = find_port(server, msg->ofport);

    if (port) {
        remove_port(server, port);
    }
    if (msg->name[0] && hmap_count(&server->ports) < SVR_CARD_PORTS_MAX) {
        port = xzalloc(sizeof *port);
        port->name = xmemdup0(msg->name, strnlen(msg->name, sizeof msg->name));
        port->told.kind = SVR_CARD_ABILITIES;
        port->told.serial = msg->serial;
        port->told.ofport = msg->ofport;
        port->to_probe = server->probing = true;
        hmap_insert(&server->ports, &port->node, hash_int(msg->ofport, 0));
    }
}

static bool
has_one_family(const struct svr_rewrite *rw)
{
    const bool ipv4 = svr_addr_is_ipv4(&rw->in.src);

    return svr_addr_is_ipv4(&rw->in.dst) == ipv4
           && svr_addr_is_ipv4(&rw->out.src) == ipv4
           && svr_addr_is_ipv4(&rw->out.dst) == ipv4;
}

static const char *
check_rewrite(const struct svr_rewrite *rw)
{
    if (!has_one_family(rw)
        || (rw->in.proto != IPPROTO_TCP && rw->in.proto != IPPROTO_UDP)
        || rw->out.proto != rw->in.proto) {
        return "direct rules carry only TCP and UDP, within one family";
    }
    if (rw->ttl < 2 || rw->ttl > UINT8_MAX || rw->in_vlan > VLAN_VID_MASK
        || rw->out_vlan > VLAN_VID_MASK || !rw->idle_seconds) {
        return "the rule's TTL, VLAN or idle time is out of range";
    }
    return NULL;
}

static char *
place_rule(struct svr_card_server *server, uint64_t id,
           const struct svr_rewrite *rw, int64_t now)
{
    const struct port *in = find_port(server, rw->in_port);
    const struct port *out = find_port(server, rw->out_port);
    const char *problem = check_rewrite(rw);
    struct svr_nic_rule *nic;

    if (problem) {
        return xstrdup(problem);
    }
    if (!in || !out) {
        return xasprintf("OpenFlow port %" PRIu16 " is not a DPDK port",
                         in ? rw->out_port : rw->in_port);
    }
    if (hmap_count(&server->rules) >= SVR_CARD_RULES_MAX) {
        return xasprintf("there are %d direct rules already",
                         SVR_CARD_RULES_MAX);
    }

    char *error = svr_nic_put(in->name, out->name, rw, &nic);
    if (!error) {
        struct rule *rule = xmalloc(sizeof *rule);

        *rule = (struct rule){
            .id = id,
            .in = in,
            .out = out,
            .nic = nic,
            .due = now + QUERY_MSEC,
            .last_used = now,
            .idle_seconds = rw->idle_seconds,
        };
        hmap_insert(&server->rules, &rule->node, hash_uint64(id));
        ovs_list_push_back(&server->due, &rule->due_node);
    }
    return error;
}

static void
take_order(struct svr_card_server *server, const struct svr_msg *msg,
           int64_t now)
{
    const struct svr_card_msg_port *port =
        svr_card_msg_as(msg, SVR_CARD_PORT, sizeof *port);
    const struct svr_card_msg_put *put =
        svr_card_msg_as(msg, SVR_CARD_RULE_PUT, sizeof *put);
    const struct svr_card_msg_del *del =
        svr_card_msg_as(msg, SVR_CARD_RULE_DEL, sizeof *del);

    if (port) {
        take_port(server, port);
    } else if (put && !find_rule(server, put->id)) {
        char *error = place_rule(server, put->id, &put->rewrite, now);

        tell(server, put->id, error ? SVR_RULE_REFUSED : SVR_RULE_PLACED, NULL,
             error);
        free(error);
    } else if (del) {
        struct rule *rule = find_rule(server, del->id);

        if (rule) {
            end_rule(server, rule);
        }
    } else {
        svr_channel_fail(server->channel, "malformed message");
    }
}

static void
take_orders(struct svr_card_server *server, int64_t now)
{
    for (int i = 0; i < BATCH; i++) {
        const struct svr_msg *msg = svr_channel_recv(server->channel);

        if (!msg) {
            break;
        }
        take_order(server, msg, now);
        if (!svr_channel_is_congested(server->channel)) {
            server->n_unread = 0;
        } else if (++server->n_unread > UNREAD_MAX) {
            svr_channel_fail(server->channel, "it does not read");
        }
    }
}

/* The connection. */

void
svr_card_server_attach(struct svr_card_server *server, int fd)
{
    ovs_assert(!server->channel);
    server->channel = svr_channel_open(fd);
    server->n_found = hmap_count(&server->rules);
    server->next_clear_up = 0;
    server->n_unread = 0;
}

/* Destroys what an earlier svrd left, and then starts serving the new one. */
static void
clear_up(struct svr_card_server *server, int64_t now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);

    for (int i = 0; i < BATCH && first_due(server); i++) {
        drop_rule(server, first_due(server));
    }
    if (first_due(server) || now < server->next_clear_up) {
        return;
    }

    const size_t n_stuck = svr_nic_del_abandoned();
    if (n_stuck) {
        VLOG_WARN_RL(
            &rl,
            "svrd has to wait for %" PRIuSIZE
            " rules that are stuck in a card; restart ovs-vswitchd if "
            "this lasts",
            n_stuck);
        server->n_found = MAX(server->n_found, n_stuck);
        server->next_clear_up = now + RETRY_MSEC;

        /* svrd sends no order yet, so this only notices if it has left. */
        svr_channel_recv(server->channel);
    } else {
        const struct svr_card_msg_ready ready = {SVR_CARD_READY,
                                                 server->n_found};

        if (server->n_found) {
            VLOG_INFO("destroyed %" PRIu32 " rules of an earlier svrd",
                      server->n_found);
        }
        remove_ports(server);
        svr_channel_send(server->channel, SVR_MSG_CARD, &ready, sizeof ready,
                         NULL, 0);
        server->serving = true;
    }
}

static void
detach(struct svr_card_server *server)
{
    svr_channel_close(server->channel);
    server->channel = NULL;
    server->serving = false;
}

void
svr_card_server_run(struct svr_card_server *server, int64_t now)
{
    follow_nics(server, now);
    if (server->serving) {
        take_orders(server, now);
    } else if (server->channel) {
        clear_up(server, now);
    }
    if (may_probe(server)) {
        probe_ports(server, now);
    }
    query_rules(server, now);

    if (server->channel) {
        svr_channel_flush(server->channel);
        if (svr_channel_error(server->channel)) {
            VLOG_INFO("svrd is gone (%s), leaving %" PRIuSIZE " rules",
                      svr_channel_error(server->channel),
                      hmap_count(&server->rules));
            detach(server);
        }
    }
}

void
svr_card_server_wait(struct svr_card_server *server, int64_t now)
{
    svr_nic_wait(server->nic_seqno);
    if (server->serving) {
        svr_channel_wait(server->channel, true);
    } else if (server->channel) {
        poll_timer_wait(first_due(server) ? 0 : server->next_clear_up - now);
    }
    if (may_probe(server)) {
        poll_timer_wait(server->probing ? 0 : server->next_probe - now);
    }
    if (first_due(server)) {
        poll_timer_wait(first_due(server)->due - now);
    }
}

void
svr_card_server_destroy(struct svr_card_server *server)
{
    if (server) {
        detach(server);
        while (first_due(server)) {
            drop_rule(server, first_due(server));
        }
        remove_ports(server);
        hmap_destroy(&server->ports);
        hmap_destroy(&server->rules);
        free(server);
    }
}

static bool
service_is_attached(void *server_)
{
    const struct svr_card_server *server = server_;

    return server->channel != NULL;
}

static void
service_attach(void *server, int fd)
{
    svr_card_server_attach(server, fd);
}

static void
service_run(void *server)
{
    /* Nothing here uses RCU, so a slow driver need not hold up its users. */
    if (!ovsrcu_is_quiescent()) {
        ovsrcu_quiesce_start();
    }
    svr_card_server_run(server, time_msec());
}

static void
service_wait(void *server)
{
    svr_card_server_wait(server, time_msec());
}

const struct svr_service svr_card_service = {
    .name = SVR_CARDS_SOCKET,
    .is_attached = service_is_attached,
    .attach = service_attach,
    .run = service_run,
    .wait = service_wait,
};
