# SPDX-License-Identifier: Apache-2.0
"""What east must not accept from a peer, played by the Python one."""

import contextlib
import os
import struct
import time
import uuid

import pytest

import svrpeer
from pypeer import (EAST_WAYPOINT, HOST, PROTOCOLS, REMOTE_HOST, Rig, effects,
                    first_packet, reply, request)
from sandbox import wait_until
from svrpeer import (COOKIE, ICMP, RST, TCP, UDP, Link, Metadata, Packet,
                     SourceNat)

GATEWAY = '10.0.1.254'


def cases(name, table):
    return pytest.mark.parametrize(name, table.values(), ids=table)


@pytest.fixture(scope='module')
def attached(shared_net):
    with Rig(shared_net) as rig:
        yield rig


@pytest.fixture
def rig(attached):
    # Without a payload cipher, only the signature can catch a change.
    return attached.configure(cipher='none')


@contextlib.contextmanager
def refusal(rig, counter):
    """Checks that the one packet that the block sends has no effect."""
    before = effects(rig.east)
    yield
    assert wait_until(lambda: effects(rig.east) - before) == {counter: 1}

    # Its packets must be the first to arrive, on the LAN and on the WAN.
    rig.establish_inbound(UDP)


def new_session(rig, proto=UDP, **changes):
    first = first_packet(REMOTE_HOST, HOST, proto)
    return rig.open(first, **changes), first


def flip(packet, offset):
    payload = bytearray(packet.payload)
    payload[offset] ^= 1
    return packet.replace(payload=bytes(payload))


def signed_with(key, session, packet):
    unsigned = session.seal(packet)
    unsigned.payload = unsigned.payload[:-16]
    return svrpeer.sign(unsigned, Link(), key, time.time())


def cut(packet, length):
    return packet.replace(payload=packet.payload[:-length])


FORGERIES = {
    'other-key': lambda s, p: signed_with(os.urandom(32), s, p),
    'key-of-the-other-direction':
        lambda s, p: signed_with(s.keys.hmac_key, s, p),
    'altered-payload': lambda s, p: flip(s.seal(p), -17),
    'altered-signature': lambda s, p: flip(s.seal(p), -1),
    'unsigned': lambda s, p: cut(s.seal(p), 16),
    # Two steps old even for east, whose clock may lag ours by a tick.
    'stale': lambda s, p: s.seal(p, time.time() - 5),
    'from-the-future': lambda s, p: s.seal(p, time.time() + 3600),
}


@cases('proto', PROTOCOLS)
@cases('forge', FORGERIES)
def test_forged_first_packet(rig, forge, proto):
    session, first = new_session(rig, proto)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(forge(session, first))


@cases('proto', PROTOCOLS)
@cases('forge', FORGERIES)
def test_forged_packet_within_a_session(rig, forge, proto):
    session, first = rig.establish_inbound(proto)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(forge(session, request(first, b'forged')))
    rig.to_lan(session, request(first, b'genuine'))


@pytest.mark.parametrize('field, value', [
    ('seq', 1), ('ack', 1), ('flags', RST), ('window', 0), ('urgent', 1)])
def test_altered_tcp_header(rig, field, value):
    session, first = rig.establish_inbound(TCP)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(
            session.seal(request(first, b'')).replace(**{field: value}))
    assert rig.east_session(session)['state'] == 'established'


def test_altered_metadata(rig):
    session, first = new_session(rig)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(flip(session.seal(first), 40))


def test_forged_delete_session(rig):
    session, first = rig.establish_inbound(UDP)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(flip(session.control(svrpeer.DELETE_SESSION), -1))
    rig.to_lan(session, request(first, b'still open'))


def test_delete_session_for_another_uuid(rig):
    session, first = rig.establish_inbound(UDP)
    with refusal(rig, 'no_session'):
        rig.wan.send(session.control(
            svrpeer.DELETE_SESSION,
            edit=lambda metadata: metadata.update(uuid=uuid.uuid4())))
    rig.to_lan(session, request(first, b'still open'))


@pytest.mark.parametrize('established', [False, True])
@pytest.mark.parametrize('steps', [-2, -1, 1, 2])
def test_only_one_step_of_clock_skew_is_accepted(rig, steps, established):
    def attempt():
        session, first = (rig.establish_inbound if established
                          else lambda proto: new_session(rig, proto))(UDP)
        now = time.time()
        rig.wan.send(session.seal(request(first, b'skewed'), now + 2 * steps))
        rig.wan.send(session.seal(request(first, b'marker'), now))
        arrived = list(iter(lambda: rig.lan.receive().payload, b'marker'))

        # The skew is unknown if the clock took a step meanwhile.  East's may
        # lag ours by a tick.
        return (now - 0.1) // 2 == time.time() // 2 and [arrived]

    assert wait_until(attempt) == [[b'skewed'] if abs(steps) == 1 else []]


@pytest.mark.parametrize('security_id', [0, 8, 0x01020304, None])
def test_unknown_security_id(rig, security_id):
    session, first = new_session(rig)
    with refusal(rig, 'unknown_key'):
        rig.wan.send(session.seal(
            first, edit=lambda m: m.update(security_id=security_id)))


def test_metadata_under_another_key(rig):
    session, first = new_session(rig)
    block = session.metadata().to_bytes('aes-256-cbc', rig.keys.metadata_key)
    with refusal(rig, 'bad_metadata'):
        rig.wan.send(session.seal(first, metadata=block))


@pytest.mark.parametrize('offset, word', [
    (8, 0x1000), (8, 0x100b), (8, 0x1013), (8, 0x1015), (8, 0x1fff),
    (8, 0x0014), (8, 0x2014), (10, 1), (10, 1000), (10, 0xffff),
    (14, 3), (14, 0xffff)], ids=hex)
def test_wrong_length_or_version_in_the_header(rig, offset, word):
    session, first = new_session(rig)
    block = bytearray(session.metadata().to_bytes(
        'aes-256-cbc', rig.east_keys.metadata_key))
    struct.pack_into('!H', block, offset, word)
    with refusal(rig, 'bad_metadata'):
        rig.wan.send(session.seal(first, metadata=bytes(block)))


def test_metadata_that_runs_into_the_signature(rig):
    session, first = new_session(rig)
    block = session.metadata().to_bytes('aes-256-cbc',
                                        rig.east_keys.metadata_key)
    with refusal(rig, 'bad_metadata'):
        rig.wan.send(session.seal(request(first, b''), metadata=block[:-16]))


def test_cookie_alone(rig):
    session, first = rig.establish_inbound(UDP)
    with refusal(rig, 'bad_metadata'):
        rig.wan.send(session.seal(first).replace(payload=COOKIE))


def raw_tlv(name, value):
    return lambda metadata: metadata.update(**{name: None}).payload.append(
        (svrpeer.TLVS[name].type, value))


@cases('edit', {
    'overlong-tlv': lambda m: m.payload.append(b'\x03\xe7\x00\x40short'),
    'half-a-tlv': lambda m: m.payload.append(b'\x03\xe7'),
    'repeated-tlv': lambda m: m.payload.append(m.payload[1]),
    'short-context': raw_tlv('forward', bytes(12)),
    'long-uuid': raw_tlv('uuid', bytes(17)),
    'odd-source-nat': raw_tlv('source_nat', bytes(5)),
    'empty-name': raw_tlv('tenant', b''),
    'nul-in-name': raw_tlv('tenant', b'guests\0x'),
    'long-name': raw_tlv('tenant', b'x' * 249 + b'.guests'),
    'tcp-as-udp-for-udp': lambda m: m.update(tcp_syn=True),
    'context-of-another-protocol':
        lambda m: m.update(forward=m['forward']._replace(proto=TCP)),
})
def test_malformed_tlv(rig, edit):
    session, first = new_session(rig)
    with refusal(rig, 'bad_metadata'):
        rig.wan.send(session.seal(first, edit=edit))


@pytest.mark.parametrize('name', [
    'uuid', 'tenant', 'service', 'policy', 'source_router', 'pathway'])
def test_missing_tlv(rig, name):
    session, first = new_session(rig)
    with refusal(rig, 'missing_tlv'):
        rig.wan.send(
            session.seal(first, edit=lambda m: m.update(**{name: None})))


@cases('tlv, counter', {
    'fragment': ({'fragment': svrpeer.Fragment(1, 1, 0, 0, 1, 0x1fff, 1400)},
                 'too_big'),
    'icmp-error': ({'icmp_error': REMOTE_HOST}, 'no_session'),
})
def test_tlv_that_changes_what_the_payload_is(rig, tlv, counter):
    session, first = new_session(rig)
    with refusal(rig, counter):
        rig.wan.send(session.seal(first, edit=lambda m: m.update(**tlv)))


@pytest.mark.parametrize('claim, counter', [
    ({'tenant': 'engineering'}, 'denied'),
    ({'tenant': 'unheard-of'}, 'denied'),
    ({'tenant': 'unwantedguests'}, 'denied'),
    ({'tenant': 'guests.engineering'}, 'denied'),
    ({'service': 'python-lan'}, 'policy_mismatch'),
    ({'policy': 'sandbox'}, 'policy_mismatch'),
    ({'policy': 'NONE'}, 'policy_mismatch'),
    ({'cipher': 'aes-256-gcm'}, 'policy_mismatch'),
], ids=str)
def test_egress_decides_for_itself(rig, claim, counter):
    session, first = new_session(rig, **claim)
    with refusal(rig, counter):
        rig.wan.send(session.seal(first))


@pytest.mark.parametrize('src, dst, counter', [
    (REMOTE_HOST, GATEWAY, 'bad_address'),
    (REMOTE_HOST, EAST_WAYPOINT, 'bad_address'),
    (REMOTE_HOST, '224.0.0.1', 'bad_address'),
    (REMOTE_HOST, '255.255.255.255', 'bad_address'),
    (REMOTE_HOST, '10.0.1.255', 'no_route'),
    (REMOTE_HOST, '127.0.0.1', 'bad_address'),
    (GATEWAY, HOST, 'bad_address'),
    ('224.0.0.1', HOST, 'bad_address'),
    ('0.0.0.0', HOST, 'bad_address'),
    (HOST, HOST, 'bad_address'),
    (REMOTE_HOST, '10.0.9.1', 'no_service'),
])
def test_context_with_an_unfit_address(rig, src, dst, counter):
    first = first_packet(src, dst, UDP)
    with refusal(rig, counter):
        rig.wan.send(rig.open(first).seal(first))


@pytest.mark.parametrize('address', [GATEWAY, '224.0.0.1'])
def test_source_nat_to_an_unfit_address(rig, address):
    session, first = new_session(rig)
    with refusal(rig, 'bad_address'):
        rig.wan.send(session.seal(
            first, edit=lambda m: m.update(source_nat=SourceNat(address))))


def test_no_transit_back_to_the_same_peer(rig):
    first = first_packet(REMOTE_HOST, '10.0.3.2', UDP)
    session = rig.open(first, tenant='engineering', service='python-lan')
    with refusal(rig, 'transit'):
        rig.wan.send(session.seal(first))


@cases('icmp_type', {'unreachable': 3, 'redirect': 5, 'timestamp': 13})
def test_other_icmp_inside_an_echo_session(rig, icmp_type):
    session, first = rig.establish_inbound(ICMP)
    with refusal(rig, 'bad_payload'):
        rig.wan.send(session.seal(first.replace(icmp_type=icmp_type)))
    rig.to_lan(session, first)


def test_other_icmp_as_the_first_packet_of_an_echo_session(rig):
    session, first = new_session(rig, ICMP)
    with rig.east.counting('bad_payload'):
        rig.wan.send(session.seal(first.replace(icmp_type=5)))
    rig.to_lan(session, first)


def test_short_message_inside_an_echo_session(rig):
    session, first = rig.establish_inbound(ICMP)
    with refusal(rig, 'bad_payload'):
        rig.wan.send(session.seal(Packet(first.src, first.dst, UDP,
                                         payload=first.l4_bytes()[:7])))


def test_server_cannot_ping_its_client_through_an_echo_session(rig):
    session, first = rig.establish_outbound(ICMP)
    ping = first.reply(b'ping', icmp_type=svrpeer.ECHO_REQUEST)
    with refusal(rig, 'bad_payload'):
        rig.wan.send(session.seal(ping))


@cases('proto', {'tcp': TCP, 'udp': UDP})
@pytest.mark.parametrize('kind', ['bare', 'false-positive', 'no-context'])
def test_packet_without_a_session(rig, proto, kind):
    session, first = new_session(rig, proto)
    metadata = {'bare': None, 'false-positive': svrpeer.FALSE_POSITIVE,
                'no-context': session.metadata().update(forward=None)}[kind]
    with refusal(rig, 'no_session'):
        rig.wan.send(session.seal(first, metadata=metadata))


@pytest.mark.parametrize('reason', [
    svrpeer.KEEP_ALIVE, svrpeer.ENABLE_METADATA, svrpeer.DELETE_SESSION])
def test_control_message_without_a_session(rig, reason):
    session, _ = new_session(rig)
    with refusal(rig, 'no_session'):
        rig.wan.send(session.control(reason))


def test_forged_health_check_draws_no_answer(rig):
    session, first = new_session(rig)
    metadata = Metadata.of(security_id=rig.east_keys.security_id,
                           health_check=1)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(flip(session.seal(first, metadata=metadata), -1))


@cases('edit', {
    'absent': lambda m: m.update(payload_key=None),
    'absent-with-its-flag':
        lambda m: m.update(payload_key=None, encrypted=None),
    'too-short': lambda m: m.update(payload_key=bytes(16)),
})
def test_unfit_payload_key(attached, edit):
    rig = attached.configure()
    session, first = new_session(rig)
    with refusal(rig, 'policy_mismatch'):
        rig.wan.send(session.seal(first, edit=edit))

    first = first_packet(HOST, REMOTE_HOST, UDP)
    session = rig.to_peer(first).session
    with refusal(rig, 'policy_mismatch'):
        rig.wan.send(session.seal(reply(first, b'reply'), edit=edit))


def test_reply_ahead_of_its_payload_key(attached):
    rig = attached.configure()
    first = first_packet(HOST, REMOTE_HOST, UDP)
    session = rig.to_peer(first).session
    with refusal(rig, 'no_payload_key'):
        rig.wan.send(session.seal(reply(first, b'early'), metadata=None))
    rig.to_lan(session, reply(first, b'reply'))


@cases('alter', {
    'ciphertext': lambda packet: flip(packet, 0),
    'nonce': lambda packet: flip(packet, -17),
    'tag': lambda packet: flip(packet, -1),
    'clear': lambda packet: packet.replace(payload=b'in clear'),
})
def test_gcm_guards_unsigned_payloads(attached, alter):
    rig = attached.configure(Link(scope='metadata'))
    session, first = rig.establish_inbound(UDP)
    with refusal(rig, 'bad_payload'):
        rig.wan.send(alter(session.seal(request(first, b'altered'))))
    rig.to_lan(session, request(first, b'genuine'))


def test_scope_metadata_still_signs_what_has_the_cookie(attached):
    rig = attached.configure(Link(scope='metadata'))
    session, first = new_session(rig)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(flip(session.seal(first), -1))

    rig.to_lan(session, first)
    with refusal(rig, 'bad_signature'):
        rig.wan.send(
            flip(session.seal(first, metadata=svrpeer.FALSE_POSITIVE), -1))
