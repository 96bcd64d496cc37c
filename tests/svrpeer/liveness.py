# SPDX-License-Identifier: Apache-2.0
"""The state machine and timers of RFC 5880, section 6.8, without I/O."""

import math
import random
import secrets

from .bfdwire import ADMIN_DOWN, DOWN, INIT, UP, BfdPacket
from .wire import SvrError

_SECOND = 1000000
_EXPIRED, _NEIGHBOUR_DOWN, _DISABLED = 1, 3, 7


class Liveness:
    """One asynchronous session.  Arguments that are times are in seconds."""

    def __init__(self, interval, multiplier):
        self.interval = round(interval * _SECOND)
        self.multiplier = multiplier
        self.state = DOWN
        self.diagnostic = 0
        self.discriminator = 1 + secrets.randbelow(2**32 - 1)
        self.remote_discriminator = 0
        self.polling = False
        self._remote = BfdPacket(required_rx=1)
        self._expiry = math.inf
        self._sent = -math.inf
        self._jitter = 1
        self._changed = self._owe_final = False

    def _desired_tx(self):
        if self.state == UP:
            return self.interval
        return max(self.interval, _SECOND)

    def _enter(self, state, diagnostic=0):
        before = self._desired_tx()
        self.state, self.diagnostic, self._changed = state, diagnostic, True
        self.polling = state == UP and self._desired_tx() != before

    def enable(self, enabled):
        if enabled == (self.state == ADMIN_DOWN):
            self._enter(*((DOWN,) if enabled else (ADMIN_DOWN, _DISABLED)))

    def receive(self, packet, now):
        """Raises SvrError, and changes nothing, for a packet to discard."""
        if (not packet.multiplier or not packet.my_discriminator or
                packet.multipoint or packet.authenticated):
            raise SvrError('invalid BFD packet')
        if packet.your_discriminator != self.discriminator and (
                packet.your_discriminator or packet.state in (INIT, UP)):
            raise SvrError('wrong BFD discriminator')
        self._remote = packet
        self.remote_discriminator = packet.my_discriminator
        self.polling &= not packet.final
        self._expiry = now + (packet.multiplier / _SECOND *
                              max(self.interval, packet.desired_tx))
        if self.state == ADMIN_DOWN:
            return
        if self.state == DOWN:
            if packet.state in (DOWN, INIT):
                self._enter(INIT if packet.state == DOWN else UP)
        elif (packet.state == ADMIN_DOWN or
              (packet.state, self.state) == (DOWN, UP)):
            self._enter(DOWN, _NEIGHBOUR_DOWN)
        elif self.state == INIT and packet.state != DOWN:
            self._enter(UP)
        self._owe_final |= packet.poll

    def packet(self, final=False):
        return BfdPacket(
            self.state, self.diagnostic, self.multiplier, self.discriminator,
            self.remote_discriminator, self._desired_tx(), self.interval,
            self.interval, poll=self.polling and not final, final=final)

    def _next_periodic(self):
        remote = self._remote
        if not remote.required_rx or (remote.demand and not self.polling and
                                      self.state == remote.state == UP):
            return math.inf
        return self._sent + (self._jitter / _SECOND *
                             max(self._desired_tx(), remote.required_rx))

    def deadline(self):
        return min(self._expiry, self._next_periodic())

    def run(self, now):
        """Returns the packets that are due."""
        if now >= self._expiry:
            self._expiry, self.remote_discriminator = math.inf, 0
            self._remote = BfdPacket(required_rx=1)
            if self.state in (INIT, UP):
                self._enter(DOWN, _EXPIRED)
        packets = [self.packet(final=True)] if self._owe_final else []
        if self._changed or now >= self._next_periodic():
            packets.append(self.packet())
            self._sent = now
            self._jitter = random.uniform(
                0.75, 0.9 if self.multiplier == 1 else 1)
        self._changed = self._owe_final = False
        return packets
