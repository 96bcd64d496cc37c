# SPDX-License-Identifier: Apache-2.0
"""Real programs through two routers, with all five nodes on two cores."""

import contextlib
import functools
import json
import re
import statistics

from exposure import session_packets
from lans import Flow, ping
from report import AT_MOST
from sandbox import SERVER, wait_until
from traffic import HEADERS
from tunnels import (WAYPOINTS, WIREGUARD, no_tunnel, plain_linux, process,
                     strongswan, svr, vxlan, wireguard)

ROUNDS, SECONDS = 5, 3
GCM = '--cipher=aes-256-gcm', '--hmac=metadata'
ESP_CBC, ESP_GCM = strongswan('aes256-sha256'), strongswan('aes256gcm16')


def iperf(net):
    """Returns the Gbit/s that one TCP stream delivers."""
    with process(net.server, 'iperf3', '--server'):
        wait_until(
            lambda: net.server.run('ss', '-Hltn', 'sport = :5201').stdout)
        text = net.client.run('iperf3', '--json', '--client', SERVER,
                              '--omit', 1, '--time', SECONDS).stdout
    return json.loads(text)['end']['sum_received']['bits_per_second'] / 1e9


def round_trip(net):
    """Returns the median, in microseconds."""
    text = net.client.run('ping', '-c100', '-i0.01', SERVER).stdout
    return 1000 * statistics.median(
        map(float, re.findall(r'time=([\d.]+)', text)))


def in_turns(networks, *measures):
    """Returns, for each measure, each network's result in each round."""
    results = [{name: [] for name in networks} for _ in measures]
    for _ in range(ROUNDS):
        for name, network in networks.items():
            with network() as net:
                ping(net.client, SERVER)
                for result, measure in zip(results, measures):
                    result[name].append(measure(net))
    return results


def compare(report, results, what, unit, targets, **options):
    for name, target in targets.items():
        report.ratio(f'{name}, {what}', unit,
                     list(zip(results[name], results[WIREGUARD])), WIREGUARD,
                     target, **options)


def tunnels(report, _):
    """One iperf3 stream, and the round trip when idle"""
    targets = {'CBC + HMAC': 3, 'GCM': 4, 'strongSwan, CBC + HMAC': None,
               'strongSwan, GCM': None}
    networks = dict(zip([WIREGUARD, *targets], [
        functools.partial(plain_linux, wireguard), svr,
        functools.partial(svr, *GCM), functools.partial(plain_linux, ESP_CBC),
        functools.partial(plain_linux, ESP_GCM)]))
    times, rates = in_turns(networks, round_trip, iperf)
    compare(report, rates, 'iperf3', 'Gbit/s', targets)

    with plain_linux(no_tunnel) as net:
        bare = round_trip(net)
    added = {name: [time - bare for time in times[name]] for name in times}
    compare(report, added, 'added round trip', 'us',
            {name: target and 1 for name, target in targets.items()},
            meets=AT_MOST)


def stock(report, _):
    """One iperf3 stream through an unmodified OVS"""
    on_stock = functools.partial(svr, '--stock-ovs')
    networks = {
        'AF_XDP ports, CBC + HMAC': on_stock,
        'AF_XDP ports, GCM': functools.partial(on_stock, *GCM),
        'system ports, CBC + HMAC': functools.partial(on_stock, afxdp=False)}
    rates, = in_turns(
        {WIREGUARD: functools.partial(plain_linux, wireguard), **networks},
        iperf)
    compare(report, rates, 'iperf3', 'Gbit/s', dict.fromkeys(networks, 1))


def added_octets(net, size):
    """What the WAN adds to a frame of 'size': at first, and from then on."""
    with Flow(net.client, net.server) as flow, \
            net.wan.tap(net.device) as tap:
        for _ in range(20):
            flow.send(bytes(size - HEADERS))
            flow.server.sendto(*flow.server.recvfrom(2048))
            flow.client.recv(2048)
        added = [HEADERS + len(packet.payload) - size
                 for packet in session_packets(tap, src=WAYPOINTS[0])]
    return added[0], statistics.mode(added)


@contextlib.contextmanager
def with_long_signatures():
    with svr() as net:
        routers = net.wan.sandbox.east, net.wan.sandbox.west
        for router, peer in zip(routers, ('west', 'east')):
            router.svrctl('set-peer', peer, 'hmac-algorithm=sha256')
        with Flow(net.client, net.server) as flow:
            flow.await_working()
        yield net


def wire(report, _):
    """Octets added to a UDP packet, of IPv4 and on IPv4"""
    networks = {
        'SVR, rewrite only': svr('--cipher=none', '--hmac=metadata'),
        'SVR, signed': svr('--cipher=none'),
        'SVR, GCM': svr(*GCM),
        'SVR, GCM and signed': svr('--cipher=aes-256-gcm'),
        'SVR, CBC + HMAC': svr(),
        'SVR, CBC + whole SHA-256': with_long_signatures(),
        'VXLAN': plain_linux(vxlan),
        'WireGuard': plain_linux(wireguard),
        'ESP in UDP, GCM': plain_linux(ESP_GCM),
        'ESP in UDP, CBC + HMAC': plain_linux(ESP_CBC),
    }
    for name, network in networks.items():
        with network as net:
            ping(net.client, SERVER)
            first, small = added_octets(net, 64)
            for what, octets in (('first of 64 B', first), ('64 B', small),
                                 ('1400 B', added_octets(net, 1400)[1])):
                report.value(f'{name}, {what}', 'octets', [octets])
