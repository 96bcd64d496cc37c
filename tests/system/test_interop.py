# SPDX-License-Identifier: Apache-2.0
"""East against the Python peer, which shares no code with it."""

import os

import pytest

import svrpeer
from pypeer import (EAST_WAYPOINT, HOST, PROTOCOLS, REMOTE_HOST, Rig,
                    first_packet, fresh_ports, reply, request)
from sandbox import wait_until
from svrpeer import COOKIE, ICMP, TCP, UDP, Context, Link, Metadata, SourceNat

# The link, the payload cipher and the policy's own scope.
SUITES = {
    'default': (Link(), 'aes-256-cbc', None),
    'sha1': (Link('aes-128-cbc', 'sha1', False), 'aes-128-cbc', None),
    'sha256': (Link(hmac='sha256', scope='metadata'), 'aes-128-gcm', None),
    'unsigned': (Link('aes-128-cbc', scope='none'), 'aes-256-gcm', None),
    'signed-only': (Link('none', 'sha256', False), 'none', None),
    'bare': (Link('none', scope='none'), 'none', None),
    'policy-signs-more': (Link(hmac='sha1', scope='metadata'), 'aes-256-cbc',
                          'all'),
    'policy-signs-less': (Link(), 'none', 'metadata'),
}
PAYLOADS = [os.urandom(size) for size in (0, 1, 15, 16, 17, 1300)] + [
    COOKIE, svrpeer.FALSE_POSITIVE + b'and more']

each_protocol = pytest.mark.parametrize('proto', PROTOCOLS.values(),
                                        ids=PROTOCOLS)


@pytest.fixture(scope='module')
def attached(shared_net):
    with Rig(shared_net) as rig:
        yield rig


@pytest.fixture(scope='module', params=SUITES)
def suite(request):
    return SUITES[request.param]


@pytest.fixture
def rig(attached):
    return attached.configure()


@each_protocol
def test_east_as_ingress(attached, suite, proto):
    rig = attached.configure(*suite)
    first = first_packet(HOST, REMOTE_HOST, proto)
    session, metadata, _ = rig.to_peer(first)
    assert {'security_id': rig.keys.security_id, 'forward': Context.of(first),
            'tenant': 'engineering', 'service': 'python-lan',
            'policy': 'agreed', 'source_router': 'east',
            'pathway': EAST_WAYPOINT}.items() <= metadata.to_dict().items()
    assert rig.east_session(session)['role'] == 'ingress'

    # Until it hears back, the ingress cannot know that the first arrived.
    assert rig.to_peer(request(first, b'again')).metadata == metadata
    rig.to_lan(session, reply(first, b'reply'))
    for payload in PAYLOADS:
        assert rig.to_peer(request(first, payload)).metadata is None
        rig.to_lan(session, reply(first, payload))
    assert rig.east_session(session)['state'] == 'established'


@each_protocol
def test_east_as_egress(attached, suite, proto):
    rig = attached.configure(*suite)
    first = first_packet(REMOTE_HOST, HOST, proto)
    session = rig.open(first)
    rig.to_lan(session, first)
    rig.to_lan(session, request(first, b'again'))

    metadata = rig.to_peer(reply(first, b'reply')).metadata
    assert {'security_id': rig.keys.security_id, 'reverse': Context.of(first),
            'uuid': session.uuid,
            'pathway': EAST_WAYPOINT}.items() <= metadata.to_dict().items()
    assert rig.to_peer(reply(first, b'again')).metadata == metadata
    for payload in PAYLOADS:
        rig.to_lan(session, request(first, payload))
        assert rig.to_peer(reply(first, payload)).metadata is None
    assert {'role': 'egress', 'state': 'established', 'tenant': 'guests',
            'peer': 'python'}.items() <= rig.east_session(session).items()


def test_each_session_has_its_own_uuid_ports_and_key(rig):
    sessions = [rig.establish_outbound(proto)[0]
                for proto in (TCP, UDP, ICMP) * 3]
    for attribute in ('uuid', 'ports', 'rx_key'):
        assert len({getattr(s, attribute) for s in sessions}) == len(sessions)


def test_payload_key_changes_with_the_packet_that_carries_it(rig):
    session, first = rig.establish_inbound(UDP)
    session.rekey()
    rig.to_lan(session, request(first, b'with the key'))
    rig.to_lan(session, request(first, b'without'), metadata=None)


def test_reverse_metadata_needs_no_uuid(rig):
    first = first_packet(HOST, REMOTE_HOST, UDP)
    session = rig.to_peer(first).session
    rig.to_lan(session, reply(first, b'reply'),
               edit=lambda metadata: metadata.update(uuid=None))
    assert rig.to_peer(request(first, b'next')).metadata is None


def test_port_parity_is_not_checked(rig):
    first = first_packet(REMOTE_HOST, HOST, UDP)
    session = rig.open(first, ports=(32767, 16384))
    rig.to_lan(session, first)
    rig.to_peer(reply(first, b'reply'))


def add_unknown_tlvs(metadata):
    for tlvs in (metadata.header, metadata.payload):
        tlvs.insert(0, (0x7abc, b'odd'))
        tlvs.append((999, b''))
        tlvs.reverse()


@each_protocol
def test_unknown_tlvs_are_skipped_in_any_order(rig, proto):
    first = first_packet(REMOTE_HOST, HOST, proto)
    rig.to_lan(rig.open(first), first, edit=add_unknown_tlvs)

    first = first_packet(HOST, REMOTE_HOST, proto)
    session = rig.to_peer(first).session
    rig.to_lan(session, reply(first, b'reply'), edit=add_unknown_tlvs)
    assert rig.to_peer(request(first, b'next')).metadata is None


@each_protocol
@pytest.mark.parametrize('port', [None, 61000])
def test_source_nat(rig, proto, port):
    first = first_packet(REMOTE_HOST, HOST, proto)
    session = rig.open(first)
    nat = SourceNat('10.0.3.99', port)
    rig.wan.send(session.seal(first, edit=lambda m: m.update(source_nat=nat)))

    delivered = rig.lan.receive()
    changes = {'icmp_id' if proto == ICMP else 'sport': port} if port else {}
    assert delivered == first.replace(src=nat.address, ttl=63, **changes)

    rig.lan.send(reply(delivered, b'reply'))
    _, metadata, packet = rig.receive()
    assert metadata['reverse'] == Context.of(delivered)
    assert packet == reply(first, b'reply').replace(ttl=63)


def health_check(rig, session):
    return Metadata.of(security_id=rig.east_keys.security_id, health_check=1,
                       uuid=session.uuid)


@each_protocol
def test_health_check_is_answered_and_its_packet_delivered(rig, proto):
    session, first = rig.establish_inbound(proto)
    rig.to_lan(session, request(first, b'still there?'),
               metadata=health_check(rig, session))
    assert rig.receive().session is session
    assert session.reasons == [svrpeer.STATE_EXISTS]


def test_health_check_for_a_lost_session_asks_for_metadata(rig):
    first = first_packet(REMOTE_HOST, HOST, UDP)
    session = rig.open(first)
    rig.wan.send(session.seal(first, metadata=health_check(rig, session)))
    assert rig.receive().metadata['control'] == svrpeer.ENABLE_METADATA
    rig.to_lan(session, request(first, b'marker'))


@each_protocol
def test_delete_session_at_the_egress(rig, proto):
    session, first = rig.establish_inbound(proto)
    rig.wan.send(session.control(svrpeer.DELETE_SESSION))
    wait_until(lambda: not rig.east_session(session))
    with rig.east.counting('no_session'):
        rig.wan.send(session.seal(request(first, b'too late')))
    rig.establish_inbound(proto)


@each_protocol
def test_delete_session_at_the_ingress_lets_the_flow_start_over(rig, proto):
    session, first = rig.establish_outbound(proto)
    rig.wan.send(session.control(svrpeer.DELETE_SESSION))
    wait_until(lambda: not rig.east_session(session))

    successor = rig.to_peer(request(first, b'next')).session
    assert successor.uuid != session.uuid
    assert successor.ports != session.ports


@each_protocol
def test_revoked_session_is_deleted_at_the_peer(rig, proto):
    session, _ = rig.establish_inbound(proto)
    rig.east.svrctl('deny', 'client-lan', 'guests')
    rig.east.svrctl('permit', 'client-lan', 'guests')
    wait_until(lambda: rig.receive().session is session)
    assert session.reasons == [svrpeer.DELETE_SESSION]


def receive_data(rig):
    """Skips control messages."""
    return wait_until(lambda: (received := rig.receive()).packet and received)


@each_protocol
def test_enable_metadata_repeats_the_forward_metadata(rig, proto):
    session, first = rig.establish_outbound(proto)
    with rig.east.counting('control_received'):
        rig.wan.send(session.control(svrpeer.ENABLE_METADATA))

    # It is repeated until answered, with or without data to carry it.
    announcement = rig.receive()
    assert announcement.session is session and not announcement.packet
    assert announcement.metadata['forward'] == Context.of(first)
    rig.lan.send(request(first, b'next'))
    metadata = receive_data(rig).metadata
    assert metadata['forward'] == Context.of(first)

    with rig.east.counting('sessions_recovered'):
        rig.wan.send(session.control(svrpeer.DISABLE_METADATA, full=True))
    rig.lan.send(request(first, b'last'))
    assert receive_data(rig).metadata is None


@each_protocol
def test_keep_alive_opens_a_session_and_is_answered(rig, proto):
    first = first_packet(REMOTE_HOST, HOST, proto, os.urandom(1400))
    session = rig.open(first)
    rig.wan.send(session.control(svrpeer.KEEP_ALIVE, full=True))
    assert rig.receive().metadata['control'] == svrpeer.DISABLE_METADATA
    rig.to_lan(session, first, metadata=None)
    rig.to_peer(reply(first, b'reply'))


@each_protocol
def test_large_first_packet_follows_a_keep_alive(rig, proto):
    first = first_packet(HOST, REMOTE_HOST, proto, os.urandom(1400))
    rig.lan.send(first)
    session = rig.receive().session
    assert session.reasons == [svrpeer.KEEP_ALIVE]
    rig.wan.send(session.control(svrpeer.DISABLE_METADATA, full=True))
    assert wait_until(lambda: rig.receive().packet) == first.replace(ttl=63)


def test_tcp_as_udp_at_the_egress(rig):
    first = first_packet(REMOTE_HOST, HOST, TCP)
    session = rig.open(first, as_udp=True)
    assert session.seal(first).proto == UDP
    rig.to_lan(session, first)
    for payload in PAYLOADS:
        rig.to_peer(reply(first, payload))
        rig.to_lan(session, request(first, payload))
    assert session.as_udp

    # The sequence number has taken the urgent pointer's place.
    plain = request(first, b'urgent').replace(seq=0x01020304)
    rig.wan.send(session.seal(
        plain.replace(flags=plain.flags | svrpeer.URG, urgent=1)))
    assert rig.lan.receive() == plain.replace(ttl=63)


def test_tcp_as_udp_at_the_ingress(rig):
    # Afresh, or east would move the connections of earlier tests to UDP.
    rig.configure(cipher='aes-128-gcm')
    rig.east.svrctl('set-pathway', 'python', 'direct', 'tcp-as-udp=true')
    session, first = rig.establish_outbound(TCP)
    for payload in PAYLOADS:
        rig.to_peer(request(first, payload))
        rig.to_lan(session, reply(first, payload))
    assert session.as_udp


def move(rig, session, first):
    rig.peer.close(session)
    return rig.open(first, uuid=session.uuid)


def test_move_as_soon_as_the_handshake_is_over(rig):
    session, first = rig.establish_inbound(UDP)
    rig.to_lan(move(rig, session, first), request(first, b'moving'))


@each_protocol
def test_move_to_new_ports_after_the_handshake(rig, proto):
    session, first = rig.establish_inbound(proto)
    moved = move(rig, session, first)

    # How soon a move is accepted is the previous test's concern.
    def attempt():
        rig.wan.send(moved.seal(request(first, b'attempt')))
        marker = first_packet(REMOTE_HOST, HOST, UDP, b'marker')
        rig.wan.send(rig.open(marker).seal(marker))
        return list(iter(lambda: rig.lan.receive().payload, b'marker'))

    wait_until(attempt)
    rig.to_lan(moved, request(first, b'moving'))
    assert rig.to_peer(reply(first, b'followed')).session is moved
    assert not moved.sending_metadata
    rig.to_lan(moved, request(first, b'moved'))
    assert rig.to_peer(reply(first, b'settled')).metadata is None
    assert rig.east_session(moved)['moves'] == 1


def test_former_ports_carry_stragglers_and_then_close(rig):
    session, first = rig.establish_inbound(UDP)
    moved = move(rig, session, first)
    moved.tx_key = session.tx_key  # Without generations, east holds only one.
    rig.to_lan(moved, request(first, b'moving'))
    rig.to_lan(session, request(first, b'straggler'))
    assert rig.to_peer(reply(first, b'followed')).session is moved

    def is_closed():
        rig.wan.send(session.seal(request(first, b'left behind')))
        rig.wan.send(moved.seal(request(first, b'marker')))
        return not list(iter(lambda: rig.lan.receive().payload, b'marker'))

    with rig.east.counting('no_session'):
        wait_until(is_closed)


@each_protocol
def test_known_uuid_on_new_ports_during_the_handshake_is_a_loop(rig, proto):
    first = first_packet(REMOTE_HOST, HOST, proto)
    session = rig.open(first)
    rig.to_lan(session, first)

    sport, dport = fresh_ports()
    with rig.east.counting('loop'):
        rig.wan.send(session.seal(first).replace(sport=sport, dport=dport))
    rig.to_lan(session, request(first, b'marker'))
    assert rig.to_peer(reply(first, b'reply')).session is session


def test_own_first_packet_coming_back_is_a_loop(rig):
    first = first_packet(HOST, REMOTE_HOST, UDP)
    session = rig.to_peer(first).session
    returned = rig.open(first, uuid=session.uuid, tenant='engineering',
                        service='python-lan')
    with rig.east.counting('loop'):
        rig.wan.send(returned.seal(first))
    rig.to_lan(session, reply(first, b'marker'))
