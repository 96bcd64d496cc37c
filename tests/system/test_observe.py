# SPDX-License-Identifier: Apache-2.0
"""Sessions, check, metrics and the security log."""

import contextlib
import glob
import json
import os
import pathlib
import pty
import re
import signal
import socket
import subprocess

import pytest

from faults import await_pathway, drop, eventually
from lans import (Flow, await_pathways, configure, connection, is_readable,
                  never_hold_down, outlast_stalls, stop_svrd, transfer)
from peering import repeating, replace, restart_svrd
from sandbox import CLIENT, SERVER, Sandbox, endpoint, run, wait_until

METRICS = '127.0.0.1', 12801


@pytest.fixture(scope='module')
def net():
    with Sandbox() as net:
        never_hold_down(net.east, net.west)
        outlast_stalls(net.east, net.west, pathways=['mpls'])
        yield net


def uuids(router, line):
    return {row['uuid'] for row in router.table('sessions', *line.split())}


def test_filters_choose_and_delete_at_both_ends(net):
    east = net.east
    with contextlib.ExitStack() as stack:
        flows = [stack.enter_context(Flow(net.client, net.server)).check()
                 for _ in range(300)]
        near, far = stack.enter_context(connection(net.client, net.server))
        tcp, = uuids(east, 'protocol=TCP')
        udp = uuids(east, 'protocol=udp')
        one = flows[200].session(east)['uuid']
        assert len(udp) == 300

        for line, expected in {
                'tenant=engineering service=server-lan policy=sandbox '
                'peer=west pathway=mpls role=ingress tier=engine': udp | {tcp},
                f'server=:{flows[200].dst[1]}': {one},
                f'client={endpoint(flows[200].src)}': {one},
                f'host={endpoint(flows[200].dst)} uuid={one}': {one},
                'host=10.0.2.0/24 client=10.0.1.0/24 protocol=udp': udp,
                f'client={SERVER}': set(), 'pathway=inet': set(),
                'server=[fd00::/8]:80': set(), 'role=egress': set()}.items():
            assert uuids(east, line) == expected

        assert east.svrctl('--dry-run', 'del-sessions',
                           'protocol=udp') == 'would delete 300\n'
        assert json.loads(east.svrctl('--format=json', 'del-sessions',
                                      'protocol=udp')) == {'deleted': 300}
        wait_until(lambda: uuids(net.west, '') == {tcp})
        assert uuids(east, '') == {tcp}
        transfer(near, far)
        assert flows[200].check().session(east)['uuid'] != one
        assert east.svrctl('--all', 'del-sessions') == 'deleted 2\n'
    assert east.table('events')[-1]['event'] == 'sessions_deleted'


@pytest.mark.parametrize('line, phrase', [
    ('del-sessions', '--all'),
    ('del-sessions --all protocol=udp', 'either'),
    ('del-sessions tenant=', 'not a valid name'),
    ('del-sessions client=', 'not valid'),
    ('del-sessions tennant=guests', 'KEY is'),
    ('del-sessions udp', 'KEY=VALUE'),
    ('sessions role=middle', 'transit'),
    ('sessions peer=a peer=b', 'repeats'),
    ('sessions server=10.0.2.1/24', 'beyond its length'),
    ('top limit=many', 'from 1 to 1000'),
])
def test_a_mistaken_filter_deletes_nothing(net, line, phrase):
    with Flow(net.client, net.server) as flow:
        flow.check()
        result = net.east.run('ovs-svrctl', *line.split(), check=False)
        assert (result.returncode, result.stdout) == (1, '')
        assert phrase in result.stderr
        assert flow.sessions(net.east)


def test_top_goes_by_the_present_rate(net):
    def talk():
        small.send(b'x')
        large.send(b'x' * 1000)
        for flow in small, large:
            flow.server.recv(2048)

    with Flow(net.client, net.server) as small, \
            Flow(net.client, net.server) as large, \
            connection(net.client, net.server) as ends:
        transfer(*ends, 2_000_000)
        small.check()
        large.check()
        with repeating(talk):  # Which may be stalled for a whole interval.
            rows = eventually(
                lambda: net.east.table('top', 'limit=2', 'interval=0.3'),
                lambda rows: all(row['pps'] > 20 for row in rows))
        assert [row['server'] for row in rows] == [endpoint(large.dst),
                                                   endpoint(small.dst)]
        assert rows[0]['bps'] == pytest.approx(8 * 1028 * rows[0]['pps'],
                                               rel=0.05)
        lines = net.east.svrctl('--format=json', 'top', 'count=2',
                                'interval=0.01',
                                f'server=:{small.dst[1]}').splitlines()
        assert [len(json.loads(line)['data']) for line in lines] == [1, 1]


def test_top_redraws_a_terminal_until_it_is_stopped(net):
    ours, theirs = pty.openpty()
    with subprocess.Popen(['ovs-svrctl', 'top', 'interval=0.01'],
                          env={**os.environ, 'OVS_RUNDIR': str(net.east.dir)},
                          stdout=theirs) as top:
        screen = b''
        while screen.count(b'\x1b[H') < 3:
            assert is_readable(ours, 20)
            screen += os.read(ours, 4096)
        top.send_signal(signal.SIGINT)
    os.close(ours)
    os.close(theirs)
    assert b' sessions, ' in screen


# check.

def faults(router):
    """Runs on the router itself, since it looks at the host's devices."""
    result = router.sandbox.command('exec', router.node, 'ovs-svrctl',
                                    '--format=json', 'check', check=False)
    table = json.loads(result.stdout)
    rows = [dict(zip(table['headings'], row)) for row in table['data']]
    assert result.returncode == any(row['severity'] == 'error' for row in rows)
    return rows


def await_fault(router, check, phrase=''):
    row = wait_until(lambda: [row for row in faults(router) if row['check']
                              == check and phrase in row['problem']])[0]
    assert row['fix']
    return row


def apply_fix(router, row):
    router.run('sh', '-c', re.search(r'run "(.*?)"', row['fix'])[1])
    wait_until(lambda: row not in faults(router))


def test_check_finds_nothing_in_the_sandbox(net):
    await_pathways(net.east, net.west)
    assert net.east.svrctl('check') == 'no faults found\n'
    assert faults(net.west) == []


def test_check_names_checksum_offload(net):
    net.client.run('ethtool', '-K', 'eth0', 'tx', 'on')
    row = await_fault(net.east, 'checksum')
    assert (row['severity'], row['subject']) == ('error', 'lan')
    apply_fix(net.east, row)
    with connection(net.client, net.server) as ends:
        transfer(*ends)


def test_check_names_ports_that_the_host_uses(net):
    net.east.run('sysctl', '-w', 'net.ipv4.ip_local_port_range=30000 40000',
                 'net.ipv4.ip_local_reserved_ports=99,30000-31000')
    apply_fix(net.east, await_fault(net.east, 'ports', '30000-40000'))
    assert net.east.run('sysctl', '-n', 'net.ipv4.ip_local_reserved_ports'
                        ).stdout == '99,16384-32767\n'
    with net.east.listen('', 20000), net.east.udp('203.0.113.1', 20001), \
            net.east.udp('127.0.0.1', 20002):
        assert {row['subject']: row['problem'].split(', but')[0]
                for row in faults(net.east)} == {
            '203.0.113.1': 'the host listens on tcp/20000, udp/20001',
            '198.51.100.1': 'the host listens on tcp/20000'}


def test_check_names_mtus(net):
    net.east.vsctl('set', 'Interface', 'gateway', 'mtu_request=9000')
    apply_fix(net.east, await_fault(net.east, 'mtu', '9000'))

    net.client.ip('link set eth0 mtu 1400')
    apply_fix(net.east, await_fault(net.east, 'mtu', '1400'))

    drop(net, 'iifname "inet-east" meta length > 1300')
    restart_svrd(net.east)
    row = await_fault(net.east, 'mtu', 'carries 1300 octets')
    assert row['subject'] == 'west/inet' and 'mtu=1300' in row['fix']
    configure('set-pathway west inet mtu=1300', net.east)
    wait_until(lambda: not faults(net.east))
    drop(net)
    configure('set-pathway west inet mtu=', net.east)


def test_check_names_a_dead_pathway_and_a_bad_setting(net):
    drop(net, 'iifname "inet-east"')
    row = await_fault(net.east, 'pathway')
    drop(net)
    assert (row['severity'], row['subject']) == ('warning', 'west/inet')

    net.east.vsctl('set', 'Interface', 'lan', 'external_ids:svr-tenant=\x1b[J')
    assert 'add-tenant' in await_fault(net.east, 'configuration')['fix']
    assert '\x1b' not in net.east.run('ovs-svrctl', 'check',
                                      check=False).stdout
    net.east.vsctl('set', 'Interface', 'lan',
                   'external_ids:svr-tenant=engineering')
    await_pathways(net.east, net.west)


def test_check_names_a_certificate_near_its_end(net):
    path = pathlib.Path(net.east.table('list-routers')[0]['certificate'])
    original = path.read_bytes()
    ca, = net.dir.glob('**/ca.key')
    library, = glob.glob('/usr/lib/*/faketime/libfaketime.so.1')
    request = run('openssl', 'x509', '-x509toreq', '-in', path, '-key',
                  path.with_suffix('.key')).stdout
    replace(path, run(
        'openssl', 'x509', '-req', '-CA', ca.with_suffix('.crt'),
        '-CAkey', ca, '-days', 1, '-set_serial', 77, input=request,
        env=dict(os.environ, LD_PRELOAD=library, FAKETIME='-20h')
    ).stdout.encode())
    for router in net.east, net.west:
        row = await_fault(router, 'certificate', 'expires on')
        assert (row['severity'], row['subject']) == ('warning', 'east')
    replace(path, original)
    wait_until(lambda: not faults(net.east))


# Metrics.

def request(router, text, address=METRICS):
    with router.connect(address) as sock:
        sock.sendall(text)
        return sock.makefile('rb').read().decode()


def scrape(router, url='http://127.0.0.1:12801/metrics'):
    page = router.run('curl', '--noproxy', '*', '-gsSf', url).stdout
    lint = run('promtool', 'check', 'metrics', input=page)
    assert not lint.stdout + lint.stderr
    samples = [line.rsplit(' ', 1) for line in page.splitlines()
               if not line.startswith('#')]
    assert len(dict(samples)) == len(samples)
    return {name: float(value) for name, value in samples}


def test_metrics_follow_the_router(net):
    denied = 'svr_dropped_packets_total{reason="denied"}'
    inet = 'svr_pathway_up{peer="east",pathway="inet"}'
    await_pathways(net.east, net.west)
    before = scrape(net.west)
    assert before[inet] == before['svr_database_up'] == 1
    with Flow(net.server, net.client, SERVER, CLIENT) as flow:
        flow.check_dropped(net.west, 'denied')
    drop(net, 'iifname "inet-east"')
    await_pathway(net.west, 'inet', state='down')
    after = scrape(net.west)
    drop(net)
    assert (after[denied], after[inet]) == (before[denied] + 1, 0)
    assert after['svr_peer_up{peer="east"}'] == 1
    assert denied in net.west.svrctl('metrics')


def test_metrics_are_on_loopback_unless_configured(net):
    def listeners(setting):
        if setting:
            net.east.vsctl('set', 'Open_vSwitch', '.',
                           f'external_ids:svr-metrics="{setting}"')
        net.east.svrctl('sync')
        return [line.split()[3] for line in
                net.east.run('ss', '-Hltn').stdout.splitlines()]

    assert listeners(None) == ['127.0.0.1:12801']
    assert listeners('9999') == ['127.0.0.1:9999']
    assert listeners('10.0.1.254:9100') == ['10.0.1.254:9100']
    assert scrape(net.client, 'http://10.0.1.254:9100/metrics')
    assert listeners('[fd00:1::fe]') == ['[fd00:1::fe]:12801']
    assert listeners('off') == []
    for wrong in 'everywhere', '0', '192.0.2.1:1':
        assert listeners(wrong) == []
        assert [row['subject'] for row in faults(net.east)
                if row['check'] == 'configuration'] == ['metrics']
    assert listeners('127.0.0.1') == ['127.0.0.1:12801']


def test_odd_clients_keep_nobody_from_the_metrics(net):
    for text, status in ((b'GET / HTTP/1.0\r\n\r\n', 404), (b'\n\n', 405),
                         (b'GET /metricsx HTTP/1.1\n\n', 404),
                         (b'POST /metrics HTTP/1.1\r\n\r\n', 405),
                         (b'\0' * 8192, 431),
                         (b'GET /metrics?a=b HTTP/1.0\r\n\r\n', 200)):
        assert request(net.west, text).startswith(f'HTTP/1.1 {status}')
    assert request(net.west, b'HEAD /metrics HTTP/1.1\r\n\r\n').endswith(
        '\r\n\r\n')
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(net.west.connect(METRICS))
                for _ in range(40)]
        assert scrape(net.west)
        assert idle[0].recv(1) == b''


# The security log.

def test_a_flood_is_logged_briefly_and_hides_nothing(net):
    def lines(word):
        return [line for line in net.west.log('svrd').splitlines()
                if '|svr_security|' in line and f': {word} (' in line]

    await_pathways(net.east, net.west)
    with Flow(net.client, net.server) as flow:
        wire = flow.check().session(net.west)['wire']
        source, target = ((host, int(port)) for host, port in
                          re.findall(r'([\d.]+):(\d+)', wire))
        with net.wan.socket() as forger:
            forger.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
            forger.bind(source)
            for _ in range(20):
                with net.west.counting('bad_signature', 100):
                    for _ in range(100):
                        forger.sendto(os.urandom(64), target)
        with Flow(net.server, net.client, SERVER, CLIENT) as unwanted:
            unwanted.check_dropped(net.west, 'denied')
        flow.check()

    assert 1 <= len(lines('bad_signature')) <= 4
    assert wire in lines('bad_signature')[0]
    assert any(endpoint(unwanted.src) in line for line in lines('denied'))
    events = {row['event']: row for row in net.west.table('events')}
    assert events['bad_signature']['subject'] == f'udp {wire}'
    assert events['peer_authenticated']['subject'] == 'east'


def test_check_and_metrics_say_which_daemon_is_missing(net):
    net.west.run('ovs-appctl', '-t', 'ovsdb-server', 'ovsdb-server/remove-db',
                 'SVR')
    assert await_fault(net.west, 'database')['severity'] == 'warning'
    restart_svrd(net.west)
    assert await_fault(net.west, 'database')['severity'] == 'error'
    assert scrape(net.west)['svr_database_up'] == 0
    stop_svrd(net.west)
    assert [row['check'] for row in faults(net.west)] == ['daemon']
