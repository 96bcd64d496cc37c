# SPDX-License-Identifier: Apache-2.0
"""The SVR wire format: metadata, signatures and payload encryption.

Decoding is strict, to catch a sender's mistakes.  Encoding builds whatever
it is asked to, so that tests can make bad packets.
"""

import base64
import dataclasses
import hmac
import ipaddress
import os
import re
import struct
from collections import namedtuple
from uuid import UUID

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .packet import ICMP, TCP

COOKIE = bytes.fromhex('4c48dbc6ddf6670c')
FALSE_POSITIVE = COOKIE + bytes.fromhex('100c0000')

# Drop reasons of the control message TLV.
KEEP_ALIVE, ENABLE_METADATA, DISABLE_METADATA, FLOW_MOVED = 1, 2, 3, 4
DELETE_SESSION, STATE_EXISTS = 6, 8

# Ciphers map to their key size, HMACs to their hash and signature size.
# Only SSR's framing has GCM for metadata.
METADATA_CIPHERS = {'none': 0, 'aes-128-cbc': 16, 'aes-256-cbc': 32}
PAYLOAD_CIPHERS = {**METADATA_CIPHERS, 'aes-128-gcm': 16, 'aes-256-gcm': 32}
HMACS = {'sha1': ('sha1', 20), 'sha256': ('sha256', 32),
         'sha256-128': ('sha256', 16)}
SCOPES = ('all', 'metadata', 'none')


class SvrError(Exception):
    """A received packet has to be dropped."""


# What a router hands to its peer, for the packets sent to that router.
Keys = namedtuple('Keys', 'security_id metadata_key hmac_key')


@dataclasses.dataclass(frozen=True)
class Link:
    """The settings on which two peers have to agree."""

    cipher: str = 'aes-256-cbc'
    hmac: str = 'sha256-128'
    time_based: bool = True
    scope: str = 'all'
    bound: bool = False
    generations: bool = False
    dialect: str = 'draft-08'

    def __post_init__(self):
        ciphers = (PAYLOAD_CIPHERS if self.dialect == 'ssr' else
                   METADATA_CIPHERS)
        if (self.cipher not in ciphers or self.hmac not in HMACS or
                self.scope not in SCOPES or self.dialect not in DIALECTS):
            raise ValueError(f'unknown setting in {self}')

    def signs(self, has_cookie, scope=None):
        """Whether a packet is signed, given its session's own scope.

        That scope only decides for packets without the cookie: metadata has
        to be verified before the policy that it names can be read.
        """
        return self.scope != 'none' and (has_cookie or
                                         (scope or self.scope) == 'all')


def _address(text):
    return ipaddress.ip_address(text).packed


def _text(address):
    return str(ipaddress.ip_address(address))


class Context(namedtuple('Context', 'src dst sport dport proto')):
    """A five-tuple.  For ICMP echo, both ports are the identifier."""

    @classmethod
    def of(cls, p):
        ports = (p.icmp_id,) * 2 if p.proto == ICMP else (p.sport, p.dport)
        return cls(p.src, p.dst, *ports, p.proto)

    def reversed(self):
        return Context(self.dst, self.src, self.dport, self.sport, self.proto)


Fragment = namedtuple('Fragment', 'extended_id original_id reserved df mf '
                      'offset largest')
PathMetrics = namedtuple('PathMetrics', 'tx_color tx_time rx_color rx_time '
                         'drop previous_count')
SourceNat = namedtuple('SourceNat', 'address port', defaults=[None])
MulticastGroup = namedtuple('MulticastGroup', 'flags source group proto')
KeyGeneration = namedtuple('KeyGeneration', 'sent received')
NativeCopy = namedtuple('NativeCopy', 'group sport dport key')


# Each codec below is a pair of functions: to a TLV's value, and from it.

def _bits(make, *widths):
    def encode(values):
        number = 0
        for value, width in zip(values, widths):
            if value >> width:
                raise ValueError(f'{value} does not fit in {width} bits')
            number = number << width | value
        return number.to_bytes(sum(widths) // 8, 'big')

    def decode(data):
        number = int.from_bytes(data, 'big')
        return make(*(number >> sum(widths[i + 1:]) & (1 << width) - 1
                      for i, width in enumerate(widths)))
    return encode, decode


def _integer(size):
    return (lambda value: value.to_bytes(size, 'big'),
            lambda data: int.from_bytes(data[:size], 'big'))


def _ip(size):
    return _address, lambda data: _text(struct.unpack(f'{size}s', data)[0])


def _context(size):
    layout = struct.Struct(f'!{size}s{size}sHHB')

    def decode(data):
        src, dst, *rest = layout.unpack(data)
        return Context(_text(src), _text(dst), *rest)
    return (lambda c: layout.pack(_address(c[0]), _address(c[1]), *c[2:]),
            decode)


def _native(size):
    layout = struct.Struct(f'!{size}sHH32s')

    def decode(data):
        group, *rest = layout.unpack(data)
        return NativeCopy(_text(group), *rest)
    return lambda n: layout.pack(_address(n[0]), *n[1:]), decode


def _encode_nat(value):
    address, port = (value, None) if isinstance(value, str) else value
    return _address(address) + (b'' if port is None else
                                port.to_bytes(2, 'big'))


def _decode_nat(data):
    return SourceNat(_text(data[:4]),
                     *(struct.unpack('!H', data[4:]) if data[4:] else ()))


def _encode_group(value):
    flags, source, group, proto = value
    return (bytes([ipaddress.ip_address(group).version, flags]) +
            _address(source) + _address(group) + bytes([proto]))


def _decode_group(data):
    layout = '!xB4s4sB' if data[:1] == b'\x04' else '!xB16s16sB'
    flags, source, group, proto = struct.unpack(layout, data)
    return MulticastGroup(flags, _text(source), _text(group), proto)


def _encode_names(names):
    return len(names).to_bytes(2, 'big') + b''.join(
        bytes([len(name)]) + name for name in map(str.encode, names))


def _decode_names(data):
    names, rest = [], data[2:]
    while rest:
        names.append(rest[1:1 + rest[0]].decode())
        rest = rest[1 + rest[0]:]
    return names


def _decode_ticket(data):
    return struct.unpack('16s', data)[0]


def _encode_pem(key):
    return (b'-----BEGIN AES KEY-----\n' + base64.b64encode(key) +
            b'\n-----END AES KEY-----\n')


def _decode_pem(data):
    """RFC 7468's strict form, under any label."""
    match = re.fullmatch(rb'-----BEGIN ([A-Z ]*)-----\n([^\n]{1,64})\n'
                         rb'-----END \1-----\n', data)
    if not match:
        raise ValueError('not PEM')
    return base64.b64decode(match[2], validate=True)


def _encode_nat_with_port(value):
    address, port = (value, None) if isinstance(value, str) else value
    return _encode_nat((address, port or 0))


_FLAG = (lambda value: b'', lambda data: True)
_STRING = (str.encode, bytes.decode)

Tlv = namedtuple('Tlv', 'part type encode decode')
TLVS = {
    'fragment': Tlv('header', 1, *_bits(Fragment, 32, 16, 1, 1, 1, 13, 16)),
    'security_id': Tlv('header', 16, *_integer(4)),
    'disable_forward': Tlv('header', 18, *_FLAG),
    'icmp_error': Tlv('header', 20, *_ip(4)),
    'icmp_error6': Tlv('header', 21, *_ip(16)),
    'control': Tlv('header', 24, *_integer(1)),
    'path_metrics': Tlv('header', 26,
                        *_bits(PathMetrics, 4, 28, 4, 28, 1, 15)),
    'health_check': Tlv('header', 46, *_integer(1)),
    'forward': Tlv('payload', 2, *_context(4)),
    'forward6': Tlv('payload', 3, *_context(16)),
    'reverse': Tlv('payload', 4, *_context(4)),
    'reverse6': Tlv('payload', 5, *_context(16)),
    'uuid': Tlv('payload', 6, lambda value: value.bytes,
                lambda data: UUID(bytes=data)),
    'tenant': Tlv('payload', 7, *_STRING),
    'service': Tlv('payload', 10, *_STRING),
    'encrypted': Tlv('payload', 11, *_FLAG),
    'tcp_syn': Tlv('payload', 12, *_FLAG),
    'source_router': Tlv('payload', 14, *_STRING),
    'policy': Tlv('payload', 15, *_STRING),
    'pathway': Tlv('payload', 19, *_STRING),
    'source_nat': Tlv('payload', 25, _encode_nat, _decode_nat),
    'remaining_time': Tlv('payload', 42, *_integer(4)),
    'payload_key': Tlv('payload', 46, bytes, bytes),
    'multicast_group': Tlv('payload', 50, _encode_group, _decode_group),
    'multicast_egress': Tlv('payload', 51, _encode_names, _decode_names),
    'key_generation': Tlv('payload', 0xf000, *_bits(KeyGeneration, 32, 32)),
    'ticket': Tlv('payload', 0xf001, bytes, _decode_ticket),
    'serial': Tlv('payload', 0xf005, *_integer(8)),
    'native': Tlv('payload', 0xf006, *_native(4)),
    'native6': Tlv('payload', 0xf007, *_native(16)),
}


def _only(types):
    return {name: tlv for name, tlv in TLVS.items() if tlv.type in types}


# The TLVs of each dialect.  The numbers are those that each draft lists.
DIALECTS = {
    'draft-08': TLVS,
    'draft-05': {
        **_only({1, 16, 18, 20, 21, 24, 26, 46,
                 2, 3, 4, 5, 6, 7, 10, 11, 12, 14, 15, 19, 25, 42}),
        'payload_key': Tlv('payload', 46, _encode_pem, _decode_pem),
    },
    'draft-00': {
        **_only({1, 16, 18, 24, 26, 2, 3, 4, 6, 7, 10, 11, 12, 14, 15, 19,
                 25}),
        'sender': Tlv('header', 20, *_ip(4)),
        'sender6': Tlv('header', 21, *_ip(16)),
        'selective_ack': Tlv('header', 23, bytes, bytes),
        'modify_request': Tlv('header', 28, *_integer(2)),
        'destination_router': Tlv('payload', 17, *_STRING),
    },
    'ssr': {
        **_only(range(50)),
        'source_nat': Tlv('payload', 25, _encode_nat_with_port, _decode_nat),
        'payload_key': Tlv('payload', 50, bytes, bytes),
    },
}


def _join_tlvs(tlvs):
    return b''.join(tlv if isinstance(tlv, bytes) else
                    struct.pack('!HH', tlv[0], len(tlv[1])) + tlv[1]
                    for tlv in tlvs)


def _split_tlvs(data):
    tlvs = []
    while data:
        end = 4 + int.from_bytes(data[2:4], 'big')
        if end > len(data):
            raise SvrError('truncated TLV')
        tlvs.append((int.from_bytes(data[:2], 'big'), data[4:end]))
        data = data[end:]
    return tlvs


def _split_header(data):
    """Returns the header TLVs, the payload length and what follows."""
    if len(data) < 12 or not data.startswith(COOKIE):
        raise SvrError('no metadata header')
    word, length = struct.unpack_from('!HH', data, 8)
    version, end = word >> 12, word & 0xfff
    if version != 1:
        raise SvrError(f'unknown metadata version {version}')
    if not 12 <= end <= len(data):
        raise SvrError('bad metadata header length')
    return _split_tlvs(data[12:end]), length, data[end:]


def cbc_encrypt(key, data, iv=None):
    iv = iv or os.urandom(16)
    aes = Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor()
    return aes.update(data) + aes.finalize() + iv


def cbc_decrypt(key, data):
    if len(data) < 32 or len(data) % 16:
        raise SvrError('bad ciphertext length')
    aes = Cipher(algorithms.AES(key), modes.CBC(data[-16:])).decryptor()
    return aes.update(data[:-16]) + aes.finalize()


@dataclasses.dataclass
class Metadata:
    """A metadata block: two ordered lists of raw (type, value).

    Indexing by the name of one of its dialect's TLVs reads, sets or deletes a
    typed value.  A list item that is plain bytes is sent as it is, which
    allows a false length.
    """

    header: list = dataclasses.field(default_factory=list)
    payload: list = dataclasses.field(default_factory=list)
    version: int = 1
    dialect: str = 'draft-08'

    @property
    def known(self):
        return DIALECTS[self.dialect]

    @classmethod
    def of(cls, **values):
        return cls().update(**values)

    def update(self, **values):
        """Set TLVs by name, appending new ones in order.  None deletes."""
        for name, value in values.items():
            if value is not None:
                self[name] = value
            elif name in self:
                del self[name]
        return self

    def _find(self, name):
        tlvs = getattr(self, self.known[name].part)
        for i, tlv in enumerate(tlvs):
            if not isinstance(tlv, bytes) and tlv[0] == self.known[name].type:
                return tlvs, i
        return tlvs, len(tlvs)

    def __contains__(self, name):
        if name in TLVS and name not in self.known:
            return False
        tlvs, i = self._find(name)
        return i < len(tlvs)

    def __getitem__(self, name):
        tlvs, i = self._find(name)
        if i == len(tlvs):
            raise SvrError(f'missing {name} TLV')
        codec, data = self.known[name], tlvs[i][1]
        try:
            value = codec.decode(data)
            # Encoding it again exposes any wrong length or count.
            if codec.decode is _decode_pem or codec.encode(value) == data:
                return value
        except (ValueError, struct.error):
            pass
        raise SvrError(f'malformed {name} TLV')

    def __setitem__(self, name, value):
        tlvs, i = self._find(name)
        tlvs[i:i + 1] = [(self.known[name].type,
                          self.known[name].encode(value))]

    def __delitem__(self, name):
        tlvs, i = self._find(name)
        del tlvs[i]

    def get(self, name, default=None):
        return self[name] if name in self else default

    def to_dict(self):
        """The values of all known TLVs, by name."""
        return {name: self[name] for name in self.known if name in self}

    def to_bytes(self, cipher='none', key=b'', iv=None):
        header, payload = _join_tlvs(self.header), _join_tlvs(self.payload)
        lengths = struct.pack('!HH', self.version << 12 | 12 + len(header),
                              len(payload))
        if self.dialect == 'ssr':
            payload = encrypt_payload(cipher, key, payload, iv, dialect='ssr',
                                      associated=COOKIE + lengths + header)
            lengths = lengths[:2] + struct.pack('!H', len(payload))
        elif payload and (size := METADATA_CIPHERS[cipher]):
            payload = cbc_encrypt(
                key[:size], payload + bytes(-len(payload) % 16), iv)
        return COOKIE + lengths + header + payload

    @classmethod
    def _parse_ssr(cls, block, cipher, key):
        header, length, data = _split_header(block)
        if length > len(data):
            raise SvrError('bad metadata payload length')
        # What the header was before GCM added its nonce and tag.
        clear = (block[:10] + struct.pack('!H', max(length - 28, 0)) +
                 block[12:len(block) - len(data)])
        payload = decrypt_payload(cipher, key, data[:length], 'ssr', clear)
        return cls(header, _split_tlvs(payload), dialect='ssr'), data[length:]

    @classmethod
    def parse(cls, data, cipher='none', key=b'', dialect='draft-08'):
        """Returns the metadata at the start of data, and what follows."""
        if dialect == 'ssr':
            return cls._parse_ssr(data, cipher, key)
        header, length, data = _split_header(data)
        size = METADATA_CIPHERS[cipher] if length else 0
        end = length + (-length % 16 + 16 if size else 0)
        if end > len(data):
            raise SvrError('bad metadata payload length')
        payload = cbc_decrypt(key[:size], data[:end]) if size else data[:end]
        if any(payload[length:]):
            raise SvrError('bad metadata padding')
        return cls(header, _split_tlvs(payload[:length]),
                   dialect=dialect), data[end:]


def _padding(dialect, size):
    """What CBC appends to a payload that is size octets short of a block."""
    if dialect == 'ssr':
        return bytes(size - 1) + bytes([size - 1])
    if dialect in ('draft-05', 'draft-00') and size == 16:
        return bytes(16)
    return bytes(size - 1) + bytes([size])


def encrypt_payload(cipher, key, data, iv=None, generation=None,
                    dialect='draft-08', associated=None):
    """A fixed iv is for known answers; GCM takes its first 12 octets."""
    size = PAYLOAD_CIPHERS[cipher]
    if not size or not data:
        return data
    gcm = cipher.endswith('gcm')
    iv = (iv or os.urandom(16))[:12 if gcm else 16]
    if generation is not None:
        iv = iv[:-1] + bytes([iv[-1] & ~3 | generation & 3])
    if gcm:
        sealed = AESGCM(key[:size]).encrypt(iv, data, associated)
        return sealed[:-16] + iv + sealed[-16:]
    return cbc_encrypt(key[:size],
                       data + _padding(dialect, 16 - len(data) % 16), iv)


def generation_bits(cipher, data):
    """The low 2 bits of a payload's key generation; None if it has no IV."""
    if not PAYLOAD_CIPHERS[cipher] or not data:
        return None
    if len(data) <= 28:
        raise SvrError('bad ciphertext length')
    return data[-17 if cipher.endswith('gcm') else -1] & 3


def decrypt_payload(cipher, key, data, dialect='draft-08', associated=None):
    size = PAYLOAD_CIPHERS[cipher]
    if not size or not data:
        return data
    if not key:
        raise SvrError('no payload key')
    if cipher.endswith('gcm'):
        if len(data) <= 28:
            raise SvrError('bad ciphertext length')
        try:
            return AESGCM(key[:size]).decrypt(
                data[-28:-16], data[:-28] + data[-16:], associated)
        except InvalidTag:
            raise SvrError('bad payload tag') from None
    data = cbc_decrypt(key[:size], data)
    for pad in range(1, 17):
        if data.endswith(_padding(dialect, pad)):
            return data[:-pad]
    raise SvrError('bad payload padding')


def _signature(packet, link, key, now, uuid):
    """The signature of a packet whose payload ends with room for it."""
    digest, size = HMACS[link.hmac]
    # Middleboxes rewrite the ports, the checksum and TCP options.
    header = packet.l4_header()[4:20 if packet.proto == TCP else 8]
    data = bytes(4) + header + packet.payload[:-size]
    if uuid:
        data += uuid.bytes
    if link.time_based:
        data += struct.pack('!q', int(now // 2))
    return hmac.digest(key, data, digest)[:size]


def sign(packet, link, key, now, uuid=None):
    """Append a signature, bound to uuid if that is given."""
    signed = packet.replace(
        payload=packet.payload + bytes(HMACS[link.hmac][1]))
    signed.payload = packet.payload + _signature(signed, link, key, now, uuid)
    return signed


def verify(packet, link, key, now, uuid=None):
    """Check the signature, and return the payload without it."""
    size = HMACS[link.hmac][1]
    for skew in (0, 2, -2) if link.time_based else (0,):
        if hmac.compare_digest(
                _signature(packet, link, key, now + skew, uuid),
                packet.payload[-size:]):
            return packet.payload[:-size]
    raise SvrError('bad signature')


def security_id(data):
    """The Security ID in an L4 payload, not yet verified, or None."""
    if not data.startswith(COOKIE):
        return None
    return Metadata(_split_header(data)[0]).get('security_id')


def wrap(packet, link, keys, now, metadata=None, *, uuid=None, scope=None,
         iv=None):
    """Add metadata and a signature, using the receiver's keys.

    The packet has its wire addresses and ports, and any payload encryption.
    The metadata is None, a Metadata or the octets of a finished block.
    """
    block = metadata or b''
    if isinstance(metadata, Metadata):
        block = metadata.to_bytes(link.cipher, keys.metadata_key, iv)
        named = 'security_id' in metadata
    else:
        try:
            named = security_id(block) is not None
        except SvrError:
            named = False
    result = packet.replace(payload=block + packet.payload)
    if link.signs(bool(block), scope):
        result = sign(result, link, keys.hmac_key, now,
                      uuid if link.bound and not named else None)
    # Tested last, as a signature can complete a short payload's cookie.
    if not block and result.payload.startswith(COOKIE):
        return wrap(packet, link, keys, now, FALSE_POSITIVE, uuid=uuid,
                    scope=scope)
    return result


def unwrap(packet, link, keys, now, *, uuid=None, scope=None):
    """Undo wrap(): returns the metadata or None, and the payload.

    A false-positive header counts as no metadata.
    """
    data = packet.payload
    has_cookie = data.startswith(COOKIE)
    named = security_id(data)
    if named not in (None, keys.security_id):
        raise SvrError(f'unknown Security ID {named}')
    if link.signs(has_cookie, scope):
        data = verify(packet, link, keys.hmac_key, now,
                      uuid if link.bound and named is None else None)
    if not has_cookie:
        return None, data
    metadata, data = Metadata.parse(data, link.cipher, keys.metadata_key,
                                    link.dialect)
    return (metadata if metadata.header or metadata.payload else None), data
