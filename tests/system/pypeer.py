# SPDX-License-Identifier: Apache-2.0
"""Attaches the Python SVR peer, and hosts made of raw frames, to a sandbox.

    HOST --- east ===(mpls)=== the Python peer --- REMOTE_HOST

These addresses are assigned to no kernel, and their MACs are known only
through static neighbours, so nothing answers for them but the test.
"""

import collections
import contextlib
import itertools
import json
import os
import select
import socket
import struct
import time

import svrpeer
from sandbox import CLIENT, SERVER, TIMEOUT, parse_frame, run
from svrpeer import ACK, ICMP, SYN, TCP, UDP, Keys, Link, Packet

EAST_WAYPOINT = '203.0.113.1'
WAYPOINT = '203.0.113.50'
HOST = '10.0.1.50'
REMOTE_HOST = '10.0.3.1'

PROTOCOLS = {'tcp': TCP, 'udp': UDP, 'icmp': ICMP}
SO_TIMESTAMP = 29

# Tests share a sandbox, so none may meet the sessions of an earlier one.
_lan_ports = itertools.count(2000)
_wire_ports = itertools.count(20000, 2)


def fresh_ports():
    even = next(_wire_ports)
    return even, even + 1


def first_packet(src, dst, proto, payload=b'first'):
    """Returns a packet that starts a flow of its own."""
    port = next(_lan_ports)
    if proto == ICMP:
        return Packet(src, dst, ICMP, icmp_id=port, payload=payload)
    return Packet(src, dst, proto, port, 443, payload,
                  flags=SYN if proto == TCP else 0)


def request(first, payload):
    """Returns a later packet of the flow, from its client."""
    return first.replace(payload=payload,
                         flags=ACK if first.proto == TCP else 0)


def reply(first, payload):
    return first.reply(payload, flags=ACK if first.proto == TCP else 0)


def is_bfd(packet):
    return (packet.proto, packet.dport) == (UDP, svrpeer.BFD_PORT)


def effects(router):
    """Returns the counters of drops, and that of sessions opened."""
    # Called too often to enter the namespace each time.
    output = run('ovs-svrctl', '--format=json', 'counters',
                 env={**os.environ, 'OVS_RUNDIR': str(router.dir)}).stdout
    return collections.Counter({
        name: value for name, value, drop, _ in json.loads(output)['data']
        if drop or name == 'sessions_opened'})


class Capture(contextlib.AbstractContextManager):
    """Frames with their times of arrival, which signatures depend on."""

    def __init__(self, node, device):
        self.tap = node.tap(device)
        self.tap.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)

    def __exit__(self, *exception):
        self.tap.socket.close()

    def next_frame(self, timeout):
        """Returns (time, frame), or None if none comes."""
        if not select.select([self.tap.socket], [], [], max(timeout, 0))[0]:
            return None
        frame, ancillary, _, _ = self.tap.socket.recvmsg(65536, 64)
        return struct.unpack('ll', ancillary[0][2])[0], frame

    def drain(self):
        return list(iter(lambda: self.next_frame(0), None))

    def packets(self):
        """Drains, and returns (time, packet) for IPv4 TCP, UDP and ICMP."""
        return [(when, packet) for when, frame in self.drain()
                if (packet := parse_frame(frame))]


class Station(Capture):
    """A host on the link between a node and a router's internal port."""

    def __init__(self, node, device, address, router, port, mac=None):
        super().__init__(node, device)
        self.address = address
        self.mac = mac or '02:00:' + socket.inet_aton(address).hex(':')
        link, = json.loads(router.run('ip', '-j', 'link', 'show', port).stdout)
        self.router_mac = link['address']
        self.arrival_time = None
        router.ip(f'neighbour replace {address} lladdr {self.mac} '
                  f'dev {port} nud permanent')

    def send(self, packet):
        self.tap.send(svrpeer.add_ethernet(packet, self.mac, self.router_mac))

    def receive(self, strict=True):
        """Returns the router's next IP packet, unless it is BFD or IGMP, or a
        kernel takes it."""
        deadline = time.monotonic() + TIMEOUT
        while arrival := self.next_frame(deadline - time.monotonic()):
            self.arrival_time, frame = arrival
            data = svrpeer.strip_ethernet(frame)
            if (data and frame[6:12].hex(':') == self.router_mac
                    and data[9] != socket.IPPROTO_IGMP):
                packet = Packet.parse(data)
                assert packet.checksums_ok or not strict
                if packet.dst not in (CLIENT, SERVER) and not is_bfd(packet):
                    return packet
        raise AssertionError(f'nothing arrived at {self.address}')


class Rig(contextlib.AbstractContextManager):
    """East, between a host on its LAN and the Python peer on its WAN."""

    def __init__(self, net, wan_mac=None):
        self.east = net.east
        self.wan = Station(net.wan, 'mpls-east', WAYPOINT, net.east, 'wp-mpls',
                           wan_mac)
        self.lan = Station(net.client, 'eth0', HOST, net.east, 'gateway')
        self.east_keys = Keys(7, os.urandom(32), os.urandom(32))
        self.keys = Keys(0x01020304, os.urandom(32), os.urandom(32))
        self.key_file = net.dir / 'python.keys'
        self.key_file.touch(0o600)
        self.key_file.write_text(''.join(
            f'{name} {number} {metadata.hex()} {hmac.hex()}\n'
            for name, (number, metadata, hmac)
            in (('east', self.east_keys), ('python', self.keys))))
        self.settings = self.peer = None

    def __exit__(self, *exception):
        self.wan.__exit__()
        self.lan.__exit__()

    def configure(self, link=Link(), cipher='aes-256-gcm', scope=None):
        """Starts afresh with these settings at both ends."""
        if self.settings != (link, cipher, scope):
            self.settings = (link, cipher, scope)
            self.add_peer(f'key-file={self.key_file}', link, cipher, scope)
            self.east.svrctl('wait-until', 'Pathway', 'python:direct',
                             'status:state=up')
        self.peer = svrpeer.Peer('python', WAYPOINT, EAST_WAYPOINT, link,
                                 self.keys, self.east_keys,
                                 {'agreed': (cipher, scope)})
        self.wan.drain()
        self.lan.drain()
        return self

    def add_peer(self, settings, link=Link(), cipher='aes-256-gcm',
                 scope=None):
        """Replaces what east knows of the Python peer."""
        self.east.svrctl(*'''
            --if-exists del-service client-lan
            -- --if-exists del-service python-lan
            -- --if-exists del-policy agreed
            -- --if-exists del-peer python'''.split())
        self.east.svrctl(*f'''
            --may-exist add-tenant guests
            -- add-policy agreed cipher={cipher}
                {f'hmac={scope}' if scope else ''}
            -- add-service client-lan prefix=10.0.1.0/24,224.0.0.0/4
                permit=guests policy=agreed
            -- add-service python-lan prefix=10.0.3.0/24 permit=engineering
                policy=agreed
            -- add-peer python {settings} hmac={link.scope}
                hmac-algorithm={link.hmac} metadata-cipher={link.cipher}
                hmac-time-based={str(link.time_based).lower()}
            -- add-pathway python direct local={EAST_WAYPOINT}
                remote={WAYPOINT}
            -- add-route python-lan python'''.split())

    def open(self, first, **changes):
        """Returns a session of the Python peer's, with nothing sent yet."""
        return self.peer.open(first, **{
            'tenant': 'guests', 'service': 'client-lan', 'policy': 'agreed',
            'ports': fresh_ports(), **changes})

    def receive(self):
        """Hands east's next packet to the Python peer."""
        packet = self.wan.receive()
        return self.peer.receive(packet, self.wan.arrival_time)

    def to_lan(self, session, packet, **options):
        """Checks that the packet is the next to arrive on east's LAN."""
        self.wan.send(session.seal(packet, **options))
        assert self.lan.receive() == packet.replace(ttl=packet.ttl - 1)

    def to_peer(self, packet):
        """Checks that the packet is the next that the Python peer gets."""
        self.lan.send(packet)
        received = self.receive()
        assert received.packet == packet.replace(ttl=packet.ttl - 1), (
            received.packet or received.metadata.to_dict())
        return received

    def establish_inbound(self, proto):
        """Returns a session to HOST, past its handshake, and its opener."""
        first = first_packet(REMOTE_HOST, HOST, proto)
        session = self.open(first)
        self.to_lan(session, first)
        self.to_peer(reply(first, b'reply'))
        self.to_lan(session, request(first, b'acknowledgement'))
        return session, first

    def establish_outbound(self, proto):
        """Returns a session from HOST, past its handshake, and its opener."""
        first = first_packet(HOST, REMOTE_HOST, proto)
        session = self.to_peer(first).session
        self.to_lan(session, reply(first, b'reply'))
        self.to_peer(request(first, b'acknowledgement'))
        return session, first

    def east_session(self, session):
        """Returns east's listing of the session, or None."""
        return next(iter(self.east.sessions(uuid=str(session.uuid))), None)
