/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/cards.h"

#include "dpif-svr/client.h"
#include "hash.h"
#include "offload/card-messages.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(svr_cards);

#define MAX_MESSAGES 1024 /* In one run. */

struct port {
    struct hmap_node node; /* By OpenFlow port. */
    struct svr_card_msg_port msg;
    bool wanted;
    bool probed;
    struct svr_abilities abilities;
};

/* Of a rule that never went to the server. */
struct refusal {
    struct ovs_list node;
    uint64_t id;
    const char *reason;
};

struct svr_cards {
    struct svr_backend up;
    struct svr_client *client;
    char *svr_port;

    bool ready;
    bool resting; /* Stays unready through the next run, to be seen so. */
    bool found_rules;

    struct hmap ports;
    uint32_t last_serial;
    struct ovs_list refusals;
};

static struct svr_cards *
svr_cards_cast(const struct svr_backend *backend)
{
    return CONTAINER_OF(backend, struct svr_cards, up);
}

static struct port *
find_port(const struct svr_cards *cards, uint16_t ofport)
{
    struct port *port;

    HMAP_FOR_EACH_WITH_HASH (port, node, hash_int(ofport, 0), &cards->ports) {
        if (port->msg.ofport == ofport) {
            return port;
        }
    }
    return NULL;
}

static void
send_port(struct svr_cards *cards, const struct port *port)
{
    if (cards->ready) {
        svr_client_send(cards->client, SVR_MSG_CARD, &port->msg,
                        sizeof port->msg);
    }
}

static void
forget_connection(struct svr_cards *cards)
{
    struct refusal *refusal;
    struct port *port;

    cards->ready = false;
    HMAP_FOR_EACH (port, node, &cards->ports) {
        port->probed = false;
    }
    LIST_FOR_EACH_POP (refusal, node, &cards->refusals) {
        free(refusal);
    }
}

static void
want_port(struct svr_cards *cards, const struct svr_card_port *wanted)
{
    struct port *port = find_port(cards, wanted->ofport);

    if (!port) {
        port = xzalloc(sizeof *port);
        port->msg.kind = SVR_CARD_PORT;
        port->msg.ofport = wanted->ofport;
        hmap_insert(&cards->ports, &port->node, hash_int(wanted->ofport, 0));
    }
    port->wanted = true;
    if (strcmp(port->msg.name, wanted->name)) {
        ovs_strzcpy(port->msg.name, wanted->name, sizeof port->msg.name);
        port->msg.serial = ++cards->last_serial;
        port->probed = false;
        send_port(cards, port);
    }
}

void
svr_cards_configure(struct svr_backend *backend, const char *svr_port,
                    const struct svr_card_port ports[], size_t n)
{
    struct svr_cards *cards = svr_cards_cast(backend);
    struct port *port;

    if (!nullable_string_is_equal(svr_port, cards->svr_port)) {
        free(cards->svr_port);
        cards->svr_port = nullable_xstrdup(svr_port);
        svr_client_set_port(cards->client, svr_port);
        cards->resting |= cards->ready;
        forget_connection(cards);
    }

    HMAP_FOR_EACH (port, node, &cards->ports) {
        port->wanted = false;
    }
    for (size_t i = 0; i < MIN(n, SVR_CARD_PORTS_MAX); i++) {
        if (strlen(ports[i].name) < SVR_CARD_NAME_MAX) {
            want_port(cards, &ports[i]);
        }
    }
    HMAP_FOR_EACH_SAFE (port, node, &cards->ports) {
        if (!port->wanted) {
            port->msg.name[0] = '\0';
            send_port(cards, port);
            hmap_remove(&cards->ports, &port->node);
            free(port);
        }
    }
}

const struct svr_abilities *
svr_cards_abilities(const struct svr_backend *backend, uint16_t ofport)
{
    const struct port *port = find_port(svr_cards_cast(backend), ofport);

    return port && port->probed ? &port->abilities : NULL;
}

static bool
cards_is_ready(const struct svr_backend *backend)
{
    return svr_cards_cast(backend)->ready;
}

static bool
cards_found_rules(const struct svr_backend *backend)
{
    return svr_cards_cast(backend)->found_rules;
}

static void
refuse(struct svr_cards *cards, uint64_t id, const char *reason)
{
    struct refusal *refusal = xmalloc(sizeof *refusal);

    *refusal = (struct refusal){.id = id, .reason = reason};
    ovs_list_push_back(&cards->refusals, &refusal->node);
}

static void
cards_put(struct svr_backend *backend, uint64_t id,
          const struct svr_rewrite *rewrite)
{
    struct svr_cards *cards = svr_cards_cast(backend);
    struct svr_card_msg_put put;

    if (!cards->svr_port) {
        refuse(cards, id, "direct rules need an svr port in ovs-vswitchd");
    } else if (svr_client_is_congested(cards->client)) {
        refuse(cards, id, "too many rules are waiting for the card");
    } else {
        memset(&put, 0, sizeof put);
        put.kind = SVR_CARD_RULE_PUT;
        put.id = id;
        put.rewrite = *rewrite;
        svr_client_send(cards->client, SVR_MSG_CARD, &put, sizeof put);
    }
}

static void
cards_del(struct svr_backend *backend, uint64_t id)
{
    struct svr_card_msg_del del;

    memset(&del, 0, sizeof del);
    del.kind = SVR_CARD_RULE_DEL;
    del.id = id;
    svr_client_send(svr_cards_cast(backend)->client, SVR_MSG_CARD, &del,
                    sizeof del);
}

static void
become_ready(struct svr_cards *cards, bool found_rules)
{
    const struct port *port;

    cards->ready = true;
    cards->found_rules = found_rules;
    HMAP_FOR_EACH (port, node, &cards->ports) {
        send_port(cards, port);
    }
}

static void
take_abilities(struct svr_cards *cards,
               const struct svr_card_msg_abilities *msg)
{
    struct port *port = find_port(cards, msg->ofport);

    if (port && port->msg.serial == msg->serial) {
        struct svr_abilities *abilities = &port->abilities;

        port->probed = msg->running;
        *abilities = msg->abilities;
        abilities->driver[sizeof abilities->driver - 1] = '\0';
        abilities->detail[sizeof abilities->detail - 1] = '\0';
    }
}

static void
take_news(struct svr_cards *cards, const struct svr_card_msg_news *msg,
          size_t reason_size)
{
    const char *reason = (const char *) (msg + 1);
    struct svr_rule_news news = {
        .id = msg->id,
        .event = msg->event,
        .packets = msg->packets,
        .bytes = msg->bytes,
        .hit = msg->hit,
    };

    if (news.event == SVR_RULE_REFUSED) {
        news.reason = memchr(reason, '\0', reason_size) ? reason : "";
    }
    cards->up.cb(cards->up.aux, &news);
}

static void
take_message(struct svr_cards *cards, const struct svr_msg *msg)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 5);
    const struct svr_card_msg_ready *ready =
        svr_card_msg_as(msg, SVR_CARD_READY, sizeof *ready);
    const struct svr_card_msg_abilities *abilities =
        svr_card_msg_as(msg, SVR_CARD_ABILITIES, sizeof *abilities);
    const struct svr_card_msg_news *news =
        svr_card_msg_as(msg, SVR_CARD_NEWS, sizeof *news);

    if (ready && !cards->ready) {
        become_ready(cards, ready->n_found != 0);
    } else if (abilities && cards->ready) {
        take_abilities(cards, abilities);
    } else if (news && cards->ready && news->event <= SVR_RULE_GONE) {
        take_news(cards, news, msg->len - sizeof *news);
    } else {
        VLOG_WARN_RL(&rl, "malformed message from the card server");
        svr_client_close(cards->client);
        forget_connection(cards);
    }
}

/* Those that the callback brings about wait for the next run. */
static void
report_refusals(struct svr_cards *cards)
{
    struct ovs_list refusals = OVS_LIST_INITIALIZER(&refusals);
    struct refusal *refusal;

    ovs_list_push_back_all(&refusals, &cards->refusals);
    LIST_FOR_EACH_POP (refusal, node, &refusals) {
        const struct svr_rule_news news = {.id = refusal->id,
                                           .event = SVR_RULE_REFUSED,
                                           .reason = refusal->reason};

        cards->up.cb(cards->up.aux, &news);
        free(refusal);
    }
}

static void
cards_run(struct svr_backend *backend, int64_t now)
{
    struct svr_cards *cards = svr_cards_cast(backend);

    if (cards->resting) {
        cards->resting = false;
        return;
    }

    svr_client_run(cards->client, now);
    if (!cards->svr_port && !cards->ready) {
        become_ready(cards, false);
    } else if (cards->svr_port && svr_client_error(cards->client)) {
        forget_connection(cards);
    }

    for (int i = 0; i < MAX_MESSAGES; i++) {
        const struct svr_msg *msg = svr_client_recv(cards->client);

        if (!msg) {
            break;
        }
        take_message(cards, msg);
    }
    report_refusals(cards);
    svr_client_flush(cards->client);
}

static void
cards_wait(struct svr_backend *backend, int64_t now)
{
    struct svr_cards *cards = svr_cards_cast(backend);

    if (cards->resting || (!cards->svr_port && !cards->ready)
        || !ovs_list_is_empty(&cards->refusals)) {
        poll_immediate_wake();
    }
    svr_client_wait(cards->client, now);
}

static void
cards_destroy(struct svr_backend *backend)
{
    struct svr_cards *cards = svr_cards_cast(backend);
    struct port *port;

    svr_client_flush(cards->client);
    svr_client_destroy(cards->client);
    forget_connection(cards);
    HMAP_FOR_EACH_POP (port, node, &cards->ports) {
        free(port);
    }
    hmap_destroy(&cards->ports);
    free(cards->svr_port);
    free(cards);
}

static const struct svr_backend_class cards_class = {
    .is_ready = cards_is_ready,
    .found_rules = cards_found_rules,
    .put = cards_put,
    .del = cards_del,
    .run = cards_run,
    .wait = cards_wait,
    .destroy = cards_destroy,
};

struct svr_backend *
svr_cards_create(void)
{
    struct svr_cards *cards = xzalloc(sizeof *cards);

    cards->up.class = &cards_class;
    cards->client = svr_client_create_for(SVR_CARDS_SOCKET, "card server");
    hmap_init(&cards->ports);
    ovs_list_init(&cards->refusals);
    return &cards->up;
}
