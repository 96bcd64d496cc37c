/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ofproto-svr/session-rule.h"

#include "byte-order.h"
#include "flow.h"
#include "ofproto-svr/connection.h"
#include "ofproto-svr/steering.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofpbuf.h"

/* Above the rules that select packets for the engine. */
#define RANK 1

/* OpenFlow cannot ask for a TTL above 1, so the rule asks for the usual one.
 */
static void
make_match(const struct svr_rewrite *r, struct match *match)
{
    match_init_catchall(match);
    match_set_in_port(match, u16_to_ofp(r->in_port));
    match_set_dl_tci_masked(match,
                            htons(r->in_vlan ? VLAN_CFI | r->in_vlan : 0),
                            htons(VLAN_CFI | VLAN_VID_MASK));
    match_set_dl_dst(match, r->in_mac);
    if (svr_addr_is_ipv4(&r->in.src)) {
        match_set_dl_type(match, htons(ETH_TYPE_IP));
        match_set_nw_src(match, in6_addr_get_mapped_ipv4(&r->in.src));
        match_set_nw_dst(match, in6_addr_get_mapped_ipv4(&r->in.dst));
    } else {
        match_set_dl_type(match, htons(ETH_TYPE_IPV6));
        match_set_ipv6_src(match, &r->in.src);
        match_set_ipv6_dst(match, &r->in.dst);
    }
    match_set_nw_proto(match, r->in.proto);
    match_set_nw_ttl(match, r->ttl);
    match_set_nw_frag_masked(match, 0, FLOW_NW_FRAG_ANY);
    match_set_tp_src(match, r->in.src_port);
    match_set_tp_dst(match, r->in.dst_port);
    if (r->in.proto == IPPROTO_TCP) {
        match_set_tcp_flags_masked(match, 0,
                                   htons(TCP_SYN | TCP_FIN | TCP_RST));
    }
}

static void
set_field(struct ofpbuf *actions, enum mf_field_id field, const void *value)
{
    ofpact_put_set_field(actions, mf_from_id(field), value, NULL);
}

/* The flow label stays as it came: OVS cannot offload a change to it. */
static void
set_addresses(struct ofpbuf *actions, const struct svr_tuple *tuple)
{
    if (svr_addr_is_ipv4(&tuple->src)) {
        const ovs_be32 src = in6_addr_get_mapped_ipv4(&tuple->src);
        const ovs_be32 dst = in6_addr_get_mapped_ipv4(&tuple->dst);

        set_field(actions, MFF_IPV4_SRC, &src);
        set_field(actions, MFF_IPV4_DST, &dst);
    } else {
        set_field(actions, MFF_IPV6_SRC, &tuple->src);
        set_field(actions, MFF_IPV6_DST, &tuple->dst);
    }
}

/* As for what leaves the engine, NORMAL finds the port and its VLAN tag. */
static void
make_actions(const struct svr_rewrite *r, struct ofpbuf *actions)
{
    const ovs_be16 interface = htons(r->interface);
    const bool tcp = r->in.proto == IPPROTO_TCP;
    const uint8_t ttl = r->ttl - 1;
    struct ofpact_reg_move *move = ofpact_put_REG_MOVE(actions);

    move->src = move->dst =
        (struct mf_subfield){mf_from_id(MFF_IP_DSCP), SVR_SESSION_BIT, 1};
    if (r->in_vlan) {
        ofpact_put_STRIP_VLAN(actions);
    }
    set_field(actions, MFF_ETH_SRC, &r->src_mac);
    set_field(actions, MFF_ETH_DST, &r->dst_mac);
    set_addresses(actions, &r->out);
    ofpact_put_SET_IP_TTL(actions)->ttl = ttl;
    set_field(actions, tcp ? MFF_TCP_SRC : MFF_UDP_SRC, &r->out.src_port);
    set_field(actions, tcp ? MFF_TCP_DST : MFF_UDP_DST, &r->out.dst_port);
    set_field(actions, MFF_IN_PORT, &interface);
    ofpact_put_OUTPUT(actions)->port = OFPP_NORMAL;
}

static void
send_flow_mod(struct svr_connection *c, struct ofputil_flow_mod *fm,
              const struct match *match)
{
    fm->buffer_id = UINT32_MAX;
    fm->out_port = OFPP_ANY;
    fm->out_group = OFPG_ANY;
    minimatch_init(&fm->match, match);
    svr_connection_add(c, fm);
    minimatch_destroy(&fm->match);
}

void
svr_session_rule_put(struct svr_connection *c, uint64_t id,
                     const struct svr_rewrite *rewrite, uint8_t table,
                     uint16_t priority)
{
    uint64_t stub[512 / sizeof(uint64_t)];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(stub);
    struct match match;

    make_match(rewrite, &match);
    make_actions(rewrite, &actions);

    struct ofputil_flow_mod fm = {
        .command = OFPFC_ADD,
        .table_id = table,
        .priority = priority + RANK,
        .new_cookie = htonll(SVR_SESSION_COOKIE | id),
        .idle_timeout = rewrite->idle_seconds,
        .flags = OFPUTIL_FF_SEND_FLOW_REM | OFPUTIL_FF_RESET_COUNTS,
        .ofpacts = actions.data,
        .ofpacts_len = actions.size,
    };
    send_flow_mod(c, &fm, &match);
    ofpbuf_uninit(&actions);
}

static void
delete_by_cookie(struct svr_connection *c, uint64_t cookie, uint64_t mask)
{
    const struct match all = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_mod fm = {
        .command = OFPFC_DELETE,
        .table_id = OFPTT_ALL,
        .cookie = htonll(cookie),
        .cookie_mask = htonll(mask),
    };

    send_flow_mod(c, &fm, &all);
}

void
svr_session_rule_del(struct svr_connection *c, uint64_t id)
{
    delete_by_cookie(c, SVR_SESSION_COOKIE | id, UINT64_MAX);
}

void
svr_session_rule_del_all(struct svr_connection *c)
{
    delete_by_cookie(c, SVR_SESSION_COOKIE, SVR_SESSION_COOKIE_MASK);
}
