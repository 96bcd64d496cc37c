/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/http.h"

#include <errno.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "socket-util.h"
#include "stream.h"
#include "util.h"

#define CLIENTS_MAX 16
#define REQUEST_MAX 8192
#define CLIENT_MSEC 10000

struct client {
    struct ovs_list node;
    struct stream *stream;
    int64_t deadline;
    enum {
        READING,
        WAITING,
        WRITING
    } state;
    bool wants_body;
    struct ds text; /* The request, and then the response. */
    size_t n_sent;
};

struct svr_http {
    const char *path;
    const char *content_type;
    char *remote;
    struct pstream *listener;
    struct ovs_list clients; /* Oldest first. */
};

struct svr_http *
svr_http_create(const char *path, const char *content_type)
{
    struct svr_http *http = xzalloc(sizeof *http);

    http->path = path;
    http->content_type = content_type;
    ovs_list_init(&http->clients);
    return http;
}

static void
client_destroy(struct client *client)
{
    ovs_list_remove(&client->node);
    stream_close(client->stream);
    ds_destroy(&client->text);
    free(client);
}

void
svr_http_destroy(struct svr_http *http)
{
    struct client *client;

    LIST_FOR_EACH_SAFE (client, node, &http->clients) {
        client_destroy(client);
    }
    svr_http_listen(http, NULL);
    free(http);
}

int
svr_http_listen(struct svr_http *http, const char *remote)
{
    if (!nullable_string_is_equal(remote, http->remote)) {
        pstream_close(http->listener);
        http->listener = NULL;
        free(http->remote);
        http->remote = nullable_xstrdup(remote);
    }
    return remote && !http->listener
               ? pstream_open(remote, &http->listener, DSCP_DEFAULT)
               : 0;
}

static void
respond(struct client *client, const char *status, const char *type,
        const char *body)
{
    ds_clear(&client->text);
    ds_put_format(
        &client->text,
        "HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %" PRIuSIZE
        "\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n%s",
        status, type, strlen(body), client->wants_body ? body : "");
    client->state = WRITING;
}

static void
refuse(struct client *client, const char *status)
{
    respond(client, status, "text/plain", status);
}

static void
take_request(const struct svr_http *http, struct client *client)
{
    const char *request = ds_cstr(&client->text);
    const char *target = request + strcspn(request, " ");
    const size_t len = strlen(http->path);

    client->wants_body = strncmp(request, "HEAD ", strlen("HEAD ")) != 0;
    if (client->wants_body && strncmp(request, "GET ", strlen("GET ")) != 0) {
        refuse(client, "405 Method Not Allowed");
    } else if (strcspn(target + 1, " ?") != len
               || strncmp(target + 1, http->path, len) != 0) {
        refuse(client, "404 Not Found");
    } else {
        client->state = WAITING;
    }
}

/* These two return false when the client is done with. */

static bool
client_read(const struct svr_http *http, struct client *client)
{
    char buffer[REQUEST_MAX];
    const int n = stream_recv(client->stream, buffer,
                              sizeof buffer - client->text.length);

    if (n <= 0) {
        return n == -EAGAIN;
    }
    ds_put_buffer(&client->text, buffer, n);
    if (strstr(ds_cstr(&client->text), "\n\r\n")
        || strstr(ds_cstr(&client->text), "\n\n")) {
        take_request(http, client);
    } else if (client->text.length == sizeof buffer) {
        refuse(client, "431 Request Header Fields Too Large");
    }
    return true;
}

static bool
client_write(struct client *client)
{
    const int n =
        stream_send(client->stream, client->text.string + client->n_sent,
                    client->text.length - client->n_sent);

    client->n_sent += MAX(n, 0);
    return (n >= 0 || n == -EAGAIN) && client->n_sent < client->text.length;
}

/* The oldest makes way, so that idle connections lock nobody out. */
static void
accept_client(struct svr_http *http, int64_t now)
{
    struct stream *stream;

    if (!http->listener || pstream_accept(http->listener, &stream)) {
        return;
    }
    if (ovs_list_size(&http->clients) >= CLIENTS_MAX) {
        client_destroy(
            CONTAINER_OF(ovs_list_front(&http->clients), struct client, node));
    }

    struct client *client = xmalloc(sizeof *client);
    *client = (struct client){.stream = stream,
                              .deadline = now + CLIENT_MSEC,
                              .wants_body = true,
                              .text = DS_EMPTY_INITIALIZER};
    ovs_list_push_back(&http->clients, &client->node);
}

bool
svr_http_run(struct svr_http *http, int64_t now)
{
    struct client *client;
    bool any_waits = false;

    accept_client(http, now);
    LIST_FOR_EACH_SAFE (client, node, &http->clients) {
        if (now >= client->deadline
            || (client->state == READING && !client_read(http, client))
            || (client->state == WRITING && !client_write(client))) {
            client_destroy(client);
        } else {
            any_waits |= client->state == WAITING;
        }
    }
    return any_waits;
}

void
svr_http_wait(struct svr_http *http, int64_t now)
{
    const struct client *client;

    if (http->listener) {
        pstream_wait(http->listener);
    }
    LIST_FOR_EACH (client, node, &http->clients) {
        if (client->state != WAITING) {
            stream_wait(client->stream,
                        client->state == READING ? STREAM_RECV : STREAM_SEND);
        }
        poll_timer_wait(client->deadline - now);
    }
}

void
svr_http_serve(struct svr_http *http, const char *page)
{
    struct client *client;

    LIST_FOR_EACH (client, node, &http->clients) {
        if (client->state == WAITING) {
            respond(client, "200 OK", http->content_type, page);
        }
    }
}
