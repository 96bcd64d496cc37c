# SPDX-License-Identifier: Apache-2.0
"""What a stranger, another peer or a VM cannot do to a session."""

import os
import time
import uuid

import pytest

import svrpeer
from circuits import tagged
from exposure import session_packets
from faults import eventually
from floods import BYSTANDER, EAST, WEST, add_bystander
from lans import (Flow, add_gateway, await_pathways, configure, fresh_ports,
                  is_readable, mac, outlast_stalls, ping)
from peering import restart_svrd
from pypeer import (HOST, REMOTE_HOST, Rig, effects, first_packet, is_bfd,
                    reply)
from sandbox import CLIENT, SERVER, Sandbox, wait_until
from svrpeer import UDP

STRANGER = '203.0.113.77'


@pytest.fixture(scope='module')
def net():
    """Without a cipher, only the signature can refuse a packet."""
    with Sandbox('--cipher=none') as net:
        outlast_stalls(net.east, net.west)
        net.vm = add_bystander(net)
        configure('deny server-lan bystanders', net.east)
        yield net


def inject(net, packet):
    with net.wan.tap('mpls-east') as tap:
        tap.send(svrpeer.add_ethernet(packet, mac(net.wan, 'mpls-east'),
                                      mac(net.east, 'wp-mpls')))


def capture(net, flow):
    """Returns a packet of the flow to east, and one from it."""
    flow.check().check()
    with net.wan.tap('mpls-east') as tap:
        flow.check()
        return [next(packet for packet in session_packets(tap, src=source)
                     if packet.payload.startswith(b'marker'))
                for source in (WEST, EAST)]


def test_packet_replayed_into_another_session_or_reflected(net):
    with Flow(net.client, net.server) as flow, \
            Flow(net.client, net.server) as other:
        to_other, _ = capture(net, other)
        inward, outward = capture(net, flow)
        for forged in (to_other.replace(payload=inward.payload),
                       inward.replace(payload=outward.payload)):
            with net.east.counting('bad_signature'):
                inject(net, forged)
        flow.check()
        other.check()

        # The documented limit, which also shows that injection works.
        inward, _ = capture(net, flow)
        inject(net, inward)
        assert inward.payload.startswith(flow.client.recv(100))


def test_first_packet_reflected(net):
    with Flow(net.client, net.server) as flow, \
            net.wan.tap('mpls-east') as tap:
        flow.check()
        first = next(packet for packet in session_packets(tap, src=EAST)
                     if b'marker' in packet.payload)
        opened = net.east.counters()['sessions_opened']
        with net.east.counting('unknown_key'):
            inject(net, first.reply(first.payload))
        flow.check()
        assert net.east.counters()['sessions_opened'] == opened


def test_another_peer_can_neither_send_in_a_session_nor_end_it(net):
    with Rig(net) as rig, Flow(net.client, net.server) as flow:
        rig.configure(cipher='none')
        own, first = rig.establish_inbound(UDP)
        inward, _ = capture(net, flow)
        victim = uuid.UUID(flow.session(net.east)['uuid'])

        with net.east.counting('bad_signature'):
            inject(net, inward.replace(payload=own.seal(first).payload))
        own.uuid = victim
        with net.east.counting('no_session'):
            rig.wan.send(own.control(svrpeer.DELETE_SESSION))
        assert flow.check().session(net.east)['uuid'] == str(victim)


def test_peer_may_claim_only_its_tenants(net):
    def trace(tenant):
        return net.east.table('trace', 'udp', REMOTE_HOST, f'{HOST}:443',
                              'peer=python', f'tenant={tenant}')[-1]

    with Rig(net) as rig:
        rig.configure(cipher='none')
        configure('--may-exist add-tenant vip.guests', net.east)
        earlier, _ = rig.establish_inbound(UDP)
        configure('set-peer python tenant=vip.guests', net.east)
        assert not rig.east_session(earlier)
        assert 'forbidden_tenant' in trace('guests')['reason']
        assert trace('vip.guests')['result'] == 'forward'

        first = first_packet(REMOTE_HOST, HOST, UDP)
        with net.east.counting('forbidden_tenant'):
            rig.wan.send(rig.open(first).seal(first))
        first = first_packet(REMOTE_HOST, HOST, UDP)
        rig.to_lan(rig.open(first, tenant='a.vip.guests'), first)
        rig.lan.send(reply(first, b'reply'))
        assert {row['name'] for row in net.east.table('limits')
                if row['sessions']} >= {'vip.guests', 'python'}

        refusal = net.east.run('ovs-svrctl', 'del-tenant', 'vip.guests',
                               check=False)
        assert refusal.returncode == 1 and 'python' in refusal.stderr


def test_vm_cannot_pick_its_tenant(net):
    east = net.east
    add_gateway(east, 'gw-other', 11, '10.0.9.254', 'shared', 'engineering')
    configure('set-tenant engineering prefix=10.0.1.1', east)
    own, clients = mac(net.vm, 'eth0'), mac(net.client, 'eth0')
    gateway, other = mac(east, 'gateway'), mac(east, 'gw-other')

    with Flow(net.client, net.server) as flow, net.vm.tap('eth0') as tap, \
            net.wan.tap('mpls-east') as wan:
        def forge(source, sport, payload=b'forged'):
            return svrpeer.Packet(source, SERVER, sport=sport,
                                  dport=flow.dst[1], payload=payload)

        flow.check()
        first = next(packet for packet in session_packets(wan, src=WEST)
                     if b'marker' in packet.payload)
        flow.check()
        opened = east.counters()['sessions_opened']

        # These come to nothing in the bridge.
        fresh = forge(CLIENT, next(fresh_ports))
        for vlans in (), (11,), (10, 11), (0, 11):
            tap.send(tagged(svrpeer.add_ethernet(fresh, own, other), *vlans))
        for vlans in (), (20,):
            tap.send(tagged(svrpeer.add_ethernet(
                first, own, mac(east, 'wp-mpls')), *vlans))

        for counter, source_mac, packet in (
                ('denied', own, fresh),
                ('denied', clients, fresh),
                ('wrong_tenant', clients, forge(*flow.src)),
                ('denied', own, forge(BYSTANDER, 9, first.payload)),
                ('bad_address', own, first.replace(dst='224.0.0.0'))):
            with east.counting(counter):
                tap.send(svrpeer.add_ethernet(packet, source_mac, gateway))

        ping(net.client, '10.0.1.254')  # The bridge learns its MAC again.
        flow.check()
        assert east.counters()['sessions_opened'] == opened
        assert not any(b'forged' in frame for frame in wan.frames())
        assert not is_readable(flow.client)


def test_stranger_draws_no_larger_reply_and_opens_nothing(net):
    """It has all that west sent while they peered, and can alter it."""
    east = net.east
    net.wan.ip(f'address add {STRANGER}/25 dev mpls-east')
    with net.wan.tap('mpls-east') as tap, Flow(net.client, net.server) as flow:
        for router, peer in (east, 'west'), (net.west, 'east'):
            configure(f'set-peer {peer} hmac-algorithm=sha256', router)
        restart_svrd(net.west)
        await_pathways(east, net.west)
        flow.await_working()
        heard = eventually(
            lambda: [packet for packet in tap.packets()
                     if (packet.src, packet.proto) == (WEST, UDP)],
            lambda packets: sum(map(is_bfd, packets)) > 5)
    before = effects(east)
    macs = mac(net.wan, 'mpls-east'), mac(east, 'wp-mpls')

    with net.wan.tap('mpls-east') as tap:
        for port, packet in enumerate(heard, 40000):
            cut = len(packet.payload) // 2
            for payload in (packet.payload, packet.payload[:cut],
                            packet.payload[:cut] + os.urandom(cut)):
                tap.send(svrpeer.add_ethernet(
                    packet.replace(src=STRANGER, sport=port, payload=payload),
                    *macs))
                time.sleep(0.03)  # East answers only so many offers a second.
        received = east.counters()['bfd_received']
        wait_until(lambda: east.counters()['bfd_received'] > received + 6)
        replies = [packet for packet in tap.packets()
                   if packet.dst == STRANGER]
    for port, packet in enumerate(heard, 40000):
        assert sum(len(each.payload) for each in replies
                   if each.dport == port) <= 2 * len(packet.payload)
    assert not (effects(east) - before)['sessions_opened']
    assert {row['remote'] for row in east.table('peers', 'west')} == {
        WEST, '198.51.100.129'}
