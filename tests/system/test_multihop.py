# SPDX-License-Identifier: Apache-2.0
"""Sessions across middle routers.

    client --- east --+-- north --+-- west --- server
                      +-- south --+
"""

import contextlib
import os
import re
import socket

import pytest

import svrpeer
from circuits import Circuit
from exposure import CLEAR, HIDDEN, Exposure, session_packets
from faults import (Traffic, await_both_ways, await_progress, column, drop,
                    eventually, wire_ports)
from lans import (Flow, await_pathways, check_traffic, configure, connection,
                  fresh_ports, ping, transfer)
from peering import kill, losing_nothing
from pypeer import REMOTE_HOST, WAYPOINT, Rig, first_packet, request
from sandbox import CLIENT6, SERVER, SERVER6, Sandbox, family_of
from secure import Pair, make_certificate

EAST, WEST, NORTH = '203.0.113.1', '203.0.113.129', '192.0.2.1'
SIGNATURE = 16


def routers(net):
    return net.east, net.north, net.south, net.west


@pytest.fixture(scope='module')
def key_log(tmp_path_factory):
    return tmp_path_factory.mktemp('multihop') / 'keys.log'


@pytest.fixture(scope='module')
def net(key_log):
    with Sandbox('--middle-routers', '--keylog', key_log) as net:
        for router in routers(net):
            configure(' -- '.join(
                f'set-pathway {row["peer"]} mpls hold-down=0 bfd-interval=100 '
                'bfd-multiplier=10' for row in router.table('peers')), router)
        for node in net.wan, net.server:
            node.run('sysctl', '-qw', 'net.ipv4.icmp_ratelimit=0',
                     'net.ipv6.icmp.ratelimit=0')
        yield net


@contextlib.contextmanager
def rerouted(router, old, new):
    change = 'del-route server-lan {} -- add-route server-lan {}'
    configure(change.format(old, new), router)
    try:
        yield
    finally:
        configure(change.format(new, old), router)


@contextlib.contextmanager
def dropping(net, *matches):
    drop(net, *matches)
    try:
        yield
    finally:
        drop(net)
        await_pathways(*routers(net))


def open_metadata(key_log, packet):
    """Returns a wire packet's metadata, and its payload as it is."""
    wanted = svrpeer.security_id(packet.payload)
    key, = {bytes.fromhex(key) for kind, number, key
            in map(str.split, key_log.read_text().splitlines())
            if (kind, int(number)) == ('METADATA', wanted)}
    return svrpeer.Metadata.parse(packet.payload[:-SIGNATURE], 'aes-256-cbc',
                                  key)


def on_ports(tap, ports, **wanted):
    """Leaves out probes, and late packets of earlier sessions."""
    return session_packets(tap, sport=ports[0], dport=ports[1], **wanted)


def check_both_families(net):
    check_traffic(net)
    with Flow(net.client, net.server, CLIENT6, SERVER6) as flow:
        flow.client.sendto(b'six', flow.dst)
        assert flow.server.recv(100) == b'six'
    with connection(net.client, net.server, SERVER6) as ends:
        transfer(*ends)
    ping(net.client, SERVER6)


def traceroute(net, server):
    text = net.client.run('traceroute', '-n', '-q1', '-N1', '-m9', '-w20',
                          server).stdout
    return re.findall(r'(?m)^ +\d +(\S+)', text)


def test_three_routers(net):
    check_both_families(net)
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        rows = [flow.session(router)
                for router in (net.east, net.north, net.west)]
        assert len({row['uuid'] for row in rows}) == 1
        assert [row['role'] for row in rows] == [
            'ingress', 'transit', 'egress']
        assert (rows[1]['peer'], rows[1]['next_peer']) == ('east', 'west')
        assert not flow.sessions(net.south)


def test_circuit_crosses_a_middle_router(net):
    try:
        Circuit(net, via=net.north).check_every_kind()
        row, = net.north.sessions(protocol='ethernet')
        assert (row['role'], row['service']) == ('transit', 'link')
    finally:
        configure('--if-exists del-service link', *routers(net))


def test_four_routers(net):
    with rerouted(net.north, 'west', 'south'):
        check_both_families(net)
        with Flow(net.client, net.server) as flow:
            row = flow.check().session(net.south)
            assert (row['peer'], row['next_peer']) == ('north', 'west')


def test_payloads_are_encrypted_end_to_end_and_metadata_hop_by_hop(
        net, key_log):
    with net.wan.tap('mpls-north') as tap, \
            Flow(net.client, net.server) as flow:
        flow.check().check().check()
        uuid = flow.session(net.east)['uuid']
        east, west = (wire_ports(flow.session(router))
                      for router in (net.east, net.west))
        for source, out, destination, into in (
                (EAST, east, WEST, west),
                (WEST, west[::-1], EAST, east[::-1])):
            before = on_ports(tap, out, src=source)
            after = on_ports(tap, into, dst=destination)
            first = [open_metadata(key_log, hop[0]) for hop in (before, after)]

            (metadata, payload), (next_metadata, next_payload) = first
            assert payload == next_payload and b'marker' not in payload
            assert str(metadata['uuid']) == uuid
            for name in 'uuid', 'payload_key', 'forward', 'tenant', 'service':
                assert metadata.get(name) == next_metadata.get(name)
            for name in 'security_id', 'pathway':
                assert metadata[name] != next_metadata[name]

            last, next_last = before[-1].payload, after[-1].payload
            assert not last.startswith(svrpeer.COOKIE)
            assert last[:-SIGNATURE] == next_last[:-SIGNATURE]
            assert last[-SIGNATURE:] != next_last[-SIGNATURE:]


def test_an_unknown_tlv_travels_on(net, key_log):
    """East is a middle router too, behind the Python peer."""
    unknown = 0x7abc, b'for whom it may concern'
    first = first_packet(REMOTE_HOST, SERVER, svrpeer.UDP)
    with Rig(net) as rig, net.wan.tap('mpls-west') as tap, \
            net.server.udp(SERVER, first.dport) as server:
        session = rig.configure().open(first, tenant='engineering',
                                       service='server-lan', policy='sandbox',
                                       cipher='aes-256-cbc')
        rig.wan.send(session.seal(
            first, edit=lambda metadata: metadata.payload.append(unknown)))
        data, client = server.recvfrom(100)
        assert (data, client) == (b'first', (REMOTE_HOST, first.sport))
        row, = net.west.sessions(uuid=str(session.uuid))
        metadata, _ = open_metadata(
            key_log, on_ports(tap, wire_ports(row), dst=WEST)[0])
        assert unknown in metadata.payload

        for _ in range(4):
            server.sendto(b'reply', client)
            while (packet := rig.wan.receive()).dst != WAYPOINT:
                pass
            received = rig.peer.receive(packet, rig.wan.arrival_time)
            assert received.packet.payload == b'reply'
            rig.wan.send(session.seal(request(first, b'more')))
            assert server.recv(100) == b'more'
    configure('del-peer python', net.east)


def test_a_routing_loop_is_dropped(net):
    with rerouted(net.north, 'west', 'south'), \
            rerouted(net.south, 'west', 'east'), \
            Flow(net.client, net.server) as flow:
        flow.check_dropped(net.east, 'loop')


def test_traceroute_shows_every_router(net):
    assert traceroute(net, SERVER) == [
        '10.0.1.254', '203.0.113.126', NORTH, '192.0.2.126', '10.0.2.254',
        SERVER]
    assert traceroute(net, SERVER6) == [
        'fd00:1::fe', '64:ff9b::cb00:717e', '2001:db8:1:3::1',
        '64:ff9b::c000:27e', 'fd00:2::fe', SERVER6]


@pytest.mark.parametrize('server', [SERVER, SERVER6])
def test_a_closed_port_is_refused(net, server):
    with net.client.socket(socket.SOCK_DGRAM, family_of(server)) as udp:
        udp.connect((server, next(fresh_ports)))
        udp.send(b'is anybody there?')
        with pytest.raises(ConnectionRefusedError):
            udp.recv(100)


def check_datagrams(net, server, sizes):
    with net.server.udp(server) as far, \
            net.client.socket(socket.SOCK_DGRAM, family_of(server)) as near:
        for size in sizes:
            data = os.urandom(size)
            near.sendto(data, far.getsockname())
            got, client = far.recvfrom(65536)
            far.sendto(got, client)
            intact = near.recv(65536) == data
            assert intact


@pytest.mark.parametrize('server', [SERVER, SERVER6])
def test_fragments(net, server):
    check_datagrams(net, server, [20000, 1473, 4000, 60000])


def test_a_smaller_mtu_on_the_second_hop(net):
    configure('set-pathway west mpls mtu=1200', net.north)
    configure('set-pathway north mpls mtu=1200', net.west)
    try:
        with dropping(net, 'oifname mpls-west meta length > 1200',
                      'iifname mpls-west meta length > 1200'):
            check_both_families(net)
            check_datagrams(net, SERVER, [5000, 9000])
            check_datagrams(net, SERVER6, [1232, 5000])

            text = net.client.run('tracepath', '-n', '-m8', SERVER).stdout
            mtu = int(re.search(r'Resume: pmtu (\d+) hops 6', text)[1])
            assert 1100 < mtu < 1200 and 'no reply' not in text
    finally:
        configure('set-pathway west mpls mtu=', net.north)
        configure('set-pathway north mpls mtu=', net.west)
        for family in '-4', '-6':
            net.client.run('ip', family, 'route', 'flush', 'cache')


def test_a_payload_rekey_goes_end_to_end(net):
    with Flow(net.client, net.server) as flow, losing_nothing(flow):
        for router in net.east, net.west:
            router.run('ovs-svrctl', 'rekey', 'payload')
        for router in net.east, net.west:
            eventually(lambda: flow.session(router)['rekeys'], bool)


def open_flows(traffic):
    return [traffic.tcp('client', 'server'), traffic.udp('server'),
            traffic.tcp()]


def test_sessions_outlive_restarts_of_the_middle_router(net):
    with Traffic(net) as traffic:
        flows = open_flows(traffic)
        for daemon in 'svrd', 'ovs':
            net.north.restart(daemon)
            await_progress(flows)
        await_both_ways(flows)
    await_pathways(*routers(net))


@contextlib.contextmanager
def south_taking_over(net):
    """It does so during the block, with no wrong octet and none in clear."""
    net.east.svrctl('sync')  # It forgets that north had no way on.
    with Exposure(net, 'mpls-east', 'mpls-south') as seen:
        with Traffic(net) as traffic:
            flows = open_flows(traffic)
            uuids = column(net.north, flows, 'uuid')
            yield
            for router in net.east, net.west:
                eventually(lambda: column(router, flows, 'peer'),
                           lambda peers: set(peers) == {'south'})
            assert column(net.south, flows, 'uuid') == uuids
            await_both_ways(flows)
        for flow in flows:
            assert seen.verdicts(flow.dst[1]) == HIDDEN


def test_south_takes_over_when_the_hop_behind_north_fails(net):
    with contextlib.ExitStack() as faults:
        with south_taking_over(net):
            faults.enter_context(dropping(
                net, f'ip saddr {NORTH} ip daddr {WEST}',
                f'ip saddr {WEST} ip daddr {NORTH}'))
        check_traffic(net)  # It has no first packet to spare.


def test_south_takes_over_when_north_dies(net):
    """Figure 41 of the draft."""
    with south_taking_over(net):
        kill(net.north, 'ovs-vswitchd')
        kill(net.north, 'svrd')
    net.north.restart('ovs')
    net.north.restart('svrd')
    await_pathways(*routers(net))


def test_adaptive_encryption_through_north_and_then_south(net, tmp_path):
    """This comes last."""
    configure('set-policy sandbox adaptive=true', *routers(net))
    with Exposure(net) as seen, Pair(net, make_certificate(tmp_path)) as pair:
        assert column(net.east, pair.flows, 'peer') == ['north', 'north']
        drop(net, 'iifname mpls-north', 'oifname mpls-north')
        pair.chat()
        assert column(net.east, pair.flows, 'peer') == ['south', 'south']
        assert pair.verdicts(seen) == (CLEAR, HIDDEN)
