# SPDX-License-Identifier: Apache-2.0
"""Puts a router of a running sandbox behind the NIC model of tests/nic."""

import contextlib
import fcntl
import functools
import json
import os
import pathlib
import signal
import socket
import unittest.mock

from sandbox import TIMEOUT, run

EAL = '--legacy-mem --no-huge -m 512 --no-pci --no-shconf --iova-mode=va'
PORTS = 'lan', 'mpls', 'inet'


@functools.cache
def library():
    build = pathlib.Path(os.environ['SVR_BUILD_DIR'])
    with open(build.parent / 'lock', 'w') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # Shells load it too, and cannot load a sanitizer's run time.
        run('make', '-C', build, '-j2', 'CFLAGS=-g -O2', 'tests/nic/model.so')
    return build / 'tests/nic/model.so'


def dpdk_port(device):
    """Returns the Interface settings that make a veth a DPDK port."""
    return ('type=dpdk', f'options={{dpdk-devargs="net_af_packet_{device},'
            f'iface={device},framecnt=4096"}}')


class Nic(contextlib.AbstractContextManager):
    """Inside a 'with', the router's lan, mpls and inet are DPDK ports of one
    card, with mpls as its uplink.  Leaving checks that nothing misused it.

    The settings, for the constructor, restart() and set(), are:

        profile    generic, mlx5, mlx5-cx5, nfp or bnxt
        without    a list of the features in tests/nic/card.h
        apart      a port that is on a switch of its own
        capacity   how many rules fit, or None
        failing    a list of validate, create, destroy and query
        delay_ms   how long it takes to create or destroy a rule
    """

    def __init__(self, router, hw_offload=False, **settings):
        self.router = router
        self.first = {'hw_offload': hw_offload, **settings}

    def __enter__(self):
        router = self.router
        # OVS takes its XDP programs off the devices only while it lives.
        router.vsctl(*(word for port in PORTS for word in (
            '--', 'set', 'Interface', port, 'type=system', 'options={}')))
        self._change_while_down(
            'set', 'Open_vSwitch', '.', 'other_config:dpdk-init=true',
            f'other_config:dpdk-extra="{EAL}"',
            'other_config:per-port-memory=true',
            *(word for port in PORTS for word in (
                '--', 'set', 'Interface', port, *dpdk_port(port))))
        self.restart(**self.first)
        return self

    def __exit__(self, *exception):
        assert not self.violations()

    def _change_while_down(self, *command):
        """A running ovs-vswitchd would start DPDK without the model."""
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.router.pid('ovs-vswitchd'), signal.SIGKILL)
        self.router.vsctl('--no-wait', *command)

    def restart(self, hw_offload=False, **settings):
        """Starts ovs-vswitchd again, on an empty card with these settings."""
        router = self.router
        self._change_while_down(
            'set', 'Open_vSwitch', '.',
            f'other_config:hw-offload={json.dumps(hw_offload)}')
        asan = os.environ.get('ASAN_OPTIONS', '')
        with unittest.mock.patch.dict(
                os.environ, LD_PRELOAD=str(library()),
                SVR_NIC_MODEL=self._words({'uplink': 'mpls', **settings}),
                RUNTIME_DIRECTORY=str(router.dir),
                ASAN_OPTIONS=f'{asan}:verify_asan_link_order=0'):
            router.restart('ovs')
        errors = router.vsctl('--bare', '--columns=error', 'list', 'Interface')
        assert not errors, errors

    @staticmethod
    def _words(settings):
        def text(value):
            if isinstance(value, (list, tuple)):
                return ','.join(value)
            return '' if value is None else value

        return ' '.join(f'{key}={text(value)}'
                        for key, value in settings.items())

    def _ask(self, request):
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(TIMEOUT)
            sock.connect(str(self.router.dir / 'nic.sock'))
            sock.sendall(f'{request}\n'.encode())
            sock.shutdown(socket.SHUT_WR)
            with sock.makefile() as answer:
                return json.load(answer)

    def set(self, **settings):
        assert self._ask(f'set {self._words(settings)}'), settings

    def status(self):
        """Returns the counts of 'rules', of packets 'forwarded', of each call
        ('create') and its failures ('failed_create'); and the last
        'refusal'."""
        return self._ask('status')

    def rules(self, **wanted):
        """Each has 'id', 'in', 'vlan', 'src', 'dst', 'actions', 'out',
        'packets' and 'bytes'."""
        return [rule for rule in self._ask('rules')
                if wanted.items() <= rule.items()]

    def violations(self):
        path = self.router.dir / 'nic.violations'
        return path.read_text().splitlines() if path.exists() else []
