/* SPDX-License-Identifier: Apache-2.0 */

/* Routing rules that keep the kernel from forwarding, in clear, what should
 * have been steered to the engine.  They outlast svrd and ovs-vswitchd, and
 * matter whenever the steering rules are gone, as after a restart of OVS. */

#ifndef SVR_GUARD_H
#define SVR_GUARD_H 1

#include "proto/tuple.h"

struct svr_guard {
    const char *gateway;
    struct svr_prefix prefix;
};

/* Makes 'guards' the only ones.  Returns 0 or an errno value. */
int svr_guards_set(const struct svr_guard guards[], size_t n);

#endif /* svrd/host/guard.h */
