/* SPDX-License-Identifier: Apache-2.0 */

/* --wait: waiting for routers to apply a change. */

#ifndef SVRCTL_WAIT_H
#define SVRCTL_WAIT_H 1

#include <stdint.h>

struct ovsdb_idl;

void svrctl_wait(struct ovsdb_idl *, int64_t next_cfg);

#endif /* utilities/svrctl/wait.h */
