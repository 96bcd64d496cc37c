# SPDX-License-Identifier: Apache-2.0
"""The earlier drafts and SSR's framing: east against the Python peer, and real
traffic between east and west."""

import concurrent.futures
import os
import socket

import pytest

import svrpeer
from pypeer import (EAST_WAYPOINT, HOST, PROTOCOLS, REMOTE_HOST, WAYPOINT, Rig,
                    first_packet, reply, request)
from sandbox import CLIENT, SERVER, TIMEOUT, Sandbox, run, wait_until
from svrpeer import COOKIE, TCP, UDP, Context, Keys, Link, Packet, SourceNat

# The link and the payload cipher.
SUITES = {
    'draft-05': (Link(dialect='draft-05'), 'aes-256-cbc'),
    'draft-05-128': (Link('aes-128-cbc', 'sha1', dialect='draft-05'),
                     'aes-128-cbc'),
    'draft-00': (Link(dialect='draft-00'), 'aes-256-cbc'),
    'draft-00-clear': (Link(scope='metadata', dialect='draft-00'), 'none'),
    'ssr-cbc': (Link(dialect='ssr'), 'aes-256-cbc'),
    'ssr-gcm': (Link('aes-128-gcm', dialect='ssr'), 'aes-128-gcm'),
}
PAYLOADS = [os.urandom(size) for size in (0, 1, 15, 16, 17, 32, 1300)] + [
    bytes(16), COOKIE]


class DialectRig(Rig):
    def speak(self, suite):
        link, cipher = SUITES[suite]
        keys = self.keys, self.east_keys
        key_file = self.key_file
        if link.dialect == 'draft-05':
            key = self.keys.metadata_key
            keys = [Keys(3, key, key)] * 2
            key_file = key_file.with_name('shared.keys')
        if self.settings != suite:
            self.settings = suite
            if not key_file.exists():
                key_file.touch(0o600)
                key_file.write_text(f'east,python 3 {key.hex()}\n')
            self.add_peer(f'key-file={key_file} dialect={link.dialect}', link,
                          cipher)
            self.east.svrctl('wait-until', 'Pathway', 'python:direct',
                             'status:state=up')
        self.peer = svrpeer.PEERS[link.dialect](
            'python', WAYPOINT, EAST_WAYPOINT, link, *keys, {'agreed': cipher})
        self.wan.drain()
        self.lan.drain()
        return self


@pytest.fixture(scope='module')
def net(tmp_path_factory):
    key_log = tmp_path_factory.mktemp('dialects') / 'keys.log'
    with Sandbox('--static-keys', '--keylog', key_log) as net:
        net.key_log = key_log
        yield net


@pytest.fixture(scope='module')
def rig(net):
    with DialectRig(net) as rig:
        yield rig


def download(net, data):
    """Returns what a real TCP client gets of the data."""
    with net.server.listen(SERVER) as listener, \
            net.client.connect(listener.getsockname()) as client, \
            listener.accept()[0] as server, \
            concurrent.futures.ThreadPoolExecutor() as pool:
        client.sendall(b'sixteen octets..')
        assert server.recv(100) == b'sixteen octets..'
        pool.submit(server.sendall, data).add_done_callback(
            lambda _: server.shutdown(socket.SHUT_WR))
        return client.makefile('rb').read()


def join_routers(net, dialect, metadata_cipher='aes-256-cbc'):
    keys = net.dir / f'{dialect}.keys'
    if not keys.exists():
        run('ovs-svrctl', 'generate-keys', keys, 'east', 'west',
            f'dialect={dialect}')
    for router, peer in ((net.east, 'west'), (net.west, 'east')):
        router.svrctl('set-peer', peer, f'dialect={dialect}', 'bfd=off',
                      f'key-file={keys}', f'metadata-cipher={metadata_cipher}')
        router.svrctl('wait-until', 'Pathway', f'{peer}:mpls',
                      'status:state=up')


@pytest.mark.parametrize('dialect, metadata_cipher, shown', [
    ('draft-05', 'aes-256-cbc', 'Security Encryption Key: 256 bits'),
    ('draft-00', 'aes-256-cbc', f'Egress Source Address: {EAST_WAYPOINT}'),
    ('ssr', 'aes-256-gcm', 'cipher aes-256-gcm')])
def test_two_routers(net, tmp_path, dialect, metadata_cipher, shown):
    join_routers(net, dialect, metadata_cipher)
    with net.wan.tap('mpls-east') as tap:
        output = net.client.run('ping', '-c', 2, '-i', 0.01, '-w', TIMEOUT,
                                '-s', 3000, SERVER).stdout
        assert 'wrong data' not in output
        data = os.urandom(1 << 20)
        assert download(net, data) == data
        with net.server.udp(SERVER) as server, \
                net.client.udp(CLIENT) as client:
            for size in range(1, 34):
                client.sendto(data[:size], server.getsockname())
                server.sendto(*server.recvfrom(100))
                assert client.recv(100) == data[:size]
        frames = tap.frames()
    assert not any(data[:16] in frame for frame in frames)

    capture = tmp_path / 'capture'
    svrpeer.write_pcap(capture, [frame for frame in frames if COOKIE in frame])
    output = run('svr-decode', '-k', net.key_log, f'--dialect={dialect}',
                 capture).stdout
    assert shown in output and 'Tenant Name: engineering' in output


def test_decode_refuses_an_unknown_dialect():
    result = run('svr-decode', '--dialect=05', 'capture', check=False)
    assert result.returncode == 1 and 'draft-00 or ssr' in result.stderr


def test_key_file_of_another_dialect_is_reported(net):
    net.east.run('ovs-svrctl', '--wait', 'set-peer', 'west', 'bfd=off',
                 'dialect=draft-05', 'metadata-cipher=',
                 f'key-file={net.dir}/keys', check=False)
    peer = wait_until(lambda: [row for row in net.east.table('list-peers')
                               if row['error']])[0]
    assert '"east,west 1 KEY"' in peer['error']
    net.east.svrctl('set-peer', 'west', 'dialect=ssr')


@pytest.mark.parametrize('suite', SUITES)
def test_east_opens_and_accepts_sessions(rig, suite):
    rig.speak(suite)
    for proto in PROTOCOLS.values():
        first = first_packet(HOST, REMOTE_HOST, proto)
        session, metadata, _ = rig.to_peer(first)
        assert metadata['forward'] == Context.of(first)
        rig.to_lan(session, reply(first, b'reply'))
        for payload in PAYLOADS:
            assert rig.to_peer(request(first, payload)).metadata is None
            rig.to_lan(session, reply(first, payload))

        first = first_packet(REMOTE_HOST, HOST, proto)
        session = rig.open(first)
        rig.to_lan(session, first)
        metadata = rig.to_peer(reply(first, b'reply')).metadata
        assert metadata['reverse'] == Context.of(first)
        for payload in PAYLOADS:
            rig.to_lan(session, request(first, payload))
            assert rig.to_peer(reply(first, payload)).metadata is None

    first = first_packet(REMOTE_HOST, HOST, TCP)
    rig.to_lan(rig.open(first, as_udp=True), first)
    assert rig.to_peer(reply(first, b'reply')).session.as_udp


def test_ssr_source_nat_has_a_port(rig):
    rig.speak('ssr-gcm').east.svrctl('add-source-nat', 'python-lan',
                                     'prefix=192.0.2.7')
    rig.lan.send(first_packet(HOST, REMOTE_HOST, UDP))

    # East first ends the sessions that it did not translate.
    nat = wait_until(lambda: rig.receive().metadata.get('source_nat'))
    assert nat == SourceNat('192.0.2.7', 0)


def test_ssr_payload_key_must_be_tlv_50(rig):
    def renumber(metadata):
        metadata.payload.append((46, metadata['payload_key']))
        del metadata['payload_key']

    first = first_packet(REMOTE_HOST, HOST, UDP)
    with rig.speak('ssr-gcm').east.counting('policy_mismatch'):
        rig.wan.send(rig.open(first).seal(first, edit=renumber))


def test_draft_05_follows_the_ingress_to_a_new_key(rig):
    session, first = rig.speak('draft-05').establish_inbound(UDP)
    session.rekey()
    rig.to_lan(session, request(first, b'under the new key'))
    metadata = rig.to_peer(reply(first, b'and so is this')).metadata
    assert metadata['payload_key'] == session.tx_key


def test_draft_05_egress_need_not_repeat_the_key_but_may_not_change_it(rig):
    first = first_packet(HOST, REMOTE_HOST, UDP)
    session = rig.speak('draft-05').to_peer(first).session
    with rig.east.counting('policy_mismatch'):
        rig.wan.send(session.seal(
            reply(first, b'reply'),
            edit=lambda m: m.update(payload_key=os.urandom(32))))
    rig.to_lan(session, reply(first, b'reply'),
               edit=lambda m: m.update(payload_key=None, encrypted=None))


def test_draft_05_metadata_that_is_sent_back_is_dropped(rig):
    rig.speak('draft-05').lan.send(first_packet(HOST, REMOTE_HOST, UDP))
    packet = rig.wan.receive()
    with rig.east.counting('reflected'):
        rig.wan.send(packet.reply(packet.payload))


def test_draft_00_tlvs(rig):
    syn = first_packet(HOST, REMOTE_HOST, TCP)
    metadata = rig.speak('draft-00').to_peer(syn).metadata
    assert metadata['tcp_syn'] and metadata['sender'] == EAST_WAYPOINT
    assert {kind for kind, _ in metadata.payload} == {2, 6, 7, 10, 11, 12, 14,
                                                      15, 19}
    midstream = request(first_packet(HOST, REMOTE_HOST, TCP), b'data')
    assert 'tcp_syn' not in rig.to_peer(midstream).metadata

    first = first_packet(REMOTE_HOST, HOST, TCP)
    rig.to_lan(rig.open(first), first, edit=lambda m: m.update(
        source_router=None, policy='for-its-metadata', pathway=None,
        selective_ack=bytes(12), modify_request=0x8001))
    metadata = rig.to_peer(reply(first, b'reply')).metadata
    assert metadata['tenant'] == 'guests'
    assert metadata['destination_router'] == 'python'

    first = first_packet(REMOTE_HOST, HOST, UDP)
    with rig.east.counting('policy_mismatch'):
        rig.wan.send(rig.open(first, cipher='none').seal(first))


def test_east_as_a_middle_router(net, rig):
    """From the Python peer through east and west, to a real server."""
    rig.speak('draft-05')
    with net.server.udp(SERVER) as server:
        first = Packet('10.0.1.77', SERVER, UDP, 77, server.getsockname()[1],
                       b'sixteen octets..')
        session = rig.open(first, tenant='engineering', service='server-lan',
                           policy='sandbox', cipher='aes-256-cbc')
        join_routers(net, 'ssr')
        with net.east.counting('dialect_mismatch'):
            rig.wan.send(session.seal(first))

        join_routers(net, 'draft-05')
        rig.wan.send(session.seal(first))
        server.sendto(*server.recvfrom(100))
        packet = wait_until(lambda: (each := rig.wan.receive()).dst == WAYPOINT
                            and each)
        received = rig.peer.receive(packet, rig.wan.arrival_time)
        assert received.packet.payload == first.payload
