/* SPDX-License-Identifier: Apache-2.0 */

/* svrd's end of the channel.  While it is not connected, what is sent is
 * discarded; svrd sends all of its state again when it connects. */

#ifndef SVR_DPIF_CLIENT_H
#define SVR_DPIF_CLIENT_H 1

#include "dpif-svr/messages.h"

struct svr_client;

struct svr_client *svr_client_create(void);

/* For another of the svr port's sockets.  The log calls that end 'title'. */
struct svr_client *svr_client_create_for(const char *extension,
                                         const char *title);
void svr_client_destroy(struct svr_client *);

/* Keeps connecting to the svr port with that name, or to none for NULL. */
void svr_client_set_port(struct svr_client *, const char *port_name);

/* Drops the connection, with whatever is still queued. */
void svr_client_close(struct svr_client *);

/* Takes ownership of 'fd', a connection made elsewhere. */
void svr_client_attach(struct svr_client *, int fd);

/* Returns true when a new connection has just become usable. */
bool svr_client_run(struct svr_client *, int64_t now);
void svr_client_flush(struct svr_client *);
void svr_client_wait(struct svr_client *, int64_t now);

/* NULL while connected, otherwise why not. */
const char *svr_client_error(const struct svr_client *);

/* True while the datapath is behind on what we sent.  Nothing is received
 * then, and nothing that can wait should be sent. */
bool svr_client_is_congested(const struct svr_client *);

const struct svr_msg *svr_client_recv(struct svr_client *);

void svr_client_send(struct svr_client *, enum svr_msg_type, const void *body,
                     size_t body_len);
void svr_client_send_with(struct svr_client *, enum svr_msg_type,
                          const void *body, size_t body_len, const void *tail,
                          size_t tail_len);

/* Returns an ID for a key or next hop that has not been used lately. */
uint32_t svr_client_next_id(struct svr_client *);

#endif /* dpif-svr/client.h */
