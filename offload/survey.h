/* SPDX-License-Identifier: Apache-2.0 */

/* Finds a recipe that a DPDK port takes, by asking its driver about a sample
 * rule one part at a time. */

#ifndef SVR_OFFLOAD_SURVEY_H
#define SVR_OFFLOAD_SURVEY_H 1

#include "offload/cards.h"
#include "offload/recipe.h"

struct svr_survey {
    struct svr_abilities abilities;
    struct svr_recipe recipe; /* If it takes direct rules. */
    bool inconclusive;        /* Its table may only have been full. */

    /* For when rte_flow_destroy() fails. */
    bool keeps_handle;
    bool flushes_on_stop;
};

/* 'proxy' is the running ethdev that manages transfer rules for 'port_id',
 * which can be that port itself. */
void svr_survey_port(uint16_t port_id, uint16_t proxy, struct svr_survey *);

/* False if a rule must not even be tried between those ethdevs. */
bool svr_survey_may_join(uint16_t in, uint16_t out);

#endif /* offload/survey.h */
