/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/observe/commands.h"

#include "svrd/observe/reply.h"
#include "svrd/observe/stats.h"
#include "svrd/policy/names.h"
#include "svrd/router.h"
#include "timeval.h"

static void
list_counters(void *conn, const struct svr_readings *readings)
{
    if (!readings) {
        unixctl_command_reply_error(conn, SVR_NO_DATAPATH_ANSWER);
        return;
    }

    struct json *list = json_array_create_empty();
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        const struct svr_counter_info *info = &svr_counter_info[i];
        struct json *json = json_object_create();

        json_object_put_string(json, "name", info->name);
        json_object_put_string(json, "description", info->description);
        json_object_put(json, "drop", json_boolean_create(info->drop));
        svr_json_put_integer(json, "value", readings->counts.n[i]);
        json_array_add(list, json);
    }
    svr_reply_json(conn, list);
}

static void
counters_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
                 const char *argv[] OVS_UNUSED, void *router)
{
    svr_stats_ask(router, NULL, 0, list_counters, conn);
}

static void
add_address(struct json *list, const struct in6_addr *addr)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    svr_addr_format(addr, &s);
    json_array_add(list, json_string_create_nocopy(ds_steal_cstr(&s)));
}

static struct json *
name_to_json(const char *text, const struct svr_name *name)
{
    struct json *addresses = json_array_create_empty();
    struct json *former = json_array_create_empty();
    struct json *json = json_object_create();
    const char *trouble = svr_name_trouble(name);

    for (size_t i = 0; i < name->n_addresses; i++) {
        add_address(addresses, &name->addresses[i]);
    }
    for (size_t i = 0; i < name->n_former; i++) {
        add_address(former, &name->former[i].addr);
    }
    json_object_put_string(json, "name", text);
    json_object_put(json, "addresses", addresses);
    json_object_put(json, "former", former);
    json_object_put_string(json, "reason", trouble ? trouble : "");
    return json;
}

static void
names_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
              const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    const struct shash *names = svr_names_all(router->names);
    const struct shash_node **nodes = shash_sort(names);
    struct json *list = json_array_create_empty();

    for (size_t i = 0; i < shash_count(names); i++) {
        json_array_add(list, name_to_json(nodes[i]->name, nodes[i]->data));
    }

    svr_reply_json(conn, list);
    free(nodes);
}

static void
events_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
               const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    struct json *list = json_array_create_empty();
    size_t n;
    const struct svr_event **events = svr_events_list(&router->events, &n);

    for (size_t i = 0; i < n; i++) {
        struct json *json = json_object_create();

        json_object_put(
            json, "time",
            json_string_create_nocopy(xastrftime_msec(
                "%Y-%m-%dT%H:%M:%SZ", events[i]->epoch * 1000, true)));
        json_object_put_string(json, "event", events[i]->name);
        json_object_put_string(json, "subject", events[i]->subject);
        json_object_put_string(json, "detail", events[i]->text);
        json_array_add(list, json);
    }
    svr_reply_json(conn, list);
    free(events);
}

static struct json *
account_to_json(const struct svr_router *router, enum svr_payer payer,
                const char *name, const struct svr_account *account)
{
    const struct svr_quota quota = svr_account_quota(router, payer, account);
    struct json *json = json_object_create();

    json_object_put_string(json, "kind", svr_payer_names[payer]);
    json_object_put_string(json, "name", name);
    svr_json_put_integer(json, "sessions", account->n_sessions);
    json_object_put(json, "max_sessions",
                    quota.sessions ? json_integer_create(quota.sessions)
                                   : json_null_create());
    svr_json_put_integer(json, "half_open", account->n_half_open);
    svr_json_put_integer(json, "max_half_open", quota.half_open);
    svr_json_put_integer(json, "max_setup_rate", quota.setup_rate);
    svr_json_put_integer(json, "refused", account->n_refused);
    return json;
}

static void
limits_command(struct unixctl_conn *conn, int argc OVS_UNUSED,
               const char *argv[] OVS_UNUSED, void *router_)
{
    const struct svr_router *router = router_;
    struct json *list = json_array_create_empty();

    for (size_t payer = 0; payer < SVR_N_PAYERS; payer++) {
        const struct shash *accounts = &router->accounts.by_name[payer];
        const struct shash_node **nodes = shash_sort(accounts);

        for (size_t i = 0; i < shash_count(accounts); i++) {
            json_array_add(list, account_to_json(router, payer, nodes[i]->name,
                                                 nodes[i]->data));
        }
        free(nodes);
    }
    svr_reply_json(conn, list);
}

void
svr_commands_init(struct svr_router *router)
{
    unixctl_command_register("svr/names", "", 0, 0, names_command, router);
    unixctl_command_register("svr/counters", "", 0, 0, counters_command,
                             router);
    unixctl_command_register("svr/events", "", 0, 0, events_command, router);
    unixctl_command_register("svr/limits", "", 0, 0, limits_command, router);
}
