# SPDX-License-Identifier: Apache-2.0
"""An SVR codec and peer (draft-menon-svr-08) for tests.

It shares no code with the C implementation, so that each checks the other.
"""

from .packet import (ACK, ECHO_REPLY, ECHO_REQUEST, FIN, ICMP, PSH, RST, SYN,
                     TCP, UDP, URG, Packet, add_ethernet, checksum, mss_option,
                     read_pcap, strip_ethernet, write_pcap)
from .peer import Peer, Policy, Received, Session
from .wire import (COOKIE, DELETE_SESSION, DISABLE_METADATA, ENABLE_METADATA,
                   FALSE_POSITIVE, FLOW_MOVED, HMACS, KEEP_ALIVE,
                   METADATA_CIPHERS, PAYLOAD_CIPHERS, SCOPES, STATE_EXISTS,
                   TLVS, Context, Fragment, KeyGeneration, Keys, Link,
                   Metadata, MulticastGroup, PathMetrics, SourceNat, SvrError,
                   decrypt_payload, encrypt_payload, generation_bits,
                   security_id, sign, unwrap, verify, wrap)

__all__ = [
    'ACK', 'COOKIE', 'DELETE_SESSION', 'DISABLE_METADATA', 'ECHO_REPLY',
    'ECHO_REQUEST', 'ENABLE_METADATA', 'FALSE_POSITIVE', 'FIN', 'FLOW_MOVED',
    'HMACS', 'ICMP', 'KEEP_ALIVE', 'METADATA_CIPHERS', 'PAYLOAD_CIPHERS',
    'PSH', 'RST', 'SCOPES', 'STATE_EXISTS', 'SYN', 'TCP', 'TLVS', 'UDP', 'URG',
    'Context', 'Fragment', 'KeyGeneration', 'Keys', 'Link', 'Metadata',
    'MulticastGroup', 'Packet', 'PathMetrics', 'Peer', 'Policy', 'Received',
    'Session', 'SourceNat', 'SvrError', 'add_ethernet', 'checksum',
    'decrypt_payload', 'encrypt_payload', 'generation_bits', 'mss_option',
    'read_pcap', 'security_id', 'sign', 'strip_ethernet', 'unwrap', 'verify',
    'wrap', 'write_pcap',
]
