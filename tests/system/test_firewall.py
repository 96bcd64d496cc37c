# SPDX-License-Identifier: Apache-2.0
"""TCP goes as UDP through firewalls that would stop it, and only those."""

import socket
import struct

import pytest
import svrpeer

from faults import (Traffic, await_both_ways, await_pathway, await_progress,
                    column, drop, eventually, set_pathways)
from lans import configure, connection, status, transfer

# Connection tracking finds a segment outside the window invalid.
TRACKING = 'meta l4proto tcp ct state invalid'
SYN_WITH_DATA = 'tcp flags & syn == syn meta length > 80'
LATER_SEGMENTS = 'tcp flags & syn == 0'

TCPI_TOTAL_RETRANS = 100  # Its offset in struct tcp_info.


@pytest.fixture(scope='module')
def net(shared_net):
    set_pathways(shared_net, 'hold-down=0')
    for router, peer in (shared_net.east, 'west'), (shared_net.west, 'east'):
        configure(f'del-pathway {peer} inet', router)
    shared_net.wan.run('sysctl', '-qw',
                       'net.netfilter.nf_conntrack_tcp_be_liberal=0')
    return shared_net


def bring_up_behind(net, *firewall):
    """Takes the pathway down first, so that nothing has met this firewall."""
    drop(net, 'meta l4proto udp')
    await_pathway(net.east, 'mpls', state='down')
    drop(net, *firewall)


def await_verdict(net, reason):
    await_pathway(net.east, 'mpls', state='up', tcp_as_udp=reason)
    await_pathway(net.west, 'mpls', state='up')


def wire_protocols(net, tap, flows):
    """Leaves out control messages, which are small, and always UDP."""
    ports = {int(wire.rpartition(':')[2])
             for wire in column(net.east, flows, 'wire')}
    return {p.proto for p in tap.packets()
            if p.dport in ports and len(p.payload) > 500}


def check_carried_as(net, flows, proto):
    def observe():
        with net.wan.tap('mpls-west') as tap:
            await_progress(flows)
            return wire_protocols(net, tap, flows)

    eventually(observe, lambda seen: seen == {proto})


def test_connection_tracking_alone_leaves_tcp_as_it_is(net):
    with net.east.counting('control_received', 3):
        bring_up_behind(net, TRACKING)
    await_verdict(net, '')
    with Traffic(net) as traffic:
        check_carried_as(net, [traffic.tcp('client', 'server')], svrpeer.TCP)


@pytest.mark.parametrize('rule, reason', [
    (SYN_WITH_DATA, 'SYNs with data are dropped'),
    (LATER_SEGMENTS, 'segments after the SYN are dropped'),
], ids=['syn', 'later'])
def test_first_connection_through_a_strict_firewall(net, rule, reason):
    bring_up_behind(net, TRACKING, rule)
    await_verdict(net, reason)
    with connection(net.client, net.server) as ends:
        info = ends[0].getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104)
        assert struct.unpack_from('I', info, TCPI_TOTAL_RETRANS) == (0,)
        transfer(*ends)
        session, = net.east.sessions(client='%s:%d' % ends[0].getsockname())
        assert session['moves'] == 0
    assert reason in net.east.run('ovs-svrctl', 'peers').stdout
    eventually(lambda: status(net.east, 'Pathway', 'mpls'),
               lambda row: row.get('tcp_as_udp') == reason)


def test_live_sessions_move_as_a_firewall_comes_and_goes(net):
    bring_up_behind(net)
    await_verdict(net, '')
    with Traffic(net) as traffic:
        flows = [traffic.tcp('client', 'server'), traffic.tcp()]

        # It has seen the SYN of neither.  The idle one moves all the same.
        net.wan.run('sysctl', '-qw', 'net.netfilter.nf_conntrack_tcp_loose=0')
        drop(net, TRACKING, SYN_WITH_DATA)
        net.wan.run('conntrack', '--flush')
        eventually(lambda: column(net.east, flows, 'moves'), all)
        await_both_ways(flows)
        check_carried_as(net, flows, svrpeer.UDP)

        drop(net)
        await_verdict(net, '')
        check_carried_as(net, flows, svrpeer.TCP)
