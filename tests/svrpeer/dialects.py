# SPDX-License-Identifier: Apache-2.0
"""Peers that keep sessions as the earlier drafts do.

Section numbers are those of the draft that each class is named for.  SSR's
framing changes only what wire.py does.
"""

from .packet import ACK, SYN, TCP, UDP
from .peer import Peer, Session
from .wire import PAYLOAD_CIPHERS, SvrError


class Draft05Session(Session):
    """The ingress's payload key serves both directions (7.4.15)."""

    def __init__(self, *args):
        super().__init__(*args)
        if self.ingress:
            self.rx_key = self.tx_key

    def rekey(self):
        """Replies stay under the old key until one has the new."""
        assert self.ingress
        super().rekey()

    def _payload_key(self, metadata):
        key = super()._payload_key(metadata)
        if self.ingress and key not in (self.tx_key, self.rx_key):
            raise SvrError('the egress has a payload key of its own')
        return key

    def _advance(self, metadata):
        super()._advance(metadata)
        if not self.ingress:
            self.tx_key = self.rx_key


class Draft00Session(Session):
    """No key travels (3.3.8), and TLV 12 only marks a SYN (3.3.9)."""

    def __init__(self, *args):
        super().__init__(*args)
        size = PAYLOAD_CIPHERS[self.cipher]
        self.tx_key = self.remote_keys.metadata_key[:size] or None
        self.rx_key = self.keys.metadata_key[:size] or None

    def metadata(self):
        metadata = super().metadata().update(sender=self.peer.waypoint)
        if not self.ingress:
            # The list in 4.2.4.
            metadata.update(uuid=None, tenant=self.tenant,
                            destination_router=self.peer.name)
        return metadata

    def _describe_payloads(self, metadata):
        if self.tx_key and self.ingress:
            metadata.update(encrypted=True)

    def _send(self, packet, now, metadata, edit, iv=None):
        if hasattr(metadata, 'update') and _is_syn(packet):
            metadata.update(tcp_syn=True)
        return super()._send(packet, now, metadata, edit, iv)

    def _payload_key(self, metadata):
        if ('forward' in metadata and
                ('encrypted' in metadata) != bool(self.rx_key)):
            raise SvrError('TLV 11 does not suit the policy')
        return self.rx_key

    def _arrives_as_udp(self, packet, tlvs):
        """The context has the original protocol (2.5)."""
        if 'forward' in tlvs and 'control' not in tlvs:
            return (tlvs['forward'].proto, packet.proto) == (TCP, UDP)
        return self.as_udp


def _is_syn(packet):
    return packet.proto == TCP and packet.flags & (SYN | ACK) == SYN


class Draft05Peer(Peer):
    """One Peer Key encrypts metadata and signs, both ways (4.4, 4.5.1)."""

    session_class = Draft05Session

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        if (self.keys != self.remote_keys or
                self.keys.metadata_key != self.keys.hmac_key):
            raise ValueError('draft-05 has one key')


class Draft00Peer(Peer):
    session_class = Draft00Session


PEERS = {'draft-08': Peer, 'draft-05': Draft05Peer, 'draft-00': Draft00Peer,
         'ssr': Peer}
