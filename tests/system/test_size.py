# SPDX-License-Identifier: Apache-2.0
"""Large packets, fragments and ICMP errors, with real programs."""

import os
import random
import re
import socket
import struct

import pytest

import svrpeer
from faults import await_pathway, drop, set_pathways
from groups import IP_MTU_DISCOVER, IP_PMTUDISC_DONT
from lans import (Flow, configure, connection, fresh_ports, is_readable, mac,
                  never_hold_down, transfer)
from sandbox import CLIENT, SERVER, SERVER6, Sandbox, family_of

HOPS = {SERVER: ['10.0.1.254', '203.0.113.126', '10.0.2.254', SERVER],
        SERVER6: ['fd00:1::fe', '64:ff9b::cb00:717e', 'fd00:2::fe', SERVER6]}


@pytest.fixture(scope='module')
def booted():
    with Sandbox() as sandbox:
        never_hold_down(sandbox.east, sandbox.west)
        set_pathways(sandbox, 'bfd-multiplier=10')
        for node in sandbox.wan, sandbox.server:
            node.run('sysctl', '-qw', 'net.ipv4.icmp_ratelimit=0',
                     'net.ipv6.icmp.ratelimit=0')
        yield sandbox


@pytest.fixture
def net(booted):
    for host in booted.client, booted.server, booted.east:
        for family in '-4', '-6':
            host.run('ip', family, 'route', 'flush', 'cache')
    return booted


@pytest.mark.parametrize('server', HOPS)
@pytest.mark.parametrize('method', ['--udp', '--icmp', '--tcp'])
def test_traceroute_shows_every_hop(net, server, method):
    text = net.client.run('traceroute', '-n', '-q1', '-N1', '-m6', '-w20',
                          method, server).stdout
    assert re.findall(r'(?m)^ +\d +(\S+)', text) == HOPS[server]


@pytest.mark.parametrize('server, mtu', [(SERVER, 1467), (SERVER6, 1487)])
def test_tracepath_finds_the_mtu(net, server, mtu):
    text = net.client.run('tracepath', '-n', '-m6', server).stdout
    assert f'Resume: pmtu {mtu} hops 4' in text
    size = mtu - (48 if ':' in server else 28) - 16
    net.client.run('ping', '-c1', '-w20', '-Mdo', f'-s{size}', server)


@pytest.mark.parametrize('server', HOPS)
def test_a_closed_port_is_refused_and_no_address_shows(net, server):
    address = (server, next(fresh_ports))
    with net.wan.tap('mpls-west') as tap, \
            net.client.socket(socket.SOCK_DGRAM, family_of(server)) as udp, \
            net.client.socket(socket.SOCK_STREAM, family_of(server)) as tcp:
        udp.connect(address)
        udp.send(b'is anybody there?')
        with pytest.raises(ConnectionRefusedError):
            udp.recv(100)
        with pytest.raises(ConnectionRefusedError):
            tcp.connect(address)
        for secret in socket.inet_pton(family_of(server), server), b'anybody':
            assert not any(secret in frame for frame in tap.frames())


def test_an_error_from_the_clients_lan_reaches_the_server(net):
    with Flow(net.client, net.server) as flow:
        flow.check().client.close()
        flow.server.connect(flow.src)
        flow.server.send(b'too late')
        with pytest.raises(ConnectionRefusedError):
            flow.server.recv(100)


@pytest.mark.parametrize('server', HOPS)
def test_large_datagrams_and_pings_cross_both_ways(net, server):
    with net.server.socket(socket.SOCK_DGRAM, family_of(server)) as far, \
            net.client.socket(socket.SOCK_DGRAM, family_of(server)) as near:
        far.bind((server, next(fresh_ports)))
        for size in 60000, 1473, 4000, 20000:
            data = os.urandom(size)
            near.sendto(data, far.getsockname())
            got, client = far.recvfrom(65536)
            far.sendto(got, client)
            intact = near.recv(65536) == data
            assert intact
    net.client.run('ping', '-c1', '-w20', '-s30000', server)


def test_a_full_sized_first_packet_that_may_be_fragmented_arrives(net):
    with Flow(net.client, net.server) as flow, \
            net.server.tap('eth0') as tap:
        flow.client.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER,
                               IP_PMTUDISC_DONT)
        data = os.urandom(1472)
        flow.send(data)
        assert flow.server.recv(2048) == data
        assert 1514 in map(len, tap.frames())


def ip_fragment(datagram, ident, offset, size):
    """Of a whole IPv4 packet."""
    piece = datagram[20 + offset:20 + offset + size]
    more = 20 + offset + size < len(datagram)
    header = bytearray(datagram[:20])
    header[2:8] = struct.pack('!HHH', 20 + len(piece), ident,
                              more << 13 | offset // 8)
    header[10:12] = bytes(2)
    header[10:12] = struct.pack('!H', svrpeer.checksum(header))
    return bytes(header) + piece


def test_small_shuffled_and_repeated_fragments_but_no_overlapping_ones(net):
    with Flow(net.client, net.server) as flow, net.client.tap('eth0') as tap:
        def send(pieces):
            for piece in pieces:
                tap.send(ethernet + piece)

        flow.check()
        data = os.urandom(6000)
        frame = svrpeer.add_ethernet(
            svrpeer.Packet(CLIENT, SERVER, sport=flow.src[1],
                           dport=flow.dst[1], payload=data),
            mac(net.client, 'eth0'), mac(net.east, 'gateway'))
        ethernet, datagram = frame[:14], frame[14:]

        with net.east.counting('fragment'):
            send([ip_fragment(datagram, 1, 40, 64)]
                 + [ip_fragment(datagram, 1, offset, 1000)
                    for offset in range(0, 6008, 1000)])
        pieces = [ip_fragment(datagram, 2, offset, 64)
                  for offset in range(0, 6008, 64)]
        random.shuffle(pieces)
        send(pieces[:20] + pieces)
        assert flow.server.recv(65536) == data
        flow.check()
        assert not is_readable(flow.server)


def test_a_smaller_link_in_the_underlay_says_so(net):
    with connection(net.client, net.server) as ends:
        net.wan.ip('route add 203.0.113.129/32 dev mpls-west mtu lock 1400')
        try:
            with net.east.counting('icmp_received'):
                transfer(*ends)
            await_pathway(net.east, 'mpls', mtu=1400)
        finally:
            net.wan.ip('route delete 203.0.113.129/32')


def test_a_smaller_mtu_that_says_nothing_and_differs_each_way(net):
    with connection(net.client, net.server) as ends:
        for end in ends:
            end.settimeout(60)
        drop(net, 'iifname mpls-east meta length > 1300',
             'iifname mpls-west meta length > 1200')
        try:
            transfer(*ends)
            await_pathway(net.east, 'mpls', mtu=1300)
            await_pathway(net.west, 'mpls', mtu=1200)
        finally:
            drop(net)


@pytest.mark.svr_port
def test_jumbo_frames(net):
    """This comes last.  AF_XDP has no room for them."""
    for router in net.east, net.west:
        for device in 'lan', 'mpls':
            router.vsctl('clear', 'Interface', device, 'options', '--', 'set',
                         'Interface', device, 'type=system',
                         'mtu_request=9000')
        for device in 'gateway', 'wp-mpls':
            router.vsctl('set', 'Interface', device, 'mtu_request=9000')
    net.wan.ip('link set mpls-east mtu 9000', 'link set mpls-west mtu 9000')
    for host in net.client, net.server:
        host.ip('link set eth0 mtu 9000')
    configure('del-pathway west inet', net.east)
    configure('del-pathway east inet', net.west)
    for router in net.east, net.west:
        router.restart('svrd')
        await_pathway(router, 'mpls', state='up', mtu=9000)

    with net.wan.tap('mpls-east') as tap, \
            connection(net.client, net.server) as ends:
        transfer(*ends, 300_000)
        assert 8900 < max(map(len, tap.frames())) <= 9014
