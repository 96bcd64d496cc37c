# SPDX-License-Identifier: Apache-2.0
"""Prints failover gaps, losses across restarts and rekeys, and BFD's cost."""

import argparse
import os
import pathlib
import random
import statistics
import sys
import time

from sandbox import SERVER, Sandbox, wait_until
from stream import Streams

TRIALS = 10
GRACE = 0.1
MULTIPLIER = 3
OTHER = {'mpls': 'inet', 'inet': 'mpls'}
HUB_PATHWAYS = 1000
HUB_TARGET = 0.1
HUB_SECONDS = 70  # Long enough for every pathway's MTU probe.


def verdict(ok):
    return 'met' if ok else 'MISSED'


def pathways(node):
    return {row['pathway']: row for row in node.table('peers')}


def set_pathways(net, *settings):
    for node, peer in (net.east, 'west'), (net.west, 'east'):
        for name in OTHER:
            node.svrctl('set-pathway', peer, name, *settings)


def await_all_up(net):
    wait_until(lambda: all(row['state'] == 'up'
                           for node in (net.east, net.west)
                           for row in node.table('peers')), 120)


def redirect_ports(net, n, server):
    """Has the socket 'server' answer for UDP ports 1 to 'n'."""
    net.server.run('nft', '-f', '-', input=f'''
        table ip bench {{ chain in {{ type nat hook prerouting priority 0
            udp dport 1-{n} redirect to {server.getsockname()[1]}
        }}; }}''')


def open_idle_sessions(net, n):
    with net.client.udp() as client, net.server.udp(SERVER) as server:
        redirect_ports(net, n, server)
        for port in range(1, n + 1):
            client.sendto(b'', (SERVER, port))
            server.sendto(*server.recvfrom(1))
            client.recv(1)
            client.sendto(b'', (SERVER, port))
            server.recv(1)


def fail_once(net, name):
    """Returns the longest gap, and how long all sessions took to move."""
    other = OTHER[name]
    for node, peer in (net.east, 'west'), (net.west, 'east'):
        node.svrctl('set-pathway', peer, name, 'cost=1',
                    '--', 'set-pathway', peer, other, 'cost=2')
    with Streams(net, 1000) as streams:
        assert not pathways(net.east)[other]['sessions']
        time.sleep(1.5 + random.random())
        net.wan.run('nft', '-f', '-', input=f'''
            table ip bench {{ chain f {{ type filter hook forward priority 0
                iifname "{name}-*" drop; }}; }}''')
        start = time.monotonic()
        streams.await_flow()
        wait_until(lambda: not pathways(net.east)[name]['sessions'])
        all_moved = time.monotonic() - start
        time.sleep(0.2)
    net.wan.run('nft', 'delete', 'table', 'bench')
    await_all_up(net)
    return max(d.longest_gap() for d in streams.directions), all_moved


def failover():
    print(f'{"Silent failure":24}{"Sessions":>9}  Gap, ms: median  worst'
          f'  all moved  target')
    for n_sessions in 0, 10000:
        with Sandbox() as net:
            for node in net.east, net.west:
                node.svrctl('set', 'Router', node.node, 'timeouts:udp=3600')
            if n_sessions:
                open_idle_sessions(net, n_sessions)
            for interval in 300, 50:
                set_pathways(net, f'bfd-interval={interval}', 'hold-down=0')
                gaps, moved = zip(*(fail_once(net, name)
                                    for _ in range(TRIALS // 2)
                                    for name in OTHER))
                target = MULTIPLIER * interval / 1000 + GRACE
                print(f'{f"{interval} ms x {MULTIPLIER}":24}'
                      f'{n_sessions + 2:9}'
                      f'{statistics.median(gaps) * 1000:17.0f}'
                      f'{max(gaps) * 1000:7.0f}{max(moved) * 1000:11.0f}'
                      f'  {target * 1000:.0f} {verdict(max(gaps) <= target)}')


def restart_each(net):
    for _ in range(TRIALS // 2):
        for node in net.east, net.west:
            node.restart('svrd')
            await_all_up(net)
    return f'{TRIALS} restarts of svrd'


def rekey_all(net):
    kinds = 'peer', 'metadata', 'payload'
    for node in net.east, net.west:
        node.svrctl('set-router', node.node,
                    *(f'rekey-{kind}=2' for kind in kinds))

    def counts():
        counters = net.east.counters()
        return [counters[f'{kind}_keys'] for kind in kinds]

    wait_until(lambda: time.sleep(1) or min(counts()) > TRIALS, 120)
    return 'Rekeys: ' + ', '.join(
        f'{n} {kind}' for n, kind in zip(counts(), kinds))


def losses():
    print(f'\n{"Across":48}{"Packets":>9}{"Lost":>6}  target')
    with Sandbox() as net:
        for disturb in restart_each, rekey_all:
            with Streams(net, 5000) as streams:
                name = disturb(net)
                streams.await_flow()
            lost = sum(d.lost() for d in streams.directions)
            print(f'{name:48}{sum(d.sent for d in streams.directions):9}'
                  f'{lost:6}  0 {verdict(not lost)}')


def cpu_seconds(pid):
    """Of all threads but the PMDs, which poll whether there is BFD or not."""
    return sum(int((task / 'schedstat').read_text().split()[0]) / 1e9
               for task in pathlib.Path(f'/proc/{pid}/task').iterdir()
               if not (task / 'comm').read_text().startswith('pmd'))


def add_spokes(net):
    """West plays them all, with an address for each."""
    addresses = [f'100.64.{i // 250}.{i % 250 + 1}'
                 for i in range(HUB_PATHWAYS - len(OTHER))]
    net.west.ip(*(f'address add {a}/32 dev wp-inet' for a in addresses))
    net.wan.ip('route add 100.64.0.0/16 via 198.51.100.129')
    net.east.ip('route add 100.64.0.0/16 via 198.51.100.126')
    hub = '198.51.100.1'
    for node, peer in (net.east, 'west'), (net.west, 'east'):
        words = []
        for i, address in enumerate(addresses):
            local, remote = (hub, address) if node is net.east \
                else (address, hub)
            words += ['--', 'add-pathway', peer, f'p{i}', f'local={local}',
                      f'remote={remote}']
        node.svrctl(*words)


def hub():
    with Sandbox() as net:
        add_spokes(net)
        await_all_up(net)
        time.sleep(5)
        programs = 'svrd', 'ovs-vswitchd'
        log = net.east.log('svrd')
        packets = net.east.counters()['bfd_received']
        before = [cpu_seconds(net.east.pid(p)) for p in programs]
        time.sleep(HUB_SECONDS)
        used = [(cpu_seconds(net.east.pid(p)) - seconds) / HUB_SECONDS
                for p, seconds in zip(programs, before)]
        packets = net.east.counters()['bfd_received'] - packets
        assert 'BFD is down' not in net.east.log('svrd')[len(log):]
        assert len(pathways(net.east)) == HUB_PATHWAYS
    print(f'\nA hub with {HUB_PATHWAYS} pathways takes in '
          f'{packets / HUB_SECONDS:.0f} BFD packets a second, on\n'
          f'{used[0]:.1%} of a core in svrd and {used[1]:.1%} in '
          f'ovs-vswitchd: {sum(used):.1%}, target {HUB_TARGET:.0%} '
          f'{verdict(sum(used) < HUB_TARGET)}')


def main():
    parts = {part.__name__: part for part in (failover, losses, hub)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--only', choices=parts)
    args = parser.parse_args()
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit('the benchmark needs two CPUs')
    sys.stdout.reconfigure(line_buffering=True)
    for name, part in parts.items():
        if args.only in (None, name):
            part()


if __name__ == '__main__':
    main()
