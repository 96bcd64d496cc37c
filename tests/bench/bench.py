# SPDX-License-Identifier: Apache-2.0
"""Measures SVR beside what it is compared with.  See docs/performance.rst."""

import argparse
import os
import pathlib
import platform
import re
import sys

import multicast
import overload
import packets
import propagation
import scale
import system
from report import Report
from switch import BUILD, MAIN_CPU, PMD_CPU

SUITES = {
    'baselines': packets.baselines,
    'packets': packets.modes,
    'threads': packets.threads,
    'multicast': multicast.fan_out,
    'sessions': scale.sessions,
    'setup': scale.setup,
    'stalls': scale.stalls,
    'system': system.tunnels,
    'stock': system.stock,
    'wire': system.wire,
    'overload': overload.floods,
    'fleet': propagation.policy_change,
}


def machine():
    info = pathlib.Path('/proc/cpuinfo').read_text()
    flags = {'aes', 'avx2', 'avx512f', 'sha_ni', 'vaes'} & set(info.split())
    cpu = re.findall(r'(?:model name|cpu family)\s*: (.*)', info)[:2]
    return dict(cpu=cpu, flags=sorted(flags), cpus=os.cpu_count(),
                kernel=platform.release())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('suites', nargs='*', metavar='SUITE',
                        help=f'of {", ".join(SUITES)}; all by default')
    parser.add_argument('--mode', choices=[m.name for m in packets.MODES],
                        help='measure packets and sessions only in this mode')
    parser.add_argument('--json', type=pathlib.Path,
                        default=BUILD / 'bench.json', help='%(default)s')
    args = parser.parse_args()
    if not set(args.suites) <= set(SUITES):
        parser.error(f'choose suites from {", ".join(SUITES)}')
    if PMD_CPU == MAIN_CPU:
        sys.exit('the benchmark needs two CPUs')
    sys.stdout.reconfigure(line_buffering=True)

    report = Report(args.json, machine())
    modes = [mode for mode in packets.MODES if args.mode in (None, mode.name)]
    for name in args.suites or SUITES:
        report.begin(name, SUITES[name].__doc__)
        shares_cpus = SUITES[name].__module__ in ('system', 'overload',
                                                  'propagation')
        os.sched_setaffinity(0, {MAIN_CPU, PMD_CPU} if shares_cpus
                             else {MAIN_CPU})
        SUITES[name](report, modes)
    print(f'\nThese figures are also in {args.json}')


if __name__ == '__main__':
    main()
