# SPDX-License-Identifier: Apache-2.0
"""The svr port, svrd as a daemon, and the sandbox script."""

import concurrent.futures
import contextlib
import json
import os
import pathlib
import pwd
import re
import signal
import threading

import pytest

from lans import (Flow, await_ready, check_traffic, connection, is_running,
                  outlast_stalls, rules, status, stop_svrd, transfer)
from peering import second_svrd, start_svrd_as_nobody
from sandbox import CLIENT, SERVER, Sandbox, run, wait_until
from service import process_status

NOBODY = pwd.getpwnam('nobody')
CAP_NET_ADMIN = 12


@pytest.fixture(scope='module')
def shared_net(shared_net):
    outlast_stalls(shared_net.east, shared_net.west)
    return shared_net


def appctl(router, *args, **kwargs):
    return router.run('ovs-appctl', *args, **kwargs)


def pmd_threads(router):
    tasks = pathlib.Path(f'/proc/{router.pid("ovs-vswitchd")}/task')
    names = run('sh', '-c', f'cat {tasks}/*/comm', check=False).stdout.split()
    return [name for name in names if name.startswith('pmd')]


def cores_polling_svr(router):
    text = appctl(router, 'dpif-netdev/pmd-rxq-show').stdout
    return {int(thread.split(':')[0]) for thread in text.split('core_id')[1:]
            if 'port: svr0' in thread}


def use_cores(router, cores):
    mask = sum(1 << core for core in cores)
    router.vsctl('set', 'Open_vSwitch', '.',
                 f'other_config:pmd-cpu-mask={mask:x}')


class TestOtherDeployments:
    """The classes come first, so that only one sandbox is up at a time."""

    @pytest.fixture(scope='class')
    def net(self):
        with Sandbox() as sandbox:
            yield sandbox

    @pytest.mark.svr_port
    def test_nonpmd_port_with_system_ports_needs_no_pmd_thread(self, net):
        for router in net.east, net.west:
            router.vsctl('del-port', 'svr0')
            for port in 'lan', 'mpls', 'inet':
                router.vsctl('set', 'Interface', port, 'type=system',
                             '--', 'clear', 'Interface', port, 'options')
            router.vsctl('add-port', 'br0', 'svr0', '--', 'set', 'Interface',
                         'svr0', 'type=svr-nonpmd')
            await_ready(router)
            wait_until(lambda: not pmd_threads(router))
        check_traffic(net)
        with connection(net.client, net.server) as ends:
            transfer(*ends, size=5_000_000)

    @pytest.mark.svr_port
    def test_svrd_runs_as_the_user_that_the_port_names(self, net):
        east = net.east
        stop_svrd(east, '--cleanup')
        start_svrd_as_nobody(east)
        svrd = process_status(east.pid('svrd'))
        assert int(svrd['Uid']) == NOBODY.pw_uid
        assert int(svrd['CapEff'], 16) >> CAP_NET_ADMIN & 1

        wait_until(lambda: 'options:user'
                   in status(east, 'Router', 'east')['datapath'])
        # The port checks for itself, whatever the socket's mode.
        (east.dir / 'svr0.svr').chmod(0o666)
        wait_until(lambda: f'refused user {NOBODY.pw_uid}'
                   in east.log('ovs-vswitchd'))
        (east.dir / 'svr0.svr').chmod(0o600)

        east.vsctl('set', 'Interface', 'svr0', 'options:user=nobody')
        await_ready(east)
        assert 'guard' not in status(east, 'Router', 'east')
        assert 'blackhole' in east.ip('rule show')
        check_traffic(net)
        stop_svrd(east, '--cleanup')
        assert not rules(east) and not (east.dir / 'svrd.pid').exists()


class TestSandboxLifetime:
    def test_down_leaves_nothing_after_a_crash(self):
        with Sandbox() as net:
            again = net.command('up', check=False)
            assert again.returncode and 'exists already' in again.stderr
            check_traffic(net)

            pids = [int(path.read_text()) for path in net.dir.glob('*/*.pid')]
            assert len(pids) == 6
            os.kill(net.east.pid('ovs-vswitchd'), signal.SIGKILL)
            os.kill(net.west.pid('svrd'), signal.SIGKILL)
            os.kill(net.west.pid('ovsdb-server'), signal.SIGSTOP)
            net.command('down')
            assert not any(map(is_running, pids))
            check_gone(net)

    def test_demo_shows_traffic_metadata_and_sessions(self):
        net = Sandbox()
        try:
            output = net.command('demo').stdout
            check_gone(net)
        finally:
            net.command('down')
        (_, _, ping, ping6, udp, tcp, metadata, sessions, _, peers,
         failover) = output.split('\n== ')
        assert '3 received' in ping and '3 received' in ping6
        assert 'receiver' in udp and 'receiver' in tcp
        for text in CLIENT, SERVER, 'engineering', 'server-lan':
            assert text in metadata and text in sessions
        assert re.search(r'^west +mpls +up ', peers, re.M)
        assert re.search(r'^west +mpls +down ', failover, re.M)
        assert re.search(r'^icmp .* inet ', failover, re.M)

    def test_failed_up_leaves_nothing(self, tmp_path):
        net = Sandbox()
        try:
            result = net.command('up', '--keylog', tmp_path / 'absent/keys',
                                 check=False)
            assert result.returncode and 'key log' in result.stderr
            check_gone(net)
        finally:
            net.command('down')


def check_gone(net):
    assert not net.dir.exists()
    assert f'{net.name}-' not in run('ip', 'netns', 'list').stdout


@pytest.mark.parametrize('command, complaint', [
    ('', 'usage'),
    ('sideways', 'usage'),
    ('up --bogus', "unknown option '--bogus'"),
    ('up --hmac', 'needs a value'),
    ('up --hmac=some', 'all metadata none'),
    ('demo --cipher des', 'aes-256-gcm'),
    ('up --hmac metadata', 'detects no tampering'),
    ('up --hmac none --cipher aes-256-cbc', 'detects no tampering'),
    ('up --offload', 'needs a value'),
    ('up --offload tc', 'off openflow rte_flow auto'),
    ('exec east', 'usage'),
    ('exec north true', "'north' is not valid"),
    ('exec east true', 'not up'),
    ('restart client svrd', "'client' is not valid"),
    ('restart east ovsdb', "'ovsdb' is not valid"),
    ('restart east svrd', 'not up'),
])
def test_sandbox_refuses_and_starts_nothing(command, complaint):
    net = Sandbox()
    try:
        result = net.command(*command.split(), check=False)
        assert result.returncode == 1 and complaint in result.stderr
        check_gone(net)
    finally:
        net.command('down')


@pytest.mark.svr_port
def test_removed_port_is_reported_and_can_be_added_again(shared_net):
    net, east = shared_net, shared_net.east
    with connection(net.client, net.server) as ends:
        transfer(*ends)
        east.vsctl('del-port', 'svr0')
        wait_until(lambda: 'no svr port'
                   in status(east, 'Router', 'east').get('bridge', ''))
        wait_until(lambda: not (east.dir / 'svr0.svr').exists())
        east.vsctl('add-port', 'br0', 'svr0', '--', 'set', 'Interface', 'svr0',
                   'type=svr')
        await_ready(east)
        assert 'bridge' not in status(east, 'Router', 'east')
        check_traffic(net)
        transfer(*ends)


@pytest.mark.parametrize('option, value', [
    ('n_rxq', '0'), ('n_rxq', 'many'), ('n_rxq', '100000'),
    ('crypto', 'rot13'), ('user', 'no-such-user'),
])
@pytest.mark.svr_port
def test_bad_port_option_is_named_and_can_be_corrected(shared_net, option,
                                                       value):
    east = shared_net.east
    east.vsctl('set', 'Interface', 'svr0', f'options:{option}={value}')
    try:
        error = east.vsctl('get', 'Interface', 'svr0', 'error')
        assert option in error and value in error
        wait_until(lambda: value
                   in status(east, 'Router', 'east').get('bridge', ''))
    finally:
        east.vsctl('clear', 'Interface', 'svr0', 'options')
        await_ready(east)
    check_traffic(shared_net)


@pytest.mark.svr_port
def test_second_svrd_is_refused_and_the_first_carries_on(shared_net):
    east = shared_net.east
    with Flow(shared_net.client, shared_net.server) as flow:
        uuid = flow.check().session(east)['uuid']
        with second_svrd(east):
            wait_until(lambda: 'refused a second svrd'
                       in east.log('ovs-vswitchd'))
            check_traffic(shared_net)
        assert flow.check().session(east)['uuid'] == uuid


def test_status_that_someone_overwrote_is_put_right(shared_net):
    # As a second svrd does, with the news that it was refused.
    east = shared_net.east
    east.svrctl('sync')
    east.run('ovs-svrctl', 'set', 'Router', 'east', 'status:datapath=refused')
    wait_until(lambda: status(east, 'Router', 'east')['datapath']
               == 'connected')


def test_pidfile_keeps_a_second_svrd_from_starting(shared_net):
    east = shared_net.east
    pid = east.pid('svrd')
    result = east.run('svrd', '--detach', '--pidfile', '-vsyslog:off',
                      check=False)
    assert result.returncode and 'already running' in result.stderr
    assert east.pid('svrd') == pid and is_running(pid)


def test_appctl_sets_log_levels_and_refuses_bad_arguments(shared_net):
    east = shared_net.east
    appctl(east, '-t', 'svrd', 'vlog/set', 'unixctl:file:dbg')
    assert re.search(r'^unixctl .* DBG$',
                     appctl(east, '-t', 'svrd', 'vlog/list').stdout, re.M)
    wait_until(lambda: 'received request vlog/list' in east.log('svrd'))
    appctl(east, '-t', 'svrd', 'vlog/set', 'unixctl:file:info')
    for command in ('exit', '--now'), ('svr/sessions', 'first'):
        assert appctl(east, '-t', 'svrd', *command, check=False).returncode
    assert is_running(east.pid('svrd'))


def test_checksum_offload_on_a_veth_gives_bad_checksum(shared_net):
    net = shared_net
    with Flow(net.client, net.server) as old, \
            Flow(net.client, net.server) as new:
        old.check().check()
        net.client.run('ethtool', '-K', 'eth0', 'tx', 'on')
        try:
            for flow in old, new:
                flow.check_dropped(net.east, 'bad_checksum')
        finally:
            net.client.run('ethtool', '-K', 'eth0', 'tx', 'off')
        for flow in old, new:
            flow.check()


def test_sessions_lists_each_of_thousands_once(shared_net):
    net = shared_net
    with net.server.udp(SERVER, 999) as server:
        ports = range(10000, 13000)
        for start in ports[::100]:  # In batches that no queue drops.
            for port in range(start, start + 100):
                with net.client.udp(CLIENT, port) as client:
                    client.sendto(b'hello', (SERVER, 999))
            for _ in range(100):
                server.recv(100)
    for router in net.east, net.west:
        first = json.loads(appctl(router, '-t', 'svrd', 'svr/sessions').stdout)
        assert first['next'] is not None
        listed = router.sessions(server=f'{SERVER}:999')
        assert sorted(s['client'] for s in listed) == [
            f'{CLIENT}:{port}' for port in ports]
        assert len({s['wire'] for s in listed}) == len(ports)
        assert {s['fwd_packets'] for s in listed} == {1}


@pytest.mark.svr_port
def test_two_pmd_threads_carry_transfers_while_cores_change(shared_net):
    net = shared_net
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        pytest.skip('needs two CPUs')
    routers = net.east, net.west
    done = threading.Event()

    def keep_transferring(ends):
        while not done.is_set():
            transfer(*ends, size=300_000)
        transfer(*ends, size=1_000_000)

    for router in routers:
        router.vsctl('set', 'Interface', 'svr0', 'options:n_rxq=2', '--',
                     'set', 'Open_vSwitch', '.',
                     'other_config:pmd-rxq-assign=roundrobin')
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(connection(net.client, net.server))
                       for _ in range(4)]
        pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(4))
        stack.callback(done.set)
        transfers = [pool.submit(keep_transferring, ends)
                     for ends in connections]
        for chosen in cores, cores[:1], cores, cores[1:], cores:
            for router in routers:
                use_cores(router, chosen)
                wait_until(lambda: cores_polling_svr(router) == set(chosen))
        done.set()
        for result in transfers:
            result.result()

    # TCP would hide a packet that the threads had garbled between them.
    for router in routers:
        counters = router.counters()
        assert not counters['bad_payload'] and not counters['bad_metadata']
