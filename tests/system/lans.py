# SPDX-License-Identifier: Apache-2.0
"""Further hosts for the sandbox's LANs, and traffic between hosts."""

import concurrent.futures
import contextlib
import itertools
import json
import os
import select
import socket
import time

from sandbox import CLIENT, SERVER, endpoint, family_of, wait_until

COOKIE = '0x5356520000000001'

# Sessions outlive their tests, so no two flows get the same port by chance.
fresh_ports = itertools.count(2000)
_serials = itertools.count()


def attach_host(router, port, address=None, via=None, *settings):
    """Returns a new host on 'port' of br0, which has the Port 'settings'."""
    host = router.sandbox.add_namespace(f'{router.node}-{port}')
    router.ip(f'link add {port} type veth peer name eth0 netns {host.name}',
              f'link set {port} arp off up')
    router.run('ethtool', '-K', port, 'tx', 'off')
    host.run('ethtool', '-K', 'eth0', 'tx', 'off')
    host.ip('link set eth0 up')
    if address:
        host.ip(f'address add {address}/24 dev eth0')
    if via:
        host.ip(f'route add default via {via}')
    router.vsctl('add-port', 'br0', port, *settings)
    router.svrctl('sync')
    return host


def add_gateway(router, name, vlan, address, kind, tenant):
    router.vsctl('add-port', 'br0', name, f'tag={vlan}', '--', 'set',
                 'Interface', name, 'type=internal',
                 f'external_ids:svr-gateway={kind}',
                 f'external_ids:svr-tenant={tenant}')
    router.ip(f'address add {address}/24 dev {name}', f'link set {name} up')


def mac(namespace, device):
    links = namespace.run('ip', '-json', 'link', 'show', device).stdout
    return json.loads(links)[0]['address']


def configure(commands, *routers):
    """Runs one ovs-svrctl command line on each router."""
    for router in routers:
        router.svrctl('--', *commands.split())


def status(router, table, row):
    text = router.run('ovs-svrctl', '--format=json', '--columns=status',
                      'list', table, row).stdout
    return dict(json.loads(text)['data'][0][0][1])


def pathway(router, name):
    """Returns svrd's own view of a pathway, which is ahead of the status."""
    row, = (row for row in router.table('peers') if row['pathway'] == name)
    return row


def await_pathways(*routers):
    """Waits until every pathway is up, and none is held down."""
    wait_until(lambda: all(row['state'] == 'up' and not row['hold_down']
                           for router in routers
                           for row in router.table('peers')))


def never_hold_down(*routers):
    """For tests that expect mpls, whatever the one before did to it."""
    configure('set Pathway mpls hold_down=0 -- set Pathway inet hold_down=0',
              *routers)


def outlast_stalls(*routers, pathways=('mpls', 'inet')):
    """For tests that never wait for BFD to time out.  By default it does so
    within a second, and a busy machine may stall a daemon for longer."""
    configure(' -- '.join(f'set Pathway {name} hold_down=0 bfd_multiplier=50'
                          for name in pathways), *routers)


def await_ready(router):
    router.svrctl('sync')
    router.svrctl('wait-until', 'Router', router.node,
                  'status:datapath=connected', 'status:openflow=connected')
    router.svrctl('sync')
    await_pathways(router.sandbox.east, router.sandbox.west)


def rules(router, cookie=COOKIE):
    return sorted(router.ofctl('--no-stats', 'dump-flows', 'br0',
                               f'cookie={cookie}/-1').splitlines())


def is_running(pid):
    try:
        with open(f'/proc/{pid}/stat') as stat:
            return stat.read().rpartition(') ')[2][0] not in 'ZX'
    except (FileNotFoundError, ProcessLookupError):
        return False


def stop_svrd(router, *options):
    pid = router.pid('svrd')
    router.run('ovs-appctl', '-t', 'svrd', 'exit', *options)
    wait_until(lambda: not is_running(pid))


def ping(host, address):
    """Waits for one echo reply."""
    host.run('ping', '-c1', '-i0.2', '-w20', address)


def is_readable(sock, timeout=0):
    return bool(select.select([sock], [], [], timeout)[0])


class Flow:
    """The two ends of a UDP flow."""

    def __init__(self, client, server, src=CLIENT, dst=SERVER, sport=None,
                 dport=None):
        self.client = client.udp(src, sport or next(fresh_ports))
        self.server = server.udp(dst, dport or next(fresh_ports))
        self.src = self.client.getsockname()
        self.dst = self.server.getsockname()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.client.close()
        self.server.close()

    def send(self, payload=b'unwanted'):
        self.client.sendto(payload, self.dst)

    def check(self):
        """One datagram passes each way, and nothing arrives before it."""
        token = b'marker %d' % next(_serials)
        self.send(token)
        assert self.server.recvfrom(2048) == (token, self.src)
        self.server.sendto(token, self.src)
        assert self.client.recvfrom(2048) == (token, self.dst)
        return self

    def await_working(self):
        """For changes whose completion nothing announces: tolerates loss."""
        def passes(sender, receiver, address):
            token = b'probe %d' % next(_serials)
            sender.sendto(token, address)
            deadline = time.monotonic() + 0.3  # Other datagrams may not stop.
            while is_readable(receiver, max(deadline - time.monotonic(), 0)):
                if receiver.recv(2048) == token:
                    return True
            return False

        wait_until(lambda: passes(self.client, self.server, self.dst)
                   and passes(self.server, self.client, self.src))
        return self

    def check_dropped(self, router, counter, marker=None):
        """'marker' is a working flow, which flushes the way to the server."""
        with router.counting(counter):
            self.send()
        if marker:
            marker.check()
        assert not is_readable(self.server)

    def sessions(self, router):
        return router.sessions(client=endpoint(self.src),
                               server=endpoint(self.dst))

    def session(self, router):
        session, = self.sessions(router)
        return session


@contextlib.contextmanager
def connection(client, server, dst=SERVER, sport=0, dport=None):
    """Yields the client's and the server's end of a TCP connection."""
    with server.listen(dst, dport or next(fresh_ports)) as listener, \
            client.socket(socket.SOCK_STREAM, family_of(dst)) as near:
        near.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        near.bind(('', sport))
        near.connect(listener.getsockname())
        with listener.accept()[0] as far:
            far.settimeout(near.gettimeout())
            yield near, far


def transfer(near, far, size=100_000):
    """Random data arrives intact, in one direction and then the other."""
    for sender, receiver in (near, far), (far, near):
        data = os.urandom(size)
        received = bytearray()
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            sent = pool.submit(sender.sendall, data)
            while len(received) < size:
                chunk = receiver.recv(1 << 20)
                assert chunk
                received += chunk
            sent.result()
        intact = received == data  # Spares pytest an enormous diff.
        assert intact


def check_traffic(net):
    """New sessions of every protocol work from client to server."""
    with Flow(net.client, net.server) as flow:
        flow.check()
    with connection(net.client, net.server) as ends:
        transfer(*ends)
    ping(net.client, SERVER)
