# SPDX-License-Identifier: Apache-2.0
"""IPv6 sessions and Waypoints, and each family over the other's pathways.

In this sandbox, the pathway mpls is IPv4 and inet is IPv6.
"""

import collections
import contextlib
import json
import os
import re
import socket
import struct

import pytest

from faults import (BFD_PORT, Conversation, DatagramPump, NameServer,
                    StreamPump, await_carried, await_fit, await_pathway,
                    await_progress, column, drop, set_pathways)
from lans import (Flow, configure, connection, fresh_ports, is_readable, ping,
                  rules, stop_svrd, transfer)
from peering import kill
from promotion import (OPTIONS, BusyDatagrams, BusyStream, await_carrying,
                       await_column, set_offload)
from sandbox import (CLIENT, CLIENT6, SERVER, SERVER6, Sandbox, endpoint,
                     wait_until)

HOSTS = {4: (CLIENT, SERVER), 6: (CLIENT6, SERVER6)}
PATHWAYS = {4: 'mpls', 6: 'inet'}
GATEWAY = 'fd00:1::fe'
EAST, WEST = '2001:db8:2:1::1', '2001:db8:2:2::1'
WAN = '2001:db8:2:1::fe'

IPPROTO_MPTCP = 262
SOL_MPTCP, MPTCP_INFO = 284, 1

Seen = collections.namedtuple(
    'Seen', 'version tclass label hops proto src dst sport dport')


def parse(frame):
    """Returns None unless it is IP.  The ports are right for TCP and UDP."""
    if frame[12:14] == b'\x08\x00':
        tclass, hops, proto, *ends = struct.unpack_from('!xB6xBB2x4s4sHH',
                                                        frame, 14)
        head = 4, tclass, None, hops, proto
    elif frame[12:14] == b'\x86\xdd':
        word, proto, hops, *ends = struct.unpack_from('!I2xBB16s16sHH',
                                                      frame, 14)
        head = 6, word >> 20 & 0xff, word & 0xfffff, hops, proto
    else:
        return None
    family = socket.AF_INET if head[0] == 4 else socket.AF_INET6
    return Seen(*head, *(socket.inet_ntop(family, end) for end in ends[:2]),
                *ends[2:])


def carrying(tap, token):
    """Returns the headers of the packets so far that have 'token' in clear."""
    return [parse(frame) for frame in tap.frames() if token in frame]


def wan_tap(net, version):
    """Sees what east sends on that family's pathway, as it left."""
    return net.wan.tap(f'{PATHWAYS[version]}-east')


def udp(net, version=6):
    return Flow(net.client, net.server, *HOSTS[version])


def tcp(net, version=6):
    return connection(net.client, net.server, HOSTS[version][1])


def prefer(net, version):
    set_pathways(net, 'cost=10', [PATHWAYS[version]])
    set_pathways(net, 'cost=20', [PATHWAYS[10 - version]])


@contextlib.contextmanager
def conversations(net, versions, datagrams=DatagramPump, stream=StreamPump):
    """Yields UDP and TCP of each family, with both ends talking."""
    with contextlib.ExitStack() as stack:
        flows = []
        for version in versions:
            flow = stack.enter_context(udp(net, version)).check().check()
            ends = stack.enter_context(tcp(net, version))
            flows += [Conversation(datagrams, flow.client, flow.server),
                      Conversation(stream, *ends)]
        for flow in flows:
            stack.callback(flow.close)
            flow.talk('client', 'server')
        yield flows


@pytest.fixture(scope='module')
def dual():
    with Sandbox(*OPTIONS, '--offload', 'off') as sandbox:
        configure(f'set-pathway west inet local={EAST} remote={WEST}',
                  sandbox.east)
        configure(f'set-pathway east inet local={WEST} remote={EAST}',
                  sandbox.west)
        set_pathways(sandbox, 'bfd-interval=100 bfd-multiplier=15 hold-down=0')
        yield sandbox


@pytest.fixture
def net(dual):
    await_fit(dual, 'mpls', 'inet')
    return dual


@pytest.fixture(params=[4, 6], ids=['over4', 'over6'])
def over(net, request):
    """The family of the pathway that new sessions take."""
    prefer(net, request.param)
    return request.param


# Sessions.

@pytest.mark.parametrize('cipher, hmac', [('aes-256-cbc', 'all'),
                                          ('aes-256-gcm', 'metadata'),
                                          ('none', 'metadata')])
def test_each_family_crosses_either_pathway(net, over, cipher, hmac):
    secret = os.urandom(16)

    configure(f'set-policy sandbox cipher={cipher} hmac={hmac}', net.east,
              net.west)
    try:
        with wan_tap(net, over) as tap:
            for version, (_, server) in HOSTS.items():
                with udp(net, version) as flow, tcp(net, version) as ends:
                    flow.check().check().send(secret)
                    assert flow.server.recv(2048) == secret
                    transfer(*ends)
                    ping(net.client, server)
                    assert flow.session(net.west)['pathway'] == PATHWAYS[over]

            assert [seen.version for seen in carrying(tap, secret)] == (
                [over, over] if cipher == 'none' else [])
            for address in CLIENT6, SERVER6:
                assert not carrying(
                    tap, socket.inet_pton(socket.AF_INET6, address))
    finally:
        configure('set-policy sandbox cipher=none hmac=', net.east, net.west)


def test_server_may_not_open_sessions(net):
    with Flow(net.server, net.client, SERVER6, CLIENT6) as flow:
        flow.check_dropped(net.west, 'denied')


def test_sessions_move_to_the_other_family_and_back(net):
    prefer(net, 4)
    with conversations(net, HOSTS) as flows:
        await_carried(net, flows, 'mpls')
        uuids = column(net.east, flows, 'uuid')
        for family, survivor in ('ip', 'inet'), ('ip6', 'mpls'):
            await_fit(net, survivor)
            drop(net, 'meta l4proto { tcp, udp }', family=family)
            try:
                await_carried(net, flows, survivor)
                await_progress(flows)
            finally:
                drop(net, family=family)
        assert column(net.west, flows, 'uuid') == uuids


@pytest.mark.parametrize('version', HOSTS)
def test_traffic_class_and_hop_limit_are_carried(net, over, version):
    level, tclass, hops = {
        4: (socket.IPPROTO_IP, socket.IP_TOS, socket.IP_TTL),
        6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_UNICAST_HOPS),
    }[version]

    with udp(net, version) as flow, wan_tap(net, over) as wan, \
            net.server.tap('eth0') as lan:
        flow.client.setsockopt(level, hops, 33)

        # Each ECN code, of which the first goes with metadata.
        for value in 0xb9, 0x2a, 0x03, 0xe0:
            token = os.urandom(16)
            flow.client.setsockopt(level, tclass, value)
            flow.send(token)
            assert flow.server.recv(2048) == token
            assert [(seen.version, seen.tclass, seen.hops)
                    for tap in (wan, lan) for seen in carrying(tap, token)
                    ] == [(over, value, 32), (version, value, 30)]
            flow.check()


def test_each_session_has_a_flow_label_of_its_own(net):
    labels = []

    prefer(net, 6)
    net.client.run('sysctl', '-qw', 'net.ipv6.auto_flowlabels=0')
    with wan_tap(net, 6) as tap:
        for version in 4, 6, 6, 6:
            token = os.urandom(16)
            with udp(net, version) as flow:
                for _ in range(3):
                    flow.send(token)
                    assert flow.server.recv(2048) == token
                    flow.check()
            label, = {seen.label for seen in carrying(tap, token)}
            labels.append(label)
    net.client.run('sysctl', '-qw', 'net.ipv6.auto_flowlabels=1')
    assert 0 not in labels and len(set(labels)) == len(labels)


def test_extension_headers_stay_off_the_wire(net, over):
    private = os.urandom(12)

    def send(payload, *headers, option=0x1e):
        """Options 0x1e and 0x5e are for experiments; the first is skipped."""
        header = bytes([0, 1, option, len(private)]) + private
        flow.client.sendmsg(
            [payload], [(socket.IPPROTO_IPV6, kind, header)
                        for kind in headers], 0, flow.dst)

    with udp(net) as flow, wan_tap(net, over) as tap:
        for headers in ([socket.IPV6_HOPOPTS, socket.IPV6_DSTOPTS],
                        [socket.IPV6_HOPOPTS], [socket.IPV6_DSTOPTS]):
            token = os.urandom(16)
            send(token, *headers)
            assert flow.server.recv(2048) == token
            assert [seen.proto for seen in carrying(tap, token)] == [
                socket.IPPROTO_UDP]

        with net.east.counting('unsupported'):
            send(b'vital', socket.IPV6_DSTOPTS, option=0x5e)
        flow.check()
        assert not carrying(tap, private)


def test_fragmented_datagram_arrives_whole(net, over):
    data = os.urandom(4000)

    with udp(net) as flow:
        flow.check().check().send(data)
        assert flow.server.recv(8192) == data


@pytest.mark.skipif(not os.path.exists('/proc/sys/net/mptcp'),
                    reason='the kernel lacks MPTCP')
def test_mptcp_has_a_subflow_in_each_family(net):
    def mptcp(host):
        return host.socket(socket.SOCK_STREAM, socket.AF_INET6, IPPROTO_MPTCP)

    def has_subflow():
        transfer(near, far)
        return near.getsockopt(SOL_MPTCP, MPTCP_INFO, 1) == b'\1'

    port = next(fresh_ports)
    prefer(net, 6)
    net.client.ip('mptcp limits set subflows 2 add_addr_accepted 2')
    net.server.ip('mptcp limits set subflows 2',
                  f'mptcp endpoint add {SERVER} signal')
    with mptcp(net.server) as listener, mptcp(net.client) as near:
        listener.bind(('::', port))
        listener.listen()
        near.connect((SERVER6, port))
        with listener.accept()[0] as far:
            far.settimeout(near.gettimeout())
            wait_until(has_subflow)
            transfer(near, far, 1_000_000)
            for server in SERVER, SERVER6:
                assert net.west.sessions(server=endpoint((server, port)))


# Rules.

def test_only_a_session_of_one_family_is_promoted(net):
    prefer(net, 6)
    set_offload('offload=openflow offload-busy=20', net.east, net.west)
    try:
        with conversations(net, (6, 4), BusyDatagrams, BusyStream) as flows:
            for router in net.east, net.west:
                await_carrying(router, flows[:2])
                await_column(router, flows[2:], 'hindrance', 'protocol')

            # What OVS would offload: no flow label, and a single output.
            listing = net.east.run('ovs-appctl', 'dpctl/dump-flows').stdout
            actions = re.findall(r'actions:(.*set\(ipv6.*)', listing)
            assert len(actions) == 4
            assert all(re.fullmatch(
                r'set\(eth\([^()]*\)\),set\(ipv6\(src=[^,]*,dst=[^,]*,'
                r'hlimit=\d+\)\),set\((tcp|udp)\([^()]*\)\),\d+', action)
                for action in actions)
    finally:
        set_offload('offload=off', net.east, net.west)


# What is not SVR's.

def link_local(host, device):
    link, = json.loads(host.run('ip', '-json', '-6', 'address', 'show', device,
                                'scope', 'link').stdout)
    return next(info['local'] for info in link['addr_info'] if info)


def test_the_link_and_the_hosts_addresses_are_left_alone(net):
    def is_reachable(address):
        return 'REACHABLE' in net.client.ip(f'neighbour show {address}')

    def errors():
        counters = net.east.counters()
        return [counters[name] for name in ('unsupported', 'bad_address')]

    router = link_local(net.east, 'gateway')
    before = errors()
    net.client.ip('neighbour flush dev eth0')
    for address in GATEWAY, EAST, f'{router}%eth0':
        ping(net.client, address)
    net.client.run('ping', '-c1', '-w20', '-L', 'ff02::1%eth0')

    # These solicitations are sent to the gateway's MAC.
    for address in GATEWAY, router:
        net.client.ip(f'neighbour change {address} dev eth0 nud probe')
        wait_until(lambda: is_reachable(address))

    # Another controller's rule, below SVR's, still sees the host's traffic.
    n_rules = len(rules(net.east))
    net.east.ip('address add fd00:1::fd/64 dev gateway')
    net.east.ofctl('add-flow', 'br0', 'cookie=7,priority=9,udp6,actions=drop')
    wait_until(lambda: len(rules(net.east)) == n_rules + 1)
    with Flow(net.client, net.east, CLIENT6, 'fd00:1::fd') as flow:
        flow.send()
        ping(net.client, 'fd00:1::fd')
        assert not is_readable(flow.server)
        net.east.ofctl('del-flows', 'br0', 'cookie=7/-1')
        flow.await_working()
    net.east.ip('address delete fd00:1::fd/64 dev gateway')
    assert errors() == before


@pytest.fixture
def routing(net):
    """East's kernel would route IPv6 to the WAN, in clear."""
    net.east.run('sysctl', '-qw', 'net.ipv6.conf.all.forwarding=1')
    net.east.ip(f'route add default via {WAN}')
    with udp(net) as flow, wan_tap(net, 6) as tap:
        def leaks():
            """The ping follows the datagram through OVS and the kernel, and
            the kernel's own follows it to the WAN."""
            token = os.urandom(16)
            flow.send(token)
            ping(net.client, GATEWAY)
            ping(net.east, WAN)
            return any(seen.dst == SERVER6 for seen in carrying(tap, token))

        yield leaks
    net.east.ip(f'route delete default via {WAN}')
    net.east.run('sysctl', '-qw', 'net.ipv6.conf.all.forwarding=0')


def test_gateway_takes_ipv6_only_when_asked(net, routing):
    def set_prefixes(prefixes):
        net.east.vsctl('set', 'Interface', 'gateway',
                       f'external_ids:svr-prefixes="{prefixes}"')

    def await_left_to_kernel(left):
        wait_until(lambda: routing() == left)
        assert ('blackhole' in net.east.run('ip', '-6', 'rule').stdout) != left

    configure('set-service server-lan prefix=10.0.2.0/24 '
              '-- set-service client-lan prefix=10.0.1.0/24', net.east)
    await_left_to_kernel(True)
    configure('add-egress client-lan action=nat address=fd00:1::1 '
              'source=64:ff9b::/96', net.east)
    await_left_to_kernel(False)
    configure('del-egress client-lan', net.east)
    await_left_to_kernel(True)
    set_prefixes('fd00:2::/64')
    await_left_to_kernel(False)

    configure('set-service server-lan prefix=10.0.2.0/24,fd00:2::/64 '
              '-- set-service client-lan prefix=10.0.1.0/24,fd00:1::/64',
              net.east)
    set_prefixes('10.0.0.0/8')
    await_left_to_kernel(True)
    set_prefixes('')
    await_left_to_kernel(False)


def test_nothing_leaks_while_svrd_or_ovs_is_down(net, routing):
    def refusals():
        snmp = net.east.run('cat', '/proc/net/snmp6').stdout
        return re.findall(r'(?:Udp6NoPorts|Icmp6OutDestUnreachs).*', snmp)

    prefer(net, 6)
    before = refusals()
    with udp(net) as flow, tcp(net) as ends:
        flow.check().check()
        stop_svrd(net.east)
        assert not routing()

        # The new ovs-vswitchd has no rules, so all goes to the kernel.
        kill(net.east, 'ovs-vswitchd')
        net.east.restart('ovs')
        assert not rules(net.east)
        assert not routing()

        # Nor does that answer the peer.
        flow.server.sendto(b'unanswered', flow.src)
        ping(net.wan, EAST)
        assert refusals() == before

        net.east.restart('svrd')
        flow.await_working()
        transfer(*ends)


# Waypoints.

def test_bfd_has_the_right_headers_and_finds_the_mtu(net):
    def bfd():
        return [seen for seen in map(parse, tap.frames())
                if seen and seen.src == EAST and seen.dport == BFD_PORT]

    with wan_tap(net, 6) as tap:
        drop(net, 'meta length > 1333', family='ip6')
        configure('set-pathway west inet mtu=1400', net.east)
        await_pathway(net.east, 'inet', state='up', mtu=1333)
        assert {(seen.proto, seen.hops, seen.tclass) for seen in bfd()} == {
            (socket.IPPROTO_UDP, 255, 0xc0)}
        assert socket.IPPROTO_FRAGMENT not in {
            seen.proto for seen in map(parse, tap.frames()) if seen}
    drop(net, family='ip6')
    configure('set-pathway west inet mtu=', net.east)


def test_mtu_that_the_kernel_has_cached_is_no_ceiling(net):
    net.wan.ip(f'route add {WEST} dev inet-west mtu lock 1300')
    net.east.run('ping', '-c1', '-w20', '-Mdo', '-s1400', WEST, check=False)
    net.wan.ip(f'route delete {WEST}')
    assert 'mtu 1300' in net.east.ip(f'route get {WEST}')

    configure('set-pathway west inet mtu=1450', net.east)
    await_pathway(net.east, 'inet', state='up', mtu=1450)
    configure('set-pathway west inet mtu=', net.east)


def test_next_hops_may_be_link_local_and_of_a_worse_metric(net):
    mpls, inet = (link_local(net.wan, f'{name}-east')
                  for name in PATHWAYS.values())

    net.east.ip('route delete 2001:db8:2::/48',
                'route delete 203.0.113.128/25')
    for name in PATHWAYS.values():
        await_pathway(net.east, name, state='down',
                      reason=lambda text: 'no route' in text)
    net.east.ip(f'route add default via {mpls} dev wp-mpls metric 1',
                f'route add default via {inet} dev wp-inet metric 2',
                f'route add 203.0.113.128/25 via inet6 {mpls} dev wp-mpls')
    await_fit(net, *PATHWAYS.values())
    for version, name in PATHWAYS.items():
        prefer(net, version)
        with udp(net) as flow:
            assert flow.check().session(net.west)['pathway'] == name
    net.east.ip(f'route add 2001:db8:2::/48 via {WAN}',
                *(f'route delete default via {via} dev wp-{name}'
                  for via, name in ((mpls, 'mpls'), (inet, 'inet'))))


def test_port_and_host_name_settle_on_a_family(net, tmp_path, monkeypatch):
    """This comes last, since it leaves the pathway changed."""
    def await_caller(address):
        await_pathway(net.west, 'inet', state='up', remote=address)
        await_fit(net, 'inet')
        with udp(net) as flow:
            assert flow.await_working().session(net.east)['pathway'] == 'inet'

    prefer(net, 6)
    with NameServer(net.east, 'west.example') as dns:
        dns.address, dns.address6 = '198.51.100.129', WEST
        resolv_conf = tmp_path / 'resolv.conf'
        resolv_conf.write_text('nameserver 127.0.0.1\n')
        monkeypatch.setenv('OVS_RESOLV_CONF', str(resolv_conf))
        net.east.restart('svrd')

        # The port's other addresses are link-local, unique local, deprecated,
        # and one that the WAN's router has already.
        net.east.run('sysctl', '-qw', 'net.ipv6.conf.wp-inet.accept_dad=1')
        net.wan.ip('address add 2001:db8:2:1::4/64 dev inet-east')
        net.east.ip(
            'address delete 198.51.100.1/25 dev wp-inet',
            'address add 2001:db8:2:1::2/64 dev wp-inet nodad',
            'address add 2001:db8:2:1::3/64 dev wp-inet nodad preferred_lft 0',
            'address add 2001:db8:2:1::4/64 dev wp-inet',
            'address add fd00:9::1/64 dev wp-inet nodad',
            f'address delete {EAST}/64 dev wp-inet')
        configure('set-pathway west inet local=wp-inet remote=west.example',
                  net.east)
        await_caller('2001:db8:2:1::2')

        # Both families would do, and IPv4 comes first.
        configure('set-pathway east inet local=198.51.100.129 remote=',
                  net.west)
        net.east.ip('address add 198.51.100.1/25 dev wp-inet',
                    'route add 198.51.100.128/25 via 198.51.100.126')
        await_caller('198.51.100.1')
