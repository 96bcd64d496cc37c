# SPDX-License-Identifier: Apache-2.0
"""An SVR peer for either end of a session, without I/O or timers.

It leaves TTLs, the MSS and checksum verdicts to the test, and never sends
anything of its own accord.
"""

import itertools
import os
import time
from collections import namedtuple
from uuid import uuid4

from . import wire
from .packet import ICMP, TCP, UDP, Packet
from .wire import Context, Keys, Link, Metadata, SvrError

# A scope of None stands for the link's.
Policy = namedtuple('Policy', 'cipher scope', defaults=['none', None])
Received = namedtuple('Received', 'session metadata packet')

_FORWARD_TLVS = ('security_id', 'forward', 'tenant', 'service', 'uuid',
                 'source_router', 'policy', 'pathway')
_REVERSE_TLVS = ('security_id', 'reverse', 'pathway')
_FIRST_PORT, _EVEN_PORTS = 16384, 8192
_AUTO = object()


def _require(metadata, names):
    for name in names:
        if metadata[name] in ('', b''):
            raise SvrError(f'empty {name} TLV')


class Session:
    """One end of a session.  Tests are free to change its attributes."""

    def __init__(self, peer, ingress, ports, uuid, forward, tenant, service,
                 policy, cipher, scope):
        self.peer = peer
        self.ingress = ingress
        self.ports = tuple(ports)   # Ours, then the remote's.
        self.uuid = uuid
        self.forward = forward      # The flow as it enters the ingress.
        self.reverse = None         # The flow as it leaves the egress.
        self.tenant = tenant
        self.service = service
        self.policy = policy
        self.cipher = cipher
        self.scope = scope
        self.tx_key = os.urandom(wire.PAYLOAD_CIPHERS[cipher]) or None
        self.rx_key = None
        self.generation = 1         # Of tx_key, if the link has generations.
        self.rx_keys = {}           # By generation.
        self.as_udp = False         # Whether TCP travels as UDP.
        self.sending_metadata = True
        self.reasons = []           # Of the control messages received.
        # Packets without a Security ID keep to the last handshake's keys.
        self.keys = peer.keys
        self.remote_keys = peer.remote_keys
        self._announced = False

    def _blank(self):
        return Metadata(dialect=self.peer.link.dialect).update(
            security_id=self.peer.remote_keys.security_id)

    def metadata(self):
        """A fresh copy of our forward or reverse metadata."""
        peer, metadata = self.peer, self._blank()
        if self.ingress:
            metadata.update(forward=self.forward, tenant=self.tenant,
                            service=self.service, uuid=self.uuid,
                            source_router=peer.name, policy=self.policy)
        else:
            metadata.update(reverse=self.reverse, uuid=self.uuid)
        metadata.update(pathway=peer.pathway)
        self._describe_payloads(metadata)
        return metadata

    def _describe_payloads(self, metadata):
        if self.tx_key:
            metadata.update(encrypted=True, payload_key=self.tx_key)
            if self.peer.link.generations:
                metadata.update(key_generation=(
                    self.generation, max(self.rx_keys, default=0)))
        if self.as_udp:
            metadata.update(tcp_syn=True)

    def rekey(self):
        """Take the next payload key, and send metadata to announce it."""
        self.tx_key = os.urandom(len(self.tx_key))
        self.generation += 1
        self.sending_metadata, self._announced = True, False

    def seal(self, packet, now=None, *, metadata=_AUTO, edit=None, iv=None):
        """The wire packet for a LAN packet.

        metadata (None, a Metadata or raw octets) replaces what the handshake
        calls for.  edit is called to change the Metadata, if there is any.
        """
        if metadata is _AUTO:
            metadata = self.metadata() if self.sending_metadata else None
        if packet.proto == ICMP:
            packet = packet.carried(UDP, payload=packet.l4_bytes())
        return self._send(packet, now, metadata, edit, iv)

    def control(self, reason, full=False, now=None, *, edit=None):
        """A control message; a full one carries all of our metadata."""
        metadata = self.metadata() if full else self._blank().update(
            uuid=self.uuid)
        packet = Packet(self.peer.waypoint, self.peer.remote_waypoint, UDP)
        return self._send(packet, now, metadata.update(control=reason), edit)

    def _send(self, packet, now, metadata, edit, iv=None):
        peer, keys = self.peer, self.remote_keys
        if isinstance(metadata, Metadata):
            if edit:
                edit(metadata)
            if 'security_id' in metadata:
                keys = peer.remote_keys
            if 'forward' in metadata or 'reverse' in metadata:
                self.remote_keys, self._announced = keys, True
        packet = packet.replace(
            src=peer.waypoint, dst=peer.remote_waypoint, sport=self.ports[0],
            dport=self.ports[1], payload=wire.encrypt_payload(
                self.cipher, self.tx_key, packet.payload, iv,
                self.generation if peer.link.generations else None,
                peer.link.dialect))
        if self.as_udp and packet.proto == TCP:
            packet = packet.tcp_to_udp()
        return wire.wrap(packet, peer.link, keys,
                         peer.clock() if now is None else now, metadata,
                         uuid=self.uuid, scope=self.scope, iv=iv)

    def _payload_key(self, metadata):
        """The key for the packet that carries this metadata."""
        key = metadata.get('payload_key')
        if key is None:
            return self.rx_key
        _require(metadata, ('encrypted', 'payload_key'))
        if len(key) != wire.PAYLOAD_CIPHERS[self.cipher]:
            raise SvrError(f'payload key does not suit cipher {self.cipher}')
        return key

    def _arrives_as_udp(self, packet, tlvs):
        return 'tcp_syn' in tlvs or (self.as_udp and 'forward' not in tlvs)

    def _decrypt(self, data, key, generations):
        if self.peer.link.generations and generations:
            bits = wire.generation_bits(self.cipher, data)
            key = generations.get(max(
                (each for each in generations if each & 3 == bits),
                default=None))
        return wire.decrypt_payload(self.cipher, key, data,
                                    self.peer.link.dialect)

    def _restore(self, packet, as_udp, key, generations):
        flow = self.forward.reversed() if self.ingress else self.reverse
        if as_udp and flow.proto == TCP:
            if packet.proto != UDP:
                raise SvrError('wrong protocol for the session')
            try:
                packet = packet.udp_to_tcp()
            except ValueError as error:
                raise SvrError(f'bad TCP header: {error}') from None
        data = self._decrypt(packet.payload, key, generations)
        if packet.proto != (UDP if flow.proto == ICMP else flow.proto):
            raise SvrError('wrong protocol for the session')
        if flow.proto != ICMP:
            return packet.replace(payload=data, **flow._asdict())
        packet = packet.carried(ICMP).replace(src=flow.src, dst=flow.dst)
        try:
            packet.parse_l4(data)
        except ValueError as error:
            raise SvrError(f'bad ICMP message: {error}') from None
        return packet

    def _advance(self, metadata):
        """Move the handshake on, for a packet that passed every check."""
        if metadata is None:
            # A bare packet cannot acknowledge a key that was never sent.
            if self._announced or not self.tx_key:
                self.sending_metadata = False
            return
        if self.ingress:
            self.reverse = metadata.get('reverse', self.reverse)
            if 'reverse' in metadata or 'disable_forward' in metadata:
                self.sending_metadata = False
        elif 'forward' in metadata:
            self.sending_metadata = True
        reason = metadata.get('control')
        if reason is not None:
            self.reasons.append(reason)
        if reason in (wire.ENABLE_METADATA, wire.DISABLE_METADATA):
            self.sending_metadata = reason == wire.ENABLE_METADATA


class Peer:
    """A router with one pathway to one remote router.

    keys are for packets to us, remote_keys for packets that we send.
    policies maps the name of a Security Policy to a payload cipher or to
    (cipher, scope).
    """

    session_class = Session

    def __init__(self, name, waypoint, remote_waypoint, link, keys,
                 remote_keys, policies=None, clock=time.time):
        self.name = name
        self.waypoint = self.pathway = waypoint
        self.remote_waypoint = remote_waypoint
        self.link = link or Link()
        self.remote_keys = Keys(*remote_keys)
        self.policies = {'NONE': 'none', **(policies or {})}
        self.clock = clock
        self.sessions = {}          # By (our port, the remote's port).
        self._by_uuid = {}
        self._keyring = {}
        self._pairs = itertools.count()
        self.add_keys(keys)

    def add_keys(self, keys):
        """Rotate our own keys.  The earlier ones stay valid."""
        self.keys = keys = Keys(*keys)
        # A Security ID has several, if the Peer Key signs and has changed.
        known = self._keyring.get(keys.security_id, [])
        if keys not in known:
            self._keyring[keys.security_id] = [keys, *known]

    def _policy(self, name):
        policy = self.policies.get(name, 'none')
        return Policy(policy) if isinstance(policy, str) else Policy(*policy)

    def open(self, packet, tenant, service, policy='NONE', cipher=None,
             scope=None, ports=None, uuid=None, as_udp=False):
        """Start a session as its ingress; seal() the packet to send it.

        cipher and scope default to the policy's, if this peer knows it.
        """
        while ports is None:
            odd, even = divmod(next(self._pairs), _EVEN_PORTS)
            pair = (_FIRST_PORT + 2 * even,
                    _FIRST_PORT + 2 * (odd % _EVEN_PORTS) + 1)
            if pair not in self.sessions:
                ports = pair
        default = self._policy(policy)
        session = self.session_class(
            self, True, ports, uuid or uuid4(), Context.of(packet), tenant,
            service, policy, cipher or default.cipher, scope or default.scope)
        session.as_udp = as_udp and packet.proto == TCP
        self._add(session)
        return session

    def _add(self, session):
        if self.sessions.get(session.ports, session) is not session:
            self.close(self.sessions[session.ports])
        self.sessions[session.ports] = self._by_uuid[session.uuid] = session

    def close(self, session):
        """Forget a session, without telling the remote."""
        self._by_uuid.pop(session.uuid, None)
        self.sessions = {ports: other for ports, other
                         in self.sessions.items() if other is not session}

    def _accept(self, metadata, ports):
        """The session that a Forward Context repeats, moves or starts."""
        known = self._by_uuid.get(metadata['uuid'])
        if known:
            if known.ingress or (known.ports != ports and
                                 known.sending_metadata):
                raise SvrError('session loop')
            return known
        _require(metadata, _FORWARD_TLVS)
        flow, policy = metadata['forward'], metadata['policy']
        if policy not in self.policies:
            raise SvrError(f'unknown Security Policy {policy}')
        session = self.session_class(
            self, False, ports, metadata['uuid'], flow, metadata['tenant'],
            metadata['service'], policy, *self._policy(policy))
        nat = metadata.get('source_nat')
        if nat:
            flow = flow._replace(src=nat.address)
            if nat.port and flow.proto != ICMP:
                flow = flow._replace(sport=nat.port)
        session.reverse = flow
        return session

    def _unwrap(self, packet, choices, now, session):
        """Returns the first of these Keys to fit, and what unwrap() does."""
        for keys in choices:
            try:
                return keys, *wire.unwrap(
                    packet, self.link, keys, now,
                    uuid=session and session.uuid,
                    scope=session and session.scope)
            except SvrError:
                if keys is choices[-1]:
                    raise

    def receive(self, packet, now=None):
        """Take in a wire packet, or raise SvrError and change nothing.

        A control message has no LAN packet, and may have no session.
        """
        if (packet.src, packet.dst) != (self.remote_waypoint, self.waypoint):
            raise SvrError('not on this pathway')
        if packet.proto not in (TCP, UDP):
            raise SvrError('neither TCP nor UDP')
        ports = (packet.dport, packet.sport)
        session = self.sessions.get(ports)
        named = wire.security_id(packet.payload)
        if named is not None:
            choices = self._keyring.get(named, [self.keys])
        elif session:
            choices = [session.keys]
        else:
            raise SvrError('no session and no Security ID')
        keys, metadata, data = self._unwrap(
            packet, choices, self.clock() if now is None else now, session)

        seen = metadata or Metadata()
        tlvs = seen.to_dict()       # Refuses any malformed value.
        control = 'control' in tlvs
        if control and packet.proto != UDP:
            raise SvrError('control message outside UDP')
        if 'forward' in tlvs:
            session = self._accept(seen, ports)
        elif not session or tlvs.get('uuid', session.uuid) != session.uuid:
            if control:
                return Received(None, metadata, None)
            raise SvrError('no session')
        elif 'reverse' in tlvs and not session.reverse:
            _require(seen, _REVERSE_TLVS)
        key = session._payload_key(seen)
        generations = dict(session.rx_keys)
        if 'key_generation' in tlvs and 'payload_key' in tlvs:
            generations[tlvs['key_generation'].sent] = key
        as_udp = session._arrives_as_udp(packet, tlvs)
        restored = None if control else session._restore(
            packet.replace(payload=data), as_udp, key, generations)

        session.rx_key, session.rx_keys = key, generations
        session.as_udp = as_udp
        if 'forward' in tlvs:
            session.ports = ports
            self._add(session)
        if 'forward' in tlvs or 'reverse' in tlvs:
            session.keys = keys
        session._advance(metadata)
        return Received(session, metadata, restored)
