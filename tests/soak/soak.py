# SPDX-License-Identifier: Apache-2.0
"""Real traffic through random faults, with two PMD threads in each router."""

import argparse
import collections
import contextlib
import os
import pathlib
import random
import re
import shutil
import signal
import time

from faults import Nat, drop, eventually, nft, set_pathways
from floods import FLOODS
from lans import configure, is_running
from load import PATIENCE, Load, add_policies
from peering import kill, start
from promotion import SESSION_COOKIES
from sandbox import Sandbox, wait_until

CPUS = sorted(os.sched_getaffinity(0))[:2]
FAULTS = []
OVS_BY_DESIGN = (r'.* lib/(cmap|coverage|ovs-rcu|ovs-thread|vlog)\.c'
                 '|.*failed to restore')
OUR_FILE = r'/(proto|dpif-svr|ofproto-svr|offload|vswitchd-svr|svrd)/\S+:\d'


def fault(function):
    """It lasts until its 'yield' returns."""
    FAULTS.append(contextlib.contextmanager(function))


def use_cpus(router, cpus):
    router.vsctl('set', 'Open_vSwitch', '.',
                 f'other_config:pmd-cpu-mask={sum(1 << n for n in cpus):x}')


def stop(router, program):
    """Only a clean exit reports leaks."""
    pid = router.pid(program)
    router.run('ovs-appctl', '-t', program, 'exit')
    wait_until(lambda: not is_running(pid), PATIENCE)


@fault
def losing(net, _router, rng):
    link = rng.choice(('mpls*', 'inet*', 'mpls-east', 'mpls-west', '*'))
    drop(net, (f'iifname "{link}" ' if link != '*' else '')
         + rng.choice(('numgen random mod 10 < 2', 'udp dport != 1280',
                       'meta l4proto tcp', 'meta length > 1300', '')))
    yield
    drop(net)


@fault
def nat(net, _router, rng):
    Nat(net, '198.51.100.254').start_over(
        '198.51.100.254', rng.choice(('40000-44999', '45000-49999')))
    yield
    if rng.random() < 0.5:
        nft(net, 'delete table ip nat')
        net.wan.run('conntrack', '--flush')


@fault
def rekey(_net, router, rng):
    router.run('ovs-svrctl', 'rekey', rng.choice(
        ('peer', 'metadata', 'payload', 'all')), check=False)
    yield


@fault
def move(net, _router, rng):
    set_pathways(net, f'cost={rng.choice((10, 30))}', ['mpls'])
    yield


@fault
def forget(_net, router, rng):
    router.run('ovs-svrctl', 'del-sessions',
               f'protocol={rng.choice(("tcp", "udp"))}')
    yield


@fault
def threads(_net, router, rng):
    use_cpus(router, [rng.choice(CPUS)])
    yield
    use_cpus(router, CPUS)


@fault
def flood(net, _router, rng):
    with FLOODS[rng.choice(sorted(FLOODS))][0](net, 5000):
        yield


@fault
def look(_net, router, _rng):
    for command in 'sessions', 'metrics', 'multicast', 'limits', 'check':
        router.run('ovs-svrctl', command, check=False)
    yield


def start_again(router, program):
    options = ['--disable-system'] * (program != 'svrd')
    wait_until(lambda: not start(router, program, *options,
                                 check=False).returncode)


@contextlib.contextmanager
def outage(router, rng):
    """At most one at a time, and after the faults that need the daemons."""
    how = rng.choice(('pause', 'exit', 'kill'))
    programs = rng.choice((['svrd'], ['ovs-vswitchd'],
                           ['svrd', 'ovs-vswitchd']))
    with contextlib.ExitStack() as undo:
        for program in programs:
            pid = router.pid(program)
            if how == 'pause':
                os.kill(pid, signal.SIGSTOP)
                undo.callback(os.kill, pid, signal.SIGCONT)
            else:
                (stop if how == 'exit' else kill)(router, program)
                undo.callback(start_again, router, program)
        yield f'{how} {"+".join(programs)}'
    router.svrctl('sync')


def one_round(net, rng):
    """Returns the names of its faults."""
    names = []
    with contextlib.ExitStack() as stack:
        for each in rng.sample(FAULTS, rng.randint(1, 3)):
            stack.enter_context(each(net, rng.choice(net.routers), rng))
            names.append(each.__name__)
        if rng.random() < 0.4:
            router = rng.choice(net.routers)
            names.append(stack.enter_context(outage(router, rng)))
        print(time.strftime('%T'), ', '.join(names), flush=True)
        time.sleep(rng.uniform(0, 5))
    return names


def check_all_is_released(net):
    for router in net.routers:
        eventually(lambda: [row for row in router.table('limits')
                            if row['sessions'] or row['half_open']]
                   + router.sessions(), lambda rows: not rows, PATIENCE)
    for router in net.routers:
        assert not router.ofctl('--no-stats', 'dump-flows', 'br0',
                                SESSION_COOKIES).strip()
        stop(router, 'svrd')
        stop(router, 'ovs-vswitchd')


def is_ovs_alone(report):
    """OVS races by design in its statistics, lock-free maps, RCU, its log
    levels and the names of its locks' holders, whoever calls it."""
    if 'ThreadSanitizer: data race' not in report:
        return 'lock-order' in report and not re.search(OUR_FILE, report)
    stacks = re.findall(r'(?:rite|ead) of size .*\n((?: {4}.*\n)+)', report)
    return (not re.search(OUR_FILE, ''.join(stacks))
            or "global 'this_module'" in report
            or all(re.match(OVS_BY_DESIGN, stack) for stack in stacks))


def findings(reports):
    """Returns ours, and the number of OVS's own."""
    texts = [text for path in sorted(reports.glob('*san.*'))
             for text in path.read_text().split('=' * 18 + '\n')
             if text.strip() and not text.startswith('ThreadSanitizer: rep')]
    ours = [text for text in texts if not is_ovs_alone(text)]
    return ours, len(texts) - len(ours)


def soak(net, minutes, rng):
    net.routers = net.east, net.west
    add_policies(net)
    set_pathways(net, 'hold-down=2')
    for router in net.routers:
        router.vsctl('set', 'Interface', 'svr0', 'options:n_rxq=4', '--',
                     'set', 'Open_vSwitch', '.',
                     'other_config:pmd-rxq-assign=roundrobin')
        use_cpus(router, CPUS)
    configure('sync', *net.routers)

    tally, end = collections.Counter(), time.monotonic() + 60 * minutes
    with Load(net) as load:
        load.await_progress()
        while time.monotonic() < end:
            tally.update(one_round(net, rng))
            load.await_progress()
        print(load.summary())
    print('Faults:', dict(tally))
    check_all_is_released(net)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('reports', type=pathlib.Path)
    parser.add_argument('--minutes', type=float, default=30)
    parser.add_argument('--seed', type=int, default=random.randrange(1 << 32))
    args = parser.parse_args()
    print('Seed', args.seed, flush=True)

    with Sandbox() as net:
        try:
            soak(net, args.minutes, random.Random(args.seed))
        finally:
            for path in net.dir.glob('*/*.log'):
                shutil.copy(path,
                            args.reports / f'{path.parent.name}-{path.name}')
    ours, n_others = findings(args.reports)
    print(*ours, f'{len(ours)} findings, and {n_others} reports on OVS alone',
          sep='\n')
    return bool(ours)


if __name__ == '__main__':
    raise SystemExit(main())
