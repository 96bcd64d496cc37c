# SPDX-License-Identifier: Apache-2.0
"""IPv4 packets (TCP, UDP, ICMP echo), Ethernet frames and pcap files."""

import dataclasses
import struct
from socket import inet_aton, inet_ntoa

ICMP, TCP, UDP = 1, 6, 17
FIN, SYN, RST, PSH, ACK, URG = 1, 2, 4, 8, 16, 32
ECHO_REPLY, ECHO_REQUEST = 0, 8

_IP = struct.Struct('!BBHHHBBH4s4s')
_TCP = struct.Struct('!HHIIHHHH')
_UDP = struct.Struct('!HHHH')
_ICMP = struct.Struct('!BBHHH')
_CHECKSUM_OFFSET = {ICMP: 2, TCP: 16, UDP: 6}
_ETHERTYPE_IP = b'\x08\x00'
_PCAP_MAGIC, _PCAP_MAGIC_NS = 0xa1b2c3d4, 0xa1b23c4d


def checksum(data):
    """The Internet checksum; 0 over data that includes a right one."""
    # 2**16 is 1 modulo 0xffff, so one division adds up all the words.
    number = int.from_bytes(data, 'big') << 8 * (len(data) & 1)
    return -number % 0xffff if number else 0xffff


def _put16(data, offset, value):
    return data[:offset] + value.to_bytes(2, 'big') + data[offset + 2:]


def mss_option(mss):
    return struct.pack('!BBH', 2, 4, mss)


@dataclasses.dataclass
class Packet:
    """An IPv4 packet.  Fields of other protocols keep their defaults."""

    src: str
    dst: str
    proto: int = UDP
    sport: int = 0
    dport: int = 0
    payload: bytes = b''
    ttl: int = 64
    tos: int = 0
    ident: int = 0
    df: bool = False
    seq: int = 0
    ack: int = 0
    flags: int = 0
    window: int = 64240
    urgent: int = 0
    options: bytes = b''
    icmp_type: int = ECHO_REQUEST
    icmp_code: int = 0
    icmp_id: int = 0
    icmp_seq: int = 0
    # What parse() found.  UDP without a checksum counts as right.
    ip_checksum_ok: bool = dataclasses.field(default=True, compare=False)
    l4_checksum_ok: bool = dataclasses.field(default=True, compare=False)

    @property
    def checksums_ok(self):
        return self.ip_checksum_ok and self.l4_checksum_ok

    @property
    def mss(self):
        """The value of the TCP MSS option, or None."""
        rest = self.options
        while len(rest) >= 4 and rest[0]:
            if rest[:2] == b'\x02\x04':
                return int.from_bytes(rest[2:4], 'big')
            rest = rest[1 if rest[0] == 1 else max(rest[1], 2):]
        return None

    def replace(self, **changes):
        return type(self)(**{**vars(self), **changes})

    def reply(self, payload=b'', **changes):
        """A fresh packet of the same flow in the other direction."""
        fields = dict(src=self.dst, dst=self.src, proto=self.proto,
                      sport=self.dport, dport=self.sport, payload=payload)
        if self.proto == ICMP:
            fields.update(icmp_type=ECHO_REPLY, icmp_id=self.icmp_id,
                          icmp_seq=self.icmp_seq)
        return Packet(**{**fields, **changes})

    def carried(self, proto, **fields):
        """A packet of another protocol, with the same IP header otherwise."""
        return Packet(self.src, self.dst, proto, ttl=self.ttl, tos=self.tos,
                      ident=self.ident, df=self.df, **fields)

    def tcp_to_udp(self):
        """The UDP form of a TCP packet, ready for wrap()."""
        header = self.l4_header()
        return self.carried(UDP, sport=self.sport, dport=self.dport, payload=(
            header[8:16] + header[4:8] + header[20:] + self.payload))

    def udp_to_tcp(self):
        """Undo tcp_to_udp(), given the payload that unwrap() returned."""
        rest, packet = self.payload, self.carried(TCP)
        if len(rest) < 12:
            raise ValueError('truncated L4 header')
        packet.parse_l4(self.l4_header()[:4] + rest[8:12] + rest[:8] +
                        bytes(4) + rest[12:])
        return packet.replace(flags=packet.flags & ~URG, l4_checksum_ok=True)

    def l4_header(self):
        """The L4 header, with any TCP options and a zero checksum."""
        if self.proto == TCP:
            options = self.options + bytes(-len(self.options) % 4)
            words = 5 + len(options) // 4
            return _TCP.pack(self.sport, self.dport, self.seq, self.ack,
                             words << 12 | self.flags, self.window, 0,
                             self.urgent) + options
        if self.proto == UDP:
            return _UDP.pack(self.sport, self.dport, 8 + len(self.payload), 0)
        if self.proto == ICMP:
            return _ICMP.pack(self.icmp_type, self.icmp_code, 0,
                              self.icmp_id, self.icmp_seq)
        raise ValueError(f'unsupported protocol {self.proto}')

    def _l4_checksum(self, data):
        if self.proto == ICMP:
            return checksum(data)
        return checksum(inet_aton(self.src) + inet_aton(self.dst) +
                        struct.pack('!HH', self.proto, len(data)) + data)

    def l4_bytes(self):
        """Everything after the IP header."""
        data = self.l4_header() + self.payload
        value = self._l4_checksum(data)
        if self.proto == UDP and not value:
            value = 0xffff
        return _put16(data, _CHECKSUM_OFFSET[self.proto], value)

    def to_bytes(self):
        data = self.l4_bytes()
        header = _IP.pack(0x45, self.tos, 20 + len(data), self.ident,
                          self.df << 14, self.ttl, self.proto, 0,
                          inet_aton(self.src), inet_aton(self.dst))
        return _put16(header, 10, checksum(header)) + data

    @classmethod
    def parse(cls, data):
        """Parse an IP packet; ValueError if this class cannot hold it."""
        if len(data) < 20 or data[0] >> 4 != 4:
            raise ValueError('not an IPv4 packet')
        (first, tos, length, ident, fragment, ttl, proto, _, src,
         dst) = _IP.unpack_from(data)
        start = (first & 15) * 4
        if not 20 <= start <= length <= len(data):
            raise ValueError('bad IP length')
        if fragment & 0x3fff:
            raise ValueError('IP fragment')
        packet = cls(inet_ntoa(src), inet_ntoa(dst), proto, ttl=ttl, tos=tos,
                     ident=ident, df=bool(fragment & 0x4000),
                     ip_checksum_ok=not checksum(data[:start]))
        packet.parse_l4(bytes(data[start:length]))
        return packet

    def parse_l4(self, data):
        """Fill in the L4 fields from everything after the IP header."""
        start = 20 if self.proto == TCP else 8
        if len(data) < start:
            raise ValueError('truncated L4 header')
        self.l4_checksum_ok = not self._l4_checksum(data)
        if self.proto == TCP:
            (self.sport, self.dport, self.seq, self.ack, word, self.window,
             _, self.urgent) = _TCP.unpack_from(data)
            start, self.flags = (word >> 12) * 4, word & 0xfff
            if not 20 <= start <= len(data):
                raise ValueError('bad TCP data offset')
            self.options = data[20:start]
        elif self.proto == UDP:
            self.sport, self.dport, length, value = _UDP.unpack_from(data)
            if length != len(data):
                raise ValueError('bad UDP length')
            self.l4_checksum_ok |= not value
        elif self.proto == ICMP:
            (self.icmp_type, self.icmp_code, _, self.icmp_id,
             self.icmp_seq) = _ICMP.unpack_from(data)
        else:
            raise ValueError(f'unsupported protocol {self.proto}')
        self.payload = data[start:]


def add_ethernet(data, src='02:00:00:00:00:01', dst='02:00:00:00:00:02'):
    """The frame for an IP packet, given as octets or as a Packet."""
    if isinstance(data, Packet):
        data = data.to_bytes()
    return bytes.fromhex((dst + src).replace(':', '')) + _ETHERTYPE_IP + data


def strip_ethernet(frame):
    """The IPv4 packet in an untagged frame, or None for anything else."""
    return frame[14:] if frame[12:14] == _ETHERTYPE_IP else None


def write_pcap(path, frames):
    """Write Ethernet frames, a microsecond apart."""
    with open(path, 'wb') as file:
        file.write(struct.pack('<IHHiIII', _PCAP_MAGIC, 2, 4, 0, 0, 262144, 1))
        for i, frame in enumerate(frames):
            file.write(struct.pack('<IIII', *divmod(i, 1000000), len(frame),
                                   len(frame)) + frame)


def read_pcap(path):
    """The complete frames of a file, which may still be being written."""
    with open(path, 'rb') as file:
        data = file.read()
    if len(data) < 24:
        return []
    for order in '<>':
        magic, link_type = struct.unpack_from(order + 'I16xI', data)
        if magic in (_PCAP_MAGIC, _PCAP_MAGIC_NS) and link_type == 1:
            break
    else:
        raise ValueError(f'{path}: not an Ethernet pcap file')
    frames, offset = [], 24
    while offset + 16 <= len(data):
        length, = struct.unpack_from(order + 'I', data, offset + 8)
        offset += 16 + length
        if offset <= len(data):
            frames.append(data[offset - length:offset])
    return frames
