# SPDX-License-Identifier: Apache-2.0
"""Floods, as fast as this machine can make them, and the limits that hold."""

import concurrent.futures
import contextlib
import json

import pytest

import svrpeer
from faults import (Traffic, await_fit, await_progress, end_sessions,
                    eventually, set_pathways)
from floods import (FLOODS, SPORT, add_bystander, flooding, log_lines,
                    resident)
from lans import (Flow, configure, connection, is_readable, mac,
                  never_hold_down, ping, transfer)
from sandbox import CLIENT, SERVER, wait_until

PPS = 600_000
HALF_OPEN = 2000


@pytest.fixture(scope='module')
def flooded(shared_net):
    """BFD has to outlast the other tests' use of the machine too."""
    net = shared_net
    net.routers = net.east, net.west
    net.bystander = add_bystander(net)
    never_hold_down(*net.routers)
    set_pathways(net, 'bfd-multiplier=10')
    return net


@pytest.fixture
def net(flooded):
    yield flooded
    for router in flooded.routers:
        configure(f'clear Router {router.node} limits timeouts '
                  '-- clear Tenant engineering limits', router)
        router.svrctl('del-sessions', '--all')


@contextlib.contextmanager
def undisturbed(net):
    """No pathway goes down, and little is logged."""
    await_fit(net, 'mpls', 'inet')
    n_lines = [len(log_lines(router)) for router in net.routers]
    yield
    for router, n in zip(net.routers, n_lines):
        lines = log_lines(router)[n:]
        assert len(lines) < 30 and 'BFD is down' not in ''.join(lines), lines


def account(router, name):
    row, = (row for row in router.table('limits') if row['name'] == name)
    return row


@pytest.mark.parametrize('name', FLOODS)
def test_flood_harms_no_other_tenant(net, name):
    def n_dropped():
        counters = net.east.counters()
        return sum(counters[reason] for reason in reasons)

    flood, reasons = FLOODS[name]
    configure(f'set-router east tenant-half-open={HALF_OPEN}', net.east)
    ping(net.bystander, SERVER)
    memory, target = resident(net.east), n_dropped() + 300_000

    with undisturbed(net), flood(net, PPS):
        wait_until(lambda: n_dropped() > target - 250_000)
        for _ in range(5):
            with connection(net.bystander, net.server) as ends:
                transfer(*ends, size=3000)
        eventually(n_dropped, lambda n: n > target, 60)
    assert resident(net.east) - memory < 64 << 20
    for router in net.routers:
        assert len(router.sessions(tenant='engineering')) <= HALF_OPEN


def test_limits_are_set_listed_traced_and_exported(net):
    configure('set-router west tenant-sessions=1 '
              '-- set-tenant engineering max-sessions=2', net.west)
    with contextlib.ExitStack() as stack:
        flows = [stack.enter_context(Flow(net.client, net.server))
                 for _ in range(3)]
        flows[0].check()
        flows[1].check()
        flows[2].check_dropped(net.west, 'session_quota', flows[0])
        ping(net.bystander, SERVER)

        row = account(net.west, 'engineering')
        assert row.pop('refused') and row == dict(
            kind='tenant', name='engineering', sessions=2, max_sessions=2,
            half_open=0, max_half_open=50000, max_setup_rate=50000)
        assert account(net.west, 'bystanders')['max_sessions'] == 1
        assert account(net.west, 'east')['sessions'] == 3
        assert 'session_quota' in net.west.table(
            'trace', 'udp', CLIENT, f'{SERVER}:9', 'peer=east',
            'tenant=engineering')[-1]['reason']
        assert ('svr_account_sessions{kind="tenant",name="engineering"} 2\n'
                in net.west.svrctl('metrics'))
        assert 'tenant engineering max-sessions=2' in net.west.svrctl('export')

        configure('set-tenant engineering max-sessions=3', net.west)
        flows[2].await_working()


def test_established_connections_are_not_half_open(net):
    configure('set-tenant engineering max-half-open=1', *net.routers)
    with contextlib.ExitStack() as stack:
        for _ in range(5):
            transfer(*stack.enter_context(connection(net.client, net.server)),
                     size=10)
            wait_until(lambda: not any(account(router, 'engineering')[
                'half_open'] for router in net.routers))
    assert net.east.table('trace', 'tcp', CLIENT,
                          f'{SERVER}:9')[-1]['result'] == 'forward'


def test_large_table_is_listed_while_the_datapath_is_saturated(net):
    def n_listed():
        return len(json.loads(net.east.run(
            'ovs-svrctl', '--format=json', 'sessions',
            '--columns=uuid').stdout)['data'])

    packet = svrpeer.Packet(CLIENT, SERVER, dport=9, payload=bytes(1000))
    with net.server.udp(SERVER, 9), undisturbed(net), \
            flooding(net.client, 'eth0', mac(net.east, 'gateway'), PPS, packet,
                     (SPORT[0], 14)), \
            connection(net.bystander, net.server) as ends:
        eventually(lambda: account(net.east, 'engineering')['sessions'],
                   lambda n: n > 12_000, 60)
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            listing = pool.submit(n_listed)
            while concurrent.futures.wait([listing], 0.05).not_done:
                transfer(*ends, size=100)
        assert listing.result() > 12_000


def test_tiny_port_range_under_churn_mixes_nothing_up_and_recovers(net):
    """Each flow has a socket at each end, and says which it is."""
    end_sessions(net)
    set_pathways(net, 'ports=9000-9007')
    configure('set Router east timeouts:udp=1', net.east)
    await_fit(net, 'mpls', 'inet')
    outcomes = []

    def churn():
        flow = stack.enter_context(Flow(net.client, net.server))
        flow.send(repr(flow.dst).encode())
        if arrived := is_readable(flow.server, 0.2):
            assert flow.server.recvfrom(99) == (repr(flow.dst).encode(),
                                                flow.src)
            flow.server.sendto(repr(flow.src).encode(), flow.src)
            assert flow.client.recv(99) == repr(flow.src).encode()
        outcomes.append('y' if arrived else 'n')
        return ''.join(outcomes)

    with contextlib.ExitStack() as stack, Traffic(net) as traffic:
        lasting = traffic.tcp('client', 'server')
        with net.east.counting('no_ports'):
            wait_until(lambda: 'nnn' in churn())
        assert 'no_ports' in net.east.log('svrd')

        # Their pairs come back after a minute's rest.
        wait_until(lambda: churn().endswith('nyyy'), 120)
        await_progress([lasting])
