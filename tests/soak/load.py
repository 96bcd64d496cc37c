# SPDX-License-Identifier: Apache-2.0
"""Traffic of every kind that checks what arrives, and a watch on the WAN."""

import contextlib
import random
import select
import socket
import threading
import time

from faults import Conversation, DatagramPump, StreamPump
from groups import IP_MTU_DISCOVER, IP_PMTUDISC_DONT, Receiver, Sender
from lans import Flow, configure, connection, transfer
from sandbox import CLIENT, CLIENT6, SERVER, SERVER6

PATIENCE = 180  # Seconds.  TCP backs off for as long as a fault lasts.
SLOW = 15
SECRET = b'<never in clear>'

# By the server's port.  All others have the sandbox's CBC and signatures.
GCM, REWRITE = 900, 901
CBC, LARGE, CHURN = 800, 801, 802


def add_policies(net):
    """A session that is only rewritten soon earns OpenFlow rules."""
    for router in net.east, net.west:
        configure(f'set-router {router.node} offload=openflow offload-busy=20 '
                  'rekey-peer=60 rekey-metadata=25 rekey-payload=15 '
                  f'tenant-half-open=500 -- set Router {router.node} '
                  'timeouts:udp=20 timeouts:tcp=60', router)
        for port, cipher in (GCM, 'aes-256-gcm'), (REWRITE, 'none'):
            configure(f'add-policy p{port} cipher={cipher} hmac=metadata '
                      f'-- add-service s{port} prefix={SERVER},{SERVER6} '
                      f'transport=tcp:{port},udp:{port} permit=engineering '
                      f'policy=p{port} move-back=true', router)
    configure(f'add-route s{GCM} west -- add-route s{REWRITE} west', net.east)


def secret(pump):
    class Secret(pump):
        def block(self, number):
            block = super().block(number)
            return block[:4] + SECRET + block[4 + len(SECRET):]

    return Secret


class LargePump(secret(DatagramPump)):
    SIZE = 9000
    INTERVAL = 0.2


class Worker(threading.Thread, contextlib.AbstractContextManager):
    """Repeats step() inside a 'with', and keeps its error."""

    def __init__(self):
        super().__init__(daemon=True)
        self.count, self.error, self.done = 0, None, threading.Event()

    def run(self):
        try:
            while not self.done.is_set():
                self.step()
        except Exception as error:
            self.error = error

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.done.set()
        self.join()


class Churn(Worker):
    """Short connections, which a fault may end but not corrupt."""

    def __init__(self, net):
        super().__init__()
        self.net = net

    def step(self):
        with contextlib.suppress(OSError), \
                connection(self.net.client, self.net.server,
                           random.choice((SERVER, SERVER6)),
                           dport=CHURN) as ends:
            transfer(*ends, size=random.choice((1, 1400, 20_000, 300_000)))
            self.count += 1
        self.done.wait(0.1)


class Watch(Worker):
    """Neither a protected payload nor a LAN's address crosses the WAN."""

    def __init__(self, net):
        super().__init__()
        self.taps = [net.wan.tap(f'{link}-{end}').socket
                     for link in ('mpls', 'inet') for end in ('east', 'west')]
        self.forbidden = [SECRET] + [
            socket.inet_pton(family, a) + socket.inet_pton(family, b)
            for family, ends in ((socket.AF_INET, (CLIENT, SERVER)),
                                 (socket.AF_INET6, (CLIENT6, SERVER6)))
            for a, b in (ends, ends[::-1])]

    def step(self):
        for tap in select.select(self.taps, [], [], 0)[0]:
            with contextlib.suppress(BlockingIOError):
                while frame := tap.recv(65536):
                    self.count += 1
                    assert not any(x in frame for x in self.forbidden), frame
        self.done.wait(0.1)


class Load(contextlib.ExitStack):
    def __init__(self, net):
        super().__init__()
        self.net, self.pumps = net, {}
        self.watch = self.enter_context(Watch(net))
        for ends in (CLIENT, SERVER), (CLIENT6, SERVER6):
            for port in CBC, GCM, REWRITE:
                hide = secret if port != REWRITE else lambda pump: pump
                self.add_udp(hide(DatagramPump), ends, port)
                self.add(hide(StreamPump), *self.enter_context(connection(
                    net.client, net.server, ends[1], dport=port)))
            self.add_udp(LargePump, ends, LARGE)
        sender = self.enter_context(Sender(net.client, CLIENT, '239.1.1.1'))
        self.receiver = self.enter_context(Receiver(net.server, sender))
        self.churn = self.enter_context(Churn(net))

    def add_udp(self, pump, ends, port):
        flow = self.enter_context(Flow(self.net.client, self.net.server, *ends,
                                       dport=port))
        for end in flow.client, flow.server:
            end.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER,
                           IP_PMTUDISC_DONT)
        flow.client.sendto(b'open', flow.dst)
        flow.server.recv(4)
        self.add(pump, flow.client, flow.server)

    def add(self, pump, client, server):
        for end in client, server:
            end.settimeout(PATIENCE)
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 17)
        talk = self.enter_context(contextlib.closing(
            Conversation(pump, client, server))).talk('client', 'server')
        for end, each in talk.pumps.items():
            self.pumps[f'{client.type.name} {talk.dst[:2]}, {end}'] = each

    def await_progress(self):
        """Everything that is sent from now on can arrive."""
        def stuck():
            for each in *self.pumps.values(), self.watch, self.churn:
                if each.error:
                    raise each.error
            return ([name for name, pump in self.pumps.items()
                     if pump.newest < targets[name]]
                    + ['churn'] * (self.churn.count < n_churned + 2)
                    + ['multicast'] * (self.receiver.drain() < n_copies + 5))

        targets = {name: pump.n_sent + 1 for name, pump in self.pumps.items()}
        n_churned, n_copies = self.churn.count, self.receiver.drain()
        start, last = time.monotonic(), None
        while waiting := stuck():
            assert time.monotonic() - start < PATIENCE, waiting
            last = waiting
            time.sleep(0.05)
        if (seconds := time.monotonic() - start) > SLOW:
            print(f'  {seconds:.0f} s, in the end for', *last, sep='\n    ')

    def summary(self):
        n_blocks = sum(pump.newest for pump in self.pumps.values())
        return (f'{n_blocks} blocks sent in {len(self.pumps)} lasting flows, '
                f'{self.churn.count} short connections, '
                f'{self.receiver.drain()} multicast datagrams, '
                f'{self.watch.count} frames seen on the WAN')
