/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/listings.h"

#include "flow.h"

struct fdb_entry {
    struct eth_addr mac;
    uint16_t vlan;
    uint16_t port;
};

/* Both are sorted. */
struct svr_fdb {
    struct fdb_entry *entries;
    size_t n;
};

struct svr_flows {
    struct svr_tuple *tuples;
    size_t n;
};

/* Returns a copy of the next line, or NULL at the end. */
static char *
next_line(const char **text)
{
    const char *line = *text;
    size_t len = strcspn(line, "\n");

    *text += len + (line[len] == '\n');
    return *line ? xmemdup0(line, len) : NULL;
}

static int
compare_macs(const void *a, const void *b)
{
    return memcmp(a, b, offsetof(struct fdb_entry, port));
}

/* As in "    2     0  aa:55:aa:55:00:01   14". */
static bool
parse_fdb_entry(const char *line, struct fdb_entry *entry)
{
    char port[16];
    unsigned int number = ofp_to_u16(OFPP_LOCAL);
    unsigned int vlan;

    if (!ovs_scan(line, "%15s %u " ETH_ADDR_SCAN_FMT, port, &vlan,
                  ETH_ADDR_SCAN_ARGS(entry->mac))
        || (strcmp(port, "LOCAL") && !str_to_uint(port, 10, &number))) {
        return false;
    }
    entry->port = number;
    entry->vlan = vlan;
    return number <= UINT16_MAX && vlan <= VLAN_VID_MASK;
}

struct svr_fdb *
svr_fdb_parse(const char *text)
{
    struct svr_fdb *fdb = xzalloc(sizeof *fdb);
    size_t room = 0;

    for (char *line; (line = next_line(&text)) != NULL; free(line)) {
        if (fdb->n == room) {
            fdb->entries =
                x2nrealloc(fdb->entries, &room, sizeof *fdb->entries);
        }
        fdb->n += parse_fdb_entry(line, &fdb->entries[fdb->n]);
    }
    if (fdb->n) {
        qsort(fdb->entries, fdb->n, sizeof *fdb->entries, compare_macs);
    }
    return fdb;
}

void
svr_fdb_destroy(struct svr_fdb *fdb)
{
    if (fdb) {
        free(fdb->entries);
        free(fdb);
    }
}

bool
svr_fdb_equals(const struct svr_fdb *a, const struct svr_fdb *b)
{
    const size_t n = a ? a->n : 0;

    return n == (b ? b->n : 0)
           && (!n || !memcmp(a->entries, b->entries, n * sizeof *a->entries));
}

uint16_t
svr_fdb_lookup(const struct svr_fdb *fdb, uint16_t vlan, struct eth_addr mac)
{
    const struct fdb_entry key = {.mac = mac, .vlan = vlan};
    const struct fdb_entry *entry =
        fdb && fdb->n
            ? bsearch(&key, fdb->entries, fdb->n, sizeof key, compare_macs)
            : NULL;

    return entry ? entry->port : 0;
}

static int
compare_tuples(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct svr_tuple));
}

/* Returns what follows 'header', such as "tcp(", in a flow's match. */
static const char *
find_header(const char *match, const char *header)
{
    for (const char *s = match; (s = strstr(s, header)) != NULL; s++) {
        if (s == match || s[-1] == ',' || s[-1] == '(') {
            return s + strlen(header);
        }
    }
    return NULL;
}

/* Takes "ipv4(src=A,dst=B,proto=6,...),tcp(src=C,dst=D)".  The datapath leaves
 * out a field that it does not match, and gives a partial one a "/mask". */
static bool
parse_match(const char *match, struct svr_tuple *tuple)
{
    const char *ipv4 = find_header(match, "ipv4(");
    const char *ip = ipv4 ? ipv4 : find_header(match, "ipv6(");
    const char *tcp = find_header(match, "tcp(");
    const char *ports = tcp ? tcp : find_header(match, "udp(");
    char src[INET6_ADDRSTRLEN];
    char dst[INET6_ADDRSTRLEN];
    unsigned int src_port;
    unsigned int dst_port;

    memset(tuple, 0, sizeof *tuple);
    if (!ip || !ports
        || !ovs_scan(ip, "src=%45[0-9a-f:.],dst=%45[0-9a-f:.],", src, dst)
        || !svr_addr_parse(src, &tuple->src)
        || !svr_addr_parse(dst, &tuple->dst)
        || !ovs_scan(ports, "src=%u,dst=%u)", &src_port, &dst_port)) {
        return false;
    }
    tuple->src_port = htons(src_port);
    tuple->dst_port = htons(dst_port);
    tuple->proto = tcp ? IPPROTO_TCP : IPPROTO_UDP;
    return src_port <= UINT16_MAX && dst_port <= UINT16_MAX;
}

/* A flow that steers or drops a session's packets can match as exactly. */
static bool
parse_flow(char *line, struct svr_tuple *tuple)
{
    char *actions = strstr(line, " actions:");

    if (!actions || !strstr(actions, "set(ipv")) {
        return false;
    }
    *actions = '\0';
    return parse_match(line, tuple);
}

struct svr_flows *
svr_flows_parse(const char *text)
{
    struct svr_flows *flows = xzalloc(sizeof *flows);
    size_t room = 0;

    for (char *line; (line = next_line(&text)) != NULL; free(line)) {
        if (flows->n == room) {
            flows->tuples =
                x2nrealloc(flows->tuples, &room, sizeof *flows->tuples);
        }
        flows->n += parse_flow(line, &flows->tuples[flows->n]);
    }
    if (flows->n) {
        qsort(flows->tuples, flows->n, sizeof *flows->tuples, compare_tuples);
    }
    return flows;
}

void
svr_flows_destroy(struct svr_flows *flows)
{
    if (flows) {
        free(flows->tuples);
        free(flows);
    }
}

bool
svr_flows_contain(const struct svr_flows *flows, const struct svr_tuple *tuple)
{
    return flows && flows->n
           && bsearch(tuple, flows->tuples, flows->n, sizeof *tuple,
                      compare_tuples);
}

/* Each line is "TYPE@BRIDGE", and the bridges of a type share a datapath. */
char *
svr_datapath_parse(const char *text, const char *bridge)
{
    char *datapath = NULL;

    for (char *line; !datapath && (line = next_line(&text)) != NULL;
         free(line)) {
        char *at = strchr(line, '@');

        if (at && !strcmp(at + 1, bridge)) {
            *at = '\0';
            datapath = xasprintf("%s@ovs-%s", line, line);
        }
    }
    return datapath;
}
