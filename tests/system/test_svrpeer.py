# SPDX-License-Identifier: Apache-2.0
"""Checks the Python peer itself: known answers, and two peers talking."""

import collections
import contextlib
import ctypes
import hashlib
import json
import os
import pathlib
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

import svrpeer as svr
from svrpeer import (ACK, COOKIE, ICMP, PSH, SYN, TCP, UDP, Context, Keys,
                     Link, Metadata, Packet, Peer, SvrError)
from svrpeer.keying import Keying
from svrpeer.liveness import Liveness
from svrpeer.wire import cbc_decrypt, cbc_encrypt

VECTORS = os.environ.get('SVR_TEST_VECTORS')
EAST, WEST = '203.0.113.1', '203.0.113.89'
CLIENT, SERVER = '10.0.0.1', '172.15.11.23'
NOW = 1800000000
CA = svr.Authority()
LOW, HIGH = CA.issue(UUID(int=1)), CA.issue(UUID(int=2**127))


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


@pytest.mark.skipif(not VECTORS, reason='SVR_TEST_VECTORS is not set')
def test_vectors():
    vectors = json.loads(pathlib.Path(VECTORS, 'draft-08.json').read_text())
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
        multicast_egress=['a', 'bc'], key_generation=(5, 4), ticket=bytes(16),
        serial=2**40, native=('232.1.1.1', 1, 2, bytes(32)),
        native6=('ff3e::1', 1, 2, bytes(32)))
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


def test_bfd_codec():
    addresses = svr.ip_tuple(('0.0.1.2', 1280), ('::1', 0))
    packet = svr.BfdPacket(svr.UP, 7, 3, 1, 2, 3, 4, 5, poll=True, metadata={
        'sessionData': dict(original_ipTuple=addresses, received_ipTuple={})})
    assert packet.to_bytes() == bytes.fromhex(
        '27e0033c 00000001 00000002 00000003 00000004 00000005 0a22 0a1e'
        '08800a 1000 1a03088202 22121210' + '00' * 15 + '01 1200')
    unknown = bytes.fromhex('a00601 aa060178 b50601020304 b906' + '00' * 11)
    assert svr.BfdPacket.parse(packet.to_bytes(extra=unknown)) == packet
    for size in range(63, 600):
        data = packet.to_bytes(size)
        assert (len(data), data[3]) == (size, min(size, 255))
        assert svr.BfdPacket.parse(data) == packet
    good = packet.to_bytes()
    for bad in (good[:23], good[:-1], b'\x47' + good[1:], *(
            packet.to_bytes(extra=bytes.fromhex(text)) for text in (
                '1a05', '1a020801', '1801', '0001', '80', '1b',
                '12080a06088080808010'))):
        with pytest.raises(SvrError):
            svr.BfdPacket.parse(bad)


def test_bfd_timers():
    ours = Liveness(0.1, 3)

    def hear(now, state, **fields):
        ours.receive(svr.BfdPacket(**{
            'state': state, 'your_discriminator': ours.discriminator,
            'desired_tx': 300000, 'required_rx': 200000, **fields}), now)
        return ours.run(now)

    assert ours.run(0)[0].desired_tx == 1000000
    assert 0.75 <= ours.deadline() <= 1 and not hear(0, svr.UP)
    assert hear(0, svr.DOWN)[0].state == svr.INIT
    final, poll = hear(0, svr.UP, poll=True)
    assert (final.final, final.poll, poll.poll) == (True, False, True)
    assert not hear(0, svr.UP, final=True) and not ours.polling
    assert 0.149 < ours.deadline() < 0.201
    for bad in (dict(your_discriminator=0), dict(my_discriminator=0),
                dict(multiplier=0), dict(multipoint=True),
                dict(authenticated=True)):
        with pytest.raises(SvrError):
            hear(0.5, svr.UP, **bad)
    assert ours.run(0.89)[0].state == svr.UP
    down, = ours.run(0.91)
    assert (down.state, down.diagnostic) == (svr.DOWN, 1)
    assert not down.your_discriminator


def test_certificates(tmp_path):
    def check(identity, crl=b''):
        return svr.check_certificate(identity.pem, LOW.uuid, CA.pem + crl)

    def below(**options):
        return CA.intermediate(**options).intermediate().issue(LOW.uuid)

    large, stranger = below(padding=3000), svr.Authority(CA.name)
    assert check(large) == large.certificate and len(large.pem) > 4000
    check(LOW, CA.crl(HIGH) + stranger.crl(LOW))
    for reason, *arguments in (
            ('expired', CA.issue(LOW.uuid, end=-60)),
            ('expired', below(end=-60)),
            ('not yet', CA.issue(LOW.uuid, start=60)),
            ('not trusted', stranger.issue(LOW.uuid)),
            ('not a CA', below(ca=False)),
            ('too long', below(path_length=0)),
            ('revoked', LOW, CA.crl(LOW)),
            ('revoked', large, CA.crl(large.issuer.issuer)),
            ('another router', HIGH),
            ('another curve', CA.issue(LOW.uuid, curve='P-384'))):
        with pytest.raises(SvrError, match=reason):
            check(*arguments)
    for pem in b'', LOW.pem.replace(b'MII', b'AAA', 1):
        with pytest.raises(SvrError, match='malformed'):
            svr.check_certificate(pem, LOW.uuid, CA.pem)
    certificate, key = large.write(tmp_path)
    assert certificate.read_bytes() == large.pem
    assert key.stat().st_mode & 0o777 == 0o600


def test_keying_with_a_repetitive_peer():
    ours = Keying(HIGH, LOW.uuid, CA.pem)
    node = dict(id=7, create_timestamp=8)

    def tell(now, **metadata):
        ours.receive(metadata, now)
        return {name: value for each in ours.run(now)
                for name, value in each.items()}

    for now in 0, 1:
        info = tell(now, nodeInfo=dict(node, public_key=LOW.pem))['nodeInfo']
        assert info['public_key'] == HIGH.pem and 'salt' not in info
    for now in 2, 3:
        sent = tell(now, nodeInfo=dict(node, salt=0x01020304))
    key = hashlib.sha256(
        b'\0\0\0\1' + LOW.key.exchange(ec.ECDH(), HIGH.key.public_key()) +
        b'ECDH' + LOW.uuid.bytes + HIGH.uuid.bytes + b'\1\2\3\4' +
        sent['nodeInfo']['salt'].to_bytes(4, 'big')).digest()
    assert [each.key for each in ours.agreements] == [key]
    assert cbc_decrypt(key, sent['encrypted']['hmac_key']) == ours.keys[2]

    def announce(now, index, salt=0x01020304):
        tell(now, encrypted=dict(
            node_info=dict(node, salt=salt), metadata_key_index=index,
            metadata_key=cbc_encrypt(key, bytes([index]) * 32)))
        return ours.remote_keys

    assert announce(4, 1, salt=5) is None
    first, second = Keys(1, b'\1' * 32, key), Keys(2, b'\2' * 32, key)
    assert [announce(now, 1) for now in (5, 6)] == [first] * 2
    assert [announce(now, 2) for now in (7, 8, 9)] == [first, first, second]
    assert announce(10, 1) == announce(20, 1) == second
    assert ours.peer_key == key


def test_crossed_rekeys_settle_and_fall_quiet():
    low, high = (Keying(LOW, HIGH.uuid, CA.pem),
                 Keying(HIGH, LOW.uuid, CA.pem))
    for count in 1, 2:
        for tick in range(count * 100, count * 100 + 100):
            now = tick / 10
            for to, due in (high, low.run(now)), (low, high.run(now)):
                for metadata in due:
                    to.receive(metadata, now)
        assert len(low.agreements) == len(high.agreements) == count
        assert low.peer_key == high.peer_key and low.agreements[-1].initiator
        assert (low.remote_keys, high.remote_keys) == (high.keys, low.keys)
        assert low.deadline() == high.deadline() == float('inf')
        low.rekey()
        high.rekey()


@pytest.fixture
def bfd_pair():
    """Makes a BfdPeer with the lower UUID and one with the higher."""
    def make(low=(), high=(), host='127.0.0.1'):
        family = socket.AF_INET6 if ':' in host else socket.AF_INET
        one, other = (
            stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            for _ in range(2))
        one.bind((host, 0))
        other.bind((host, 0))
        return (bfd_peer(one, other.getsockname()[:2], LOW, **dict(low)),
                bfd_peer(other, one.getsockname()[:2], HIGH, **dict(high)))

    with contextlib.ExitStack() as stack:
        yield make


def bfd_peer(sock, remote, identity, trusted=CA.pem, **options):
    return svr.BfdPeer(
        sock, remote, identity, (HIGH if identity is LOW else LOW).uuid,
        trusted, interval=0.02, multiplier=25, retry=0.05, guard=0.1,
        **options)


def settle(one, other):
    """Waits until each uses the other's current keys."""
    for end, far in (one, other), (other, one):
        end.wait(lambda: end.in_service and end.keying.confirmed and
                 end.remote_keys == far.keying.keys)
    assert one.peer_key == other.peer_key


@pytest.mark.parametrize('hmac_key', [True, False])
@pytest.mark.parametrize('low_starts', [True, False])
def test_sessions_with_bfd_keys(bfd_pair, low_starts, hmac_key):
    low, high = bfd_pair(dict(initiate=low_starts, hmac_key=hmac_key),
                         dict(initiate=not low_starts, index=2**32 - 1))
    with low, high:
        east = low.session_peer(policies={'p': 'aes-256-gcm'},
                                waypoints=(EAST, WEST))
        west = high.session_peer(policies={'p': 'aes-256-gcm'},
                                 waypoints=(WEST, EAST))
        settle(low, high)
        assert low.keying.agreements[0].initiator == low_starts
        assert (high.remote_keys.hmac_key == high.peer_key) != hmac_key
        ingress, _ = connect(east, west, lan())
        for end in low, high:
            old = end.peer_key
            end.rekey()
            low.wait(lambda: low.peer_key != old)
            high.wait(lambda: high.peer_key != old)
            connect(east, west, lan())
            settle(low, high)
            assert end.keying.agreements[-1].initiator
            end.rotate()
            connect(east, west, lan())
            settle(low, high)
        assert connect(east, west, lan())[1].keys == high.keys
        assert (low.keys.security_id, high.keys.security_id) == (2, 0)
        assert deliver(west, ingress.seal(lan())).packet == lan()
        assert low.errors == high.errors == []


def test_bfd_retransmits(bfd_pair):
    def lossy():
        counts = collections.Counter()

        def drop(packet):
            kind = (*packet.metadata, *packet.metadata.get('nodeInfo', ()))
            counts[kind] += 1
            return len(kind) > 1 and counts[kind] % 3
        return drop

    low, high = bfd_pair()
    low.drop, high.drop = lossy(), lossy()
    with low, high:
        settle(low, high)
        high.rotate()
        settle(low, high)


def test_bfd_down_and_restart(bfd_pair):
    low, high = bfd_pair()
    with low:
        with high:
            settle(low, high)
            old = low.peer_key
            high.enable(False)
            low.wait(lambda: (low.state, low.diagnostic) == (svr.DOWN, 3))
            high.enable()
            settle(low, high)
            assert low.peer_key == old
            low.wait(lambda: low.received[-1].state == svr.UP)
        low.wait(lambda: (low.state, low.diagnostic) == (svr.DOWN, 1))
        with socket.socket(type=socket.SOCK_DGRAM) as moved:
            moved.bind(('127.0.0.1', 0))
            with bfd_peer(moved, low.local, HIGH) as high:
                settle(low, high)
        assert low.restarts == 1 and low.peer_key != old


def test_bfd_without_trust(bfd_pair):
    low, high = bfd_pair(high=dict(trusted=CA.pem + CA.crl(LOW)))
    with low, high:
        high.wait(lambda: high.state == svr.UP and len(high.errors) > 2)
        assert set(high.errors) == {'certificate is revoked'}
        assert low.peer_key is high.peer_key is high.remote_keys is None


def test_bfd_addresses_and_measurement(bfd_pair):
    low, high = bfd_pair(dict(name='east'))
    high.remote = None
    with low, high:
        settle(low, high)
        assert high.received[0].metadata['sessionData'] == dict(
            original_ipTuple=svr.ip_tuple(low.local, high.local),
            received_ipTuple=svr.ip_tuple(('0.0.0.0', 0), ('0.0.0.0', 0)),
            routername='east', routerID=str(LOW.uuid))
        assert (low.session_data['received_ipTuple'] ==
                high.session_data['original_ipTuple'])
        numbers = {low.measure(), low.measure(9000)}
        low.wait(lambda: low.round_trips.keys() == numbers)


@pytest.mark.parametrize('host, room', [('127.0.0.1', 1252), ('::1', 1232)])
def test_fragmented_probe_has_no_answer(bfd_pair, host, room):
    def on_a_small_link():
        clone_newnet = 0x40000000
        if ctypes.CDLL(None).unshare(clone_newnet):
            pytest.skip('needs a network namespace')
        subprocess.run('ip link set lo up mtu 1280'.split(), check=True)
        return bfd_pair(host=host)

    # Only this thread, and the sockets that it makes, change namespace.
    with ThreadPoolExecutor(1) as pool:
        low, high = pool.submit(on_a_small_link).result()
    with low, high:
        settle(low, high)
        low.measure(room + 1)
        fits = low.measure(room)
        assert list(low.wait(lambda: low.round_trips)) == [fits]
