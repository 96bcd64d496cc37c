/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "tests/nic/control.h"

#include <arpa/inet.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "tests/nic/card.h"
#include "tests/nic/table.h"

static int listener;

static void
put_status(FILE *out)
{
    fprintf(out, "{\"rules\": %zu, \"forwarded\": %" PRIu64, nic_n_rules,
            nic.forwarded);
    for (int i = 0; i < NIC_N_CALLS; i++) {
        fprintf(out, ", \"%s\": %" PRIu64 ", \"failed_%s\": %" PRIu64,
                nic_call_names[i], nic.calls[i], nic_call_names[i],
                nic.failures[i]);
    }
    fprintf(out, ", \"refusal\": \"%s\"}", nic.refusal);
}

static void
put_end(FILE *out, const char *name, bool ipv6, const void *address,
        rte_be16_t port)
{
    char text[INET6_ADDRSTRLEN];

    inet_ntop(ipv6 ? AF_INET6 : AF_INET, address, text, sizeof text);
    fprintf(out, ipv6 ? "\"%s\": \"[%s]:%d\", " : "\"%s\": \"%s:%d\", ", name,
            text, ntohs(port));
}

static void
put_rule(FILE *out, const struct nic_rule *rule)
{
    const struct nic_key *key = &rule->value;
    const char *output = "";

    fprintf(out, "{\"id\": %" PRIu64 ", \"in\": \"%s\", \"vlan\": %d, ",
            rule->id, rule->mask.port ? nic.ports[key->port].name : "",
            ntohs(key->tci) & 0xfff);
    if (key->layers & NIC_IPV6) {
        put_end(out, "src", true, &key->ip6.src_addr, key->tcp.src_port);
        put_end(out, "dst", true, &key->ip6.dst_addr, key->tcp.dst_port);
    } else {
        put_end(out, "src", false, &key->ip.src_addr, key->tcp.src_port);
        put_end(out, "dst", false, &key->ip.dst_addr, key->tcp.dst_port);
    }

    fputs("\"actions\": [", out);
    for (size_t i = 0; i < rule->actions.n; i++) {
        const struct nic_action *action = &rule->actions.list[i];
        const char *name = "";

        /* This takes the type in place of a pointer. */
        rte_flow_conv(RTE_FLOW_CONV_OP_ACTION_NAME_PTR, &name, sizeof name,
                      (void *) (uintptr_t) action->type, /* NOLINT(*-to-ptr) */
                      NULL);
        fprintf(out, "%s\"%s\"", i ? ", " : "", name);
        if (nic_action_is_output(action)) {
            output = nic.ports[action->value].name;
        }
    }
    fprintf(out,
            "], \"out\": \"%s\", \"packets\": %" PRIu64 ", \"bytes\": %" PRIu64
            "}",
            output, rule->packets, rule->bytes);
}

static void
put_rules(FILE *out)
{
    const struct nic_rule *rule;
    const char *separator = "";

    fputs("[", out);
    LIST_FOR_EACH (rule, all_node, &nic_rules) {
        fputs(separator, out);
        put_rule(out, rule);
        separator = ",\n";
    }
    fputs("]", out);
}

/* The answer goes to memory first, so that a slow reader stops no packets. */
static void
serve(int fd)
{
    char request[512] = "";
    char *answer = NULL;
    size_t size = 0;
    FILE *out;

    if (recv(fd, request, sizeof request - 1, MSG_WAITALL) <= 0
        || !(out = open_memstream(&answer, &size))) {
        return;
    }

    pthread_mutex_lock(&nic.lock);
    if (!strcmp(request, "status\n")) {
        put_status(out);
    } else if (!strcmp(request, "rules\n")) {
        put_rules(out);
    } else {
        bool ok = !strncmp(request, "set ", 4) && nic_configure(request + 4);

        fputs(ok ? "true" : "false", out);
    }
    pthread_mutex_unlock(&nic.lock);

    fclose(out);
    send(fd, answer, size, MSG_NOSIGNAL);
    free(answer);
}

static void *
control_main(void *aux __rte_unused)
{
    for (;;) {
        int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);

        if (fd >= 0) {
            serve(fd);
            close(fd);
        }
    }
    return NULL;
}

bool
nic_control_start(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *dir = getenv("OVS_RUNDIR");
    pthread_t thread;

    if (!dir) {
        return false;
    }
    snprintf(address.sun_path, sizeof address.sun_path, "%s/nic.sock", dir);
    unlink(address.sun_path);
    listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return !bind(listener, (struct sockaddr *) &address, sizeof address)
           && !listen(listener, 8)
           && !pthread_create(&thread, NULL, control_main, NULL);
}
