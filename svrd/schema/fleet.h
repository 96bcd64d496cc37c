/* SPDX-License-Identifier: Apache-2.0 */

/* How a host that has joined a fleet reaches its database.  svrd and
 * ovs-svrctl both go by these settings of the Open_vSwitch table. */

#ifndef SVR_FLEET_H
#define SVR_FLEET_H 1

#include "compiler.h"

#define SVR_REMOTE_KEY "svr-remote"
#define SVR_PKI_KEY "svr-pki"

const char *svr_default_pki_dir(void);

/* Has TLS use the files in 'pki_dir', and stores the router ID that they
 * prove.  Returns NULL, or else a message.  The caller frees either. */
char *svr_fleet_use_credentials(const char *pki_dir, char **router_id)
    OVS_WARN_UNUSED_RESULT;

#endif /* svrd/schema/fleet.h */
