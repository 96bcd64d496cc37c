/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/filter.h"

#include <strings.h>

#include "sset.h"
#include "svrd/observe/session-json.h"
#include "svrd/observe/words.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/policy/policy.h"
#include "svrd/router.h"

#define SCAN_MAX 8192

static char *
parse_end(const char *text, struct svr_filter_end *end)
{
    char *host;
    char *error = svr_word_split(text, &host, &end->port);

    end->has_prefix = *host || !end->port;
    if (!error && end->has_prefix) {
        error = svr_parse_prefix(host, &end->prefix);
    }
    free(host);
    return error;
}

/* 'choices' is NULL for a name. */
static char *
parse_text(const char *key, const char *text, const char *choices, char **slot)
{
    struct sset known;
    const char *choice;

    if (!choices) {
        *slot = xstrdup(text);
        return svr_check_name(key, text);
    }
    sset_from_delimited_string(&known, choices, ", ");
    SSET_FOR_EACH (choice, &known) {
        if (!strcasecmp(choice, text)) {
            *slot = xstrdup(choice);
        }
    }
    sset_destroy(&known);

    char *problem = xasprintf("is not one of %s", choices);
    char *error = *slot ? NULL : svr_bad_value(key, text, problem);

    free(problem);
    return error;
}

static char *
parse_word(struct svr_filter *filter, const char *word)
{
    const struct {
        const char *key;
        char **slot;
        const char *choices;
    } texts[] = {
        {"tenant", &filter->tenant, NULL},
        {"service", &filter->service, NULL},
        {"policy", &filter->policy, NULL},
        {"peer", &filter->peer, NULL},
        {"pathway", &filter->pathway, NULL},
        {"protocol", &filter->protocol, "tcp, udp, icmp, ethernet"},
        {"role", &filter->role, "ingress, egress, transit, local"},
        {"tier", &filter->tier, "engine, openflow, rte_flow"},
    };
    const char *value;

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        value = svr_word_value(word, texts[i].key);
        if (value) {
            return parse_text(texts[i].key, value, texts[i].choices,
                              texts[i].slot);
        }
    }
    value = svr_word_value(word, "uuid");
    if (value) {
        filter->has_uuid = uuid_from_string(&filter->uuid, value);
        return filter->has_uuid
                   ? NULL
                   : svr_bad_value("uuid", value, "is not a UUID");
    }

    struct svr_filter_end *end =
        svr_word_value(word, "client")   ? &filter->client
        : svr_word_value(word, "server") ? &filter->server
        : svr_word_value(word, "host")   ? &filter->host
                                         : NULL;
    return end ? parse_end(strchr(word, '=') + 1, end)
               : svr_bad_value("filter", word,
                               "is not valid; write KEY=VALUE, where KEY is "
                               "tenant, service, policy, peer, pathway, "
                               "protocol, role, tier, uuid, client, server or "
                               "host");
}

char *
svr_filter_parse(struct svr_filter *filter, const char *words[], int n)
{
    char *error = NULL;

    memset(filter, 0, sizeof *filter);
    for (int i = 0; !error && i < n; i++) {
        for (int j = 0; j < i; j++) {
            if (!strncasecmp(words[i], words[j], strcspn(words[i], "=") + 1)) {
                return svr_bad_value("filter", words[i], "repeats a key");
            }
        }
        error = parse_word(filter, words[i]);
    }
    return error;
}

void
svr_filter_destroy(struct svr_filter *filter)
{
    free(filter->tenant);
    free(filter->service);
    free(filter->policy);
    free(filter->peer);
    free(filter->pathway);
    free(filter->protocol);
    free(filter->role);
    free(filter->tier);
}

static bool
text_matches(const char *wanted, const char *text)
{
    return !wanted || !strcmp(wanted, text);
}

static bool
end_matches(const struct svr_filter_end *end, const struct in6_addr *addr,
            ovs_be16 port)
{
    return (!end->has_prefix || svr_prefix_contains(&end->prefix, addr))
           && (!end->port || end->port == port);
}

static bool
ends_match(const struct svr_filter *filter, const struct svr_tuple *t)
{
    return end_matches(&filter->client, &t->src, t->src_port)
           && end_matches(&filter->server, &t->dst, t->dst_port)
           && (end_matches(&filter->host, &t->src, t->src_port)
               || end_matches(&filter->host, &t->dst, t->dst_port));
}

static bool
side_matches(const struct svr_filter *filter, const struct svr_side *side)
{
    const struct svr_pathway *pathway = side->pathway;

    return text_matches(filter->pathway, pathway ? pathway->name : "")
           && text_matches(filter->peer, pathway && pathway->peer
                                             ? pathway->peer->name
                                             : "");
}

static bool
matches(const struct svr_filter *filter, const struct svr_session *session)
{
    return (!filter->has_uuid || uuid_equals(&filter->uuid, &session->uuid))
           && (!filter->tenant
               || svr_tenant_is_within(session->tenant, filter->tenant))
           && text_matches(filter->service, session->service)
           && text_matches(filter->policy, session->policy)
           && text_matches(filter->protocol,
                           svr_proto_name(session->context.proto))
           && text_matches(filter->role, svr_session_role(session))
           && text_matches(
               filter->tier,
               svr_tier_names[svr_promotion_tier(session->promotion)])
           && ends_match(filter, &session->context)
           && (side_matches(filter, &session->sides[SVR_CLIENT])
               || side_matches(filter, &session->sides[SVR_SERVER]));
}

size_t
svr_filter_scan(const struct svr_filter *filter,
                const struct svr_router *router, size_t *cursor,
                uint64_t ids[], size_t max)
{
    const size_t end = MIN(*cursor + SCAN_MAX, router->sessions.n_slots);
    size_t n = 0;

    while (n < max && *cursor < end) {
        const struct svr_session *session =
            router->sessions.slots[(*cursor)++];

        if (session && matches(filter, session)) {
            ids[n++] = session->id;
        }
    }
    return n;
}
