# SPDX-License-Identifier: Apache-2.0
"""What a flood costs another tenant, at default limits and timers."""

import contextlib
import os
import time

from floods import FLOODS, add_bystander, log_lines, resident
from lans import configure, connection, ping
from sandbox import SERVER, Sandbox

PPS = 600_000
SECONDS = 15
TARGET, AIM = 10, 10.5  # Times the setup capacity.


def time_connections(net, host):
    times, end = [], time.monotonic() + SECONDS
    while (start := time.monotonic()) < end:
        with connection(host, net.server):
            times.append((time.monotonic() - start) * 1000)
        time.sleep(0.05)
    return times


def setup_capacity():
    """The sessions a second that both routers open, when offered more."""
    def n_opened():
        return net.west.counters()['sessions_opened'], time.monotonic()

    with Sandbox() as net:
        for router in net.east, net.west:
            configure(f'set-router {router.node} tenant-half-open={PPS} '
                      f'peer-half-open={PPS} tenant-setup-rate={PPS}', router)
        with FLOODS['SYNs'][0](net, PPS // 10):
            time.sleep(1)
            before, start = n_opened()
            time.sleep(4)
            after, end = n_opened()
    return (after - before) / (end - start)


@contextlib.contextmanager
def flooding_at(net, flood, pps):
    """It takes two senders, which must not yield to the routers."""
    with contextlib.ExitStack() as stack:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        try:
            rates = [stack.enter_context(flood(net, int(pps / 2)))
                     for _ in range(2)]
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
        yield rates


def floods(report, _modes):
    """Another tenant's connections, during a flood at one router"""
    capacity = setup_capacity()
    for name, (flood, _) in FLOODS.items():
        with Sandbox() as net:
            routers = net.east, net.west
            host = add_bystander(net)
            ping(host, SERVER)
            memory, n_lines = resident(net.east), len(log_lines(*routers))
            with flooding_at(net, flood, AIM * capacity) as rates:
                times = time_connections(net, host)
            lines = log_lines(*routers)[n_lines:]

            report.ratio(name, 'pps', [(sum(r[0] for r in rates), capacity)],
                         'setup capacity', TARGET)
            report.value(f'{name}, time to connect', 'ms', times)
            report.value(f'{name}, further memory', 'MB',
                         [(resident(net.east) - memory) / 1e6])
            report.value(f'{name}, lines logged', 'lines', [len(lines)])
            report.value(f'{name}, pathways that went down', 'times',
                         [sum('BFD is down' in line for line in lines)])
