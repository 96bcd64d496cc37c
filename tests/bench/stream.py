# SPDX-License-Identifier: Apache-2.0
"""A numbered UDP stream each way between the sandbox's client and server."""

import contextlib
import socket
import struct
import threading
import time

from sandbox import SERVER, wait_until

SO_TIMESTAMPNS = 35
PADDING = bytes(196)


class Direction:
    """Times are the kernel's, so a busy reader does not look like a gap."""

    def __init__(self, sender, receiver):
        self.sender = sender
        self.receiver = receiver
        receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        receiver.setblocking(False)
        self.sent = 0
        self.arrivals = {}

    def send(self):
        self.sender.send(struct.pack('!I', self.sent) + PADDING)
        self.sent += 1

    def drain(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                data, ancillary, _, _ = self.receiver.recvmsg(2048, 64)
                assert data[4:] == PADDING
                seconds, nanoseconds = struct.unpack('qq', ancillary[0][2])
                number, = struct.unpack_from('!I', data)
                self.arrivals[number] = seconds + nanoseconds / 1e9

    def longest_gap(self):
        times = sorted(self.arrivals.values())
        return max(b - a for a, b in zip(times, times[1:]))

    def lost(self):
        return self.sent - len(self.arrivals)


class Streams(contextlib.AbstractContextManager):
    """Each direction has a session of its own, which carries nothing back."""

    def __init__(self, net, per_second):
        self.period = 1 / per_second
        up, down = self._open(net), self._open(net)
        self.directions = Direction(*up), Direction(*reversed(down))
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._run)

    @staticmethod
    def _open(net):
        client, server = net.client.udp(), net.server.udp(SERVER)
        client.connect(server.getsockname())
        client.send(b'open')
        server.connect(server.recvfrom(16)[1])
        for a, b in (server, client), (client, server):
            a.send(b'open')
            b.recv(16)
        return client, server

    def _run(self):
        due = time.monotonic()
        while not self.stopping.is_set():
            for direction in self.directions:
                direction.send()
                direction.drain()
            due += self.period
            time.sleep(max(0, due - time.monotonic()))

    def await_flow(self):
        """Returns once packets that are sent from now on arrive."""
        marks = [(d, d.sent + 10) for d in self.directions]
        wait_until(lambda: all(
            any(n in d.arrivals for n in range(mark, d.sent))
            for d, mark in marks))

    def __enter__(self):
        self.thread.start()
        self.await_flow()
        return self

    def __exit__(self, *exception):
        self.stopping.set()
        self.thread.join()
        time.sleep(0.2)
        for direction in self.directions:
            direction.drain()
            direction.sender.close()
            direction.receiver.close()
