# SPDX-License-Identifier: Apache-2.0
"""A BFD peer for one pathway, run by a thread.  It has no extensions."""

import contextlib
import ipaddress
import itertools
import select
import socket
import threading
import time

from .bfdwire import UP, BfdPacket, ip_tuple
from .keying import Keying
from .liveness import Liveness
from .peer import Peer
from .wire import SvrError

# Linux's IP_RECVFRAGSIZE and IPV6_RECVFRAGSIZE mark reassembled datagrams.
_FRAGMENTED = {socket.AF_INET: (socket.IPPROTO_IP, 25),
               socket.AF_INET6: (socket.IPPROTO_IPV6, 77)}


def _view(part, name):
    def get(self):
        with self._lock:
            return getattr(getattr(self, part), name)
    return property(get)


class BfdPeer(contextlib.AbstractContextManager):
    """Runs while it is entered.  The socket stays the caller's to close.

    sock         a UDP socket, bound to one address
    remote       the peer's (address, port), or None to wait for its packets;
                 either way, it follows the peer to a new address
    identity     our pki.Identity
    remote_uuid  the UUID that the peer's certificate has to name
    trusted      CA certificates and any CRLs, in PEM
    name         SessionData's routername
    initiate     whether to send the first salt; by default, if our UUID is
                 the lower.  The first keys differ if both ends send one.
    hmac_key     False to hand out none, so that the Peer Key signs
    index        that of our first metadata key
    retry        seconds between retransmissions
    guard        seconds before we sign or encrypt with replacement keys

    drop may be set to a function, which is given each BfdPacket that we are
    about to send, and returns true to lose it.
    """

    state = _view('liveness', 'state')
    diagnostic = _view('liveness', 'diagnostic')
    peer_key = _view('keying', 'peer_key')
    keys = _view('keying', 'keys')
    remote_keys = _view('keying', 'remote_keys')
    restarts = _view('keying', 'restarts')

    def __init__(self, sock, remote, identity, remote_uuid, trusted, *,
                 name=None, interval=0.1, multiplier=10, **options):
        self.socket = sock
        self.local = sock.getsockname()[:2]
        if ipaddress.ip_address(self.local[0]).is_unspecified:
            raise ValueError('the socket has to be bound to one address')
        sock.setsockopt(*_FRAGMENTED[sock.family], 1)
        self.remote = remote
        self.name = name
        self.liveness = Liveness(interval, multiplier)
        self.keying = Keying(identity, remote_uuid, trusted, **options)
        self.drop = None
        self.received = []          # Every valid BfdPacket.
        self.errors = []            # Why packets or their contents failed.
        self.session_data = None    # The peer's latest.
        self.round_trips = {}       # In seconds, by the result of measure().
        nowhere = ('::' if sock.family == socket.AF_INET6 else '0.0.0.0', 0)
        self._heard = ip_tuple(nowhere, nowhere)
        self._requests = {}
        self._response_ids = itertools.count(1)
        self._peers = []
        self._lock = threading.Condition()
        self._thread = threading.Thread(target=self._main, daemon=True)
        self._wakeup = self._failure = None
        self._stopping = False

    def __enter__(self):
        self._wakeup = socket.socketpair()
        self._thread.start()
        return self

    def __exit__(self, *exception):
        """Falls silent, as after a crash; enable(False) says goodbye."""
        self._stopping = True
        self._wakeup[1].close()
        self._thread.join()
        self._wakeup[0].close()
        if self._failure:
            raise self._failure

    @property
    def in_service(self):
        with self._lock:
            return self.state == UP and self.remote_keys is not None

    def wait(self, condition=None, timeout=10):
        """Returns condition() once it is true; by default, in_service."""
        condition = condition or (lambda: self.in_service)
        deadline = time.monotonic() + timeout
        with self._lock:
            while not (result := condition()):
                if self._failure or time.monotonic() > deadline:
                    raise AssertionError(
                        f'gave up in BFD state {self.state}, with errors '
                        f'{self.errors[-3:]}') from self._failure
                # The condition may be about something else, so poll too.
                self._lock.wait(0.02)
        return result

    def session_peer(self, link=None, policies=None, *, waypoints=None,
                     **options):
        """Waits for keys, and returns a Peer that keeps up with them.

        waypoints, ours and the remote's, default to the addresses of BFD.
        """
        with self._lock:
            self.wait()
            peer = Peer(self.name or str(self.keying.identity.uuid),
                        *(waypoints or (self.local[0], self.remote[0])), link,
                        self.keys, self.remote_keys, policies, **options)
            self._peers.append(peer)
            self._share_keys()
        return peer

    def rekey(self):
        """Starts on a new Peer Key, once the current one has been used."""
        with self._change():
            self.keying.rekey()

    def rotate(self):
        """Hands out new keys under the next index, and returns them."""
        with self._change():
            self.keying.rotate()
            return self.keys

    def enable(self, enabled=True):
        """Leaves or enters AdminDown."""
        with self._change():
            self.liveness.enable(enabled)

    def measure(self, size=0):
        """Sends a request, as an MTU probe if given a UDP payload size."""
        with self._lock:
            number = len(self._requests) + 1
            self._requests[number] = time.monotonic()
            self.send({'measure': dict(request={'transId': number},
                                       mtu_discovery=bool(size) or None)},
                      size=size)
        return number

    def send(self, metadata, **options):
        """Sends any metadata.  The options are BfdPacket.to_bytes()'s."""
        with self._lock:
            self._send(self.liveness.packet(), metadata, **options)

    @contextlib.contextmanager
    def _change(self):
        with self._lock:
            yield
            self._run()
        if self._thread.is_alive():
            self._wakeup[1].send(b'.')

    def _send(self, packet, metadata, **options):
        if not self.remote:
            return
        packet.metadata = {'sessionData': dict(
            original_ipTuple=ip_tuple(self.local, self.remote),
            received_ipTuple=self._heard, routername=self.name,
            routerID=str(self.keying.identity.uuid)), **metadata}
        if not (self.drop and self.drop(packet)):
            try:
                self.socket.sendto(packet.to_bytes(**options), self.remote)
            except OSError as error:
                self.errors.append(f'cannot send: {error}')

    def _share_keys(self):
        for peer in self._peers:
            for keys in self.keying.accepted_keys():
                peer.add_keys(keys)
            peer.remote_keys = self.remote_keys or peer.remote_keys

    def _run(self):
        now = time.monotonic()
        packets, messages = self.liveness.run(now), self.keying.run(now)
        self._share_keys()
        for packet in packets:
            self._send(packet, {})
        for metadata in messages:
            self.send(metadata)
        self._lock.notify_all()

    def _receive(self):
        data, ancillary, _, source = self.socket.recvmsg(
            65535, 256, socket.MSG_DONTWAIT)
        packet, source = BfdPacket.parse(data), source[:2]
        if (self.state == UP and source != self.remote and
                not packet.your_discriminator):
            raise SvrError('not on this pathway')
        now = time.monotonic()
        self.liveness.receive(packet, now)
        self.received.append(packet)
        self.remote, self._heard = source, ip_tuple(source, self.local)
        self.session_data = packet.metadata.get('sessionData',
                                                self.session_data)
        fragmented = any(item[:2] == _FRAGMENTED[self.socket.family]
                         for item in ancillary)
        self._on_measure(packet.metadata.get('measure', {}), fragmented, now)
        self.keying.receive(packet.metadata, now)

    def _on_measure(self, measure, fragmented, now):
        probe = measure.get('mtu_discovery')
        if 'request' in measure and not (probe and fragmented):
            response = dict(request_transId=measure['request']['transId'],
                            response_transId=next(self._response_ids))
            self.send({'measure': dict(response=response,
                                       mtu_discovery=probe)})
        number = measure.get('response', {}).get('request_transId')
        if number in self._requests:
            self.round_trips.setdefault(number, now - self._requests[number])

    def _step(self):
        with self._lock:
            self._run()
            delay = min(self.liveness.deadline(),
                        self.keying.deadline()) - time.monotonic()
        ready = select.select([self.socket, self._wakeup[0]], [], [],
                              min(max(delay, 0), 60))[0]
        if self._wakeup[0] in ready:
            self._wakeup[0].recv(256)
        if self.socket in ready:
            with self._lock:
                try:
                    self._receive()
                except (SvrError, BlockingIOError, ConnectionError) as error:
                    self.errors.append(str(error))
                self._run()

    def _main(self):
        try:
            while not self._stopping:
                self._step()
        except Exception as error:
            self._failure = error
