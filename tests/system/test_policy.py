# SPDX-License-Identifier: Apache-2.0
"""Tenants, services, limits, timeouts and invalid rows."""

import json
import socket
import struct

import pytest

import svrpeer
from circuits import tagged
from faults import eventually
from lans import (Flow, add_gateway, attach_host, await_pathways, configure,
                  connection, fresh_ports, is_readable, mac, outlast_stalls,
                  ping, status, transfer)
from sandbox import CLIENT, SERVER, wait_until

NEIGHBOUR = '10.0.1.2'
ALIAS = '10.0.1.65'
OTHER_SERVER = '10.0.2.129'
PRIVATE = ('10.7.1.1', '10.7.2.1')
MARKER_PORT = 999


@pytest.fixture(scope='module')
def campus(shared_net):
    """Adds a neighbour to the client, and LANs for red and blue that have the
    same addresses."""
    net = shared_net
    net.routers = (net.east, net.west)
    outlast_stalls(*net.routers)
    net.client.ip(f'address add {ALIAS}/24 dev eth0')
    net.server.ip(f'address add {OTHER_SERVER}/24 dev eth0')
    net.neighbour = attach_host(net.east, 'neighbour', NEIGHBOUR, '10.0.1.254',
                                'tag=10')
    net.hosts = {'red': [], 'blue': []}
    for router, lan in (net.east, '10.7.1'), (net.west, '10.7.2'):
        for tenant, vlan in ('red', 11), ('blue', 12):
            add_gateway(router, f'gw-{tenant}', vlan, f'{lan}.254', 'private',
                        tenant)
            net.hosts[tenant].append(attach_host(
                router, tenant, f'{lan}.1', f'{lan}.254', f'tag={vlan}'))
    return net


@pytest.fixture
def net(campus):
    """No sessions, default limits, and only the marker's service."""
    net = campus
    configure('--all destroy Route -- --all destroy Service'
              ' -- --all destroy Tenant', *net.routers)
    for router in net.routers:
        configure('add-tenant engineering -- add-tenant servers'
                  ' -- add-tenant red -- add-tenant blue'
                  f' -- clear Router {router.node} timeouts max_sessions'
                  ' -- clear Pathway mpls ports', router)
    await_pathways(*net.routers)
    net.east.vsctl('clear', 'Interface', 'neighbour', 'external_ids',
                   '--', 'clear', 'Port', 'neighbour', 'external_ids',
                   '--', 'remove', 'Interface', 'gateway', 'external_ids',
                   'svr-tenant')
    serve(net, 'marker', f'prefix={SERVER}/32 transport=udp:{MARKER_PORT}'
          ' permit=engineering')
    with Flow(net.client, net.server, dport=MARKER_PORT) as net.marker:
        yield net


def serve(net, name, settings):
    """Adds a service behind west."""
    configure(f'add-service {name} {settings}', net.west)
    configure(f'add-service {name} {settings} -- add-route {name} west',
              net.east)


def serve_lan(net, tenants='engineering'):
    serve(net, 'lan', f'prefix=10.0.2.0/24 permit={tenants} policy=sandbox')


def set_tenant(net, table, row, tenant):
    net.east.vsctl('set', table, row, f'external_ids:svr-tenant={tenant}')
    net.east.svrctl('sync')


def admitted_as(net, column, client=None, **addresses):
    """Opens a session, and returns a column on which both routers agree."""
    with Flow(client or net.client, net.server, **addresses) as flow:
        flow.check()
        value, = {flow.session(router)[column] for router in net.routers}
        return value


def check_refused(net, counter, client=None, router=None, **addresses):
    with Flow(client or net.client, net.server, **addresses) as flow:
        flow.check_dropped(router or net.east, counter, net.marker)
        assert not flow.sessions(net.west)


def test_tenant_comes_from_interface_then_port_then_vlan(net):
    serve_lan(net, 'engineering,red,blue')
    neighbour = dict(client=net.neighbour, src=NEIGHBOUR)
    check_refused(net, 'no_tenant', **neighbour)
    for table, row, tenant in (('Interface', 'gateway', 'red'),
                               ('Port', 'neighbour', 'blue'),
                               ('Interface', 'neighbour', 'engineering')):
        set_tenant(net, table, row, tenant)
        assert admitted_as(net, 'tenant', **neighbour) == tenant


def test_misspelt_port_tenant_does_not_fall_back_to_the_vlan(net):
    serve_lan(net)
    set_tenant(net, 'Interface', 'gateway', 'engineering')
    set_tenant(net, 'Interface', 'neighbour', 'geusts')
    assert 'geusts' in status(net.east, 'Router', 'east')[
        'interface:neighbour']
    check_refused(net, 'no_tenant', net.neighbour, src=NEIGHBOUR)


def test_vlan_tag_on_a_trunk_selects_the_tenant(net):
    serve_lan(net, 'red,blue')
    trunk = attach_host(net.east, 'trunk', None, None, 'trunks=11,12')
    port = next(fresh_ports)

    def send(vlan, tenant, src):
        frame = svrpeer.add_ethernet(
            svrpeer.Packet(src, SERVER, sport=port, dport=port,
                           payload=src.encode()),
            mac(trunk, 'eth0'), mac(net.east, f'gw-{tenant}'))
        tap.send(tagged(frame, vlan))

    with trunk.tap('eth0') as tap, net.server.udp(SERVER, port) as server:
        send(11, 'blue', '10.7.1.10')  # Another VLAN's gateway is no way in.
        for vlan, tenant in (11, 'red'), (12, 'blue'):
            src = f'10.7.1.{vlan}'
            net.east.ip(f'neighbour replace {src} dev gw-{tenant} '
                        f'lladdr {mac(trunk, "eth0")}')
            send(vlan, tenant, src)
            assert server.recv(100) == src.encode()
            assert net.west.sessions(client=f'{src}:{port}', tenant=tenant)
            reply = f'reply to {tenant}'.encode()
            server.sendto(reply, (src, port))
            wait_until(lambda: any(reply in f for f in tap.frames()))


def test_longest_prefix_gives_the_tenant_where_the_port_gives_none(net):
    configure('set Tenant red prefixes=10.0.1.0/24', *net.routers)
    serve_lan(net, 'red,blue')
    neighbour = dict(client=net.neighbour, src=NEIGHBOUR)
    assert admitted_as(net, 'tenant', **neighbour) == 'red'
    configure('set Tenant blue prefixes=10.0.1.0/30', *net.routers)
    assert admitted_as(net, 'tenant', **neighbour) == 'blue'
    configure('set Tenant red prefixes=10.0.1.0/30', *net.routers)
    check_refused(net, 'no_tenant', **neighbour)


def test_prefix_narrows_the_port_tenant_and_inherits_its_access(net):
    configure('add-tenant release.engineering prefix=10.0.1.64/26',
              *net.routers)
    serve_lan(net)
    assert admitted_as(net, 'tenant') == 'engineering'
    assert admitted_as(net, 'tenant', src=ALIAS) == 'release.engineering'

    configure('deny lan release.engineering', *net.routers)
    check_refused(net, 'denied', src=ALIAS)
    assert admitted_as(net, 'tenant') == 'engineering'

    configure('permit lan release.engineering -- deny lan engineering',
              *net.routers)
    check_refused(net, 'denied')
    assert admitted_as(net, 'tenant', src=ALIAS) == 'release.engineering'


def test_name_that_merely_ends_alike_is_not_inside_a_tenant(net):
    configure('add-tenant reengineering', *net.routers)
    serve_lan(net)
    set_tenant(net, 'Interface', 'neighbour', 'reengineering')
    check_refused(net, 'denied', net.neighbour, src=NEIGHBOUR)


def test_prefix_takes_sources_from_another_tenant_only_with_within(net):
    serve_lan(net, 'engineering,red')
    configure(f'set Tenant red prefixes={ALIAS}/32', *net.routers)
    assert admitted_as(net, 'tenant', src=ALIAS) == 'engineering'
    configure('--id=@e get Tenant engineering -- set Tenant red within=@e',
              *net.routers)
    assert admitted_as(net, 'tenant', src=ALIAS) == 'red'


def test_tenants_with_identical_tuples_stay_apart(net):
    serve(net, 'private', 'prefix=10.7.2.0/24 permit=red,blue')
    port = next(fresh_ports)
    with Flow(*net.hosts['red'], *PRIVATE, port, port) as red, \
            Flow(*net.hosts['blue'], *PRIVATE, port, port) as blue:
        for flow in (red, blue) * 3:
            flow.check()
        for router in net.routers:
            assert sorted(s['tenant'] for s in red.sessions(router)) == [
                'blue', 'red']
    with connection(*net.hosts['red'], PRIVATE[1], port, port) as red, \
            connection(*net.hosts['blue'], PRIVATE[1], port, port) as blue:
        transfer(*red)
        transfer(*blue)


def test_private_gateway_is_closed_to_other_tenants(net):
    serve(net, 'private', 'prefix=10.7.2.0/24 permit=engineering')
    with Flow(net.client, net.hosts['red'][1], dst=PRIVATE[1]) as flow:
        flow.check_dropped(net.west, 'no_route', net.marker)


def test_identical_tuples_conflict_at_a_shared_gateway(net):
    serve_lan(net, 'red,blue')
    with Flow(net.hosts['red'][0], net.server, PRIVATE[0]) as red, \
            net.hosts['blue'][0].udp(*red.src) as blue:
        red.check()
        with net.west.counting('tuple_conflict'):
            blue.sendto(b'unwanted', red.dst)
        red.check()
        assert not is_readable(blue)


def test_port_of_another_tenant_cannot_join_a_session(net):
    serve_lan(net, 'engineering,red')
    set_tenant(net, 'Interface', 'neighbour', 'red')
    with Flow(net.client, net.server) as flow, \
            net.neighbour.tap('eth0') as tap:
        flow.check().check()
        with net.east.counting('wrong_tenant'):
            tap.send(svrpeer.add_ethernet(
                svrpeer.Packet(CLIENT, SERVER, sport=flow.src[1],
                               dport=flow.dst[1], payload=b'unwanted'),
                mac(net.neighbour, 'eth0'), mac(net.east, 'gateway')))
        flow.check()


def test_service_covers_only_its_prefix_protocol_and_ports(net):
    serve(net, 'media', 'prefix=10.0.2.0/25 transport=udp:500-510,tcp:511'
          ' permit=engineering')
    for port in 500, 510:
        assert admitted_as(net, 'service', dport=port) == 'media'
    for port in 499, 511:
        check_refused(net, 'no_service', dport=port)
    check_refused(net, 'no_service', dst=OTHER_SERVER, dport=500)
    with connection(net.client, net.server, dport=511) as ends:
        transfer(*ends)
    with net.client.socket(socket.SOCK_STREAM) as sock, \
            net.east.counting('no_service'):
        sock.setblocking(False)
        sock.connect_ex((SERVER, 500))
    with net.east.counting('no_service'):
        assert net.client.run('ping', '-c1', '-W0.1', SERVER,
                              check=False).returncode
    configure('add Service media transports icmp', *net.routers)
    ping(net.client, SERVER)


def test_most_specific_service_that_names_the_tenant_decides(net):
    serve_lan(net)
    for name, settings in (
            ('range', '10.0.2.0/24 transport=udp:500-510 deny=engineering'),
            ('port', '10.0.2.0/24 transport=udp:505 permit=engineering'),
            ('host', f'{OTHER_SERVER}/32 permit=engineering'),
            ('unrelated', f'{SERVER}/32 transport=udp:600 deny=red'),
            ('tie-1', '10.0.2.0/24 transport=udp:700 permit=engineering'),
            ('tie-2', '10.0.2.0/24 transport=udp:700 deny=engineering')):
        serve(net, name, f'prefix={settings}')
    check_refused(net, 'denied', dport=500)
    check_refused(net, 'denied', dport=700)
    assert admitted_as(net, 'service', dport=505) == 'port'
    assert admitted_as(net, 'service', dport=600) == 'lan'
    assert admitted_as(net, 'service', dst=OTHER_SERVER, dport=500) == 'host'


def test_tenant_that_no_service_names_is_denied(net):
    serve_lan(net, 'red')
    check_refused(net, 'denied')


@pytest.mark.parametrize('change, counter', [
    ('deny lan engineering', 'denied'),
    ('del-service lan', 'no_service'),
    ('set Service lan name=other', 'policy_mismatch'),
    ('clear Service lan security_policy', 'policy_mismatch'),
])
def test_egress_decides_again(net, change, counter):
    serve_lan(net)
    configure(change, net.west)
    check_refused(net, counter, router=net.west)


@pytest.mark.parametrize('node', ['east', 'west'])
def test_live_change_ends_only_the_sessions_it_forbids(net, node):
    router = getattr(net, node)
    serve_lan(net)
    spared = net.marker.check().session(router)['uuid']
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        with router.counting('sessions_revoked'):
            configure('deny lan engineering', router)
        wait_until(lambda: not any(map(flow.sessions, net.routers)))
        flow.check_dropped(router, 'denied', net.marker)
        assert net.marker.session(router)['uuid'] == spared
        configure('permit lan engineering', router)
        flow.check()


def test_changing_the_tenant_of_a_port_ends_its_sessions(net):
    serve_lan(net)
    set_tenant(net, 'Interface', 'neighbour', 'engineering')
    with Flow(net.neighbour, net.server, NEIGHBOUR) as flow:
        flow.check().check()
        set_tenant(net, 'Interface', 'neighbour', 'red')
        flow.check_dropped(net.east, 'denied', net.marker)


def test_service_without_a_route_joins_two_local_lans(net):
    configure('add-service office prefix=10.0.1.0/24 permit=red', net.east)
    red, blue = net.hosts['red'][0], net.hosts['blue'][0]
    with Flow(red, net.client, PRIVATE[0], CLIENT) as flow:
        assert flow.check().session(net.east)['role'] == 'local'
        with connection(red, net.client, CLIENT) as ends:
            transfer(*ends)
        ping(red, CLIENT)
        with Flow(blue, net.client, PRIVATE[0], CLIENT) as denied:
            denied.check_dropped(net.east, 'denied', flow)


def test_addresses_of_the_egress_router_are_out_of_reach(net):
    serve_lan(net)
    with Flow(net.client, net.west, dst='10.0.2.254') as flow:
        flow.check_dropped(net.west, 'bad_address', net.marker)


@pytest.mark.parametrize('node', ['east', 'west'])
def test_max_sessions_refuses_only_further_sessions(net, node):
    router = getattr(net, node)
    serve_lan(net)
    configure(f'set Router {node} max_sessions=2', router)
    net.marker.check()
    admitted_as(net, 'tenant')
    check_refused(net, 'session_limit', router=router)
    assert len(router.sessions()) == 2
    configure(f'set Router {node} max_sessions=3', router)
    admitted_as(net, 'tenant')


def test_tiny_port_range_runs_out_and_reuses_no_pair(net):
    configure('set Pathway mpls ports="9000-9003"', *net.routers)
    await_pathways(*net.routers)
    serve_lan(net)
    net.marker.check()
    for _ in range(3):
        admitted_as(net, 'uuid')
    assert len({s['wire'] for s in net.east.sessions(pathway='mpls')}) == 4
    check_refused(net, 'no_ports')

    # The pairs of sessions that have ended rest for a minute.
    configure('deny lan engineering', net.east)
    configure('permit lan engineering', net.east)
    assert len(net.east.sessions()) == 1
    check_refused(net, 'no_ports')


def test_idle_sessions_end_at_both_routers(net):
    serve_lan(net)
    with connection(net.client, net.server) as lasting:
        transfer(*lasting)
        for router in net.routers:
            configure(f'set Router {router.node} timeouts:udp=1'
                      ' timeouts:icmp=1 timeouts:tcp=1', router)
        with Flow(net.client, net.server) as flow, \
                connection(net.client, net.server) as ends:
            with net.east.counting('sessions_expired', 3), \
                    net.west.counting('sessions_expired', 3):
                flow.check()
                ping(net.client, SERVER)
                transfer(*ends, size=10)
            # A change of timeouts applies only to new sessions.
            left = ['%s:%d' % lasting[0].getsockname()]
            for router in net.routers:
                eventually(lambda: [s['client'] for s in router.sessions()],
                           lambda clients: clients == left)
            flow.check()
            transfer(*ends)


def use_and_close(net, port, reset):
    with connection(net.client, net.server, SERVER, port, port) as (near, far):
        transfer(near, far, size=1000)
        if reset:
            near.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                            struct.pack('ii', 1, 0))
            near.close()
            with pytest.raises(ConnectionResetError):
                far.recv(1)
        else:
            far.close()  # First, so that TIME-WAIT falls to the server.
            assert not near.recv(1)
    wait_until(lambda: not net.client.run('ss', '-Htan',
                                          f'sport = :{port}').stdout)


def test_closed_connections_end_at_both_routers(net):
    serve_lan(net)
    for router in net.routers:
        configure(f'set Router {router.node} timeouts:tcp-closed=1', router)
    for reset in False, True:
        use_and_close(net, next(fresh_ports), reset)
    wait_until(lambda: not net.east.sessions() and not net.west.sessions())


@pytest.mark.parametrize('reset', [False, True], ids=['fin', 'rst'])
def test_closed_tuple_can_be_used_again_at_once(net, reset):
    serve_lan(net)
    port = next(fresh_ports)
    for _ in range(3):
        use_and_close(net, port, reset)
    with connection(net.client, net.server, SERVER, port, port) as ends:
        transfer(*ends)
        for router in net.routers:
            assert [s['state'] for s in router.sessions()] == ['established']


def update_unchecked(router, table, name, **row):
    reply = router.run('ovsdb-client', 'transact',
                       f'unix:{router.dir}/svr.sock', json.dumps(['SVR', {
                           'op': 'update', 'table': table, 'row': row,
                           'where': [['name', '==', name]]}]))
    assert json.loads(reply.stdout) == [{'count': 1}]
    router.svrctl('sync')


@pytest.mark.parametrize('column, value', [
    ('transports', 'udp:70000'),
    ('prefixes', ['set', [f'{OTHER_SERVER}/32', '10.0.2.300/32']]),
])
def test_invalid_service_refuses_what_a_broader_one_permits(net, column,
                                                            value):
    serve_lan(net)
    serve(net, 'narrow', f'prefix={OTHER_SERVER}/32 permit=engineering')
    update_unchecked(net.east, 'Service', 'narrow', **{column: value})
    assert status(net.east, 'Service', 'narrow')['error']
    check_refused(net, 'denied', dst=OTHER_SERVER)
    assert admitted_as(net, 'service') == 'lan'

    configure(f'set Service narrow prefixes={OTHER_SERVER}/32 transports=udp',
              net.east)
    assert not status(net.east, 'Service', 'narrow')
    assert admitted_as(net, 'service', dst=OTHER_SERVER) == 'narrow'


def test_invalid_tenant_prefix_claims_no_source(net):
    serve_lan(net, 'red')
    update_unchecked(net.east, 'Tenant', 'red', prefixes='10.0.1.0/33')
    assert '10.0.1.0/33' in status(net.east, 'Tenant', 'red')['error']
    check_refused(net, 'no_tenant', net.neighbour, src=NEIGHBOUR)


def test_invalid_pathway_is_passed_over(net):
    serve_lan(net)
    update_unchecked(net.east, 'Pathway', 'mpls', ports='9-3')
    state = status(net.east, 'Pathway', 'mpls')
    assert '9-3' in state['error'] and state['state'] == 'down'
    assert admitted_as(net, 'pathway') == 'inet'


def test_invalid_security_policy_opens_no_session(net):
    configure('--may-exist add-policy weak cipher=none', net.east)
    serve(net, 'weak', 'prefix=10.0.2.0/24 permit=engineering')
    configure('--id=@p get Security_Policy weak'
              ' -- set Service weak security_policy=@p', net.east)
    update_unchecked(net.east, 'Security_Policy', 'weak',
                     cipher='aes-256-cbc', hmac='metadata')
    assert status(net.east, 'Security_Policy', 'weak')['error']
    with Flow(net.client, net.server) as flow:
        flow.send()
        net.marker.check()
        assert not flow.sessions(net.east) and not is_readable(flow.server)
