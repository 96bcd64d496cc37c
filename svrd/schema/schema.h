/* SPDX-License-Identifier: Apache-2.0 */

/* The meaning of values in the SVR database, shared by svrd and ovs-svrctl so
 * that both accept exactly the same rows.
 *
 * A function here that returns 'char *' returns NULL on success, otherwise a
 * message, for the caller to free, that names the value and the fix. */

#ifndef SVR_SCHEMA_H
#define SVR_SCHEMA_H 1

#include <net/if.h>

#include "compiler.h"
#include "openvswitch/uuid.h"
#include "proto/extension.h"
#include "proto/suite.h"
#include "proto/tuple.h"

struct ovsdb_idl;
struct svrrec_circuit;
struct svrrec_egress;
struct svrrec_member;
struct svrrec_mesh;
struct svrrec_pathway;
struct svrrec_peer;
struct svrrec_route;
struct svrrec_router;
struct svrrec_security_policy;
struct svrrec_service;
struct svrrec_source_nat;
struct svrrec_tenant;

#define SVR_CONFIG_NAME_MAX 63
#define SVR_NO_POLICY "NONE"   /* On the wire, for a service without one. */
#define SVR_UNREACHABLE "none" /* As a member's public address. */
#define SVR_DEFAULT_PORTS "16384-32767"
#define SVR_BFD_PORT 1280
#define SVR_PLAIN_BFD_PORT 3784
#define SVR_DEFAULT_OPENFLOW_TABLE 0
#define SVR_DEFAULT_OPENFLOW_PRIORITY 40000
#define SVR_DEFAULT_MAX_SESSIONS 1000000

/* OVS starts with room for 10,000 datapath flows. */
#define SVR_DEFAULT_OFFLOAD_RULES 8000
#define SVR_DEFAULT_OFFLOAD_RATE 2000 /* Rules a second. */
#define SVR_DEFAULT_OFFLOAD_BUSY 200  /* Packets a second. */
#define SVR_DEFAULT_OFFLOAD_IDLE 5    /* Seconds. */

enum svr_offload_mode {
    SVR_OFFLOAD_OFF,
    SVR_OFFLOAD_OPENFLOW,
    SVR_OFFLOAD_RTE_FLOW,
    SVR_OFFLOAD_AUTO,
    SVR_N_OFFLOAD_MODES
};
extern const char *const svr_offload_mode_names[SVR_N_OFFLOAD_MODES];

/* In seconds. */
#define SVR_DEFAULT_REKEY_PEER 86400
#define SVR_DEFAULT_REKEY_METADATA 86400
#define SVR_DEFAULT_REKEY_PAYLOAD 3600

#define SVR_MULTICAST_ROUTERS_MAX 256
#define SVR_MULTICAST_REFRESH_MAX 240

struct svr_multicast_config {
    uint32_t groups;
    uint32_t sources; /* Of one group. */
    uint32_t routers; /* In one egress set. */
    uint32_t streams;
    uint32_t refresh; /* These three are in seconds. */
    uint32_t source_active;
    uint32_t query;
};
extern const struct svr_multicast_config svr_default_multicast;

enum svr_payer {
    SVR_TENANT,
    SVR_PEER,
    SVR_N_PAYERS
};
extern const char *const svr_payer_names[SVR_N_PAYERS];

struct svr_quota {
    uint32_t sessions; /* 0 for all but a reserve. */
    uint32_t half_open;
    uint32_t setup_rate;
};
extern const struct svr_quota svr_default_quotas[SVR_N_PAYERS];

/* Of a tenant's or a peer's row.  What it does not set is 0. */
#define SVR_ROW_QUOTA(ROW)                                                   \
    svr_parse_quota((ROW)->key_limits, (ROW)->value_limits, (ROW)->n_limits, \
                    "")
struct svr_quota svr_parse_quota(char *const keys[], const int64_t values[],
                                 size_t n, const char *prefix);

struct svr_port_range {
    uint16_t min;
    uint16_t max;
};

struct svr_transport {
    uint8_t proto; /* IPPROTO_ICMP stands for either family's echo. */
    struct svr_port_range ports;
};

enum svr_bfd_mode {
    SVR_BFD_OFF,
    SVR_BFD_PLAIN,
    SVR_BFD_SVR, /* With metadata. */
};

struct svr_peer_config {
    struct svr_suite suite;
    enum svr_bfd_mode bfd;
    struct uuid router_id; /* Zero without certificates. */
    uint32_t extensions;   /* Those that we offer. */
    uint32_t required;
};

#define SVR_HOST_NAME_MAX 253

struct svr_pathway_config {
    struct in6_addr local;  /* Zero if there is a 'local_port'. */
    struct in6_addr remote; /* Zero if unknown, or for a 'remote_host'. */
    struct in6_addr group;  /* Of the underlay, or zero. */
    struct svr_port_range ports;
    uint16_t cost;
    uint16_t mtu; /* 0 to take the kernel's. */

    uint16_t bfd_port;
    uint8_t bfd_multiplier;
    uint32_t bfd_msec;
    uint32_t measure_msec;
    uint32_t hold_down_msec;
    uint16_t keepalive_seconds;
    bool tcp_as_udp;

    char local_port[IFNAMSIZ];
    char remote_host[SVR_HOST_NAME_MAX + 1];
};
extern const struct svr_pathway_config svr_default_pathway;

enum svr_egress_action {
    SVR_EGRESS_FORWARD,
    SVR_EGRESS_NAT,
    SVR_EGRESS_DNS,
};

#define SVR_POOL_MAX 64

/* All zeros is plain forwarding. */
struct svr_egress {
    enum svr_egress_action action;
    struct in6_addr pool[SVR_POOL_MAX];
    size_t n_pool;
    char host[SVR_HOST_NAME_MAX + 1];
    uint16_t port;             /* 0 for the one that the client gave. */
    struct svr_prefix source4; /* Each has length 0 if there is none. */
    struct svr_prefix source6;
};

const char *svr_default_db(void);

/* Looks in a column that maps strings to integers. */
int64_t svr_map_get(char *const keys[], const int64_t values[], size_t n,
                    const char *key, int64_t normal);

char *svr_bad_value(const char *kind, const char *value, const char *problem);
char *svr_check_name(const char *kind, const char *) OVS_WARN_UNUSED_RESULT;
char *svr_parse_prefix(const char *, struct svr_prefix *)
    OVS_WARN_UNUSED_RESULT;
char *svr_parse_transport(const char *, struct svr_transport *)
    OVS_WARN_UNUSED_RESULT;
char *svr_parse_pathway(const struct svrrec_pathway *,
                        struct svr_pathway_config *) OVS_WARN_UNUSED_RESULT;
char *svr_parse_peer(const struct svrrec_peer *, struct svr_peer_config *)
    OVS_WARN_UNUSED_RESULT;
char *svr_parse_domain(const char *, char domain[SVR_HOST_NAME_MAX + 1])
    OVS_WARN_UNUSED_RESULT;
char *svr_parse_egress(const struct svrrec_egress *, struct svr_egress *)
    OVS_WARN_UNUSED_RESULT;
char *svr_parse_source_nat(const struct svrrec_source_nat *,
                           struct svr_prefix *) OVS_WARN_UNUSED_RESULT;
char *svr_parse_multicast(const struct svrrec_router *,
                          struct svr_multicast_config *)
    OVS_WARN_UNUSED_RESULT;
bool svr_is_lower_case_uuid(const char *, struct uuid *);
struct svr_suite svr_peer_suite(const struct svrrec_peer *);
struct svr_protection
svr_policy_protection(const struct svrrec_security_policy *);

char *svr_parse_mesh_peer(const struct svrrec_mesh *,
                          const struct svrrec_member *,
                          struct svr_peer_config *) OVS_WARN_UNUSED_RESULT;
char *svr_parse_mesh_pathway(const struct svrrec_mesh *, const char *network,
                             const char *local, const char *remote,
                             struct svr_pathway_config *)
    OVS_WARN_UNUSED_RESULT;
const char *svr_member_address(const struct svrrec_member *,
                               const char *network);
const struct svrrec_mesh *svr_mesh_by_name(const struct ovsdb_idl *,
                                           const char *);
bool svr_mesh_has_member(const struct svrrec_mesh *,
                         const struct svrrec_member *);

char *svr_check_router(const struct svrrec_router *);
char *svr_check_tenant(const struct svrrec_tenant *);
char *svr_check_security_policy(const struct svrrec_security_policy *);
char *svr_check_service(const struct svrrec_service *);
char *svr_check_peer(const struct svrrec_peer *);
char *svr_check_pathway(const struct svrrec_pathway *);
char *svr_check_route(const struct svrrec_route *);
char *svr_check_egress(const struct svrrec_egress *);
char *svr_check_source_nat(const struct svrrec_source_nat *);
char *svr_check_circuit(const struct svrrec_circuit *);
char *svr_check_member(const struct svrrec_member *);
char *svr_check_mesh(const struct svrrec_mesh *);

#endif /* svrd/schema/schema.h */
