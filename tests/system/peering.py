# SPDX-License-Identifier: Apache-2.0
"""Peers the sandbox's routers anew, and watches them under steady traffic."""

import concurrent.futures
import contextlib
import os
import pwd
import signal

from faults import Conversation, DatagramPump, await_progress, eventually
from lans import configure, is_running, pathway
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


def start(router, program, *options, name=None, check=True):
    """'name' is that of its pidfile and its log, if not the program's."""
    files = router.dir / (name or program)
    return router.sandbox.command(
        'exec', router.node, program, *options, '--detach', '--no-chdir',
        f'--pidfile={files}.pid', f'--log-file={files}.log', '-vconsole:emer',
        '-vsyslog:off', check=check)


def restart_svrd(router):
    """Unlike Node.restart(), waits for neither a database nor a peer."""
    kill(router, 'svrd')
    start(router, 'svrd')


def start_svrd_as_nobody(router):
    """Gives the router's files away for good."""
    nobody = pwd.getpwnam('nobody')
    pki = router.sandbox.dir / 'pki' / router.node
    for path in (pki, *pki.iterdir(), router.dir, router.dir / 'db.sock',
                 router.dir / 'svr.sock', router.dir / 'br0.mgmt'):
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    pki.parent.chmod(0o755)
    start(router, 'svrd', '--user=nobody')


@contextlib.contextmanager
def second_svrd(router):
    """Its log is called 'second'."""
    start(router, 'svrd', f'--unixctl={router.dir}/second.ctl', name='second')
    pid = router.pid('second')
    try:
        yield
    finally:
        os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not is_running(pid))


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
        eventually(missing, lambda numbers: not numbers)
