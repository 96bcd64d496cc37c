/* SPDX-License-Identifier: Apache-2.0 */

/* The socket $OVS_RUNDIR/nic.sock, through which tests drive the model.  Each
 * connection brings one line, and gets JSON back:
 *
 *     set KEY=VALUE...    true, or false if a setting is wrong
 *     status              counters
 *     rules               every rule, with its hits */

#ifndef NIC_CONTROL_H
#define NIC_CONTROL_H 1

#include <stdbool.h>

bool nic_control_start(void);

#endif /* tests/nic/control.h */
