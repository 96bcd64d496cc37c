# SPDX-License-Identifier: Apache-2.0
"""Runs ovs-svrctl's host commands against a mock of svrd's socket."""

import fcntl
import json
import os
import socket
import threading

import pytest

from test_svrctl import Ctl, receive, send


@pytest.fixture
def host(tmp_path):
    return Ctl(tmp_path)


class MockSvrd:
    """A mock of svrd's unixctl socket, which gives canned replies."""

    def __init__(self, rundir):
        self.replies = {}  # By (command, *arguments).  None is empty.
        self.path = rundir / f'svrd.{os.getpid()}.ctl'
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(str(self.path))
        self.listener.listen()

        # A pidfile counts only while its process holds the lock.
        self.pidfile = open(rundir / 'svrd.pid', 'w')
        fcntl.lockf(self.pidfile, fcntl.LOCK_EX)
        print(os.getpid(), file=self.pidfile, flush=True)

        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        while True:
            try:
                sock, _ = self.listener.accept()
            except OSError:
                return
            with sock:
                for request in receive(sock):
                    send(sock, self.answer(request))

    def answer(self, request):
        key = (request['method'], *request['params'])
        if key not in self.replies:
            return dict(id=request['id'], result=None, error='unknown\n')
        reply = self.replies[key]
        return dict(id=request['id'], error=None,
                    result='' if reply is None else json.dumps(reply))

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.thread.join()
        self.listener.close()
        self.pidfile.close()


@pytest.fixture
def mock(host):
    svrd = MockSvrd(host.rundir)
    yield svrd
    svrd.close()


def session(n):
    return dict(uuid=f'{n:032x}', role='ingress', state='open', tenant='eng',
                service='web', policy='cbc', protocol='tcp',
                client=f'10.0.1.1:{n}', server='10.0.2.1:80', peer='west',
                pathway='mpls', wire='203.0.113.1:2 > 203.0.113.129:3',
                hmac='all', cipher='aes-256-cbc', fwd_packets=n,
                fwd_bytes=2 ** 40, rev_packets=2, rev_bytes=3, idle=0,
                moves=1, rekeys=2, tier='engine', hardware=False,
                hindrance='signed', reason='signed', leased=False,
                rule_packets=0, rule_bytes=0, nat_client='192.0.2.1:7',
                nat_server='', source_router='east', next_peer='',
                next_pathway='', next_wire='', recognised='')


def test_sessions(host, mock):
    mock.replies = {
        ('svr/sessions',): dict(sessions=[session(1), session(2)], next=0),
        ('svr/sessions', '0'): dict(sessions=[], next=2 ** 40),
        ('svr/sessions', str(2 ** 40)): dict(sessions=[session(3)], next=None),
    }
    assert host.rows('sessions') == [session(1), session(2), session(3)]
    assert host('-f csv sessions').split()[0] == ','.join(session(1))
    assert host('sessions').splitlines()[0].split() == '''tenant service
        protocol client server role state peer pathway hmac cipher fwd_packets
        rev_packets tier reason'''.split()
    for line in ('--columns=fwd_packets,peer sessions',
                 'sessions --columns=fwd_packets,peer'):
        assert (host('-f csv ' + line)
                == 'fwd_packets,peer\n1,west\n2,west\n3,west\n')
    host.fails('--columns=pear sessions', '"pear"', 'peer,pathway')
    host.fails('sessions --format=json', 'go before')


def test_sessions_from_an_svrd_with_fewer_columns(host, mock):
    row = session(1)
    del row['moves'], row['rekeys']
    mock.replies = {('svr/sessions',): dict(sessions=[row], next=None)}
    assert host.rows('sessions') == [dict(row, moves=None, rekeys=None)]


def test_peers(host, mock):
    up = dict(peer='north', pathway='mpls', state='up', reason='', bfd='up',
              local='203.0.113.1', remote='203.0.113.129', public='',
              nat='none', mtu=1500, latency=12.345678, jitter=0.25, loss=0.0,
              mos=4.40912, measured_by='bfd', hold_down=0, sessions=3,
              extensions='pinhole,key-generation', peer_keys=1,
              rx_security_id=2 ** 31 - 1, tx_security_id=7, restarts=0,
              clock_skew=-1, tcp_as_udp='')
    down = dict(up, peer='west', state='down', reason='a\x1b[2J\n',
                latency=None, jitter=None, loss=None, mos=None)
    mock.replies = {('svr/peers',): [up, down]}
    assert host.rows('peers') == [up, down]
    assert host.rows('peers west') == [down]
    headings, _, first, second = map(str.split, host('peers').splitlines())
    assert headings == '''peer pathway state remote nat mtu latency jitter loss
        mos sessions reason tcp_as_udp'''.split()
    assert first[5:] == ['1500', '12.35', '0.25', '0', '4.41', '3']
    assert second[5:] == ['1500', '3', r'a\u001b[2J\n']
    assert host('-f csv peers north --columns=bfd') == 'bfd\nup\n'
    host.fails('peers south', 'no pathway to peer "south"')
    host.fails('peers west north', '"north"')
    host.fails('peers --columns=pear', '"pear"', 'peer,pathway')


def test_rekey(host, mock):
    for line, request in [('peer', 'peer'), ('hmac west', 'metadata west'),
                          ('metadata', 'metadata'), ('all west', 'all west'),
                          ('payload', 'payload')]:
        mock.replies = {('svr/rekey', *request.split()): None}
        assert host('rekey ' + line) == ''
    host.fails('rekey all', 'refused svr/rekey: unknown')
    host('--dry-run rekey all')
    host.fails('rekey west', '"west" is not a kind of key')


def test_counters(host, mock):
    counters = [dict(name='rx', value=5, drop=False, description='Received'),
                dict(name='bad', value=0, drop=True, description='Forged')]
    mock.replies = {('svr/counters',): counters}
    assert host.rows('counters') == counters[:1]
    assert host.rows('counters --all') == counters
    assert host.rows('--all counters') == counters
    for target in (mock.path, f'./{mock.path.name}', 'svrd'):
        assert host.column(f'--target={target} counters') == ['rx']


def test_bad_replies(host, mock):
    host.fails('counters', 'refused svr/counters: unknown')
    for reply in ('text', [1], dict(sessions=[]), dict(sessions=3, next=None),
                  dict(sessions=[], next=1)):
        mock.replies = dict.fromkeys(
            [('svr/counters',), ('svr/sessions',), ('svr/sessions', '1'),
             ('svr/peers',)], reply)
        host.fails('peers', 'cannot understand')
        host.fails('sessions', 'cannot understand')
        host.fails('counters', 'cannot understand')


def test_svrd_is_not_running(host):
    host.fails('sessions', 'svrd.pid', 'not running')
    (host.rundir / 'svrd.pid').write_text(f'{os.getpid()}\n')
    host.fails('counters', 'svrd.pid', 'not running')
    host.fails('--target=./gone.ctl counters', 'gone.ctl', 'not running')
