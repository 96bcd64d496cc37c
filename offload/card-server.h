/* SPDX-License-Identifier: Apache-2.0 */

/* The end of the rte_flow back end that is in ovs-vswitchd.  It carries out
 * svrd's orders on the NICs, reports on each rule once a second, and ends
 * those that are idle, with or without svrd.  One thread uses it at a time. */

#ifndef SVR_OFFLOAD_CARD_SERVER_H
#define SVR_OFFLOAD_CARD_SERVER_H 1

#include <stdint.h>

#include "dpif-svr/listener.h"

struct svr_card_server *svr_card_server_create(void);

/* Destroys its rules too. */
void svr_card_server_destroy(struct svr_card_server *);

/* Takes ownership of 'fd', a connection from svrd. */
void svr_card_server_attach(struct svr_card_server *, int fd);
void svr_card_server_run(struct svr_card_server *, int64_t now);
void svr_card_server_wait(struct svr_card_server *, int64_t now);

/* Does those three on a listener's thread. */
extern const struct svr_service svr_card_service;

#endif /* offload/card-server.h */
