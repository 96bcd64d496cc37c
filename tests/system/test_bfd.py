# SPDX-License-Identifier: Apache-2.0
"""BFD and the key exchange on it, against other speakers and bad input."""

import concurrent.futures
import contextlib
import hashlib
import random
import threading
import uuid

import pytest

import svrpeer
from faults import await_pathway
from frr import Bfdd
from lans import (await_pathways, check_traffic, configure, connection, mac,
                  never_hold_down, pathway, status, transfer)
from pypeer import (EAST_WAYPOINT, WAYPOINT, Rig, effects, is_bfd, reply,
                    request)
from sandbox import run, wait_until
from svrpeer import BFD_PORT, DOWN, TCP, UDP, UP, BfdPacket, Packet
from svrpeer.protobuf import field

WAN, WEST_WAYPOINT = '203.0.113.126', '203.0.113.129'
PLAIN_PORT = 3784

# So that a busy machine takes no pathway down, where a test says none goes.
PATIENT = 50


@pytest.fixture(scope='module')
def net(shared_net):
    never_hold_down(shared_net.east, shared_net.west)
    return shared_net


@contextlib.contextmanager
def dropping(node, match):
    """The node's own sockets neither get nor send such packets."""
    node.run('nft', '-f', '-', input='table ip drops {\n' + ''.join(
        f'chain {hook} {{ type filter hook {hook} priority 0; '
        f'{match} drop; }}\n' for hook in ('input', 'output')) + '}\n')
    try:
        yield
    finally:
        node.run('nft', 'delete', 'table', 'ip', 'drops')


def await_reason(router, name, text):
    wait_until(lambda: text in (pathway(router, name)['reason'] or ''))
    assert pathway(router, name)['state'] == 'down'


class TestFrr:
    @pytest.fixture(scope='class')
    def started(self, net):
        keys = net.dir / 'frr.keys'
        run('ovs-svrctl', 'generate-keys', keys, 'east', 'frr')
        configure(f'add-peer frr key-file={keys} bfd=plain -- add-pathway frr'
                  f' plain local={EAST_WAYPOINT} remote={WAN}', net.east)
        with Bfdd(net.wan, WAN, EAST_WAYPOINT) as frr:
            yield frr
        configure('del-peer frr', net.east)

    @pytest.fixture
    def frr(self, net, started):
        self.set_timers(net, started, 100, PATIENT)
        self.await_both(net, started, 'up')
        return started

    @staticmethod
    def set_timers(net, frr, interval, multiplier):
        configure(f'set-pathway frr plain bfd-interval={interval}'
                  f' bfd-multiplier={multiplier}', net.east)
        frr.configure(f'transmit-interval {interval}',
                      f'receive-interval {interval}',
                      f'detect-multiplier {multiplier}')
        wait_until(lambda: {
            'remote-transmit-interval': interval,
            'remote-receive-interval': interval,
            'remote-detect-multiplier': multiplier,
        }.items() <= frr.session().items())

    @staticmethod
    def await_both(net, frr, state):
        await_pathway(net.east, 'plain', state=state, bfd=state)
        wait_until(lambda: frr.session()['status'] == state)

    @staticmethod
    def packets(tap, src):
        return [BfdPacket.parse(p.payload) for p in tap.packets()
                if (p.src, p.proto, p.dport) == (src, UDP, PLAIN_PORT)]

    def test_packets_are_those_of_rfc_5881(self, net, frr):
        with net.wan.tap('mpls-east') as tap:
            packet = wait_until(lambda: [
                p for p in tap.packets()
                if (p.src, p.dport) == (EAST_WAYPOINT, PLAIN_PORT)])[0]
        assert packet.ttl == 255 and packet.sport >= 49152
        assert len(packet.payload) == 24
        control, session = BfdPacket.parse(packet.payload), frr.session()
        assert control.my_discriminator == session['remote-id']
        assert control.your_discriminator == session['id']

    def test_timers_change_by_a_poll_without_a_flap(self, net, frr):
        def flaps():
            return (frr.counters()['session-down'],
                    net.east.log('svrd').count('frr/plain: BFD is down'))

        def is_settled(tap, asker, answerer, usec):
            asked = [p for p in self.packets(tap, asker)
                     if p.desired_tx == usec and not p.final]
            return (any(p.poll for p in asked) and not asked[-1].poll
                    and any(p.final for p in self.packets(tap, answerer)))

        before = flaps()
        for msec in 250, 60:
            with net.wan.tap('mpls-east') as tap:
                configure(f'set-pathway frr plain bfd-interval={msec}',
                          net.east)
                wait_until(
                    lambda: is_settled(tap, EAST_WAYPOINT, WAN, msec * 1000))
            assert frr.session()['remote-transmit-interval'] == msec
            with net.wan.tap('mpls-east') as tap:
                frr.configure(f'transmit-interval {msec}')
                wait_until(
                    lambda: is_settled(tap, WAN, EAST_WAYPOINT, msec * 1000))
        self.await_both(net, frr, 'up')
        assert flaps() == before

    def test_silent_failure_takes_both_down_until_it_ends(self, net, frr):
        self.set_timers(net, frr, 100, 10)
        with dropping(net.wan, f'udp dport {PLAIN_PORT}'):
            self.await_both(net, frr, 'down')
            await_reason(net.east, 'plain', 'timed out')
            assert 'expired' in frr.session()['diagnostic']
        self.await_both(net, frr, 'up')

    def test_shutdown_is_named_in_the_reason(self, net, frr):
        frr.configure('shutdown')
        try:
            await_reason(net.east, 'plain', 'has shut the pathway down')
        finally:
            frr.configure('no shutdown')
        self.await_both(net, frr, 'up')


class TestDraftPeer:
    """The Python peer has no extensions."""

    UUIDS = {'lower': uuid.UUID(int=1), 'higher': uuid.UUID(int=2**128 - 1)}

    @pytest.fixture(scope='class')
    def rig(self, net):
        # The kernel has the address for BFD's sake, and must ignore sessions.
        net.wan.ip(f'address add {WAYPOINT}/25 dev mpls-east')
        with Rig(net, mac(net.wan, 'mpls-east')) as rig, \
                dropping(net.wan, 'th dport 16384-32767'):
            rig.authority = svrpeer.Authority()
            path, _ = rig.authority.write(net.dir, 'python-ca')
            configure(f'add Router east ca_certs {path}', net.east)
            yield rig
        configure('del-peer python', net.east)

    @contextlib.contextmanager
    def peering(self, net, rig, order, settings, **options):
        rig.add_peer(f'router-id={self.UUIDS[order]} {settings}')
        configure(f'set-pathway python direct bfd-multiplier={PATIENT}',
                  net.east)
        east = uuid.UUID(status(net.east, 'Router', 'east')['router_id'])
        with net.wan.udp(WAYPOINT, BFD_PORT) as sock, svrpeer.BfdPeer(
                sock, (EAST_WAYPOINT, BFD_PORT),
                rig.authority.issue(self.UUIDS[order]), east,
                (net.dir / 'ca/ca.crt').read_bytes(), name='python',
                multiplier=PATIENT, guard=0.2, **options) as bfd:
            yield bfd

    def test_is_refused_by_default(self, net, rig):
        with net.east.counting('missing_extension'), \
                self.peering(net, rig, 'lower', '') as bfd:
            await_reason(net.east, 'direct',
                         'lacks required extensions (authenticated-bfd)')
            assert not bfd.remote_keys
            assert not pathway(net.east, 'direct')['peer_keys']

    @staticmethod
    def check_sessions(rig, sessions):
        """Adds a session in each direction, and uses all there are."""
        sessions += [rig.establish_inbound(TCP), rig.establish_outbound(UDP)]
        for session, first in sessions:
            ours, theirs = ((request, reply) if session.ingress
                            else (reply, request))
            assert rig.to_peer(theirs(first, b'from east')).session is session

            # Last, since east checks the health of a peer that is silent.
            rig.to_lan(session, ours(first, b'to east'))

    @staticmethod
    def await_keys(east, bfd):
        """Waits until each end sends with the other's newest keys."""
        await_pathway(east, 'direct', state='up',
                      tx_security_id=bfd.keys.security_id)
        newest = pathway(east, 'direct')['rx_security_id']
        bfd.wait(lambda: bfd.in_service
                 and bfd.remote_keys.security_id == newest)

    @pytest.mark.parametrize('order, hmac_key', [
        ('lower', True), ('higher', True), ('lower', False)])
    def test_sessions_outlast_new_keys_from_each_side(self, net, rig, order,
                                                      hmac_key):
        def renew(kind):
            east.run('ovs-svrctl', 'rekey', kind, 'python')

        east, sessions = net.east, []
        with self.peering(net, rig, order, 'extensions=optional',
                          hmac_key=hmac_key) as bfd:
            bfd.wait()
            self.await_keys(east, bfd)
            assert not pathway(east, 'direct')['extensions']
            assert bfd.keying.agreements[0].initiator == (order == 'lower')
            rig.peer = bfd.session_peer(policies={'agreed': 'aes-256-gcm'})
            self.check_sessions(rig, sessions)

            # New metadata keys travel under the new Peer Key, so sessions
            # work only if both ends have derived the same.
            for rekey, rotate in (
                    (lambda: renew('peer'), lambda: renew('metadata')),
                    (bfd.rekey, bfd.rotate)):
                peer_key, keys = bfd.peer_key, (bfd.keys, bfd.remote_keys)
                with east.counting('peer_keys'):
                    rekey()
                bfd.wait(lambda: bfd.peer_key != peer_key)
                rotate()
                bfd.wait(lambda: keys[0].security_id != bfd.keys.security_id
                         or keys[1] != bfd.remote_keys)
                self.await_keys(east, bfd)
                self.check_sessions(rig, sessions)
            assert not bfd.errors and not bfd.restarts


SEAL_LEN = 31


def with_length(data, length=None):
    return data[:3] + bytes([length or min(len(data), 255)]) + data[4:]


def with_body(genuine, body):
    return with_length(genuine[:24] + body)


def as_down(data):
    return data[:1] + bytes([DOWN << 6]) + data[2:]


def part(length, offset, data, digest=bytes(32)):
    """Returns a CertificatePart, as a field of the metadata."""
    return field(101, field(1, digest) + field(2, length) + field(3, offset)
                 + field(4, data))


def in_parts(genuine, pem):
    return [with_body(genuine, part(len(pem), i, pem[i:i + 256],
                                    hashlib.sha256(pem).digest()))
            for i in range(0, len(pem), 256)]


# Each makes, of a sealed packet that east has had, one to drop.  Of a list,
# the last is.
BAD_INPUT = {
    'bfd_malformed': {
        'empty': lambda g: b'',
        'short': lambda g: g[:23],
        'version-0': lambda g: b'\x00' + g[1:],
        'version-2': lambda g: b'\x40' + g[1:],
        'length-below-the-header': lambda g: with_length(g, 23),
        'length-too-small': lambda g: with_length(g, 30),
        'length-too-large': lambda g: with_length(g[:24], 25),
        'truncated-protobuf': lambda g: with_length(g[:-5]),
        'random-protobuf':
            lambda g: with_body(g, random.Random(1).randbytes(1000)),
        'oversized-chain':
            lambda g: with_body(g, part(2**32 - 1, 0, bytes(256))),
        'oversized-part': lambda g: with_body(g, part(1000, 0, bytes(1000))),
        'short-part': lambda g: with_body(g, part(1000, 0, bytes(255))),
        'part-past-the-end': lambda g: with_body(g, part(256, 256, b'')),
        'misaligned-part': lambda g: with_body(g, part(1000, 1, bytes(256))),
        'short-digest': lambda g: with_body(g, part(1, 0, b'x', b'short')),
        'junk-offer': lambda g: with_body(
            g, field(100, field(1, b'junk') + field(2, bytes(64)))),
    },
    'bfd_unauthenticated': {
        'bare-down': lambda g: as_down(with_body(g, b'')),
        'down-under-an-old-seal': as_down,
        'seal-stripped': lambda g: with_length(g[:-SEAL_LEN]),
        'sequence-raised': lambda g: g[:-24] + b'\x7f' + g[-23:],
        'forged-restart': lambda g: BfdPacket(metadata={
            'sessionData': dict(BfdPacket.parse(g).metadata['sessionData'],
                                routername='west'),
            'nodeInfo': dict(id=1, create_timestamp=1)}).to_bytes(),
    },
    'bfd_replayed': {'replay': lambda g: g},
    'bad_certificate': {'junk-chain': lambda g: in_parts(g, b'junk' * 100)},
    'missing_extension': {
        'draft-certificate': lambda g: with_body(g, BfdPacket(metadata={
            'nodeInfo': dict(id=1, create_timestamp=1, public_key=b'junk'),
        }).to_bytes()[24:]),
    },
}


class TestBadInput:
    @pytest.fixture(scope='class')
    def busy(self, net):
        """Keeps a transfer going, which has to stay intact and on mpls."""
        def keep_transferring(ends):
            while not done.wait(0.01):
                transfer(*ends, size=20_000)

        for name in 'mpls', 'inet':
            configure(f'set Pathway {name} bfd_multiplier={PATIENT}',
                      net.east, net.west)
        await_pathways(net.east, net.west)
        done = threading.Event()
        with connection(net.client, net.server) as ends, \
                concurrent.futures.ThreadPoolExecutor(1) as pool:
            transferring = pool.submit(keep_transferring, ends)
            yield
            done.set()
            transferring.result()
            transfer(*ends)
            session, = net.east.sessions(
                client='%s:%d' % ends[0].getsockname())
            assert (session['pathway'], session['moves']) == ('mpls', 0)

    @pytest.fixture(scope='class')
    def genuine(self, net, busy):
        """One of west's periodic packets."""
        with net.wan.tap('mpls-east') as tap:
            return wait_until(lambda: [
                p.payload for p in tap.packets()
                if is_bfd(p) and p.src == WEST_WAYPOINT
                and (control := BfdPacket.parse(p.payload)).state == UP
                and 'sessionData' in control.metadata
                and 'measure' not in control.metadata])[0]

    @pytest.fixture(scope='class')
    def check_dropped(self, net, busy):
        east = net.east
        macs = mac(net.wan, 'mpls-east'), mac(east, 'wp-mpls')

        def condition():
            row, log = pathway(east, 'mpls'), east.log('svrd')
            return ([row[key] for key in ('state', 'remote', 'nat', 'restarts',
                                          'peer_keys', 'extensions')],
                    log.count('BFD is down'), log.count('the peer is at'))

        def drops():
            return {name: value for name, value in effects(east).items()
                    if name in BAD_INPUT or name.startswith('bfd')}

        def check(counter, src, payloads):
            expected = drops()
            expected[counter] = expected.get(counter, 0) + 1
            for payload in payloads:
                tap.send(svrpeer.add_ethernet(Packet(
                    src, EAST_WAYPOINT, UDP, BFD_PORT, BFD_PORT, payload),
                    *macs))
            wait_until(lambda: drops().get(counter, 0) >= expected[counter])
            assert drops() == expected
            wait_until(lambda: f': {counter} (' in east.log('svrd'))
            assert condition() == before

        before = condition()
        with net.wan.tap('mpls-east') as tap:
            yield check

    @pytest.mark.parametrize('src', [WEST_WAYPOINT, WAN],
                             ids=['peers-address', 'new-address'])
    @pytest.mark.parametrize('counter, make', [
        pytest.param(counter, make, id=name)
        for counter, cases in BAD_INPUT.items()
        for name, make in cases.items()])
    def test_is_counted_and_changes_nothing(self, check_dropped, genuine,
                                            counter, make, src):
        made = make(genuine)
        check_dropped(counter, src, made if isinstance(made, list) else [made])

    def test_certificate_from_an_unknown_authority(self, net, check_dropped,
                                                   genuine):
        west = status(net.west, 'Router', 'west')['router_id']
        check_dropped('bad_certificate', WEST_WAYPOINT,
                      in_parts(genuine, svrpeer.Authority().issue(west).pem))
        wait_until(lambda: 'not lead to a trusted authority'
                   in net.east.log('svrd'))

    def test_stranger_is_on_no_pathway(self, check_dropped):
        check_dropped('bfd_unknown_pathway', WAN, [BfdPacket().to_bytes()])


class TestExtensionSettings:
    """These come last, since they leave the routers with other settings."""

    ALL = {'authenticated-bfd', 'forward-secrecy', 'bound-signatures',
           'key-generation', 'pinhole', 'offload-lease'}

    @staticmethod
    def meet(net, east, west):
        ends = ((net.east, 'west', east), (net.west, 'east', west))
        for router, peer, setting in ends:
            configure(f'set-peer {peer} extensions={setting}', router)

    @pytest.mark.parametrize('east, west, expected', [
        ('optional', 'required', ALL),
        ('off', 'off', set()),
        ('optional', 'optional', ALL),
        ('optional', 'off', set()),
        ('optional,bound-signatures:off', 'optional',
         ALL - {'bound-signatures'}),
    ], ids=lambda value: value if isinstance(value, str) else len(value))
    def test_routers_use_what_both_have(self, net, east, west, expected):
        def agreed():
            return all(row['state'] == 'up' and expected == set(
                (row['extensions'] or '').replace(',', ' ').split())
                for router in (net.east, net.west)
                for row in router.table('peers'))

        self.meet(net, east, west)
        wait_until(agreed)
        check_traffic(net)

    def test_required_extension_that_the_peer_lacks_is_named(self, net):
        with net.west.counting('missing_extension'):
            self.meet(net, 'optional,forward-secrecy:off', 'required')
        await_reason(net.west, 'mpls',
                     'lacks required extensions (forward-secrecy)')
