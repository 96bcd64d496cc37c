# SPDX-License-Identifier: Apache-2.0
"""Certificates, the Peer Key and metadata keys (draft, 6.1.7 to 6.1.9).

There is no I/O here: BFD metadata goes into receive() and comes from run().
"""

import math
import os
import secrets
import time
from collections import namedtuple

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash

from .trust import check_certificate
from .wire import Keys, SvrError, cbc_decrypt, cbc_encrypt

# initiator is whether we had that role.
Agreement = namedtuple('Agreement', 'key initiator salt remote_salt')


def derive_peer_key(secret, uuids, salts):
    """Both pairs have the initiator's value first."""
    info = b''.join([b'ECDH', *(uuid.bytes for uuid in uuids),
                     *(salt.to_bytes(4, 'big') for salt in salts)])
    return ConcatKDFHash(hashes.SHA256(), 32, info).derive(secret)


class _Message:
    """When to send a message whose request and answer look the same."""

    def __init__(self, retry):
        self.retry = retry
        self.due = math.inf
        self._sent = -math.inf
        self._repeats = 0

    def start(self, repeats=math.inf, when=-math.inf):
        self.due, self._repeats = when, repeats

    def stop(self):
        self.due, self._repeats = math.inf, 0

    def answer(self, now):
        """Answers theirs, unless that came as the answer to ours."""
        asked = now - self._sent > self.retry / 2
        if asked:
            self.due = now
        return asked

    def take(self, now):
        if now < self.due:
            return False
        self.due = now + self.retry if self._repeats > 0 else math.inf
        self._sent = now
        self._repeats -= 1
        return True


class Keying:
    """Our side of the exchanges with one peer.  BfdPeer has the options."""

    def __init__(self, identity, remote_uuid, trusted, *, initiate=None,
                 hmac_key=True, index=1, retry=1, guard=2):
        self.identity = identity
        self.remote_uuid = remote_uuid
        self.trusted = trusted
        self.guard = guard
        self.node = dict(id=1, create_timestamp=time.time_ns() // 1000000)
        self.remote_certificate = None
        self.restarts = 0
        self._lower = identity.uuid < remote_uuid
        self._initiate = self._lower if initiate is None else initiate
        self._with_hmac_key = hmac_key
        self._remote_node = None
        self._certificate, self._salt, self._encrypted = (
            _Message(retry) for _ in range(3))
        self._own = []
        self._add_own(index)
        self._forget()

    def _forget(self):
        self.agreements = []        # Oldest first.
        self.confirmed = False      # The peer has used the newest of them.
        self.learned = {}           # The peer's Keys, by index.
        self.remote_keys = None     # Those to send with.
        self._waiting = []          # (time, Keys), in the guard time.
        self._offer = None          # Our salt, while it has no answer.
        self._rival = None          # The newest Agreement, roles swapped.
        self._wanted = self._initiate
        self._certificate.start()
        self._salt.stop()
        self._encrypted.stop()

    def _add_own(self, index):
        self._own.append(Keys(index, os.urandom(32),
                              os.urandom(32) if self._with_hmac_key else None))

    @property
    def peer_key(self):
        return self.agreements[-1].key if self.agreements else None

    @property
    def keys(self):
        own = self._own[-1]
        return own._replace(hmac_key=own.hmac_key or self.peer_key)

    def accepted_keys(self):
        """All the Keys that the peer may use, the current ones last."""
        return [own._replace(hmac_key=key) for own in self._own
                for key in ([own.hmac_key] if own.hmac_key else
                            [each.key for each in self.agreements])]

    def rekey(self):
        self._wanted = True

    def rotate(self):
        self._add_own((self._own[-1].security_id + 1) % 2**32)
        self._announce()

    def _announce(self, when=-math.inf):
        self._copies = 0
        self._encrypted.start(when=when)

    def receive(self, metadata, now):
        if info := metadata.get('nodeInfo'):
            self._on_node_info(info, now)
        if 'metadata_key' in metadata.get('encrypted', ()):
            self._on_encrypted(metadata['encrypted'], now)

    def _on_node_info(self, info, now):
        certificate = None
        if 'public_key' in info:
            certificate = check_certificate(
                info['public_key'], self.remote_uuid, self.trusted,
                self.identity.key.curve.name)
        node = info['id'], info['create_timestamp']
        if self._remote_node not in (None, node):
            self.restarts += 1
            self._forget()
        self._remote_node = node
        if certificate:
            self._on_certificate(certificate, now)
        if 'salt' in info and self.remote_certificate:
            self._on_salt(info['salt'], now)

    def _on_certificate(self, certificate, now):
        new = certificate != self.remote_certificate
        self.remote_certificate = certificate
        if new:
            self._certificate.due = now
        if (new or self._certificate.answer(now)) and self.confirmed:
            # The peer has a new private key, or has lost the Peer Key.
            self._wanted |= self._initiate

    def _agree(self, initiator, salt, remote_salt):
        secret = self.identity.key.exchange(
            ec.ECDH(), self.remote_certificate.public_key())
        order = 1 if initiator else -1
        key = derive_peer_key(
            secret, (self.identity.uuid, self.remote_uuid)[::order],
            (salt, remote_salt)[::order])
        return Agreement(key, initiator, salt, remote_salt)

    def _on_salt(self, salt, now):
        if any(salt == each.remote_salt for each in self.agreements):
            last = self.agreements[-1]
            if salt == last.remote_salt and not self._offer and not (
                    last.initiator and self.confirmed):
                self._salt.answer(now)
            return
        offer, self._offer, self._rival = self._offer, None, None
        self.agreements.append(
            self._agree(bool(offer), offer or _new_salt(), salt))
        self.confirmed = False
        if offer:
            self._salt.stop()
        else:
            self._salt.start(repeats=0)
            self._wanted = False
        if self._certificate.due > now:
            self._certificate.stop()
        else:
            self._certificate.start(repeats=0)
        if offer and not self._lower and self.learned:
            # This salt is an answer, or a request that crossed ours.  The
            # peer's next Encrypted shows which, so give it time to come.
            self._rival = self._agree(False, offer, salt)
            self._announce(now + self.guard)
        else:
            self._announce()

    def _agreement_for(self, message, index):
        """CBC has no integrity: go by the salt, then by a key we know."""
        salt = message.get('node_info', {}).get('salt')
        fitting = [each for each in (*self.agreements[::-1], self._rival)
                   if each and salt in (None, each.remote_salt)]
        if known := self.learned.get(index):
            fitting.sort(key=lambda each: known.metadata_key != cbc_decrypt(
                each.key, message['metadata_key']))
        return fitting[0] if fitting else None

    def _on_encrypted(self, message, now):
        index = message.get('metadata_key_index')
        sealed = message['metadata_key'], message.get('hmac_key')
        if index is None or any(len(data) != 48 for data in sealed
                                if data is not None):
            raise SvrError('malformed Encrypted message')
        agreement = self._agreement_for(message, index)
        if not agreement:
            return
        if agreement is self._rival:
            self.agreements[-1], self._rival = agreement, None
        if agreement is not self.agreements[-1]:
            return                  # It will come again, under the new key.
        keys = Keys(index, *(cbc_decrypt(agreement.key, data) if data else
                             agreement.key for data in sealed))
        new = keys != self.learned.get(index)
        if new:
            self.learned[index] = keys
            self._waiting.append(
                (now + self.guard if self.remote_keys else now, keys))
        # It may have crossed our first copy, so only a later one counts.
        if self._copies > 1:
            self._encrypted.stop()
        if new or not self.confirmed:
            self._encrypted.due = now
        else:
            self._encrypted.answer(now)
        self.confirmed = True

    def _seal(self):
        agreement, own = self.agreements[-1], self._own[-1]
        return dict(
            node_info=dict(self.node, salt=agreement.salt),
            metadata_key=cbc_encrypt(agreement.key, own.metadata_key),
            metadata_key_index=own.security_id,
            hmac_key=own.hmac_key and cbc_encrypt(agreement.key, own.hmac_key))

    def deadline(self):
        return min(self._certificate.due, self._salt.due,
                   self._encrypted.due if self.agreements else math.inf,
                   *(when for when, _ in self._waiting[:1]))

    def run(self, now):
        """Returns the BFD metadata that is due, one item for each packet."""
        while self._waiting and self._waiting[0][0] <= now:
            self.remote_keys = self._waiting.pop(0)[1]
        # A peer that still waits for our answer would take a new salt for it.
        if (self._wanted and self.remote_certificate and not self._offer and
                (self.confirmed or not self.agreements)):
            self._wanted, self._offer = False, _new_salt()
            self._salt.start()
        due = []
        if self._certificate.take(now):
            due.append({'nodeInfo': dict(self.node,
                                         public_key=self.identity.pem)})
        if self._salt.take(now):
            due.append({'nodeInfo': dict(
                self.node, salt=self._offer or self.agreements[-1].salt)})
        if self.agreements and self._encrypted.take(now):
            self._copies += 1
            due.append({'encrypted': self._seal()})
        return due


def _new_salt():
    return 1 + secrets.randbelow(2**32 - 1)
