# SPDX-License-Identifier: Apache-2.0
"""Adaptive encryption, with real programs."""

import pytest

from exposure import CLEAR, HIDDEN, Exposure
from faults import await_carried, await_fit, drop, end_sessions, set_pathways
from lans import Flow, configure, connection, fresh_ports, never_hold_down
from peering import await_up, other
from sandbox import SERVER, Sandbox, run
from secure import Pair, chat, make_certificate, running, say, serving, tls

PAGE = ''.join(f'Line {n} of a confidential page.\n' for n in range(300))
SSH_LINE = b'SSH-2.0-imitation\r\n'
WAN = 'mpls-east', 'mpls-west', 'inet-east', 'inet-west'


@pytest.fixture(scope='module')
def net():
    with Sandbox() as sandbox:
        never_hold_down(sandbox.east, sandbox.west)
        set_pathways(sandbox, 'bfd-interval=100 bfd-multiplier=10')
        configure('set-policy sandbox adaptive=true', sandbox.east,
                  sandbox.west)
        yield sandbox


@pytest.fixture(scope='module')
def site(tmp_path_factory):
    directory = tmp_path_factory.mktemp('site')
    (directory / 'page').write_text(PAGE)
    return directory


@pytest.fixture(scope='module')
def identity(site):
    return make_certificate(site)


@pytest.fixture
def port():
    return next(fresh_ports)


@pytest.fixture
def seen(net):
    with Exposure(net, *WAN) as exposure:
        yield exposure


def s_server(net, identity, port, *options, **kwargs):
    return serving(net.server, port, 'openssl', 's_server', '-quiet', '-key',
                   identity[0], '-cert', identity[1], '-accept',
                   f'{SERVER}:{port}', *options, **kwargs)


def curl(net, *args):
    return net.client.run('curl', '-q', '-sS', '--noproxy', '*', *args).stdout


def test_https_crosses_as_it_is(net, site, identity, port, seen):
    with s_server(net, identity, port, '-WWW', cwd=site):
        assert curl(net, '--cacert', identity[1],
                    f'https://{SERVER}:{port}/page') == PAGE
    assert seen.verdicts(port) == CLEAR


def test_http_is_encrypted(net, site, port, seen):
    with serving(net.server, port, 'busybox', 'httpd', '-f', '-p', port, '-h',
                 site):
        assert curl(net, f'http://{SERVER}:{port}/page') == PAGE
    assert seen.verdicts(port) == HIDDEN


@pytest.mark.parametrize('options, verdicts', [
    ('-tls1_2', CLEAR),
    ('-dtls1_2', CLEAR),
    ('-tls1_2 -cipher ECDHE-ECDSA-NULL-SHA:@SECLEVEL=0', HIDDEN)])
def test_openssl(net, identity, port, seen, options, verdicts):
    with s_server(net, identity, port, *options.split()) as server, \
            running(net.client, 'timeout', '20', 'openssl', 's_client',
                    '-quiet', '-connect', f'{SERVER}:{port}',
                    *options.split()) as client:
        print('a line from the server', file=server.stdin, flush=True)
        assert client.stdout.readline() == 'a line from the server\n'
        client.terminate()
        client.wait()
    assert seen.verdicts(port) == verdicts


def test_ssh_crosses_as_it_is(net, tmp_path, port, seen):
    """Dropbear, since installing OpenSSH's server would start it on the host.
    It is shown a home directory of its own."""
    (tmp_path / '.ssh').mkdir(0o700)
    run('ssh-keygen', '-qted25519', '-N', '', '-f', tmp_path / 'id')
    (tmp_path / 'id.pub').rename(tmp_path / '.ssh/authorized_keys')
    run('dropbearkey', '-t', 'ed25519', '-f', tmp_path / 'host')
    with serving(net.server, port, 'unshare', '--mount', 'sh', '-c',
                 f'mount --bind {tmp_path} ~root && exec dropbear -FEs '
                 f'-r ~root/host -P ~root/pid -p {SERVER}:{port}'):
        assert net.client.run(
            'ssh', '-Fnone', '-oBatchMode=yes', '-oStrictHostKeyChecking=no',
            '-oUserKnownHostsFile=/dev/null', '-i', tmp_path / 'id', '-p',
            port, f'root@{SERVER}', 'cat', input=PAGE).stdout == PAGE
    assert seen.verdicts(port) == CLEAR


@pytest.mark.parametrize('options', [[], ['--validate-addr']])
def test_quic_crosses_as_it_is(net, site, identity, tmp_path, port, seen,
                               options):
    with serving(net.server, port, 'gtlsserver', '-q', '-d', site, *options,
                 SERVER, port, *identity):
        net.client.run('gtlsclient', '-q', '--exit-on-all-streams-close',
                       f'--download={tmp_path}', SERVER, port,
                       f'https://{SERVER}/page')
    assert (tmp_path / 'page').read_text() == PAGE
    assert seen.verdicts(port) == CLEAR


def test_ike_crosses_as_it_is(net, seen):
    """The request is a real program's.  The refusal is made here."""
    with net.server.udp(SERVER, 500) as server, \
            running(net.client, 'ike-scan', '--ikev2', SERVER) as scan:
        request, client = server.recvfrom(2048)
        server.sendto(request[:16] + bytes.fromhex(
            '29202220 00000000 00000024 00000008 0000000e'), client)
        assert 'NO_PROPOSAL_CHOSEN' in scan.stdout.read()
    assert seen.verdicts(500) == CLEAR


@pytest.mark.parametrize('first, verdicts', [(1, CLEAR), (5000, HIDDEN)])
def test_crafted_esp_is_recognised_at_its_start(net, seen, first, verdicts):
    body = bytes(n * 167 % 256 for n in range(240))
    with Flow(net.client, net.server, dport=4500) as flow:
        for seq in range(first, first + 3):
            packet = b'\xc0SPI' + seq.to_bytes(4, 'big') + body
            flow.send(packet)
            assert flow.server.recv(2048) == packet
            flow.server.sendto(packet[1::-1] + packet[2:], flow.src)
            assert flow.client.recv(2048)[2:] == packet[2:]
    assert seen.verdicts(4500) == verdicts


def test_a_server_that_speaks_first_is_encrypted_even_after_starttls(
        net, identity, port, seen):
    with connection(net.client, net.server, dport=port) as (near, far):
        say(far, near, b'220 mail.example ESMTP\r\n')
        say(near, far, b'STARTTLS\r\n')
        with tls(near, far, *identity) as ends:
            chat(*ends)
    assert seen.verdicts(port) == HIDDEN


def test_each_direction_is_judged_by_its_sender(net, port, seen):
    with connection(net.client, net.server, dport=port) as (near, far):
        say(near, far, SSH_LINE)
        say(far, near, b'HTTP/1.1 400 Bad Request\r\n')
        chat(near, far)
    assert seen.verdicts(port) == ('clear', 'hidden')


def test_loss_exposes_nothing_and_corrupts_nothing(net, identity, seen):
    drop(net, 'th dport != 1280 numgen inc mod 11 { 3, 6 }')
    try:
        with Pair(net, identity) as pair:
            pair.chat()
    finally:
        drop(net)
    assert pair.verdicts(seen) == (CLEAR, HIDDEN)


def test_a_move_changes_neither_verdict(net, identity, seen):
    with Pair(net, identity) as pair:
        drop(net, 'iifname { mpls-east, mpls-west }')
        try:
            await_carried(net, pair.flows, 'inet')
            pair.chat()
        finally:
            drop(net)
            await_fit(net, 'mpls')
    assert pair.verdicts(seen) == (CLEAR, HIDDEN)


@pytest.mark.svr_port
def test_a_restart_of_svrd_changes_neither_verdict(net, identity, seen):
    with Pair(net, identity) as pair:
        for router in net.east, net.west:
            router.restart('svrd')
            pair.chat()
    assert pair.verdicts(seen) == (CLEAR, HIDDEN)


def test_a_session_picked_up_in_mid_stream_is_encrypted(net, port):
    """However much its next payload looks like a first."""
    with connection(net.client, net.server, dport=port) as (near, far):
        chat(near, far)
        end_sessions(net)
        with Exposure(net, *WAN) as seen:
            say(near, far, SSH_LINE)
            say(far, near, SSH_LINE)
            chat(near, far)
            assert seen.verdicts(port) == HIDDEN


def test_without_key_generations_everything_is_encrypted(net, identity, seen):
    """This comes last."""
    for router in net.east, net.west:
        configure(f'set-peer {other(router).node} '
                  'extensions=key-generation:off', router)
    await_up(net)
    with Pair(net, identity) as pair:
        assert pair.verdicts(seen) == (HIDDEN, HIDDEN)
