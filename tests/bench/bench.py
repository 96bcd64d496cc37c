# SPDX-License-Identifier: Apache-2.0
"""Prints SVR's packet rates on one PMD core beside OVS's own."""

import argparse
import os
import statistics
import sys

import baselines
from router import Mode, Router
from sandbox import run
from switch import BUILD, MAIN_CPU, PMD_CPU, SAMPLES
from traffic import HEADERS, Load

LOADS = Load(64, 1), Load(64, 20000), Load(1400, 1)
MODES = (Mode('rewrite only', 'none', False),
         Mode('signed', 'none', True),
         Mode('CBC + HMAC', 'aes-256-cbc', True),
         Mode('GCM', 'aes-256-gcm', False))
NAT_TARGET = 1.2
LIMIT_TARGET = 0.5


def heading(load):
    return f'{load.size} B' + (f' x {load.flows}' if load.flows > 1 else '')


def crypto_alone(mode, load, to_peer):
    """Returns the library's name and its Mpps."""
    runs = [run('taskset', '-c', PMD_CPU, BUILD / 'tests/bench/crypto-alone',
                mode.cipher, 'sign' if mode.signs else 'nosign',
                'encrypt' if to_peer else 'decrypt', load.size - HEADERS,
                0.2).stdout.split() for _ in range(SAMPLES)]
    return runs[0][0], statistics.median(int(rate) / 1e6 for _, rate in runs)


def verdict(value, target):
    return f'  target {target}: ' + ('met' if value >= target else 'MISSED')


def compare(mode, load, to_peer, mpps, ovs):
    if not mode.signs and mode.cipher == 'none':
        ratio = mpps / ovs[baselines.NAT][load]
        return f'{ratio:.2f} x ct(nat)' + verdict(ratio, NAT_TARGET)

    library, crypto = crypto_alone(mode, load, to_peer)
    limit = 1 / (1 / ovs[baselines.CEILING][load] + 1 / crypto)
    return (f'{mpps / limit:.2f} x limit {limit:5.2f} '
            f'({library} alone {crypto:5.2f})'
            + (verdict(mpps / limit, LIMIT_TARGET) if load.size > 64 else ''))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--mode', choices=[mode.name for mode in MODES],
                        help='measure only this mode')
    args = parser.parse_args()
    if PMD_CPU == MAIN_CPU:
        sys.exit('the benchmark needs two CPUs')
    os.sched_setaffinity(0, {MAIN_CPU})
    sys.stdout.reconfigure(line_buffering=True)

    print(f'{"OVS by itself, Mpps":26}'
          + ''.join(f'{heading(load):>14}' for load in LOADS))
    ovs = {}
    for name, rates in baselines.measure(LOADS):
        ovs[name] = rates
        print(f'{name:26}' + ''.join(f'{rates[x]:14.2f}' for x in LOADS))

    print(f'\n{"SVR":38} Mpps')
    with Router() as router:
        for mode in MODES:
            for load in LOADS:
                if args.mode not in (None, mode.name) or (
                        load.flows > 1 and mode != MODES[0]):
                    continue
                for to_peer in True, False:
                    measure = router.to_peer if to_peer else router.from_peer
                    mpps = measure(mode, load)
                    print(f'{mode.name:13}{heading(load):14}'
                          f'{"to peer" if to_peer else "from peer":10}'
                          f'{mpps:6.2f}  '
                          + compare(mode, load, to_peer, mpps, ovs))


if __name__ == '__main__':
    main()
