# SPDX-License-Identifier: Apache-2.0
"""Promoted sessions, with east's ports on the NIC model.

West never promotes, so its engine checks every packet that east's rules make.
"""

import contextlib
import itertools
import os
import signal
import socket
import struct

import pytest

import svrpeer
from faults import eventually
from lans import (Flow, await_pathways, await_ready, connection,
                  never_hold_down, transfer)
from nic import PORTS, Nic, dpdk_port
from sandbox import (ALL_STOCK, CLIENT, CLIENT6, SERVER, SERVER6, TOP, Sandbox,
                     endpoint, parse_frame, run, wait_until)

pytestmark = pytest.mark.skipif(ALL_STOCK, reason="needs ovs-svr's vswitchd")

BURST = 10
TCP, UDP = range(2)  # A Talk's sessions.
MLX5 = {'profile': 'mlx5', 'hw_offload': True}
both_modes = pytest.mark.parametrize('mode', ['openflow', 'rte_flow'])


class Card(Nic):
    """Restarts take seconds, so tests that need the same card share it."""

    kind = {}
    ring_sizes = itertools.cycle([1024, 2048])

    def use(self, mode, **kind):
        if kind != self.kind:
            self.kind = {}
            self.restart(**kind)
            await_ready(self.router)
            self.kind = kind
        set_mode(self.router, mode)

    def use_generic(self, mode, without=''):
        kind = {'profile': 'generic', 'without': without}
        if self.kind.get('profile') == 'generic' and self.kind != kind:
            self.set(without=without)
            self.reconfigure()
            self.kind = kind
        self.use(mode, **kind)

    def reconfigure(self):
        """OVS stops the ports, so they lose their rules and are probed."""
        size = next(self.ring_sizes)
        self.router.vsctl(*(word for name in PORTS for word in (
            '--', 'set', 'Interface', name, f'options:n_rxq_desc={size}')))

    def forwarding(self):
        """Returns the rules that send a session's packets on."""
        return [rule for rule in self.rules()
                if rule['out'] and not rule['dst'].endswith(':0')]


def set_mode(router, mode):
    router.svrctl('set-router', router.node, f'offload={mode}')


def keep_idle_rules(nic):
    """For a test that stops talking to look at them."""
    nic.router.svrctl('set-router', nic.router.node, 'offload-idle=60')


@pytest.fixture(scope='module')
def card():
    with Sandbox('--static-keys', '--hmac=metadata', '--cipher=none',
                 '--offload=off') as net:
        never_hold_down(net.east, net.west)
        net.east.svrctl('set-router', 'east', 'offload-busy=20',
                        'offload-idle=1')
        with Card(net.east, **MLX5) as card:
            card.kind = MLX5
            yield card


@pytest.fixture
def nic(card):
    yield card
    card.set(capacity=None, failing=None, delay_ms=0, apart=None)
    card.router.svrctl('set-router', 'east', 'offload=off', 'offload-idle=1')
    eventually(card.forwarding, lambda rules: not rules)
    assert not card.violations()


class Talk(contextlib.ExitStack):
    """A TCP and a UDP session, in which nothing may be lost or changed."""

    def __init__(self, nic, src=CLIENT, dst=SERVER):
        super().__init__()
        self.nic, self.east = nic, nic.router
        self.cookie = svrpeer.COOKIE
        net = self.east.sandbox
        self.udp = self.enter_context(
            Flow(net.client, net.server, src, dst)).check()
        self.n_sent = 1  # Datagrams each way.
        self.tcp = self.enter_context(connection(net.client, net.server, dst))
        for end in self.tcp:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.clients = [endpoint(end.getsockname())
                        for end in (self.tcp[0], self.udp.client)]

    def exchange(self):
        """Half of the payloads begin with the cookie."""
        for start in (self.cookie, b'') * (BURST // 2):
            data = start + os.urandom(600)
            for sender, receiver in self.tcp, reversed(self.tcp):
                sender.sendall(data)
                assert receiver.recv(2048) == data
            ends = self.udp.client, self.udp.server
            for sender, receiver in ends, reversed(ends):
                sender.sendto(data, receiver.getsockname())
                assert receiver.recvfrom(2048) == (data, sender.getsockname())
            self.n_sent += 1

    def sessions(self):
        """TCP's, then UDP's."""
        rows = {row['client']: row for row in self.east.sessions()}
        return [rows[client] for client in self.clients]

    def until(self, is_right, observe=None):
        """Talks until that holds of the sessions, or of what is observed."""
        return eventually(
            lambda: self.exchange() or (observe or self.sessions)(), is_right)

    def until_both(self, **wanted):
        return self.until(lambda rows: all(wanted.items() <= row.items()
                                           for row in rows))

    def rules(self, *protocols):
        rows = self.sessions()
        ends = {end for i in protocols or (TCP, UDP)
                for end in (rows[i]['client'], rows[i]['wire'].split()[0])}
        return [rule for rule in self.nic.forwarding()
                if ends & {rule['src'], rule['dst']}]

    def hits(self, protocol):
        return sum(rule['packets'] for rule in self.rules(protocol))

    def until_carried(self, tier):
        """Returns the four rules, once they carry a whole exchange."""
        def carried():
            before = {rule['id']: rule['packets'] for rule in self.rules()}
            self.exchange()
            return [rule for rule in self.rules()
                    if rule['packets'] - before.get(rule['id'], 0) >= BURST]

        self.until_both(tier=tier, hardware=True)
        rules = eventually(carried, lambda rules: len(rules) == 4)
        transfer(*self.tcp)
        return rules

    def until_hindered(self, hindrance, tier='engine'):
        self.until_both(tier=tier, hardware=False, hindrance=hindrance)
        self.until(lambda rules: not rules, self.rules)


@contextlib.contextmanager
def ipv6_talk(nic):
    """A Talk that is IPv6 on the WAN as well."""
    net = nic.router.sandbox
    ends = ((net.east, 'west', '2001:db8:1:1::1', '2001:db8:1:2::1'),
            (net.west, 'east', '2001:db8:1:2::1', '2001:db8:1:1::1'))
    for router, peer, local, remote in ends:
        router.svrctl('add-pathway', peer, 'mpls6', f'local={local}',
                      f'remote={remote}', 'cost=1', 'hold-down=0')
    try:
        await_pathways(net.east, net.west)
        with Talk(nic, CLIENT6, SERVER6) as talk:
            yield talk
    finally:
        for router, peer, *_ in ends:
            router.svrctl('del-pathway', peer, 'mpls6')


def ports(nic):
    return {row['port']: row for row in nic.router.table('offload')}


def says(nic, **wanted):
    """Waits for 'ovs-svrctl offload' to say that of all the card's ports."""
    return eventually(lambda: ports(nic), lambda rows: all(
        wanted.items() <= rows[port].items() for port in PORTS))


def check_nic(nic, *options):
    net = nic.router.sandbox
    return nic.router.run(
        TOP / 'utilities/svr-check-nic', *options,
        '--client', f'ip netns exec {net.client.name}',
        '--server', f'ip netns exec {net.server.name}', SERVER, check=False)


def offload_settings(router):
    return router.svrctl('get', 'Router', router.node, 'offload',
                         'offload_limits')


# mlx5, which takes the rules of both modes.

@pytest.mark.parametrize('mode, tier', [
    ('openflow', 'openflow'), ('auto', 'openflow'), ('rte_flow', 'rte_flow')])
def test_mlx5_carries_and_counts(nic, mode, tier):
    nic.use(mode, **MLX5)
    says(nic, mode=mode, driver='mlx5_pci', openflow='hardware', rte_flow=True)
    with Talk(nic) as talk:
        rules = talk.until_carried(tier)
        assert sorted((rule['in'], rule['out']) for rule in rules) == (
            [('lan', 'mpls')] * 2 + [('mpls', 'lan')] * 2)
        talk.until(lambda rows: [rows[port]['rules'] for port in PORTS]
                   == [2, 2, 0], lambda: ports(nic))

        # As OVS changes a datapath flow, it credits some packets to the wrong
        # rule.  Only direct rules count each datagram exactly once.
        def has_counted(row):
            return row['rule_packets'] >= by_card and (
                tier == 'openflow'
                or row['fwd_packets'] == row['rev_packets'] == talk.n_sent)

        by_card = talk.hits(UDP)
        eventually(lambda: talk.sessions()[UDP], has_counted)

        set_mode(nic.router, 'off')
        talk.until_hindered('off')


@both_modes
def test_mlx5_carries_ipv6(nic, mode):
    nic.use(mode, **MLX5)
    with ipv6_talk(nic) as talk:
        for rule in talk.until_carried(mode):
            assert 'SET_IPV6_DST' in rule['actions']

        # Both must reach the engine, which puts them together.
        if mode == 'rte_flow':
            with nic.router.counting('reassembled'):
                talk.udp.send(bytes(2000))


@both_modes
def test_exceptions_reach_the_engine(nic, mode):
    nic.use(mode, **MLX5)
    keep_idle_rules(nic)
    east, net = nic.router, nic.router.sandbox
    with Talk(nic) as talk, net.client.tap('eth0') as client:
        talk.until_carried(mode)
        before = talk.hits(UDP)
        with east.counting('ttl_expired'):
            talk.udp.client.sendmsg([b'late'], [(
                socket.IPPROTO_IP, socket.IP_TTL, struct.pack('i', 1))],
                0, talk.udp.dst)
        assert talk.hits(UDP) == before

        # A stray SYN passes, but not by the rule.
        def by_engine():
            row = talk.sessions()[TCP]
            return (row['fwd_packets'] + row['rev_packets']
                    - row['rule_packets'])

        def syn_arrived():
            return any(packet.proto == svrpeer.TCP
                       and packet.flags & svrpeer.SYN
                       for packet in server.packets())

        frame = next(frame for frame in reversed(client.frames())
                     if (packet := parse_frame(frame)) and packet.src == CLIENT
                     and packet.proto == svrpeer.TCP)
        with net.server.tap('eth0') as server:
            before = by_engine()
            client.send(frame[:14] + parse_frame(frame).replace(
                flags=svrpeer.SYN, payload=b'').to_bytes())
            wait_until(syn_arrived)
        wait_until(lambda: by_engine() > before)
        talk.exchange()

        # Fragments need metadata, so they end the promotion.
        data = os.urandom(2000)
        with east.counting('reassembled'):
            talk.udp.send(data)
        assert talk.udp.server.recv(4096) == data
        talk.until(lambda rows: rows[UDP]['hindrance'] == 'fragments')


@both_modes
def test_fin_and_rst_end_promoted_sessions(nic, mode):
    nic.use(mode, **MLX5)
    keep_idle_rules(nic)
    with Talk(nic) as polite, Talk(nic) as rude:
        eventually(lambda: polite.exchange() or rude.exchange()
                   or polite.sessions() + rude.sessions(),
                   lambda rows: all(row['hardware'] for row in rows))
        rude.tcp[0].setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                               struct.pack('ii', 1, 0))
        for talk in polite, rude:
            assert len(talk.rules(TCP)) == 2
            talk.tcp[0].close()
        assert polite.tcp[1].recv(1) == b''
        polite.tcp[1].close()
        with pytest.raises(ConnectionResetError):
            rude.tcp[1].recv(1)
        for talk in polite, rude:
            wait_until(lambda: talk.sessions()[0]['state'] == 'closed')
            wait_until(lambda: not talk.rules(TCP))


@pytest.mark.parametrize('mode, tier', [('openflow', 'openflow'),
                                        ('auto', 'engine')])
def test_ovs_finds_the_card_full(nic, mode, tier):
    nic.use(mode, **MLX5)
    nic.set(capacity=0)
    with Talk(nic) as talk:
        talk.until_hindered('not_taken', tier)
        transfer(*talk.tcp)


@both_modes
def test_svrd_is_killed_with_rules_in_place(nic, mode):
    nic.use(mode, **MLX5)
    with Talk(nic) as talk:
        old = {rule['id'] for rule in talk.until_carried(mode)}
        os.kill(nic.router.pid('svrd'), signal.SIGKILL)

        # While the lease is in doubt, a payload with the cookie may be lost.
        talk.cookie = b''
        forwarded = nic.status()['forwarded']
        talk.exchange()
        assert nic.status()['forwarded'] >= forwarded + 4 * BURST

        nic.router.restart('svrd')
        await_ready(nic.router)
        talk.until_carried(mode)
        talk.cookie = svrpeer.COOKIE
        talk.exchange()
        assert len(nic.forwarding()) == 4
        assert mode == 'openflow' or not old & {
            rule['id'] for rule in nic.rules()}


def test_script_passes_a_good_card(nic):
    nic.use('off', **MLX5)
    before = offload_settings(nic.router)
    result = check_nic(nic)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count('PASS  ') == 20
    assert offload_settings(nic.router) == before
    server = nic.router.sandbox.server
    wait_until(lambda: not run('ip', 'netns', 'pids', server.name).stdout)


@contextlib.contextmanager
def tagged(nic, port, vlan):
    """Puts a second bridge before a port of the card, to tag its traffic."""
    east, trunk, far = nic.router, f'{port}-t', f'{port}-f'
    tenant = ['external_ids:svr-tenant=engineering'] * (port == 'lan')
    east.ip(f'link add {trunk} type veth peer name {far}',
            f'link set {trunk} arp off up', f'link set {far} arp off up')
    east.vsctl('del-port', port)
    east.vsctl('add-br', f'br-{port}', '--', 'set', 'Bridge', f'br-{port}',
               'datapath_type=netdev',
               '--', 'add-port', f'br-{port}', port, f'tag={vlan}',
               '--', 'add-port', f'br-{port}', far, f'trunks={vlan}',
               '--', 'add-port', 'br0', trunk, f'trunks={vlan}',
               '--', 'set', 'Interface', trunk, *dpdk_port(trunk), *tenant)
    try:
        await_ready(east)
        yield
    finally:
        east.vsctl('del-br', f'br-{port}', '--', 'del-port', trunk)
        east.ip(f'link delete {trunk}')
        east.vsctl('add-port', 'br0', port, f'tag={vlan}', '--', 'set',
                   'Interface', port, *dpdk_port(port), *tenant)
        await_ready(east)


def check_tags(nic, mode, *expected):
    set_mode(nic.router, mode)
    with Talk(nic) as talk:
        assert {(rule['in'], rule['vlan'], rule['out'])
                for rule in talk.until_carried(mode)} == set(expected)


def test_tagged_ports(nic):
    nic.use('off', **MLX5)
    with tagged(nic, 'lan', 10):
        check_tags(nic, 'rte_flow', ('lan-t', 10, 'mpls'),
                   ('mpls', 0, 'lan-t'))

        # A ConnectX-5 pops no tag from what a representor sends.
        nic.set(profile='mlx5-cx5')
        with Talk(nic) as talk:
            talk.until_hindered('refused')
        nic.set(profile='mlx5')

        with tagged(nic, 'mpls', 20):
            for mode in 'rte_flow', 'openflow':
                check_tags(nic, mode, ('lan-t', 10, 'mpls-t'),
                           ('mpls-t', 20, 'lan-t'))


@both_modes
def test_port_is_removed_under_its_rules(nic, mode):
    nic.use(mode, **MLX5)
    east = nic.router
    with Talk(nic) as talk:
        talk.until_carried(mode)
        east.vsctl('del-port', 'lan')
        try:
            wait_until(lambda: not nic.forwarding())
        finally:
            east.vsctl('add-port', 'br0', 'lan', 'tag=10', '--', 'set',
                       'Interface', 'lan', *dpdk_port('lan'),
                       'external_ids:svr-tenant=engineering')
        await_ready(east)
    with Talk(nic) as talk:
        talk.until_carried(mode)


# The other drivers.

def test_nfp_takes_only_direct_rules(nic):
    nic.use('auto', profile='nfp', hw_offload=True)
    says(nic, driver='net_nfp_pf', openflow='software', rte_flow=True)
    with Talk(nic) as talk:
        talk.until_hindered('port')
        set_mode(nic.router, 'openflow')
        talk.until_hindered('not_taken', 'openflow')
        set_mode(nic.router, 'rte_flow')
        for rule in talk.until_carried('rte_flow'):
            assert {'SET_TTL', 'PORT_ID'} <= set(rule['actions'])
        talk.until(lambda rows: all(row['rule_packets'] for row in rows))

        # The first fragment follows the rule, so the datagram is lost.
        with nic.router.sandbox.wan.tap('mpls-east') as wan:
            with nic.router.counting('detours'):
                talk.udp.send(b'lost' * 500)
            wait_until(lambda: any(b'lost' * 300 in frame
                                   for frame in wan.frames()))
        talk.exchange()


def test_bnxt_takes_no_rules(nic):
    nic.use('auto', profile='bnxt', hw_offload=True)
    rows = says(nic, driver='net_bnxt', openflow='software', rte_flow=False)
    assert rows['lan']['detail']
    with Talk(nic) as talk:
        talk.until_hindered('port')
        set_mode(nic.router, 'openflow')
        talk.until_hindered('not_taken', 'openflow')
        set_mode(nic.router, 'rte_flow')
        talk.until_hindered('port')
        transfer(*talk.tcp)


# The generic card, without hw-offload.

@pytest.mark.parametrize('without, needed', [
    ('DEC_TTL,REPRESENTED_PORT,AGE', {'SET_TTL', 'PORT_ID', 'COUNT'}),
    ('SET_TTL,PORT_ID,MODIFY_FIELD,COUNT',
     {'DEC_TTL', 'REPRESENTED_PORT', 'SET_TP_SRC', 'AGE'}),
    ('SET_FIELDS,SET_TTL,DEC_TTL,OWN_RULES,VLAN', {'MODIFY_FIELD'}),
])
def test_alternative_forms(nic, without, needed):
    nic.use_generic('rte_flow', without=without)
    says(nic, rte_flow=True, vlans='VLAN' not in without)
    with Talk(nic) as talk, nic.router.sandbox.server.tap('eth0') as tap:
        for rule in talk.until_carried('rte_flow'):
            assert needed <= set(rule['actions'])
        assert {packet.ttl for packet in tap.packets()
                if packet.src == CLIENT} == {61}


def test_ipv6_rules_need_a_card_that_has_them(nic):
    nic.use_generic('rte_flow', without='SET_FIELDS,SET_TTL,DEC_TTL')
    with ipv6_talk(nic) as talk:
        talk.until_carried('rte_flow')

        nic.use_generic('rte_flow', without='IPV6')
        talk.until_hindered('port')
        assert 'lacks IPv6' in says(nic, rte_flow=True)['lan']['detail']


def test_card_that_cannot_tell_use_is_left_alone(nic):
    nic.use_generic('rte_flow', without='COUNT,AGE')
    assert 'COUNT' in says(nic, rte_flow=False)['lan']['detail']
    with Talk(nic) as talk:
        talk.until_hindered('port')


def test_auto_makes_no_rules_without_hw_offload(nic):
    nic.use_generic('auto')
    says(nic, openflow='software', rte_flow=True)
    with Talk(nic) as talk:
        talk.until_hindered('no_gain')


@pytest.mark.parametrize('fault', [{'capacity': 1}, {'failing': 'create'}],
                         ids=['full', 'failing'])
def test_refused_rules_lose_nothing_and_are_tried_again(nic, fault):
    nic.use_generic('rte_flow')
    nic.set(**fault)
    with Talk(nic) as talk:
        talk.until_hindered('refused')
        nic.set(capacity=None, failing=None, delay_ms=100)
        talk.until_carried('rte_flow')


def test_ports_are_reconfigured_under_their_rules(nic):
    """That makes the rules' handles stale."""
    nic.use_generic('rte_flow')
    with Talk(nic) as talk:
        talk.until_carried('rte_flow')
        nic.reconfigure()
        talk.until_carried('rte_flow')


def test_ports_on_different_switches_share_no_rule(nic):
    nic.use_generic('rte_flow')
    nic.set(apart='lan')
    with Talk(nic) as talk:
        talk.until_hindered('refused')


def test_script_fails_a_bad_card(nic):
    nic.use_generic('auto')
    before = offload_settings(nic.router)
    nic.set(without='CHECKSUMS')
    try:
        result = check_nic(nic, '--modes=rte_flow', '--timeout=5')
    finally:
        nic.set(without=None)
    assert result.returncode == 1, result.stdout + result.stderr
    assert result.stdout.count('octets came back') == 2
    assert offload_settings(nic.router) == before


def test_rule_that_will_not_go_keeps_its_lease(nic):
    """Otherwise west would take a payload with the cookie for metadata."""
    nic.use_generic('rte_flow')
    with Talk(nic) as talk:
        talk.until_carried('rte_flow')
        nic.set(failing='destroy,query')
        failed = nic.status()['failed_destroy']
        set_mode(nic.router, 'off')
        talk.until(lambda status: status['failed_destroy'] > failed + 4,
                   nic.status)
        assert len(talk.rules()) == 4
        nic.set(failing=None)
        talk.until_hindered('off')
