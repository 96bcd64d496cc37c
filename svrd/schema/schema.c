/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/schema.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "svrd/schema/schema-private.h"
#include "svrd/svr-idl.h"
#include "util.h"
#include "uuid.h"

/* Returns "KIND "VALUE" PROBLEM", with 'value' escaped. */
char *
svr_bad_value(const char *kind, const char *value, const char *problem)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "%s ", kind);
    json_string_escape(value, &s);
    ds_put_format(&s, " %s", problem);
    return ds_steal_cstr(&s);
}

int64_t
svr_map_get(char *const keys[], const int64_t values[], size_t n,
            const char *key, int64_t normal)
{
    for (size_t i = 0; i < n; i++) {
        if (!strcmp(keys[i], key)) {
            return values[i];
        }
    }
    return normal;
}

const char *
svr_default_db(void)
{
    static char *db;

    if (!db) {
        const char *env = getenv("SVR_DB");

        db = env ? xstrdup(env) : xasprintf("unix:%s/svr.sock", ovs_rundir());
    }
    return db;
}

char *
svr_check_name(const char *kind, const char *name)
{
    size_t len = strlen(name);
    bool ok = len && len <= SVR_CONFIG_NAME_MAX && isalnum((uint8_t) name[0])
              && name[len - 1] != '.' && !strstr(name, "..");

    for (size_t i = 0; ok && i < len; i++) {
        ok = isalnum((uint8_t) name[i]) || strchr("._-/", name[i]);
    }
    return ok ? NULL
              : svr_bad_value(
                  kind, name,
                  "is not a valid name; start with a letter or digit, "
                  "use at most 63 letters, digits and \"._-/\", and "
                  "put periods only between other characters");
}

/* Parses the whole of 's' as a decimal number no greater than 'max'. */
static bool
parse_number(const char *s, unsigned int max, unsigned int *n)
{
    return isdigit((uint8_t) s[0]) && str_to_uint(s, 10, n) && *n <= max;
}

char *
svr_parse_prefix(const char *s, struct svr_prefix *prefix)
{
    const char *slash = strchr(s, '/');
    char *host = xmemdup0(s, slash ? slash - s : strlen(s));
    unsigned int skip = strchr(host, ':') ? 0 : SVR_IPV4_MAPPED_BITS;
    unsigned int len = 128 - skip;
    struct in6_addr addr;
    bool ok = svr_addr_parse(host, &addr)
              && (!slash || parse_number(slash + 1, 128 - skip, &len));

    free(host);
    if (!ok) {
        return svr_bad_value("prefix", s,
                             "is not valid; write an address and a length, "
                             "such as 10.0.2.0/24");
    }

    *prefix = svr_prefix_make(&addr, len + skip);
    if (!ipv6_addr_equals(&prefix->addr, &addr)) {
        struct ds fix = DS_EMPTY_INITIALIZER;

        ds_put_cstr(&fix, "has bits set beyond its length; write ");
        svr_prefix_format(prefix, &fix);
        ds_put_cstr(&fix, " for the network, or no length for one host");

        char *error = svr_bad_value("prefix", s, ds_cstr(&fix));
        ds_destroy(&fix);
        return error;
    }
    return NULL;
}

/* Parses "PORT" or "MIN-MAX". */
bool
svr_parse_port_range(const char *s, struct svr_port_range *range)
{
    const char *dash = strchr(s, '-');
    char *first = xmemdup0(s, dash ? dash - s : strlen(s));
    unsigned int min = 0;
    unsigned int max = 0;
    bool ok = parse_number(first, UINT16_MAX, &min)
              && parse_number(dash ? dash + 1 : first, UINT16_MAX, &max);

    free(first);
    *range = (struct svr_port_range){min, max};
    return ok && min && min <= max;
}

char *
svr_parse_transport(const char *s, struct svr_transport *transport)
{
    *transport = (struct svr_transport){.ports = {0, UINT16_MAX}};

    if (!strcasecmp(s, "icmp")) {
        transport->proto = IPPROTO_ICMP;
        return NULL;
    }
    if (!strcasecmp(s, "ethernet")) {
        transport->proto = SVR_PROTO_ETHERNET;
        return NULL;
    }
    transport->proto = !strncasecmp(s, "tcp", 3)   ? IPPROTO_TCP
                       : !strncasecmp(s, "udp", 3) ? IPPROTO_UDP
                                                   : 0;
    if (transport->proto
        && (!s[3]
            || (s[3] == ':'
                && svr_parse_port_range(s + 4, &transport->ports)))) {
        return NULL;
    }
    return svr_bad_value(
        "transport", s,
        "is not valid; write ethernet, icmp, tcp or udp, the "
        "last two optionally with ports from 1 to 65535, such "
        "as tcp:443 or udp:5000-5100");
}

/* A mistyped address must not pass for a name. */
bool
svr_looks_like_name(const char *s, size_t max_len)
{
    bool has_letter = false;

    for (const char *p = s; *p; p++) {
        if (!isalnum((uint8_t) *p) && !strchr("._-", *p)) {
            return false;
        }
        has_letter |= isalpha((uint8_t) *p) != 0;
    }
    return has_letter && strlen(s) <= max_len;
}

/* Stores it in lower case, without a final period. */
char *
svr_parse_domain(const char *s, char domain[SVR_HOST_NAME_MAX + 1])
{
    enum {
        LABEL_MAX = 63
    };
    size_t len = strlen(s);
    size_t label = 0;

    len -= len && s[len - 1] == '.';

    bool ok = len <= SVR_HOST_NAME_MAX && svr_looks_like_name(s, SIZE_MAX);
    for (size_t i = 0; ok && i < len; i++) {
        ok = s[i] == '.' ? label > 0 : label < LABEL_MAX;
        label = s[i] == '.' ? 0 : label + 1;
        domain[i] = (char) tolower((uint8_t) s[i]);
    }
    ok = ok && label;
    domain[ok ? len : 0] = '\0';
    return ok ? NULL
              : svr_bad_value("DNS name", s,
                              "is not valid; write one in full, without "
                              "wildcards, such as www.example.com");
}

const char *const svr_offload_mode_names[SVR_N_OFFLOAD_MODES] = {
    "off", "openflow", "rte_flow", "auto"};

const struct svr_pathway_config svr_default_pathway = {
    .bfd_port = SVR_BFD_PORT,
    .bfd_multiplier = 3,
    .bfd_msec = 300,
    .measure_msec = 1000,
    .hold_down_msec = 10000,
    .keepalive_seconds = 20,
};

char *
svr_check_path(const char *kind, const char *path)
{
    return !path || path[0] == '/'
               ? NULL
               : svr_bad_value(kind, path,
                               "is a relative path; give an absolute one");
}

const struct svr_multicast_config svr_default_multicast = {
    .groups = 1024,
    .sources = 128,
    .routers = 64,
    .streams = 8192,
    .refresh = 60,
    .source_active = 210,
    .query = 125,
};

/* Keeps the first error.  A value that is too great counts as 'max'. */
static void
read_multicast(const struct svrrec_router *row, const char *key, uint32_t max,
               uint32_t *value, char **error)
{
    const int64_t given = svr_map_get(row->key_multicast, row->value_multicast,
                                      row->n_multicast, key, *value);

    *value = MIN(given, max);
    if (given > max && !*error) {
        *error = xasprintf("multicast-%s is too great; give at most %" PRIu32,
                           key, max);
    }
}

char *
svr_parse_multicast(const struct svrrec_router *row,
                    struct svr_multicast_config *c)
{
    enum {
        QUERY_MAX = 31744 /* The most that a query can state. */
    };
    char *error = NULL;

    *c = svr_default_multicast;
    read_multicast(row, "groups", UINT32_MAX, &c->groups, &error);
    read_multicast(row, "sources", UINT32_MAX, &c->sources, &error);
    read_multicast(row, "routers", SVR_MULTICAST_ROUTERS_MAX, &c->routers,
                   &error);
    read_multicast(row, "streams", UINT32_MAX, &c->streams, &error);
    read_multicast(row, "refresh", SVR_MULTICAST_REFRESH_MAX, &c->refresh,
                   &error);
    read_multicast(row, "source-active", UINT32_MAX, &c->source_active,
                   &error);
    read_multicast(row, "query", QUERY_MAX, &c->query, &error);
    return error;
}

/* The form in which it can be compared as text. */
bool
svr_is_lower_case_uuid(const char *s, struct uuid *uuid)
{
    return !strpbrk(s, "ABCDEF") && uuid_from_string(uuid, s)
           && !uuid_is_zero(uuid);
}

char *
svr_check_router(const struct svrrec_router *row)
{
    struct svr_multicast_config multicast;
    char *error = svr_check_name("router", row->name);
    struct uuid id;

    if (!error && row->router_id
        && !svr_is_lower_case_uuid(row->router_id, &id)) {
        error = svr_bad_value("router ID", row->router_id,
                              "is not a UUID in lower case; give the common "
                              "name of the router's certificate");
    }
    if (!error) {
        error = svr_parse_multicast(row, &multicast);
    }
    if (!error) {
        error = svr_check_path("private key", row->private_key);
    }
    if (!error) {
        error = svr_check_path("certificate", row->certificate);
    }
    for (size_t i = 0; !error && i < row->n_ca_certs; i++) {
        error = svr_check_path("CA certificate", row->ca_certs[i]);
    }
    for (size_t i = 0; !error && i < row->n_crls; i++) {
        error = svr_check_path("revocation list", row->crls[i]);
    }
    return error;
}

const char *const svr_payer_names[SVR_N_PAYERS] = {
    [SVR_TENANT] = "tenant", [SVR_PEER] = "peer"};

/* A peer's are the higher, so that a flood meets its tenant's first. */
const struct svr_quota svr_default_quotas[SVR_N_PAYERS] = {
    [SVR_TENANT] = {.half_open = 50000, .setup_rate = 50000},
    [SVR_PEER] = {.half_open = 200000, .setup_rate = 100000},
};

struct svr_quota
svr_parse_quota(char *const keys[], const int64_t values[], size_t n,
                const char *prefix)
{
    struct svr_quota quota = {.sessions = 0};

    for (size_t i = 0; i < n; i++) {
        if (strncmp(keys[i], prefix, strlen(prefix)) != 0) {
            continue;
        }

        const char *name = keys[i] + strlen(prefix);
        if (!strcmp(name, "sessions")) {
            quota.sessions = values[i];
        } else if (!strcmp(name, "half-open")) {
            quota.half_open = values[i];
        } else if (!strcmp(name, "setup-rate")) {
            quota.setup_rate = values[i];
        }
    }
    return quota;
}
