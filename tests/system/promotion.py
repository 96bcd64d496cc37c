# SPDX-License-Identifier: Apache-2.0
"""Traffic that is busy enough to be promoted, and what becomes of it."""

import contextlib

import svrpeer
from faults import (Conversation, DatagramPump, StreamPump, await_progress,
                    column, eventually)
from lans import Flow, configure, connection

OPTIONS = ('--hmac', 'metadata', '--cipher', 'none')
SESSION_COOKIES = 'cookie=0x5356530000000000/0xffffff0000000000'
FALSE_POSITIVE = svrpeer.COOKIE + bytes.fromhex('100c0000')


class BusyDatagrams(DatagramPump):
    """With 'cookies', every other datagram looks as if it were escaped."""

    INTERVAL = 0.01
    cookies = True

    def send(self):
        prefix = FALSE_POSITIVE * (self.cookies and self.n_sent % 2)
        self.sender.sendto(prefix + bytes([len(prefix)])
                           + self.block(self.n_sent),
                           self.receiver.getsockname())
        self.n_sent += 1

    def receive(self):
        data = self.receiver.recv(2048)
        head, block = data[:-self.SIZE], data[-self.SIZE:]
        number = int.from_bytes(block[:4], 'big')
        assert head in (b'\0', FALSE_POSITIVE + b'\x0c')
        assert block == self.block(number) and number not in self.arrived
        self.arrived.add(number)
        self.newest = max(self.newest, number)


class PlainDatagrams(BusyDatagrams):
    cookies = False


class BusyStream(StreamPump):
    """Each block, and so most segments, begins as if it were escaped."""

    INTERVAL = 0.01
    SIZE = 1000

    def block(self, number):
        return (FALSE_POSITIVE + super().block(number))[:self.SIZE]


@contextlib.contextmanager
def datagrams(net, pump=BusyDatagrams, talkers=('client', 'server')):
    with Flow(net.client, net.server) as flow, contextlib.closing(
            Conversation(pump, flow.check().client, flow.server)) as both:
        yield both.talk(*talkers)


@contextlib.contextmanager
def stream(net):
    with connection(net.client, net.server) as ends, \
            contextlib.closing(Conversation(BusyStream, *ends)) as both:
        yield both.talk('client', 'server')


def await_all_arrived(conversation):
    """Of the datagrams that have been sent so far."""
    for pump in conversation.pumps.values():
        sent = set(range(pump.n_sent))
        eventually(lambda: sent - pump.arrived, lambda lost: not lost)


def session_rules(router):
    return [line for line in router.ofctl('dump-flows', 'br0',
                                          SESSION_COOKIES).splitlines()
            if 'cookie=' in line]


def await_column(router, flows, name, value):
    def values():
        with contextlib.suppress(KeyError):  # Until it is recovered.
            return set(column(router, flows, name))

    eventually(values, lambda seen: seen == {value}, timeout=40)


def await_carrying(router, flows):
    """Rules carry packets of each flow that are yet to be sent."""
    await_column(router, flows, 'tier', 'openflow')
    before = column(router, flows, 'rule_packets')
    eventually(lambda: column(router, flows, 'rule_packets'),
               lambda now: all(map(int.__gt__, now, before)), timeout=40)
    await_progress(flows)


def set_offload(settings, *routers):
    for router in routers:
        configure(f'set-router {router.node} {settings}', router)
