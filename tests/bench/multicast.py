# SPDX-License-Identifier: Apache-2.0
"""What a multicast copy costs, beside a signed unicast packet."""

import statistics
import time
import uuid

import svrpeer
import traffic
from packets import LARGE, SIGNED, SMALL
from report import AT_MOST
from router import LAN_VLAN, WAN_VLAN, Router, received
from switch import ROUNDS, SOURCE
from traffic import CLIENT_MAC, LOCAL, REMOTE_MAC

GROUP, GROUP_MAC = '239.1.1.1', '01:00:5e:01:01:01'
FAN_OUTS = 4, 16
CIPHER = 'aes-256-cbc'
LINK = svrpeer.Link(bound=True)
JOIN, JOIN_FLAG = 132, 2


class LastHop:
    """As much of a peer as it takes to join and to read a stream."""

    def __init__(self, router, number):
        self.name, self.address = f'peer{number}', f'203.0.113.{10 + number}'
        path = router.dir / f'{self.name}.keys'
        keys = router.generate_keys(path, self.name)
        self.own_keys, self.their_keys = keys[self.name], keys['east']
        self.stream = None
        router.ip(f'neighbour add {self.address} lladdr {REMOTE_MAC} '
                  'dev waypoint')
        router.svrctl('--wait', *f'''
            add-peer {self.name} key-file={path} -- add-pathway {self.name}
            wan local={LOCAL} remote={self.address}'''.split())

    def _send(self, tap, ports, **tlvs):
        metadata = svrpeer.Metadata.of(
            security_id=self.their_keys.security_id, **tlvs)
        packet = svrpeer.Packet(self.address, LOCAL, sport=ports[0],
                                dport=ports[1])
        tap.send(traffic.from_remote(svrpeer.wrap(
            packet, LINK, self.their_keys, time.time(), metadata)))

    def join(self, tap):
        self._send(tap, (20000, 20001), control=JOIN, uuid=uuid.uuid4(),
                   tenant='bench', serial=time.time_ns(),
                   multicast_group=(JOIN_FLAG, '0.0.0.0', GROUP, svrpeer.UDP))

    def _unwrap(self, packet):
        return svrpeer.unwrap(packet, LINK, self.own_keys, time.time(),
                              uuid=self.stream and self.stream['uuid'])

    def answer(self, tap, packet):
        if svrpeer.security_id(packet.payload) is None:
            return False
        metadata, _ = self._unwrap(packet)
        if 'forward' in metadata:
            self.stream = metadata
            self._send(tap, (packet.dport, packet.sport),
                       control=svrpeer.DISABLE_METADATA, uuid=metadata['uuid'],
                       serial=metadata['serial'])
            return True
        return False

    def read(self, packet):
        """Returns None for a control message."""
        metadata, data = self._unwrap(packet)
        assert packet.checksums_ok and not (metadata and data)
        return None if metadata else svrpeer.decrypt_payload(
            CIPHER, self.stream['payload_key'], data)


def fanning_out(router, hops, load):
    """Like Router.to_peer(), for a new stream to 'hops'."""
    request = traffic.requests(load)[0].replace(dst=GROUP)
    first, frame = (svrpeer.add_ethernet(packet, CLIENT_MAC, GROUP_MAC)
                    for packet in (request.replace(payload=b'hi'), request))
    by_address = {hop.address: hop for hop in hops}

    router.svrctl('--wait', '--if-exists', 'del-service', 'g')
    router.svrctl('--wait', *f'''
        --may-exist add-policy g cipher={CIPHER} -- add-service g
        prefix={GROUP} permit=bench receiver=bench policy=g'''.split())
    router.vsctl('set', 'Interface', 'svr0', f'options:n_rxq={len(hops) + 1}')
    router.direct(WAN_VLAN, 'wan')
    with router.tap('lan') as lan, router.tap('wan') as wan:
        for hop in hops:
            hop.join(wan)
        lan.send(first)
        waiting, n_read = set(by_address), 0
        while waiting:
            packets = received(wan, LOCAL, n_read + 1)
            waiting -= {p.dst for p in packets[n_read:] if p.dst in by_address
                        and by_address[p.dst].answer(wan, p)}
            n_read = len(packets)

    def check(sample):
        payloads = {(packet.dst, by_address[packet.dst].read(packet))
                    for packet in sample if packet.dst in by_address}
        assert {each for each in payloads if each[1]} == {
            (address, request.payload) for address in by_address}

    return router.running([frame], LAN_VLAN, WAN_VLAN, ['to_peer', 'signed'],
                          check)


def measure(router, unicast, hops, load):
    """Returns each turn's nanoseconds for a source's packet, and unicast's."""
    turns = []
    with fanning_out(router, hops, load):
        for _ in range(ROUNDS):
            ours = 1000 * len(hops) / router.mpps()
            with router.paused(), unicast.resumed():
                turns.append((ours, 1000 / unicast.mpps()))
    return turns


def one_load(report, router, unicast, hops, load):
    alone = measure(router, unicast, hops[:1], load)
    report.ratio(f'{load}, to one peer', 'ns', alone, 'signed unicast')
    first = statistics.median(ours / theirs for ours, theirs in alone)
    for n in FAN_OUTS:
        report.ratio(f'{load}, each further copy of {n}', 'ns',
                     [((ours - first * theirs) / (n - 1), theirs) for ours,
                      theirs in measure(router, unicast, hops[:n], load)],
                     'signed unicast', 1, AT_MOST)


def fan_out(report, _):
    """Multicast with CBC and signatures, on one PMD core"""
    with Router('unicast') as unicast, unicast.paused(), Router() as router:
        hops = [LastHop(router, i) for i in range(max(FAN_OUTS))]

        # The source's own LAN is here made of taps, which cost a system call.
        router.tool('ovs-ofctl', 'add-flow', 'br0',
                    f'priority=1,in_port={SOURCE},actions=drop')
        for load in SMALL, LARGE:
            with router.paused(), unicast.resumed(), \
                    unicast.to_peer(SIGNED, load), unicast.paused(), \
                    router.resumed():
                one_load(report, router, unicast, hops, load)
