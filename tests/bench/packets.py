# SPDX-License-Identifier: Apache-2.0
"""Packet rates with a capture file in and a counter out."""

from baselines import CEILING, NAT, RULES, Baselines
from router import Mode, Router
from sandbox import run
from switch import BUILD, PMD_CPU, ROUNDS, SAMPLE_SECONDS
from traffic import HEADERS, IMIX, Load

SMALL, MANY, LARGE = Load((64,), 1), Load((64,), 20000), Load((1400,), 1)
REWRITE = Mode('rewrite only', 'none', False)
SIGNED = Mode('signed', 'none', True)
CBC = Mode('CBC + HMAC', 'aes-256-cbc', True)
GCM = Mode('GCM', 'aes-256-gcm', False)
MODES = REWRITE, SIGNED, CBC, GCM

# The loads of each kind of mode, and their targets.
AGAINST_NAT = {SMALL: 1.6, MANY: 1.6, LARGE: None}
AGAINST_LIMIT = {SMALL: 0.6, Load(IMIX, 1): 0.8, LARGE: 0.8}


def way(to_peer):
    return 'to peer' if to_peer else 'from peer'


def crypto_alone(mode, load, to_peer):
    return int(run('taskset', '-c', PMD_CPU,
                   BUILD / 'tests/bench/crypto-alone', mode.cipher,
                   'sign' if mode.signs else 'nosign',
                   'encrypt' if to_peer else 'decrypt', SAMPLE_SECONDS,
                   *(size - HEADERS for size in load.sizes)).stdout) / 1e6


def baselines(report, _):
    """OVS by itself, on one PMD core"""
    with Baselines() as ovs:
        for name in RULES:
            for load in SMALL, MANY, LARGE:
                with ovs.running(name, load):
                    report.value(f'{name}, {load}', 'Mpps',
                                 [ovs.mpps() for _ in range(ROUNDS)])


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


def one_mode(report, router, ovs, mode):
    """Both switches are paused before and after."""
    rules, against, targets = ((NAT, NAT, AGAINST_NAT) if mode == REWRITE
                               else (CEILING, 'the limit', AGAINST_LIMIT))
    for load, target in targets.items():
        with ovs.resumed(), ovs.running(rules, load), ovs.paused(), \
                router.resumed():
            for to_peer in True, False:
                report.ratio(
                    f'{mode.name}, {load}, {way(to_peer)}', 'Mpps',
                    list(take_turns(router, ovs, mode, load, to_peer)),
                    against, target)


def modes(report, chosen):
    """Packets on one PMD core"""
    with Baselines() as ovs, ovs.paused(), Router() as router, router.paused():
        for mode in chosen:
            one_mode(report, router, ovs, mode)


def threads(report, chosen):
    """Two PMD threads against one, with 128 sessions"""
    with Router('one') as one, one.paused(), Router(n_pmds=2) as two, \
            two.paused():
        for mode in chosen:
            load = Load((64 if mode == REWRITE else 1400,), 128)
            for to_peer in True, False:
                report.ratio(f'{mode.name}, {load}, {way(to_peer)}', 'Mpps',
                             list(in_turns(two, one, mode, load, to_peer)),
                             'one thread', 1.7)


def in_turns(first, second, mode, load, to_peer):
    """Like take_turns(), for two routers."""
    def running(router):
        return (router.to_peer if to_peer else router.from_peer)(mode, load)

    with second.resumed(), running(second), second.paused(), \
            first.resumed(), running(first):
        for _ in range(ROUNDS):
            ours = first.mpps()
            with first.paused(), second.resumed():
                yield ours, second.mpps()
