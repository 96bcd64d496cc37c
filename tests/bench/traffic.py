# SPDX-License-Identifier: Apache-2.0
"""The packets that every case sends."""

import collections

import svrpeer

CLIENT, SERVER = '10.0.1.1', '10.0.2.1'
LOCAL, REMOTE = '203.0.113.1', '203.0.113.2'
CLIENT_MAC, GATEWAY_MAC, WAYPOINT_MAC, REMOTE_MAC = (
    f'02:00:00:00:00:0{i}' for i in range(1, 5))
HEADERS = 14 + 20 + 8

# Seven, four and one.  The largest leaves room for any mode's additions.
IMIX = 64, 594, 64, 64, 594, 64, 1400, 64, 594, 64, 64, 594


class Load(collections.namedtuple('Load', 'sizes flows')):
    """The sizes are those of frames on the LAN, without their FCS."""

    def __str__(self):
        return (('IMIX' if self.sizes == IMIX else f'{self.sizes[0]} B')
                + (f' x {self.flows:,}' if self.flows > 1 else ''))


def requests(load):
    payloads = [bytes(i % 251 for i in range(size - HEADERS))
                for size in load.sizes]
    return [svrpeer.Packet(CLIENT, SERVER, sport=10000 + i, dport=9,
                           payload=payload)
            for i in range(load.flows) for payload in payloads]


def from_client(packet):
    return svrpeer.add_ethernet(packet, CLIENT_MAC, GATEWAY_MAC)


def from_remote(packet):
    return svrpeer.add_ethernet(packet, REMOTE_MAC, WAYPOINT_MAC)
