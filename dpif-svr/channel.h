/* SPDX-License-Identifier: Apache-2.0 */

/* A connection between svrd and the datapath: messages, many to a datagram, on
 * a Unix SOCK_SEQPACKET socket.  Messages carry keys, so buffers are wiped. */

#ifndef SVR_DPIF_CHANNEL_H
#define SVR_DPIF_CHANNEL_H 1

#include <sys/types.h>

#include "dpif-svr/messages.h"

struct svr_channel;

/* Takes ownership of 'fd'. */
struct svr_channel *svr_channel_open(int fd);
void svr_channel_close(struct svr_channel *);

void svr_channel_send(struct svr_channel *, enum svr_msg_type,
                      const void *body, size_t body_len, const void *tail,
                      size_t tail_len);
void svr_channel_flush(struct svr_channel *);

/* Sending never fails for lack of room.  What keeps the queue bounded is that
 * an end takes on no new work while this is true. */
bool svr_channel_is_congested(const struct svr_channel *);

/* The octets in the socket that the other end has yet to read. */
size_t svr_channel_count_unread(const struct svr_channel *);

/* Returns the next message, at least as long as its type demands and valid
 * until the next call, or NULL. */
const struct svr_msg *svr_channel_recv(struct svr_channel *);
void svr_channel_wait(struct svr_channel *, bool recv);

/* True once the other end has shown that it speaks our version. */
bool svr_channel_is_ready(const struct svr_channel *);

/* NULL while the channel works, otherwise why it does not. */
const char *svr_channel_error(const struct svr_channel *);
void svr_channel_fail(struct svr_channel *, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

#define SVR_DATAPATH_SOCKET "svr"

char *svr_channel_path(const char *port_name, const char *extension);
uid_t svr_channel_peer_uid(int fd);

#endif /* dpif-svr/channel.h */
