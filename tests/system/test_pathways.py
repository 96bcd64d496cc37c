# SPDX-License-Identifier: Apache-2.0
"""Sessions leave pathways that fail, are blocked or miss a limit."""

import socket
import time

import pytest
import svrpeer

from faults import (BFD_PORT, DATA_PORTS, NameServer, Traffic, await_both_ways,
                    await_carried, await_fit, await_pathway, await_progress,
                    between, column, drop, end_sessions, eventually, sessions,
                    set_pathways, slow_mpls, wire_ports)
from lans import (check_traffic, configure, connection, fresh_ports, pathway,
                  status, stop_svrd, transfer)
from sandbox import wait_until

EASTWARD, WESTWARD = 'iifname mpls-west', 'iifname mpls-east'
MPLS = 'iifname { mpls-east, mpls-west }'
DATA = f'th dport {DATA_PORTS[0]}-{DATA_PORTS[-1]}'


@pytest.fixture
def wan(shared_net):
    """The shared sandbox, with no fault, no session and quick timers."""
    net = shared_net
    drop(net)
    end_sessions(net)
    set_pathways(net, 'hold-down=0 measure-interval=100 bfd-multiplier=')
    await_fit(net, 'mpls', 'inet')
    for router in net.east, net.west:
        await_pathway(router, 'mpls', tcp_as_udp='')
    set_pathways(net, 'hold-down=1')
    return net


@pytest.fixture
def traffic(wan):
    with Traffic(wan) as traffic:
        yield traffic


def own_service(net):
    """Returns a UDP port that has a service to itself."""
    port = next(fresh_ports)
    configure(f'add-service udp-{port} prefix=10.0.2.0/24 policy=sandbox '
              f'transport=udp:{port} permit=engineering', net.east, net.west)
    configure(f'add-route udp-{port} west', net.east)
    return port


def set_service(flow, settings, *routers):
    configure(f'set-service udp-{flow.dst[1]} {settings}', *routers)


# Failures.

def test_sessions_leave_a_silent_pathway_and_return_if_told(wan, traffic):
    net = wan
    flows = traffic.mixture()
    returning = [traffic.udp(*talkers, port=own_service(net))
                 for talkers in (['client'], ['server'], [])]
    for flow in returning:
        set_service(flow, 'move-back=true', net.east, net.west)
    everything = flows + returning
    await_carried(net, everything, 'mpls')
    uuids = column(net.east, everything, 'uuid')

    drop(net, MPLS)
    await_carried(net, everything, 'inet')
    await_progress(everything)
    await_pathway(net.east, 'mpls', state='down', reason='BFD timed out')

    drop(net)
    await_carried(net, returning, 'mpls')
    await_fit(net, 'mpls')
    await_progress(everything)
    assert column(net.east, flows, 'moves') == [1] * len(flows)

    configure('set-service server-lan move-back=true', net.east, net.west)
    await_carried(net, everything, 'mpls')
    await_both_ways(everything)
    for router in net.east, net.west:
        assert column(router, everything, 'uuid') == uuids
        assert set(column(router, everything, 'moves')) == {2}


@pytest.mark.parametrize('direction, sender', [(WESTWARD, 'east'),
                                               (EASTWARD, 'west')],
                         ids=['westward', 'eastward'])
def test_failure_in_one_direction(wan, traffic, direction, sender):
    net = wan
    flows = traffic.mixture()
    await_carried(net, flows, 'mpls')
    drop(net, direction)
    await_carried(net, flows, 'inet')
    await_both_ways(flows)
    await_pathway(getattr(net, sender), 'mpls', state='down',
                  reason='the peer does not hear our BFD')


def test_flapping_pathway_is_held_down(wan, traffic):
    net = wan
    configure('set-service server-lan move-back=true', net.east, net.west)
    set_pathways(net, 'hold-down=30', ['mpls'])
    flows = traffic.mixture()
    await_carried(net, flows, 'mpls')

    for _ in range(3):
        drop(net, MPLS)
        await_pathway(net.east, 'mpls', state='down')
        await_carried(net, flows, 'inet')
        drop(net)
        next_flap = time.monotonic() + 2
        await_pathway(net.east, 'mpls', state='up', hold_down=between(1, 30))
        newcomer = traffic.udp('client')
        time.sleep(max(0, next_flap - time.monotonic()))
        assert column(net.east, [newcomer], 'pathway') == ['inet']
        assert set(column(net.east, flows, 'moves')) == {1}
        await_progress(flows)

    set_pathways(net, 'hold-down=1', ['mpls'])
    await_carried(net, flows, 'mpls')
    await_both_ways(flows)


# Firewalls.

def test_firewall_that_passes_only_bfd(wan, traffic):
    net = wan
    configure('set-service server-lan move-back=true', net.east, net.west)
    flows = traffic.mixture()
    await_carried(net, flows, 'mpls')

    drop(net, f'{MPLS} {DATA}')
    await_carried(net, flows, 'inet')
    await_progress(flows)
    for router in net.east, net.west:
        await_pathway(router, 'mpls', state='down', bfd='up')
        eventually(lambda: status(router, 'Pathway', 'mpls').get('reason', ''),
                   lambda reason: 'data ports (16384-32767)' in reason)
    check_traffic(net)

    drop(net)
    await_carried(net, flows, 'mpls')
    await_both_ways(flows)
    assert pathway(net.east, 'mpls')['state'] == 'up'


def test_firewall_that_drops_only_tcp(wan, traffic):
    net = wan
    flows = [traffic.tcp(*talkers)
             for talkers in (['client', 'server'], ['client'], ['server'])]
    bystander = traffic.udp('client', 'server')
    await_progress(flows)
    uuids = column(net.east, flows, 'uuid')

    # On both pathways, so that only a change of protocol can help.
    drop(net, 'meta l4proto tcp')
    await_progress(flows)
    await_both_ways(flows + [bystander])
    assert column(net.west, flows, 'uuid') == uuids
    await_carried(net, flows, 'mpls')
    assert column(net.east, [bystander], 'moves') == [0]


def test_middlebox_that_forgets_some_sessions(wan, traffic):
    net = wan
    flows = [opener(*talkers) for opener in (traffic.tcp, traffic.udp)
             for talkers in (['client', 'server'], ['client'], ['server'])]
    bystander = traffic.udp('client', 'server')
    await_progress(flows)
    before = sessions(net.east, flows)

    pairs = ', '.join(f'{a} . {b}, {b} . {a}'
                      for a, b in map(wire_ports, before))
    drop(net, f'th sport . th dport {{ {pairs} }}')
    await_progress(flows)
    await_both_ways(flows + [bystander])
    for router in net.east, net.west:
        for old, new in zip(before, sessions(router, flows)):
            assert (new['uuid'], new['pathway']) == (old['uuid'], 'mpls')
            assert wire_ports(new) != wire_ports(old)
        assert column(router, [bystander], 'moves') == [0]


# Quality.

def test_latency_and_jitter_limits(wan, traffic):
    net = wan
    strict, at_egress, steady, lenient = flows = [
        traffic.udp('client', 'server', port=own_service(net))
        for _ in range(4)]
    unlimited = traffic.tcp('client', 'server')
    set_service(strict, 'max-latency=70', net.east, net.west)
    set_service(at_egress, 'max-latency=70', net.west)
    set_service(lenient, 'max-latency=2000 max-jitter=2000', net.east,
                net.west)

    with slow_mpls(net) as set_delay:
        await_carried(net, flows, 'mpls')
        set_delay(100)
        for router in net.east, net.west:
            await_pathway(router, 'mpls', latency=between(98, 125), loss=0,
                          jitter=between(0, 15), mos=between(4.2, 4.36))
            await_pathway(router, 'inet', latency=between(0, 25),
                          mos=between(4.36, 4.41))
        await_carried(net, [strict, at_egress], 'inet')
        assert column(net.east, [steady], 'moves') == [0]

        # The round trip then has a standard deviation of about 70 ms.
        set_service(steady, 'max-jitter=30', net.east, net.west)
        set_delay('100+90')
        await_pathway(net.east, 'mpls', jitter=between(35, 110))
        await_carried(net, [steady], 'inet')
        await_progress(flows + [unlimited])
        assert column(net.east, [lenient, unlimited], 'moves') == [0, 0]


def test_loss_limit(wan, traffic):
    net = wan
    set_pathways(net, 'bfd-multiplier=20')  # Loss must not look like failure.
    strict, lenient = flows = [
        traffic.udp('client', 'server', port=own_service(net))
        for _ in range(2)]
    await_carried(net, flows, 'mpls')

    drop(net, f'{WESTWARD} numgen random mod 100 < 20')
    for router in net.east, net.west:
        await_pathway(router, 'mpls', state='up', loss=between(12, 28),
                      mos=between(1.2, 3.3))
    set_service(strict, 'max-loss=5', net.east, net.west)
    set_service(lenient, 'max-loss=80', net.east, net.west)
    await_carried(net, [strict], 'inet')
    await_progress(flows)
    await_carried(net, [lenient], 'mpls')
    assert pathway(net.east, 'inet')['loss'] < 5


def test_loss_of_data_alone_is_measured_inline(wan, traffic):
    net = wan
    strict = traffic.udp(port=own_service(net))
    await_pathway(net.east, 'mpls', loss=0, measured_by='bfd')
    set_service(strict, 'max-loss=10', net.east, net.west)
    busy = traffic.udp('client', 'server', burst=20)
    await_pathway(net.east, 'mpls', loss=between(0, 2), measured_by='inline')
    await_carried(net, [strict, busy], 'mpls')

    drop(net, f'{WESTWARD} {DATA} ip length > 1000 numgen inc mod 4 0')
    await_pathway(net.east, 'mpls', loss=between(17, 30), measured_by='inline')
    await_carried(net, [strict], 'inet')
    await_both_ways([strict, busy])
    await_carried(net, [busy], 'mpls')


def test_equal_costs_share_the_load(wan, traffic):
    net = wan
    set_pathways(net, 'cost=10', ['inet'])
    try:
        flows = [opener() for opener in [traffic.tcp, traffic.udp] * 5]
        await_both_ways(flows)
        for router in net.east, net.west:
            assert (sorted(column(router, flows, 'pathway'))
                    == ['inet'] * 5 + ['mpls'] * 5)
    finally:
        set_pathways(net, 'cost=20', ['inet'])


def test_mtu_is_found_without_icmp_in_each_direction(wan):
    net = wan

    def come_up_with(*matches):
        """A pathway searches as it comes up, and then once a minute."""
        drop(net, MPLS)
        for router in net.east, net.west:
            await_pathway(router, 'mpls', state='down')
        drop(net, *matches)
        await_fit(net, 'mpls')

    come_up_with(f'{WESTWARD} ip length > 1371',
                 f'{EASTWARD} ip length > 1203')
    await_pathway(net.east, 'mpls', mtu=1371)
    await_pathway(net.west, 'mpls', mtu=1203)
    with connection(net.client, net.server) as ends:
        transfer(*ends, size=1_000_000)
        session, = net.east.sessions()
        assert (session['pathway'], session['moves']) == ('mpls', 0)

    come_up_with()
    for router in net.east, net.west:
        await_pathway(router, 'mpls', mtu=1500)


# The host.

def test_host_answers_no_svr_packet_while_rules_are_absent(wan, traffic):
    net, west = wan, '203.0.113.129'
    flows = [traffic.tcp(), traffic.udp('client')]
    await_carried(net, flows, 'mpls')
    # So that no error goes unsent for another reason.
    net.west.run('sysctl', '-qw', 'net.ipv4.icmp_ratemask=0')

    def answered_ports():
        """Returns west's port for each reset and ICMP error from there.
        The resets that end svrd's own TCP probes have metadata."""
        return {int.from_bytes(p.payload[22:24], 'big')
                if p.proto == svrpeer.ICMP else p.sport
                for p in wire.packets() if p.src == west
                and (p.proto == svrpeer.ICMP
                     or p.flags & svrpeer.RST and not p.payload)}

    with net.wan.tap('mpls-west') as wire:
        stop_svrd(net.west)
        try:
            net.west.restart('ovs')
            with net.west.tap('wp-mpls') as host:
                flows[0].talk('client')
                wait_until(lambda: {svrpeer.TCP, svrpeer.UDP} <= {
                    p.proto for p in host.packets() if p.dport in DATA_PORTS})
                wait_until(lambda: any(p.dport == BFD_PORT
                                       for p in host.packets()))

            # The host does answer on other ports, and does so after those.
            with net.wan.udp() as udp, \
                    net.wan.socket(socket.SOCK_STREAM) as tcp:
                udp.sendto(b'anyone?', (west, 9))
                with pytest.raises(ConnectionRefusedError):
                    tcp.connect((west, 7))
            wait_until(lambda: {7, 9} <= answered_ports())
        finally:
            net.west.restart('svrd')
        await_both_ways(flows)
        assert answered_ports() == {7, 9}


# Addresses.  With one pathway, so that sessions have nowhere else to go.

def renumber(router, old, new):
    """Replaces the address of the mpls Waypoint, as a DHCP client would."""
    here, there = (0, 128) if router.node == 'east' else (128, 0)
    router.ip(f'address delete 203.0.113.{old}/25 dev wp-mpls',
              f'address add 203.0.113.{new}/25 dev wp-mpls',
              f'route add 203.0.113.{there}/25 via 203.0.113.{here + 126}')


def test_waypoints_that_change_or_have_only_a_name(net, tmp_path, monkeypatch):
    with NameServer(net.east, 'west.example') as dns, Traffic(net) as traffic:
        resolv_conf = tmp_path / 'resolv.conf'
        resolv_conf.write_text('nameserver 127.0.0.1\n')
        monkeypatch.setenv('OVS_RESOLV_CONF', str(resolv_conf))
        net.east.restart('svrd')

        for router, peer in (net.east, 'west'), (net.west, 'east'):
            configure(f'del-pathway {peer} mpls -- del-pathway {peer} inet',
                      router)
        configure('add-pathway east dhcp local=wp-mpls', net.west)
        configure('add-pathway west dhcp local=wp-mpls remote=west.example',
                  net.east)
        await_pathway(net.west, 'dhcp', reason='waiting for the peer to call')
        await_pathway(net.east, 'dhcp',
                      reason="the remote Waypoint's name does not resolve to "
                             "an address of the local one's family")

        dns.address = '203.0.113.129'
        await_pathway(net.east, 'dhcp', state='up', remote=dns.address)
        await_pathway(net.west, 'dhcp', state='up', remote='203.0.113.1')
        flows = traffic.mixture()
        uuids = column(net.east, flows, 'uuid')

        renumber(net.east, 1, 2)
        await_pathway(net.west, 'dhcp', state='up', remote='203.0.113.2')
        await_progress(flows)

        # Its name is stale, so only its own BFD can tell where it went.
        renumber(net.west, 129, 130)
        await_pathway(net.east, 'dhcp', state='up', remote='203.0.113.130')
        await_progress(flows)

        # Both at once: only the name can bring them together.
        drop(net, MPLS)
        renumber(net.east, 2, 3)
        renumber(net.west, 130, 131)
        drop(net)
        dns.address = '203.0.113.131'
        await_pathway(net.east, 'dhcp', state='up', remote=dns.address,
                      nat='none')
        await_both_ways(flows)
        assert column(net.west, flows, 'uuid') == uuids
        check_traffic(net)
