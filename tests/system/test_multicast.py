# SPDX-License-Identifier: Apache-2.0
"""Multicast from one source to three receiving routers.

                       +-- east --- client
    source --- north --+-- west --- server
                       +-- south -- viewer
"""

import contextlib
import struct

import pytest

import svrpeer
from exposure import session_packets
from faults import drop, eventually, nft
from groups import Receiver, Sender, fresh_group, listing, stream
from lans import add_gateway, attach_host, await_pathways, configure, mac
from pypeer import Capture
from sandbox import Sandbox, wait_until

SOURCE, SOURCE6 = '10.0.3.1', 'fd00:3::1'
NORTH = '192.0.2.1'
WAYPOINTS = {'east': '203.0.113.1', 'west': '203.0.113.129',
             'south': '192.0.2.129'}
UNDERLAY_GROUP = '232.9.9.9'
LINK = svrpeer.Link(bound=True, generations=True)
COPY_SIZE = 208 + 16 + 16  # A padded datagram, its IV and a signature.


def routers(net):
    return net.north, net.east, net.west, net.south


def add_lan(router, site, tenant):
    add_gateway(router, 'gateway', 10, f'10.0.{site}.254', 'shared', tenant)
    host = attach_host(router, 'lan', f'10.0.{site}.1', f'10.0.{site}.254',
                       'tag=10')
    for node, device, last in (router, 'gateway', 'fe'), (host, 'eth0', '1'):
        node.run('sysctl', '-qw', f'net.ipv6.conf.{device}.accept_dad=0',
                 f'net.ipv6.conf.{device}.disable_ipv6=0')
        node.ip(f'address add fd00:{site}::{last}/64 dev {device}')
    return host


@pytest.fixture(scope='module')
def key_log(tmp_path_factory):
    return tmp_path_factory.mktemp('multicast') / 'keys.log'


@pytest.fixture(scope='module')
def net(key_log):
    with Sandbox('--middle-routers', '--keylog', key_log) as net:
        net.source = add_lan(net.north, 3, 'engineering')
        net.viewer = add_lan(net.south, 4, 'servers')
        net.hosts = net.client, net.server, net.viewer
        net.east.vsctl('set', 'Interface', 'lan',
                       'external_ids:svr-tenant=servers')
        for router in routers(net):
            configure('set-service groups prefix=239.0.0.0/8 prefix=ff05::/16 '
                      'prefix=232.1.0.0/16 prefix=ff35::/16 -- ' + ' -- '.join(
                          f'set-pathway {row["peer"]} mpls hold-down=0 '
                          'bfd-multiplier=10'
                          for row in router.table('peers')), router)
        yield net


@contextlib.contextmanager
def receivers(net, *senders, **options):
    """Yields one on each of the three LANs, once they all receive."""
    with contextlib.ExitStack() as stack:
        three = [stack.enter_context(Receiver(host, *senders, **options))
                 for host in net.hosts]
        yield [receiver.await_progress() for receiver in three]


@contextlib.contextmanager
def changed(commands, undo, *routers):
    configure(commands, *routers)
    try:
        yield
    finally:
        configure(undo, *routers)


def await_stream(router, sender, **wanted):
    return eventually(lambda: stream(router, sender),
                      lambda row: row and wanted.items() <= row.items())


def copies(tap, dst):
    """The packets from north with the length of a Sender's datagram."""
    return [packet for packet in session_packets(tap, src=NORTH, dst=dst)
            if len(packet.payload) == COPY_SIZE]


def messages(key_log, tap, src, dst):
    """Decodes each packet with metadata, as the Python peer reads it."""
    keys = {}
    for kind, number, key in map(str.split, key_log.read_text().splitlines()):
        keys.setdefault(int(number), {}).setdefault(kind, []).append(
            bytes.fromhex(key))
    found = []
    for packet in session_packets(tap, src=src, dst=dst):
        for key in keys.get(svrpeer.security_id(packet.payload),
                            {}).get('METADATA', ()):
            with contextlib.suppress(svrpeer.SvrError):
                found.append(svrpeer.Metadata.parse(
                    packet.payload[:-16], LINK.cipher, key)[0].to_dict())
    return found


def decrypts(sender, key, packet):
    with contextlib.suppress(svrpeer.SvrError):
        data = svrpeer.decrypt_payload('aes-256-cbc', key,
                                       packet.payload[:-16])
        return data == sender.datagram(int.from_bytes(data[:4], 'big'))
    return False


@pytest.mark.parametrize('snooping', ['false', 'true'])
def test_every_version_joins_and_leaves(net, snooping):
    """East's host has the older versions."""
    for router in routers(net):
        router.vsctl('set', 'Bridge', 'br0',
                     f'mcast_snooping_enable={snooping}')
    versions = ('net.ipv4.conf.eth0.force_igmp_version={}',
                'net.ipv6.conf.eth0.force_mld_version={}')
    net.client.run('sysctl', '-qw', versions[0].format(2),
                   versions[1].format(1))
    with contextlib.ExitStack() as stack:
        stack.callback(net.client.run, 'sysctl', '-qw',
                       *(version.format(0) for version in versions))
        tap = stack.enter_context(net.client.tap('eth0'))
        senders = [stack.enter_context(Sender(net.source, source, group))
                   for source, group in ((SOURCE, fresh_group()),
                                         (SOURCE6, fresh_group('ff05::')))]
        with receivers(net, senders[0]) as first, \
                receivers(net, senders[1]) as second:
            for sender in senders:
                await_stream(net.north, sender,
                             receivers=['east', 'south', 'west'])
            assert not any(r.await_progress().missed() for r in first + second)
        for sender in senders:
            await_stream(net.north, sender, receivers=[])

        # A report and a leave, of IGMPv2 and of MLDv1.
        sent = [frame for frame in tap.frames()
                if frame[6:12].hex(':') == mac(net.client, 'eth0')]
        assert {0x16, 0x17} <= {f[38] for f in sent if f[12:14] == b'\x08\0'}
        assert {131, 132} <= {f[62] for f in sent if f[12:14] == b'\x86\xdd'}
    for router in routers(net):
        router.vsctl('set', 'Bridge', 'br0', 'mcast_snooping_enable=false')


@pytest.mark.parametrize('source, other, base', [
    (SOURCE, '10.0.3.2', '232.1.0.0'), (SOURCE6, 'fd00:3::2', 'ff35::8000:0')])
def test_source_specific_join_brings_only_its_source(net, source, other, base):
    net.source.ip(f'address replace {other} dev eth0')
    with Sender(net.source, source, fresh_group(base)) as wanted, \
            Sender(net.source, other, *wanted.address), \
            receivers(net, wanted, specific=True):
        group = wanted.address[0]
        assert len(listing(net.north, 'stream', group)) == 2
        assert source in stream(net.west, wanted)['source']
        assert {row['source'] for row
                in listing(net.north, 'join', group)} == {source}


def test_sources_ports_and_sizes_stay_distinct(net):
    group = fresh_group()
    net.source.ip('address replace 10.0.3.2 dev eth0')
    with Sender(net.source, SOURCE, group) as first, \
            Sender(net.source, '10.0.3.2', *first.address) as second, \
            Sender(net.source, SOURCE, group, size=1472) as full, \
            Sender(net.source, SOURCE6, fresh_group('ff05::'),
                   size=4000) as fragmented, \
            receivers(net, first, second), receivers(net, full), \
            receivers(net, fragmented):
        rows = eventually(lambda: listing(net.west, 'stream', group),
                          lambda rows: all(row['packets'] for row in rows))
        assert len({row['uuid'] for row in rows}) == 3
        assert {(row['from'], *row['receivers'], row['tenant'], row['service'])
                for row in rows} == {
                    ('north', 'gateway', 'engineering', 'groups')}


def test_payload_is_encrypted_once_and_a_leave_changes_its_key(net, key_log):
    with net.wan.tap('mpls-north') as tap, \
            Sender(net.source, SOURCE, fresh_group()) as sender, \
            receivers(net, sender) as (east, west, south):
        group = sender.address[0]
        join = [m for m in messages(key_log, tap, WAYPOINTS['west'], NORTH)
                if m.get('control') == 132 and group in m.get(
                    'multicast_group', ())][0]
        assert join['multicast_group'] == (2, '0.0.0.0', group, svrpeer.UDP)
        assert join['tenant'] == 'servers'

        def announcements():
            return [m for m in messages(key_log, tap, NORTH, WAYPOINTS['west'])
                    if 'forward' in m and m['forward'].dst == group]

        last = announcements()[-1]
        assert last['multicast_group'] == (0, '0.0.0.0', group, svrpeer.UDP)
        assert sorted(last['multicast_egress']) == sorted(WAYPOINTS)

        sample = copies(tap, WAYPOINTS['west'])[-3]
        same = [packet for dst in WAYPOINTS.values()
                for packet in copies(tap, dst)
                if packet.payload[:-16] == sample.payload[:-16]]
        assert len({packet.payload[-16:] for packet in same}) == 3
        assert decrypts(sender, last['payload_key'], sample)

        west.leave()
        await_stream(net.north, sender, receivers=['east', 'south'], rekeys=1)
        assert not east.await_progress().missed()
        assert not south.await_progress().missed()
        later = copies(tap, WAYPOINTS['east'])[-1]
        assert not any(decrypts(sender, m['payload_key'], later)
                       for m in announcements())


def test_lost_joins_and_first_packets_are_sent_again(net):
    """Long before the refresh, which is beyond this test's patience."""
    sender = Sender(net.source, SOURCE, fresh_group())
    group = sender.address[0]
    drop(net, f'ip saddr {WAYPOINTS["west"]} udp dport 16384-32767')
    with Receiver(net.server, sender) as receiver:
        with net.west.counting('control_sent', 3):
            wait_until(lambda: listing(net.west, 'member', group))
        assert not listing(net.north, 'join', group)
        drop(net, f'ip saddr {NORTH} udp dport 16384-32767')
        wait_until(lambda: listing(net.north, 'join', group))
        with sender:
            wait_until(lambda: sender.n_sent > 10)
            assert not receiver.drain()
            drop(net)
            receiver.await_progress()


@pytest.mark.parametrize('name', ['west', 'north'])
@pytest.mark.parametrize('daemon', ['svrd', 'ovs'])
def test_stream_outlasts_a_restart(net, name, daemon):
    router = getattr(net, name)
    with Sender(net.source, SOURCE, fresh_group()) as sender, \
            receivers(net, sender) as three:
        router.restart(daemon)
        await_pathways(*routers(net))
        await_stream(net.north, sender, receivers=['east', 'south', 'west'])
        await_stream(net.west, sender, receivers=['gateway'])
        for receiver in three:
            receiver.await_progress()


def test_policy_decides_who_sends_and_who_joins(net):
    with Sender(net.source, SOURCE, fresh_group()) as sender, \
            receivers(net, sender) as three:
        for judge, left in (net.west, ['east', 'south']), (net.north, []):
            with changed('set-service groups receiver=engineering',
                         'set-service groups receiver=servers', judge), \
                    judge.counting('denied'):
                await_stream(net.north, sender, receivers=left)
            three[1].await_progress()

    with net.west.counting('denied'), \
            Sender(net.server, '10.0.2.1', fresh_group()) as barred, \
            Receiver(net.viewer, barred) as receiver:
        wait_until(lambda: listing(net.south, 'member', barred.address[0])
                   and barred.n_sent > 20)
        assert not receiver.drain() and not stream(net.west, barred)


def test_other_tenant_in_the_vlan_sees_nothing(net):
    stranger = attach_host(net.west, 'stranger', '10.0.2.7', None, 'tag=10',
                           'external_ids:svr-tenant=engineering')
    trunk = attach_host(net.west, 'trunk', None, None, 'trunks=10',
                        'external_ids:svr-tenant=servers')
    with stranger.tap('eth0') as tap, trunk.tap('eth0') as tagged, \
            Sender(net.source, SOURCE, fresh_group()) as sender, \
            Receiver(net.server, sender) as receiver:
        receiver.await_progress()
        assert stream(net.west, sender)['receivers'] == ['lan', 'trunk']
        assert session_packets(tagged, dst=sender.address[0])
        assert not session_packets(tap, dst=sender.address[0])
    net.west.vsctl('del-port', 'stranger', '--', 'del-port', 'trunk')


def test_neighbour_of_the_source_gets_each_packet_once(net):
    neighbour = attach_host(net.north, 'next-door', '10.0.3.9', None, 'tag=10',
                            'external_ids:svr-tenant=servers')
    with Sender(net.source, SOURCE, fresh_group()) as sender, \
            Receiver(neighbour, sender) as near, receivers(net, sender):
        assert not near.await_progress().missed()
    net.north.vsctl('del-port', 'next-door')


def test_timers_end_what_has_gone_quiet(net):
    with changed('set-router north multicast-source-active=2',
                 'set-router north multicast-source-active=', net.north), \
            changed('set-router west multicast-refresh=1',
                    'set-router west multicast-refresh=', net.west):
        sender = Sender(net.source, SOURCE, fresh_group())
        with Receiver(net.server, sender) as receiver:
            with sender:
                assert not receiver.await_progress(200).missed()
            wait_until(lambda: not stream(net.north, sender)
                       and not stream(net.west, sender))
            drop(net, f'ip saddr {WAYPOINTS["west"]} udp dport 16384-32767')
            wait_until(
                lambda: not listing(net.north, 'join', sender.address[0]))
            drop(net)
    await_pathways(*routers(net))


def test_limits_are_counted_and_logged(net):
    with Sender(net.source, SOURCE, fresh_group()) as sender, \
            Receiver(net.client, sender) as first, \
            changed('set-router north multicast-routers=1 multicast-sources=1',
                    'set-router north multicast-routers= multicast-sources=',
                    net.north), \
            changed('set-router east multicast-groups=1',
                    'set-router east multicast-groups=', net.east):
        first.await_progress()
        with Receiver(net.server, sender) as second, \
                Sender(net.source, '10.0.3.2', *sender.address), \
                Sender(net.source, SOURCE, fresh_group()) as other, \
                Receiver(net.client, other):
            for router, name in ((net.north, 'egress_limit'),
                                 (net.north, 'source_limit'),
                                 (net.east, 'group_limit')):
                wait_until(lambda: router.counters()[name]
                           and name in router.log('svrd'))
            first.await_progress()
            assert not second.drain()


def test_malformed_igmp_is_counted(net):
    igmp = bytes.fromhex('2200 0000 0000 0009 04000000 ef630001')
    igmp = igmp[:2] + struct.pack('!H', svrpeer.checksum(igmp)) + igmp[4:]
    ip = bytes.fromhex('45000024 00000000 01020000 0a000201 e0000016')
    ip = ip[:10] + struct.pack('!H', svrpeer.checksum(ip)) + ip[12:]
    with net.west.counting('bad_membership'), net.server.tap('eth0') as tap:
        tap.send(bytes.fromhex('01005e000016 020000000001 0800') + ip + igmp)
    assert not listing(net.west, 'member', '239.99.0.1')


def deliver_natively(net, *sites):
    """Stands in for a multicast router, which this kernel may not have."""
    actions = ' '.join(f'dup to mpls-{site}' for site in sites)
    nft(net, f'''
        add table netdev native
        delete table netdev native
        table netdev native {{
            chain north {{
                type filter hook ingress device mpls-north priority 0
                ip daddr {UNDERLAY_GROUP} {actions} drop
            }}
        }}''')


def test_native_copy_serves_those_who_hear_it(net, key_log):
    deliver_natively(net, 'east', 'west')
    for router in routers(net):
        configure(' -- '.join(
            f'set-pathway {row["peer"]} mpls multicast-group={UNDERLAY_GROUP}'
            for row in router.table('peers')), router)
    with net.wan.tap('mpls-north') as tap, \
            net.wan.tap('mpls-west') as west_tap, \
            Sender(net.source, SOURCE, fresh_group()) as sender, \
            receivers(net, sender) as (east, west, south):
        await_stream(net.north, sender, native=['east', 'west'])
        assert any(frame[23] == 2 and bytes([232, 9, 9, 9]) in frame
                   for frame in west_tap.frames()), 'no join of the underlay'

        def count():
            west.await_progress()
            return [len(copies(tap, dst))
                    for dst in (UNDERLAY_GROUP, *WAYPOINTS.values())]

        before, after = count(), count()
        assert [b > a for a, b in zip(before, after)] == [1, 0, 0, 1]

        offer = [m for m in messages(key_log, tap, NORTH, WAYPOINTS['west'])
                 if 'native' in m and sender.address[0] in m['forward']][-1]
        with Capture(net.wan, 'mpls-north') as wan:
            west.await_progress()
            when, packet = [
                (when, p) for when, p in wan.packets()
                if (p.dst, p.sport, p.dport) == offer['native'][:3]
                and len(p.payload) == COPY_SIZE][-1]
        svrpeer.verify(packet, LINK, offer['native'].key, when)
        assert decrypts(sender, offer['payload_key'], packet)

        deliver_natively(net, 'west', 'south')
        await_stream(net.north, sender, native=[])
        east.await_progress()
        assert not west.missed() and not south.missed()
