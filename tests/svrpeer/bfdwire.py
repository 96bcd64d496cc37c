# SPDX-License-Identifier: Apache-2.0
"""BFD control packets (RFC 5880) and their metadata (draft, Figure 31)."""

import dataclasses
import ipaddress
import struct

from . import protobuf
from .protobuf import Field
from .wire import SvrError

BFD_PORT = 1280
ADMIN_DOWN, DOWN, INIT, UP = range(4)

_ADDRESS = {'v4': Field(1, 'uint32'), 'v6': Field(2, bytes)}
_TUPLE = {
    'sport': Field(1, 'uint32'),
    'dport': Field(2, 'uint32'),
    'src': Field(3, _ADDRESS),
    'dst': Field(4, _ADDRESS),
}
_SESSION_DATA = {
    'original_ipTuple': Field(1, _TUPLE, True),
    'received_ipTuple': Field(2, _TUPLE, True),
    'peername': Field(3, str),
    'routername': Field(4, str),
    'routerID': Field(5, str),
}
_MEASURE_DATA = {
    'request': Field(1, {'transId': Field(1, 'uint32', True)}),
    'response': Field(2, {'request_transId': Field(1, 'uint32', True),
                          'response_transId': Field(2, 'uint32', True)}),
    'mtu_discovery': Field(3, bool),
}
_NODE_INFO = {
    'id': Field(1, 'uint32', True),
    'create_timestamp': Field(2, 'uint64', True),
    'time_value': Field(3, 'uint64'),
    'nonce': Field(4, bytes),
    'public_key': Field(5, bytes),
    'salt': Field(6, 'uint32'),
}
_ENCRYPTED = {
    'node_info': Field(1, _NODE_INFO),
    'metadata_key': Field(2, bytes),
    'metadata_key_index': Field(3, 'uint32'),
    'hmac_key': Field(4, bytes),
}
_METADATA = {
    'sessionData': Field(1, _SESSION_DATA),
    'measure': Field(2, _MEASURE_DATA),
    'nodeInfo': Field(3, _NODE_INFO),
    'encrypted': Field(4, _ENCRYPTED),
}

_HEADER = struct.Struct('!BBBBIIIII')
_FLAGS = dict(poll=32, final=16, independent=8, authenticated=4, demand=2,
              multipoint=1)
_PADDING_FIELD = 99


def ip_tuple(source, destination):
    """The ip.Tuple for two socket addresses."""
    def address(text):
        ip = ipaddress.ip_address(text)
        return {'v4': int(ip)} if ip.version == 4 else {'v6': ip.packed}
    return dict(sport=source[1], dport=destination[1],
                src=address(source[0]), dst=address(destination[0]))


@dataclasses.dataclass
class BfdPacket:
    """Intervals are in microseconds.  metadata has the draft's names."""

    state: int = DOWN
    diagnostic: int = 0
    multiplier: int = 3
    my_discriminator: int = 1
    your_discriminator: int = 0
    desired_tx: int = 1000000
    required_rx: int = 1000000
    required_echo_rx: int = 0
    poll: bool = False
    final: bool = False
    independent: bool = False
    authenticated: bool = False
    demand: bool = False
    multipoint: bool = False
    version: int = 1
    metadata: dict = dataclasses.field(default_factory=dict)

    def to_bytes(self, size=0, extra=b''):
        """Appends extra, then an unknown field to reach size octets."""
        body = protobuf.encode(_METADATA, self.metadata) + extra
        while (room := size - _HEADER.size - len(body)) > 0:
            # At most 127 octets a field, so that 3 more always frame it.
            body += protobuf.field(_PADDING_FIELD, bytes(
                100 if room > 130 else max(room - 3, 0)))
        flags = sum(bit for name, bit in _FLAGS.items() if getattr(self, name))
        return _HEADER.pack(
            self.version << 5 | self.diagnostic, self.state << 6 | flags,
            self.multiplier, min(_HEADER.size + len(body), 255),
            self.my_discriminator, self.your_discriminator, self.desired_tx,
            self.required_rx, self.required_echo_rx) + body

    @classmethod
    def parse(cls, data):
        if len(data) < _HEADER.size:
            raise SvrError('truncated BFD packet')
        first, second, multiplier, length, *rest = _HEADER.unpack_from(data)
        if first >> 5 != 1:
            raise SvrError(f'unknown BFD version {first >> 5}')
        if length != min(len(data), 255):
            raise SvrError('bad BFD length')
        return cls(second >> 6, first & 31, multiplier, *rest,
                   **{name: bool(second & bit)
                      for name, bit in _FLAGS.items()},
                   metadata=protobuf.decode(_METADATA, data[_HEADER.size:]))
