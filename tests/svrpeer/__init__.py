# SPDX-License-Identifier: Apache-2.0
"""An SVR codec and peer (draft-menon-svr-08, and dialects) for tests.

It shares no code with the C implementation, so that each checks the other.
"""

from .bfd import BfdPeer
from .bfdwire import ADMIN_DOWN, BFD_PORT, DOWN, INIT, UP, BfdPacket, ip_tuple
from .dialects import PEERS
from .keying import derive_peer_key
from .packet import (ACK, ECHO_REPLY, ECHO_REQUEST, FIN, ICMP, PSH, RST, SYN,
                     TCP, UDP, URG, Packet, add_ethernet, checksum, mss_option,
                     read_pcap, strip_ethernet, write_pcap)
from .peer import Peer, Policy, Received, Session
from .pki import Authority, Identity
from .trust import check_certificate
from .wire import (COOKIE, DELETE_SESSION, DISABLE_METADATA, ENABLE_METADATA,
                   FALSE_POSITIVE, FLOW_MOVED, HMACS, KEEP_ALIVE,
                   METADATA_CIPHERS, PAYLOAD_CIPHERS, SCOPES, STATE_EXISTS,
                   TLVS, Context, Fragment, KeyGeneration, Keys, Link,
                   Metadata, MulticastGroup, PathMetrics, SourceNat, SvrError,
                   decrypt_payload, encrypt_payload, generation_bits,
                   security_id, sign, unwrap, verify, wrap)

__all__ = [
    'ACK', 'ADMIN_DOWN', 'BFD_PORT', 'COOKIE', 'DELETE_SESSION',
    'DISABLE_METADATA', 'DOWN', 'ECHO_REPLY', 'ECHO_REQUEST',
    'ENABLE_METADATA', 'FALSE_POSITIVE', 'FIN', 'FLOW_MOVED', 'HMACS', 'ICMP',
    'INIT', 'KEEP_ALIVE', 'METADATA_CIPHERS', 'PAYLOAD_CIPHERS', 'PEERS',
    'PSH', 'RST', 'SCOPES', 'STATE_EXISTS', 'SYN', 'TCP', 'TLVS', 'UDP', 'UP',
    'URG', 'Authority', 'BfdPacket', 'BfdPeer', 'Context', 'Fragment',
    'Identity', 'KeyGeneration', 'Keys', 'Link', 'Metadata', 'MulticastGroup',
    'Packet', 'PathMetrics', 'Peer', 'Policy', 'Received', 'Session',
    'SourceNat', 'SvrError', 'add_ethernet', 'check_certificate', 'checksum',
    'decrypt_payload', 'derive_peer_key', 'encrypt_payload', 'generation_bits',
    'ip_tuple', 'mss_option', 'read_pcap', 'security_id', 'sign',
    'strip_ethernet', 'unwrap', 'verify', 'wrap', 'write_pcap',
]
