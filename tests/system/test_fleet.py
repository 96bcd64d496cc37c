# SPDX-License-Identifier: Apache-2.0
"""Twenty routers take their policy from a cluster of three and a relay.

r1 to r16 are the full mesh "core".  r17 to r20 are the spokes of "branches",
whose hubs are r1 and r2.  Odd routers use the relay."""

import contextlib
import json
import threading

import pytest

from fleet import NET, PORT, RAFT_PORT, Fleet, in_parallel
from lans import connection, transfer
from peering import replace
from sandbox import run, wait_until

CORE = {f'r{n}' for n in range(1, 17)}
HUBS = {'r1', 'r2'}
SPOKES = {f'r{n}' for n in range(17, 21)}
PATIENCE = 60  # Seconds.  A server that returns is retried only every 8.


def expected_peers(name):
    return (HUBS if name in SPOKES else CORE | SPOKES if name in HUBS
            else CORE) - {name}


def await_meshes(fleet):
    def is_whole(row):
        n = len(expected_peers(row['router']))
        return row['peers'] == f'{n}/{n}'
    wait_until(lambda: all(map(is_whole, fleet.admin.table('fleet'))),
               PATIENCE)


@pytest.fixture(scope='module')
def fleet():
    def join(router):
        meshes = ('core,branches' if router.node in HUBS
                  else 'core' if router.node in CORE else 'branches')
        router.join(fleet.remote_for(router), f'mesh={meshes}',
                    f'prefix={router.prefix}')

    with Fleet() as fleet:
        fleet.start_servers()
        fleet.configure('add-mesh core bfd-interval=1000 bfd-multiplier=10 -- '
                        'add-mesh branches bfd-multiplier=5')
        routers = in_parallel(fleet.add_router, range(1, 21))
        fleet.r = {router.number: router for router in routers}
        in_parallel(join, routers[:2])
        fleet.configure('set-mesh branches hub=r1,r2')
        in_parallel(join, routers[2:])
        await_meshes(fleet)
        yield fleet


@contextlib.contextmanager
def lossless(fleet):
    """Old and new sessions lose nothing during the block."""
    def check():
        while not done.wait(0.02):
            for flow in flows:
                flow.check()
        with fleet.r[6].flow_to(fleet.r[7]) as fresh:
            passed.append(fresh.check())

    done, passed = threading.Event(), []
    with contextlib.ExitStack() as stack:
        flows = [stack.enter_context(fleet.r[a].flow_to(fleet.r[b])).check()
                 for a, b in ((3, 4), (10, 9), (17, 18))]
        thread = threading.Thread(target=check)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
    assert passed


def check_change_spreads(fleet, port):
    """A new rule ends a session at every router that it forbids."""
    flows = [fleet.r[n].flow_to(fleet.r[n % 16 + 1], port).check()
             for n in range(1, 17)]
    fleet.configure(f'add-service port{port} prefix=10.0.0.0/16 '
                    f'transport=udp:{port} deny=staff')
    for n, flow in enumerate(flows, 1):
        with flow:
            flow.check_dropped(fleet.r[n], 'denied')


def transact(router, remote, *operations):
    """Returns the errors of a transaction made with a router's identity."""
    pki = router.pki
    reply = router.run('ovsdb-client', '--no-leader-only', '-p',
                       pki / 'router.key', '-c', pki / 'router.crt', '-C',
                       pki / 'db-ca.crt', 'transact', remote,
                       json.dumps(['SVR', *operations])).stdout
    return [result['error'] for result in json.loads(reply)
            if result and 'error' in result]


def update(table, name, /, **row):
    return dict(op='update', table=table, where=[['name', '==', name]],
                row=row)


def test_members_can_shut_routers_out_of_all_but_the_relay():
    with Fleet() as fleet:
        fleet.start_servers('trust=servers')
        fleet.configure('add-mesh core')
        router = fleet.add_router(1)
        assert router.join(fleet.cluster, check=False).returncode
        router.join(fleet.relay.remote)
        assert fleet.admin.table('fleet')[0]['applied']
        assert router.run(
            'ovsdb-client', '-t', 5, '-p', router.pki / 'router.key', '-c',
            router.pki / 'router.crt', '-C', router.pki / 'db-ca.crt',
            'list-dbs', f'ssl:{fleet.admin.address}:{RAFT_PORT}',
            check=False).returncode == 1
        assert 'verify failed' in fleet.admin.log('svr-db')


def test_one_command_each_made_a_mesh_that_carries_traffic(fleet):
    for n, router in fleet.r.items():
        assert router.peers_up() == expected_peers(router.node)
        other = fleet.r[(n + 4) % 16 + 1 if n <= 16 else 1]
        with router.flow_to(other) as flow:
            session = flow.check().session(router)
        assert (session['peer'], session['cipher']) == (other.node,
                                                        'aes-256-gcm')
    with connection(fleet.r[5].lan, fleet.r[8].lan, fleet.r[8].client) as ends:
        transfer(*ends)

    rows = {row['router']: row for row in fleet.r[3].table('fleet')}
    assert len(rows) == 20
    assert rows['r18'] == dict(
        router='r18', mesh=['branches'], prefix=['10.0.18.0/24'],
        addresses=[f'inet={NET}.18'], applied=True, peers='2/2',
        peers_down='', problems=[])


def test_spokes_meet_through_either_hub_and_never_see_the_core(fleet):
    spoke = fleet.r[19]
    with spoke.flow_to(fleet.r[3]) as flow:
        flow.check_dropped(spoke, 'no_route')
    with spoke.flow_to(fleet.r[20]) as flow:
        hub = fleet.r[int(flow.check().session(spoke)['peer'][1:])]
        assert hub.node in HUBS and flow.session(hub)['role'] == 'transit'

        fleet.wan.ip(f'link set {hub.node} nomaster')
        wait_until(lambda: hub.node not in spoke.peers_up())
        assert {flow.await_working().session(spoke)['peer']} == HUBS - {
            hub.node}
        wait_until(lambda: {'router': 'r19', 'peers_down': hub.node}.items()
                   <= fleet.admin.table('fleet')[10].items())
    fleet.wan.ip(f'link set {hub.node} master wan')
    await_meshes(fleet)


def test_policy_change_reaches_every_router_and_its_sessions(fleet):
    check_change_spreads(fleet, 7001)
    assert all(row['applied'] for row in fleet.admin.table('fleet'))


@pytest.mark.parametrize('number', [4, 5], ids=['cluster', 'relay'])
def test_router_writes_only_its_own_rows(fleet, number):
    router = fleet.r[number]
    remote = fleet.remote_for(router)
    other = fleet.admin.svrctl('get', 'Router', 'r6', '_uuid').strip()
    status = ['map', [['note', 'mine']]]
    before = fleet.admin.svrctl('export')

    assert not transact(router, remote,
                        update('Router', router.node, status=status))
    for operation in (
            update('Router', 'r6', status=status),
            update('Router', router.node, router_id=fleet.r[6].id),
            update('Router', router.node, max_sessions=1),
            update('Member', 'r6', prefixes='10.0.0.0/8'),
            update('Member', router.node, name='r99'),
            update('Mesh', 'branches', hubs=['set', []]),
            update('Service', 'sites', security_policy=['set', []]),
            dict(op='update', table='Connection', where=[], row={'role': ''}),
            dict(op='delete', table='RBAC_Role', where=[]),
            dict(op='delete', table='Member', where=[['name', '==', 'r6']]),
            dict(op='insert', table='Tenant', row={'name': 'mine'}),
            dict(op='insert', table='Router',
                 row={'name': 'r98', 'router_id': fleet.r[6].id}),
            dict(op='insert', table='Peer', row={
                'name': 'x', 'owner': router.id, 'router': ['uuid', other]})):
        assert transact(router, remote, operation) == ['permission error']

    refusal = router.run('ovs-svrctl', 'del-service', 'sites', check=False)
    assert refusal.returncode == 1 and 'does not let' in refusal.stderr
    assert fleet.admin.svrctl('export') == before


def test_strangers_are_refused_and_a_router_cannot_pose_as_a_server(fleet):
    router = fleet.r[7]
    run('ovs-svrctl', 'create-ca', fleet.dir / 'other')
    run('ovs-svrctl', 'enrol', fleet.dir / 'other', fleet.dir / 'stranger')

    def list_routers(remote, pki):
        return router.run(
            'ovs-svrctl', f'--db={remote}', '-p', pki / 'router.key', '-c',
            pki / 'router.crt', '-C', router.pki / 'db-ca.crt',
            'list-routers', check=False)

    assert 'r20' in list_routers(fleet.cluster, router.pki).stdout
    assert list_routers(fleet.cluster, fleet.dir / 'stranger').returncode

    poser = fleet.r[8]
    poser.run('svr-ctl', '--no-monitor', 'start', 'db', '--db-options='
              f'--remote=pssl:{PORT} -p {poser.pki}/router.key '
              f'-c {poser.pki}/router.crt -C {poser.pki}/ca.crt')
    refusal = list_routers(f'ssl:{poser.address}:{PORT}', router.pki)
    assert refusal.returncode and 'verify failed' in refusal.stderr


def test_rows_of_one_router_reach_it_and_no_other(fleet):
    fleet.configure('''add-service vip prefix=10.0.99.1 permit=staff
        policy=strong -- set-member r12 prefix=10.0.12.0/24,10.0.99.1''')
    fleet.admin.svrctl('--router=r12', 'add-egress', 'vip', 'action=nat',
                       'address=10.0.12.1')
    with fleet.r[12].lan.udp('10.0.12.1') as server, \
            fleet.r[11].lan.udp() as client:
        client.sendto(b'hello', ('10.0.99.1', server.getsockname()[1]))
        assert server.recv(99) == b'hello'

    def tables(router):
        cache = json.loads((router.dir / 'svr-cache.json').read_text())
        return [row['table'] for row in cache['rows'].values()]

    wait_until(lambda: 'Egress' in tables(fleet.r[12]))
    wait_until(lambda: '"vip"' in (fleet.r[11].dir /
                                   'svr-cache.json').read_text())
    assert 'Egress' not in tables(fleet.r[11])
    assert tables(fleet.r[11]).count('Router') == 1
    assert fleet.r[12].table('list-egresses')[0]['service'] == 'vip'


def test_member_is_confined_to_its_tenants(fleet):
    fleet.configure('add-tenant tills -- set-member r14 tenant=tills')
    with fleet.r[14].flow_to(fleet.r[15]) as flow:
        with fleet.r[15].counting('forbidden_tenant'):
            flow.send()
        assert transact(fleet.r[14], fleet.cluster, update(
            'Member', 'r14', tenants=['set', []])) == ['permission error']
        fleet.configure('set-member r14 tenant=tills,staff')
        flow.await_working()


def test_new_key_may_arrive_before_its_certificate(fleet):
    router, new = fleet.r[9], fleet.dir / 'renewed'
    run('ovs-svrctl', 'enrol', fleet.ca, new, f'router-id={router.id}')
    replace(router.pki / 'router.key', (new / 'router.key').read_bytes())
    wait_until(lambda: "router.key is not the certificate's key; copy"
               in router.log('svrd'))
    n_loaded = router.log('svrd').count('using a certificate')
    replace(router.pki / 'router.crt', (new / 'router.crt').read_bytes())
    wait_until(lambda: router.log('svrd').count('using a cert') > n_loaded)

    # Only a new connection needs the key.
    fleet.relay.kill('svr-db')
    fleet.relay.start()
    fleet.configure('sync')


def test_new_address_is_published(fleet):
    router = fleet.r[13]
    router.ip(f'address del {router.address}/24 dev wan',
              f'address add {NET}.113/24 dev wan')
    wait_until(lambda: fleet.admin.svrctl(
        'get', 'Member', 'r13', 'addresses:inet').strip() == f'"{NET}.113"',
        PATIENCE)
    with fleet.r[14].flow_to(router) as flow:
        assert f'{NET}.113' in flow.await_working().session(
            fleet.r[14])['wire']
    await_meshes(fleet)


def test_nonsense_from_one_member_harms_no_other(fleet):
    def write(prefixes, public):
        assert not transact(fleet.r[16], fleet.cluster, update(
            'Member', 'r16', prefixes=['set', prefixes],
            public=['map', public]))
        fleet.configure('sync')

    with lossless(fleet):
        write(['10.0.16.0/24', '10.0.0.1/8', '\x1b[2J'], [['inet', '$(x)']])
        row, = (row for row in fleet.admin.table('fleet') if row['problems'])
        assert row['router'] == 'r16' and 'prefix' in row['problems'][0]
        with fleet.r[15].flow_to(fleet.r[16]) as flow:
            flow.await_working()
        write(['10.0.16.0/24'], [])
    await_meshes(fleet)


def test_closed_fleet_takes_only_routers_that_it_was_told_of(fleet):
    fleet.configure(f'set-connection pssl:{PORT}')
    assert fleet.admin.table('get-connection') == [
        dict(target=f'pssl:{PORT}', role='router', open=False)]
    new = fleet.add_router(21)
    refusal = new.join(fleet.cluster, 'mesh=core', check=False)
    assert refusal.returncode == 1 and 'does not let' in refusal.stderr
    assert 'svr0' not in new.vsctl('list-ports', 'br0')

    fleet.admin.run('ovs-svrctl', *f'''add-router r21 router-id={new.id}
        -- add-member r21 mesh=branches prefix={new.prefix}'''.split())
    assert new.join(fleet.cluster, 'prefix=10.0.0.0/8', check=False).returncode
    new.join(fleet.cluster)
    with new.flow_to(fleet.r[17]) as flow:
        flow.await_working()
        fleet.configure('del-router r21')
        assert 'r21' not in fleet.r[1].peers_up()
        wait_until(lambda: not new.table('peers'))
        flow.check_dropped(new, 'denied')
    await_meshes(fleet)


def test_forwarding_and_changes_go_on_when_the_leader_dies(fleet):
    leader = fleet.leader()
    with lossless(fleet):
        leader.kill('svr-db')
        fleet.admin = fleet.leader()
        check_change_spreads(fleet, 7002)
        leader.start()


def test_forwarding_goes_on_while_the_whole_database_is_away(fleet):
    servers = *fleet.members, fleet.relay
    rebooted, damaged = fleet.r[11], fleet.r[12]
    wait_until(lambda: 'port7002' in (rebooted.dir /
                                      'svr-cache.json').read_text())
    with lossless(fleet):
        for server in servers:
            server.kill('svr-db')

        cache = damaged.dir / 'svr-cache.json'
        cache.write_text(cache.read_text().replace('"Tenant"', '"Tennant"'))
        for router in rebooted, damaged:
            router.kill('svrd')
            router.start_svrd()
        wait_until(lambda: 'r3' in rebooted.peers_up())
        with rebooted.flow_to(fleet.r[3]) as flow:
            flow.await_working()
        with rebooted.flow_to(fleet.r[3], 7002) as flow:
            flow.check_dropped(rebooted, 'denied')
        assert 'last copy' in rebooted.log('svrd')
        wait_until(lambda: 'it is damaged' in damaged.log('svrd'))
        assert not damaged.table('peers')

        in_parallel(lambda server: server.start(), servers)
        fleet.admin = fleet.leader()
        fleet.configure('sync')
        await_meshes(fleet)
        check_change_spreads(fleet, 7003)
