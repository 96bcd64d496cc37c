/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/steering.h"

#include "byte-order.h"
#include "flow.h"
#include "ofproto-svr/rules.h"
#include "openvswitch/ofp-port.h"
#include "proto/tuple.h"

/* Added to the configured priority. */
enum rank {
    RANK_SELECT,
    RANK_REFUSE = RANK_SELECT,
    RANK_ADMIT,
    RANK_DISCARD,
    RANK_RELEASE,
};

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

static void
add_select_rule(const struct svr_steering *s, const struct svr_inlet *inlet,
                char *match)
{
    svr_rules_add(s->rules,
                  RULE_FMT "dl_dst=" ETH_ADDR_FMT ",%s,actions="
                           "set_field:" ETH_ADDR_FMT "->eth_dst,resubmit(,%d)",
                  RULE_ARGS(s, RANK_SELECT), ETH_ADDR_ARGS(inlet->mac), match,
                  ETH_ADDR_ARGS(inlet->marker), s->table);
    free(match);
}

/* Selects destinations in 'prefix'/'len' other than those in 'except'.  A rule
 * cannot pass a packet on to lower priorities, so instead of having rules of
 * their own, the exceptions are cut out of the prefix. */
void
svr_steering_select_prefix(const struct svr_steering *s,
                           const struct svr_inlet *inlet, ovs_be32 prefix,
                           int len, const ovs_be32 except[], size_t n_except)
{
    ovs_be32 mask = be32_prefix_mask(len);
    bool has_exception = false;

    for (size_t i = 0; i < n_except; i++) {
        has_exception |= (except[i] & mask) == prefix;
    }
    if (!has_exception) {
        add_select_rule(
            s, inlet,
            xasprintf("ip,nw_dst=" IP_FMT "/%d", IP_ARGS(prefix), len));
    } else if (len < 32) {
        ovs_be32 bit = htonl(UINT32_C(1) << (31 - len));

        svr_steering_select_prefix(s, inlet, prefix, len + 1, except,
                                   n_except);
        svr_steering_select_prefix(s, inlet, prefix | bit, len + 1, except,
                                   n_except);
    }
}

/* Selects TCP and UDP between two Waypoints, to the given ports.  A 'remote'
 * of 0 stands for any. */
void
svr_steering_select_pathway(const struct svr_steering *s,
                            const struct svr_inlet *inlet, ovs_be32 local,
                            ovs_be32 remote, uint16_t min_port,
                            uint16_t max_port)
{
    static const char *const protocols[] = {"tcp", "udp"};

    for (uint32_t port = min_port; port <= max_port;) {
        uint32_t size = svr_port_block_size(port, max_port);

        for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
            add_select_rule(s, inlet,
                            xasprintf("%s,nw_src=" IP_FMT "/%d,nw_dst=" IP_FMT
                                      ",tp_dst=%#x/%#x",
                                      protocols[i], IP_ARGS(remote),
                                      remote ? 32 : 0, IP_ARGS(local), port,
                                      -size & 0xffff));
        }
        port += size;
    }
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
