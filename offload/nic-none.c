/* SPDX-License-Identifier: Apache-2.0 */

/* For an OVS without DPDK, where no port takes rules. */

#include <config.h>
#include "offload/nic.h"

uint64_t
svr_nic_seqno(void)
{
    return 0;
}

void
svr_nic_wait(uint64_t seqno OVS_UNUSED)
{
}

bool
svr_nic_probe(const char *name OVS_UNUSED,
              struct svr_abilities *abilities OVS_UNUSED)
{
    return false;
}

char *
svr_nic_put(const char *in OVS_UNUSED, const char *out OVS_UNUSED,
            const struct svr_rewrite *rewrite OVS_UNUSED,
            struct svr_nic_rule **rulep OVS_UNUSED)
{
    return xstrdup("ovs-vswitchd was built without DPDK");
}

bool
svr_nic_is_lost(const struct svr_nic_rule *rule OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

struct svr_nic_usage
svr_nic_query(struct svr_nic_rule *rule OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

bool
svr_nic_del(struct svr_nic_rule *rule OVS_UNUSED,
            struct svr_nic_usage *usage OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

void
svr_nic_abandon(struct svr_nic_rule *rule OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

size_t
svr_nic_del_abandoned(void)
{
    return 0;
}
