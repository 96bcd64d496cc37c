# SPDX-License-Identifier: Apache-2.0
"""An Ethernet circuit between a host at east and one at west."""

import contextlib
import os
import socket
import struct

from faults import eventually
from lans import configure, is_readable
from sandbox import ETH_P_ALL, SO_RCVBUFFORCE

NEAR, FAR = '192.0.2.1', '192.0.2.2'
BROADCAST = b'\xff' * 6
SENDER = b'\x02\x00\x00\x00\x00\x01'
EXPERIMENTAL = b'\x88\xb5'
MTU = 1508  # Linux counts VLAN tags, for a raw socket's frames.

SOL_PACKET, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING = 263, 8, 23
TP_STATUS_VLAN_VALID = 1 << 4


def tag(tci, tpid=0x8100):
    return struct.pack('!HH', tpid, tci)


def tagged(data, *vlans):
    return data[:12] + b''.join(map(tag, vlans)) + data[12:]


def frame(header=EXPERIMENTAL, size=46, dst=BROADCAST):
    """'header' is any tags and the type."""
    return dst + SENDER + header + os.urandom(size)


class Raw(contextlib.AbstractContextManager):
    """Sends frames, and receives those from SENDER with all their tags."""

    def __init__(self, host, device='eth0'):
        self.socket = host.socket(socket.SOCK_RAW, socket.AF_PACKET)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self.socket.bind((device, ETH_P_ALL))
        self.send = self.socket.send

    def __exit__(self, *exception):
        self.socket.close()

    def recv(self, timeout=20):
        """Returns None if nothing comes."""
        while is_readable(self.socket, timeout):
            data, ((_, _, aux),), *_ = self.socket.recvmsg(65536, 64)
            status, tci, tpid = struct.unpack('=I12xHH', aux)
            if status & TP_STATUS_VLAN_VALID:
                data = data[:12] + tag(tci, tpid) + data[12:]
            if data[6:12] == SENDER:
                return data


def attach(router, port, address, *settings, offloads=False):
    """Returns a new host on a port that suits a circuit."""
    host = router.sandbox.add_namespace(f'{router.node}-{port}')
    router.ip(f'link add {port} mtu {MTU} type veth '
              f'peer name eth0 mtu {MTU} netns {host.name}',
              f'link set {port} arp off up')
    if not offloads:
        host.run('ethtool', '-K', 'eth0', 'tx', 'off')
    host.ip('link set eth0 up', f'address add {address}/24 dev eth0')
    router.vsctl('add-port', 'br0', port, 'trunks=4095', *settings)
    return host


def await_state(router, state='up'):
    return eventually(lambda: router.table('list-circuits')[0],
                      lambda row: row['state'] == state)


class Circuit:
    """'near' is the host at east, which has the route, and 'far' at west."""

    def __init__(self, net, *east_settings, offloads=False, via=None):
        self.net = net
        self.near = attach(net.east, 'wire', NEAR,
                           'external_ids:svr-tenant=engineering',
                           *east_settings, offloads=offloads)
        self.far = attach(net.west, 'wire', FAR, offloads=offloads)
        service = ('add-service link transport=ethernet permit=engineering '
                   'policy=sandbox')
        end = f'{service} -- add-circuit link port=wire'
        configure(end, net.west)
        if via:
            configure(f'{service} -- add-route link west', via)
        configure(f'{end} -- add-route link {(via or net.west).node}',
                  net.east)
        self.await_up()

    def await_up(self):
        await_state(self.net.east)
        await_state(self.net.west)

    def check(self, *frames):
        """Each crosses unchanged, and first from the end without the route."""
        with Raw(self.near) as near, Raw(self.far) as far:
            for data in frames or (frame(), frame(size=1500)):
                for sender, receiver in (far, near), (near, far):
                    sender.send(data)
                    got = receiver.recv()
                    assert got == data, (data[:24].hex(), len(data), got)

    def await_working(self):
        """Tolerates loss."""
        def passes(sender, receiver):
            data = frame(size=1500)
            sender.send(data)
            return data in iter(lambda: receiver.recv(0.1), None)

        with Raw(self.near) as near, Raw(self.far) as far:
            eventually(lambda: passes(far, near) and passes(near, far), bool)

    def check_every_kind(self):
        self.check(
            frame(), frame(size=1500), frame(size=0),
            frame(dst=b'\x02\x00\x00\x00\x00\x02'),
            frame(b'\x00\x26', 38, b'\x01\x80\xc2\x00\x00\x00'),  # A BPDU.
            frame(b'\x88\x09', dst=b'\x01\x80\xc2\x00\x00\x02'),  # LACP.
            frame(b'\x88\xcc', dst=b'\x01\x80\xc2\x00\x00\x0e'),  # LLDP.
            frame(b'\x88\x47'),  # MPLS.
            frame(b'\x89\x4f\x0f\xc2\x02\x03'),  # NSH, as around a frame.
            frame(b'\x08\x00'), frame(b'\x86\xdd'),  # Only said to be IP.
            *(frame(tags + EXPERIMENTAL, size) for size in (46, 1500)
              for tags in (tag(10), tag(0), tag(0xa000 | 20), tag(4095),
                           tag(7, 0x88a8), tag(7) + tag(8),
                           tag(7, 0x88a8) + tag(0xf008))))
