# SPDX-License-Identifier: Apache-2.0
"""The packets that every case sends."""

import collections

import svrpeer

CLIENT, SERVER = '10.0.1.1', '10.0.2.1'
LOCAL, REMOTE = '203.0.113.1', '203.0.113.2'
CLIENT_MAC, GATEWAY_MAC, WAYPOINT_MAC, REMOTE_MAC = (
    f'02:00:00:00:00:0{i}' for i in range(1, 5))
HEADERS = 14 + 20 + 8

# 'size' is that of the frame on the LAN, without its FCS.
Load = collections.namedtuple('Load', 'size flows')


def requests(load):
    payload = bytes(i % 251 for i in range(load.size - HEADERS))
    return [svrpeer.Packet(CLIENT, SERVER, sport=10000 + i, dport=9,
                           payload=payload) for i in range(load.flows)]


def from_client(packet):
    return svrpeer.add_ethernet(packet, CLIENT_MAC, GATEWAY_MAC)


def from_remote(packet):
    return svrpeer.add_ethernet(packet, REMOTE_MAC, WAYPOINT_MAC)
