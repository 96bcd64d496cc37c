/* SPDX-License-Identifier: Apache-2.0 */

/* What "enable" and "join" do to a bridge. */

#ifndef SVRCTL_BRIDGE_H
#define SVRCTL_BRIDGE_H 1

#include "compiler.h"
#include "svec.h"

struct svrctl_bridge_plan {
    const char *name; /* The router's, or NULL. */
    char *pki_dir;    /* Absolute. */
    bool pki_is_given;
    struct svec tenants; /* Those that ports are to have. */
    struct svec rest;    /* Settings that are not about the host. */
    struct svec vsctl;   /* The command that carries it out. */
};

/* Checks 'bridge' and its 'n' settings against Open vSwitch's database. */
char *svrctl_bridge_plan(struct svrctl_bridge_plan *, const char *bridge,
                         char *const settings[], size_t n)
    OVS_WARN_UNUSED_RESULT;
char *svrctl_bridge_check_waypoint(const char *bridge, const char *local)
    OVS_WARN_UNUSED_RESULT;

#endif /* utilities/svrctl/bridge.h */
