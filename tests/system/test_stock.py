# SPDX-License-Identifier: Apache-2.0
"""svrd hosts the engine for an unmodified ovs-vswitchd."""

import contextlib
import json
import os
import pwd
import signal

import pytest

import svrpeer
from lans import (Flow, await_ready, check_traffic, connection, is_readable,
                  mac, outlast_stalls, rules, status, stop_svrd, transfer)
from peering import second_svrd, start_svrd_as_nobody
from sandbox import CLIENT, SERVER, Sandbox, wait_until

AFXDP = 'type=afxdp', 'options:xdp-mode=generic'
ENGINE_END = 'svr-engine'
GATEWAY = '10.0.1.254'


@pytest.fixture(scope='module')
def net():
    with Sandbox('--stock-ovs') as sandbox:
        outlast_stalls(sandbox.east, sandbox.west)
        yield sandbox


def links(router):
    text = router.run('ip', '-json', 'link', 'show').stdout
    return {link['ifname']: link for link in json.loads(text)}


def complaint(router):
    return status(router, 'Router', router.node).get('bridge', '')


def remove_port(router, name='svr0'):
    router.vsctl('del-port', name)
    wait_until(lambda: 'no svr port' in complaint(router)
               and ENGINE_END not in links(router))


def add_port(router, *settings, name='svr0'):
    router.vsctl('--no-wait', 'add-port', 'br0', name, 'trunks=4095', '--',
                 'set', 'Interface', name, 'external_ids:svr-port=true',
                 *settings)


def replace_port(router, *settings):
    remove_port(router)
    add_port(router, *settings)
    await_ready(router)


@contextlib.contextmanager
def surviving(net, same_session=True):
    """A connection works before and after the block."""
    with connection(net.client, net.server) as ends:
        transfer(*ends)
        client = '%s:%d' % ends[0].getsockname()
        session, = net.east.sessions(client=client)
        yield

        # A packet that came first would open another.
        wait_until(lambda: not same_session
                   or net.east.sessions(client=client))
        transfer(*ends)
        if same_session:
            assert net.east.sessions(client=client, uuid=session['uuid'])


def test_unmodified_ovs_carries_encrypted_traffic(net):
    assert 'svr' not in net.east.vsctl('get', 'Open_vSwitch', '.',
                                       'iface_types')
    check_traffic(net)
    with net.east.counting('encrypted', 5000), \
            connection(net.client, net.server) as ends:
        transfer(*ends, size=10_000_000)


def test_sessions_survive_a_restart_of_ovs(net):
    with surviving(net):
        net.east.restart('ovs')


def test_peer_repairs_sessions_after_svrd_and_nothing_leaks(net):
    east = net.east
    east.run('sysctl', '-qw', 'net.ipv4.ip_forward=1')
    east.ip('route add default via 203.0.113.126')
    with net.wan.tap('mpls-east') as wan, surviving(net), \
            Flow(net.client, net.server) as flow:
        flow.check()
        stop_svrd(east)
        with east.tap(ENGINE_END) as engine:
            flow.send(b'private')
            wait_until(lambda: any(b'private' in f for f in engine.frames()))
        east.restart('svrd')
        flow.await_working()
        assert not any(b'private' in frame for frame in wan.frames())
    east.ip('route del default')
    east.run('sysctl', '-qw', 'net.ipv4.ip_forward=0')


def test_address_of_the_device_does_not_open_the_engine(net):
    east = net.east
    gateway, lan = (int(east.vsctl('get', 'Interface', name, 'ofport'))
                    for name in ('gateway', 'lan'))
    tag = bytes([0x4e, 0xf1, 0, gateway, 0, lan]).hex(':')
    with Flow(net.client, net.server) as flow, east.tap('svr0') as tap:
        flow.check()
        packet = svrpeer.Packet(CLIENT, SERVER, sport=flow.src[1],
                                dport=flow.dst[1], payload=b'forged')
        with east.counting('not_steered', 2):
            for device in 'svr0', ENGINE_END:
                tap.send(svrpeer.add_ethernet(packet, mac(east, device), tag))
        flow.check()


def test_host_is_deaf_on_the_devices(net):
    east = net.east
    for near, far in ('svr0', ENGINE_END), (ENGINE_END, 'svr0'):
        assert 'NOARP' in links(east)[far]['flags']
        with east.udp(GATEWAY) as listener, east.tap(near) as tap:
            packet = svrpeer.Packet(CLIENT, GATEWAY, sport=9, payload=b'in',
                                    dport=listener.getsockname()[1])
            # A veth delivers before the call returns.
            tap.send(svrpeer.add_ethernet(packet, mac(net.client, 'eth0'),
                                          mac(east, far)))
            assert not is_readable(listener)


def test_frames_that_overrun_the_engine_are_counted(net):
    east = net.east
    svrd = east.pid('svrd')

    def arrived():
        text = east.run('ip', '-json', '-s', 'link', 'show', ENGINE_END).stdout
        return json.loads(text)[0]['stats64']['rx']['packets']

    with Flow(net.client, net.server) as flow, \
            east.counting('input_queue_full'):
        flow.check().check()
        target = arrived() + 8000
        os.kill(svrd, signal.SIGSTOP)
        try:
            while arrived() < target:
                for _ in range(1000):
                    flow.send(bytes(1000))
        finally:
            os.kill(svrd, signal.SIGCONT)
    await_ready(east)
    check_traffic(net)


def test_devices_that_go_down_are_brought_up(net):
    with surviving(net):
        for device in 'svr0', ENGINE_END:
            net.east.ip(f'link set {device} down')
            wait_until(lambda: 'UP' in links(net.east)[device]['flags'])


def test_deleted_device_is_reported_until_the_port_is_added_again(net):
    east = net.east
    with surviving(net, same_session=False):
        east.ip('link delete svr0')
        wait_until(lambda: 'add it again' in complaint(east)
                   and 'svr0' in links(east))
        replace_port(east, *AFXDP)


@pytest.mark.parametrize('kind', ['tap', 'system'])
def test_other_kinds_of_port_work(net, kind):
    with surviving(net, same_session=False):
        replace_port(net.east, f'type={kind}')
    check_traffic(net)


def test_unsuitable_ports_are_explained_and_left_alone(net):
    east = net.east
    remove_port(east)
    east.ip('link add theirs type veth peer name theirs-too')
    for name, kind, words in (('svr0', 'internal', 'set type=system'),
                              ('theirs', 'system', "is not svrd's"),
                              ('theirs', 'tap', 'has not made the tap'),
                              ('x' * 16, 'system', 'up to 15 characters')):
        add_port(east, f'type={kind}', name=name)
        wait_until(lambda: words in complaint(east))
        assert 'NOARP' not in links(east)['theirs']['flags']
        remove_port(east, name)
    east.ip('link delete theirs')

    add_port(east, 'type=svr')
    wait_until(lambda: 'clear its type' in complaint(east))
    east.vsctl('--no-wait', 'set', 'Interface', 'svr0', 'type=system')
    await_ready(east)
    check_traffic(net)


def test_second_svrd_leaves_the_engine_to_the_first(net):
    east = net.east
    ours = rules(east)
    with surviving(net):
        with second_svrd(east):
            wait_until(lambda: 'another process has an engine'
                       in east.log('second'))
            assert rules(east) == ours
        await_ready(east)


def test_port_follows_the_bridge_to_jumbo_frames(net):
    for router in net.east, net.west:
        replace_port(router, 'type=system')
        for port in 'lan', 'mpls', 'inet':
            router.vsctl('set', 'Interface', port, 'type=system',
                         'mtu_request=9000', '--', 'clear', 'Interface', port,
                         'options')
            if port != 'lan':
                net.wan.ip(f'link set {port}-{router.node} mtu 9000')
    for host in net.client, net.server:
        host.ip('link set eth0 mtu 9000')
    wait_until(lambda: all(row['mtu'] == 9000
                           for router in (net.east, net.west)
                           for row in router.table('peers')))

    with Flow(net.client, net.server) as flow:
        flow.await_working().check()
        payload = os.urandom(8800)
        flow.send(payload)
        assert flow.server.recv(9000) == payload


def test_svrd_needs_no_more_than_user_leaves_it(net):
    """It comes last, because it gives east's files away."""
    east, nobody = net.east, pwd.getpwnam('nobody')
    remove_port(east)
    stop_svrd(east)
    start_svrd_as_nobody(east)

    add_port(east)
    await_ready(east)
    assert (east.dir / 'svr0.svr').stat().st_uid == nobody.pw_uid
    check_traffic(net)
