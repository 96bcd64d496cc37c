/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/counters.h"

#define EVENT(NAME, TEXT) [SVR_COUNT_##NAME] = {#NAME, TEXT, false},
#define DROP(NAME, TEXT) [SVR_DROP_##NAME] = {#NAME, TEXT, true},
const struct svr_counter_info svr_counter_info[SVR_N_COUNTERS] = {
    SVR_COUNTERS(EVENT, DROP)};
