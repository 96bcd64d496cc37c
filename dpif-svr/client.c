/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/client.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dirs.h"
#include "dpif-svr/channel.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"

VLOG_DEFINE_THIS_MODULE(svr_client);

#define RETRY_MSEC 250

struct svr_client {
    const char *extension;
    const char *title;
    char *path;
    struct svr_channel *channel;
    bool connected;
    char *error;
    int64_t next_attempt;
    uint32_t last_id;
    const struct svr_msg *early; /* Read along with the hello. */
};

void
svr_client_close(struct svr_client *client)
{
    svr_channel_close(client->channel);
    client->channel = NULL;
    client->early = NULL;
    client->connected = false;
}

static void
disconnect(struct svr_client *client, char *error)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 10);

    if (client->path && !nullable_string_is_equal(client->error, error)) {
        VLOG_WARN_RL(&rl, "no %s: %s", client->title, error);
    }
    svr_client_close(client);
    free(client->error);
    client->error = error;
}

struct svr_client *
svr_client_create_for(const char *extension, const char *title)
{
    struct svr_client *client = xzalloc(sizeof *client);

    client->extension = extension;
    client->title = title;
    client->error = xstrdup("no svr port");
    return client;
}

struct svr_client *
svr_client_create(void)
{
    return svr_client_create_for(SVR_DATAPATH_SOCKET, "datapath");
}

void
svr_client_destroy(struct svr_client *client)
{
    svr_channel_close(client->channel);
    free(client->path);
    free(client->error);
    free(client);
}

void
svr_client_set_port(struct svr_client *client, const char *port_name)
{
    char *path =
        port_name ? svr_channel_path(port_name, client->extension) : NULL;

    if (nullable_string_is_equal(path, client->path)) {
        free(path);
        return;
    }
    free(client->path);
    client->path = NULL;
    disconnect(client, xstrdup(path ? "connecting" : "no svr port"));
    client->path = path;
    client->next_attempt = 0;
}

void
svr_client_attach(struct svr_client *client, int fd)
{
    svr_client_close(client);
    client->channel = svr_channel_open(fd);
}

/* Keys go down the channel, so it must end at whoever runs OVS. */
static bool
is_trusted(uid_t uid)
{
    struct stat s;

    return uid == 0 || uid == geteuid()
           || (!stat(ovs_rundir(), &s) && s.st_uid == uid);
}

static void
try_connect(struct svr_client *client)
{
    int fd = make_unix_socket(SOCK_SEQPACKET, true, NULL, client->path);

    if (fd < 0) {
        disconnect(client,
                   xasprintf("%s: %s%s", client->path, ovs_strerror(-fd),
                             fd == -EACCES ? "; set options:user on the svr "
                                             "port to svrd's user"
                                           : ""));
    } else if (!is_trusted(svr_channel_peer_uid(fd))) {
        close(fd);
        disconnect(client,
                   xasprintf("%s belongs to another user", client->path));
    } else {
        svr_client_attach(client, fd);
    }
}

bool
svr_client_run(struct svr_client *client, int64_t now)
{
    if (!client->channel && client->path && now >= client->next_attempt) {
        client->next_attempt = now + RETRY_MSEC;
        try_connect(client);
    }
    if (!client->channel) {
        return false;
    }

    svr_channel_flush(client->channel);
    if (!client->connected) {
        client->early = svr_channel_recv(client->channel);
    }
    if (svr_channel_error(client->channel)) {
        disconnect(client, xstrdup(svr_channel_error(client->channel)));
    } else if (!client->connected && svr_channel_is_ready(client->channel)) {
        VLOG_INFO("connected to the %s", client->title);
        client->connected = true;
        free(client->error);
        client->error = NULL;
        return true;
    }
    return false;
}

void
svr_client_flush(struct svr_client *client)
{
    if (client->channel) {
        svr_channel_flush(client->channel);
    }
}

void
svr_client_wait(struct svr_client *client, int64_t now)
{
    if (client->channel) {
        svr_channel_wait(client->channel, !svr_client_is_congested(client));
    } else if (client->path) {
        poll_timer_wait(MAX(1, client->next_attempt - now));
    }
}

const char *
svr_client_error(const struct svr_client *client)
{
    return client->connected ? NULL
           : client->error   ? client->error
                             : "connecting";
}

bool
svr_client_is_congested(const struct svr_client *client)
{
    return client->channel && svr_channel_is_congested(client->channel);
}

const struct svr_msg *
svr_client_recv(struct svr_client *client)
{
    const struct svr_msg *msg = client->early;

    client->early = NULL;
    if (!msg && client->connected && !svr_client_is_congested(client)) {
        msg = svr_channel_recv(client->channel);
    }
    return msg;
}

void
svr_client_send_with(struct svr_client *client, enum svr_msg_type type,
                     const void *body, size_t body_len, const void *tail,
                     size_t tail_len)
{
    if (client->connected) {
        svr_channel_send(client->channel, type, body, body_len, tail,
                         tail_len);
    }
}

void
svr_client_send(struct svr_client *client, enum svr_msg_type type,
                const void *body, size_t body_len)
{
    svr_client_send_with(client, type, body, body_len, NULL, 0);
}

uint32_t
svr_client_next_id(struct svr_client *client)
{
    client->last_id += client->last_id == UINT32_MAX ? 2 : 1;
    return client->last_id;
}
