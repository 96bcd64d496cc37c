# SPDX-License-Identifier: Apache-2.0
"""Ordinary multicast sockets, for which the kernel speaks IGMP and MLD."""

import contextlib
import hashlib
import ipaddress
import itertools
import os
import socket
import struct
import threading

from lans import fresh_ports, is_readable
from sandbox import family_of, wait_until

MCAST_JOIN_GROUP, MCAST_JOIN_SOURCE_GROUP = 42, 46
IP_MULTICAST_ALL, IPV6_MULTICAST_ALL = 49, 29
IP_MTU_DISCOVER, IP_PMTUDISC_DONT = 10, 0

_numbers = itertools.count(1)


def fresh_group(base='239.1.0.0'):
    return str(ipaddress.ip_address(base) + next(_numbers))


def _sockaddr(address):
    family = family_of(address)
    return (struct.pack('H', family) + bytes(6 if ':' in address else 2)
            + socket.inet_pton(family, address)).ljust(128, b'\0')


def _ifindex(host):
    return int(host.ip('link show eth0').partition(':')[0])


class Sender(threading.Thread, contextlib.AbstractContextManager):
    """Sends numbered datagrams, inside a 'with'."""

    def __init__(self, host, source, group, port=None, size=200):
        super().__init__(daemon=True)
        self.address = group, port or next(fresh_ports)
        self.size, self.seed, self.n_sent = size, os.urandom(16), 0
        self.done = threading.Event()
        self.socket = host.udp(source)
        self.source = self.socket.getsockname()[:2]
        if ':' in group:
            self.socket.setsockopt(socket.IPPROTO_IPV6,
                                   socket.IPV6_MULTICAST_HOPS, 16)
        else:
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL,
                                   16)
            self.socket.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER,
                                   IP_PMTUDISC_DONT)

    def datagram(self, number):
        head = number.to_bytes(4, 'big')
        return head + hashlib.shake_128(self.seed + head).digest(self.size - 4)

    def run(self):
        while not self.done.wait(0.02):
            self.socket.sendto(self.datagram(self.n_sent), self.address)
            self.n_sent += 1

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.done.set()
        self.join()
        self.socket.close()


class Receiver(contextlib.AbstractContextManager):
    """Takes datagrams only of these senders, unaltered, and each only once."""

    def __init__(self, host, *senders, specific=False):
        group, port = senders[0].address
        self.senders = {sender.source: sender for sender in senders}
        self.arrived = {sender: set() for sender in senders}
        self.socket = host.udp(group, port)
        level, option = ((socket.IPPROTO_IPV6, IPV6_MULTICAST_ALL)
                         if ':' in group
                         else (socket.IPPROTO_IP, IP_MULTICAST_ALL))
        request = struct.pack('I4x', _ifindex(host)) + _sockaddr(group)
        self.socket.setsockopt(level, option, 0)
        if specific:
            self.socket.setsockopt(level, MCAST_JOIN_SOURCE_GROUP,
                                   request + _sockaddr(senders[0].source[0]))
        else:
            self.socket.setsockopt(level, MCAST_JOIN_GROUP, request)

    def __exit__(self, *exception):
        self.leave()

    def leave(self):
        if self.socket.fileno() >= 0:
            self.drain()
            self.socket.close()

    def drain(self):
        """Returns how many have arrived so far."""
        while is_readable(self.socket):
            data, source = self.socket.recvfrom(65536)
            sender = self.senders[source[:2]]
            number = int.from_bytes(data[:4], 'big')
            assert data == sender.datagram(number)
            assert number not in self.arrived[sender]
            self.arrived[sender].add(number)
        return sum(map(len, self.arrived.values()))

    def await_progress(self, n=5):
        """Datagrams that are yet to be sent arrive, from each sender."""
        for sender, arrived in self.arrived.items():
            target = sender.n_sent + n
            wait_until(lambda: self.drain() and max(arrived, default=0)
                       >= target)
        return self

    def missed(self):
        """How many are missing between the first and the last."""
        self.drain()
        return sum(max(arrived) - min(arrived) + 1 - len(arrived)
                   for arrived in self.arrived.values())


def listing(router, kind, group):
    """The rows of 'ovs-svrctl multicast' for a group, with any port."""
    return [row for row in router.table('multicast') if row['kind'] == kind
            and (row['group'] == group
                 or row['group'].rpartition(':')[0].strip('[]') == group)]


def stream(router, sender):
    """Returns the one stream of a sender's group, or None."""
    rows = listing(router, 'stream', sender.address[0])
    assert len(rows) < 2
    return rows[0] if rows else None
