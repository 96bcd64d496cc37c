# SPDX-License-Identifier: Apache-2.0
"""Databases of other schemas, and what svr-ctl does with them."""

import json
import pathlib

import pytest

from lans import Flow, await_pathways, configure
from sandbox import Sandbox, run, wait_until
from service import OLD_SCHEMA, SCHEMA, USER, hosts

SCHEMAS = sorted((pathlib.Path(__file__).parent / 'data').glob('*.ovsschema'))
VERSION = json.loads(SCHEMA.read_text())['version']

# With the sandbox's own settings, this uses every column of 1.0.0.
SETTINGS = '''set Router {0} bridge=br0 openflow_table=0 openflow_priority=900
        max_sessions=99 timeouts:udp=77 external_ids:site=7
    -- add-tenant lab prefix=10.0.9.0/24 within=engineering
    -- set Security_Policy sandbox hmac=all
    -- add-service web prefix=10.0.2.9 transport=tcp:80 deny=lab
    -- set Peer {1} hmac_algorithm=sha256 hmac_time_based=false
        metadata_cipher=aes-128-cbc
    -- set-pathway {1} mpls ports=20000-20999 mtu=1400'''


def client(router, command, argument):
    return router.run('ovsdb-client', command,
                      f'unix:{router.dir}/svr.sock', argument).stdout


def contents(router, schema):
    """What an operator stored in the tables and columns of a schema."""
    tables = json.loads(schema.read_text())['tables']
    selects = [dict(op='select', table=name, where=[], columns=[
        '_uuid', *(set(table['columns']) - {'status', 'cur_cfg'})])
        for name, table in tables.items()]
    return [sorted(result['rows'], key=lambda row: row['_uuid'])
            for result in json.loads(
                client(router, 'transact', json.dumps(['SVR', *selects])))]


@pytest.mark.parametrize('old', SCHEMAS, ids=lambda path: path.stem)
def test_converted_database_keeps_everything_and_carries_traffic(old):
    with Sandbox('--static-keys') as net:
        for router, peer in (net.east, 'west'), (net.west, 'east'):
            configure(SETTINGS.format(router.node, peer), router)
        for router in net.east, net.west:
            client(router, 'convert', old)
            stored = contents(router, old)
            assert all(stored)
            client(router, 'convert', net.dir / 'bin/svr.ovsschema')
            assert contents(router, old) == stored
            router.restart('svrd')
        await_pathways(net.east, net.west)
        with Flow(net.client, net.server) as flow:
            session = flow.check().session(net.east)
            assert session['cipher'] == 'aes-256-cbc'
            assert ':20' in session['wire']


@pytest.fixture
def host():
    with hosts(1) as (host,):
        yield host


def create(host, schema, *address):
    """Makes a database with one tenant, as a cluster if given an address."""
    plain = host.dir / 'plain.db'
    host.db.parent.mkdir(exist_ok=True)
    run('ovsdb-tool', 'create', plain, schema)
    run('ovsdb-tool', 'transact', plain, json.dumps(
        ['SVR', dict(op='insert', table='Tenant', row=dict(name='kept'))]))
    if address:
        run('ovsdb-tool', 'create-cluster', host.db, plain, *address)
    else:
        plain.rename(host.db)
    return host.db.read_bytes()


def newer_schema(host):
    schema = json.loads(SCHEMA.read_text())
    schema['version'] = '99.0.0'
    schema['tables']['Tenant']['columns']['future'] = {'type': 'string'}
    path = host.dir / 'newer.ovsschema'
    path.write_text(json.dumps(schema))
    return path


@pytest.mark.parametrize('options', [(), (USER,)], ids=['root', 'user'])
def test_start_converts_once_and_keeps_every_backup(host, options):
    old = create(host, OLD_SCHEMA)
    assert f'from schema 1.0.0 to {VERSION}' in host.ctl(
        *options, 'start', 'access', 'db')
    assert (host.version(), host.tenants()) == (VERSION, {'kept'})
    backup = host.db.with_name('svr.db.backup1.0.0')
    assert backup.read_bytes() == old
    assert not backup.stat().st_mode & 0o007

    assert 'Converting' not in host.ctl(*options, 'restart', 'db')
    assert host.backups() == [backup.name]

    host.ctl('stop', 'db')
    host.db.write_bytes(old)
    host.ctl(*options, 'start', 'db')
    assert host.backups() == [backup.name, f'{backup.name}-1']


def test_newer_database_is_refused_and_untouched(host):
    before = create(host, newer_schema(host))
    assert f'99.0.0, which is newer than {VERSION}' in host.refusal('start')
    assert host.db.read_bytes() == before
    assert not host.backups()
    assert host.run('svr-ctl', 'status', check=False).stdout == (
        'svr-db is not running\nsvrd is not running\n')


@pytest.mark.parametrize('contents', [b'', b'not a database\n'])
def test_damaged_database_is_refused_and_untouched(host, contents):
    host.db.parent.mkdir()
    host.db.write_bytes(contents)
    assert 'restore a backup' in host.refusal('start', 'db')
    assert host.db.read_bytes() == contents


def test_no_conversion_without_a_backup(host):
    before = create(host, OLD_SCHEMA)
    host.db.parent.chmod(0o555)
    host.db.with_name('.svr.db.~lock~').touch()
    assert 'could not back up' in host.refusal(USER, 'start', 'db')
    assert host.db.read_bytes() == before


def test_cluster_is_converted_while_it_runs():
    addresses = 'tcp:127.0.0.1:6646', 'tcp:127.0.0.1:6647'
    with hosts(2) as (first, second):
        create(first, OLD_SCHEMA, addresses[0])
        (first.dir / 'run').mkdir()
        first.run('ovsdb-server', '--detach', '--pidfile=svr-db.pid',
                  '-vconsole:off', '-vsyslog:off', f'--remote=p{first.remote}',
                  first.db)
        pid = first.pid('svr-db')

        assert 'Converting the cluster from schema 1.0.0' in second.ctl(
            'start', 'db', f'--db-cluster-local={addresses[1]}',
            f'--db-cluster-remote={addresses[0]}')
        for member in first, second:
            wait_until(lambda: member.version() == VERSION)
            assert member.tenants() == {'kept'}
        assert first.pid('svr-db') == pid

        backup = second.db.with_name('svr.db.backup1.0.0')
        assert run('ovsdb-tool', 'db-version', backup).stdout == '1.0.0\n'
        assert '"kept"' in backup.read_text()


def test_old_cluster_listens_for_routers_once_converted(host):
    create(host, OLD_SCHEMA, 'tcp:127.0.0.1:6646')
    host.ctl('start', 'db')
    assert (host.version(), host.tenants()) == (VERSION, {'kept'})
    assert 'db:SVR,SVR_Global,connections' in host.run(
        'ovs-appctl', '-t', host.dir / 'run/svr-db.ctl',
        'ovsdb-server/list-remotes').stdout
    assert 'Converting' not in host.ctl('restart', 'db')


def test_member_of_a_newer_cluster_warns_and_serves(host):
    create(host, newer_schema(host), 'tcp:127.0.0.1:6646')
    assert 'upgrade ovs-svr on this member' in host.run(
        'svr-ctl', 'start', 'db').stderr
    assert (host.version(), host.tenants()) == ('99.0.0', {'kept'})
