# SPDX-License-Identifier: Apache-2.0
"""The steering rules take what is SVR's, and leave the rest alone."""

import contextlib

import pytest

import svrpeer
from lans import (COOKIE, Flow, attach_host, await_pathways, check_traffic,
                  configure, connection, is_readable, mac, outlast_stalls,
                  ping, rules, status, stop_svrd, transfer)
from sandbox import CLIENT, SERVER, Sandbox, wait_until

GUEST = '10.0.1.2'
GATEWAY = '10.0.1.254'
EAST, WEST, WAN = '203.0.113.1', '203.0.113.129', '203.0.113.126'
FOREIGN = '0x1234'


@pytest.fixture(scope='module')
def office(shared_net):
    """Adds a guest, who has no tenant, to the client's LAN."""
    shared_net.guest = attach_host(shared_net.east, 'guest', GUEST, GATEWAY,
                                   'tag=10')
    outlast_stalls(shared_net.east, shared_net.west)
    return shared_net


@pytest.fixture
def net(office):
    """Undoes afterwards whatever these tests change on east."""
    yield office
    east = office.east
    east.run('sysctl', '-qw', 'net.ipv4.ip_forward=0')
    east.run('ip', 'route', 'del', 'default', check=False)
    east.vsctl('remove', 'Interface', 'gateway', 'external_ids',
               'svr-prefixes')
    east.ofctl('del-flows', 'br0', f'cookie={FOREIGN}/-1')
    if not (east.dir / 'svrd.pid').exists():
        east.restart('svrd')
    configure('clear Router east openflow_table openflow_priority', east)
    await_pathways(east, office.west)


def add_foreign_rule(router, rule):
    router.ofctl('add-flow', 'br0', f'cookie={FOREIGN},{rule}')


@contextlib.contextmanager
def bypassing_svr(*routers):
    """Nothing in the block reaches the engine."""
    def seen():
        return [router.ofctl('dump-ports', 'br0', 'svr0').split('tx ')[1]
                .split(',')[0] for router in routers]

    before = seen()
    yield
    assert seen() == before


def forward_in_kernel(router):
    router.run('sysctl', '-qw', 'net.ipv4.ip_forward=1')
    router.ip(f'route add default via {WAN}')


def leaks(net, flow, tap, payload):
    flow.send(payload)
    # These follow it through the kernel, and then out to the WAN.
    ping(net.client, GATEWAY)
    ping(net.east, WAN)
    return any(payload in frame for frame in tap.frames())


def test_switching_within_a_lan_is_untouched(net):
    with bypassing_svr(net.east):
        ping(net.guest, CLIENT)
        with connection(net.client, net.guest, GUEST) as ends:
            transfer(*ends)
        with Flow(net.client, net.guest, dst=GUEST) as flow:
            flow.check()


def test_traffic_of_the_host_is_untouched(net):
    with bypassing_svr(net.east, net.west):
        for client, server, address in ((net.client, net.east, GATEWAY),
                                        (net.client, net.east, EAST),
                                        (net.east, net.client, CLIENT),
                                        (net.east, net.west, WEST)):
            ping(client, address)
            with connection(client, server, address) as ends:
                transfer(*ends)
        for port in 16383, 32768:
            with Flow(net.east, net.west, EAST, WEST, port, port) as flow:
                flow.check()


def test_port_range_is_taken_from_any_source_only_with_bfd():
    with Sandbox('--static-keys') as net, \
            Flow(net.wan, net.east, WAN, EAST, 20000, 20001) as flow:
        # A NAT may give the peer any address, which BFD would follow.
        flow.check_dropped(net.east, 'no_session')
        configure('set-peer west bfd=off', net.east)
        flow.await_working()


@pytest.mark.parametrize('port', [16384, 32767])
def test_port_range_between_the_waypoints_is_not_the_hosts(net, port):
    with Flow(net.east, net.west, EAST, WEST, dport=port) as flow, \
            Flow(net.east, net.west, EAST, WEST) as marker:
        flow.check_dropped(net.west, 'no_session', marker)


def test_address_added_to_the_host_is_left_to_it(net):
    net.east.ip('address add 192.0.2.1/32 dev lo')
    with Flow(net.client, net.east, dst='192.0.2.1') as flow:
        flow.await_working()
        net.east.ip('address del 192.0.2.1/32 dev lo')
        before = net.east.counters()['no_service']
        wait_until(lambda: flow.send()
                   or net.east.counters()['no_service'] > before)


def test_svr_prefixes_let_the_host_route_the_rest(net):
    forward_in_kernel(net.east)
    net.wan.ip(f'route replace 10.0.1.0/24 via {EAST}')
    with Flow(net.client, net.wan, dst=WAN) as flow:
        flow.check_dropped(net.east, 'no_service')
        net.east.vsctl('set', 'Interface', 'gateway',
                       'external_ids:svr-prefixes="10.0.0.0/8,172.16.0.0/12"')
        flow.await_working()
        assert not flow.sessions(net.east)
    check_traffic(net)
    with net.client.udp() as sock, net.east.counting('no_service'):
        sock.sendto(b'unwanted', ('172.16.0.1', 9))


def test_misspelt_svr_prefixes_are_reported_and_let_nothing_out(net):
    forward_in_kernel(net.east)
    net.east.vsctl('set', 'Interface', 'gateway',
                   'external_ids:svr-prefixes="172.16.0.0/12,10.0.0.0/88"')
    net.east.svrctl('sync')
    assert '10.0.0.0/88' in status(net.east, 'Router', 'east')[
        'interface:gateway']
    with Flow(net.client, net.server) as flow, net.wan.tap('mpls-east') as tap:
        assert not leaks(net, flow, tap, b'private')


@pytest.mark.svr_port
def test_rules_of_another_controller_survive_and_apply(net):
    east = net.east
    ours = rules(east)
    stop_svrd(east, '--cleanup')
    for rule in ('priority=100,udp,tp_dst=999,actions=drop',
                 'priority=40000,udp,nw_dst=192.0.2.9,actions=drop',
                 'table=1,priority=40001,actions=drop'):
        add_foreign_rule(east, rule)
    theirs = rules(east, FOREIGN)

    for _ in 'start', 'restart':
        east.restart('svrd')
        assert (rules(east), rules(east, FOREIGN)) == (ours, theirs)
    with Flow(net.client, net.guest, dst=GUEST, dport=999) as blocked, \
            Flow(net.client, net.guest, dst=GUEST) as marker, \
            Flow(net.client, net.server, dport=999) as steered:
        marker.check()
        blocked.send()
        marker.check()
        assert not is_readable(blocked.server)
        steered.check()

    stop_svrd(east, '--cleanup')
    assert (rules(east), rules(east, FOREIGN)) == ([], theirs)
    assert 'blackhole' not in east.ip('rule show')
    ping(net.client, GUEST)


def test_deleted_altered_and_stray_rules_are_repaired(net):
    east = net.east
    ours = rules(east)
    for damage in (('del-flows', f'cookie={COOKIE}/-1'),
                   ('mod-flows', f'cookie={COOKIE}/-1,tcp,actions=drop'),
                   ('add-flow', f'cookie={COOKIE},table=7,ip,actions=drop')):
        east.ofctl(damage[0], 'br0', damage[1])
        wait_until(lambda: rules(east) == ours)
    check_traffic(net)


def test_rules_move_to_another_table_and_priority(net):
    east = net.east
    count = len(rules(east))
    add_foreign_rule(east, 'table=0,priority=1,actions=resubmit(,5)')
    add_foreign_rule(east, 'table=5,priority=1,actions=NORMAL')
    with connection(net.client, net.server) as ends:
        configure('set Router east openflow_table=5 openflow_priority=700',
                  east)
        moved = rules(east)
        assert len(moved) == count
        assert all('table=5,' in rule and any(
            f'priority={n},' in rule for n in range(700, 704))
            for rule in moved)
        transfer(*ends)
    check_traffic(net)
    ping(net.client, GATEWAY)


@pytest.mark.parametrize('node', ['east', 'west'])
def test_connection_survives_a_restart_of_ovs(net, node):
    router = getattr(net, node)
    count = len(rules(router))
    with connection(net.client, net.server) as ends:
        transfer(*ends)
        client = '%s:%d' % ends[0].getsockname()
        before, = router.sessions(client=client)
        router.restart('ovs')
        assert len(rules(router)) == count

        # A packet that came first would open another.
        wait_until(lambda: router.sessions(client=client))
        transfer(*ends)
        assert router.sessions(client=client, uuid=before['uuid'])
    check_traffic(net)


@pytest.mark.parametrize('node', ['east', 'west'])
@pytest.mark.svr_port
def test_restart_of_svrd_keeps_the_rules_and_admits_again(net, node):
    router = getattr(net, node)
    ours, guards = rules(router), router.ip('rule show')
    router.restart('svrd')
    assert (rules(router), router.ip('rule show')) == (ours, guards)
    check_traffic(net)


@pytest.mark.svr_port
def test_without_svrd_only_established_sessions_carry_on(net):
    def dropped():
        return int(net.east.vsctl('--if-exists', 'get', 'Interface', 'svr0',
                                  'statistics:svr_no_svrd') or 0)

    with Flow(net.client, net.server) as old, \
            Flow(net.client, net.server) as new:
        old.check().check()
        stop_svrd(net.east)
        before = dropped()
        new.send()
        wait_until(lambda: dropped() > before)
        old.check()
        assert not is_readable(new.server)


def test_kernel_forwards_nothing_in_clear_without_the_rules(net):
    east = net.east
    forward_in_kernel(east)
    stop_svrd(east)
    east.ofctl('del-flows', 'br0', f'cookie={COOKIE}/-1')
    with Flow(net.client, net.server) as flow, net.wan.tap('mpls-east') as tap:
        assert not leaks(net, flow, tap, b'guarded')

        # It was the guard that stopped it.
        east.restart('svrd')
        stop_svrd(east, '--cleanup')
        wait_until(lambda: leaks(net, flow, tap, b'unguarded'))


def test_deleted_guard_is_put_back(net):
    guards = sorted(net.east.ip('rule show').splitlines())
    net.east.ip('rule del priority 1')
    wait_until(lambda: sorted(net.east.ip('rule show').splitlines()) == guards)


@pytest.mark.svr_port
def test_lan_host_cannot_enter_the_engine_with_tags_of_its_own(net):
    east = net.east
    gateway, waypoint, lan = (
        int(east.vsctl('get', 'Interface', name, 'ofport'))
        for name in ('gateway', 'wp-mpls', 'lan'))
    tags = [bytes([0x4e, kind, 0, interface, 0, origin]).hex(':')
            for kind in range(0xf1, 0xf6)
            for interface in (gateway, waypoint) for origin in (0, lan)]
    own, next_hop = mac(net.guest, 'eth0'), mac(net.wan, 'mpls-east')

    east.ofctl('-O', 'OpenFlow10', 'mod-port', 'br0', 'svr0', 'flood')
    with Flow(net.client, net.server) as open_flow, \
            Flow(net.client, net.server) as new_flow, \
            net.guest.tap('eth0') as tap, net.wan.tap('mpls-east') as wan:
        open_flow.check().check()
        with east.counting('not_steered'):
            for flow in open_flow, new_flow:
                packet = svrpeer.Packet(CLIENT, SERVER, sport=flow.src[1],
                                        dport=flow.dst[1], payload=b'forged')
                for tag in tags:
                    for src, dst in (own, tag), (tag, tag), (tag, next_hop):
                        tap.send(svrpeer.add_ethernet(packet, src, dst))
        ping(net.guest, GATEWAY)
        open_flow.check()
        assert not new_flow.sessions(east) and not is_readable(new_flow.server)
        assert not any(b'forged' in frame for frame in wan.frames())
    east.ofctl('-O', 'OpenFlow10', 'mod-port', 'br0', 'svr0', 'no-flood')


def test_waypoint_on_the_local_port_of_the_bridge():
    with Sandbox() as net:
        east = net.east
        east.vsctl('del-port', 'wp-mpls', '--', 'clear', 'Port', 'mpls', 'tag',
                   '--', 'set', 'Port', 'mpls', 'trunks=0')
        east.ip('link set br0 up', 'address add 203.0.113.1/25 dev br0',
                f'route add 203.0.113.128/25 via {WAN}')
        east.svrctl('sync')

        # BFD may have run out meanwhile, so sessions get no other choice.
        configure('del-pathway west inet', east)
        east.svrctl('wait-until', 'Pathway', 'west:mpls', 'status:state=up')
        east.svrctl('sync')
        with Flow(net.client, net.server) as flow:
            flow.await_working()
        check_traffic(net)
        assert {s['pathway'] for s in east.sessions()} == {'mpls'}
        assert 'deprecated' not in east.log('svrd')


def test_svr_port_gets_no_floods_when_ovs_reopens_or_renumbers_it():
    def await_no_flood():
        wait_until(lambda: 'NO_FLOOD' in east.ofctl('-O', 'OpenFlow10',
                                                    'dump-ports-desc', 'br0'))

    with Sandbox('--stock-ovs') as net:
        east = net.east
        await_no_flood()
        east.vsctl('set', 'Interface', 'svr0', 'type=system')
        await_no_flood()
        east.vsctl('set', 'Interface', 'svr0', 'ofport_request=77')
        assert east.vsctl('get', 'Interface', 'svr0', 'ofport') == '77'
        await_no_flood()
