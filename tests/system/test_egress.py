# SPDX-License-Identifier: Apache-2.0
"""Egress actions, source NAT, BGP and services by domain name.

    client --- east ======== west --- server: 10.0.2.1 to .3, fd00:2::1
    10.0.1.1                   |
                             branch: 10.0.1.1 again, on a VLAN of its own
"""

import contextlib
import ipaddress
import socket
import struct

import pytest

from faults import NameServer
from frr import Bgp
from lans import (Flow, add_gateway, attach_host, await_pathways, await_ready,
                  configure, connection, fresh_ports, is_readable,
                  never_hold_down, ping, status, stop_svrd, transfer)
from sandbox import ALL_STOCK, CLIENT, SERVER, SERVER6, Sandbox, wait_until

VIP = '10.9.0.1'
POOL = [SERVER, '10.0.2.2', '10.0.2.3']
FAR = '10.7.0.1'  # Also the server's, but in no service of the sandbox's.


class Names(NameServer):
    """Gives the same addresses, of both families, for any name."""

    def __init__(self, namespace):
        super().__init__(namespace, 'example')
        self.addresses = []

    def answer(self, query):
        question = query[12:query.index(0, 12) + 5]
        kind, = struct.unpack('!H', question[-4:-2])
        known = self.addresses
        records = [
            struct.pack('!HHHIH', 0xc00c, kind, 1, 1, len(address.packed))
            + address.packed
            for address in map(ipaddress.ip_address, known)
            if kind == {4: 1, 6: 28}[address.version]]
        return (query[:2] + struct.pack('!5H', 0x8580 if known else 0x8583, 1,
                                        len(records), 0, 0)
                + question + b''.join(records))


@pytest.fixture(scope='module')
def sandbox(tmp_path_factory):
    """Each svrd asks only the name server on its own loopback."""
    resolv_conf = tmp_path_factory.mktemp('dns') / 'resolv.conf'
    resolv_conf.write_text('nameserver 127.0.0.1\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv('OVS_RESOLV_CONF', str(resolv_conf))
        with Sandbox() as net, Names(net.east) as net.east.dns, \
                Names(net.west) as net.west.dns:
            never_hold_down(net.east, net.west)
            net.server.ip(*(f'address add {address}/24 dev eth0'
                            for address in [*POOL[1:], FAR]))
            net.west.ip('route add 10.7.0.0/24 dev gateway')
            yield net


@pytest.fixture
def net(sandbox):
    """With the service 'app', which east routes to west."""
    routers = sandbox.east, sandbox.west
    configure('add-service app prefix=10.9.0.0/24 permit=engineering'
              ' policy=sandbox', *routers)
    configure('add-route app west', sandbox.east)
    await_pathways(*routers)
    yield sandbox
    configure('del-service app -- --if-exists del-source-nat server-lan',
              *routers)
    sandbox.east.dns.addresses = sandbox.west.dns.addresses = []


class Server(contextlib.ExitStack):
    """Takes TCP on one port of all the server's addresses."""

    def __init__(self, net, family=socket.AF_INET):
        super().__init__()
        self.net = net
        self.listener = self.enter_context(
            net.server.socket(socket.SOCK_STREAM, family))
        self.port = next(fresh_ports)
        self.listener.bind(('', self.port))
        self.listener.listen()

    def connect(self, address=VIP, port=None, client=None, source=('', 0)):
        """Returns the two ends of a connection that has carried data."""
        near = self.enter_context(
            (client or self.net.client).socket(socket.SOCK_STREAM))
        near.bind(source)
        near.connect((address, port or self.port))
        far = self.enter_context(self.listener.accept()[0])
        far.settimeout(near.gettimeout())
        transfer(near, far, 3000)
        return near, far


def server_of(ends):
    return ends[1].getsockname()[0]


def check_all(connections):
    for ends in connections:
        transfer(*ends, 3000)


def check_unreachable_port(net, address):
    """The server's ICMP error finds the client's socket."""
    with net.client.udp() as sock, pytest.raises(ConnectionRefusedError):
        sock.connect((address, next(fresh_ports)))
        sock.send(b'anyone?')
        sock.recv(100)


def check_dropped(net, address, router, counter):
    with net.client.udp() as sock, router.counting(counter):
        sock.sendto(b'unwanted', (address, 9))


def reboot(router):
    """Neither svrd nor the datapath keeps a session."""
    stop_svrd(router)
    router.restart('ovs')
    router.restart('svrd')
    await_ready(router)


def await_addresses(router, addresses):
    wait_until(lambda: [row['addresses'] for row in router.table('names')]
               == [addresses])


def test_pool_spreads_sessions_and_ends_those_of_a_server_that_leaves(net):
    with Server(net) as server:
        configure(f'add-egress app action=nat address={",".join(POOL)}'
                  f' port={server.port}', net.west)
        connections = [server.connect(port=80) for _ in range(40)]
        assert set(map(server_of, connections)) == set(POOL)
        assert ({row['nat_server'] for row in net.west.sessions(service='app')}
                == {f'{address}:{server.port}' for address in POOL})
        transfer(*connections[0])

        configure(f'set-egress app address={",".join(POOL[:2])}', net.west)
        staying = [ends for ends in connections if server_of(ends) != POOL[2]]
        wait_until(lambda: len(net.east.sessions(service='app'))
                   == len(staying))
        check_all(staying)

    configure('set-egress app port=', net.west)
    ping(net.client, VIP)
    check_unreachable_port(net, VIP)


def test_translated_sessions_outlast_restarts_reboots_and_moves(net):
    configure('add-source-nat app prefix=192.0.2.1', net.east)
    configure(f'add-egress app action=nat address={",".join(POOL)}', net.west)
    net.client.ip('address replace 10.0.1.2/24 dev eth0')
    port = next(fresh_ports)
    with Server(net) as server:
        # All but the first need another port, from east or from west.
        connections = [server.connect(source=(address, port))
                       for address in (CLIENT, '10.0.1.2')]
        connections += [server.connect() for _ in range(4)]
        assert connections[0][1].getpeername() == ('192.0.2.1', port)
        assert connections[1][1].getpeername()[1] != port

        for router in net.east, net.west:
            router.restart('svrd')
            check_all(connections)
            reboot(router)
            wait_until(lambda: len(router.sessions(service='app')) == 6)
            check_all(connections)

        old, = {row['pathway'] for row in net.east.sessions(service='app')}
        net.wan.ip(f'link set {old}-east down')
        try:
            check_all(connections)
            assert not net.east.sessions(service='app', pathway=old)
        finally:
            net.wan.ip(f'link set {old}-east up')


def test_two_branches_with_the_same_addresses_reach_one_server(net):
    add_gateway(net.west, 'gw-branch', 11, '10.0.1.254', 'private',
                'engineering')
    branch = attach_host(net.west, 'branch', CLIENT, '10.0.1.254', 'tag=11')
    configure('add-source-nat server-lan prefix=192.0.2.0/25', net.east)
    configure('add-source-nat server-lan prefix=192.0.2.128/25', net.west)
    source = CLIENT, next(fresh_ports)
    try:
        with Server(net) as server:
            connections = [server.connect(SERVER, client=host, source=source)
                           for host in (net.client, branch)]
            assert ([far.getpeername() for _, far in connections]
                    == [('192.0.2.1', source[1]), ('192.0.2.129', source[1])])
            check_all(connections)
            assert net.east.sessions(nat_client=f'192.0.2.1:{source[1]}')

            # A pool serves the router's own LANs too.
            configure(f'add-egress app action=nat address={POOL[1]}'
                      ' source=192.0.2.200', net.west)
            _, far = server.connect(client=branch)
            assert far.getsockname()[0] == POOL[1]
            assert far.getpeername()[0] == '192.0.2.200'
        for host in net.client, branch:
            ping(host, SERVER)
        check_unreachable_port(net, SERVER)
    finally:
        net.west.vsctl('del-port', 'gw-branch', '--', 'del-port', 'branch')


def test_ipv4_client_reaches_an_ipv6_only_server(net):
    configure(f'add-egress app action=nat address={SERVER6}', net.west)
    check_dropped(net, VIP, net.west, 'no_server')

    configure('set-egress app source=64:ff9b::/96', net.west)
    with Server(net, socket.AF_INET6) as server:
        near, far = server.connect()
        assert far.getpeername()[:2] == ('64:ff9b::a00:101',
                                         near.getsockname()[1])
        transfer(near, far)
    ping(net.client, VIP)
    check_unreachable_port(net, VIP)


def test_rows_with_errors_say_why_and_refuse_their_service(net):
    configure('add-egress app action=nat address=10.0.2.254', net.west)
    assert 'own address' in status(net.west, 'Egress', 'app')['error']
    check_dropped(net, VIP, net.west, 'denied')
    with Flow(net.client, net.server) as flow:
        flow.check()


def test_egress_resolves_a_name_and_follows_it(net):
    west = net.west
    configure('add-egress app action=dns host=Missing.Example.', west)
    wait_until(lambda: 'no unicast address'
               in status(west, 'Egress', 'app').get('reason', ''))
    assert 'missing.example' in status(west, 'Router', 'west')['dns']
    check_dropped(net, VIP, west, 'unresolved')

    west.dns.addresses = [*POOL[:2], SERVER6]
    configure('set-egress app host=pool.example', west)
    with Server(net) as server:
        connections = [server.connect() for _ in range(24)]
        assert set(map(server_of, connections)) == set(POOL[:2])

        west.dns.addresses = [SERVER6, POOL[2]]
        await_addresses(west, [POOL[2], SERVER6])
        assert server_of(server.connect()) == POOL[2]
        check_all(connections)
    wait_until(lambda: not status(west, 'Egress', 'app'))


def test_silent_name_server_holds_up_only_its_own_service(net):
    west = net.west
    west.dns.addresses = [SERVER]
    with Flow(net.client, net.server) as other, net.server.udp('', 9) as far, \
            net.client.udp() as near:
        west.run('nft', 'add table ip quiet; add chain ip quiet in { type'
                 ' filter hook input priority 0; }; add rule ip quiet in'
                 ' udp dport 53 drop')
        try:
            configure('add-egress app action=dns host=slow.example', west)
            with west.counting('unresolved'):
                near.sendto(b'too early', (VIP, 9))
                other.check()
            assert not is_readable(far)
        finally:
            west.run('nft', 'delete table ip quiet')
        await_addresses(west, [SERVER])
        near.sendto(b'in time', (VIP, 9))
        assert far.recv(100) == b'in time'


def test_service_by_domain_name_covers_what_it_resolves_to(net):
    routers = net.east, net.west
    net.east.dns.addresses = net.west.dns.addresses = [FAR, POOL[1]]
    with Flow(net.client, net.server, dst=FAR) as flow:
        flow.check_dropped(net.east, 'no_service')
        configure('set-service app prefix= domain=app.example', *routers)
        for router in routers:
            await_addresses(router, [POOL[1], FAR])
        assert flow.check().session(net.west)['service'] == 'app'

        # One address is more specific than the prefix of 'server-lan'.
        with Flow(net.client, net.server, dst=POOL[1]) as narrow:
            assert narrow.check().session(net.east)['service'] == 'app'

        uuid = flow.session(net.east)['uuid']
        net.east.dns.addresses = [POOL[1]]
        await_addresses(net.east, [POOL[1]])
        assert net.east.table('names')[0]['former'] == [FAR]
        if not ALL_STOCK:  # There the engine's sessions end with svrd.
            net.east.restart('svrd')
        assert flow.check().session(net.east)['uuid'] == uuid

        configure('set-service app domain=other.example', net.east)
        assert not flow.sessions(net.east)


def test_prefix_learned_by_bgp_selects_the_peer(net):
    east, west = net.east, net.west
    configure('set-service app prefix=10.7.0.0/16', east, west)
    configure('del-route app west', east)
    links = {'wp-mpls': '203.0.113', 'wp-inet': '198.51.100'}

    # As in docs/routing.rst.
    for table, (port, wan) in enumerate(links.items(), 100):
        east.ip(f'route add default via {wan}.126 table {table}',
                f'rule add to {wan}.129 lookup {table}',
                f'route add {wan}.129 dev {port}')

    def next_hops():
        routes = east.ip('route show 10.7.0.0/24 proto bgp')
        return {wan for wan in links.values() if f'via {wan}.129' in routes}

    with Bgp(east, 65001, [f'{wan}.129' for wan in links.values()]), \
            Bgp(west, 65002, [f'{wan}.1' for wan in links.values()]) as bgp, \
            Flow(net.client, net.server, dst=FAR) as flow:
        flow.check_dropped(east, 'no_route')

        bgp.configure('address-family ipv4', 'network 10.7.0.0/24')
        wait_until(lambda: len(next_hops()) == 2)
        session = flow.await_working().session(east)
        assert (session['peer'], session['cipher']) == ('west', 'aes-256-cbc')
        with connection(net.client, net.server, FAR) as ends:
            transfer(*ends)
        check_dropped(net, '10.7.1.1', east, 'no_route')

        bgp.configure('neighbor 203.0.113.1 shutdown')
        wait_until(lambda: next_hops() == {'198.51.100'})
        assert flow.check().session(east)['uuid'] == session['uuid']

        # A named route comes first, even to a peer that cannot be used.
        configure('add-peer north hmac=none metadata-cipher=none'
                  ' -- set-service app policy= -- add-route app north', east)
        flow.check_dropped(east, 'no_pathway')
        configure('del-peer north -- set-service app policy=sandbox', east)
        flow.await_working()

        bgp.configure('address-family ipv4', 'no network 10.7.0.0/24')
        wait_until(lambda: not flow.sessions(east) + flow.sessions(west))
        flow.check_dropped(east, 'no_route')


def test_static_routes_of_either_family_to_an_ipv6_waypoint(net):
    east, west = net.east, net.west
    near, far = '2001:db8:1:1::1', '2001:db8:1:2::1'
    configure('set-service app prefix=10.9.0.0/24,fd00:2::1', east, west)
    configure(f'add-egress app action=nat address={SERVER6}'
              f' source=64:ff9b::/96 -- add-pathway east six local={far}'
              f' remote={near}', west)
    configure(f'del-route app west -- add-pathway west six local={near}'
              f' remote={far}', east)
    check_dropped(net, VIP, east, 'no_route')

    east.ip('route add ::/0 via 2001:db8:1:1::fe table 106',
            f'route add {far} dev wp-mpls')
    east.run('ip', '-6', 'rule', 'add', 'to', far, 'lookup', '106')
    east.ip(f'route add 10.9.0.0/24 via inet6 {far} dev wp-mpls onlink',
            f'route add {SERVER6} via {far} dev wp-mpls onlink')
    for address in VIP, SERVER6:
        ping(net.client, address)
    assert len(east.sessions(service='app', peer='west')) == 2
