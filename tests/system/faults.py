# SPDX-License-Identifier: Apache-2.0
"""Faults for the sandbox's WAN, and traffic that keeps going through them."""

import contextlib
import hashlib
import os
import socket
import subprocess
import tempfile
import threading
import time

from lans import Flow, configure, connection, is_readable, mac, pathway
from sandbox import CLIENT, SERVER, TIMEOUT, endpoint, family_of, wait_until

BFD_PORT = 1280
DATA_PORTS = range(16384, 32768)


# What the routers say.

def eventually(observe, is_right, timeout=TIMEOUT):
    """Like wait_until(), but shows what it saw last, and polls gently."""
    deadline = time.monotonic() + timeout
    while not is_right(seen := observe()):
        assert time.monotonic() < deadline, f'still {seen}'
        time.sleep(0.1)
    return seen


def await_pathway(router, name, **wanted):
    """Each value is the column's, or a function that approves of it."""
    return eventually(
        lambda: pathway(router, name),
        lambda row: all(value(row[key]) if callable(value)
                        else value == row[key]
                        for key, value in wanted.items()))


def between(low, high):
    return lambda value: value is not None and low <= value <= high


def await_fit(net, *names):
    for name in names:
        for router in net.east, net.west:
            await_pathway(router, name, state='up', hold_down=0)


def sessions(router, flows):
    """Returns each flow's session, from one listing."""
    rows = {(row['client'], row['server']): row for row in router.sessions()}
    return [rows[endpoint(flow.src), endpoint(flow.dst)] for flow in flows]


def column(router, flows, name):
    return [session[name] for session in sessions(router, flows)]


def await_carried(net, flows, name):
    """Both routers have all these flows on that pathway."""
    for router in net.east, net.west:
        eventually(lambda: column(router, flows, 'pathway'),
                   lambda names: set(names) == {name})


def wire_ports(session):
    """Returns the ingress's port and the egress's."""
    return tuple(int(end.rpartition(':')[2])
                 for end in session['wire'].split(' > '))


# Configuration.

def set_pathways(net, settings, names=('mpls', 'inet')):
    for router, peer in (net.east, 'west'), (net.west, 'east'):
        configure(' -- '.join(f'set-pathway {peer} {name} {settings}'
                              for name in names), router)


def end_sessions(net):
    """Leaves the sandbox's own two services, and no session."""
    for router in net.east, net.west:
        for service in router.table('list-services'):
            if service['name'] not in ('server-lan', 'client-lan'):
                router.svrctl('del-service', service['name'])
        configure('set-service server-lan permit= move-back= '
                  '-- set-service client-lan permit=', router)
        wait_until(lambda: not router.sessions())
    configure('permit server-lan engineering', net.east, net.west)


# Traffic.

class Pump(threading.Thread):
    """Sends numbered blocks in one direction, and checks what arrives."""

    SIZE = 1000
    INTERVAL = 0.05

    def __init__(self, sender, receiver, burst):
        super().__init__(daemon=True)
        self.sender, self.receiver, self.burst = sender, receiver, burst
        self.seed = os.urandom(16)
        self.n_sent = 0
        self.newest = -1
        self.error = None
        self.done = threading.Event()

    def block(self, number):
        head = number.to_bytes(4, 'big')
        return head + hashlib.shake_128(self.seed + head).digest(self.SIZE - 4)

    def run(self):
        try:
            while not self.done.wait(self.INTERVAL):
                for _ in range(self.burst):
                    self.send()
                self.drain()
        except Exception as error:
            self.error = error

    def drain(self):
        while is_readable(self.receiver):
            self.receive()

    def await_progress(self):
        """A block that is yet to be sent arrives."""
        target = self.n_sent + 1
        wait_until(lambda: self.error or self.newest >= target)
        assert not self.error

    def stop(self):
        self.done.set()
        self.join()
        assert not self.error


class DatagramPump(Pump):
    """Tolerates loss and reordering, but nothing else."""

    def __init__(self, *args):
        super().__init__(*args)
        self.arrived = set()

    def send(self):
        self.sender.sendto(self.block(self.n_sent),
                           self.receiver.getsockname())
        self.n_sent += 1

    def receive(self):
        data, source = self.receiver.recvfrom(self.SIZE + 1)
        number = int.from_bytes(data[:4], 'big')
        assert (data, source) == (self.block(number),
                                  self.sender.getsockname())
        assert number not in self.arrived
        self.arrived.add(number)
        self.newest = max(self.newest, number)


class StreamPump(Pump):
    """Every octet arrives, in order."""

    SIZE = 4000
    WINDOW = 8  # Blocks.  So few fit the socket's buffer: sending never waits.

    def __init__(self, *args):
        super().__init__(*args)
        self.partial = b''

    def send(self):
        if self.n_sent - self.newest <= self.WINDOW:
            self.sender.sendall(self.block(self.n_sent))
            self.n_sent += 1

    def receive(self):
        data = self.receiver.recv(self.SIZE - len(self.partial))
        assert data
        self.partial += data
        if len(self.partial) == self.SIZE:
            assert self.partial == self.block(self.newest + 1)
            self.partial = b''
            self.newest += 1


class Conversation:
    """An open session, in which either end may be set talking."""

    def __init__(self, pump, client, server):
        self.pump = pump
        self.src, self.dst = client.getsockname(), server.getsockname()
        self.ends = {'client': (client, server), 'server': (server, client)}
        self.pumps = {}

    def talk(self, *ends, burst=1):
        for end in ends:
            if end not in self.pumps:
                self.pumps[end] = self.pump(*self.ends[end], burst)
                self.pumps[end].start()
        return self

    def close(self):
        for pump in self.pumps.values():
            pump.done.set()
        for pump in self.pumps.values():
            pump.stop()


class Traffic(contextlib.ExitStack):
    """Opens sessions, and closes them all at the end.  'client' always means
    the end that opened one, which with 'inward' is on west's LAN."""

    def __init__(self, net):
        super().__init__()
        self.net = net

    def _hosts(self, inward):
        if inward:
            return self.net.server, self.net.client, SERVER, CLIENT
        return self.net.client, self.net.server, CLIENT, SERVER

    def _add(self, *args):
        return self.enter_context(contextlib.closing(Conversation(*args)))

    def udp(self, *talkers, inward=False, port=None, burst=1):
        flow = self.enter_context(Flow(*self._hosts(inward), dport=port))
        flow.check().check()  # The second ends the handshake.
        return self._add(DatagramPump, flow.client, flow.server).talk(
            *talkers, burst=burst)

    def tcp(self, *talkers, inward=False):
        client, server, _, dst = self._hosts(inward)
        ends = self.enter_context(connection(client, server, dst))
        for end in ends:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 17)
        return self._add(StreamPump, *ends).talk(*talkers)

    def mixture(self, inward=False):
        """Sessions with each pattern of talking, and of silence."""
        return [self.tcp('client', 'server', inward=inward),
                self.tcp('server', inward=inward),
                self.tcp(inward=inward),
                self.udp('client', inward=inward),
                self.udp('server', inward=inward),
                self.udp(inward=inward)]


def await_progress(flows):
    """Whoever is talking is heard."""
    for flow in flows:
        for pump in flow.pumps.values():
            pump.await_progress()


def await_both_ways(flows):
    """Sets the silent ends talking too: servers first, since a client's packet
    might mend what a server's cannot."""
    for end in 'server', 'client':
        await_progress([flow.talk(end) for flow in flows])


# Faults.

def nft(net, script):
    net.wan.run('nft', '-f', '-', input=script)


def drop(net, *matches, family='ip'):
    """From now on, the WAN silently drops what matches, and nothing else of
    that family."""
    rules = ''.join(f'{match} drop\n' for match in matches)
    nft(net, f'''
        add table {family} faults
        delete table {family} faults
        table {family} faults {{
            chain forward {{
                type filter hook forward priority 0
                {rules}
            }}
        }}''')


class Nat:
    """Hides east's inet Waypoint, and lets in only replies."""

    def __init__(self, net, public):
        self.net = net
        self.start_over(public, '40000-44999')

    def start_over(self, public, ports):
        """Forgets every mapping, and makes new ones from these."""
        self.public = public
        nft(self.net, f'''
            add table ip nat
            delete table ip nat
            table ip nat {{
                chain postrouting {{
                    type nat hook postrouting priority srcnat
                    iifname inet-east meta l4proto {{ tcp, udp }} \\
                        snat to {public}:{ports} random
                }}
                chain forward {{
                    type filter hook forward priority 0
                    iifname inet-west ct state != established drop
                }}
            }}''')
        self.net.wan.run('conntrack', '--flush')

    @contextlib.contextmanager
    def timing_out(self, seconds):
        """Linux lets packets from outside keep a mapping alive.  Many NATs do
        not, so this keeps a stricter list of its own."""
        nft(self.net, f'''
            table ip timeouts {{
                set alive {{
                    type inet_service . inet_service
                    flags dynamic, timeout
                    timeout {seconds}s
                }}
                chain forward {{
                    type filter hook forward priority 0
                    iifname inet-east update @alive {{ udp sport . udp dport }}
                    iifname inet-west udp dport . udp sport != @alive drop
                }}
            }}''')
        try:
            yield
        finally:
            nft(self.net, 'delete table ip timeouts')


@contextlib.contextmanager
def _process(namespace, *command):
    with subprocess.Popen(['ip', 'netns', 'exec', namespace.name, *command],
                          stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def slow_mpls(net, reorder=False):
    """Yields a function that sets the delay in each direction, as 'MS' or
    'MS+SPREAD'.  It needs no netem:

        mpls-east -- bridge -- near -- hub -- wirefilter -- far -- routing
    """
    wan, address = net.wan, '203.0.113.126/25'
    gateway = mac(wan, 'mpls-east')

    def set_delay(delay):
        print('delay', delay, file=wirefilter.stdin, flush=True)

    def has_carrier(tap):
        return 'LOWER_UP' in wan.ip(f'link show {tap}')

    with contextlib.ExitStack() as stack:
        hub = stack.enter_context(tempfile.TemporaryDirectory()) + '/hub'
        wan.ip('tuntap add near mode tap', 'tuntap add far mode tap',
               'link add splice up type bridge',
               'link set near master splice up',
               f'link set far address {gateway} up')
        stack.callback(wan.ip, 'link delete near', 'link delete far')
        stack.enter_context(_process(wan, 'vde_switch', '--hub', '--tap',
                                     'near', '--sock', hub))
        wait_until(lambda: os.path.exists(f'{hub}/ctl'))
        wirefilter = stack.enter_context(
            _process(wan, 'wirefilter', '-v', f'{hub}:tap://far',
                     *['--nofifo'] * reorder))
        wait_until(lambda: has_carrier('near') and has_carrier('far'))

        # The gateway keeps its MAC address, so that east notices nothing.
        wan.ip('link set mpls-east address 02:00:00:00:00:01 master splice',
               f'address delete {address} dev mpls-east',
               f'address add {address} dev far')
        stack.callback(wan.ip, 'link delete splice',
                       f'link set mpls-east address {gateway}',
                       f'address delete {address} dev far',
                       f'address add {address} dev mpls-east')
        yield set_delay


class NameServer(threading.Thread):
    """Answers for one name on a namespace's loopback, once it has an
    'address' or an 'address6', with a lifetime of one second."""

    def __init__(self, namespace, name):
        super().__init__(daemon=True)
        self.socket = namespace.udp('127.0.0.1', 53)
        self.name_on_wire = b''.join(bytes([len(label)]) + label.encode()
                                     for label in f'{name}.'.split('.'))
        self.address = self.address6 = None
        self.done = False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.done = True
        self.join()
        self.socket.close()

    def answer(self, query):
        question = query[12:query.index(0, 12) + 5]
        known = ((self.address or self.address6)
                 and question[:-4].lower() == self.name_on_wire)
        kind = question[-4:-2]
        address = {b'\0\1': self.address, b'\0\x1c': self.address6}.get(kind)
        records = []
        if known and address:
            data = socket.inet_pton(family_of(address), address)
            records.append(b'\xc0\x0c' + kind + b'\0\1\0\0\0\1\0'
                           + bytes([len(data)]) + data)
        header = bytes([0x85, 0x80 if known else 0x83, 0, 1, 0, len(records),
                        0, 0, 0, 0])
        return query[:2] + header + question + b''.join(records)

    def run(self):
        while not self.done:
            if is_readable(self.socket, 0.1):
                query, source = self.socket.recvfrom(2048)
                self.socket.sendto(self.answer(query), source)
