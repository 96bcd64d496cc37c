# SPDX-License-Identifier: Apache-2.0
"""Prints encrypted iperf3 through stock OVS beside wireguard-go.

Each has the sandbox's five nodes to itself, in turn.  wireguard-go's routers
are plain Linux, and its veths keep the offloads that OVS's have to do without.
"""

import argparse
import contextlib
import json
import os
import pathlib
import socket
import statistics
import subprocess
import sys

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import x25519

from lans import await_ready, ping
from sandbox import SERVER, Namespace, Sandbox, run, wait_until

WIREGUARD = 'wireguard-go'
WIREGUARD_PORT = 51820


@contextlib.contextmanager
def process(namespace, *command):
    with subprocess.Popen(['ip', 'netns', 'exec', namespace.name, *command],
                          stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as child:
        try:
            yield
        finally:
            child.terminate()


def iperf(client, server, seconds):
    """Returns the Gbit/s that one TCP stream delivers."""
    ping(client, SERVER)
    with process(server, 'iperf3', '--server'):
        wait_until(lambda: server.run('ss', '-Hltn', 'sport = :5201').stdout)
        report = client.run('iperf3', '--json', '--client', SERVER,
                            '--omit', 1, '--time', seconds).stdout
    return json.loads(report)['end']['sum_received']['bits_per_second'] / 1e9


@contextlib.contextmanager
def stock_ovs(*options, afxdp=True):
    with Sandbox('--stock-ovs', *options) as net:
        for router in () if afxdp else (net.east, net.west):
            for port in 'lan', 'mpls', 'inet', 'svr0':
                router.vsctl('set', 'Interface', port, 'type=system', '--',
                             'clear', 'Interface', port, 'options')
            await_ready(router)
        yield net.client, net.server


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
def wireguard():
    with contextlib.ExitStack() as stack:
        client, east, wan, west, server = (
            add_node(stack, name)
            for name in ('client', 'east', 'wan', 'west', 'server'))
        join(client, 'eth0', '10.0.1.1', east, '10.0.1.254', 24)
        join(server, 'eth0', SERVER, west, '10.0.2.254', 24)
        join(east, 'mpls', '203.0.113.1', wan, '203.0.113.126', 25)
        join(west, 'mpls', '203.0.113.129', wan, '203.0.113.254', 25)

        keys = [x25519.X25519PrivateKey.generate() for _ in range(2)]
        start_tunnel(stack, east, *keys, '203.0.113.129', '10.0.2.0/24')
        start_tunnel(stack, west, *keys[::-1], '203.0.113.1', '10.0.1.0/24')
        yield client, server


NETWORKS = {
    WIREGUARD: wireguard,
    'AF_XDP ports, CBC + HMAC': stock_ovs,
    'AF_XDP ports, GCM':
        lambda: stock_ovs('--cipher=aes-256-gcm', '--hmac=metadata'),
    'system ports, CBC + HMAC': lambda: stock_ovs(afxdp=False),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--rounds', type=int, default=5)
    parser.add_argument('--seconds', type=int, default=5, help='of each run')
    args = parser.parse_args()

    rates = {name: [] for name in NETWORKS}
    for n in range(args.rounds):
        print(f'round {n + 1} of {args.rounds}', file=sys.stderr)
        for name, network in NETWORKS.items():
            with network() as hosts:
                rates[name].append(iperf(*hosts, args.seconds))

    print(f'{"Medians":26}Gbit/s  ratio (range)')
    for name, ours in rates.items():
        ratios = [a / b for a, b in zip(ours, rates[WIREGUARD])]
        print(f'{name:26}{statistics.median(ours):6.2f}'
              f'{statistics.median(ratios):7.2f} '
              f'({min(ratios):.2f}-{max(ratios):.2f})')


if __name__ == '__main__':
    main()
