# SPDX-License-Identifier: Apache-2.0
"""Keys change, and clocks go wrong, under traffic."""

import contextlib
import glob
import itertools
import re
import subprocess
import sys
import time

import pytest

import svrpeer
from faults import DatagramPump, StreamPump, drop, eventually, slow_mpls
from lans import Flow, check_traffic, configure, connection, status, transfer
from peering import (WAYPOINTS, add_peer, await_up, losing_nothing, mpls,
                     other, repeating, replace, restart_svrd, talking, unpeer)
from pypeer import Capture
from sandbox import Sandbox

# Below fresh_ports, which get the sandbox's own service, and so CBC.
GCM_PORTS = '1500-1599'
gcm_ports = itertools.count(1500)


@pytest.fixture(scope='module')
def key_log(tmp_path_factory):
    return tmp_path_factory.mktemp('rekey') / 'keys.log'


@pytest.fixture(scope='module')
def two_ciphers(key_log):
    with Sandbox('--keylog', key_log) as net:
        unpeer(net)
        for router in net.east, net.west:
            peer = other(router)
            add_peer(router, status(peer, 'Router', peer.node)['router_id'])
        configure('add-policy gcm cipher=aes-256-gcm -- add-service gcm '
                  'prefix=10.0.2.0/24 permit=engineering policy=gcm '
                  f'transport=udp:{GCM_PORTS},tcp:{GCM_PORTS}',
                  net.east, net.west)
        configure('add-route gcm west', net.east)
        await_up(net)
        yield net


class Traffic:
    """A UDP flow and a TCP connection under each cipher."""

    def __init__(self, net, stack):
        self.net = net
        self.flows, self.connections = [], []
        for port in None, next(gcm_ports):
            self.flows.append(stack.enter_context(
                Flow(net.client, net.server, dport=port)).check().check())
            self.connections.append(stack.enter_context(
                connection(net.client, net.server, dport=port)))
            transfer(*self.connections[-1], size=100)
        self.clients = {'%s:%d' % sock.getsockname() for sock in
                        [flow.client for flow in self.flows] +
                        [near for near, _ in self.connections]}
        self.uuids = self.column('uuid')
        assert sorted(self.column('cipher')) == (
            4 * ['aes-256-cbc'] + 4 * ['aes-256-gcm'])

    def column(self, name):
        """Returns it for each session at each router."""
        return [session[name] for router in (self.net.east, self.net.west)
                for session in sorted(router.sessions(),
                                      key=lambda row: row['uuid'])
                if session['client'] in self.clients]

    def generations(self):
        """Returns, by kind, numbers that go up by one with each new key."""
        rows = mpls(self.net.east), mpls(self.net.west)
        return {'peer': [row['peer_keys'] for row in rows],
                'metadata': [row['tx_security_id'] for row in rows],
                'payload': self.column('rekeys')}

    def await_new_keys(self, before, times, kinds):
        def done(now):
            assert len(now['payload']) == len(self.uuids), 'a session died'
            return all(new >= old + times for kind in kinds
                       for old, new in zip(before[kind], now[kind]))

        eventually(self.generations, done, timeout=60)

    @contextlib.contextmanager
    def running(self, watch_flow):
        with contextlib.ExitStack() as stack:
            for flow, ends in zip(self.flows, self.connections):
                stack.enter_context(watch_flow(flow))
                stack.enter_context(talking(StreamPump, *ends))
            yield
        assert self.column('uuid') == self.uuids


@pytest.fixture
def traffic(two_ciphers):
    with contextlib.ExitStack() as stack:
        yield Traffic(two_ciphers, stack)


def rotate(traffic, times):
    """Has timers replace every kind of key that many times."""
    def set_period(seconds):
        for router in traffic.net.east, traffic.net.west:
            configure(f'set-router {router.node} rekey-peer={seconds} '
                      f'rekey-metadata={seconds} rekey-payload={seconds}',
                      router)

    before = traffic.generations()
    set_period(2)
    try:
        traffic.await_new_keys(before, times, before)
    finally:
        set_period('')


def key_drops(net):
    return [{name: value for name, value in router.counters().items()
             if name in ('bad_signature', 'bad_metadata', 'bad_payload',
                         'unknown_key', 'no_payload_key')}
            for router in (net.east, net.west)]


def test_command_replaces_only_the_keys_that_it_names(traffic):
    with traffic.running(losing_nothing):
        for kind in 'payload', 'metadata', 'peer':
            before = traffic.generations()
            for router in traffic.net.east, traffic.net.west:
                router.run('ovs-svrctl', 'rekey', kind)
            traffic.await_new_keys(before, 1, [kind])
            assert {**traffic.generations(), kind: before[kind]} == before


def test_rotation_on_a_clean_wan_loses_no_packet(traffic):
    net = traffic.net

    def open_session():
        with Flow(net.client, net.server) as flow:
            flow.check().check()
        time.sleep(0.1)

    drops = key_drops(net)
    with traffic.running(losing_nothing), repeating(open_session):
        rotate(traffic, 2)
    assert key_drops(net) == drops


class OrderPump(DatagramPump):
    n_late = 0

    def receive(self):
        newest = self.newest
        super().receive()
        self.n_late += self.newest == newest


def test_rotation_survives_loss_and_reordering(traffic):
    net, pumps = traffic.net, []

    @contextlib.contextmanager
    def streaming(flow):
        with talking(OrderPump, flow.client, flow.server) as both:
            pumps.extend(both)
            yield

    with slow_mpls(net, reorder=True) as set_delay, \
            traffic.running(streaming):
        set_delay('50+50')
        drop(net, 'numgen random mod 10 == 0')
        try:
            # A payload names its key in two bits, which have to wrap around.
            rotate(traffic, 5)
        finally:
            drop(net)
            set_delay('0')
    for pump in pumps:
        assert pump.n_late
        assert pump.n_sent * 0.7 < len(pump.arrived) < pump.n_sent


def test_key_log_opens_metadata_after_a_rotation(two_ciphers, key_log):
    net = two_ciphers
    old = mpls(net.west)['rx_security_id']
    net.west.run('ovs-svrctl', 'rekey', 'metadata')

    def first_packet_under_a_new_key():
        with Capture(net.wan, 'mpls-east') as wan, \
                Flow(net.client, net.server) as flow:
            flow.check()
            return next(((when, packet) for when, packet in wan.packets()
                         if packet.src == WAYPOINTS['east']
                         and packet.payload.startswith(svrpeer.COOKIE)
                         and svrpeer.security_id(packet.payload) > old), None)

    sent, packet = eventually(first_packet_under_a_new_key, bool)
    security_id = svrpeer.security_id(packet.payload)
    keys = dict(re.findall(rf'^(METADATA|HMAC) {security_id} (\w{{64}})$',
                           key_log.read_text(), re.M))
    metadata, _ = svrpeer.unwrap(
        packet, svrpeer.Link(),
        svrpeer.Keys(security_id=security_id,
                     metadata_key=bytes.fromhex(keys['METADATA']),
                     hmac_key=bytes.fromhex(keys['HMAC'])), sent)
    assert 'payload_key' in metadata


@pytest.fixture
def faketime():
    """The environment that fakes a program's wall clock, and no other."""
    library, = glob.glob('/usr/lib/*/faketime/libfaketimeMT.so.1')
    env = dict(LD_PRELOAD=library, FAKETIME_CACHE_DURATION='1',
               FAKETIME_DONT_FAKE_MONOTONIC='1', NO_FAKE_STAT='1')

    # The library's shared memory stays behind unless its maker exits, which a
    # daemon that is killed never does.  So this process makes it for all.
    script = 'import os; print(os.environ["FAKETIME_SHARED"]); input()'
    with subprocess.Popen([sys.executable, '-uc', script], env=env, text=True,
                          stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as maker:
        yield {**env, 'FAKETIME_SHARED': maker.stdout.readline().strip()}
        maker.communicate('\n')


def test_clock_skew_is_named_and_traffic_resumes(faketime, net, tmp_path,
                                                 monkeypatch):
    offset = tmp_path / 'offset'

    def set_clock(seconds):
        replace(offset, b'%+d\n' % seconds)

    def await_skew(router, seconds):
        def names_it(row):
            found = re.search(
                r'clock skew: the peer is (\d+) seconds (ahead|behind)',
                row.get('reason', ''))
            return (found and abs(int(found[1]) - abs(seconds)) <= 2 and
                    (found[2] == 'ahead') == (seconds > 0))

        eventually(lambda: status(router, 'Pathway', 'mpls'), names_it)
        assert abs(mpls(router)['clock_skew'] - seconds) <= 2

    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        flow.check().check()
        transfer(*ends)
        session = flow.session(net.east)['uuid']

        set_clock(0)
        with monkeypatch.context() as patch:
            for name, value in {**faketime, 'FAKETIME_TIMESTAMP_FILE':
                                str(offset)}.items():
                patch.setenv(name, value)
            net.west.restart('ovs')
            set_clock(600)
            restart_svrd(net.west)

        # Wrong from svrd's start, then a step to before the certificates.
        for seconds in 600, -2 * 86400:
            set_clock(seconds)
            await_skew(net.east, seconds)
            await_skew(net.west, -seconds)
            assert re.search(r'error: clock: west: .*\n *fix: run NTP',
                             net.east.run('ovs-svrctl', 'check',
                                          check=False).stdout)
            set_clock(0)
            await_up(net)
            flow.await_working()
            transfer(*ends)
            check_traffic(net)
        assert flow.session(net.west)['uuid'] == session
