# SPDX-License-Identifier: Apache-2.0
"""Compares what the sandbox's hosts receive with what its WAN can see."""

import contextlib

from pypeer import is_bfd
from sandbox import CLIENT, SERVER

PIECE = 8  # Octets.  Shorter ones would turn up in ciphertext by chance.


def session_packets(tap, **wanted):
    """Returns the packets so far with these fields, but for BFD."""
    return [packet for packet in tap.packets()
            if not is_bfd(packet) and wanted.items() <= vars(packet).items()]


def _pieces(data):
    return memoryview(data)[:len(data) - len(data) % PIECE].cast('Q')


class Exposure(contextlib.ExitStack):
    """Watches both LANs and some devices of the WAN."""

    def __init__(self, net, *devices):
        super().__init__()
        self.hosts = {'client': self.enter_context(net.server.tap('eth0')),
                      'server': self.enter_context(net.client.tap('eth0'))}
        self.wan = [self.enter_context(net.wan.tap(device))
                    for device in devices or ('mpls-east', 'mpls-west')]

    def payloads(self, sender, port):
        """Returns what the other host has received from 'sender'."""
        wanted = ({'src': CLIENT, 'dport': port} if sender == 'client'
                  else {'src': SERVER, 'sport': port})
        payloads = [packet.payload for packet
                    in session_packets(self.hosts[sender], **wanted)
                    if packet.payload]
        assert payloads, f'the {sender} said nothing'
        return payloads

    def verdict(self, sender, port):
        """'clear' if every payload crossed whole, and 'hidden' if no piece of
        any did."""
        payloads = self.payloads(sender, port)
        wire = b''.join(frame for tap in self.wan for frame in tap.frames())

        # A run of 15 octets has one of the wire's pieces, at some offset.
        seen, data = set(_pieces(wire)), b''.join(payloads)
        leaks = [piece for offset in range(PIECE)
                 for piece in seen.intersection(_pieces(data[offset:]))
                 if len(set(piece.to_bytes(PIECE, 'big'))) > 3]
        if not leaks:
            return 'hidden'
        whole = [payload in wire for payload in payloads]
        return 'clear' if all(whole) else f'partly clear: {whole}'

    def verdicts(self, port):
        return self.verdict('client', port), self.verdict('server', port)


CLEAR = 'clear', 'clear'
HIDDEN = 'hidden', 'hidden'
