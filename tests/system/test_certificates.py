# SPDX-License-Identifier: Apache-2.0
"""Peering by certificate: whom a router accepts, and over what kind of WAN."""

import base64
import contextlib
import socket
import time
import uuid

import pytest

import svrpeer
from faults import drop, eventually
from lans import Flow, check_traffic, configure, is_readable, status
from peering import (WAYPOINTS, add_peer, await_up, kill, losing_nothing, mpls,
                     other, repeating, replace, restart_svrd, unpeer)
from sandbox import run, wait_until
from svrpeer import Authority, protobuf
from svrpeer.protobuf import Field

DAY = 86400
ETH_P_IP = 0x800


class Pki:
    """Gives the routers an authority, identities and files of their own."""

    def __init__(self, net, directory):
        self.net = net
        self.dir = directory
        self.ca = Authority()
        self.ids = {net.east: uuid.uuid4(), net.west: uuid.uuid4()}
        unpeer(net)
        for router in self.ids:
            (directory / router.node).mkdir()
            self.install(router, self.issue(router))
            replace(self.path(router, 'ca.crt'), self.ca.pem)
            replace(self.path(router, 'ca.crl'), self.ca.crl())

    def path(self, router, name):
        return self.dir / router.node / name

    def issue(self, router, **options):
        return self.ca.issue(self.ids[router], **options)

    def install(self, router, identity):
        replace(self.path(router, 'router.key'), identity.key_pem)
        replace(self.path(router, 'router.crt'), identity.pem)
        return identity

    def start(self, **settings):
        """Takes further router settings under the router's name."""
        for router in self.ids:
            configure(f'set-router {router.node} pki={self.dir / router.node} '
                      + settings.get(router.node, ''), router)
            add_peer(router, self.ids[other(router)])

    def peer(self, **settings):
        self.start(**settings)
        await_up(self.net)


@pytest.fixture
def net(shared_net):
    """Each test peers the routers anew, so they can share a sandbox."""
    return shared_net


@pytest.fixture
def pki(net, tmp_path):
    yield Pki(net, tmp_path)
    for router in net.east, net.west:
        configure(f'set-router {router.node} certificate-policy=', router)


def await_status(router, table, row, key, text):
    eventually(lambda: status(router, table, row),
               lambda found: text in found.get(key, ''))


def await_refusal(router, text, peer=None):
    peer = peer or other(router).node
    await_status(router, 'Peer', peer, 'reason', text)
    assert status(router, 'Peer', peer)['state'] == 'down'
    row, = router.table('peers', peer)
    assert row['state'] == 'down' and text in row['reason']


def check_cut_off(net, flow):
    """East has ended the flow's session, and passes it in no direction."""
    wait_until(lambda: not net.east.sessions())
    flow.server.sendto(b'unwanted', flow.src)
    flow.check_dropped(net.east, 'no_pathway')
    assert not is_readable(flow.client, 0.2)


def openssl_issue(directory, name, subject, issuer=None, ca=False):
    """Writes NAME.key and NAME.crt, in PEM."""
    signing = ['-CA', f'{issuer}.crt', '-CAkey', f'{issuer}.key']
    run('openssl', 'ecparam', '-genkey', '-name', 'prime256v1',
        '-out', f'{name}.key', cwd=directory)
    run('openssl', 'req', '-x509', '-days', '2', '-key', f'{name}.key',
        '-subj', f'/O=Example/CN={subject}', '-out', f'{name}.crt',
        '-addext', f'basicConstraints=critical,CA:{str(ca).upper()}',
        *(signing if issuer else []), cwd=directory)


def test_certificates_from_openssl_peer(net, pki):
    def pem(name):
        return (pki.dir / name).read_bytes()

    def der(command, name):
        run('openssl', command, '-in', name, '-outform', 'DER',
            '-out', f'{name}.der', cwd=pki.dir)
        return (pki.dir / f'{name}.der').read_bytes()

    openssl_issue(pki.dir, 'root', 'Root', ca=True)
    openssl_issue(pki.dir, 'branch', 'Branch', 'root', ca=True)
    openssl_issue(pki.dir, 'east', pki.ids[net.east], 'branch')
    openssl_issue(pki.dir, 'west', pki.ids[net.west], 'root')
    for router, name, content in [
            (net.east, 'router.key', pem('east.key')),
            (net.east, 'router.crt', pem('east.crt') + pem('branch.crt')),
            (net.east, 'ca.crt', pem('root.crt')),
            (net.west, 'router.key', der('pkey', 'west.key')),
            (net.west, 'router.crt', der('x509', 'west.crt')),
            (net.west, 'ca.crt', der('x509', 'root.crt'))]:
        replace(pki.path(router, name), content)
    pki.peer()
    check_traffic(net)
    for router, router_id in pki.ids.items():
        await_status(router, 'Router', router.node, 'router_id',
                     str(router_id))
        assert 'certificate' not in status(router, 'Router', router.node)


def expired(pki, west):
    return pki.issue(west, start=-2 * DAY, end=-DAY)


def not_yet_valid(pki, west):
    return pki.issue(west, start=DAY)


def another_ca(pki, west):
    # The name alone must not be enough.
    return Authority(pki.ca.name).issue(pki.ids[west])


def another_uuid(pki, west):
    return pki.ca.issue()


def revoked(pki, west):
    identity = pki.issue(west)
    replace(pki.path(other(west), 'ca.crl'), pki.ca.crl(identity))
    return identity


@pytest.mark.parametrize('make, cause', [
    (expired, 'expired at'),
    (not_yet_valid, 'is not valid before'),
    (another_ca, 'does not lead to a trusted authority'),
    (another_uuid, 'is for router'),
    (revoked, 'is revoked'),
])
def test_bad_certificate_is_refused(net, pki, make, cause):
    text = f"the peer's certificate {cause}"
    logged = len(net.east.log('svrd'))
    pki.install(net.west, make(pki, net.west))
    with net.east.counting('certificates_refused'), \
            net.east.counting('bad_certificate'):
        pki.start()
    await_refusal(net.east, text)
    assert f'west: {text}' in net.east.log('svrd')[logged:]
    assert mpls(net.east)['peer_keys'] == mpls(net.west)['peer_keys'] == 0
    with Flow(net.client, net.server) as flow:
        flow.check_dropped(net.east, 'no_pathway')


def test_certificate_on_another_curve_is_refused(net, pki):
    # svrd would not load such a certificate, so Python presents it.
    text = "the peer's certificate does not have a P-256 key"
    identity, address = pki.ca.issue(curve='P-384'), '203.0.113.126'
    configure(f'set-router east pki={pki.dir}/east '
              f'-- add-peer python router-id={identity.uuid} '
              'extensions=optional -- add-pathway python direct '
              f'local={WAYPOINTS["east"]} remote={address}', net.east)
    try:
        with net.wan.udp(address, svrpeer.BFD_PORT) as sock, \
                svrpeer.BfdPeer(sock, (WAYPOINTS['east'], svrpeer.BFD_PORT),
                                identity, pki.ids[net.east], pki.ca.pem), \
                net.east.counting('certificates_refused'):
            await_refusal(net.east, text, 'python')
        assert f'python: {text}' in net.east.log('svrd')
    finally:
        net.east.svrctl('del-peer', 'python')


def test_working_peer_is_cut_off_when_revoked(net, pki):
    identity = pki.install(net.west, pki.issue(net.west))
    pki.peer()
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        replace(pki.path(net.east, 'ca.crl'), pki.ca.crl(identity))
        await_refusal(net.east, 'is revoked')
        check_cut_off(net, flow)


@pytest.mark.parametrize('svrd', ['running', 'dead'])
def test_peer_of_a_removed_authority_is_cut_off(net, pki, svrd):
    text = 'does not lead to a trusted authority'
    second, path = Authority(), pki.dir / 'second.crt'
    path.write_bytes(second.pem)
    pki.install(net.west, second.issue(pki.ids[net.west]))
    pki.peer(east=f'ca-cert={path}')
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        if svrd == 'dead':
            kill(net.east, 'svrd')
        net.east.run('ovs-svrctl', 'set-router', 'east',
                     f'ca-cert={pki.path(net.east, "ca.crt")}')
        if svrd == 'running':
            await_refusal(net.east, text)
            check_cut_off(net, flow)

        # The keys that svrd left in the datapath must not bring it back.
        restart_svrd(net.east)
        await_refusal(net.east, text)
        check_cut_off(net, flow)

        configure(f'set-router east ca-cert={path}', net.east)
        await_up(net)
        flow.await_working()


def test_renewal_with_a_new_key_loses_no_packet(net, pki):
    old = pki.install(net.west, pki.issue(net.west))
    pki.peer()
    with Flow(net.client, net.server) as flow, losing_nothing(flow):
        session, before = flow.session(net.east), mpls(net.east)
        pki.install(net.west, pki.issue(net.west))
        wait_until(lambda: mpls(net.east)['peer_keys'] > before['peer_keys'])

        # Only the new certificate can keep the peering up after this.
        crl = pki.dir / 'newer.crl'
        crl.write_bytes(pki.ca.crl(old))
        configure(f'set-router east crl={crl}', net.east)

        # Whoever has the old key could have asked east for its keys.
        first = before['rx_security_id']
        eventually(lambda: mpls(net.east),
                   lambda row: row['rx_security_id'] > first)
        check_traffic(net)
        assert flow.session(net.east)['uuid'] == session['uuid']


def test_broken_replacement_is_reported_and_disturbs_nothing(net, pki):
    good = pki.install(net.west, pki.issue(net.west))
    crl = base64.b64decode(pki.ca.crl().split(b'-----')[2])
    cases = [
        ('router.crt', good.pem[:200], 'is not X.509'),
        ('router.crt', pki.issue(net.west, curve='P-384').pem, 'P-256'),
        ('router.crt', pki.ca.issue('west').pem, 'UUID'),
        ('router.crt', None, 'cannot be read'),
        ('router.key', b'', 'is not a key'),
        ('ca.crl', b'rubbish', 'is not a CRL'),
        ('ca.crl', crl + crl[:-1], 'object 2 is cut short'),
        ('router.key', pki.issue(net.west).key_pem, "not the certificate's"),
    ]
    pki.peer()
    with Flow(net.client, net.server) as flow, losing_nothing(flow):
        for name, content, problem in cases:
            path = pki.path(net.west, name)
            original = path.read_bytes()
            if content is None:
                path.unlink()
            else:
                replace(path, content)
            net.west.svrctl('sync')
            await_status(net.west, 'Router', 'west', 'certificate', problem)
            assert str(path) in status(net.west, 'Router',
                                       'west')['certificate']

            # An exchange shows that the earlier pair still signs.
            with net.east.counting('peer_keys'):
                net.west.run('ovs-svrctl', 'rekey', 'peer')
            replace(path, original)
        wait_until(lambda: 'certificate' not in status(net.west, 'Router',
                                                       'west'))


# Long enough for a busy machine to peer first.
LIFETIME = 6


def test_expiry_is_only_reported_until_the_policy_is_fail_hard(net, pki):
    pki.install(net.east, pki.issue(net.east, end=LIFETIME))
    pki.peer()
    with Flow(net.client, net.server) as flow:
        with losing_nothing(flow):
            await_status(net.east, 'Router', 'east', 'certificate', 'expired')
            await_status(net.west, 'Peer', 'east', 'certificate', 'expired')
            with net.west.counting('peer_keys'):
                net.east.run('ovs-svrctl', 'rekey', 'all')
            check_traffic(net)
        assert "this router's certificate expired" in net.east.log('svrd')
        assert "east: the peer's certificate expired" in net.west.log('svrd')

        configure('set-router east certificate-policy=fail-hard', net.east)
        await_refusal(net.east, 'the policy is fail-hard')
        check_cut_off(net, flow)


def test_expiry_under_fail_hard_cuts_off_until_a_renewal(net, pki):
    pki.install(net.west, pki.issue(net.west, end=LIFETIME))
    pki.peer(east='certificate-policy=fail-hard')
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        await_refusal(net.east, "the peer's certificate expired")
        check_cut_off(net, flow)

        pki.install(net.west, pki.issue(net.west))
        await_up(net)
        flow.await_working()


def test_long_chain_crosses_a_small_mtu_that_drops_fragments(net, pki):
    issuer = pki.ca.intermediate(padding=3000).intermediate(padding=3000)
    for router, router_id in pki.ids.items():
        identity = pki.install(router, issuer.issue(router_id, padding=3000))
        assert len(identity.pem) > 12000
    drop(net, 'ip frag-off & 0x3fff != 0', 'ip length > 576')
    try:
        pki.peer()
        with Flow(net.client, net.server) as flow:
            flow.check().check()
    finally:
        drop(net)


# As much of proto/bfd.proto as tells the messages apart.
OFFER = {'echo': Field(4, bytes), 'stage': Field(9, 'uint32')}
EXCHANGE = {
    'keys': Field(4, bytes),
    'hello': Field(100, {'offer': Field(1, OFFER)}),
    'part': Field(101, {'offset': Field(3, 'uint32')}),
    'status': Field(102, {'key_index': Field(1, 'uint32')}),
}
MESSAGES = ['first part', 'later part', 'offer', 'answer', 'derived',
            'confirmed', 'keys', 'acknowledgement']


def message_in(packet):
    """Returns which of MESSAGES an IP packet of BFD holds, if any."""
    fields = protobuf.decode(EXCHANGE, packet[20 + 8 + 24:])
    if 'part' in fields:
        return 'later part' if fields['part']['offset'] else 'first part'
    if 'hello' in fields:
        offer = fields['hello']['offer']
        return ['answer' if 'echo' in offer else 'offer', 'derived',
                'confirmed'][offer['stage']]
    if 'keys' in fields:
        return 'keys'
    return 'acknowledgement' if fields.get('status') else None


@contextlib.contextmanager
def losing_once(net, messages):
    """Loses the first of each of these from each router, and yields those
    lost so far.  nftables cannot tell them apart, so this forwards BFD."""
    lost = set()

    def forward():
        if not is_readable(tap, 0.05):
            return
        packet = tap.recv(65536)
        if packet[9] == socket.IPPROTO_UDP and packet[22:24] == port:
            message, source = message_in(packet), packet[12:16]
            if message in messages and (message, source) not in lost:
                lost.add((message, source))
            else:
                out.sendto(packet, (socket.inet_ntoa(packet[16:20]), 0))

    port = svrpeer.BFD_PORT.to_bytes(2, 'big')
    drop(net, f'udp dport {svrpeer.BFD_PORT}')
    try:
        with net.wan.socket(socket.SOCK_DGRAM, socket.AF_PACKET,
                            socket.htons(ETH_P_IP)) as tap, \
                net.wan.socket(socket.SOCK_RAW,
                               proto=socket.IPPROTO_RAW) as out, \
                repeating(forward):
            yield lost
    finally:
        drop(net)


@pytest.mark.parametrize('message', MESSAGES)
def test_peering_survives_the_loss_of_a_message(net, pki, message):
    with losing_once(net, [message]) as lost, \
            Flow(net.client, net.server) as flow:
        pki.peer()
        flow.check().check()
        wait_until(lambda: lost)


def test_peering_settles_after_a_peer_restarts_in_a_loop(net, pki):
    with losing_once(net, MESSAGES) as lost, \
            Flow(net.client, net.server) as flow:
        pki.start()

        # Each svrd dies a step further into the exchange.
        for step in range(8):
            with net.east.counting('bfd_sent', step):
                restart_svrd(net.west)
        await_up(net)
        flow.await_working()

        # Past the time after which old Peer Keys and metadata keys go.
        before = mpls(net.east), mpls(net.west)
        logged = len(net.east.log('svrd'))
        with losing_nothing(flow):
            time.sleep(11)
        for router, row in zip((net.east, net.west), before):
            for key in 'state', 'restarts', 'rx_security_id', 'tx_security_id':
                assert mpls(router)[key] == row[key]
        assert 'down' not in net.east.log('svrd')[logged:]
        check_traffic(net)
    assert lost
