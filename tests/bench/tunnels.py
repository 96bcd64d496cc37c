# SPDX-License-Identifier: Apache-2.0
"""The sandbox's five nodes, joined by SVR or by something else.

The others' routers are plain Linux, and their veths keep the offloads that
OVS's have to do without.
"""

import collections
import contextlib
import os
import pathlib
import secrets
import socket
import subprocess
import tempfile

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import x25519

from lans import await_ready
from sandbox import SERVER, Namespace, Sandbox, run, wait_until

WIREGUARD = 'wireguard-go'
WIREGUARD_PORT = 51820
WAYPOINTS = '203.0.113.1', '203.0.113.129'
LANS = '10.0.1.0/24', '10.0.2.0/24'

# 'device' is the WAN's toward east.
Network = collections.namedtuple('Network', 'client server wan device')


@contextlib.contextmanager
def process(namespace, *command):
    with subprocess.Popen(['ip', 'netns', 'exec', namespace.name, *command],
                          stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as child:
        try:
            yield
        finally:
            child.terminate()


@contextlib.contextmanager
def svr(*options, afxdp=True):
    with Sandbox(*options) as net:
        for router in () if afxdp else (net.east, net.west):
            for port in 'lan', 'mpls', 'inet', 'svr0':
                router.vsctl('set', 'Interface', port, 'type=system', '--',
                             'clear', 'Interface', port, 'options')
            await_ready(router)
        yield Network(net.client, net.server, net.wan, 'mpls-east')


def add_node(stack, name):
    node = Namespace(f'svrbench{os.getpid()}-{name}')
    run('ip', 'netns', 'add', node.name)
    stack.callback(run, 'ip', 'netns', 'delete', node.name)
    node.run('sysctl', '-qw', 'net.ipv4.ip_forward=1')
    return node


def join(leaf, device, address, parent, gateway, length):
    """The parent's end of the link gets a name like the leaf's."""
    other = leaf.name.rpartition('-')[2]
    leaf.ip(f'link add {device} type veth peer {other} netns {parent.name}',
            f'address add {address}/{length} dev {device}',
            f'link set {device} up', f'route add default via {gateway}')
    parent.ip(f'address add {gateway}/{length} dev {other}',
              f'link set {other} up')


def start_tunnel(stack, router, key, peer_key, peer_address, peer_lan):
    # All namespaces share the directory of control sockets.
    device = f'wg{os.getpid()}{router.name[-4]}'
    path = pathlib.Path(f'/var/run/wireguard/{device}.sock')
    stack.enter_context(process(router, WIREGUARD, '--foreground', device))
    wait_until(path.exists)

    raw = serialization.Encoding.Raw
    private = key.private_bytes(raw, serialization.PrivateFormat.Raw,
                                serialization.NoEncryption())
    public = peer_key.public_key().public_bytes(raw,
                                                serialization.PublicFormat.Raw)
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(path))
        control.sendall(f'set=1\nprivate_key={private.hex()}\n'
                        f'listen_port={WIREGUARD_PORT}\n'
                        f'public_key={public.hex()}\n'
                        f'endpoint={peer_address}:{WIREGUARD_PORT}\n'
                        f'allowed_ip={peer_lan}\n\n'.encode())
        assert control.recv(100).startswith(b'errno=0')
    router.ip(f'link set {device} up', f'route add {peer_lan} dev {device}')


@contextlib.contextmanager
def plain_linux(connect):
    with contextlib.ExitStack() as stack:
        client, east, wan, west, server = (
            add_node(stack, name)
            for name in ('client', 'east', 'wan', 'west', 'server'))
        join(client, 'eth0', '10.0.1.1', east, '10.0.1.254', 24)
        join(server, 'eth0', SERVER, west, '10.0.2.254', 24)
        join(east, 'mpls', WAYPOINTS[0], wan, '203.0.113.126', 25)
        join(west, 'mpls', WAYPOINTS[1], wan, '203.0.113.254', 25)
        connect(stack, wan, (east, west))
        yield Network(client, server, wan, 'east')


def no_tunnel(_, wan, routers):
    wan.ip(*(f'route add {lan} via {via}'
             for lan, via in zip(LANS, WAYPOINTS)))


def vxlan(_, wan, routers):
    for i, router in enumerate(routers):
        router.ip(f'link add vx up type vxlan id 1 remote {WAYPOINTS[1 - i]} '
                  'dstport 4789 dev mpls',
                  f'address add 192.168.0.{i + 1}/24 dev vx',
                  f'route add {LANS[1 - i]} via 192.168.0.{2 - i}')


def wireguard(stack, _, routers):
    keys = [x25519.X25519PrivateKey.generate() for _ in routers]
    for i, router in enumerate(routers):
        start_tunnel(stack, router, keys[i], keys[1 - i], WAYPOINTS[1 - i],
                     LANS[1 - i])


PLUGINS = ('random nonce openssl kdf kernel-libipsec kernel-netlink '
           'socket-default vici')
CHARON = '''
charon-systemd {{
    load = {plugins}
    plugins {{
        vici {{
            socket = unix://{dir}/vici
        }}
    }}
}}
'''
SWANCTL = '''
connections {{
    peer {{
        local_addrs = {local}
        remote_addrs = {remote}
        local {{
            auth = psk
        }}
        remote {{
            auth = psk
        }}
        children {{
            lans {{
                local_ts = {own_lan}
                remote_ts = {other_lan}
                esp_proposals = {esp}
            }}
        }}
    }}
}}
secrets {{
    ike {{
        secret = {secret}
    }}
}}
'''


def strongswan(esp):
    """Its userspace ESP, which is always in UDP."""
    def connect(stack, _, routers):
        secret = secrets.token_hex()
        for i, router in enumerate(routers):
            home = pathlib.Path(
                stack.enter_context(tempfile.TemporaryDirectory()))
            (home / 'charon').write_text(
                CHARON.format(dir=home, plugins=PLUGINS))
            (home / 'swanctl').write_text(SWANCTL.format(
                local=WAYPOINTS[i], remote=WAYPOINTS[1 - i], own_lan=LANS[i],
                other_lan=LANS[1 - i], esp=esp, secret=secret))
            stack.enter_context(process(
                router, 'env', f'STRONGSWAN_CONF={home}/charon',
                'charon-systemd'))
            wait_until((home / 'vici').exists)
            uri = f'--uri=unix://{home}/vici'
            router.run('swanctl', '--load-all', uri, f'--file={home}/swanctl')
        router.run('swanctl', '--initiate', uri, '--child=lans')
    return connect
