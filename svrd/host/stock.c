/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/host/stock.h"

#include <errno.h>
#include <net/if.h>

#include "dpif-svr/host.h"
#include "entropy.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "svrd/host/device.h"

VLOG_DEFINE_THIS_MODULE(svr_stock);

#define ENGINE_END "svr-engine"

struct svr_stock {
    /* Not the device's own address, which any local user can read. */
    struct eth_addr secret;

    char *veth; /* The name of OVS's end of our pair, if we have one. */
    bool failed;

    struct svr_host *host;
    char *name;  /* Of the port that 'host' is for. */
    int ifindex; /* Of the device that it is on. */
    bool opened; /* OVS has had the port's present device open. */
};

struct svr_stock *
svr_stock_create(void)
{
    struct svr_stock *stock = xzalloc(sizeof *stock);

    get_entropy_or_die(&stock->secret, sizeof stock->secret);
    eth_addr_mark_random(&stock->secret);
    return stock;
}

static void
stop_host(struct svr_stock *stock)
{
    svr_host_stop(stock->host);
    free(stock->name);
    stock->host = NULL;
    stock->name = NULL;
    stock->opened = false;
}

void
svr_stock_destroy(struct svr_stock *stock)
{
    stop_host(stock);
    free(stock->veth);
    free(stock);
}

static void
delete_veth(struct svr_stock *stock)
{
    struct svr_device engine;

    if (svr_device_find(ENGINE_END, &engine) && engine.peer) {
        svr_device_delete(&engine);
    }
    free(stock->veth);
    stock->veth = NULL;
}

static bool
is_open(const char *name)
{
    struct svr_device device;

    return svr_device_find(name, &device) && device.promiscuous;
}

static char *
explain(const char *what, const char *name, int error)
{
    return error ? xasprintf("cannot %s %s (%s)%s", what, name,
                             ovs_strerror(error),
                             error == EPERM ? "; give svrd CAP_NET_ADMIN and "
                                              "CAP_NET_RAW"
                                            : "")
                 : NULL;
}

static char *
prepare(const struct svr_device *device, const struct svr_stock_port *port)
{
    return explain(
        "set up", device->name,
        svr_device_prepare(device, MIN(port->mtu, SVR_HOST_MTU_MAX)));
}

static char *
get_tap(struct svr_stock *stock, const struct svr_stock_port *port,
        struct svr_device *tap)
{
    delete_veth(stock);
    return svr_device_find(port->name, tap) && tap->tap
               ? prepare(tap, port)
               : xasprintf("OVS has not made the tap %s", port->name);
}

static char *
get_veth(struct svr_stock *stock, const struct svr_stock_port *port,
         struct svr_device *engine)
{
    struct svr_device outer;

    if (!svr_device_find(port->name, &outer)) {
        delete_veth(stock);

        int error = svr_device_add_veth(port->name, ENGINE_END);
        if (error) {
            return explain("make the veth pair for", port->name, error);
        }
    }
    if (!svr_device_find(port->name, &outer)
        || !svr_device_find(ENGINE_END, engine)
        || engine->peer != outer.ifindex) {
        return xasprintf("the device %s is not svrd's; set svr-port on a port "
                         "whose name no device has",
                         port->name);
    }
    free(stock->veth);
    stock->veth = xstrdup(port->name);

    char *error = prepare(engine, port);
    return error ? error : prepare(&outer, port);
}

static char *
run_host(struct svr_stock *stock, const struct svr_stock_port *port)
{
    struct svr_device device = {.ifindex = 0};

    if (strlen(port->name) >= IFNAMSIZ || strchr(port->name, '/')) {
        return xasprintf("\"%s\" cannot name a device; give the svr port a "
                         "name of up to %d characters, without a slash",
                         port->name, IFNAMSIZ - 1);
    }
    if (!stock->host && svr_host_exists(port->name)) {
        return xasprintf("another process has an engine on %s", port->name);
    }

    char *error = port->tap ? get_tap(stock, port, &device)
                            : get_veth(stock, port, &device);
    if (error || (stock->host && stock->ifindex == device.ifindex)) {
        return error;
    }

    /* The router notices, and puts its sessions into the new engine. */
    stop_host(stock);
    stock->name = xstrdup(port->name);
    stock->ifindex = device.ifindex;
    error = explain("start the engine on", device.name,
                    svr_host_start(port->name, device.ifindex, stock->secret,
                                   &stock->host));
    if (!error) {
        VLOG_INFO("hosting the engine for %s", port->name);
    }
    return error;
}

/* The userspace datapath does not follow a name to a new device, and does not
 * say so.  Once it has opened ours, a restart of OVS changes nothing. */
static char *
check_opened(struct svr_stock *stock)
{
    stock->opened = stock->opened || is_open(stock->name);
    return stock->opened
               ? NULL
               : xasprintf(
                   "OVS has not opened the device %s; if its Interface "
                   "shows no error, delete the port and add it again",
                   stock->name);
}

char *
svr_stock_configure(struct svr_stock *stock, const struct svr_stock_port *port)
{
    if (!nullable_string_is_equal(stock->name, port->name)) {
        stop_host(stock);
    }
    if (!port->name && stock->veth && !is_open(stock->veth)) {
        delete_veth(stock);
    }

    char *error = port->name ? run_host(stock, port) : NULL;
    stock->failed = error != NULL;
    if (error) {
        stop_host(stock);
    }
    return stock->host ? check_opened(stock) : error;
}

bool
svr_stock_has_failed(const struct svr_stock *stock)
{
    return stock->failed;
}

const struct eth_addr *
svr_stock_secret(const struct svr_stock *stock)
{
    return stock->opened ? &stock->secret : NULL;
}
