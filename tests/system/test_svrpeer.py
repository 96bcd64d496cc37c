# SPDX-License-Identifier: Apache-2.0
"""Checks the Python peer itself: known answers, and two peers talking."""

import json
import pathlib
from uuid import UUID

import pytest

import svrpeer as svr
from svrpeer import (ACK, COOKIE, ICMP, PSH, SYN, TCP, UDP, Context, Keys,
                     Link, Metadata, Packet, Peer, SvrError)

VECTORS = (pathlib.Path(__file__).resolve().parents[3] /
           'shared/vectors/draft-08.json')
EAST, WEST = '203.0.113.1', '203.0.113.89'
CLIENT, SERVER = '10.0.0.1', '172.15.11.23'
NOW = 1800000000


def lan(proto=UDP, payload=b'ping'):
    fields = {TCP: dict(sport=6969, dport=22, seq=7, flags=SYN,
                        options=svr.mss_option(1460)),
              UDP: dict(sport=6969, dport=22),
              ICMP: dict(icmp_id=77, icmp_seq=1)}[proto]
    return Packet(CLIENT, SERVER, proto, payload=payload, ttl=9, tos=0x28,
                  ident=5, df=True, **fields)


def peers(link=Link(), policy='none'):
    east = Keys(1, b'a' * 16 + b'b' * 16, b'c' * 32)
    west = Keys(2, b'd' * 16 + b'e' * 16, b'f' * 32)
    return (Peer('east', EAST, WEST, link, east, west, {'p': policy},
                 lambda: NOW),
            Peer('west', WEST, EAST, link, west, east, {'p': policy},
                 lambda: NOW))


def deliver(peer, packet):
    packet = Packet.parse(packet.to_bytes())
    assert packet.checksums_ok
    return peer.receive(packet)


def connect(east, west, first, **options):
    """Runs the handshake, and returns the two ends of the session."""
    ingress = east.open(first, 'tenant', 'service', 'p', **options)
    egress, metadata, packet = deliver(west, ingress.seal(first))
    assert packet == first
    assert metadata['forward'] == Context.of(first)
    reply = first.reply(b'pong')
    session, metadata, packet = deliver(east, egress.seal(reply))
    assert (session, packet) == (ingress, reply)
    assert metadata['reverse'] == Context.of(first)
    assert egress.sending_metadata
    assert deliver(west, ingress.seal(first)) == (egress, None, first)
    assert deliver(east, egress.seal(reply)) == (ingress, None, reply)
    return ingress, egress


@pytest.mark.skipif(not VECTORS.exists(), reason='no test vectors')
def test_vectors():
    vectors = json.loads(VECTORS.read_text())
    metadata_key, hmac_key, key, iv = (
        bytes.fromhex(vectors[name])
        for name in ('metadata_key', 'hmac_key', 'payload_key', 'iv'))
    keys = Keys(vectors['security_id'], metadata_key, hmac_key)
    now, uuid = vectors['epoch_seconds'], UUID(vectors['session_uuid'])

    def forward(proto, policy, **more):
        return Metadata.of(
            security_id=keys.security_id,
            forward=Context(CLIENT, SERVER, 6969, 22, proto),
            tenant='engineering', service='github', uuid=uuid,
            source_router='East Router', source_nat=EAST, policy=policy,
            pathway='east-mpls-to-west-mpls', **more)

    udp = Packet(EAST, WEST, UDP, 8000, 8001, ttl=63)
    tcp = udp.replace(proto=TCP, seq=1000, flags=PSH | ACK)
    syn = tcp.replace(flags=SYN, options=svr.mss_option(1460))
    figure12 = forward(TCP, 'NONE', path_metrics=(5, 4200, 3, 3950, 0, 950))
    keyed = forward(UDP, 'strong', encrypted=True, payload_key=key)
    cbc, gcm = 'aes-256-cbc', 'aes-256-gcm'
    cases = [(syn, figure12, 'none', b'', False),
             (tcp, None, 'none', b'hello', False),
             (tcp, None, 'none', COOKIE + b'x', False),
             (udp, keyed, cbc, b'one', False),
             (udp, None, cbc, b'sixteen octets..', False),
             (udp, None, cbc, b'two', True),
             (udp, None, gcm, b'three', False)]
    assert len(cases) == len(vectors['packets'])

    west = Peer('west', WEST, EAST, Link(), keys, keys, {'strong': cbc},
                lambda: now)
    for case, (name, expected) in zip(cases, vectors['packets'].items()):
        packet, metadata, cipher, payload, bound = case
        west.link = link = Link(bound=bound)
        body = svr.encrypt_payload(cipher, key, payload, iv)
        built = svr.wrap(packet.replace(payload=body), link, keys, now,
                         metadata, uuid=uuid, iv=iv)
        assert built.to_bytes().hex() == expected, name

        parsed = Packet.parse(bytes.fromhex(expected))
        assert parsed == built and parsed.checksums_ok, name
        # The TCP and UDP sessions share a UUID and ports.
        for session in list(west.sessions.values()):
            session.cipher = cipher
            if metadata:
                west.close(session)
        got = west.receive(parsed)
        assert got.metadata == metadata, name
        assert got.packet == packet.replace(
            src=EAST, dst=SERVER, sport=6969, dport=22, payload=payload), name


@pytest.mark.parametrize('cipher', svr.METADATA_CIPHERS)
@pytest.mark.parametrize('hmac', svr.HMACS)
@pytest.mark.parametrize('scope', svr.SCOPES)
def test_link_settings(cipher, hmac, scope):
    for time_based, bound in (True, False), (False, True):
        east, west = peers(Link(cipher, hmac, time_based, scope, bound))
        ingress, egress = connect(east, west, lan(TCP))
        size = svr.HMACS[hmac][1]
        for payload, extra in ((b'', size * (scope == 'all')),
                               (COOKIE, 12 + size * (scope != 'none'))):
            packet = lan(TCP, payload)
            sealed = ingress.seal(packet)
            assert len(sealed.payload) == len(payload) + extra
            assert deliver(west, sealed) == (egress, None, packet)


@pytest.mark.parametrize('cipher', svr.PAYLOAD_CIPHERS)
@pytest.mark.parametrize('proto', [TCP, UDP, ICMP])
def test_payload_ciphers(cipher, proto):
    east, west = peers(policy=cipher)
    for sender, receiver in (east, west), (west, east):
        ingress, _ = connect(sender, receiver, lan(proto))
        assert ingress.ports == (16384, 16385)
        for size in 0, 1, 15, 16, 17, 1400:
            packet = lan(proto, b'x' * size)
            sealed = ingress.seal(packet)
            assert deliver(receiver, sealed).packet == packet
        assert (packet.payload in sealed.payload) == (cipher == 'none')


def test_session_scope():
    east, west = peers(policy=('none', 'metadata'))
    ingress, _ = connect(east, west, lan())
    assert ingress.seal(lan()).payload == b'ping'


def test_signature():
    east, west = peers(Link(bound=True))
    ingress, _ = connect(east, west, lan(TCP))
    other, _ = connect(east, west, lan(TCP).replace(sport=1))
    good = ingress.seal(lan(TCP))
    west.receive(good.replace(options=svr.mss_option(1200)))
    west.receive(good, NOW - 2)
    west.receive(good, NOW + 3)
    for bad in (good.replace(seq=8), good.replace(payload=b''),
                good.replace(sport=other.ports[0]),
                ingress.seal(lan(TCP), NOW - 3),
                ingress.seal(lan(TCP), NOW + 4)):
        with pytest.raises(SvrError, match='signature'):
            west.receive(bad)


def test_signature_completes_cookie():
    east, west = peers()
    ingress, _ = connect(east, west, lan(TCP))
    packets = (lan(TCP, COOKIE[:7]).replace(seq=i) for i in range(9999))
    packet = next(p for p in packets
                  if ingress.seal(p).payload.startswith(svr.FALSE_POSITIVE))
    assert west.receive(ingress.seal(packet)).packet == packet


def test_tcp_as_udp_layout():
    east, west = peers(policy='aes-256-gcm')
    first = lan(TCP).replace(seq=0x01020304, ack=0x05060708, urgent=9,
                             flags=SYN | svr.URG, window=0x1122)
    ingress = east.open(first, 'tenant', 'service', 'p', as_udp=True)
    sealed = ingress.seal(first)
    metadata, rest = svr.unwrap(sealed, Link(), west.keys, NOW)
    assert sealed.proto == UDP and metadata['tcp_syn']
    assert rest[:16].hex(' ', 4) == '05060708 60221122 01020304 020405b4'
    assert svr.decrypt_payload('aes-256-gcm', ingress.tx_key,
                               rest[16:]) == b'ping'
    assert deliver(west, sealed).packet == first.replace(urgent=0, flags=SYN)
    for bad in rest[:11], rest[:15]:
        with pytest.raises(SvrError, match='TCP header'):
            west.receive(svr.wrap(sealed.replace(payload=bad), Link(),
                                  west.keys, NOW, metadata))


@pytest.mark.parametrize('cipher', ['none', 'aes-128-cbc', 'aes-256-gcm'])
def test_tcp_as_udp(cipher):
    east, west = peers(Link(bound=True), cipher)
    ingress, egress = connect(east, west, lan(TCP), as_udp=True)
    assert egress.seal(lan(TCP).reply()).proto == UDP
    # The rest of this TCP header spells the cookie.
    packet = lan(TCP, b'').replace(ack=0x4c48dbc6, flags=0xdf6 & ~svr.URG,
                                   window=0x670c, options=bytes(32))
    assert deliver(west, ingress.seal(packet)).packet == packet
    sealed = ingress.seal(packet.replace(flags=0xdf6))
    assert sealed.payload.startswith(svr.FALSE_POSITIVE + COOKIE)
    assert deliver(west, sealed).packet == packet
    ingress.as_udp = False
    with pytest.raises(SvrError, match='wrong protocol'):
        west.receive(ingress.seal(packet))


@pytest.mark.parametrize('cipher, offset', [('aes-256-cbc', -1),
                                            ('aes-256-gcm', -17)])
def test_key_generations(cipher, offset):
    east, west = peers(Link(generations=True), cipher)
    ingress, egress = connect(east, west, lan())
    for generation in range(2, 8):
        late = ingress.seal(lan(), metadata=None)
        ingress.rekey()
        sealed = ingress.seal(lan())
        assert sealed.payload[offset - 16] & 3 == generation & 3
        _, metadata, packet = deliver(west, sealed)
        assert metadata['key_generation'] == (generation, 1)
        assert packet == deliver(west, late).packet == lan()
        assert egress.metadata()['key_generation'] == (1, generation)


def test_key_rotation():
    east, west = peers()
    ingress, _ = connect(east, west, lan())
    east.remote_keys = Keys(3, b'g' * 32, b'h' * 32)
    west.add_keys(east.remote_keys)
    deliver(west, ingress.control(svr.KEEP_ALIVE))
    assert deliver(west, ingress.seal(lan())).packet == lan()
    assert connect(east, west, lan(TCP))[1].keys.security_id == 3


@pytest.mark.parametrize('edit', [
    lambda m: m.update(tenant=None),
    lambda m: m.update(service=''),
    lambda m: m.update(policy='unknown'),
    lambda m: m.update(security_id=9),
    lambda m: m.update(encrypted=None),
    lambda m: m.update(payload_key=b'short'),
    lambda m: m.update(payload_key=bytes(32)),
    lambda m: m.header.append((26, bytes(9))),
    lambda m: m.payload.append((25, bytes(5))),
    lambda m: m.payload.append((0xf000, bytes(7))),
    lambda m: m.update(ticket=bytes(15)),
    lambda m: m.payload.append(b'\xf0\x00\x00\x09x'),
    lambda m: setattr(m, 'version', 2),
])
def test_bad_first_packet(edit):
    east, west = peers(policy='aes-256-gcm')
    ingress = east.open(lan(), 'tenant', 'service', 'p')
    with pytest.raises(SvrError):
        west.receive(ingress.seal(lan(), edit=edit))
    assert not west.sessions


def test_control_messages():
    east, west = peers(policy='aes-128-gcm')
    first = lan(TCP)
    ingress = east.open(first, 'tenant', 'service', 'p')
    assert deliver(west, ingress.control(svr.KEEP_ALIVE)).session is None
    egress, _, packet = deliver(west, ingress.control(128, full=True))
    assert packet is None and egress.reasons == [128]

    deliver(east, egress.control(svr.DISABLE_METADATA))
    assert deliver(west, ingress.seal(first)) == (egress, None, first)
    assert egress.sending_metadata
    deliver(east, egress.control(svr.DISABLE_METADATA, full=True))
    deliver(west, ingress.seal(first))
    reply = first.reply(b'pong')
    assert deliver(east, egress.seal(reply)) == (ingress, None, reply)

    deliver(east, egress.control(svr.ENABLE_METADATA))
    assert deliver(west, ingress.seal(first)).metadata == ingress.metadata()


def test_tlvs():
    v4 = Context(CLIENT, SERVER, 1, 2, UDP)
    v6 = Context('2001:db8::1', '2001:db8::2', 1, 2, TCP)
    values = dict(
        fragment=(1, 2, 0, 0, 1, 185, 1500), security_id=1,
        disable_forward=True, icmp_error=EAST, icmp_error6=v6.src, control=0,
        path_metrics=(1, 2, 3, 4, 1, 5), health_check=2, forward=v4,
        forward6=v6, reverse=v4, reverse6=v6, uuid=UUID(int=1), tenant='t',
        service='s', encrypted=True, tcp_syn=True, source_router='r',
        policy='p', pathway='w', source_nat=(EAST, 99), remaining_time=60,
        payload_key=b'key', multicast_group=(1, CLIENT, '232.1.1.1', UDP),
        multicast_egress=['a', 'bc'], key_generation=(5, 4), ticket=bytes(16))
    assert values.keys() == svr.TLVS.keys()
    metadata = Metadata.of(**values)
    metadata.payload.append((0xf123, b'unknown'))
    parsed, rest = Metadata.parse(metadata.to_bytes() + b'rest')
    assert (parsed, parsed.to_dict(), rest) == (metadata, values, b'rest')


def test_packets_and_pcap(tmp_path):
    packets = [lan(TCP, b'odd'), lan(UDP), lan(ICMP)]
    path = tmp_path / 'test.pcap'
    svr.write_pcap(path, (svr.add_ethernet(p) + bytes(9) for p in packets))
    assert packets == [Packet.parse(svr.strip_ethernet(frame))
                       for frame in svr.read_pcap(path)]
    assert [packet.mss for packet in packets] == [1460, None, None]
    for packet in packets:
        data = packet.to_bytes()
        assert not Packet.parse(data[:-1] + b'?').l4_checksum_ok
        assert not Packet.parse(data[:8] + b'?' + data[9:]).ip_checksum_ok
