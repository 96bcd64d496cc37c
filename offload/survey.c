/* SPDX-License-Identifier: Apache-2.0 */

/* What this says of drivers is from their source in DPDK 22.11.  None of it
 * has been tried on a real NIC. */

#include <config.h>
#include "offload/survey.h"

#include <rte_ethdev.h>

#include "openvswitch/dynamic-string.h"

struct trial {
    uint16_t port_id;
    bool ipv6;
    const char *error; /* Of the last refusal. */
};

/* These are reserved for documentation, so they match no traffic. */
static struct in6_addr
sample_address(bool ipv6, uint8_t host)
{
    return ipv6 ? (struct in6_addr){.s6_addr = {0x20, 0x01, 0x0d,
                                                0xb8, [15] = host}}
                : in6_addr_mapped_ipv4(htonl(0xc0000200 | host));
}

static struct svr_rewrite
sample(bool ipv6, uint8_t proto)
{
    const struct svr_tuple tuple = {
        .src = sample_address(ipv6, 1),
        .dst = sample_address(ipv6, 2),
        .src_port = htons(1024),
        .dst_port = htons(1025),
        .proto = proto,
    };

    return (struct svr_rewrite){
        .in = tuple,
        .in_mac = ETH_ADDR_C(00, 00, 5e, 00, 53, 01),
        .ttl = 64,
        .out = svr_tuple_reverse(&tuple),
        .src_mac = ETH_ADDR_C(00, 00, 5e, 00, 53, 02),
        .dst_mac = ETH_ADDR_C(00, 00, 5e, 00, 53, 03),
        .idle_seconds = 60,
    };
}

/* The output is the port itself, since no other is known to share its switch.
 */
static bool
takes_tagged(struct trial *trial, const struct svr_recipe *recipe,
             uint16_t in_vlan, uint16_t out_vlan)
{
    static const uint8_t protos[] = {IPPROTO_TCP, IPPROTO_UDP};

    for (size_t i = 0; i < ARRAY_SIZE(protos); i++) {
        struct svr_rewrite rw = sample(trial->ipv6, protos[i]);
        struct rte_flow_error error = {0};
        struct svr_draft draft;

        rw.in_vlan = in_vlan;
        rw.out_vlan = out_vlan;
        svr_recipe_draft(recipe, &rw, trial->port_id, trial->port_id, &draft);
        if (rte_flow_validate(recipe->via, &draft.attr, draft.items,
                              draft.actions, &error)) {
            trial->error = svr_flow_strerror(&error);
            return false;
        }
    }
    return true;
}

static bool
takes(struct trial *trial, const struct svr_recipe *recipe)
{
    return takes_tagged(trial, recipe, 0, 0);
}

/* As lib/netdev-offload-dpdk.c of OVS 3.1 puts it. */
static bool
takes_ovs_rules(struct trial *trial)
{
    const struct svr_recipe recipe = {
        .via = trial->port_id,
        .source = SVR_PORT_IMPLIED,
        .output = SVR_PORT_ID,
        .checks = SVR_CHECK_ALL,
        .edits = {SVR_EDIT_SET, SVR_EDIT_SET, SVR_EDIT_SET},
        .count = true,
    };

    return takes(trial, &recipe);
}

/* Finds a way to match a tuple from the port and to output it. */
static bool
find_base(struct trial *trial, uint16_t proxy, struct svr_recipe *base)
{
    const uint16_t self = trial->port_id;
    const struct svr_recipe bases[] = {
        {.via = proxy, .source = SVR_PORT_REPRESENTED},
        {.via = proxy, .source = SVR_PORT_ID},
        {.via = self, .source = SVR_PORT_IMPLIED},

        /* nfp insists on "ingress", and ethdev will not validate that together
         * with "transfer". */
        {.via = self, .source = SVR_PORT_IMPLIED, .ingress = true},
    };
    const char *first_error = NULL;

    for (size_t i = 0; i < ARRAY_SIZE(bases); i++) {
        *base = bases[i];
        for (base->output = SVR_PORT_REPRESENTED; base->output <= SVR_PORT_ID;
             base->output++) {
            if (takes(trial, base)) {
                return true;
            }
            first_error = first_error ? first_error : trial->error;
        }
    }
    trial->error = first_error;
    return false;
}

static void
lack(struct ds *lacks, const char *what)
{
    ds_put_format(lacks, "%s%s", lacks->length ? ", " : "lacks ", what);
}

static void
find_checks(struct trial *trial, const struct svr_recipe *base,
            struct ds *lacks)
{
    static const struct {
        enum svr_check check;
        const char *name;
    } checks[] = {
        {SVR_CHECK_UNTAGGED, "a match on untagged frames"},
        {SVR_CHECK_TTL, "a match on the TTL"},
        {SVR_CHECK_FRAGMENT, "a match on fragments"},
        {SVR_CHECK_TCP_FLAGS, "a match on TCP flags"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
        struct svr_recipe recipe = *base;

        recipe.checks = checks[i].check;
        if (!takes(trial, &recipe)) {
            lack(lacks, checks[i].name);
        }
    }
}

static enum svr_edit_form
find_edit(struct trial *trial, const struct svr_recipe *base,
          enum svr_part part, struct ds *lacks)
{
    static const char *const names[SVR_N_PARTS] = {
        [SVR_PART_MACS] = "MAC rewrite",
        [SVR_PART_TUPLE] = "address and port rewrite",
        [SVR_PART_TTL] = "TTL rewrite",
    };
    struct svr_recipe recipe = *base;
    enum svr_edit_form *form = &recipe.edits[part];

    for (*form = part == SVR_PART_TTL ? SVR_EDIT_DEC : SVR_EDIT_SET;
         *form <= SVR_EDIT_MODIFY_FIELD; ++*form) {
        if (takes(trial, &recipe)) {
            return *form;
        }
    }
    lack(lacks, names[part]);
    return SVR_EDIT_NONE;
}

/* Adds COUNT and AGE, or else one of them.  With neither, nothing could tell a
 * rule that is in use from one that is left over. */
static bool
add_meters(struct trial *trial, struct svr_recipe *recipe)
{
    for (int i = 0; i < 3; i++) {
        recipe->count = i != 2;
        recipe->age = i != 1;
        if (takes(trial, recipe)) {
            return true;
        }
    }
    return false;
}

static bool
find_recipe(struct trial *trial, uint16_t proxy, struct svr_recipe *recipe,
            struct ds *lacks)
{
    struct svr_recipe base;

    if (!find_base(trial, proxy, &base)) {
        ds_put_format(lacks, "lacks rules that output to a port (%s)",
                      trial->error);
        return false;
    }

    *recipe = base;
    recipe->checks = SVR_CHECK_ALL;
    find_checks(trial, &base, lacks);
    for (enum svr_part part = 0; part < SVR_N_PARTS; part++) {
        recipe->edits[part] = find_edit(trial, &base, part, lacks);
    }
    if (!add_meters(trial, &base)) {
        lack(lacks, "COUNT or AGE");
    }
    if (!lacks->length && !add_meters(trial, recipe)) {
        ds_put_format(lacks, "takes each part of a rule, but not all (%s)",
                      trial->error);
    }
    return !lacks->length;
}

static bool
find_vlans(struct trial *trial, struct svr_recipe *recipe)
{
    recipe->retags_in_place = true;
    recipe->retags_in_place = takes_tagged(trial, recipe, 1, 2);
    return takes_tagged(trial, recipe, 1, 0)
           && takes_tagged(trial, recipe, 0, 1);
}

/* Validation need not ask the hardware, or even look at the rule. */
static bool
creates(uint16_t port_id, struct svr_survey *survey, struct ds *problem)
{
    const struct svr_recipe *recipe = &survey->recipe;
    const struct svr_rewrite rw = sample(false, IPPROTO_TCP);
    struct rte_flow_error error = {0};
    struct svr_draft draft;

    svr_recipe_draft(recipe, &rw, port_id, port_id, &draft);

    struct rte_flow *flow = rte_flow_create(
        recipe->via, &draft.attr, draft.items, draft.actions, &error);
    if (flow && !rte_flow_destroy(recipe->via, flow, &error)) {
        return true;
    }
    ds_put_format(problem, "validates rules, but does not %s them (%s)",
                  flow ? "destroy" : "create", svr_flow_strerror(&error));
    survey->inconclusive = !flow;
    return false;
}

static struct rte_eth_dev_info
get_info(uint16_t port_id)
{
    struct rte_eth_dev_info info;

    if (rte_eth_dev_info_get(port_id, &info) || !info.driver_name) {
        return (struct rte_eth_dev_info){.driver_name = "unknown"};
    }
    return info;
}

static bool
is_nfp(const struct rte_eth_dev_info *info)
{
    return !strncmp(info->driver_name, "net_nfp", strlen("net_nfp"));
}

void
svr_survey_port(uint16_t port_id, uint16_t proxy, struct svr_survey *survey)
{
    const struct rte_eth_dev_info info = get_info(port_id);
    struct svr_abilities *abilities = &survey->abilities;
    struct trial trial = {.port_id = port_id};
    struct ds detail = DS_EMPTY_INITIALIZER;

    memset(survey, 0, sizeof *survey);
    ovs_strlcpy(abilities->driver, info.driver_name, sizeof abilities->driver);
    abilities->takes_ovs_rules = takes_ovs_rules(&trial);
    survey->keeps_handle = !is_nfp(&info);
    survey->flushes_on_stop =
        !is_nfp(&info) && !(info.dev_capa & RTE_ETH_DEV_CAPA_FLOW_RULE_KEEP);

    if (!find_recipe(&trial, proxy, &survey->recipe, &detail)) {
        /* nfp validates by taking a place in its table. */
        survey->inconclusive = is_nfp(&info);
    } else if (creates(port_id, survey, &detail)) {
        abilities->takes_direct_rules = true;
        abilities->takes_vlans = find_vlans(&trial, &survey->recipe);
        svr_recipe_format(&survey->recipe, &detail);

        trial.ipv6 = true;
        abilities->takes_ipv6 = takes(&trial, &survey->recipe);
        if (!abilities->takes_ipv6) {
            ds_put_cstr(&detail, "; lacks IPv6");
        }

        /* nfp accepts both matches, and passes neither to its firmware.  The
         * engine drops a datagram's later fragments either way. */
        if (is_nfp(&info)) {
            ds_put_cstr(&detail, "; cannot leave out first fragments, or "
                                 "tagged frames from an untagged rule");
        }
    }
    ovs_strlcpy(abilities->detail, ds_cstr(&detail), sizeof abilities->detail);
    ds_destroy(&detail);
}

/* nfp takes any ethdev for one of its own card's, and would send to whichever
 * of those has the same number.  It also names no switch domain. */
bool
svr_survey_may_join(uint16_t in, uint16_t out)
{
    const struct rte_eth_dev_info a = get_info(in);
    const struct rte_eth_dev_info b = get_info(out);

    if (!a.device || !b.device) {
        return false;
    }
    return a.device == b.device
           || (a.switch_info.domain_id != RTE_ETH_DEV_SWITCH_DOMAIN_ID_INVALID
               && a.switch_info.domain_id == b.switch_info.domain_id);
}
