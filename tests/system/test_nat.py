# SPDX-License-Identifier: Apache-2.0
"""East's inet Waypoint is behind a NAT, and its mpls Waypoint is not."""

import time

import pytest
import svrpeer

from circuits import Circuit
from faults import (Nat, Traffic, await_both_ways, await_carried, await_fit,
                    await_pathway, await_progress, column, drop, end_sessions,
                    eventually, sessions, set_pathways)
from lans import Flow, check_traffic, configure, ping, status
from sandbox import CLIENT, SERVER

MPLS = 'iifname { mpls-east, mpls-west }'


@pytest.fixture(scope='module')
def nat(shared_net):
    # West cannot know the public address.
    configure('set-pathway east inet remote=', shared_net.west)
    set_pathways(shared_net, 'hold-down=0')
    return Nat(shared_net, '198.51.100.100')


def await_detected(nat):
    await_pathway(nat.net.east, 'inet', state='up', nat='local',
                  public=lambda end: end.startswith(f'{nat.public}:'))
    await_pathway(nat.net.west, 'inet', state='up', nat='remote',
                  remote=nat.public)


def permit_inward(net):
    configure('permit client-lan servers', net.east, net.west)


@pytest.fixture
def traffic(nat):
    """Takes the NAT's pathway, and has no other to fall back on."""
    net = nat.net
    drop(net, MPLS)
    end_sessions(net)
    await_detected(nat)
    for router in net.east, net.west:
        await_pathway(router, 'mpls', state='down')
    with Traffic(net) as traffic:
        yield traffic


def test_nat_is_detected_and_crossed(nat, traffic):
    net = nat.net
    eventually(lambda: status(net.west, 'Pathway', 'inet'),
               lambda row: (row.get('nat'), row.get('remote'))
               == ('remote', nat.public))
    eventually(lambda: status(net.east, 'Pathway', 'inet'),
               lambda row: row.get('nat') == 'local')

    with net.wan.tap('inet-west') as wire:
        check_traffic(net)
        assert {(p.proto, p.src) for p in wire.packets()} == {
            (svrpeer.UDP, nat.public), (svrpeer.UDP, '198.51.100.129')}
    assert {(s['protocol'], s['pathway']) for s in net.west.sessions()} == {
        ('tcp', 'inet'), ('udp', 'inet'), ('icmp', 'inet')}


def test_sessions_open_from_outside_once_permitted(nat, traffic):
    net = nat.net
    with Flow(net.server, net.client, SERVER, CLIENT) as flow:
        flow.check_dropped(net.west, 'denied')
    permit_inward(net)

    # Each first datagram has to wait for its pinhole, and not be lost.
    flows = traffic.mixture(inward=True)
    await_both_ways(flows)
    ping(net.server, CLIENT)
    assert {(s['role'], s['tenant'], s['pathway'], s['moves'])
            for s in sessions(net.east, flows)} == {
                ('egress', 'servers', 'inet', 0)}


@pytest.mark.parametrize('public, ports', [('198.51.100.101', '45000-49999'),
                                           ('198.51.100.101', '50000-54999')],
                         ids=['address', 'ports'])
def test_nat_forgets_everything(nat, traffic, public, ports):
    net = nat.net
    permit_inward(net)
    # So that keep-alives cannot be what mends the sessions.
    set_pathways(net, 'nat-keepalive=120')
    flows = traffic.mixture() + traffic.mixture(inward=True)
    await_progress(flows)
    uuids = column(net.east, flows, 'uuid')

    nat.start_over(public, ports)
    await_progress(flows)
    await_both_ways(flows)
    await_detected(nat)
    for router in net.east, net.west:
        assert column(router, flows, 'uuid') == uuids


def test_reply_arrives_after_several_nat_timeouts(nat, traffic):
    net, timeout = nat.net, 3
    permit_inward(net)
    set_pathways(net, 'nat-keepalive=1')
    with nat.timing_out(timeout):
        flows = [traffic.udp(*talkers, inward=inward)
                 for inward in (False, True)
                 for talkers in (['client'], ['server'], [])]
        time.sleep(3 * timeout)

        # One datagram, which nothing would send again.  Those from outside go
        # first, before any other can open the way.
        for origin in SERVER, CLIENT:
            for flow in flows:
                for end, (sender, receiver) in flow.ends.items():
                    if (end not in flow.pumps
                            and sender.getsockname()[0] == origin):
                        sender.sendto(b'at last', receiver.getsockname())
                        assert receiver.recv(2048) == b'at last'
        await_progress(flows)
        assert set(column(net.east, flows, 'moves')) == {0}


def test_sessions_move_onto_the_nat_and_back(nat, traffic):
    net = nat.net
    permit_inward(net)
    drop(net)
    await_fit(net, 'mpls')
    flows = traffic.mixture() + traffic.mixture(inward=True)
    await_carried(net, flows, 'mpls')
    uuids = column(net.east, flows, 'uuid')

    drop(net, MPLS)
    await_carried(net, flows, 'inet')
    await_both_ways(flows)

    drop(net, 'iifname { inet-east, inet-west }')
    await_carried(net, flows, 'mpls')
    await_progress(flows)
    for router in net.east, net.west:
        assert column(router, flows, 'uuid') == uuids


def test_circuit_crosses_the_nat(nat, traffic):
    """The host outside speaks first, also after the NAT has forgotten."""
    circuit = Circuit(nat.net)
    circuit.check()
    nat.start_over(nat.public, '45000-49999')
    circuit.await_working()
