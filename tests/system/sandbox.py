# SPDX-License-Identifier: Apache-2.0
"""Drives utilities/svr-sandbox, and opens sockets in its namespaces."""

import contextlib
import ctypes
import json
import os
import pathlib
import signal
import socket
import subprocess
import time

import svrpeer

TOP = pathlib.Path(__file__).resolve().parents[2]
CLIENT = '10.0.1.1'
SERVER = '10.0.2.1'
CLIENT6 = 'fd00:1::1'
SERVER6 = 'fd00:2::1'
TIMEOUT = 20

# Puts every sandbox on an unmodified OVS.
ALL_STOCK = bool(os.environ.get('SVR_TEST_STOCK'))

CLONE_NEWNET = 0x40000000
ETH_P_ALL = 3
SO_RCVBUFFORCE = 33


def wait_until(condition, timeout=TIMEOUT):
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f'timed out: {condition}'
        time.sleep(0.02)
    return result


def run(*command, check=True, **kwargs):
    result = subprocess.run([str(word) for word in command], text=True,
                            capture_output=True, timeout=120, **kwargs)
    assert not (check and result.returncode), (command, result.stderr)
    return result


def family_of(address):
    return socket.AF_INET6 if ':' in address else socket.AF_INET


def endpoint(address):
    """A socket's address, as ovs-svrctl shows it."""
    return ('[%s]:%d' if ':' in address[0] else '%s:%d') % address[:2]


def parse_frame(frame):
    """Returns None unless it is IPv4 TCP, UDP or ICMP."""
    with contextlib.suppress(ValueError):
        return svrpeer.Packet.parse(svrpeer.strip_ethernet(frame) or b'')


def complaints_in(top):
    """Returns signs that a daemon crashed or contradicted itself."""
    signs = ('|EMER|', 'refused a message', 'refused a rule', 'Sanitizer',
             'runtime error')
    return [f'{path}: {line}'
            for pattern in ('*/*.log', '*/stderr', '*/sanitizer.*')
            for path in top.glob(pattern)
            for line in path.read_text(errors='replace').splitlines()
            if any(sign in line for sign in signs)]


def _setns(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), 'setns')


class Namespace:
    """A network namespace made by 'ip netns add'."""

    def __init__(self, name):
        self.name = name

    @staticmethod
    def create(name):
        run('ip', 'netns', 'add', name)
        namespace = Namespace(name)
        namespace.run('sysctl', '-qew', 'net.ipv6.conf.default.disable_ipv6=1')
        namespace.ip('link set lo up')
        return namespace

    def run(self, *command, **kwargs):
        return run('ip', 'netns', 'exec', self.name, *command, **kwargs)

    def kill_all(self):
        """Kills every process in the namespace."""
        for pid in run('ip', 'netns', 'pids', self.name).stdout.split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)

    def ip(self, *commands):
        """Runs each string as an 'ip' command."""
        return run('ip', '-n', self.name, '-batch', '-',
                   input='\n'.join(commands) + '\n').stdout

    def socket(self, kind=socket.SOCK_DGRAM, family=socket.AF_INET, proto=0):
        with open('/proc/thread-self/ns/net') as home, \
                open(f'/run/netns/{self.name}') as there:
            _setns(there)
            try:
                sock = socket.socket(family, kind, proto)
            finally:
                _setns(home)
        sock.settimeout(TIMEOUT)
        return sock

    def udp(self, address='', port=0):
        sock = self.socket(family=family_of(address))
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        sock.bind((address, port))
        return sock

    def listen(self, address='', port=0):
        sock = self.socket(socket.SOCK_STREAM, family_of(address))
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((address, port))
        sock.listen(128)
        return sock

    def connect(self, address):
        sock = self.socket(socket.SOCK_STREAM, family_of(address[0]))
        sock.connect(address)
        return sock

    def tap(self, device):
        return Tap(self, device)


class Tap(contextlib.AbstractContextManager):
    """Sees the frames on a device, in both directions, and injects some."""

    def __init__(self, namespace, device):
        self.socket = namespace.socket(socket.SOCK_RAW, socket.AF_PACKET)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 27)
        self.socket.bind((device, ETH_P_ALL))
        self.socket.setblocking(False)
        self.seen = []

    def __exit__(self, *exception):
        self.socket.close()

    def frames(self):
        """Returns every frame so far."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self.seen.append(self.socket.recv(65536))
        return self.seen

    def packets(self):
        """Returns the TCP, UDP and ICMP packets so far, parsed."""
        return [packet for packet in map(parse_frame, self.frames()) if packet]

    def send(self, frame):
        self.socket.send(frame)


class Node(Namespace):
    """A node of the sandbox.  The OVS and SVR methods suit its routers."""

    def __init__(self, sandbox, node):
        super().__init__(f'{sandbox.name}-{node}')
        self.sandbox = sandbox
        self.node = node
        self.dir = sandbox.dir / node

    def run(self, program, *args, **kwargs):
        if not str(program).startswith('ovs'):
            return self.sandbox.command('exec', self.node, program, *args,
                                        **kwargs)
        # These need only a socket, and entering costs more than they do.
        env = {**os.environ, 'OVS_RUNDIR': str(self.dir),
               'PATH': f'{self.sandbox.dir}/bin:{os.environ["PATH"]}'}
        env.pop('SVR_DB', None)
        return run(program, *args, env=env, **kwargs)

    def vsctl(self, *args):
        return self.run('ovs-vsctl', '--timeout=60', *args).stdout.strip()

    def ofctl(self, *args):
        return self.run('ovs-ofctl', *args).stdout

    def svrctl(self, *args):
        """Returns once svrd has applied any change."""
        return self.run('ovs-svrctl', '--timeout=60', '--wait', *args).stdout

    def table(self, *args):
        """Returns the rows of an ovs-svrctl listing as dictionaries."""
        table = json.loads(
            self.run('ovs-svrctl', '--format=json', *args).stdout)
        return [dict(zip(table['headings'], row)) for row in table['data']]

    def sessions(self, **wanted):
        return [session for session in self.table('sessions')
                if wanted.items() <= session.items()]

    def counters(self):
        return {row['name']: row['value']
                for row in self.table('counters', '--all')}

    @contextlib.contextmanager
    def counting(self, name, at_least=1):
        """Waits, after the block, for a counter to have grown."""
        target = self.counters()[name] + at_least
        yield
        wait_until(lambda: self.counters()[name] >= target)

    def restart(self, daemon):
        self.sandbox.command('restart', self.node, daemon)

    def pid(self, program):
        return int((self.dir / f'{program}.pid').read_text())

    def log(self, program):
        return (self.dir / f'{program}.log').read_text()


class Sandbox(contextlib.AbstractContextManager):
    """A sandbox with a name of its own, which is up inside a 'with'."""

    serial = 0

    def __init__(self, *options):
        Sandbox.serial += 1
        self.options = options + ('--stock-ovs',) * ALL_STOCK
        self.stock = '--stock-ovs' in self.options
        self.name = f'svrtest{os.getpid()}-{Sandbox.serial}'
        self.dir = pathlib.Path('/run/svr-sandbox', self.name)
        self.client, self.east, self.wan, self.west, self.server = (
            Node(self, node)
            for node in ('client', 'east', 'wan', 'west', 'server'))
        if '--middle-routers' in options:
            self.north, self.south = Node(self, 'north'), Node(self, 'south')
        self.namespaces = []

    def command(self, *args, **kwargs):
        return run(TOP / 'utilities/svr-sandbox', *args, **kwargs,
                   env={**os.environ, 'SVR_SANDBOX': self.name})

    def add_namespace(self, name):
        """Returns a further namespace, which goes when the sandbox does."""
        namespace = Namespace.create(f'{self.name}-{name}')
        self.namespaces.append(namespace)
        return namespace

    def __enter__(self):
        self.command('up', *self.options)
        return self

    def __exit__(self, *exception):
        try:
            complaints = complaints_in(self.dir)
        finally:
            self.command('down')
            for namespace in self.namespaces:
                run('ip', 'netns', 'delete', namespace.name)
        assert not complaints
