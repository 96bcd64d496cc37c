/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/steering.h"

#include "byte-order.h"
#include "dpif-svr/circuit.h"
#include "dpif-svr/tag.h"
#include "flow.h"
#include "ofproto-svr/rules.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-port.h"
#include "proto/group.h"

/* Added to the configured priority. */
enum rank {
    RANK_SELECT,
    RANK_REFUSE = RANK_SELECT,
    RANK_ADMIT,
    RANK_SPARE = RANK_ADMIT,
    RANK_NATIVE = RANK_ADMIT,
    RANK_DISCARD,
    RANK_RELEASE,
    RANK_CIRCUIT = RANK_RELEASE,
};

#define SPARED_ID 0x535652 /* Of the conjunction. */

#define RULE_FMT "table=%d,priority=%d,"
#define RULE_ARGS(S, RANK) (S)->table, (S)->priority + (RANK)

struct port_name {
    char s[OFP_MAX_PORT_NAME_LEN];
};

/* The bridge's own port has to be called LOCAL. */
static struct port_name
port_name(uint16_t port)
{
    struct port_name name;

    ofputil_port_to_string(u16_to_ofp(port), NULL, name.s, sizeof name.s);
    return name;
}

struct address_text {
    char s[INET6_ADDRSTRLEN];
};

static struct address_text
address_text(const struct in6_addr *addr)
{
    struct address_text text;

    ipv6_string_mapped(text.s, addr);
    return text;
}

static void
add_select_rule(const struct svr_steering *s, const struct svr_inlet *inlet,
                char *match)
{
    svr_rules_add(s->rules,
                  RULE_FMT "dl_dst=" ETH_ADDR_FMT ",%s,actions="
                           "move:NXM_OF_IP_TOS[%d]->NXM_OF_IP_TOS[%d],"
                           "set_field:" ETH_ADDR_FMT "->eth_dst,resubmit(,%d)",
                  RULE_ARGS(s, RANK_SELECT), ETH_ADDR_ARGS(inlet->mac), match,
                  SVR_STEERING_BIT, SVR_STEERING_BIT,
                  ETH_ADDR_ARGS(inlet->marker), s->table);
    free(match);
}

/* A rule cannot pass a packet on to lower priorities, so instead of having
 * rules of their own, the exceptions are cut out of the prefix. */
static void
select_ipv4(const struct svr_steering *s, const struct svr_inlet *inlet,
            ovs_be32 prefix, int len, const struct in6_addr except[],
            size_t n_except)
{
    ovs_be32 mask = be32_prefix_mask(len);
    bool has_exception = false;

    for (size_t i = 0; i < n_except; i++) {
        has_exception |=
            svr_addr_is_ipv4(&except[i])
            && (in6_addr_get_mapped_ipv4(&except[i]) & mask) == prefix;
    }
    if (!has_exception) {
        add_select_rule(
            s, inlet,
            xasprintf("ip,nw_dst=" IP_FMT "/%d", IP_ARGS(prefix), len));
    } else if (len < 32) {
        ovs_be32 bit = htonl(UINT32_C(1) << (31 - len));

        select_ipv4(s, inlet, prefix, len + 1, except, n_except);
        select_ipv4(s, inlet, prefix | bit, len + 1, except, n_except);
    }
}

static void
add_clause(const struct svr_steering *s, const struct svr_inlet *inlet,
           int clause, const char *match, const char *value)
{
    svr_rules_add(s->rules,
                  RULE_FMT "dl_dst=" ETH_ADDR_FMT
                           ",%s%s,actions=conjunction(%d,%d/2)",
                  RULE_ARGS(s, RANK_SPARE), ETH_ADDR_ARGS(inlet->mac), match,
                  value, SPARED_ID, clause);
}

/* Cutting out one IPv6 address would take up to 128 rules.  Instead, each
 * exception completes a conjunction.  OVS then searches the table again with
 * conj_id set, and so finds what it would without the rule that selects.  That
 * search passes over conjunctions, those of other controllers too. */
static void
select_ipv6(const struct svr_steering *s, const struct svr_inlet *inlet,
            const struct svr_prefix *prefix, const struct in6_addr except[],
            size_t n_except)
{
    static const char *const on_link[] = {
        "ipv6,ipv6_dst=fe80::/10", "ipv6,ipv6_dst=ff00::/8",
        "icmp6,icmp_type=135", /* Neighbour solicitation. */
        "icmp6,icmp_type=136", /* Neighbour advertisement. */
    };

    add_select_rule(s, inlet,
                    xasprintf("ipv6,conj_id=0,ipv6_dst=%s/%d",
                              address_text(&prefix->addr).s, prefix->len));
    add_clause(s, inlet, 1, "ipv6", "");
    for (size_t i = 0; i < ARRAY_SIZE(on_link); i++) {
        add_clause(s, inlet, 2, on_link[i], "");
    }
    for (size_t i = 0; i < n_except; i++) {
        if (svr_prefix_contains(prefix, &except[i])) {
            add_clause(s, inlet, 2,
                       "ipv6,ipv6_dst=", address_text(&except[i]).s);
        }
    }
}

/* Selects destinations in 'prefix' other than those in 'except', and of IPv6,
 * nothing that is confined to the link. */
void
svr_steering_select_prefix(const struct svr_steering *s,
                           const struct svr_inlet *inlet,
                           const struct svr_prefix *prefix,
                           const struct in6_addr except[], size_t n_except)
{
    if (svr_addr_is_ipv4(&prefix->addr)) {
        select_ipv4(s, inlet, in6_addr_get_mapped_ipv4(&prefix->addr),
                    prefix->len - SVR_IPV4_MAPPED_BITS, except, n_except);
    } else {
        select_ipv6(s, inlet, prefix, except, n_except);
    }
}

static char *
format_ends(const struct in6_addr *dst, const struct in6_addr *src)
{
    const char *field = svr_addr_is_ipv4(dst) ? "nw" : "ipv6";
    struct ds ends = DS_EMPTY_INITIALIZER;

    ds_put_format(&ends, "%s_dst=%s", field, address_text(dst).s);
    if (src) {
        ds_put_format(&ends, ",%s_src=%s", field, address_text(src).s);
    }
    return ds_steal_cstr(&ends);
}

/* Selects TCP and UDP between two Waypoints, to the given ports.  A NULL
 * 'remote' stands for any. */
void
svr_steering_select_pathway(const struct svr_steering *s,
                            const struct svr_inlet *inlet,
                            const struct in6_addr *local,
                            const struct in6_addr *remote, uint16_t min_port,
                            uint16_t max_port)
{
    static const char *const protocols[] = {"tcp", "udp"};
    const bool ipv4 = svr_addr_is_ipv4(local);
    char *ends = format_ends(local, remote);

    for (uint32_t port = min_port; port <= max_port;) {
        uint32_t size = svr_port_block_size(port, max_port);

        for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
            add_select_rule(s, inlet,
                            xasprintf("%s%s,%s,tp_dst=%#x/%#x", protocols[i],
                                      ipv4 ? "" : "6", ends, port,
                                      -size & 0xffff));
        }
        port += size;
    }
    free(ends);
}

/* Selects a peer's native copies.  A NULL 'remote' stands for any. */
void
svr_steering_select_native(const struct svr_steering *s,
                           const struct svr_inlet *inlet,
                           const struct in6_addr *group,
                           const struct in6_addr *remote)
{
    const struct eth_addr mac = svr_group_mac(group);
    char *ends = format_ends(group, remote);

    svr_rules_add(s->rules,
                  RULE_FMT "dl_dst=" ETH_ADDR_FMT ",udp%s,%s,actions="
                           "set_field:" ETH_ADDR_FMT "->eth_dst,resubmit(,%d)",
                  RULE_ARGS(s, RANK_NATIVE), ETH_ADDR_ARGS(mac),
                  svr_addr_is_ipv4(group) ? "" : "6", ends,
                  ETH_ADDR_ARGS(inlet->marker), s->table);
    free(ends);
}

#define GROUP_MAC "01:00:00:00:00:00"

static void
add_copy_rule(const struct svr_steering *s, struct eth_addr marker,
              const char *protocol, const char *rest)
{
    svr_rules_add(s->rules,
                  RULE_FMT "reg15=0/0x80000000,"
                           "dl_dst=" GROUP_MAC "/" GROUP_MAC ",%s%s,actions="
                           "clone(set_field:" ETH_ADDR_FMT "->eth_dst,"
                           "resubmit(,%d)),"
                           "set_field:0x80000000/0x80000000->reg15,"
                           "resubmit(,%d)",
                  RULE_ARGS(s, RANK_SELECT), protocol, rest,
                  ETH_ADDR_ARGS(marker), s->table, s->table);
}

/* Selects a copy of UDP for 'groups', and of their family's IGMP or MLD. */
void
svr_steering_copy_groups(const struct svr_steering *s,
                         const struct svr_prefix *groups,
                         struct eth_addr data_marker,
                         struct eth_addr membership_marker)
{
    static const char *const mld_types[] = {"130", "131", "132", "143"};
    struct ds text = DS_EMPTY_INITIALIZER;

    svr_prefix_format(groups, &text);
    if (svr_addr_is_ipv4(&groups->addr)) {
        add_copy_rule(s, data_marker, "udp,nw_dst=", ds_cstr(&text));
        add_copy_rule(s, membership_marker, "ip,nw_proto=", "2");
    } else {
        add_copy_rule(s, data_marker, "udp6,ipv6_dst=", ds_cstr(&text));
        add_copy_rule(s, data_marker,
                      "ipv6,ip_frag=later,ipv6_dst=", ds_cstr(&text));
        for (size_t i = 0; i < ARRAY_SIZE(mld_types); i++) {
            add_copy_rule(s, membership_marker,
                          "icmp6,icmp_type=", mld_types[i]);
        }
    }
    ds_destroy(&text);
}

void
svr_steering_admit(const struct svr_steering *s, const struct svr_inlet *inlet,
                   uint16_t in_port, bool tagged, struct eth_addr tag)
{
    svr_rules_add(s->rules,
                  RULE_FMT "in_port=%s,vlan_tci=%#x/0x1fff,"
                           "dl_dst=" ETH_ADDR_FMT ",actions=%s"
                           "set_field:" ETH_ADDR_FMT "->eth_src,"
                           "set_field:" ETH_ADDR_FMT "->eth_dst,output:%d",
                  RULE_ARGS(s, RANK_ADMIT), port_name(in_port).s,
                  tagged ? VLAN_CFI | inlet->vlan : 0,
                  ETH_ADDR_ARGS(inlet->marker), tagged ? "pop_vlan," : "",
                  ETH_ADDR_ARGS(s->svr_mac), ETH_ADDR_ARGS(tag), s->svr_port);
}

/* Drops what was selected but not admitted. */
void
svr_steering_refuse_others(const struct svr_steering *s,
                           const struct svr_inlet *inlet)
{
    svr_rules_add(s->rules, RULE_FMT "dl_dst=" ETH_ADDR_FMT ",actions=drop",
                  RULE_ARGS(s, RANK_REFUSE), ETH_ADDR_ARGS(inlet->marker));
}

/* Switches what leaves the svr port with the source 'mac' as if the host had
 * sent it from 'interface', which gets VLANs, bonds and MAC learning right. */
void
svr_steering_release(const struct svr_steering *s, uint16_t interface,
                     struct eth_addr mac)
{
    svr_rules_add(s->rules,
                  RULE_FMT "in_port=%d,dl_src=" ETH_ADDR_FMT ",actions="
                           "set_field:%s->in_port,NORMAL",
                  RULE_ARGS(s, RANK_RELEASE), s->svr_port, ETH_ADDR_ARGS(mac),
                  port_name(interface).s);
    svr_rules_add(s->rules, RULE_FMT "in_port=%d,actions=drop",
                  RULE_ARGS(s, RANK_DISCARD), s->svr_port);
}

void
svr_steering_release_to(const struct svr_steering *s, struct eth_addr tag,
                        struct eth_addr mac, uint16_t vlan,
                        const uint16_t ports[], size_t n_ports)
{
    struct ds actions = DS_EMPTY_INITIALIZER;

    if (vlan) {
        ds_put_format(&actions, "push_vlan:%#x,set_field:%d->vlan_vid,",
                      ETH_TYPE_VLAN, VLAN_CFI | vlan);
    }
    ds_put_cstr(&actions, n_ports > 1
                              ? "bundle(eth_src,0,active_backup,ofport,members"
                              : "output");
    for (size_t i = 0; i < n_ports; i++) {
        ds_put_format(&actions, "%c%s", i ? ',' : ':', port_name(ports[i]).s);
    }
    svr_rules_add(s->rules,
                  RULE_FMT "in_port=%d,dl_src=" ETH_ADDR_FMT ",actions="
                           "set_field:" ETH_ADDR_FMT "->eth_src,%s%s",
                  RULE_ARGS(s, RANK_RELEASE), s->svr_port, ETH_ADDR_ARGS(tag),
                  ETH_ADDR_ARGS(mac), ds_cstr(&actions),
                  n_ports > 1 ? ")" : "");
    ds_destroy(&actions);
}

/* See dpif-svr/circuit.h.  The TLV, of a class for experiments, is padding. */
#define ENCAP_NSH \
    "encap(nsh(md_type=2,tlv(0xfff6,0,0x00000000000000000000000000000000)))"
BUILD_ASSERT_DECL(SVR_CIRCUIT_NSH_LEN == 8 + 4 + 16);

void
svr_steering_connect(const struct svr_steering *s, uint16_t port, bool works)
{
    const struct eth_addr tag = svr_circuit_tag(port);

    svr_rules_add(s->rules, RULE_FMT "dl_vlan=%d,actions=drop",
                  RULE_ARGS(s, RANK_DISCARD), SVR_CIRCUIT_VLAN);
    if (!works) {
        svr_rules_add(s->rules, RULE_FMT "in_port=%s,actions=drop",
                      RULE_ARGS(s, RANK_CIRCUIT), port_name(port).s);
        return;
    }
    svr_rules_add(s->rules,
                  RULE_FMT "in_port=%s,%sactions=" ENCAP_NSH
                           ",encap(ethernet),"
                           "set_field:" ETH_ADDR_FMT "->eth_src,"
                           "set_field:" ETH_ADDR_FMT "->eth_dst,output:%d",
                  RULE_ARGS(s, RANK_CIRCUIT), port_name(port).s,
                  s->kernel_datapath ? "vlan_tci=0/0x1000," : "",
                  ETH_ADDR_ARGS(s->svr_mac), ETH_ADDR_ARGS(tag), s->svr_port);
    if (s->kernel_datapath) {
        svr_rules_add(s->rules,
                      RULE_FMT "in_port=%s,vlan_tci=0x1000/0x1000,actions="
                               "set_field:%#" PRIx32 "->pkt_mark,output:%d",
                      RULE_ARGS(s, RANK_CIRCUIT), port_name(port).s,
                      svr_circuit_mark(s->svr_mac, port), s->svr_port);
    }
    svr_rules_add(s->rules,
                  RULE_FMT "in_port=%d,dl_src=" ETH_ADDR_FMT ",dl_type=%#x,"
                           "actions=decap(),decap(),output:%s",
                  RULE_ARGS(s, RANK_CIRCUIT), s->svr_port, ETH_ADDR_ARGS(tag),
                  ETH_TYPE_NSH, port_name(port).s);
}
