# SPDX-License-Identifier: Apache-2.0
"""Promotion to OpenFlow rules, and the lease.  No NIC is involved."""

import contextlib
import os
import re
import socket

import pytest

import svrpeer
from circuits import tagged
from faults import (await_carried, await_fit, await_progress, column, drop,
                    eventually, set_pathways, slow_mpls)
from lans import (Flow, add_gateway, attach_host, check_traffic, configure,
                  connection, mac, never_hold_down, stop_svrd, transfer)
from peering import kill
from promotion import (OPTIONS, PlainDatagrams, await_all_arrived,
                       await_carrying, await_column, datagrams, session_rules,
                       set_offload, stream)
from sandbox import CLIENT, SERVER, Sandbox, wait_until

DEFAULTS = ('offload=openflow offload-busy=20 offload-idle=1 offload-rules= '
            'offload-rate=')


@pytest.fixture(scope='module')
def offloading():
    with Sandbox(*OPTIONS, '--offload', 'openflow') as sandbox:
        never_hold_down(sandbox.east, sandbox.west)
        set_pathways(sandbox, 'bfd-interval=100 bfd-multiplier=20')
        yield sandbox


@pytest.fixture
def net(offloading):
    set_offload(DEFAULTS, offloading.east, offloading.west)
    await_fit(offloading, 'mpls', 'inet')
    eventually(lambda: session_rules(offloading.east), lambda left: not left)
    return offloading


def test_rules_carry_a_transfer_and_go_when_it_closes(net):
    set_offload('offload-idle=60', net.east)  # Only closing may end them.
    with connection(net.client, net.server) as (near, far):
        def session():
            row, = net.east.sessions(client='%s:%d' % near.getsockname())
            return row

        size = 0
        while (carried := session()['rule_bytes']) < 2_000_000:
            # What passes as a rule goes in is not counted, so keep it small.
            step = 1_000_000 if carried else 10_000
            transfer(near, far, step)
            size += step
            assert size < 1e9
        assert (session()['tier'], session()['hindrance'],
                session()['hardware']) == ('openflow', 'no_hw_offload', False)

        # What OVS would offload: one pass, exact fields and a single output.
        flows = net.east.run('ovs-appctl', 'dpctl/dump-flows').stdout
        port = near.getsockname()[1]
        actions = [line.partition('actions:')[2] for line in flows.splitlines()
                   if f'={port}' in line and '-fin-syn-rst' in line]
        assert len(actions) == 2
        assert all(re.fullmatch(r'(set\((eth|ipv4|tcp)\([^()]*\)\),){3}\d+', a)
                   for a in actions)
        assert {row['port']: row['rules'] for row in net.east.table('offload')
                } == {'lan': 1, 'mpls': 1, 'inet': 0}
        client = '%s:%d' % near.getsockname()

    eventually(lambda: session_rules(net.east), lambda left: not left)
    eventually(lambda: net.east.sessions(client=client)[0],
               lambda row: (row['state'], row['tier']) == ('closed', 'engine')
               and size < row['fwd_bytes'] < 2 * size
               and size < row['rev_bytes'] < 2 * size)


def test_what_a_rule_cannot_judge_reaches_the_engine(net):
    with datagrams(net) as flow:
        await_carrying(net.east, [flow])
        pump = flow.pumps.pop('client')
        pump.stop()
        set_offload('offload-idle=60', net.east)
        with net.east.counting('ttl_expired'):
            pump.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
            pump.sender.sendto(b'expiring', flow.dst)
        pump.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 64)

        # Another tenant's port has no share in the rule.
        net.east.svrctl('add-tenant', 'guests')
        intruder = attach_host(net.east, 'guest', '10.0.1.9', '10.0.1.254',
                               'tag=10', 'external_ids:svr-tenant=guests')
        with intruder.tap('eth0') as tap, net.east.counting('wrong_tenant'):
            tap.send(svrpeer.add_ethernet(
                svrpeer.Packet(CLIENT, SERVER, sport=flow.src[1],
                               dport=flow.dst[1], payload=b'unwanted'),
                mac(intruder, 'eth0'), mac(net.east, 'gateway')))

        configure('set-pathway west mpls mtu=1200', net.east)
        try:
            eventually(lambda: session_rules(net.east),
                       lambda left: len(left) == 1)
            with net.east.counting('too_big'):
                pump.sender.sendto(bytes(1300), flow.dst)
        finally:
            configure('set-pathway west mpls mtu=', net.east)
        net.client.run('ip', 'route', 'flush', 'cache')

        # Fragments need metadata, so they wait for the lease to end.
        pump.drain()
        data = os.urandom(2000)
        pump.sender.sendto(data, flow.dst)
        assert pump.receiver.recv(4096) == data
        await_column(net.east, [flow], 'hindrance', 'fragments')


def test_promotion_and_demotion_over_and_over_lose_nothing(net):
    with datagrams(net) as udp, stream(net) as tcp:
        flows = [udp, tcp]
        for router in net.east, net.west, net.east, net.west:
            await_carrying(router, flows)
            set_offload('offload=off', router)
            eventually(lambda: session_rules(router), lambda left: not left)
            await_column(router, flows, 'hindrance', 'off')
            await_progress(flows)
            set_offload('offload=openflow', router)
        await_all_arrived(udp)


def test_no_datapath_flow_is_changed_in_place(net):
    """OVS could change the wrong one.  See ofproto-svr/steering.h."""
    net.east.run('ovs-appctl', 'vlog/set', 'dpif_netdev:file:dbg')
    net.east.run('ovs-appctl', 'vlog/disable-rate-limit', 'dpif_netdev')
    start = len(net.east.log('ovs-vswitchd'))
    with contextlib.ExitStack() as stack:
        stack.callback(net.east.run, 'ovs-appctl', 'vlog/set',
                       'dpif_netdev:file:info')
        flows = []
        for _ in range(3):
            flows += [stack.enter_context(datagrams(net)) for _ in range(2)]
            await_carrying(net.east, flows)
            set_offload('offload=off', net.east)
            eventually(lambda: session_rules(net.east), lambda left: not left)
            await_progress(flows)
            set_offload('offload=openflow', net.east)
    log = net.east.log('ovs-vswitchd')[start:]
    assert 'flow_add' in log
    assert not re.findall(r'flow_mod: .*udp\(src.*', log)


def test_leases_come_and_go_under_loss_and_reordering(net):
    """Only west has rules.  A lease that is merely unwanted ends once there is
    a pause in the cookies."""
    set_offload('offload=off', net.east, net.west)
    with slow_mpls(net, reorder=True) as set_delay, \
            contextlib.ExitStack() as stack:
        await_fit(net, 'mpls')
        flows = [stack.enter_context(datagrams(net)) for _ in range(3)]
        tcp = stack.enter_context(stream(net))
        pumps = [pump for flow in flows for pump in flow.pumps.values()]
        set_delay('20+15')
        drop(net, 'numgen random mod 100 < 3')
        stack.callback(drop, net)
        for _ in range(2):
            set_offload('offload=openflow', net.west)
            await_carrying(net.west, flows + [tcp])
            await_column(net.east, flows, 'leased', True)
            set_offload('offload=off', net.west)
            for pump in pumps:
                pump.cookies = False
            await_column(net.east, flows, 'leased', False)
            with net.east.counting('false_positives', 100):
                for pump in pumps:
                    pump.cookies = True
            await_progress(flows + [tcp])
        assert not session_rules(net.east)


@pytest.mark.parametrize('daemon', ['svrd', 'ovs'])
def test_restarts_leave_no_stale_rule_and_alter_nothing(net, daemon):
    with datagrams(net) as udp, stream(net) as tcp:
        flows = [udp, tcp]
        for router in net.east, net.west:
            await_carrying(router, flows)
            cookies = {rule.split(',')[0] for rule in session_rules(router)}
            router.restart(daemon)
            await_carrying(router, flows)
            assert not cookies & {rule.split(',')[0]
                                  for rule in session_rules(router)}
        if daemon == 'svrd' and not net.stock:
            await_all_arrived(udp)
    check_traffic(net)


def test_a_session_is_recovered_at_a_router_that_lost_everything(net):
    with datagrams(net) as udp, stream(net) as tcp:
        await_carrying(net.east, [udp, tcp])
        kill(net.west, 'svrd')
        net.west.restart('ovs')
        net.west.restart('svrd')
        await_progress([udp, tcp])
        await_carrying(net.west, [udp, tcp])


def test_a_promoted_session_moves(net):
    with stream(net) as tcp:
        await_carrying(net.east, [tcp])
        drop(net, 'iifname "mpls-*"')
        try:
            await_carried(net, [tcp], 'inet')
            await_progress([tcp])
            eventually(lambda: session_rules(net.east),
                       lambda rules: len(rules) == 2
                       and all('198.51.100.129' in rule for rule in rules))
        finally:
            drop(net)


def test_rules_go_with_the_permission(net):
    with datagrams(net) as flow:
        for router in net.east, net.west:
            await_carrying(router, [flow])
        configure('revoke server-lan engineering', net.west)
        try:
            for router in net.east, net.west:
                eventually(lambda: session_rules(router),
                           lambda left: not left)

            # By then the pump has taken in what was on its way.
            with net.west.counting('denied', 10):
                pass
            with net.west.counting('denied', 10):
                arrived = len(flow.pumps['client'].arrived)
            assert len(flow.pumps['client'].arrived) == arrived
        finally:
            configure('permit server-lan engineering', net.west)


def test_a_full_table_and_the_budget_leave_sessions_in_software(net):
    room = len(net.east.ofctl('dump-flows', 'br0').splitlines()) - 1 + 2
    net.east.vsctl('--', '--id=@t', 'create', 'Flow_Table',
                   f'flow_limit={room}', 'overflow_policy=refuse', '--', 'set',
                   'Bridge', 'br0', 'flow_tables:0=@t')
    set_offload('offload-rules=2', net.west)
    try:
        with datagrams(net) as first:
            await_carrying(net.east, [first])
            await_carrying(net.west, [first])
            with datagrams(net) as second:
                await_column(net.west, [second], 'hindrance', 'budget')
                await_column(net.east, [second], 'hindrance', 'refused')
                assert 'TABLE_FULL' in column(net.east, [second], 'reason')[0]
                net.east.vsctl('clear', 'Bridge', 'br0', 'flow_tables')
                await_carrying(net.east, [first, second])
                await_all_arrived(first)
                await_all_arrived(second)
    finally:
        net.east.vsctl('clear', 'Bridge', 'br0', 'flow_tables')


def test_deleted_rules_come_back_and_strays_go(net):
    with datagrams(net) as flow:
        await_carrying(net.east, [flow])
        net.east.ofctl('del-flows', 'br0', 'udp,nw_ttl=64')
        eventually(lambda: session_rules(net.east),
                   lambda rules: len(rules) == 2)
        net.east.ofctl('add-flow', 'br0', 'cookie=0x5356530000000007,udp,'
                       'nw_dst=192.0.2.7,actions=drop')
        eventually(lambda: session_rules(net.east),
                   lambda rules: len(rules) == 2
                   and not any('192.0.2.7' in rule for rule in rules))
        await_all_arrived(flow)


def test_sessions_say_why_they_are_not_promoted(net):
    set_offload('offload=auto', net.east)
    set_offload('offload=rte_flow', net.west)
    with datagrams(net) as flow, Flow(net.client, net.server) as quiet:
        quiet.check()
        await_column(net.west, [flow], 'hindrance', 'port')
        await_column(net.east, [flow], 'hindrance',
                     'no_hw_offload' if net.stock else 'no_gain')
        assert quiet.session(net.east)['hindrance'] == 'not_busy'

    set_offload('offload=openflow', net.east, net.west)
    configure('set-policy sandbox cipher=aes-256-gcm', net.east, net.west)
    try:
        with datagrams(net) as flow:
            await_progress([flow])
            assert column(net.east, [flow], 'hindrance') == ['protected']
    finally:
        configure('set-policy sandbox cipher=none', net.east, net.west)


def test_a_peer_without_the_lease_is_never_promoted(net):
    configure('set-peer east extensions=offload-lease:off', net.west)
    try:
        eventually(lambda: net.east.table('peers'),
                   lambda rows: all(row['state'] == 'up' and 'offload-lease'
                                    not in row['extensions'] for row in rows))
        await_fit(net, 'mpls')
        with datagrams(net) as flow:
            with net.east.counting('false_positives', 100):
                pass
            for router in net.east, net.west:
                assert column(router, [flow], 'hindrance') == ['no_lease']
                assert not session_rules(router)
            await_all_arrived(flow)
    finally:
        configure('set-peer east extensions=', net.west)


def test_sessions_between_lans_need_no_lease_and_tags_are_kept(net):
    add_gateway(net.east, 'gw3', 13, '10.0.3.254', 'shared', 'engineering')
    host = attach_host(net.east, 'trunk', None, None, 'trunks=13')
    net.east.ip(f'neighbour add 10.0.3.1 dev gw3 lladdr {mac(host, "eth0")}')
    configure('permit client-lan engineering', net.east)
    frame = svrpeer.add_ethernet(
        svrpeer.Packet('10.0.3.1', CLIENT, sport=7, dport=7, payload=b'echo'),
        mac(host, 'eth0'), mac(net.east, 'gw3'))
    leases = net.east.counters()['leases_held']

    def echo():
        for _ in range(10):
            tap.send(tagged(frame, 13))
            assert sock.recvfrom(99) == (b'echo', ('10.0.3.1', 7))
            sock.sendto(b'ohce', ('10.0.3.1', 7))
        return sum('n_packets=0,' not in rule
                   for rule in session_rules(net.east)) == 2

    with host.tap('eth0') as tap, net.client.udp(CLIENT, 7) as sock:
        wait_until(echo)
        echo()
        flows = net.east.run('ovs-appctl', 'dpctl/dump-flows').stdout
        assert re.search(r'vid=13.*actions:(?=.*pop_vlan).*ttl=63', flows)
        assert re.search(r'actions:(?=.*push_vlan.vid=13).*ttl=63', flows)
        assert (CLIENT, 63, b'ohce') in [(p.src, p.ttl, p.payload)
                                         for p in tap.packets()]
    assert net.east.counters()['leases_held'] == leases
    configure('revoke client-lan engineering', net.east)


def test_cleanup_removes_session_rules(net):
    with datagrams(net, PlainDatagrams) as flow:
        await_carrying(net.east, [flow])
        stop_svrd(net.east, '--cleanup')
        assert not session_rules(net.east)
    net.east.restart('svrd')
