# SPDX-License-Identifier: Apache-2.0
"""An ovs-vswitchd with one PMD thread, between a pcap loop and a sink."""

import contextlib
import os
import pathlib
import re
import shutil
import signal
import tempfile
import time

import svrpeer
from sandbox import Namespace, run, wait_until

BUILD = pathlib.Path(os.environ['SVR_BUILD_DIR'])
*_, PMD_CPU = sorted(os.sched_getaffinity(0))
MAIN_CPU = min(os.sched_getaffinity(0))
EAL = '--legacy-mem --no-huge -m 2048 --no-pci --no-shconf --iova-mode=va'
SOURCE, SINK, SVR, SECOND_SOURCE = 1, 2, 3, 5  # OpenFlow ports.
SAMPLE_SECONDS = 0.08
ROUNDS = 9


class Switch(Namespace, contextlib.AbstractContextManager):
    def __init__(self, name, vswitchd, n_pmds=1):
        super().__init__(f'svrbench{os.getpid()}-{name}')
        self.vswitchd = vswitchd
        self.cpus = (PMD_CPU, MAIN_CPU)[:n_pmds]
        self.dir = pathlib.Path(tempfile.mkdtemp(prefix='svrbench'))
        self.env = {**os.environ, 'OVS_RUNDIR': self.dir,
                    'OVS_LOGDIR': self.dir, 'RUNTIME_DIRECTORY': self.dir}
        self.n_sources = 0

    def tool(self, *command, **kwargs):
        return run(*command, env=self.env, **kwargs).stdout

    def vsctl(self, *args):
        return self.tool('ovs-vsctl', '--no-syslog', '--timeout=60', *args)

    def daemon(self, *command):
        self.run(*command, '--detach', '--no-chdir', '--pidfile', '--log-file',
                 '-vconsole:emer', '-vsyslog:off', env=self.env)

    def __enter__(self):
        run('ip', 'netns', 'add', self.name)
        with contextlib.ExitStack() as on_error:
            on_error.push(self)
            self._start()
            on_error.pop_all()
        return self

    def _start(self):
        self.run('sysctl', '-qew', 'net.ipv6.conf.default.disable_ipv6=1')
        for name in 'vswitch', 'svr':
            run('ovsdb-tool', 'create', self.dir / f'{name}.db',
                BUILD / f'bin/{name}.ovsschema')
        self.daemon('ovsdb-server', *self.dir.glob('*.db'),
                    f'--remote=punix:{self.dir}/db.sock',
                    f'--remote=punix:{self.dir}/svr.sock')
        self.vsctl('--no-wait', 'init', '--', 'set', 'Open_vSwitch', '.',
                   'external_ids:svr-router=east',
                   'other_config:dpdk-init=true',
                   f'other_config:dpdk-extra="{EAL}"',
                   f'other_config:dpdk-lcore-mask={1 << MAIN_CPU:x}',
                   'other_config:pmd-cpu-mask=%x'
                   % sum(1 << cpu for cpu in self.cpus))
        self.daemon(self.vswitchd, '--disable-system')
        self.vsctl('add-br', 'br0', '--', 'set', 'Bridge', 'br0',
                   'datapath_type=netdev')
        self.add_port('sink', SINK, 'type=dpdk',
                      'options:dpdk-devargs="net_null0,no-rx=1"')

    def __exit__(self, *exception):
        def pids():
            return run('ip', 'netns', 'pids', self.name).stdout.split()

        for pid in pids():
            os.kill(int(pid), signal.SIGKILL)
        wait_until(lambda: not pids())
        run('ip', 'netns', 'delete', self.name)
        shutil.rmtree(self.dir)

    def add_port(self, name, ofport, *settings, vlan=None):
        self.vsctl('add-port', 'br0', name, *([f'tag={vlan}'] if vlan else []),
                   '--', 'set', 'Interface', name, f'ofport_request={ofport}',
                   *settings)
        error = self.vsctl('get', 'Interface', name, 'error').strip()
        assert error == '[]', error

    @contextlib.contextmanager
    def replaying(self, frames, vlan=None):
        """Feeds in 'frames', over and over, as fast as the PMD takes them."""
        ports = list(zip((SOURCE, SECOND_SOURCE), self.cpus))
        for i, (ofport, cpu) in enumerate(ports):
            self.n_sources += 1
            path, share = self.dir / 'source.pcap', frames[i::len(ports)]
            svrpeer.write_pcap(path, share * -(-256 // len(share)))
            self.add_port(f'source{i}', ofport, 'type=dpdk',
                          f'options:dpdk-devargs="net_pcap{self.n_sources},'
                          f'rx_pcap={path},infinite_rx=1"',
                          *[f'other_config:pmd-rxq-affinity=0:{cpu}']
                          * (len(ports) > 1), vlan=vlan)
        yield
        for i in range(len(ports)):
            self.vsctl('del-port', f'source{i}')

    def sunk(self):
        """Returns the sink's packet count, and the switch's time for it."""
        text = self.tool('ovs-ofctl', '-OOpenFlow15', 'dump-ports', 'br0',
                         SINK)
        return (int(re.search(r'tx pkts=(\d+)', text)[1]),
                float(re.search(r'duration=([\d.]+)s', text)[1]))

    def mpps(self):
        """Returns the rate into the sink over a short time."""
        n0, t0 = self.sunk()
        time.sleep(SAMPLE_SECONDS)
        n1, t1 = self.sunk()
        return (n1 - n0) / (t1 - t0) / 1e6

    def pid(self, program):
        return int((self.dir / f'{program}.pid').read_text())

    def _signal(self, number):
        os.kill(self.pid('ovs-vswitchd'), number)

    @contextlib.contextmanager
    def paused(self):
        """Leaves the PMD core to something else."""
        self._signal(signal.SIGSTOP)
        yield
        self._signal(signal.SIGCONT)

    @contextlib.contextmanager
    def resumed(self):
        self._signal(signal.SIGCONT)
        yield
        self._signal(signal.SIGSTOP)
