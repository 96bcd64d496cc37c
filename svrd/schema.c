/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "svrd/svr-idl.h"
#include "util.h"
#include "uuid.h"

/* Returns "KIND "VALUE" PROBLEM", with 'value' escaped. */
static char *
bad_value(const char *kind, const char *value, const char *problem)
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
              : bad_value(kind, name,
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
        return bad_value("prefix", s,
                         "is not valid; write an address and a length, "
                         "such as 10.0.2.0/24");
    }

    *prefix = svr_prefix_make(&addr, len + skip);
    if (!ipv6_addr_equals(&prefix->addr, &addr)) {
        struct ds fix = DS_EMPTY_INITIALIZER;

        ds_put_cstr(&fix, "has bits set beyond its length; write ");
        svr_prefix_format(prefix, &fix);
        ds_put_cstr(&fix, " for the network, or no length for one host");

        char *error = bad_value("prefix", s, ds_cstr(&fix));
        ds_destroy(&fix);
        return error;
    }
    return NULL;
}

/* Parses "PORT" or "MIN-MAX". */
static bool
parse_port_range(const char *s, struct svr_port_range *range)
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
            || (s[3] == ':' && parse_port_range(s + 4, &transport->ports)))) {
        return NULL;
    }
    return bad_value("transport", s,
                     "is not valid; write ethernet, icmp, tcp or udp, the "
                     "last two optionally with ports from 1 to 65535, such "
                     "as tcp:443 or udp:5000-5100");
}

static char *
parse_waypoint(const char *kind, const char *s, struct in6_addr *addr)
{
    if (!svr_addr_parse(s, addr) || !svr_addr_is_unicast(addr)
        || (svr_addr_is_ipv4(addr) && strchr(s, ':'))) {
        return bad_value(
            kind, s,
            "is not a routable unicast address or a name; write one "
            "without a prefix length, such as 203.0.113.1");
    }
    return NULL;
}

/* A mistyped address must not pass for a name. */
static bool
is_name(const char *s, size_t max_len)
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

    bool ok = len <= SVR_HOST_NAME_MAX && is_name(s, SIZE_MAX);
    for (size_t i = 0; ok && i < len; i++) {
        ok = s[i] == '.' ? label > 0 : label < LABEL_MAX;
        label = s[i] == '.' ? 0 : label + 1;
        domain[i] = (char) tolower((uint8_t) s[i]);
    }
    ok = ok && label;
    domain[ok ? len : 0] = '\0';
    return ok ? NULL
              : bad_value("DNS name", s,
                          "is not valid; write one in full, without "
                          "wildcards, such as www.example.com");
}

static enum svr_bfd_mode
bfd_mode(const struct svrrec_peer *row)
{
    if (!row || !row->bfd) {
        return row && row->router_id ? SVR_BFD_SVR : SVR_BFD_OFF;
    }
    return !strcmp(row->bfd, "svr")     ? SVR_BFD_SVR
           : !strcmp(row->bfd, "plain") ? SVR_BFD_PLAIN
                                        : SVR_BFD_OFF;
}

static char *
parse_waypoints(const struct svrrec_pathway *row,
                struct svr_pathway_config *config)
{
    char *error = NULL;

    if (is_name(row->local, IFNAMSIZ - 1)) {
        ovs_strlcpy(config->local_port, row->local, IFNAMSIZ);
    } else if ((error = parse_waypoint("local Waypoint", row->local,
                                       &config->local))) {
        return error;
    }

    if (!row->remote[0]) {
        return bfd_mode(row->peer) == SVR_BFD_SVR
                   ? NULL
                   : bad_value("pathway", row->name,
                               "has no remote Waypoint, which only BFD "
                               "metadata could supply; give one, or set the "
                               "peer's bfd to svr");
    }
    if (is_name(row->remote, SVR_HOST_NAME_MAX)) {
        ovs_strlcpy(config->remote_host, row->remote,
                    sizeof config->remote_host);
        return NULL;
    }
    error = parse_waypoint("remote Waypoint", row->remote, &config->remote);
    if (!error && !config->local_port[0]
        && svr_addr_is_ipv4(&config->local)
               != svr_addr_is_ipv4(&config->remote)) {
        error = bad_value("remote Waypoint", row->remote,
                          "is not of the local one's family; give each family "
                          "a pathway of its own");
    }
    if (!error && ipv6_addr_equals(&config->local, &config->remote)) {
        error = bad_value("remote Waypoint", row->remote,
                          "is also the local one; give the peer's address");
    }
    return error;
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

static void
parse_pathway_numbers(const struct svrrec_pathway *row,
                      struct svr_pathway_config *c)
{
#define COLUMN_OR(NAME, NORMAL) (row->n_##NAME ? *row->NAME : (NORMAL))
    *c = svr_default_pathway;
    if (bfd_mode(row->peer) == SVR_BFD_PLAIN) {
        c->bfd_port = SVR_PLAIN_BFD_PORT;
    }
    c->cost = row->cost;
    c->mtu = COLUMN_OR(mtu, 0);
    c->bfd_port = COLUMN_OR(bfd_port, c->bfd_port);
    c->bfd_multiplier = COLUMN_OR(bfd_multiplier, c->bfd_multiplier);
    c->bfd_msec = COLUMN_OR(bfd_interval, c->bfd_msec);
    c->measure_msec = COLUMN_OR(measure_interval, c->measure_msec);
    c->hold_down_msec = COLUMN_OR(hold_down, c->hold_down_msec / 1000) * 1000;
    c->keepalive_seconds = COLUMN_OR(nat_keepalive, c->keepalive_seconds);
    c->tcp_as_udp = COLUMN_OR(tcp_as_udp, false);
#undef COLUMN_OR
}

char *
svr_parse_pathway(const struct svrrec_pathway *row,
                  struct svr_pathway_config *config)
{
    const char *ports = row->ports ? row->ports : SVR_DEFAULT_PORTS;
    char *error = svr_check_name("pathway", row->name);

    parse_pathway_numbers(row, config);
    if (!error) {
        error = parse_waypoints(row, config);
    }
    if (!error
        && (!parse_port_range(ports, &config->ports)
            || config->ports.min < 1024
            || config->ports.min == config->ports.max)) {
        error = bad_value("port range", ports,
                          "is not valid; write at least two ports from 1024 "
                          "to 65535, such as " SVR_DEFAULT_PORTS);
    }
    if (!error && bfd_mode(row->peer) && config->bfd_port >= config->ports.min
        && config->bfd_port <= config->ports.max) {
        error = bad_value("port range", ports,
                          "includes the BFD port; change one of them");
    }
    return error;
}

/* An empty or unknown column leaves the safest choice in place. */
struct svr_suite
svr_peer_suite(const struct svrrec_peer *row)
{
    struct svr_suite suite = {
        .metadata_cipher = SVR_CIPHER_AES_256_CBC,
        .hmac = SVR_HMAC_SHA256_128,
        .scope = SVR_SCOPE_ALL,
        .time_based = !row->n_hmac_time_based || *row->hmac_time_based,
    };

    if (row->metadata_cipher) {
        svr_cipher_from_name(row->metadata_cipher, &suite.metadata_cipher);
    }
    if (row->hmac_algorithm) {
        svr_hmac_from_name(row->hmac_algorithm, &suite.hmac);
    }
    if (row->hmac) {
        svr_scope_from_name(row->hmac, &suite.scope);
    }
    if (row->dialect) {
        svr_dialect_from_name(row->dialect, &suite.dialect);
    }
    return suite;
}

/* 'row' is NULL for a service without a policy. */
struct svr_protection
svr_policy_protection(const struct svrrec_security_policy *row)
{
    struct svr_protection protection = {
        .adaptive = row && row->n_adaptive && *row->adaptive,
    };

    if (row && !svr_cipher_from_name(row->cipher, &protection.cipher)) {
        protection.cipher = SVR_CIPHER_AES_256_GCM;
    }
    if (row && row->hmac) {
        svr_scope_from_name(row->hmac, &protection.scope);
    }
    return protection;
}

static char *
check_prefixes(char *const prefixes[], size_t n)
{
    char *error = NULL;

    for (size_t i = 0; !error && i < n; i++) {
        struct svr_prefix prefix = {.len = 0};

        error = svr_parse_prefix(prefixes[i], &prefix);
    }
    return error;
}

static char *
check_path(const char *kind, const char *path)
{
    return !path || path[0] == '/'
               ? NULL
               : bad_value(kind, path,
                           "is a relative path; give an absolute one");
}

char *
svr_check_router(const struct svrrec_router *row)
{
    char *error = svr_check_name("router", row->name);

    if (!error) {
        error = check_path("private key", row->private_key);
    }
    if (!error) {
        error = check_path("certificate", row->certificate);
    }
    for (size_t i = 0; !error && i < row->n_ca_certs; i++) {
        error = check_path("CA certificate", row->ca_certs[i]);
    }
    for (size_t i = 0; !error && i < row->n_crls; i++) {
        error = check_path("revocation list", row->crls[i]);
    }
    return error;
}

char *
svr_check_tenant(const struct svrrec_tenant *row)
{
    char *error = svr_check_name("tenant", row->name);

    return error ? error : check_prefixes(row->prefixes, row->n_prefixes);
}

char *
svr_check_security_policy(const struct svrrec_security_policy *row)
{
    static const struct svr_suite strongest = {
        .metadata_cipher = SVR_CIPHER_AES_256_CBC,
        .scope = SVR_SCOPE_ALL,
    };
    struct svr_protection policy = svr_policy_protection(row);
    struct svr_protection resolved;

    if (!strcmp(row->name, SVR_NO_POLICY)) {
        return bad_value("security policy", row->name,
                         "means no policy on the wire; choose another name");
    }

    char *error = svr_check_name("security policy", row->name);
    return error ? error
                 : nullable_xstrdup(
                     svr_protection_resolve(&strongest, &policy, &resolved));
}

static bool
is_ethernet(const struct svrrec_service *row)
{
    for (size_t i = 0; i < row->n_transports; i++) {
        if (!strcasecmp(row->transports[i], "ethernet")) {
            return true;
        }
    }
    return false;
}

static char *
check_destinations(const struct svrrec_service *row)
{
    const bool has_any = row->n_prefixes || row->n_domains;

    if (is_ethernet(row)) {
        return has_any || row->n_transports > 1
                   ? xstrdup("transport ethernet takes no prefix, domain or "
                             "other transport; give it a service of its own")
                   : NULL;
    }
    return has_any ? NULL
                   : xstrdup("it has no destination; add prefix=VALUE or "
                             "domain=VALUE");
}

/* For a row that would translate the addresses of 'service'. */
static char *
check_has_addresses(const struct svrrec_service *service)
{
    return is_ethernet(service)
               ? bad_value("service", service->name,
                           "is for Ethernet, and has no addresses to "
                           "translate; give it a circuit instead")
               : NULL;
}

char *
svr_check_service(const struct svrrec_service *row)
{
    char *error = svr_check_name("service", row->name);

    if (!error) {
        error = check_prefixes(row->prefixes, row->n_prefixes);
    }
    if (!error) {
        error = check_destinations(row);
    }
    for (size_t i = 0; !error && i < row->n_domains; i++) {
        char domain[SVR_HOST_NAME_MAX + 1];

        error = svr_parse_domain(row->domains[i], domain);
    }
    for (size_t i = 0; !error && i < row->n_transports; i++) {
        struct svr_transport transport;

        error = svr_parse_transport(row->transports[i], &transport);
    }
    for (size_t i = 0; !error && i < row->n_permit; i++) {
        for (size_t j = 0; !error && j < row->n_deny; j++) {
            if (row->permit[i] == row->deny[j]) {
                error = bad_value("tenant", row->deny[j]->name,
                                  "is both permitted and denied; choose one");
            }
        }
    }
    if (!error && row->security_policy) {
        error = svr_check_security_policy(row->security_policy);
    }
    return error;
}

/* Returns the extensions that 'row' gives as 'setting'. */
static uint32_t
extensions_set_to(const struct svrrec_peer *row, const char *setting)
{
    uint32_t bits = 0;

    for (size_t i = 0; i < SVR_N_EXTENSIONS; i++) {
        if (!strcmp(smap_get_def(&row->extensions, svr_extension_names[i], ""),
                    setting)) {
            bits |= UINT32_C(1) << i;
        }
    }
    return bits;
}

static char *
parse_extensions(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    const uint32_t over_bfd =
        SVR_EXT_AUTHENTICATED_BFD | SVR_EXT_PINHOLE | SVR_EXT_OFFLOAD_LEASE;
    uint32_t optional = extensions_set_to(row, "optional");
    uint32_t asked = optional | extensions_set_to(row, "required");
    uint32_t off = extensions_set_to(row, "off");
    uint32_t possible;

    if (row->router_id) {
        possible = off & SVR_EXT_AUTHENTICATED_BFD ? 0 : SVR_ALL_EXTENSIONS;
        config->extensions = possible & ~off;
        config->required = config->extensions & ~optional;
    } else {
        possible = SVR_EXT_BOUND_SIGNATURES | SVR_EXT_KEY_GENERATION;
        if (row->key_file && config->bfd == SVR_BFD_SVR
            && !(off & SVR_EXT_AUTHENTICATED_BFD)) {
            possible |= over_bfd;
        }
        config->extensions = config->required =
            (asked | over_bfd) & possible & ~off;
    }

    /* A peer is no less safe for want of it. */
    config->required &=
        ~(uint32_t) SVR_EXT_OFFLOAD_LEASE | extensions_set_to(row, "required");

    uint32_t impossible = asked & ~possible;
    if (!impossible) {
        return NULL;
    }
    return bad_value("extension", svr_extension_names[raw_ctz(impossible)],
                     rightmost_1bit(impossible) == SVR_EXT_FORWARD_SECRECY
                             && !row->router_id
                         ? "needs certificates; turn it off"
                         : "needs keys, bfd=svr and authenticated-bfd; give "
                           "the peer those, or turn it off");
}

static char *
check_keying(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    if (row->router_id && row->key_file) {
        return bad_value("peer", row->name,
                         "has both a router_id and a key_file; choose "
                         "certificates or static keys");
    }
    if (row->router_id
        && (!uuid_from_string(&config->router_id, row->router_id)
            || uuid_is_zero(&config->router_id))) {
        return bad_value("router ID", row->router_id,
                         "is not a UUID; give the common name of the peer's "
                         "certificate");
    }
    if (row->router_id && config->bfd != SVR_BFD_SVR) {
        return bad_value("peer", row->name,
                         "uses certificates, which need BFD metadata; set "
                         "bfd to svr");
    }
    if (!row->router_id && !row->key_file
        && (config->suite.scope || config->suite.metadata_cipher)) {
        return bad_value("peer", row->name,
                         "has no keys; set router_id to the UUID in its "
                         "certificate, or key_file to a file made by "
                         "\"ovs-svrctl generate-keys\"");
    }
    return check_path("key file", row->key_file);
}

/* Certificates are exchanged, and extensions agreed, in draft-08's BFD
 * metadata, which nothing but an extension authenticates. */
static char *
check_dialect(const struct svrrec_peer *row,
              const struct svr_peer_config *config)
{
    const struct svr_suite *suite = &config->suite;
    const char *name = svr_dialects[suite->dialect].name;

    if (svr_cipher_is_gcm(suite->metadata_cipher)
        && suite->dialect != SVR_DIALECT_SSR) {
        return bad_value("dialect", name,
                         "has no GCM for metadata, which only ssr has; set "
                         "metadata_cipher to aes-256-cbc");
    }
    if (suite->dialect == SVR_DIALECT_DRAFT_08) {
        return NULL;
    }
    if (row->router_id
        || (!row->key_file && (suite->scope || suite->metadata_cipher))) {
        return bad_value("dialect", name,
                         "needs static keys; give the peer no router_id, and "
                         "a key_file made by \"ovs-svrctl generate-keys\"");
    }
    if (config->bfd == SVR_BFD_SVR) {
        return bad_value("dialect", name,
                         "cannot have BFD metadata; set bfd to plain or off");
    }
    if (extensions_set_to(row, "optional")
        || extensions_set_to(row, "required")) {
        return bad_value("dialect", name,
                         "has no extensions; set extensions to off");
    }
    return NULL;
}

char *
svr_parse_peer(const struct svrrec_peer *row, struct svr_peer_config *config)
{
    char *error = svr_check_name("peer", row->name);

    *config = (struct svr_peer_config){.suite = svr_peer_suite(row),
                                       .bfd = bfd_mode(row)};
    if (!error && row->router && !strcmp(row->name, row->router->name)) {
        error = bad_value("peer", row->name,
                          "is this router; give the other router's name");
    }
    if (!error) {
        error = check_dialect(row, config);
    }
    if (!error) {
        error = check_keying(row, config);
    }
    return error ? error : parse_extensions(row, config);
}

char *
svr_check_peer(const struct svrrec_peer *row)
{
    struct svr_peer_config config;

    return svr_parse_peer(row, &config);
}

char *
svr_check_pathway(const struct svrrec_pathway *row)
{
    struct svr_pathway_config config;

    return svr_parse_pathway(row, &config);
}

char *
svr_check_route(const struct svrrec_route *row)
{
    if (!row->service || !row->peer) {
        return xstrdup("a route needs both a service and a peer");
    }

    struct svr_suite suite = svr_peer_suite(row->peer);
    struct svr_protection policy =
        svr_policy_protection(row->service->security_policy);
    struct svr_protection resolved;
    const char *problem = svr_protection_resolve(&suite, &policy, &resolved);

    return problem ? xasprintf("the service's security policy does not suit "
                               "the peer: %s",
                               problem)
                   : NULL;
}

/* The shortest lengths keep every address in the prefix unicast. */
static char *
parse_source(const char *s, struct svr_prefix *prefix)
{
    char *error = svr_parse_prefix(s, prefix);

    if (!error
        && (!svr_addr_is_unicast(&prefix->addr)
            || prefix->len < (svr_addr_is_ipv4(&prefix->addr)
                                  ? SVR_IPV4_MAPPED_BITS + 8
                                  : 16))) {
        error = bad_value("source", s,
                          "is not a unicast address or network; write one "
                          "such as 192.0.2.1 or 192.0.2.0/24");
    }
    return error;
}

static char *
parse_sources(const struct svrrec_egress *row, struct svr_egress *egress)
{
    for (size_t i = 0; i < row->n_sources; i++) {
        struct svr_prefix prefix = {.len = 0};
        char *error = parse_source(row->sources[i], &prefix);

        if (error) {
            return error;
        }

        struct svr_prefix *slot = svr_addr_is_ipv4(&prefix.addr)
                                      ? &egress->source4
                                      : &egress->source6;
        if (slot->len) {
            return bad_value("source", row->sources[i],
                             "is the second of its family; give only one");
        }
        *slot = prefix;
    }
    return NULL;
}

static char *
parse_pool(const struct svrrec_egress *row, struct svr_egress *egress)
{
    if (!row->n_addresses || row->n_addresses > SVR_POOL_MAX) {
        return xasprintf(
            "action nat needs servers; give from 1 to %d, with address=VALUE",
            SVR_POOL_MAX);
    }
    for (size_t i = 0; i < row->n_addresses; i++) {
        struct in6_addr *addr = &egress->pool[egress->n_pool++];

        if (!svr_addr_parse(row->addresses[i], addr)
            || !svr_addr_is_unicast(addr)) {
            return bad_value("address", row->addresses[i],
                             "is not a routable unicast address; write one "
                             "without a length or a port, such as 10.0.2.1");
        }
    }
    return NULL;
}

static char *
check_action(const struct svrrec_egress *row, enum svr_egress_action action)
{
    const char *stray = row->n_addresses && action != SVR_EGRESS_NAT
                            ? "address"
                        : row->host && action != SVR_EGRESS_DNS       ? "host"
                        : row->n_port && action == SVR_EGRESS_FORWARD ? "port"
                                                                      : NULL;

    return stray ? xasprintf(
               "action %s takes no %s; remove it, or choose another action",
               row->action, stray)
                 : NULL;
}

char *
svr_parse_egress(const struct svrrec_egress *row, struct svr_egress *egress)
{
    memset(egress, 0, sizeof *egress);
    if (!row->service || !row->router) {
        return xstrdup("an egress needs both a service and a router");
    }
    egress->action = !strcmp(row->action, "forward") ? SVR_EGRESS_FORWARD
                     : !strcmp(row->action, "dns")   ? SVR_EGRESS_DNS
                                                     : SVR_EGRESS_NAT;
    egress->port = row->n_port ? *row->port : 0;

    char *error = check_has_addresses(row->service);
    if (!error) {
        error = check_action(row, egress->action);
    }
    if (!error && egress->action == SVR_EGRESS_NAT) {
        error = parse_pool(row, egress);
    }
    if (!error && egress->action == SVR_EGRESS_DNS) {
        error = svr_parse_domain(row->host ? row->host : row->service->name,
                                 egress->host);
    }
    return error ? error : parse_sources(row, egress);
}

char *
svr_check_egress(const struct svrrec_egress *row)
{
    const struct svrrec_route *route;
    struct svr_egress egress;

    SVRREC_ROUTE_FOR_EACH (route, row->header_.table->idl) {
        if (route->service == row->service && route->peer
            && route->peer->router == row->router) {
            return bad_value("peer", route->peer->name,
                             "has a route for the service, which is thus not "
                             "delivered here; delete the route or the egress");
        }
    }
    return svr_parse_egress(row, &egress);
}

char *
svr_parse_source_nat(const struct svrrec_source_nat *row,
                     struct svr_prefix *prefix)
{
    char *error =
        row->service && row->router
            ? check_has_addresses(row->service)
            : xstrdup("a source NAT needs both a service and a router");

    if (!error) {
        error = parse_source(row->prefix, prefix);
    }
    if (!error && !svr_addr_is_ipv4(&prefix->addr)) {
        error = bad_value("source", row->prefix,
                          "is not IPv4, which is all that metadata can carry; "
                          "give it to the service's egress instead");
    }
    return error;
}

char *
svr_check_source_nat(const struct svrrec_source_nat *row)
{
    struct svr_prefix prefix = {.len = 0};

    return svr_parse_source_nat(row, &prefix);
}

char *
svr_check_circuit(const struct svrrec_circuit *row)
{
    const struct svrrec_circuit *other;

    if (!row->service || !row->router || !row->port[0]) {
        return xstrdup("a circuit needs a service, a router and a port");
    }
    if (!is_ethernet(row->service)) {
        return bad_value("service", row->service->name,
                         "is not for Ethernet; make one with "
                         "transport=ethernet");
    }
    SVRREC_CIRCUIT_FOR_EACH (other, row->header_.table->idl) {
        if (other != row && other->router == row->router
            && !strcmp(other->port, row->port)) {
            return bad_value("port", row->port,
                             "has another circuit; give each its own");
        }
    }
    return NULL;
}
