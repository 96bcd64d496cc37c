/* SPDX-License-Identifier: Apache-2.0 */

/* A token bucket that is told the time, which OVS's own is not. */

#ifndef SVR_PROTO_BUDGET_H
#define SVR_PROTO_BUDGET_H 1

#include <stdbool.h>
#include <stdint.h>

#include "util.h"

struct svr_budget {
    uint32_t per_second;
    uint32_t burst;
    int64_t full_at; /* In units of 1 / (1000 * per_second) seconds. */
};

static inline struct svr_budget
svr_budget(uint32_t per_second, uint32_t burst)
{
    return (struct svr_budget){per_second, burst, 0};
}

static inline bool
svr_budget_spend(struct svr_budget *budget, int64_t now_msec)
{
    int64_t now = now_msec * budget->per_second;
    int64_t full_at = MAX(budget->full_at, now) + 1000;

    if (full_at - now > budget->burst * INT64_C(1000)) {
        return false;
    }
    budget->full_at = full_at;
    return true;
}

#endif /* proto/budget.h */
