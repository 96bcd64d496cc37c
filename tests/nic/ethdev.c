/* SPDX-License-Identifier: Apache-2.0 */

/* Follows the ports as DPDK starts and stops them, and puts the card's switch
 * in front of their receive queues. */

#include <config.h>

#include <dlfcn.h>
#include <linux/if_packet.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <sys/socket.h>

#include "tests/nic/control.h"
#include "tests/nic/profile.h"
#include "tests/nic/switch.h"
#include "tests/nic/table.h"

#define REAL(FUNCTION) ((typeof(FUNCTION) *) dlsym(RTLD_NEXT, #FUNCTION))

static const struct rte_eth_rxtx_callback
    *callbacks[RTE_MAX_ETHPORTS][RTE_MAX_QUEUES_PER_PORT];

/* Not a constructor: other programs inherit LD_PRELOAD, and the daemon forks
 * before it starts DPDK. */
static void
power_on(void)
{
    const char *variable = getenv("SVR_NIC_MODEL");
    char *settings = strdup(variable ? variable : "");

    if (!nic_configure(settings) || !nic_switch_open()
        || !nic_control_start()) {
        fprintf(stderr, "the NIC model cannot start with '%s'\n", variable);
        abort();
    }
    free(settings);
}

int
rte_eth_dev_info_get(uint16_t port_id, struct rte_eth_dev_info *dev_info)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    int status = REAL(rte_eth_dev_info_get)(port_id, dev_info);

    pthread_once(&once, power_on);
    if (!status && dev_info->if_index) {
        struct nic_port *port = &nic.ports[port_id];

        pthread_mutex_lock(&nic.lock);
        if (port->if_index != dev_info->if_index) {
            port->if_index = dev_info->if_index;
            if_indextoname(port->if_index, port->name);
        }
        dev_info->driver_name = nic.profile->driver;
        dev_info->switch_info.name = nic.profile->name;
        dev_info->switch_info.domain_id = nic_port_switch(port_id);
        dev_info->switch_info.port_id = port_id;
        pthread_mutex_unlock(&nic.lock);
    }
    return status;
}

int
rte_eth_dev_start(uint16_t port_id)
{
    struct rte_eth_dev_info info;
    int status = REAL(rte_eth_dev_start)(port_id);

    if (status || rte_eth_dev_info_get(port_id, &info)) {
        return status;
    }
    for (uint16_t queue = 0; queue < info.nb_rx_queues; queue++) {
        if (!callbacks[port_id][queue]) {
            callbacks[port_id][queue] =
                rte_eth_add_rx_callback(port_id, queue, nic_switch_run, NULL);
        }
    }

    pthread_mutex_lock(&nic.lock);
    nic.ports[port_id].started = true;
    pthread_mutex_unlock(&nic.lock);
    return 0;
}

static void
take_down(uint16_t port_id, bool closing)
{
    if (port_id >= RTE_MAX_ETHPORTS) {
        return;
    }

    /* Nothing polls a port that is being stopped. */
    for (uint16_t queue = 0; callbacks[port_id][queue]; queue++) {
        rte_eth_remove_rx_callback(port_id, queue, callbacks[port_id][queue]);
        rte_free((void *) callbacks[port_id][queue]);
        callbacks[port_id][queue] = NULL;
    }

    pthread_mutex_lock(&nic.lock);
    nic.ports[port_id].started = false;
    if (closing || !nic.profile->survives_stop) {
        nic_table_flush(port_id);
    }
    if (closing) {
        nic.ports[port_id].if_index = 0;
    }
    pthread_mutex_unlock(&nic.lock);
}

int
rte_eth_dev_stop(uint16_t port_id)
{
    take_down(port_id, false);
    return REAL(rte_eth_dev_stop)(port_id);
}

int
rte_eth_dev_close(uint16_t port_id)
{
    take_down(port_id, true);
    return REAL(rte_eth_dev_close)(port_id);
}

/* net_af_packet has the kernel reassemble IP fragments, which no card does. */
int
setsockopt(int fd, int level, int name, const void *value, socklen_t size)
{
    uint32_t fanout;

    if (level == SOL_PACKET && name == PACKET_FANOUT
        && size == sizeof fanout) {
        memcpy(&fanout, value, size);
        fanout &= ~((uint32_t) PACKET_FANOUT_FLAG_DEFRAG << 16);
        value = &fanout;
    }
    return REAL(setsockopt)(fd, level, name, value, size);
}
