# SPDX-License-Identifier: Apache-2.0
"""How long a change of policy takes to reach a fleet."""

import time

from fleet import Fleet, in_parallel
from sandbox import wait_until

ROUTERS = 20
ROUNDS = 15


def time_changes(fleet, *options):
    times = []
    for port in range(7000, 7000 + ROUNDS):
        start = time.monotonic()
        fleet.admin.run('ovs-svrctl', *options, 'set-service', 'sites',
                        f'transport=udp:{port}')
        times.append((time.monotonic() - start) * 1000)
        fleet.configure('sync')
    return times


def policy_change(report, _modes):
    """A policy change in a full mesh, with three members and a relay"""
    with Fleet() as fleet:
        fleet.start_servers()
        fleet.configure('add-mesh core bfd-interval=1000 bfd-multiplier=10')
        routers = in_parallel(fleet.add_router, range(1, ROUTERS + 1))
        in_parallel(lambda router: router.join(
            fleet.remote_for(router), f'prefix={router.prefix}'), routers)
        whole = f'{ROUTERS - 1}/{ROUTERS - 1}'
        wait_until(lambda: all(row['peers'] == whole
                               for row in fleet.admin.table('fleet')), 60)

        report.value('Until the cluster has committed it', 'ms',
                     time_changes(fleet))
        report.value(f'Until {ROUTERS} routers have applied it', 'ms',
                     time_changes(fleet, '--wait'))
        with routers[0].flow_to(routers[-1], 7000 + ROUNDS - 1) as flow:
            flow.check()
        with routers[0].flow_to(routers[-1], 7000) as flow:
            flow.check_dropped(routers[0], 'no_service')
