# SPDX-License-Identifier: Apache-2.0
"""A real router with up to a million sessions, in the model of world.h."""

import json
import socket
import subprocess
import time

import svrpeer
from baselines import Baselines
from bundles import Bundle
from floods import resident
from packets import CBC, GCM, REWRITE, way
from report import AT_MOST
from router import LAN_VLAN, WAN_VLAN, Router
from sandbox import parse_frame, wait_until
from switch import BUILD, SAMPLE_SECONDS
from traffic import CLIENT, LOCAL, REMOTE_MAC

MILLION = 1_000_000
N_CLIENTS, N_SERVERS = 1000, 10000
PAYLOAD = b'one of a great number.'
SECOND_REMOTE = '203.0.113.3'
BFD_MSEC = 10
PATIENCE = 300


class World(Router):
    """'n' is the most sessions that it will have."""

    def __init__(self, name, mode, n, role='ingress'):
        super().__init__(name,
                         vswitchd=BUILD / 'tests/bench/world/ovs-vswitchd')
        self.mode, self.n, self.role = mode, n, role

    def _start(self):
        super()._start()
        self.vsctl('del-port', 'sink', '--', 'del-port', 'lan', '--',
                   'del-port', 'wan')
        self.add_port('hosts', 21, 'type=world', vlan=LAN_VLAN)
        self.add_port('peer', 22, 'type=world', vlan=WAN_VLAN)
        self.direct(LAN_VLAN, 'hosts')
        self.direct(WAN_VLAN, 'peer')
        lan = '10.1.0.0/16' if self.role == 'ingress' else '10.2.0.0/16'
        self.ip(f'route add {lan} via {CLIENT}')
        self.svrctl('--wait', *f'''
            set Router east timeouts:udp=3600
            -- set-router east tenant-setup-rate={MILLION}
               peer-setup-rate={MILLION} tenant-sessions={MILLION}
               peer-sessions={MILLION}
            -- set Security_Policy p cipher={self.mode.cipher}
               hmac={self.mode.scope}
            -- add-service s prefix=10.2.0.0/16 permit=bench policy=p
            {'-- add-route s west' * (self.role == 'ingress')}'''.split())
        self.call('setup', self.n, self.role, self.mode.cipher,
                  self.mode.scope, ''.join(
                      f'{keys.security_id:08x}{keys[1].hex()}{keys[2].hex()}'
                      for keys in (self.keys['west'], self.keys['east'])))

    def call(self, command, *args):
        return self.tool('ovs-appctl', f'world/{command}', *args)

    def stats(self):
        return json.loads(self.call('stats'))

    def await_stat(self, name, value):
        def reached():
            time.sleep(0.1)
            return self.stats()[name] >= value

        wait_until(reached, PATIENCE)

    def open(self, n):
        """Brings the sessions to 'n'."""
        self.call('open', n)
        self.await_stat('opened', n)

    def rate(self, name, seconds):
        before = self.stats()
        time.sleep(seconds)
        after = self.stats()
        return ((after[name] - before[name]) * 1e6
                / (after['usec'] - before['usec']))

    def check(self):
        """Nothing was dropped, and the Python peer can read a sample."""
        assert not any(self.drops().values()), self.drops()
        lines = [line.split() for line in self.call('sample').splitlines()]
        assert lines
        peer = self.python_peer(self.mode)
        for side, *frames in lines:
            *first, packet = (parse_frame(bytes.fromhex(frame))
                              for frame in frames)
            assert packet.checksums_ok
            if side == 'wan':
                for each in first + [packet]:
                    now = signed_at(peer, each)
                    packet = peer.receive(each, now=now).packet
            assert packet.payload == PAYLOAD


def signed_at(peer, packet):
    """A sample may be older than a signature lasts."""
    now = time.time()
    for then in range(int(now), int(now) - 2 * PATIENCE, -4):
        try:
            svrpeer.verify(packet, peer.link, peer.keys.hmac_key, then)
            return then
        except svrpeer.SvrError:
            pass
    return now


def replayed_mpps(world, to_peer):
    """Once every session has had a packet."""
    source, sink = ('lan', 'wan') if to_peer else ('wan', 'lan')
    world.call('replay', source)
    world.await_stat(sink, world.stats()[sink] + world.n)
    return world.rate(sink, 4 * SAMPLE_SECONDS) / 1e6


def sessions(report, chosen):
    """A million sessions, with 64-octet frames spread over all of them"""
    for mode in (mode for mode in chosen if mode in (REWRITE, CBC, GCM)):
        with World('few', mode, MILLION // 10) as few:
            few.open(few.n)
            with few.paused(), World('many', mode, MILLION) as many:
                before = resident(many)
                many.open(MILLION)
                report.value(f'{mode.name}, memory of a session', 'octets',
                             [(resident(many) - before) / MILLION],
                             768 if mode == REWRITE else 2048, AT_MOST)
                many.check()
                compare_sizes(report, many, few)


def compare_sizes(report, many, few):
    """The peer speaks first each time, or svrd would doubt it."""
    def both_ways(world):
        rates = [replayed_mpps(world, to_peer) for to_peer in (False, True)]
        world.call('pace', 0)
        return rates

    turns = []
    for _ in range(5):
        ours = both_ways(many)
        with many.paused(), few.resumed():
            turns.append(list(zip(ours, both_ways(few))))
    many.check()
    for to_peer, pairs in zip((False, True), zip(*turns)):
        report.ratio(f'{many.mode.name}, {way(to_peer)}', 'Mpps', pairs,
                     '100,000 sessions', 0.7)


def add_many_services(world):
    """Each client has a tenant, and each server a service."""
    def address(second, i):
        return f'10.{second}.{i >> 8}.{i & 255}'

    def insert(table, name, **row):
        return dict(op='insert', table=table, row=row, **{'uuid-name': name})

    policy, peer = (['uuid', world.svrctl('get', *row, '_uuid').strip()]
                    for row in (('Security_Policy', 'p'), ('Peer', 'west')))
    ops = [insert('Tenant', f't{i}', prefixes=address(1, i))
           for i in range(N_CLIENTS)]
    for i in range(N_SERVERS):
        ops += [insert('Service', f's{i}', prefixes=address(2, i),
                       permit=['named-uuid', f't{i % N_CLIENTS}'],
                       security_policy=policy),
                insert('Route', f'r{i}', service=['named-uuid', f's{i}'],
                       peer=peer)]
    for op in ops:
        if op['table'] != 'Route':
            op['row']['name'] = op['uuid-name'] + '.bench'
    with socket.socket(socket.AF_UNIX) as db:
        db.connect(str(world.dir / 'svr.sock'))
        db.sendall(json.dumps(dict(method='transact', params=['SVR', *ops],
                                   id=0)).encode())
        db.recv(1)
    world.svrctl('--wait', 'del-service', 's')


def setup_rate(world):
    """Over a further 150,000 sessions, after the first of them."""
    start = world.stats()['opened']
    world.call('open', start + 150_000)
    before = world.stats()
    while (now := world.stats())['opened'] < start + 150_000:
        after = now
        time.sleep(0.05)
    return ((after['opened'] - before['opened']) * 1e6
            / (after['usec'] - before['usec']))


def setup(report, _):
    """New sessions a second, with CBC and signatures"""
    def in_turns(world, other, measure):
        for _ in range(5):
            with world.resumed():
                ours = setup_rate(world)
            with other.resumed():
                yield ours, measure(other)
        with world.resumed():
            world.check()

    with Baselines() as ovs, ovs.paused():
        bundle = Bundle(ovs)
        for role in 'ingress', 'egress':
            with World(role, CBC, MILLION, role) as world, world.paused():
                turns = list(in_turns(world, ovs, lambda _: bundle.rates()))
            for i, against in enumerate(('ovs-ofctl', 'the switch alone')):
                report.ratio(f'as {role}, against two rules each', '/s',
                             [(ours, theirs[i]) for ours, theirs in turns],
                             against, 5)

    with World('one', CBC, MILLION) as one, one.paused(), \
            World('many', CBC, MILLION) as many:
        add_many_services(many)
        with many.paused():
            report.ratio('10,000 services and 1,000 tenants', '/s',
                         list(in_turns(many, one, setup_rate)), 'one of each',
                         0.8)


def stalls(report, _):
    """The longest pause of forwarding and of BFD, with a million sessions"""
    def watch(name, step, n=MILLION):
        world.call('pace', n)
        start = time.monotonic()
        step()
        report.value(f'{name} takes', 's', [time.monotonic() - start])
        stats = world.stats()
        report.value(f'{name}, forwarding', 'ms', [stats['data_gap'] / 1000],
                     50, AT_MOST)
        report.value(f'{name}, BFD', 'ms',
                     [stats['bfd_gap'] / 1000 - BFD_MSEC], 50, AT_MOST)

    def list_all():
        with subprocess.Popen(['ovs-svrctl', '--format=csv', 'sessions'],
                              env=world.env, stdout=subprocess.PIPE) as ctl:
            assert sum(1 for _ in ctl.stdout) == MILLION + 1

    def move_all():
        world.svrctl('set-pathway', 'west', 'wan', 'cost=20')
        world.await_stat('moved', MILLION)

    def expire_all():
        wait_until(lambda: time.sleep(0.5)
                   or world.count('sessions_expired') >= MILLION - 1, PATIENCE)

    with World('stalls', CBC, MILLION) as world:
        world.ip(f'neighbour add {SECOND_REMOTE} lladdr {REMOTE_MAC} '
                 'dev waypoint')
        world.svrctl('--wait', *f'''
            set-peer west bfd=plain -- set Router east timeouts:udp=30
            -- set-service s move-back=true
            -- set-pathway west wan bfd-interval={BFD_MSEC} bfd-multiplier=255
            -- add-pathway west second local={LOCAL} remote={SECOND_REMOTE}
               cost=10 hold-down=0 bfd-interval=1000'''.split())
        world.svrctl('wait-until', 'Pathway', 'wan', 'status:state=up', '--',
                     'wait-until', 'Pathway', 'second', 'status:state=up')
        world.open(MILLION)
        world.check()
        watch('listing', list_all)
        watch('moving', move_all)
        replayed_mpps(world, True)
        watch('expiry', expire_all, 1)
