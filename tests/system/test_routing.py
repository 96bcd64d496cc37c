# SPDX-License-Identifier: Apache-2.0
"""Next hops, kernel routes and the choice of pathway."""

import socket

import pytest

from lans import (Flow, attach_host, await_pathways, configure, connection,
                  is_readable, never_hold_down, status, transfer)
from sandbox import wait_until

MPLS_ROUTE = '203.0.113.128/25 via 203.0.113.126'
INET_ROUTE = '198.51.100.128/25 via 198.51.100.126'
ETHERTYPE_ARP = b'\x08\x06'


def pathway_states(router):
    return {row['name']: row['state'] for row in router.table('list-pathways')}


@pytest.fixture
def net(shared_net):
    """Puts east's pathways and its routes to them back afterwards."""
    east = shared_net.east
    never_hold_down(east, shared_net.west)
    yield shared_net
    answer_arp(shared_net.server, True)
    answer_arp(shared_net.wan, True)
    east.ip(f'route replace {MPLS_ROUTE}', f'route replace {INET_ROUTE}')
    configure('set Pathway mpls cost=10 local=203.0.113.1'
              ' -- clear Pathway mpls mtu', east)
    await_pathways(east, shared_net.west)


def answer_arp(host, answer, device='all'):
    host.run('sysctl', '-qw',
             f'net.ipv4.conf.{device}.arp_ignore={0 if answer else 8}')


def await_pathway(router, name, key, text):
    wait_until(lambda: text in status(router, 'Pathway', name).get(key, ''))


def pathway_of_new_session(net):
    with Flow(net.client, net.server) as flow:
        return flow.check().session(net.east)['pathway']


def test_first_packets_wait_for_arp_and_none_is_lost(net):
    address = '10.0.2.10'
    burst = [b'%d' % i for i in range(200)]
    answer_arp(net.server, False)
    net.server.ip(f'address add {address}/24 dev eth0')
    with Flow(net.client, net.server, dst=address) as flow, \
            net.server.tap('eth0') as tap:
        for payload in burst:
            flow.send(payload)
        wait_until(lambda: any(frame[12:14] == ETHERTYPE_ARP
                               and frame[38:42] == socket.inet_aton(address)
                               for frame in tap.frames()))
        assert not is_readable(flow.server)

        # The ARP request of the server announces it sooner than a retry.
        answer_arp(net.server, True)
        net.server.ip('neighbour flush dev eth0')
        flow.server.sendto(b'', ('10.0.2.254', 9))
        assert {flow.server.recv(100) for _ in burst} == set(burst)
        flow.check()


def test_silent_server_gives_no_next_hop_until_it_answers(net):
    address = '10.0.2.11'
    answer_arp(net.server, False)
    net.server.ip(f'address add {address}/24 dev eth0')
    with Flow(net.client, net.server, dst=address) as flow:
        flow.check_dropped(net.west, 'no_next_hop')
        answer_arp(net.server, True)
        flow.await_working()


def test_sessions_follow_the_kernel_route_to_a_lan_router(net):
    # Each LAN router is itself the far host, so the receiver shows the way.
    far = '10.9.0.1'
    first, second = (
        attach_host(net.west, f'router{i}', f'10.0.2.{i}', '10.0.2.254',
                    'tag=10') for i in (21, 22))
    for router in first, second:
        router.ip(f'address add {far}/32 dev lo')
        router.run('sysctl', '-qw', 'net.ipv4.conf.all.arp_ignore=1')
    configure('add Service server-lan prefixes 10.9.0.0/16', net.east,
              net.west)

    with Flow(net.client, first, dst=far) as flow:
        flow.check_dropped(net.west, 'no_route')
        net.west.ip('route add 10.9.0.0/16 via 10.0.2.21')
        uuid = flow.await_working().session(net.west)['uuid']

        flow.server.close()
        flow.server = second.udp(*flow.dst)
        net.west.ip('route add 10.9.0.0/24 via 10.0.2.22')
        assert flow.await_working().session(net.west)['uuid'] == uuid

        flow.server.close()
        flow.server = first.udp(*flow.dst)
        net.west.ip('route del 10.9.0.0/24')
        assert flow.await_working().session(net.west)['uuid'] == uuid


def test_default_route_to_the_wan_does_not_deliver_in_clear(net):
    configure('add Service server-lan prefixes 10.8.0.0/16', net.east,
              net.west)
    net.west.ip('route add default via 203.0.113.254')
    try:
        with net.client.udp() as sock, net.west.counting('no_route'):
            sock.sendto(b'unwanted', ('10.8.0.1', 9))
    finally:
        net.west.ip('route del default')


@pytest.mark.parametrize('node, device, address', [
    ('server', 'eth0', '02:00:00:00:02:01'),
    ('client', 'eth0', '02:00:00:00:01:01'),
    ('wan', 'mpls-east', '02:00:00:00:03:01'),
])
def test_session_follows_a_changed_mac(net, node, device, address):
    host = getattr(net, node)
    host.run('sysctl', '-qw', f'net.ipv4.conf.{device}.arp_notify=1')
    with Flow(net.client, net.server) as flow:
        uuid = flow.check().session(net.east)['uuid']
        host.ip(f'link set {device} address {address}')
        assert flow.await_working().session(net.east)['uuid'] == uuid


def test_new_sessions_take_the_cheaper_pathway(net):
    with Flow(net.client, net.server) as old:
        assert old.check().session(net.east)['pathway'] == 'mpls'
        configure('set Pathway mpls cost=30', net.east)
        with net.wan.tap('inet-west') as tap:
            assert pathway_of_new_session(net) == 'inet'
            assert any(frame[26:30] == socket.inet_aton('198.51.100.1')
                       for frame in tap.frames())
        assert old.check().session(net.east)['pathway'] == 'mpls'


def test_pathway_without_a_route_is_passed_over(net):
    with Flow(net.client, net.server) as old:
        uuid = old.check().session(net.east)['uuid']
        net.east.ip(f'route del {MPLS_ROUTE}')
        await_pathway(net.east, 'mpls', 'reason', 'no route')
        assert pathway_of_new_session(net) == 'inet'

        net.east.ip(f'route del {INET_ROUTE}')
        await_pathway(net.east, 'inet', 'state', 'down')
        with Flow(net.client, net.server) as flow:
            flow.check_dropped(net.east, 'no_pathway')
            net.east.ip(f'route add {MPLS_ROUTE}')
            await_pathway(net.east, 'mpls', 'state', 'up')
            assert 'reason' not in status(net.east, 'Pathway', 'mpls')
            assert flow.check().session(net.east)['pathway'] == 'mpls'

        # It went to inet, and first gives that time to come back too.
        assert old.await_working().session(net.east)['uuid'] == uuid


def test_pathway_whose_next_hop_is_silent_is_passed_over(net):
    net.east.ip('route replace 203.0.113.128/25 via 203.0.113.99')
    await_pathway(net.east, 'mpls', 'reason', 'does not answer ARP')
    assert pathway_states(net.east) == {'mpls': 'down', 'inet': 'up'}
    assert 'does not answer ARP' in net.east.svrctl('show')
    assert pathway_of_new_session(net) == 'inet'


def test_pathway_needs_its_local_waypoint_on_the_bridge(net):
    configure('set Pathway mpls local=203.0.113.2', net.east)
    await_pathway(net.east, 'mpls', 'reason', 'not an address of an internal')
    assert pathway_of_new_session(net) == 'inet'
    net.east.ip('address add 203.0.113.2/25 dev wp-mpls')
    await_pathway(net.east, 'mpls', 'state', 'up')


def test_pathway_mtu_is_the_lower_of_its_own_and_the_routes(net):
    await_pathway(net.east, 'mpls', 'mtu', '1500')
    configure('set Pathway mpls mtu=9000', net.east)
    assert status(net.east, 'Pathway', 'mpls')['mtu'] == '1500'
    net.east.ip(f'route replace {MPLS_ROUTE} mtu 1300')
    await_pathway(net.east, 'mpls', 'mtu', '1300')
    configure('set Pathway mpls mtu=1200', net.east)
    assert status(net.east, 'Pathway', 'mpls')['mtu'] == '1200'


def test_pathway_mtu_bounds_udp_and_tcp(net):
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        configure('set Pathway mpls mtu=1000', net.east)
        with net.wan.tap('mpls-east') as tap:
            with net.east.counting('too_big'):
                flow.send(bytes(1000))
            flow.check()
            net.client.ip('route flush cache')
            with connection(net.client, net.server) as ends:
                transfer(*ends)
            assert 900 < max(map(len, tap.frames())) - 14 <= 1000
