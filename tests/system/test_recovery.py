# SPDX-License-Identifier: Apache-2.0
"""Sessions outlive restarts of svrd, and the loss of a router's state."""

import concurrent.futures
import contextlib
import os
import signal

import pytest

from lans import Flow, connection, stop_svrd, transfer
from sandbox import SERVER, wait_until

ROUTERS = pytest.mark.parametrize('node', ['east', 'west'])


@contextlib.contextmanager
def in_lockstep(flow):
    """Keeps a datagram under way, so that one loss fails the test."""
    done = False

    def exchange():
        while not done:
            flow.check()

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(exchange)
        try:
            yield
        finally:
            done = True
        running.result()


def identities(router):
    return sorted((s['uuid'], s['tenant'], s['service'], s['role'], s['wire'])
                  for s in router.sessions(protocol='udp'))


def lose_all_state(router):
    stop_svrd(router)
    router.restart('ovs')
    router.restart('svrd')


@ROUTERS
def test_no_packet_is_lost_while_svrd_restarts(shared_net, node):
    net, router = shared_net, getattr(shared_net, node)
    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        flow.check().check()
        transfer(*ends)
        before = identities(router)
        with in_lockstep(flow):
            router.restart('svrd')
        transfer(*ends)
        assert identities(router) == before
        assert flow.session(router)['fwd_packets'] > 2

        # The new svrd has the keys too.
        router.restart('ovs')
        flow.await_working()
        assert identities(router) == before


def test_thousands_of_sessions_are_taken_back(shared_net):
    net = shared_net
    with net.client.udp() as client:
        for first in range(40000, 43000, 100):
            with net.west.counting('sessions_opened', 100):
                for port in range(first, first + 100):
                    client.sendto(b'x', (SERVER, port))
    for router in net.east, net.west:
        before = identities(router)
        router.restart('svrd')
        assert len(before) >= 3000 and identities(router) == before
    with Flow(net.client, net.server) as flow:
        flow.check()


def test_session_that_was_forbidden_meanwhile_is_not_taken_back(net):
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        os.kill(net.west.pid('svrd'), signal.SIGSTOP)
        net.west.run('ovs-svrctl', 'deny', 'server-lan', 'engineering')
        flow.check()
        net.west.restart('svrd')
        assert not net.west.sessions()
        wait_until(lambda: not net.east.sessions())
        flow.check_dropped(net.west, 'denied')


@ROUTERS
def test_busy_flows_recover_when_a_router_loses_all_state(net, node):
    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        flow.check().check()
        transfer(*ends)
        lose_all_state(getattr(net, node))
        flow.await_working()
        transfer(*ends)
        session = flow.session(net.west)
        assert (session['tenant'], session['role']) == ('engineering',
                                                        'egress')
