# SPDX-License-Identifier: Apache-2.0
"""Sessions outlive restarts of svrd, and the loss of a router's state."""

import contextlib
import os
import signal
import socket
import time

import pytest

from faults import set_pathways
from lans import (Flow, await_pathways, await_ready, check_traffic, configure,
                  connection, fresh_ports, is_readable, outlast_stalls,
                  transfer)
from peering import (await_up, kill, losing_nothing, mpls, other, repeating,
                     restart_svrd)
from sandbox import CLIENT, SERVER, Sandbox, endpoint, wait_until

ROUTERS = pytest.mark.parametrize('node', ['east', 'west'])
SECRET = b'for the two LANs only'
OUTAGE = 30


def identities(router, client):
    """Of one socket's sessions: those of earlier tests may expire."""
    return sorted((s['uuid'], s['tenant'], s['service'], s['role'], s['wire'])
                  for s in router.sessions(protocol='udp',
                                           client=endpoint(client)))


def await_passing(sender, receiver):
    """Nothing but these datagrams, in one direction, prompts a recovery."""
    token = os.urandom(32)

    def passes():
        sender.sendto(token, receiver.getsockname())
        while is_readable(receiver, 0.2):
            if receiver.recvfrom(2048) == (token, sender.getsockname()):
                return True
        return False

    wait_until(passes)


@contextlib.contextmanager
def leaking_nothing(net, flow):
    """Sends on 'flow' and on new flows, and searches the WAN for them."""
    def send():
        flow.send(SECRET)
        flow.server.sendto(SECRET, flow.src)
        flow.client.sendto(SECRET, (SERVER, next(fresh_ports)))
        time.sleep(0.1)

    # A kernel that routes would take whatever OVS left to it.
    for router, gateway in (net.east, 126), (net.west, 254):
        router.run('sysctl', '-qw', 'net.ipv4.ip_forward=1')
        router.ip(f'route replace default via 203.0.113.{gateway}')

    with contextlib.ExitStack() as stack:
        taps = [stack.enter_context(net.wan.tap(f'{link}-{node}'))
                for link in ('mpls', 'inet') for node in ('east', 'west')]
        with repeating(send):
            yield
        frames = [frame for tap in taps for frame in tap.frames()]
    hosts = {socket.inet_aton(CLIENT), socket.inet_aton(SERVER)}
    assert frames
    assert not [frame for frame in frames if SECRET in frame
                or hosts & {frame[26:30], frame[30:34]}]


class Outage:
    """A sandbox with traffic, in which one svrd has had a signal."""

    def __init__(self, stack, node, signal_number):
        self.net = net = stack.enter_context(Sandbox())
        self.router = getattr(net, node)
        self.flow = stack.enter_context(Flow(net.client, net.server))
        self.ends = stack.enter_context(connection(net.client, net.server))
        self.uuid = self.flow.check().check().session(net.east)['uuid']
        transfer(*self.ends)
        self.watch = stack.enter_context(contextlib.ExitStack())
        self.watch.enter_context(leaking_nothing(net, self.flow))
        self.pid = self.router.pid('svrd')
        os.kill(self.pid, signal_number)
        self.over = time.monotonic() + OUTAGE


@pytest.fixture(scope='module')
def outages():
    with contextlib.ExitStack() as stack:
        yield {'stopped': Outage(stack, 'east', signal.SIGSTOP),
               'killed': Outage(stack, 'west', signal.SIGKILL)}


# The outages run their time during the tests between this one and the last.
def test_peer_notices_that_svrd_is_away(outages):
    for outage in outages.values():
        peer = other(outage.router)
        wait_until(lambda: all(row['state'] == 'down' and row['reason']
                               for row in peer.table('peers')))


@pytest.fixture
def patient_net(shared_net):
    """BFD does not run out on one pathway just as a daemon comes back."""
    net = shared_net
    outlast_stalls(net.east, net.west)
    await_pathways(net.east, net.west)
    yield net
    set_pathways(net, 'bfd-multiplier=')


@ROUTERS
@pytest.mark.svr_port
def test_no_packet_is_lost_while_svrd_restarts(patient_net, node):
    net, router = patient_net, getattr(patient_net, node)
    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        flow.check().check()
        transfer(*ends)
        before = identities(router, flow.src)
        with losing_nothing(flow):
            router.restart('svrd')
            await_up(net)
        transfer(*ends)
        assert identities(router, flow.src) == before
        assert flow.session(router)['fwd_packets'] > 2
        for session in flow.session(net.east), flow.session(net.west):
            assert (session['pathway'], session['moves']) == ('mpls', 0)

        # The new svrd has the keys too.
        with leaking_nothing(net, flow):
            router.restart('ovs')
            flow.await_working()
        transfer(*ends)
        assert set(identities(router, flow.src)) >= set(before)


@pytest.mark.svr_port
def test_traffic_does_not_need_the_database(shared_net):
    net = shared_net

    def change_remotes(verb):
        for name in 'svr.sock', 'db.sock':
            net.east.run('ovs-appctl', '-t', 'ovsdb-server',
                         f'ovsdb-server/{verb}-remote',
                         f'punix:{net.east.dir / name}')

    with Flow(net.client, net.server) as flow, \
            Flow(net.client, net.server) as watched, \
            leaking_nothing(net, watched), losing_nothing(flow):
        change_remotes('remove')
        try:
            wait_until(lambda: 'svr.sock: connection attempt failed'
                       in net.east.log('svrd'))
            check_traffic(net)

            # This one has no configuration, and must not act on that.
            restart_svrd(net.east)
            wait_until(lambda: mpls(net.west)['state'] == 'down')
        finally:
            change_remotes('add')
        await_ready(net.east)
        await_up(net)
        check_traffic(net)


def lose_all_state(router, *commands):
    """Also runs an ovs-svrctl command while the router is down."""
    kill(router, 'svrd')
    router.restart('ovs')
    if commands:
        router.run('ovs-svrctl', *commands)
    router.restart('svrd')


def check_recovery(net, node, first):
    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        uuid = flow.check().check().session(net.east)['uuid']
        transfer(*ends)
        lose_all_state(getattr(net, node))

        order = 1 if first == 'client' else -1
        sender, receiver = (flow.client, flow.server)[::order]
        await_passing(sender, receiver)
        await_passing(receiver, sender)
        transfer(*ends[::order])

        east, west = flow.session(net.east), flow.session(net.west)
        for session, role in (east, 'ingress'), (west, 'egress'):
            assert (session['tenant'], session['service'], session['role'],
                    session['cipher']) == ('engineering', 'server-lan', role,
                                           'aes-256-cbc')
        assert east['uuid'] == west['uuid']

        # A client may open a new session before the old one is restored.
        if (node, first) != ('east', 'client'):
            assert east['uuid'] == uuid

    with Flow(net.server, net.client, SERVER, CLIENT) as backwards:
        backwards.check_dropped(net.west, 'denied')


@ROUTERS
@pytest.mark.parametrize('first', ['client', 'server'])
def test_sessions_recover_when_a_router_loses_all_state(shared_net, node,
                                                        first):
    check_recovery(shared_net, node, first)


def test_sessions_recover_with_static_keys():
    with Sandbox('--static-keys') as net:
        check_recovery(net, 'east', 'server')


@pytest.fixture
def permitting_net(shared_net):
    yield shared_net
    configure('permit server-lan engineering', shared_net.east,
              shared_net.west)


@ROUTERS
def test_session_that_is_now_forbidden_is_not_restored(permitting_net, node):
    net, router = permitting_net, getattr(permitting_net, node)
    await_up(net)
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        lose_all_state(router, 'deny', 'server-lan', 'engineering')
        await_up(net)

        # With no traffic, this can only be the peer's attempt to restore it.
        wait_until(lambda: router.counters()['denied'])
        if router is net.east:
            wait_until(lambda: not flow.sessions(net.west))
        flow.server.sendto(b'unwanted', flow.src)
        flow.check_dropped(router, 'denied')
        assert not router.sessions()
        assert not is_readable(flow.client, 0.2)


@pytest.mark.svr_port
def test_session_that_was_forbidden_meanwhile_is_not_taken_back(
        permitting_net):
    net = permitting_net
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        os.kill(net.west.pid('svrd'), signal.SIGSTOP)
        net.west.run('ovs-svrctl', 'deny', 'server-lan', 'engineering')
        flow.check()
        net.west.restart('svrd')
        assert not net.west.sessions()
        wait_until(lambda: not flow.sessions(net.east))
        await_up(net)
        flow.check_dropped(net.west, 'denied')


@pytest.mark.svr_port
def test_thousands_of_sessions_are_taken_back(shared_net):
    net = shared_net
    source = CLIENT, next(fresh_ports)
    with net.client.udp(*source) as client:
        for first in range(40000, 43000, 100):
            with net.west.counting('sessions_opened', 100):
                for port in range(first, first + 100):
                    client.sendto(b'x', (SERVER, port))
    for router in net.east, net.west:
        before = identities(router, source)
        router.restart('svrd')
        assert len(before) == 3000 and identities(router, source) == before
    with Flow(net.client, net.server) as flow:
        flow.check()


@pytest.mark.parametrize('how', ['stopped', 'killed'])
def test_long_absence_of_svrd_leaks_nothing_and_heals(outages, how):
    outage = outages[how]
    time.sleep(max(outage.over - time.monotonic(), 0))
    if how == 'stopped':
        os.kill(outage.pid, signal.SIGCONT)
    else:
        outage.router.restart('svrd')
    await_up(outage.net)
    outage.flow.await_working()
    transfer(*outage.ends)
    check_traffic(outage.net)
    assert outage.flow.session(outage.router)['uuid'] == outage.uuid
    outage.watch.close()
