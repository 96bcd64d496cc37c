# SPDX-License-Identifier: Apache-2.0
"""Stock OVS on the kernel datapath.  tests/system/test_kernel.py runs this."""

import os
import re
import socket
import time

import pytest

from circuits import EXPERIMENTAL, FAR, MTU, Circuit, frame, tag
from lans import (Flow, await_pathways, check_traffic, configure, connection,
                  transfer)
from peering import repeating
from sandbox import Sandbox, wait_until

UDP_SEGMENT = 103
MAX_FRAME = 1514


@pytest.fixture(scope='module')
def net():
    # Any sooner, ovs-vswitchd 3.1 starts no handler threads.
    wait_until(lambda: time.monotonic() > 10)
    with Sandbox('--kernel-datapath', '--cipher=aes-256-gcm',
                 '--hmac=metadata', '--static-keys') as sandbox:
        # An emulated CPU can stall for longer than BFD allows by default.
        configure('set Pathway mpls bfd_multiplier=100 hold_down=0 -- '
                  'set Pathway inet bfd_multiplier=100 hold_down=0',
                  sandbox.east, sandbox.west)
        await_pathways(sandbox.east, sandbox.west)
        yield sandbox


def test_traffic_is_encrypted(net):
    assert 'system@' in net.east.run('ovs-appctl', 'dpif/show').stdout
    check_traffic(net)
    with net.wan.tap('mpls-east') as wan, Flow(net.client, net.server) as flow:
        flow.check().check()
        assert len(wan.frames()) >= 4
        assert not any(b'marker' in frame for frame in wan.frames())


def test_bulk_tcp_is_segmented_and_checksummed(net):
    with net.east.tap('lan') as lan, \
            connection(net.client, net.server) as ends:
        transfer(*ends, size=1_000_000)
        assert max(map(len, lan.frames())) > MAX_FRAME
    for router in net.east, net.west:
        counters = router.counters()
        assert counters['encrypted'] > 600
        assert not counters['bad_checksum'] and not counters['too_big']


def test_udp_is_segmented(net):
    datagrams = [os.urandom(1000) for _ in range(10)]
    with Flow(net.client, net.server) as flow:
        flow.check().check()
        flow.client.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
        flow.send(b''.join(datagrams))
        assert [flow.server.recv(2048) for _ in datagrams] == datagrams


def test_circuit_keeps_vlan_tags_and_is_segmented(net):
    """The kernel holds a frame's first tag apart, and the hosts offload."""
    circuit = Circuit(net, offloads=True)
    circuit.check_every_kind()
    circuit.check(frame(tag(0xf007) + EXPERIMENTAL))  # With DEI.
    with net.east.tap('wire') as port, \
            connection(circuit.near, circuit.far, FAR) as ends:
        transfer(*ends)
        assert max(map(len, port.frames())) > MTU + 22
    configure('del-service link', net.east, net.west)


def tc_rule(router, match):
    """Returns the packets that the flow with 'match' has counted in TC."""
    flows = router.run('ovs-appctl', 'dpctl/dump-flows', '-m').stdout
    return sum(int(re.search(r'packets:(\d+)', flow)[1])
               for flow in flows.splitlines()
               if match in flow and 'dp:tc' in flow and 'set(ipv4' in flow)


def test_session_survives_a_restart_of_ovs_into_tc_offload(net):
    """The steering rules are then in TC too."""
    with connection(net.client, net.server) as ends:
        transfer(*ends)
        for router in net.east, net.west:
            router.vsctl('set', 'Open_vSwitch', '.',
                         'other_config:hw-offload=true',
                         'other_config:tc-policy=skip_hw')
        net.east.restart('ovs')
        transfer(*ends, size=300_000)
    assert 'dp:tc' in net.east.run('ovs-appctl', 'dpctl/dump-flows',
                                   '-m').stdout


def test_busy_sessions_become_tc_rules_that_count_packets(net):
    routers = net.east, net.west
    configure('set-policy sandbox cipher=none', *routers)
    for router in routers:
        router.svrctl('set-router', router.node, 'offload-busy=10')

    with Flow(net.client, net.server) as flow, \
            connection(net.client, net.server) as ends:
        # Each arrives at east from the client, and at west from the server.
        matches = [(router, f'{protocol}(src={src},dst={dst})')
                   for protocol, ports in (
                       ('udp', (flow.src[1], flow.dst[1])),
                       ('tcp', [end.getsockname()[1] for end in ends]))
                   for router, (src, dst) in zip(routers,
                                                 (ports, ports[::-1]))]

        def talk():
            for _ in range(10):
                flow.check()
                transfer(*ends, size=5000)

        with repeating(talk):
            wait_until(lambda: all(tc_rule(*match) for match in matches), 60)
            counted = [tc_rule(*match) for match in matches]
            wait_until(lambda: all(tc_rule(*match) > before for match, before
                                   in zip(matches, counted)))
            for router in routers:
                assert flow.session(router)['tier'] == 'openflow'

        before = net.east.counters()['to_peer']
        transfer(*ends, size=1_000_000)
        assert net.east.counters()['to_peer'] - before < 100
