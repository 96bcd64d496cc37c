# SPDX-License-Identifier: Apache-2.0
"""Prints SVR's packet rates on one PMD core beside OVS's own."""

import argparse
import os
import statistics
import sys

import baselines
from router import Mode, Router
from sandbox import run
from switch import BUILD, MAIN_CPU, PMD_CPU, SAMPLE_SECONDS
from traffic import HEADERS, Load

LOADS = Load(64, 1), Load(64, 20000), Load(1400, 1)
REWRITE = Mode('rewrite only', 'none', False)
MODES = (REWRITE,
         Mode('signed', 'none', True),
         Mode('CBC + HMAC', 'aes-256-cbc', True),
         Mode('GCM', 'aes-256-gcm', False))
ROUNDS = 9
NAT_TARGET = 1.2
LIMIT_TARGET = 0.5


def heading(load):
    return f'{load.size} B' + (f' x {load.flows}' if load.flows > 1 else '')


def crypto_alone(mode, load, to_peer):
    return int(run('taskset', '-c', PMD_CPU,
                   BUILD / 'tests/bench/crypto-alone', mode.cipher,
                   'sign' if mode.signs else 'nosign',
                   'encrypt' if to_peer else 'decrypt', load.size - HEADERS,
                   SAMPLE_SECONDS).stdout) / 1e6


def print_baselines(ovs):
    print(f'{"OVS by itself, Mpps":26}'
          + ''.join(f'{heading(load):>14}' for load in LOADS))
    for name in baselines.RULES:
        print(f'{name:26}', end='')
        for load in LOADS:
            with ovs.running(name, load):
                rate = statistics.median(ovs.mpps() for _ in range(ROUNDS))
            print(f'{rate:14.2f}', end='')
        print()


def take_turns(router, ovs, mode, load, to_peer):
    """Yields pairs of rates, ours and the one that we are compared with.

    A shared machine changes speed from second to second, so the two take the
    core in quick turns.  'ovs' is paused and already has its load.
    """
    with (router.to_peer if to_peer else router.from_peer)(mode, load):
        for _ in range(ROUNDS):
            ours = router.mpps()
            with router.paused():
                with ovs.resumed():
                    theirs = ovs.mpps()
                if mode != REWRITE:
                    crypto = crypto_alone(mode, load, to_peer)
                    theirs = 1 / (1 / theirs + 1 / crypto)
            yield ours, theirs


def print_row(mode, load, to_peer, pairs):
    ours, theirs = (statistics.median(rates) for rates in zip(*pairs))
    ratios = [a / b for a, b in pairs]
    ratio = statistics.median(ratios)
    target = (NAT_TARGET if mode == REWRITE
              else LIMIT_TARGET if load.size > 64 else None)
    print(f'{mode.name:13}{heading(load):13}'
          f'{"to peer" if to_peer else "from peer":10}{ours:6.2f}  '
          f'{"ct(nat)" if mode == REWRITE else "limit":8}{theirs:6.2f}'
          f'{ratio:7.2f} ({min(ratios):.2f}-{max(ratios):.2f})'
          + (f'  {target} {"met" if ratio >= target else "MISSED"}'
             if target else ''))


def print_mode(router, ovs, mode):
    """Both switches are paused before and after."""
    reference = baselines.NAT if mode == REWRITE else baselines.CEILING
    for load in LOADS:
        if load.flows == 1 or mode == REWRITE:
            with ovs.resumed(), ovs.running(reference, load), ovs.paused(), \
                    router.resumed():
                for to_peer in True, False:
                    print_row(mode, load, to_peer, list(
                        take_turns(router, ovs, mode, load, to_peer)))


def prepare():
    if PMD_CPU == MAIN_CPU:
        sys.exit('the benchmark needs two CPUs')
    os.sched_setaffinity(0, {MAIN_CPU})
    sys.stdout.reconfigure(line_buffering=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--mode', choices=[mode.name for mode in MODES],
                        help='measure only this mode')
    args = parser.parse_args()
    prepare()

    with baselines.Baselines() as ovs:
        if not args.mode:
            print_baselines(ovs)
        with ovs.paused(), Router() as router:
            library = router.vsctl('get', 'Interface', 'svr0', 'status:crypto')
            print(f'\n{"SVR with " + library.strip():38}Mpps  '
                  f'{"against":10}Mpps  ratio (range)      target')
            with router.paused():
                for mode in MODES:
                    if args.mode in (None, mode.name):
                        print_mode(router, ovs, mode)


if __name__ == '__main__':
    main()
