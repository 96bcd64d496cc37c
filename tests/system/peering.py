# SPDX-License-Identifier: Apache-2.0
"""Peers the sandbox's routers anew, and watches them under steady traffic."""

import concurrent.futures
import contextlib
import os
import signal

from faults import (Conversation, DatagramPump, await_progress, eventually,
                    pathway)
from lans import configure, is_running
from sandbox import wait_until

WAYPOINTS = {'east': '203.0.113.1', 'west': '203.0.113.129'}


def other(router):
    net = router.sandbox
    return net.west if router is net.east else net.east


def mpls(router):
    return pathway(router, 'mpls')


def await_up(net):
    for router in net.east, net.west:
        eventually(lambda: router.table('peers'),
                   lambda rows: all(row['state'] == 'up' for row in rows))


def unpeer(net):
    for router in net.east, net.west:
        router.svrctl('--if-exists', 'del-peer', other(router).node)


def add_peer(router, router_id):
    """Over mpls alone, with a BFD that outlasts loss and a busy machine."""
    peer = other(router).node
    service = 'server-lan' if peer == 'west' else 'client-lan'
    configure(f'add-peer {peer} router-id={router_id} '
              f'-- add-pathway {peer} mpls local={WAYPOINTS[router.node]} '
              f'remote={WAYPOINTS[peer]} bfd-interval=100 bfd-multiplier=30 '
              f'-- add-route {service} {peer}', router)


def kill(router, program):
    pid = router.pid(program)
    if is_running(pid):
        os.kill(pid, signal.SIGKILL)

    # Its other threads may hold on to sockets for longer than the first.
    def threads():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            return [tid for tid in os.listdir(f'/proc/{pid}/task')
                    if is_running(tid)]

    wait_until(lambda: not threads())


def restart_svrd(router):
    """Unlike Node.restart(), waits for neither a database nor a peer."""
    kill(router, 'svrd')
    router.run('svrd', '--detach', '--no-chdir', '--pidfile', '--log-file',
               '-vconsole:emer', '-vsyslog:off')


def replace(path, content):
    """In one step, so that a reader never sees half of it."""
    new = path.with_suffix('.new')
    new.touch(0o600)
    new.write_bytes(content)
    new.replace(path)


@contextlib.contextmanager
def repeating(step):
    """Calls step() over and over during the block, and raises its error."""
    done = False

    def repeat():
        while not done:
            step()

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield
        finally:
            done = True
        running.result()


@contextlib.contextmanager
def talking(pump, client, server):
    """Yields the two Pumps that keep checked data going both ways."""
    class Quick(pump):
        INTERVAL = 0.01  # A gap in which a key is missing may be brief.

    with contextlib.closing(Conversation(Quick, client, server)) as both:
        yield both.talk('client', 'server').pumps.values()
        await_progress([both])


@contextlib.contextmanager
def losing_nothing(flow):
    """Every datagram that is sent during the block has to arrive."""
    def missing():
        pump.drain()
        return set(range(pump.n_sent)) - pump.arrived

    flow.check().check()
    with talking(DatagramPump, flow.client, flow.server) as pumps:
        yield
    for pump in pumps:
        eventually(missing, lambda numbers: not numbers, timeout=10)
