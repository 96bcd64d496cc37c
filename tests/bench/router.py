# SPDX-License-Identifier: Apache-2.0
"""A real router under load, with the Python peer at the far end."""

import collections
import contextlib
import json
import time

import svrpeer
import traffic
from sandbox import TIMEOUT, parse_frame, wait_until
from switch import BUILD, SVR, Switch
from traffic import CLIENT, CLIENT_MAC, LOCAL, REMOTE, REMOTE_MAC

LAN_VLAN, WAN_VLAN = 10, 20
HANDSHAKES_AT_ONCE = 200
PACKETS_TO_CHECK = 600  # More than a batch makes for 16 peers.


class Mode(collections.namedtuple('Mode', 'name cipher signs')):
    @property
    def scope(self):
        return 'all' if self.signs else 'metadata'


class Router(Switch):
    """Two internal ports, 'lan' and 'wan', stand for the far ends."""

    def __init__(self, name='svr', vswitchd=BUILD / 'bin/ovs-vswitchd',
                 n_pmds=1):
        super().__init__(name, vswitchd, n_pmds)

    def svrctl(self, *args):
        return self.tool('ovs-svrctl', '--no-syslog', '--timeout=60', *args)

    def _start(self):
        super()._start()
        self.add_port('svr0', SVR, 'type=svr')
        if len(self.cpus) > 1:
            queues = ','.join(f'{i}:{cpu}'
                              for i, cpu in enumerate(2 * self.cpus))
            self.vsctl('set', 'Interface', 'svr0', 'options:n_rxq=4',
                       f'other_config:pmd-rxq-affinity="{queues}"', '--',
                       'set', 'Interface', 'sink',
                       f'other_config:pmd-rxq-affinity=0:{self.cpus[0]}')
        self.add_port('gateway', 11, 'type=internal',
                      f'mac="{traffic.GATEWAY_MAC}"',
                      'external_ids:svr-gateway=shared',
                      'external_ids:svr-tenant=bench', vlan=LAN_VLAN)
        self.add_port('waypoint', 12, 'type=internal',
                      f'mac="{traffic.WAYPOINT_MAC}"', vlan=WAN_VLAN)
        self.add_port('lan', 13, 'type=internal', vlan=LAN_VLAN)
        self.add_port('wan', 14, 'type=internal', vlan=WAN_VLAN)
        self.ip(*(f'link set {device} up'
                  for device in ('gateway', 'waypoint', 'lan', 'wan')),
                'address add 10.0.1.254/24 dev gateway',
                f'address add {LOCAL}/24 dev waypoint',
                f'neighbour add {CLIENT} lladdr {CLIENT_MAC} dev gateway',
                f'neighbour add {REMOTE} lladdr {REMOTE_MAC} dev waypoint')

        keys = self.dir / 'keys'
        self.keys = self.generate_keys(keys, 'west')
        self.svrctl(*f'''
            add-router east -- add-tenant bench -- add-policy p cipher=none
            -- add-peer west key-file={keys}
            -- add-pathway west wan local={LOCAL} remote={REMOTE}'''.split())
        self.daemon('svrd')
        self.svrctl('wait-until', 'Router', 'east',
                    'status:datapath=connected')

    def generate_keys(self, path, peer):
        self.svrctl('generate-keys', path, 'east', peer)
        return {name: svrpeer.Keys(int(id_), *map(bytes.fromhex, secrets))
                for name, id_, *secrets in map(
                    str.split, path.read_text().splitlines()[1:])}

    def counters(self):
        return json.loads(
            self.tool('ovs-appctl', '-t', 'svrd', 'svr/counters'))

    def count(self, name):
        return next(c['value'] for c in self.counters() if c['name'] == name)

    def drops(self):
        return {c['name']: c['value'] for c in self.counters() if c['drop']}

    def direct(self, vlan, port):
        """Sends the router's output on 'vlan' to 'port'."""
        self.tool('ovs-appctl', 'fdb/add', 'br0', port, vlan,
                  CLIENT_MAC if vlan == LAN_VLAN else REMOTE_MAC)
        self.tool('ovs-appctl', 'revalidator/purge')

    def python_peer(self, mode):
        return svrpeer.Peer('west', REMOTE, LOCAL, svrpeer.Link(),
                            self.keys['west'], self.keys['east'],
                            policies={'p': (mode.cipher, mode.scope)})

    def open_sessions(self, mode, requests):
        """Returns a new Python peer, with a handshake done for each."""
        self.svrctl('--wait', '--if-exists', 'del-service', 's')
        self.svrctl('--wait', *f'''
            set Security_Policy p cipher={mode.cipher} hmac={mode.scope}
            -- add-service s prefix=10.0.2.0/24 permit=bench policy=p
            -- add-route s west'''.split())
        self.direct(LAN_VLAN, 'lan')
        self.direct(WAN_VLAN, 'wan')

        peer = self.python_peer(mode)
        requests = list({each.sport: each for each in requests}.values())
        sessions = []
        for i in range(0, len(requests), HANDSHAKES_AT_ONCE):
            sessions += self._handshake(
                peer, requests[i:i + HANDSHAKES_AT_ONCE])
        return peer, sessions

    def _handshake(self, peer, requests):
        with self.tap('lan') as lan, self.tap('wan') as wan:
            for request in requests:
                lan.send(traffic.from_client(request.replace(payload=b'hi')))
            opened = first_packets(peer, wan, len(requests))
            for session, _, packet in opened:
                wan.send(traffic.from_remote(session.seal(packet.reply(b''))))
            received(lan, traffic.SERVER, len(requests))
        return [session for session, _, _ in opened]

    @contextlib.contextmanager
    def running(self, frames, vlan_in, vlan_out, counters, check):
        """Afterwards, makes sure that the packets were really transformed."""
        device = 'lan' if vlan_out == LAN_VLAN else 'wan'
        self.vsctl('set', 'Port', 'sink', f'tag={vlan_out}')
        self.direct(vlan_out, 'sink')
        with self.replaying(frames, vlan_in):
            wait_until(self._is_steady)
            before = {name: self.count(name) for name in counters}
            drops, sunk = self.drops(), self.sunk()[0]
            yield
            sunk = self.sunk()[0] - sunk
            for name in counters:
                assert self.count(name) - before[name] >= sunk, name
            assert self.drops() == drops, self.drops()

            with self.tap(device) as tap:
                self.direct(vlan_out, device)
                tap.socket.settimeout(TIMEOUT)
                check([parse_frame(tap.socket.recv(2048))
                       for _ in range(PACKETS_TO_CHECK)])
                self.direct(vlan_out, 'sink')

    def _is_steady(self):
        upcalls, sunk = self.count('upcalls'), self.sunk()[0]
        time.sleep(0.1)
        return self.sunk()[0] > sunk and self.count('upcalls') == upcalls

    def to_peer(self, mode, load):
        requests = traffic.requests(load)
        payloads = {request.payload for request in requests}
        peer, _ = self.open_sessions(mode, requests)

        def check(sample):
            for packet in sample:
                _, metadata, inner = peer.receive(packet)
                assert packet.checksums_ok and packet.dst == REMOTE
                if not metadata or 'health_check' not in metadata:
                    assert not metadata
                    assert inner.payload in payloads

        return self.running(
            list(map(traffic.from_client, requests)), LAN_VLAN, WAN_VLAN,
            work(mode, 'to_peer', 'signed', 'encrypted'), check)

    def from_peer(self, mode, load):
        requests = traffic.requests(load)
        payloads = {request.payload for request in requests}
        _, sessions = self.open_sessions(mode, requests)
        replies = [request.reply(request.payload) for request in requests]
        by_port = {s.forward.sport: s for s in sessions}

        # Dated ahead, so that the signatures last as long as they can.
        start = (int(time.time()) // 2 + 1) * 2
        frames = [traffic.from_remote(
            by_port[reply.dport].seal(reply, now=start + 2, metadata=None))
            for reply in replies]
        time.sleep(max(0, start - time.time()))

        def check(sample):
            for packet in sample:
                assert packet.checksums_ok and packet.dst == CLIENT
                assert packet.payload in payloads

        return self.running(
            frames, WAN_VLAN, LAN_VLAN,
            work(mode, 'to_lan', 'verified', 'decrypted'), check)


def work(mode, always, if_signed, if_encrypted):
    """The counters that must grow with every packet."""
    return ([always] + [if_signed] * mode.signs
            + [if_encrypted] * (mode.cipher != 'none'))


def first_packets(peer, tap, n):
    """Skips the control messages that an earlier case may have drawn."""
    opened, n_read = [], 0
    while len(opened) < n:
        packets = received(tap, LOCAL, n_read + n - len(opened))
        opened += [each for each in map(peer.receive, packets[n_read:])
                   if each.packet]
        n_read = len(packets)
    return opened


def received(tap, source, n):
    def packets():
        found = [packet for packet in tap.packets() if packet.src == source]
        return len(found) >= n and found
    return wait_until(packets)
