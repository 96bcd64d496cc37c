# SPDX-License-Identifier: Apache-2.0
"""Runs FRR's daemons in a node of a sandbox."""

import contextlib
import json
import shutil
import subprocess

from sandbox import run, wait_until


class Bfdd(contextlib.AbstractContextManager):
    """With one single-hop peer.  It has no TCP vty, and needs no zebra while
    no interface is named."""

    def __init__(self, node, local, remote):
        self.node = node
        self.dir = node.sandbox.dir / 'frr'
        self.peer = f'peer {remote} local-address {local}'

    def __enter__(self):
        self.dir.mkdir()
        shutil.chown(self.dir, 'frr', 'frr')
        (self.dir / 'bfdd.conf').write_text(f'bfd\n {self.peer}\n')
        (self.dir / 'vtysh.conf').touch()
        self.process = subprocess.Popen([
            'ip', 'netns', 'exec', self.node.name, '/usr/lib/frr/bfdd',
            '--vty_port=0', f'--vty_socket={self.dir}',
            f'--config_file={self.dir}/bfdd.conf',
            f'--pid_file={self.dir}/bfdd.pid', f'--socket={self.dir}/zserv',
            f'--bfdctl={self.dir}/bfdd.sock', '--log=stdout'])
        wait_until(lambda: self.process.poll() is not None
                   or (self.dir / 'bfdd.vty').exists())
        assert self.process.poll() is None
        return self

    def __exit__(self, *exception):
        self.process.terminate()
        self.process.wait()

    def _vtysh(self, *commands):
        return run('vtysh', f'--vty_socket={self.dir}', '--daemon=bfdd',
                   f'--config_dir={self.dir}', '--histfile=/dev/null',
                   *(f'--command={command}' for command in commands)).stdout

    def configure(self, *commands):
        self._vtysh('configure terminal', 'bfd', self.peer, *commands)

    def session(self):
        session, = json.loads(self._vtysh('show bfd peers json'))
        return session

    def counters(self):
        counters, = json.loads(self._vtysh('show bfd peers counters json'))
        return counters


class Bgp(contextlib.ExitStack):
    """zebra and bgpd, with external neighbours that are several hops away."""

    def __init__(self, node, number, neighbours):
        super().__init__()
        self.node = node
        self.dir = node.sandbox.dir / f'frr-{node.node}'
        self.router = f'router bgp {number}'
        self.lines = ['no bgp ebgp-requires-policy',
                      'no bgp network import-check']
        for address in neighbours:
            self.lines += [f'neighbor {address} {setting}' for setting in (
                'remote-as external', 'ebgp-multihop', 'timers connect 1')]

    def __enter__(self):
        self.dir.mkdir()
        shutil.chown(self.dir, 'frr', 'frr')
        (self.dir / 'vtysh.conf').touch()
        self._start('zebra', [])
        self._start('bgpd', [self.router, *self.lines])
        return self

    def _start(self, daemon, lines):
        path = self.dir / daemon
        path.with_suffix('.conf').write_text('\n'.join([*lines, '']))
        process = subprocess.Popen([
            'ip', 'netns', 'exec', self.node.name, f'/usr/lib/frr/{daemon}',
            '--vty_port=0', f'--vty_socket={self.dir}',
            f'--config_file={path}.conf', f'--pid_file={path}.pid',
            f'--socket={self.dir}/zserv', '--log=stdout'])
        self.callback(process.wait)
        self.callback(process.terminate)
        wait_until(lambda: process.poll() is not None
                   or path.with_suffix('.vty').exists())
        assert process.poll() is None

    def configure(self, *commands):
        run('vtysh', f'--vty_socket={self.dir}', '--daemon=bgpd',
            f'--config_dir={self.dir}', '--histfile=/dev/null',
            *(f'--command={command}'
              for command in ('configure terminal', self.router, *commands)))
