/* SPDX-License-Identifier: Apache-2.0 */

/* The ovs-appctl commands about peers, behind "ovs-svrctl peers" and "rekey".
 */

#ifndef SVR_PEER_COMMANDS_H
#define SVR_PEER_COMMANDS_H 1

struct svr_router;

void svr_peer_commands_init(struct svr_router *);

#endif /* svrd/observe/peer-commands.h */
