# SPDX-License-Identifier: Apache-2.0
"""Floods in the sandbox, and a second tenant that has to live with them."""

import contextlib
import os
import pathlib
import re
import subprocess

import svrpeer
from lans import attach_host, configure, mac
from sandbox import CLIENT, SERVER

FLOOD = pathlib.Path(os.environ['SVR_BUILD_DIR'], 'tests/system/flood')
EAST, WEST = '203.0.113.1', '203.0.113.129'
BYSTANDER = '10.0.1.2'

# Parts of a frame to make random, as an offset and a number of bits.
HOST_PART, SPORT, DPORT, LOW_DPORT = (29, 8), (34, 16), (36, 16), (37, 8)


def add_bystander(net):
    configure('add-tenant bystanders -- permit server-lan bystanders',
              net.east, net.west)
    host = attach_host(net.east, 'bystander', BYSTANDER, '10.0.1.254',
                       'tag=10')
    net.east.vsctl('set', 'Interface', 'bystander', 'type=afxdp',
                   'options:xdp-mode=generic',
                   'external_ids:svr-tenant=bystanders')
    net.east.svrctl('sync')
    return host


@contextlib.contextmanager
def flooding(host, device, next_mac, pps, packet, *fields):
    """Yields a list, which afterwards has the packets a second."""
    frame = svrpeer.add_ethernet(packet, mac(host, device), next_mac)
    rate = []
    with subprocess.Popen(
            ['ip', 'netns', 'exec', host.name, FLOOD, device, str(pps),
             frame.hex(), *('%d:%d' % field for field in fields)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield rate
        assert process.poll() is None
        rate.append(int(process.communicate()[0]))


def _from_client(net, pps, proto, *fields):
    packet = svrpeer.Packet(CLIENT, SERVER, proto, payload=bytes(12),
                            flags=svrpeer.SYN if proto == svrpeer.TCP else 0)
    return flooding(net.client, 'eth0', mac(net.east, 'gateway'), pps, packet,
                    SPORT, DPORT, *fields)


def _at_waypoint(net, pps, dport, prefix, *fields):
    packet = svrpeer.Packet(WEST, EAST, svrpeer.UDP, 1280, dport,
                            prefix + bytes(100))
    return flooding(net.wan, 'mpls-east', mac(net.east, 'wp-mpls'), pps,
                    packet, (42 + len(prefix), 800), *fields)


BFD_HEADER = bytes([0x20, 0xc0, 3, 124])

# Each has the counters of which its packets end in one, at east.
FLOODS = {
    'SYNs': (lambda net, pps: _from_client(net, pps, svrpeer.TCP),
             ['half_open_limit', 'setup_rate_limit', 'upcall_queue_full']),
    'spoofed SYNs': (
        lambda net, pps: _from_client(net, pps, svrpeer.TCP, HOST_PART),
        ['half_open_limit', 'hold_queue_full', 'upcall_queue_full']),
    'garbage': (
        lambda net, pps: _at_waypoint(net, pps, 20000, b'', SPORT, LOW_DPORT),
        ['no_session']),
    'garbage behind the cookie': (
        lambda net, pps: _at_waypoint(
            net, pps, 20000, svrpeer.COOKIE + bytes([0x10, 12, 0, 64]), SPORT),
        ['bad_metadata', 'unknown_key', 'bad_signature']),
    'garbage for BFD': (
        lambda net, pps: _at_waypoint(net, pps, svrpeer.BFD_PORT, BFD_HEADER),
        ['bfd_malformed', 'bfd_unknown_pathway']),
}


def resident(router):
    """The octets of memory that svrd and ovs-vswitchd have together."""
    return sum(1024 * int(re.search(r'RssAnon:\s*(\d+)', pathlib.Path(
        f'/proc/{router.pid(program)}/status').read_text())[1])
        for program in ('svrd', 'ovs-vswitchd'))


def log_lines(*routers):
    return [line for router in routers
            for line in router.log('svrd').splitlines()]
