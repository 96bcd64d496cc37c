/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "utilities/svrctl/sockets.h"

#include <stdio.h>

#include "bitmap.h"
#include "openvswitch/dynamic-string.h"
#include "proto/tuple.h"
#include "svrd/schema/findings.h"
#include "util.h"

#define N_PORTS (UINT16_MAX + 1)
#define LISTENERS_NAMED_MAX 8

/* As /proc/net has them. */
#define STATE_LISTEN 0x0a
#define STATE_UNCONNECTED 0x07

static void
read_setting(const char *path, struct ds *line)
{
    FILE *file = fopen(path, "re");

    ds_clear(line);
    if (file) {
        ds_get_line(line, file);
        fclose(file);
    }
}

/* Takes a list such as "8080,9000-9100". */
static void
mark_ports(const char *list, unsigned long *ports)
{
    unsigned int min;
    unsigned int max;
    int n = 0;

    while (ovs_scan_len(list, &n, "%u", &min)) {
        if (!ovs_scan_len(list, &n, "-%u", &max)) {
            max = min;
        }
        for (unsigned int port = min; port <= max && port < N_PORTS; port++) {
            bitmap_set1(ports, port);
        }
        n += list[n] == ',';
    }
}

static void
check_ephemeral(const char *waypoint, uint16_t min, uint16_t max,
                struct json *findings)
{
    unsigned long *reserved = bitmap_allocate(N_PORTS);
    struct ds line = DS_EMPTY_INITIALIZER;
    unsigned int first = 1;
    unsigned int last = 0;
    size_t n_shared = 0;

    read_setting("/proc/sys/net/ipv4/ip_local_reserved_ports", &line);
    mark_ports(ds_cstr(&line), reserved);

    char *already = xasprintf("%s%s", ds_cstr(&line), line.length ? "," : "");
    read_setting("/proc/sys/net/ipv4/ip_local_port_range", &line);
    if (ovs_scan(ds_cstr(&line), "%u %u", &first, &last)) {
        for (unsigned int port = MAX(first, min); port <= MIN(last, max);
             port++) {
            n_shared += !bitmap_is_set(reserved, port);
        }
    }
    if (n_shared) {
        svr_finding_add(
            findings, SVR_WARNING, "ports", waypoint,
            "ports %d-%d overlap the host's own, %u-%u, so some of "
            "its connections will get no answer; run \"sysctl -w "
            "net.ipv4.ip_local_reserved_ports=%s%d-%d\", or change "
            "the pathways' ports",
            min, max, first, last, already, min, max);
    }
    free(already);
    ds_destroy(&line);
    bitmap_free(reserved);
}

/* The kernel prints each 32 bits as a number in the host's order. */
static bool
is_bound_to(const char *hex, const struct in6_addr *waypoint)
{
    const size_t n_words = strlen(hex) / 8;
    struct in6_addr addr = in6_addr_mapped_ipv4(0);
    bool is_any = true;

    for (size_t i = 0; i < n_words; i++) {
        bool ok;
        const uint32_t word = hexits_value(&hex[8 * i], 8, &ok);

        memcpy(&addr.s6_addr[sizeof addr - 4 * (n_words - i)], &word,
               sizeof word);
        is_any &= !word;
    }
    return is_any ? n_words > 1 || svr_addr_is_ipv4(waypoint)
                  : ipv6_addr_equals(&addr, waypoint);
}

static void
list_listeners(const char *table, const struct in6_addr *waypoint,
               uint16_t min, uint16_t max, struct ds *names, size_t *n)
{
    const bool is_tcp = table[0] == 't';
    struct ds line = DS_EMPTY_INITIALIZER;
    char *path = xasprintf("/proc/net/%s", table);
    FILE *file = fopen(path, "re");

    while (file && *n < LISTENERS_NAMED_MAX && !ds_get_line(&line, file)) {
        char hex[2 * sizeof *waypoint + 1];
        unsigned int state;
        unsigned int port;

        if (ovs_scan(ds_cstr(&line), " %*u: %32[0-9A-F]:%x %*s %x", hex, &port,
                     &state)
            && state == (is_tcp ? STATE_LISTEN : STATE_UNCONNECTED)
            && port >= min && port <= max && is_bound_to(hex, waypoint)) {
            ds_put_format(names, "%s%s/%u", (*n)++ ? ", " : "",
                          is_tcp ? "tcp" : "udp", port);
        }
    }
    if (file) {
        fclose(file);
    }
    ds_destroy(&line);
    free(path);
}

void
svrctl_check_port_range(const char *waypoint, uint16_t min, uint16_t max,
                        struct json *findings)
{
    static const char *const tables[] = {"tcp", "tcp6", "udp", "udp6"};
    struct ds names = DS_EMPTY_INITIALIZER;
    struct in6_addr addr;
    size_t n = 0;

    check_ephemeral(waypoint, min, max, findings);
    for (size_t i = 0;
         svr_addr_parse(waypoint, &addr) && i < ARRAY_SIZE(tables); i++) {
        list_listeners(tables[i], &addr, min, max, &names, &n);
    }
    if (n) {
        svr_finding_add(
            findings, SVR_WARNING, "ports", waypoint,
            "the host listens on %s, but SVR takes what peers send "
            "to ports %d-%d; move either",
            ds_cstr(&names), min, max);
    }
    ds_destroy(&names);
}
