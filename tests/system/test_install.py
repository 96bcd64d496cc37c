# SPDX-License-Identifier: Apache-2.0
"""What "make install" installs, svr-ctl, and bash completion."""

import json
import os
import pathlib
import pwd
import shutil
import signal
import tempfile

import pytest

from fleet import POLICY, PORT, Router, Server, Site
from lans import (Flow, await_pathways, await_ready, is_running, rules,
                  stop_svrd)
from sandbox import TOP, Sandbox, run, wait_until
from service import USER, hosts, process_status

NOBODY = pwd.getpwnam('nobody').pw_uid
NET_ADMIN_AND_RAW = 1 << 12 | 1 << 13


def make(*args):
    return run('make', '-s', '-C', os.environ['SVR_BUILD_DIR'], *args)


def files_in(directory):
    return [path for path in directory.rglob('*') if not path.is_dir()]


class TestMakeInstall:
    @pytest.fixture(scope='class')
    def prefix(self):
        with tempfile.TemporaryDirectory() as stage:
            make('install', f'DESTDIR={stage}', 'prefix=/opt/svr')
            yield pathlib.Path(stage, 'opt/svr')

    def without_the_checkout(self, *command, run=run):
        makefile = pathlib.Path(os.environ['SVR_BUILD_DIR'], 'Makefile')
        hidden = [line.split(' = ')[1]
                  for line in makefile.read_text().splitlines()
                  if line.startswith(('OVSDIR = ', 'OVSBUILDDIR = '))]
        hidden += [makefile.parent, TOP]

        # The demo's namespaces would look broken to other tests.
        hidden += ['/run/netns']
        return run(
            'unshare', '--mount', '--propagation=slave', 'sh', '-ec', '''
            while [ "$1" != -- ]; do
                [ ! -d "$1" ] || mount -t tmpfs hidden "$1"
                shift
            done
            shift
            exec "$@"''', 'sh', *hidden, '--', *command, cwd='/',
            env={'PATH': '/usr/bin:/bin:/usr/sbin:/sbin',
                 'SVR_SANDBOX': f'installed{os.getpid()}',
                 'SVR_PMD_MAXSLEEP': '1000'})

    def test_demo_runs_with_the_checkout_gone(self, prefix):
        assert self.without_the_checkout('ls', '-A', TOP).stdout == ''
        output = self.without_the_checkout(prefix / 'sbin/svr-sandbox',
                                           'demo').stdout
        assert '3 packets transmitted, 3 received' in output
        assert 'engineering' in output.split('decrypted with the key log')[1]
        assert 'of 30 pings were lost' in output

    def test_svr_ctl_runs_with_the_checkout_gone(self, prefix):
        with hosts(1) as (host,):
            output = self.without_the_checkout(
                'env', *(f'{name}={value}' for name, value in host.env.items()
                         if name.startswith('OVS_')),
                prefix / 'sbin/svr-ctl', USER, 'start',
                run=host.namespace.run).stdout
            assert f'Creating {host.db}' in output
            assert os.readlink(f'/proc/{host.pid("svrd")}/exe') == str(
                prefix / 'sbin/svrd')
            host.ctl('stop')

    def test_every_program_has_a_manual(self, prefix):
        programs = {path.name for path in prefix.glob('*bin/*')}
        assert {'svrd', 'svr-ctl', 'ovs-svrctl'} <= programs
        assert programs <= {path.stem for path in prefix.glob('share/man/*/*')}

    def test_units_and_log_rotation_name_the_installed_script(self, prefix):
        files = [*prefix.glob('lib/systemd/system/*.service'),
                 prefix / 'etc/logrotate.d/ovs-svr']
        assert len(files) == 4
        for path in files:
            assert '/opt/svr/sbin/svr-ctl ' in path.read_text()
            assert 'dir@' not in path.read_text()

    def test_uninstall_leaves_no_file(self, tmp_path):
        make('install', f'prefix={tmp_path}')
        assert files_in(tmp_path)
        make('uninstall', f'prefix={tmp_path}')
        assert not files_in(tmp_path)


def permissions(*paths):
    return run('getfacl', '-p', *paths).stdout


def nobody_can(access, path):
    return not run('setpriv', '--reuid=nobody', '--regid=nogroup',
                   '--clear-groups', 'test', f'-{access}', path,
                   check=False).returncode


@pytest.mark.parametrize('options', [(), ('--stock-ovs',)],
                         ids=['svr-port', 'stock'])
def test_router_works_without_root(options):
    with Sandbox(*options) as net:
        east = net.east
        pki = east.dir / 'openvswitch/svr-pki'
        stop_svrd(east)
        east.run('ovs-svrctl', 'set-router', 'east', f'pki={pki}')
        if not net.stock:
            east.vsctl('set', 'Interface', 'svr0', 'options:user=nobody')
        pki.parent.mkdir()
        before = permissions(east.dir, east.dir / 'db.sock')

        east.run('svr-ctl', USER, 'start')
        svrd = process_status(east.pid('svrd'))
        assert int(svrd['Uid']) == NOBODY
        for capabilities in 'CapEff', 'CapPrm', 'CapBnd':
            assert int(svrd[capabilities], 16) == NET_ADMIN_AND_RAW

        # Keys, a restarted OVS and a new bridge all come after svrd.
        shutil.copytree(net.dir / 'pki/east', pki)
        shutil.copy(net.dir / 'ca/ca.key', pki)
        wait_until(lambda: nobody_can('r', pki / 'router.key'))
        east.restart('ovs')
        await_ready(east)
        await_pathways(east, net.west)
        with Flow(net.client, net.server) as flow:
            flow.await_working()
            assert flow.session(east)['cipher'] == 'aes-256-cbc'
        east.vsctl('add-br', 'later', '--', 'set', 'Bridge', 'later',
                   'datapath_type=netdev')
        wait_until(lambda: nobody_can('w', east.dir / 'later.mgmt'))
        assert not nobody_can('r', pki / 'ca.key')
        assert not nobody_can('w', pki / 'router.key')
        assert not nobody_can('w', east.dir / 'conf.db')

        east.run('svr-ctl', 'stop', 'svrd')
        assert rules(east)
        east.run('svr-ctl', USER, '--cleanup', 'stop')
        assert not rules(east)
        assert len(east.ip('rule').splitlines()) == 3
        assert not east.ip('xfrm policy')
        assert permissions(east.dir, east.dir / 'db.sock') == before
        assert not nobody_can('r', pki / 'router.key')


def test_cleanup_of_a_router_whose_fleet_is_gone():
    with Site() as site:
        server = Server(site, 'db', 201)
        server.enrol()
        server.start()
        server.run('ovs-svrctl', *f'''--open set-connection pssl:{PORT}
            -- {POLICY} -- add-mesh all'''.split())
        router = Router(site, 'r1', 1).add_bridge().enrol()
        router.start_svrd()
        router.join(server.remote)
        cache = router.dir / 'svr-cache.json'
        wait_until(lambda: cache.exists() and '"r1"' in cache.read_text())
        server.run('svr-ctl', 'stop')
        router.run('svr-ctl', 'stop')

        aside = cache.rename(router.dir / 'aside')
        result = router.run('svr-ctl', '--cleanup', 'stop', check=False)
        assert result.returncode == 1
        assert 'could not remove everything' in result.stderr
        assert rules(router)

        aside.rename(cache)
        router.run('svr-ctl', '--cleanup', 'stop')
        assert not rules(router)


@pytest.fixture
def host():
    with hosts(1) as (host,):
        yield host


def test_start_status_restart_and_stop(host):
    host.ctl(USER, 'start', '--svrd-options=-vfile:dbg')
    host.add_tenant('kept')
    assert '|DBG|' in (host.dir / 'log/svrd.log').read_text()
    server = process_status(host.pid('svr-db'))
    assert (int(server['Uid']), int(server['CapBnd'], 16)) == (NOBODY, 0)

    names = 'svr-access', 'svr-db', 'svrd'
    pids = [host.pid(name) for name in names]
    assert host.ctl(USER, 'start').count('is already running') == 3
    assert f'svrd is running with pid {pids[2]}, as nobody' in host.ctl(
        USER, 'status')

    host.ctl(USER, 'restart')
    assert not any(map(is_running, pids))
    assert host.tenants() == {'kept'}

    pids = [host.pid(name) for name in names]
    host.ctl('stop')
    assert not any(map(is_running, pids))
    assert host.run('svr-ctl', 'status', check=False).returncode == 1
    assert not files_in(host.dir / 'run')
    assert host.ctl('stop') == ''


def test_stale_pidfile_harms_no_other_process(host):
    host.ctl('start', 'db')
    pid = host.pid('svr-db')
    (host.dir / 'run/svrd.pid').write_text(f'{pid}\n')
    host.ctl('stop', 'svrd')
    assert is_running(pid)
    assert 'Starting svrd' in host.ctl('start')


def test_crashed_daemon_comes_back(host):
    host.ctl('start', '--no-monitor', 'svrd')
    host.ctl('start', 'db')
    parent = process_status(host.pid('svrd'))['PPid']
    assert process_status(parent)['Name'] != 'monitor'

    host.add_tenant('kept')
    pid = host.pid('svr-db')
    os.kill(pid, signal.SIGSEGV)
    wait_until(lambda: not is_running(pid))
    wait_until(lambda: not host.run('ovs-svrctl', 'show',
                                    check=False).returncode)
    assert host.tenants() == {'kept'}


def test_reopen_follows_a_rotated_log(host):
    host.ctl('start')
    logs = [host.dir / f'log/{name}.log' for name in ('svrd', 'svr-db')]
    for log in logs:
        log.rename(f'{log}.1')
    host.ctl('reopen')
    for log in logs:
        wait_until(lambda: 'opened log file' in log.read_text())


@pytest.mark.parametrize('args, message', [
    ('', 'missing command'),
    ('begin', "unknown command 'begin'"),
    ('start ovs', "unknown part 'ovs'"),
    ('start --users=x', "unknown option '--users=x'"),
    ('start --user', '--user needs a value'),
    ('start --user=$(id)', "there is no user '$(id)'"),
    ('start --cleanup', 'only with stopping svrd'),
    ('start --db-relay=', 'is not valid'),
    ('start --db-cluster-local=127.0.0.1:6646', 'is not valid'),
    ('start --db-cluster-local=tcp:[::1]:1,tcp:[::1]:2', 'takes one address'),
    ('start --db-cluster-remote=tcp:127.0.0.1:1', 'needs --db-cluster-local'),
    ('start --db-relay=tcp:127.0.0.1:1 --db-cluster-local=tcp:127.0.0.1:2',
     'cannot be a member'),
    ('start --db-cluster-local=ssl:127.0.0.1:6646', 'db.key for TLS'),
])
def test_bad_options_start_nothing(host, args, message):
    assert message in host.refusal(*args.split())
    assert not files_in(host.dir)


def give_certificates(*servers):
    authority = servers[0].dir / 'ca'
    run('ovs-svrctl', 'create-ca', authority)
    for server in servers:
        run('ovs-svrctl', 'enrol-db', authority, server.pki)


def test_cluster_and_relay_over_tls():
    with hosts(4) as (*members, relay):
        give_certificates(*members, relay)
        addresses = [f'ssl:127.0.0.{n}:6646' for n in (1, 2, 3)]

        def start(host, *options):
            return host.ctl(USER, 'start', 'access', 'db', *options)

        for member, tenant in zip(members, ('kept', 'replaced')):
            start(member)
            member.add_tenant(tenant)
            member.ctl('stop', 'db')
        start(members[0], f'--db-cluster-local={addresses[0]}')
        for member, address in zip(members[1:], addresses[1:]):
            start(member, f'--db-cluster-local={address}',
                  f'--db-cluster-remote={addresses[0]}')
            wait_until(lambda: member.tenants() == {'kept'})
        backup, = members[1].backups()
        assert '"replaced"' in members[1].db.with_name(backup).read_text()

        # Of those that share this loopback, whichever is first gets the port.
        members[2].transact(json.dumps([
            {'op': 'insert', 'table': 'Connection', 'uuid-name': 'c',
             'row': {'target': 'pssl:6644:127.0.0.1'}},
            {'op': 'insert', 'table': 'SVR_Global',
             'row': {'connections': ['named-uuid', 'c']}}])[1:-1])
        wait_until(lambda: relay.run('ss', '-Hltn', 'sport = :6644').stdout)
        start(relay, '--db-relay=ssl:127.0.0.1:6644')
        relay.run('ovsdb-client', '--timeout=20', '--no-leader-only', 'wait',
                  relay.remote, 'SVR', 'connected')
        wait_until(lambda: relay.tenants() == {'kept'})
        relay.add_tenant('relayed')
        assert not relay.db.exists()
        relay.ctl('stop')

        members[0].ctl('stop', 'db')
        assert f'is the member at {addresses[0]}' in members[0].refusal(
            'start', 'db', '--db-cluster-local=ssl:127.0.0.9:6646')
        start(members[0], f'--db-cluster-local={addresses[0]}')
        wait_until(lambda: members[0].tenants() == {'kept', 'relayed'})


class TestCompletion:
    @pytest.fixture(scope='class')
    def host(self):
        with hosts(1) as (host,):
            host.ctl('start', 'db')
            host.run('ovs-svrctl', *'''add-tenant red -- add-tenant rose
                -- add-policy strong cipher=aes-256-gcm
                -- add-service web prefix=10.0.0.0/8'''.split())
            yield host

    def complete(self, host, line, program='ovs-svrctl'):
        script = '''
            . "$1"
            COMP_LINE="$0 $2" COMP_POINT=$((${#0} + 1 + ${#2}))
            "_${0//-/_}" "$0"
            printf '%s\\n' "${COMPREPLY[@]}"'''
        return sorted(host.run('bash', '-c', script, program,
                               TOP / 'utilities/completions' / program, line,
                               cwd=host.dir).stdout.split())

    def test_every_command_is_offered(self, host):
        commands = host.run('ovs-svrctl', '--commands').stdout.splitlines()
        assert self.complete(host, '') == sorted(
            line.split(',')[1] for line in commands)

    @pytest.mark.parametrize('line, expected', [
        ('add-te', 'add-tenant'),
        ('--wa', '--wait'),
        ('--rou', '--router='),
        ('--may-e', '--may-exist'),
        ('--if-exists del-te', 'del-tenant'),
        ('--if-exists add-te', ''),
        ('init -- --wa', ''),
        ('init -- del-tenant ', 'red rose'),
        ('add-tenant ', ''),
        ('--wait set-policy s', 'strong'),
        ('permit ', 'web'),
        ('permit web ro', 'rose'),
        ('permit web rose ', ''),
        ('list Ten', 'Tenant'),
        ('list Tenant red r', 'red rose'),
        ('get Tenant red pre', 'prefixes'),
        ('--db=unix:absent del-tenant ', ''),
        ('no-such-command ', ''),
    ])
    def test_word(self, host, line, expected):
        assert self.complete(host, line) == expected.split()

    @pytest.mark.parametrize('line, expected', [
        ('', 'reopen restart start status stop'),
        ('--user=x sta', 'start status'),
        ('stop ', 'access db svrd'),
        ('stop --cl', '--cleanup'),
        ('--db-r', '--db-relay='),
        ('--user=', ''),
    ])
    def test_word_of_svr_ctl(self, host, line, expected):
        assert self.complete(host, line, 'svr-ctl') == expected.split()

    def test_names_stay_text(self, host):
        host.transact('{"op": "insert", "table": "Router", '
                      '"row": {"name": "$(>ran)"}}')
        assert self.complete(host, 'del-router ') == [r'\$\(\>ran\)']
        assert not (host.dir / 'ran').exists()
