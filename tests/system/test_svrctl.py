# SPDX-License-Identifier: Apache-2.0
"""Runs ovs-svrctl against a real ovsdb-server."""

import json
import os
import pathlib
import shlex
import shutil
import signal
import socket
import subprocess

import pytest

UUID = '6f1c2a9e-3b7d-4e58-9a10-c2d4e6f80a1b'
PATIENCE = 30  # Seconds, spent only when a test is failing.

EAST = '''add-router east bridge=br0
    -- add-tenant eng prefix=10.0.1.0/24
    -- add-tenant lab within=eng
    -- add-policy cbc cipher=aes-256-cbc
    -- add-service web prefix=10.0.2.0/24 permit=eng policy=cbc
    -- add-peer west key-file=/keys
    -- add-pathway west mpls local=203.0.113.1 remote=203.0.113.129
    -- add-route web west'''

LINK = 'add-service link transport=ethernet'
NORTH = '''--router=north add-router north
    -- add-peer west key-file=/keys
    -- add-pathway west mpls local=203.0.113.1 remote=203.0.113.129
    -- add-route web west'''


class Ctl:
    """Runs ovs-svrctl with a run directory of its own."""

    def __init__(self, rundir):
        self.rundir = rundir
        self.env = dict(os.environ, OVS_RUNDIR=str(rundir),
                        OVS_SYSLOG_METHOD='null',
                        OVS_CTL_TIMEOUT=str(PATIENCE))
        self.env.pop('SVR_DB', None)

    def start(self, line):
        return subprocess.Popen(['ovs-svrctl', *shlex.split(line)],
                                env=self.env, cwd=self.rundir, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def run(self, line):
        process = self.start(line)
        out, err = process.communicate()
        return process.returncode, out, err

    def __call__(self, line):
        status, out, err = self.run(line)
        assert (status, err) == (0, '')
        return out

    def fails(self, line, *phrases):
        status, out, err = self.run(line)
        assert (status, out, err.count('\n')) == (1, '', 1), err
        for phrase in phrases:
            assert phrase in err

    def rows(self, line):
        table = json.loads(self('--format=json ' + line))
        return [dict(zip(table['headings'], row)) for row in table['data']]

    def column(self, line, name='name'):
        return [row[name] for row in self.rows(line)]

    def log(self):
        """The database file, which grows with every change."""
        return (self.rundir / 'svr.db').read_bytes()

    def insert(self, table, **row):
        """Adds a row as another client would, with no checks."""
        request = ['SVR', dict(op='insert', table=table, row=row)]
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(PATIENCE)
            sock.connect(str(self.rundir / 'svr.sock'))
            send(sock, dict(id=0, method='transact', params=request))
            assert 'uuid' in next(receive(sock))['result'][0]


def send(sock, message):
    sock.sendall(json.dumps(message).encode())


def receive(sock):
    """Yields JSON-RPC messages from a peer that sends one at a time."""
    data = b''
    while chunk := sock.recv(4096):
        data += chunk
        try:
            message = json.loads(data)
        except ValueError:
            continue
        data = b''
        yield message


@pytest.fixture
def host(tmp_path):
    """No database and no svrd."""
    return Ctl(tmp_path)


@pytest.fixture
def ctl(host):
    """An empty database."""
    schema = (pathlib.Path(shutil.which('ovs-svrctl')).parent /
              'svr.ovsschema')
    db = host.rundir / 'svr.db'
    subprocess.run(['ovsdb-tool', 'create', db, schema], check=True,
                   env=host.env)

    # With --detach, ovsdb-server returns once it is listening.
    subprocess.run(['ovsdb-server', '--detach', '--no-chdir', '--pidfile',
                    '-vconsole:off', '--remote=punix:svr.sock', db],
                   check=True, env=host.env)
    pid = int((host.rundir / 'ovsdb-server.pid').read_text())
    yield host
    os.kill(pid, signal.SIGTERM)


@pytest.fixture
def east(ctl):
    """A database with rows of every kind."""
    ctl(EAST)
    return ctl


def test_help_and_version(host):
    assert 'add-pathway PEER NAME' in host('--help')
    assert 'DB Schema 1.' in host('--version')


def test_no_database(host):
    host.fails('show', 'svr.sock', 'connection failed', '--db')


def test_only_writing_creates_the_global_row(ctl):
    assert ctl('show -- list SVR_Global') == ''
    ctl('init')
    before = ctl.log()
    ctl('init -- sync')
    assert ctl.log() == before
    assert ctl('get SVR_Global . next_cfg') == '0\n'


UNLIMITED = {'tenant': [], 'max-sessions': None, 'max-half-open': None,
             'max-setup-rate': None}


def test_lists_show_defaults(east):
    assert east.rows('list-routers') == [{
        'name': 'east', 'bridge': 'br0', 'openflow-table': 0,
        'openflow-priority': 40000, 'max-sessions': 1000000, 'error': None,
        'private-key': None, 'certificate': None, 'ca-cert': [], 'crl': [],
        'certificate-policy': 'fail-soft', 'rekey-peer': 86400,
        'rekey-metadata': 86400, 'rekey-payload': 3600, 'offload': 'auto',
        'offload-rules': 8000, 'offload-rate': 2000, 'offload-busy': 200,
        'offload-idle': 5, 'multicast-groups': 1024, 'multicast-sources': 128,
        'multicast-routers': 64, 'multicast-streams': 8192,
        'multicast-refresh': 60, 'multicast-source-active': 210,
        'multicast-query': 125, 'router-id': None, 'tenant-sessions': None,
        'tenant-half-open': 50000, 'tenant-setup-rate': 50000,
        'peer-sessions': None, 'peer-half-open': 200000,
        'peer-setup-rate': 100000}]
    assert east.rows('list-policies') == [{
        'name': 'cbc', 'cipher': 'aes-256-cbc', 'hmac': None, 'error': None,
        'adaptive': False}]
    assert east.rows('list-services') == [{
        'name': 'web', 'prefix': ['10.0.2.0/24'], 'permit': ['eng'],
        'deny': [], 'transport': ['icmp', 'tcp', 'udp'], 'policy': 'cbc',
        'error': None, 'max-latency': None, 'max-jitter': None,
        'max-loss': None, 'move-back': False, 'domain': [], 'receiver': []}]
    assert east.rows('list-peers') == [{
        'name': 'west', 'key-file': '/keys', 'hmac': 'all',
        'hmac-algorithm': 'sha256-128', 'hmac-time-based': True,
        'metadata-cipher': 'aes-256-cbc', 'error': None, 'router-id': None,
        'bfd': 'off', 'extensions': [], 'dialect': 'draft-08', **UNLIMITED}]
    assert east.rows('list-routes') == [{
        'service': 'web', 'peer': 'west', 'cost': 0, 'error': None}]


def test_table_formats(east):
    east('add-tenant art prefix=10.9.0.0/16,10.8.0.0/16 prefix=10.9.0.0/16'
         ' -- set Tenant lab status:error=oops')
    assert east('list-tenants') == '''\
name prefix                  within error max-sessions max-half-open \
max-setup-rate
---- ----------------------- ------ ----- ------------ ------------- \
--------------
art  10.8.0.0/16,10.9.0.0/16
eng  10.0.1.0/24
lab                          eng    oops
'''
    assert east('--format=csv --no-headings list-routes') == 'web,west,0,\n'
    assert east('--columns=name list Router') == f'{"name":20}: east\n'
    assert (east('--oneline get Router east name bridge -- init')
            == 'east\\nbr0\n\n')


def test_settings_are_stored(east):
    east('''add-peer south key-file=k hmac=metadata hmac-algorithm=sha1
                hmac_time_based=false metadata-cipher=aes-128-cbc bfd=plain
            -- add-pathway south inet local=192.0.2.1 remote=192.0.2.2
                cost=7 ports=2000-3000 mtu=1400
            -- set Pathway inet status:state=down status:reason=silent''')
    assert east.rows('list-peers')[0] == {
        'name': 'south', 'key-file': str(east.rundir.resolve() / 'k'),
        'hmac': 'metadata', 'hmac-algorithm': 'sha1', 'error': None,
        'hmac-time-based': False, 'metadata-cipher': 'aes-128-cbc',
        'router-id': None, 'bfd': 'plain', 'extensions': [],
        'dialect': 'draft-08', **UNLIMITED}
    assert east.rows('list-pathways south') == [{
        'peer': 'south', 'name': 'inet', 'local': '192.0.2.1',
        'remote': '192.0.2.2', 'cost': 7, 'ports': '2000-3000', 'mtu': 1400,
        'state': 'down', 'reason': 'silent', 'error': None, 'bfd-port': 3784,
        'bfd-interval': 300, 'bfd-multiplier': 3, 'measure-interval': 1000,
        'hold-down': 10, 'nat-keepalive': 20, 'tcp-as-udp': False,
        'multicast-group': None}]
    assert east.column('list-pathways') == ['inet', 'mpls']


def test_egresses_and_source_nats_belong_to_a_router_and_a_service(east):
    east(NORTH)
    east('''--router=north del-route web west
            -- add-egress web action=nat address=10.0.2.1,fd00::1 port=81
                source=64:ff9b::/96''')
    east('--router=east add-source-nat web prefix=192.0.2.0/24')
    assert east.rows('--router=north list-egresses') == [{
        'service': 'web', 'action': 'nat', 'address': ['10.0.2.1', 'fd00::1'],
        'host': None, 'port': 81, 'source': ['64:ff9b::/96'], 'error': None}]
    assert east.rows('--router=east list-source-nats') == [{
        'service': 'web', 'prefix': '192.0.2.0/24', 'error': None}]
    assert not east.rows('--router=east list-egresses')
    assert '    Egress web\n        action: nat\n' in east('show')
    east.fails('--router=north add-route web west', 'egress "web"')

    east('del-router north')
    assert not east.rows('list Egress') and east.rows('list Source_NAT')
    east('del-service web')
    assert not east.rows('list Source_NAT')


def test_circuits_belong_to_a_router_and_an_ethernet_service(east):
    east(f'{LINK} -- add-circuit link port=p1')
    assert east.rows('list-circuits') == [{
        'service': 'link', 'port': 'p1', 'state': None, 'reason': None,
        'error': None}]
    assert '    Circuit link\n        port: p1\n' in east('show')
    east.fails('add-service two transport=ethernet -- add-circuit two port=p1',
               'has another circuit')
    east.fails('set-service link transport= prefix=10.0.0.0/8',
               'circuit "link"', 'not for Ethernet')
    east('del-service link')
    assert not east.rows('list Circuit')


def test_show(east):
    east('''set Router east 'status:"interface:p1"="no carrier"'
                status:openflow=connected timeouts:udp=9
            -- set Pathway mpls status:state=up status:mtu=1400
            -- set Route web status:error=oops''')
    assert east('show') == '''\
Router east
    bridge: br0
    openflow-table: 0
    openflow-priority: 40000
    max-sessions: 1000000
    certificate-policy: fail-soft
    rekey-peer: 86400
    rekey-metadata: 86400
    rekey-payload: 3600
    offload: auto
    offload-rules: 8000
    offload-rate: 2000
    offload-busy: 200
    offload-idle: 5
    multicast-groups: 1024
    multicast-sources: 128
    multicast-routers: 64
    multicast-streams: 8192
    multicast-refresh: 60
    multicast-source-active: 210
    multicast-query: 125
    tenant-half-open: 50000
    tenant-setup-rate: 50000
    peer-half-open: 200000
    peer-setup-rate: 100000
    timeouts: {udp=9}
    interface:p1: no carrier
    openflow: connected
    Peer west
        key-file: /keys
        hmac: all
        hmac-algorithm: sha256-128
        hmac-time-based: true
        metadata-cipher: aes-256-cbc
        bfd: off
        dialect: draft-08
        Pathway mpls
            local: 203.0.113.1
            remote: 203.0.113.129
            cost: 0
            ports: 16384-32767
            bfd-port: 1280
            bfd-interval: 300
            bfd-multiplier: 3
            measure-interval: 1000
            hold-down: 10
            nat-keepalive: 20
            tcp-as-udp: false
            status:mtu: 1400
            state: up
        Route web
            cost: 0
            error: oops
Tenant eng
    prefix: 10.0.1.0/24
Tenant lab
    within: eng
Policy cbc
    cipher: aes-256-cbc
    adaptive: false
Service web
    prefix: 10.0.2.0/24
    transport: icmp,tcp,udp
    permit: eng
    policy: cbc
    move-back: false
'''


PATHWAY = 'add-pathway west p local=192.0.2.1 '
GROUPS = 'add-service tv prefix=239.0.0.0/8 receiver=eng '
EGRESS = 'del-route web west -- add-egress web '
MISTAKES = [
    ('add-router east', '"east" already exists', '--may-exist'),
    ('add-router "a b"', '"a b" is not a valid name'),
    ('add-router ""', 'name has an empty value'),
    ('add-router r brige=b', '"brige=b"', 'bridge, openflow-table'),
    ('add-router r bridge', '"bridge"', 'KEY=VALUE'),
    ('add-router r bridge=a bridge=b', 'bridge is given twice'),
    ('add-router r bridge=\udcff', r'"\xff"', 'UTF-8'),
    ('add-router r openflow-table=254', '"254"', '0 to 253'),
    ('add-router r max-sessions=1e6', '"1e6"', '1 to 16000000'),
    ('add-router r --may-exist', 'put it before "add-router"'),
    ('--may-exist add-router east brige=b', '"brige=b"'),
    ('add-tenant t prefix=10.0.0.1/8', '"10.0.0.1/8"', 'write 10.0.0.0/8'),
    ('add-tenant t prefix=10.0.0.0/8,', 'prefix has an empty value'),
    ('add-tenant t within=t', '"t" does not exist', 'add-tenant'),
    ('add-policy p', 'cipher=VALUE'),
    ('add-policy p cipher=des', '"des"', 'aes-256-gcm, none'),
    ('add-policy p cipher=aes-128-cbc hmac=metadata', 'set hmac=all'),
    ('add-policy p cipher=none adaptive=true', 'needs a cipher'),
    ('add-service s', 'prefix=VALUE'),
    ('add-service s prefix=0.0.0.0/0 transport=tcp:0', '"tcp:0"', 'tcp:443'),
    ('add-service s prefix=0.0.0.0/0 deny=eng,x', '"x"', 'add-tenant'),
    ('add-service s prefix=0.0.0.0/0 policy=x', '"x"', 'add-policy'),
    ('add-peer p', 'generate-keys'),
    ('add-peer east key-file=/k', 'is this router'),
    ('add-peer p hmac-time-based=yes', '"yes"', 'true or false'),
    ('--router=x add-peer p key-file=/k', '"x"', 'add-router'),
    ('--router=x --wait sync', '"x"', 'add-router'),
    ('add-pathway west local=192.0.2.1', 'the name is missing'),
    (PATHWAY, 'no remote Waypoint'),
    ('add-pathway west p local=fe80::1 remote=2001:db8::1', 'routable'),
    ('add-pathway west p local=2001:db8::1 remote=fe80::1', 'routable'),
    (PATHWAY + 'remote=::ffff:203.0.113.9', 'routable'),
    ('add-pathway west p remote=192.0.2.2', 'local=VALUE'),
    (PATHWAY + 'remote=192.0.2.256', '"192.0.2.256"'),
    ('set-pathway west mpls local=', 'local has an empty value'),
    ('set-pathway west x cost=1', '"west:x" does not exist', '--if-exists'),
    ('set-pathway west cost=1 mtu=1400', 'the name is missing'),
    ('set-router east rekey-peer=1', '"1"', '2 to 31536000'),
    ('set-router east rekey-peer=5 rekey-peer=6', 'given twice'),
    ('set-router east rekey=5', '"rekey=5"', 'peer-setup-rate, pki'),
    ('set-router east multicast-routers=257', 'multicast-routers', '256'),
    ('set-service web receiver=eng', '"10.0.2.0/24" is not all groups'),
    (GROUPS + 'prefix=224.0.0.0/4', '"224.0.0.0/4" is not all groups'),
    (GROUPS + 'prefix=ff02::/16', '"ff02::/16" is not all groups'),
    (GROUPS + 'transport=tcp', '"tcp" cannot be multicast'),
    (GROUPS + 'domain=tv.example', 'takes no domain'),
    (GROUPS + 'deny=eng', 'both permitted and denied'),
    (GROUPS + '-- add-source-nat tv prefix=192.0.2.1', 'never translated'),
    ('set-pathway west mpls multicast-group=10.0.0.1', 'is not a group'),
    ('set-pathway west mpls multicast-group=ff3e::1', "Waypoints' family"),
    ('set-router east pki=/a certificate=/b', 'certificate is given twice'),
    ('add-router r pki=', 'pki has an empty value'),
    ('add-service s prefix=0.0.0.0/0 policy=', 'policy has an empty value'),
    ('set-service web max-loss=nan', '"nan"', '0 to 100'),
    ('set-service web max-loss=5%', '"5%"', '0 to 100'),
    (f'set-peer west router-id={UUID}', 'both a router_id and a key_file'),
    ('set-peer west dialect=draft-01', '"draft-01"', 'draft-05'),
    (f'add-peer p dialect=ssr router-id={UUID}', '"ssr" needs static keys'),
    ('add-peer p dialect=draft-00', '"draft-00" needs static keys'),
    ('set-peer west dialect=draft-05 bfd=svr', 'cannot have BFD metadata'),
    ('set-peer west dialect=ssr extensions=bound-signatures:optional',
     '"ssr" has no extensions'),
    ('set-peer west metadata-cipher=aes-256-gcm', '"draft-08" has no GCM'),
    ('set-peer west dialect=draft-05 -- set-policy cbc cipher=aes-256-gcm',
     'one nonce', 'use a CBC cipher'),
    ('add-peer p router-id=east', '"east" is not a UUID'),
    ('set-peer west extensions=on', '"on"', 'key-generation,pinhole'),
    ('set-peer west extensions=pin:off', '"pin:off"'),
    ('set-peer west extensions=off,required', 'given twice'),
    ('set-peer west extensions=forward-secrecy:optional', 'certificates'),
    (PATHWAY + 'remote=192.0.2.2/24', '"192.0.2.2/24"'),
    (PATHWAY + 'remote=192.0.2.2 ports=1-9', '"1-9"', '1024'),
    ('add-pathway west p local=203.0.113.1 remote=203.0.113.129',
     '"west:p" of router "east": pathway "west:mpls"', 'same local'),
    ('add-service s domain=*.example.com', '"*.example.com"', 'wildcards'),
    ('add-service s domain=a..b', '"a..b"'),
    ('add-service s domain=10.0.0.1', '"10.0.0.1"'),
    (f'add-service s domain={"a" * 64}.com', 'DNS name'),
    ('set-service web prefix=', 'no destination'),
    ('add-egress web action=forward', 'peer "west" has a route'),
    (EGRESS, 'action=VALUE'),
    (EGRESS + 'action=nat', 'needs servers'),
    (EGRESS + 'action=nat address=' + ','.join(
        f'10.0.2.{i}' for i in range(1, 66)), '1 to 64'),
    (EGRESS + 'action=nat address=10.0.2.1:80', '"10.0.2.1:80"'),
    (EGRESS + 'action=nat address=224.0.0.1', 'unicast'),
    (EGRESS + 'action=nat address=10.0.2.1 host=h', 'takes no host'),
    (EGRESS + 'action=dns address=10.0.2.1', 'takes no address'),
    (EGRESS + 'action=dns host=a/b', '"a/b"'),
    (EGRESS + 'action=forward port=80', 'takes no port'),
    (EGRESS + 'action=forward source=10.0.0.1,10.0.0.2', 'only one'),
    (EGRESS + 'action=forward source=128.0.0.0/1', 'unicast'),
    ('add-circuit web', 'port=VALUE'),
    ('add-circuit web port=p1', 'transport=ethernet'),
    (f'{LINK} prefix=10.0.0.0/8', 'takes no prefix'),
    (f'{LINK},tcp', 'other transport'),
    (f'{LINK} -- add-egress link action=forward', 'no addresses'),
    (f'{LINK} -- add-source-nat link prefix=192.0.2.1', 'no addresses'),
    ('add-source-nat web', 'prefix=VALUE'),
    ('add-source-nat web prefix=0.0.0.0/0', 'unicast'),
    ('add-source-nat web prefix=fd00::/64', 'not IPv4', 'egress'),
    ('add-route web x', '"x"', 'add-peer'),
    ('add-route web west', 'already exists'),
    ('list-pathways x', '"x"', 'list-peers'),
    ('permit x eng', '"x"', 'add-service'),
    ('revoke web x', '"x"', 'add-tenant'),
    ('del-route web x', '"web:x" does not exist', '--if-exists'),
    ('del-tenant eng', 'in use by tenant "lab"'),
    ('del-tenant lab -- del-tenant eng', 'in use by service "web"'),
    ('del-policy cbc', 'in use by service "web"'),
    ('--timeout=soon show', '"soon"'),
    ('show -- counters', 'separately'),
    ('set Tenant eng prefixes=junk', '"junk"'),
    ('add Service web transports sctp', '"sctp"'),
    ('clear Peer west key_file', 'has no keys'),
    ('set Peer west hmac=metadata', 'route "web:west"', 'set hmac=all'),
    ('set Router east name=west', 'is this router'),
    ('set Tenant lab name=eng', 'exist twice'),
    ('set Service web permit=@t', '--id=@t'),
    ('create Tenant name=a..b', 'not a valid name'),
    ('create Service name=s', 'no destination'),
    ('create Route cost=1', 'column peer is empty'),
    ('destroy Peer west', 'pathway', 'would refer to a peer'),
    ('add-policy p cipher=none -- add-service s prefix=0.0.0.0/0 policy=p'
     ' -- destroy Security_Policy p', 'service "s"', 'would refer'),
    ('set Peer west hmac=metadata -- set Security_Policy cbc hmac=all'
     ' -- clear Security_Policy cbc hmac', 'route "web:west"'),
]


def test_mistakes_change_nothing(east):
    before = east.log()
    for line, *phrases in MISTAKES:
        east.fails(line, *phrases)
        assert east.log() == before, line


def test_policy_change_that_breaks_a_route(east):
    east('set Security_Policy cbc cipher=aes-256-gcm'
         ' -- set Peer west hmac=none')
    east.fails('set Security_Policy cbc hmac=all', 'route "web:west"')


def test_listings_have_later_settings_last(east):
    for plural, before in dict(routers=5, services=6, peers=6,
                               pathways=9).items():
        assert list(east.rows('list-' + plural)[0]).index('error') == before


@pytest.mark.parametrize('command, listing, settings', [
    ('set-router east', 'list-routers', {
        'private-key': '/k', 'certificate': '/c', 'ca-cert': ['/a', '/b'],
        'crl': ['/r'], 'certificate-policy': 'fail-hard', 'rekey-peer': 2,
        'rekey-metadata': 3, 'rekey-payload': 4}),
    ('set-service web', 'list-services', {
        'max-latency': 50, 'max-jitter': 5, 'max-loss': 0.5,
        'move-back': True}),
    ('set-pathway west mpls', 'list-pathways', {
        'cost': 9, 'bfd-port': 1281, 'bfd-interval': 50, 'bfd-multiplier': 5,
        'measure-interval': 100, 'hold-down': 0, 'nat-keepalive': 7,
        'tcp-as-udp': True}),
])
def test_set_and_restore(east, command, listing, settings):
    def word(value):
        return ','.join(value) if isinstance(value, list) else str(value)

    before, = east.rows(listing)
    east(' '.join([command, *(f'{key}={word(value).lower()}'
                              for key, value in settings.items())]))
    assert east.rows(listing) == [before | settings]
    east(' '.join([command, *(f'{key}=' for key in settings)]))
    assert east.rows(listing) == [before]


def test_rekey_members_are_independent(ctl):
    ctl('add-router east rekey-peer=10 rekey-payload=30')
    ctl('set-router east rekey-metadata=20 rekey-payload= rekey-peer=11'
        ' -- --if-exists set-router x bridge=b')
    assert ctl('get Router east rekey') == '{metadata=20, peer=11}\n'


def test_pki_shorthand(ctl):
    pki = ctl.rundir.resolve() / 'a,b'
    ctl('add-router east pki=a,b/ ca-cert=next.crt')
    assert ctl.rows('list-routers')[0].items() >= {
        'private-key': f'{pki}/router.key', 'crl': [f'{pki}/ca.crl'],
        'certificate': f'{pki}/router.crt',
        'ca-cert': [f'{pki}/ca.crt', f'{pki.parent}/next.crt']}.items()
    assert 'crt' not in ctl('set-router east pki= -- show')


def test_extensions(east):
    def each(setting, *names):
        return [f'{name}:{setting}' for name in names]

    every = auth, _, bound, generation, pinhole, lease = (
        'authenticated-bfd', 'forward-secrecy', 'bound-signatures',
        'key-generation', 'pinhole', 'offload-lease')
    optional_lease = each('optional', lease)
    for settings, expected in [
        ('extensions=required', each('required', bound, generation)),
        ('extensions=optional bfd=svr',
         each('optional', auth, bound, generation, pinhole, lease)),
        ('extensions=', each('required', auth, pinhole) + optional_lease),
        (f'key-file= router-id={UUID}',
         each('required', *every[:5]) + optional_lease),
        ('extensions=off', each('off', *every)),
        ('extensions=pinhole:off',
         each('required', *every[:4]) + each('off', pinhole)
         + optional_lease),
        ('extensions=pinhole:required,optional',
         each('optional', *every[:4]) + each('required', pinhole)
         + optional_lease),
    ]:
        east('set-peer west ' + settings)
        assert east.column('list-peers', 'extensions') == [expected]
    east(f'add-peer south extensions=optional router-id={UUID}')
    assert east.column('list-peers', 'extensions')[0] == each('optional',
                                                              *every)


def test_waypoints_by_name_or_unknown(east):
    east('''set-peer west bfd=svr
            -- add-pathway west a local=wan0 -- add-pathway west b local=wan0
            -- add-pathway west c local=wan0 remote=one.example
            -- add-pathway west d local=wan0 remote=two.example
            -- add-pathway west e local=wan1 remote=two.example''')
    assert east('get Pathway a remote') == '""\n'
    assert 'remote: \n' not in east('show')
    east.fails('set-pathway west d remote=One.Example', 'same local')
    east('set-pathway west c remote=')


def test_peer_change_that_breaks_a_pathway(east):
    east('set-pathway west mpls ports=1024-2000')
    east.fails('set-peer west bfd=svr', 'pathway "west:mpls"', 'BFD port')
    east('set-peer west bfd=svr -- set-pathway west mpls ports= remote=')
    for line in 'set-peer west bfd=plain', 'clear Peer west bfd':
        east.fails(line, 'pathway "west:mpls"', 'no remote Waypoint')


def test_only_the_outcome_is_checked(east):
    east('''set Peer west hmac=metadata
            -- set Service web security_policy=@p
            -- --id=@p create Security_Policy name=gcm cipher=aes-256-gcm''')
    east.fails('''set Service web security_policy=@p -- --id=@p
                  create Security_Policy name=x cipher=aes-128-cbc''',
               'route "web:west"')


def test_invalid_row_blocks_nothing(east):
    east.insert('Tenant', name='bad', prefixes='junk')
    east('add-tenant good -- permit web bad -- set Tenant bad name=worse')
    east('clear Tenant worse prefixes')
    east.fails('add Tenant worse prefixes junk', '"junk"')


def test_control_characters_are_escaped(east):
    name = 'a\x1b[2J\n\x7f\x9bé'
    east.insert('Tenant', name=name, status=['map', [['error', name]]])
    for line in ('show', 'list-tenants', '--format=csv list-tenants'):
        assert east(line).count(r'a\u001b[2J\n\u007f\u009bé') == 2
    for line in ('list Tenant', '--bare list Tenant', '-f json list-tenants'):
        assert not set(east(line)) & set('\x1b\x7f\x9b')
    assert name in east.column('list-tenants')
    east.fails(f'add-tenant "{name}"', r'a\u001b[2J\n')
    east(f'del-tenant "{name}"')


def test_repeatable_commands_and_dry_run(east):
    before = east.log()
    east('''--may-exist add-router east bridge=other
            -- --may-exist add-route web west cost=9
            -- --if-exists del-tenant x -- --if-exists del-pathway x y
            -- permit web eng -- revoke web lab''')
    assert 'Tenant new' in east('--dry-run --wait add-tenant new -- show')
    assert east.log() == before


def test_concurrent_writers(east):
    racers = [east.start(f'--may-exist add-tenant shared -- add-tenant t{i}'
                         f' -- permit web t{i}') for i in range(12)]
    for racer in racers:
        assert racer.communicate() == ('', '')
        assert racer.returncode == 0
    assert len(east.rows('list-services')[0]['permit']) == 13


def test_access_lists(east):
    for line, permit, deny in [('permit web lab', ['eng', 'lab'], []),
                               ('deny web eng', ['lab'], ['eng']),
                               ('permit web eng', ['eng', 'lab'], []),
                               ('deny web lab', ['eng'], ['lab']),
                               ('revoke web lab', ['eng'], []),
                               ('revoke web eng', [], [])]:
        east(line)
        service, = east.rows('list-services')
        assert (service['permit'], service['deny']) == (permit, deny)


@pytest.mark.parametrize('line, peers, pathways, routes', [
    ('del-router east', 1, 1, 1),
    ('--router=east del-peer west', 1, 1, 1),
    ('--router=east del-pathway west mpls', 2, 1, 2),
    ('--router=east del-route web west', 2, 2, 1),
    ('del-service web -- del-policy cbc', 2, 2, 0),
])
def test_deletion_cascades(east, line, peers, pathways, routes):
    east(NORTH)
    east(line)
    assert [len(east.rows('list ' + table))
            for table in ('Peer', 'Pathway', 'Route')
            ] == [peers, pathways, routes]
    assert east.column('--router=north list-pathways') == ['mpls']


def test_add_and_delete_in_one_transaction(ctl):
    ctl(EAST + ''' -- del-router east -- del-service web -- del-policy cbc
                   -- del-tenant lab -- del-tenant eng''')
    assert ctl('show') == ''


def test_choice_of_router(ctl):
    ctl.fails('add-peer west key-file=/k', 'add-router')
    ctl(EAST)
    ctl(NORTH)
    ctl.fails('list-peers', '--router=NAME')
    ctl.fails('set Peer west hmac_algorithm=sha1', '--router=NAME')
    ctl('--router=north set peer west hmac_algorithm=sha1'
        ' -- add-peer south key-file=/k')
    assert ctl.column('--router=east list-peers',
                      'hmac-algorithm') == ['sha256-128']
    assert ctl('--router=north get Peer west hmac_algorithm') == 'sha1\n'
    ctl.fails('--router=east destroy Peer south', 'no row "south"')
    assert 'Router east' not in ctl('--router=north show')


def test_pathway_names_are_per_peer(east):
    east('''add-peer south key-file=/k
            -- add-pathway south mpls local=203.0.113.1 remote=192.0.2.1''')
    east.fails('set Pathway mpls cost=5', ':mpls"')
    east('set Pathway west:mpls cost=5')
    assert east.column('list-pathways', 'cost') == [0, 5]
    east.fails('set Pathway south:mpls remote=203.0.113.129', 'same local')


def test_wait_reports_errors(east):
    waiter = east.start('--wait add-tenant new')
    east('wait-until SVR_Global . next_cfg=1 -- set Router east cur_cfg=1'
         ' -- set Peer west status:error="no keys"')
    assert waiter.communicate() == (
        '', 'ovs-svrctl: warning: peer "west" of router "east": no keys\n')
    assert waiter.returncode == 0


def test_wait_for_one_router_or_all(east):
    east(NORTH)
    east('set Router east cur_cfg=99')
    east('--router=east --wait sync')
    assert east('get SVR_Global . next_cfg') == '1\n'

    status, _, err = east.run('--timeout=2 --wait sync')
    assert status == -signal.SIGALRM
    assert 'router "north" has not applied it' in err

    east('--router=north --wait del-router north')


def test_generate_keys(host):
    path = host.rundir / 'keys'
    host.fails('generate-keys keys east east', 'twice')
    host.fails('generate-keys keys east "a b"', 'not a valid name')
    host.fails('generate-keys nowhere/keys east west', 'nowhere/keys')
    host.fails('generate-keys keys east west north', '"north"', 'dialect=')
    host.fails('generate-keys keys east west dialect=7', 'draft-00 or ssr')
    host('--dry-run generate-keys keys east west')
    assert not path.exists()

    host('generate-keys keys east west')
    keys = path.read_text()
    assert [line.split()[0] for line in keys.splitlines()] == [
        '#', 'east', 'west']
    assert path.stat().st_mode & 0o777 == 0o600
    host.fails('generate-keys keys east west', 'already exists')
    assert path.read_text() == keys
