# SPDX-License-Identifier: Apache-2.0
"""Prints how much of a transfer rules carry, and what promotion costs."""

import argparse
import contextlib
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import time

from lans import await_pathways
from nic import Nic
from pathways import redirect_ports, verdict
from sandbox import SERVER, Sandbox, wait_until
from stream import Direction, Streams

MODES = {'openflow': 'openflow', 'rte_flow': 'rte_flow, through the model'}
SHARE_TARGET = 0.9
PROBES_PER_SECOND = 200

# Each session is busy at one packet a second, and sends one each way in this.
ROUND_SECONDS = 0.9


@contextlib.contextmanager
def network(mode):
    """East does the promoting, and is not yet told to."""
    with Sandbox('--hmac=metadata', '--cipher=none', '--offload=off') as net, \
            contextlib.ExitStack() as stack:
        if mode == 'rte_flow':
            stack.enter_context(Nic(net.east, profile='mlx5'))
            await_pathways(net.east, net.west)
        yield net


def set_router(net, *settings):
    net.east.svrctl('set-router', 'east', *settings)


def share(args):
    print(f'{f"Bulk TCP for {args.seconds} s":30}{"Gbit/s":>8}'
          f'{"By rules: packets":>19}{"bytes":>8}  target')
    for mode, title in MODES.items():
        with network(mode) as net, subprocess.Popen(
                ['ip', 'netns', 'exec', net.server.name, 'iperf3', '--server'],
                stdout=subprocess.DEVNULL) as server:
            try:
                set_router(net, f'offload={mode}')
                wait_until(lambda: net.server.run('ss', '-Hltn').stdout)
                result = json.loads(net.client.run(
                    'iperf3', '--json', '--client', SERVER, '--time',
                    args.seconds).stdout)
            finally:
                server.kill()

            # A rule's last counts come when it goes.
            wait_until(lambda: not count_rules(net))
            row = max(net.east.sessions(), key=lambda row: row['fwd_bytes'])
        packets, octets = (
            row[f'rule_{unit}'] / (row[f'fwd_{unit}'] + row[f'rev_{unit}'])
            for unit in ('packets', 'bytes'))
        print(f'{title:30}'
              f'{result["end"]["sum_received"]["bits_per_second"] / 1e9:8.2f}'
              f'{packets:19.1%}{octets:8.1%}  over {SHARE_TARGET:.0%}: '
              f'{verdict(min(packets, octets) > SHARE_TARGET)}')


def count_rules(net):
    return sum(row['rules'] for row in net.east.table('offload'))


def chatter(client, server, n):
    """Keeps 'n' sessions busy, with the packets evenly spread."""
    server.setblocking(False)
    client.setblocking(False)
    due = time.monotonic()
    while True:
        for first in range(1, n + 1, 20):
            ports = range(first, min(first + 20, n + 1))
            for port in ports:
                client.sendto(b'', (SERVER, port))
            with contextlib.suppress(BlockingIOError):
                while True:
                    server.sendto(*server.recvfrom(1))
            with contextlib.suppress(BlockingIOError):
                while True:
                    client.recv(1)
            due = max(due + ROUND_SECONDS * len(ports) / n,
                      time.monotonic() - 0.01)
            time.sleep(max(0, due - time.monotonic()))


@contextlib.contextmanager
def busy_sessions(net, n):
    with net.client.udp() as client, net.server.udp(SERVER) as server:
        redirect_ports(net, n, server)
        for port in range(1, n + 1):
            client.sendto(b'', (SERVER, port))
            server.sendto(*server.recvfrom(1))
            client.recv(1)

        # A process, so that it does not hold up the probes' thread.
        process = multiprocessing.Process(target=chatter,
                                          args=(client, server, n))
        process.start()
        try:
            yield
        finally:
            process.kill()
            process.join()


class TimedDirection(Direction):
    def __init__(self, direction):
        super().__init__(direction.sender, direction.receiver)
        self.departures = []

    def send(self):
        self.departures.append(time.time())
        super().send()


def count_flaps(net):
    return sum(router.log('svrd').count('BFD is down')
               for router in (net.east, net.west))


@contextlib.contextmanager
def probing(net, title):
    """Prints what the block did to BFD, and to a stream each way."""
    flaps = count_flaps(net)
    streams = Streams(net, PROBES_PER_SECOND)
    streams.directions = [TimedDirection(d) for d in streams.directions]
    with streams:
        yield
    delays = [(arrival - direction.departures[number]) * 1000
              for direction in streams.directions
              for number, arrival in direction.arrivals.items()]
    lost = sum(direction.lost() for direction in streams.directions)
    flaps = count_flaps(net) - flaps
    print(f'  {title:28}{f"{lost}/{lost + len(delays)}":>10}'
          f'{statistics.median(delays):18.2f}'
          f'{statistics.quantiles(delays, n=100)[98]:8.2f}{max(delays):8.1f}'
          f'{flaps:11}  none: {verdict(not flaps)}')


def promote_all(net, mode, n):
    """Returns promotions a second, between the first tenth and the last."""
    def promoted():
        counters = net.east.counters()
        return counters['sessions_promoted'] - counters['sessions_demoted']

    marks = []
    set_router(net, f'offload={mode}')
    for target in n // 10, n - n // 10, n:
        count = wait_until(lambda: (now := promoted()) >= target and now, 180)
        marks.append((count, time.monotonic()))
    (n0, t0), (n1, t1), _ = marks
    return (n1 - n0) / (t1 - t0)


def scale(args):
    n = args.sessions
    for mode, title in MODES.items():
        print(f'\n{title:30}{"Lost":>10}{"Delay, ms: median":>18}{"99%":>8}'
              f'{"worst":>8}{"BFD flaps":>11}  target')
        with network(mode) as net:
            # The probes' own sessions are promoted too.
            set_router(net, 'offload-busy=1', 'offload-idle=60',
                       f'offload-rules={2 * n + 100}',
                       f'offload-rate={args.rate}')
            with busy_sessions(net, n):
                with probing(net, f'{n} in the engine'):
                    time.sleep(args.seconds)
                with probing(net, 'being promoted'):
                    rate = promote_all(net, mode, n)
                with probing(net, f'{n} promoted'):
                    time.sleep(args.seconds)
                print(f'  {rate:.0f} promotions a second, of the '
                      f'{args.rate // 2} that offload-rate allows; '
                      f'{count_rules(net)} rules at the end')


def main():
    parts = {part.__name__: part for part in (share, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--only', choices=parts)
    parser.add_argument('--seconds', type=int, default=10)
    parser.add_argument('--sessions', type=int, default=10000)
    parser.add_argument('--rate', type=int, default=100000,
                        help='offload-rate, in rules a second')
    args = parser.parse_args()
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit('the benchmark needs two CPUs')
    sys.stdout.reconfigure(line_buffering=True)
    for name, part in parts.items():
        if args.only in (None, name):
            part(args)


if __name__ == '__main__':
    main()
