# SPDX-License-Identifier: Apache-2.0
"""Point-to-point Ethernet, and what must survive on any session: MPTCP, DSCP
and ECN.  East's inet Waypoint and west's are IPv6."""

import contextlib
import os
import signal
import socket

import pytest

from circuits import (EXPERIMENTAL, FAR, NEAR, Circuit, Raw, await_state,
                      frame, tag, tagged)
from faults import (await_fit, drop, eventually, nft, set_pathways,
                    wire_ports)
from lans import (Flow, attach_host, configure, connection, fresh_ports, mac,
                  ping, rules, transfer)
from peering import kill
from sandbox import (CLIENT, CLIENT6, SERVER, SERVER6, Sandbox, endpoint,
                     wait_until)

EAST, WEST = '2001:db8:2:1::1', '2001:db8:2:2::1'
PATHWAYS = {4: 'mpls', 6: 'inet'}
ECT_0, CE = 2, 3

IPPROTO_MPTCP = 262
SOL_MPTCP, MPTCP_INFO = 284, 1
TCPI_OPT_ECN, TCPI_OPT_ECN_SEEN = 8, 16


@pytest.fixture(scope='module')
def circuit():
    with Sandbox() as net:
        configure(f'set-pathway west inet local={EAST} remote={WEST}',
                  net.east)
        configure(f'set-pathway east inet local={WEST} remote={EAST}',
                  net.west)
        set_pathways(net, 'bfd-interval=100 bfd-multiplier=15 hold-down=0')
        await_fit(net, 'mpls', 'inet')

        # East's port is of the type that cannot grow a buffer.
        yield Circuit(net, '--', 'set', 'Interface', 'wire', 'type=afxdp',
                      'options:xdp-mode=generic')


@pytest.fixture
def net(circuit):
    return circuit.net


def session(router):
    row, = router.sessions(protocol='ethernet')
    return row


def traffic_classes(tap, port):
    """Of the packets so far, of either family, from that TCP or UDP port."""
    port = port.to_bytes(2, 'big')
    return [data[15] if data[12] == 8
            else int.from_bytes(data[14:16], 'big') >> 4 & 0xff
            for data in tap.frames()
            if (data[12:14], data[34:36]) == (b'\x08\x00', port)
            or (data[12:14], data[54:56]) == (b'\x86\xdd', port)]


@contextlib.contextmanager
def congestion(net):
    """The WAN marks every packet that allows it.  Some kernels refuse the
    single octet that "ip6 ecn set" writes."""
    nft(net, '''
        table inet congestion {
            chain forward {
                type filter hook forward priority 0
                ip ecn { ect0, ect1 } ip ecn set ce
                ip6 ecn != not-ect @nh,0,16 set @nh,0,16 | 0x30
            }
        }''')
    try:
        yield
    finally:
        nft(net, 'delete table inet congestion')


# Circuits.

def test_hosts_find_each_other_and_talk(circuit, net):
    secret = os.urandom(16)

    with net.wan.tap('mpls-east') as wan:
        ping(circuit.far, NEAR)
        circuit.near.run('ping', '-c1', '-w20', '-Mdo', '-s1480', FAR)
        far_mac = mac(circuit.far, 'eth0')
        assert far_mac in circuit.near.ip(f'neighbour show {FAR}')
        with connection(circuit.near, circuit.far, FAR) as ends:
            transfer(*ends, 1_000_000)
            ends[0].send(secret)
            assert ends[1].recv(100) == secret
        for private in secret, bytes.fromhex(far_mac.replace(':', '')):
            assert not any(private in data for data in wan.frames())
        assert max(map(len, wan.frames())) <= 1514

    east, west = session(net.east), session(net.west)
    assert east['uuid'] == west['uuid']
    assert [(row['role'], row['client'], row['server'], row['tenant'],
             row['tier'], row['hindrance']) for row in (east, west)] == [
        ('ingress', 'wire', '', 'engineering', 'engine', 'ethernet'),
        ('egress', '', 'wire', 'engineering', 'engine', 'ethernet')]


def test_every_kind_of_frame_arrives_unchanged(circuit):
    circuit.check_every_kind()


@pytest.fixture(scope='module')
def trunk(circuit):
    """A host at east that is in every VLAN."""
    return attach_host(circuit.net.east, 'trunk')


def check_isolated(circuit, trunk, tags, crossing=()):
    """The trunk's host and the circuit's near one hear nothing of each
    other, though the bridge does flood.  The far one gets frames of the sizes
    in 'crossing', and no others."""
    with Raw(trunk) as other, Raw(circuit.near) as near, \
            Raw(circuit.net.client) as client, Raw(circuit.far) as far:
        for header in tags:
            near.send(frame(header + EXPERIMENTAL, 50))
            other.send(frame(header + EXPERIMENTAL, 60))
        marker = frame()
        client.send(marker)
        assert other.recv() == tagged(marker, 10)
        assert len(client.recv()) == 74
        assert sorted(len(far.recv()) for _ in crossing) == list(crossing)
        assert not near.recv(0.2)
        assert not any(host.recv(0) for host in (other, client, far))


def test_no_other_port_shares_the_circuit(circuit, trunk):
    check_isolated(circuit, trunk, (b'', tag(10), tag(4095)), (64, 68, 68))


def test_status_says_why_a_circuit_is_down(circuit, net):
    def complaint():
        return await_state(net.west, 'down')['error']

    net.west.vsctl('set', 'Port', 'wire', 'trunks=10,4095')
    assert 'vlan_mode=trunk trunks=4095' in complaint()
    net.west.svrctl('sync')
    with Raw(circuit.far) as far, Raw(net.server) as server:
        far.send(frame(tag(10) + EXPERIMENTAL))
        assert not server.recv(0.2)
    assert 'does not answer' in await_state(net.east, 'down')['reason']

    net.west.vsctl('set', 'Port', 'wire', 'trunks=4095')
    net.west.svrctl('set-circuit', 'link', 'port=nowhere')
    assert 'no such interface' in complaint()
    assert not any('nsh' in rule for rule in rules(net.west))
    net.west.svrctl('set-circuit', 'link', 'port=wire')
    circuit.await_working()


def test_dscp_and_ecn_cross_a_circuit(circuit, net):
    port = wire_ports(session(net.east))[0]

    with Flow(circuit.near, circuit.far, NEAR, FAR) as flow, \
            congestion(net), net.wan.tap('mpls-east') as wan, \
            circuit.far.tap('eth0') as lan:
        flow.client.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 0xb8 | ECT_0)
        for size in 100, 1472:
            flow.send(bytes(size))
            assert flow.server.recv(2048) == bytes(size)
        assert [tos for tos in traffic_classes(wan, port) if tos] == [
            0xb8 | ECT_0] * 3
        assert traffic_classes(lan, flow.src[1]) == [0xb8 | CE] * 2


# Ordinary sessions.

@pytest.mark.parametrize('over', PATHWAYS, ids=['over4', 'over6'])
def test_tcp_negotiates_ecn_and_sees_marks_with_its_dscp(net, over):
    def sockopt(address):
        return ((socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if ':' in address
                else (socket.IPPROTO_IP, socket.IP_TOS))

    set_pathways(net, f'cost={5 if over == 6 else 20} '
                 f'tcp-as-udp={"true" if over == 6 else ""}', ['inet'])
    net.client.run('sysctl', '-qw', 'net.ipv4.tcp_ecn=1')
    for client, server in (CLIENT, SERVER), (CLIENT6, SERVER6):
        with net.server.listen(server, next(fresh_ports)) as listener, \
                net.client.socket(socket.SOCK_STREAM,
                                  listener.family) as near, \
                congestion(net), net.server.tap('eth0') as there, \
                net.client.tap('eth0') as here, \
                net.wan.tap(f'{PATHWAYS[over]}-east') as wan:
            near.setsockopt(*sockopt(client), 0xb8)
            listener.setsockopt(*sockopt(server), 0x28)
            near.connect(listener.getsockname())
            with listener.accept()[0] as far:
                far.settimeout(near.gettimeout())
                transfer(near, far, 5000)
                for end in near, far:
                    options = end.getsockopt(socket.IPPROTO_TCP,
                                             socket.TCP_INFO, 6)[5]
                    assert options & TCPI_OPT_ECN
                    assert options & TCPI_OPT_ECN_SEEN
                row, = net.east.sessions(client=endpoint(near.getsockname()))

                # The SYN and its answer, which have metadata, come first.
                for tap, port, dscp, ecn in (
                        (wan, wire_ports(row)[0], 0xb8, ECT_0),
                        (there, near.getsockname()[1], 0xb8, CE),
                        (here, far.getsockname()[1], 0x28, CE)):
                    seen = traffic_classes(tap, port)
                    assert seen[0] == dscp and set(seen) == {dscp, dscp | ecn}
    set_pathways(net, 'cost=20 tcp-as-udp=', ['inet'])


@pytest.mark.skipif(not os.path.exists('/proc/sys/net/mptcp'),
                    reason='the kernel lacks MPTCP')
def test_mptcp_and_a_circuit_move_and_rekey(circuit, net):
    """From TCP over IPv4 to UDP over IPv6, encrypted.  MPTCP's own checksums
    would notice any change to the data or to its place."""
    def mptcp(host):
        return host.socket(socket.SOCK_STREAM, socket.AF_INET6, IPPROTO_MPTCP)

    def has_subflow():
        transfer(near, far)
        return near.getsockopt(SOL_MPTCP, MPTCP_INFO, 1) == b'\1'

    def rows():
        return [row for row in net.west.sessions() if row['server'] in (
            'wire', endpoint((SERVER, port)), endpoint((SERVER6, port)))]

    port = next(fresh_ports)
    set_pathways(net, 'tcp-as-udp=true', ['inet'])
    for host in net.client, net.server:
        host.run('sysctl', '-qw', 'net.mptcp.checksum_enabled=1')
        host.ip('mptcp limits set subflows 2 add_addr_accepted 2')
    net.server.ip(f'mptcp endpoint add {SERVER} signal')
    with mptcp(net.server) as listener, mptcp(net.client) as near:
        listener.bind(('::', port))
        listener.listen()
        near.connect((SERVER6, port))
        with listener.accept()[0] as far:
            far.settimeout(near.gettimeout())
            wait_until(has_subflow)
            uuids = [row['uuid'] for row in rows()]
            assert [row['pathway'] for row in rows()] == ['mpls'] * 3
            drop(net, 'meta l4proto { tcp, udp }')
            try:
                eventually(rows, lambda seen: all(row['pathway'] == 'inet'
                                                  for row in seen))
                net.east.svrctl('rekey', 'payload')
                eventually(lambda: session(net.east)['rekeys'], bool)
                transfer(near, far, 500_000)
                circuit.check()
            finally:
                drop(net)
            assert has_subflow()
            assert [row['uuid'] for row in rows()] == uuids


# Restarts.  These come last, since they leave much to settle.

def test_circuit_carries_on_without_svrd(circuit, net):
    uuid = session(net.east)['uuid']

    kill(net.east, 'svrd')
    if not net.stock:
        circuit.check()
    net.east.restart('svrd')
    circuit.await_working()
    assert net.stock or session(net.east)['uuid'] == uuid


def test_nothing_is_switched_while_the_rules_are_away(circuit, net, trunk):
    pid = net.east.pid('svrd')

    os.kill(pid, signal.SIGSTOP)
    try:
        net.east.ofctl('del-flows', 'br0')
        net.east.ofctl('add-flow', 'br0', 'priority=0,actions=NORMAL')
        net.east.run('ovs-appctl', 'revalidator/purge')
        with net.wan.tap('mpls-east') as wan:
            check_isolated(circuit, trunk, (b'', tag(10)))
            near = frame(tag(20) + EXPERIMENTAL)
            with Raw(circuit.near) as raw:
                raw.send(near)
            check_isolated(circuit, trunk, (tag(10),))
            assert not any(near[-16:] in data for data in wan.frames())
    finally:
        os.kill(pid, signal.SIGCONT)

    net.east.restart('ovs')
    circuit.await_working()
