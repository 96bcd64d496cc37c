# SPDX-License-Identifier: Apache-2.0
"""Hosts on one underlay, each with stock settings and its own daemons.

    lan1 --- r1 --+            +-- db1, db2, db3 (a cluster)
    ...           +--- wan ----+
    lanN --- rN --+            +-- relay
"""

import concurrent.futures
import contextlib
import itertools
import os
import pathlib
import shutil
import tempfile

from lans import Flow
from peering import kill
from sandbox import Namespace, Node, complaints_in, run, wait_until

NET = '198.18.0'
PORT = 6648
RAFT_PORT = 6649
POLICY = '''add-tenant staff -- add-policy strong cipher=aes-256-gcm
    -- add-service sites prefix=10.0.0.0/16 permit=staff policy=strong'''

_serials = itertools.count()


def in_parallel(function, items):
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        return list(pool.map(function, items))


class Host(Node):
    """A machine whose directories are all under one."""

    def __init__(self, site, name, number):
        super().__init__(site, name)
        self.number = number
        self.address = f'{NET}.{number}'
        self.pki = self.dir / 'openvswitch/svr-pki'
        self.dir.mkdir()
        self.env = {**os.environ, 'OVS_SYSLOG_METHOD': 'null', **{
            f'OVS_{name}DIR': str(self.dir)
            for name in ('RUN', 'LOG', 'DB', 'SYSCONF')}}
        site.add_namespace(name)
        site.wan.ip(f'link add {name} type veth peer eth0 netns {self.name}',
                    f'link set {name} master wan up')
        site.wan.run('ethtool', '-K', name, 'tx', 'off')

    def run(self, *command, **kwargs):
        return Namespace.run(self, *command, env=self.env, **kwargs)

    def kill(self, program):
        kill(self, program)


class Server(Host):
    """A member of the cluster, or a relay."""

    def __init__(self, site, name, number, *options):
        super().__init__(site, name, number)
        self.options = options
        self.remote = f'ssl:{self.address}:{PORT}'
        self.run('ethtool', '-K', 'eth0', 'tx', 'off')
        self.ip(f'address add {self.address}/24 dev eth0', 'link set eth0 up')

    def enrol(self, *settings):
        run('ovs-svrctl', 'enrol-db', self.sandbox.ca, self.pki, *settings)

    def start(self):
        self.run('svr-ctl', '--no-monitor', *self.options, 'start', 'db')

    def cluster_status(self):
        return self.run('ovs-appctl', '-t', self.dir / 'svr-db.ctl',
                        'cluster/status', 'SVR', check=False).stdout


class Router(Host):
    """A host with a bridge and a LAN, which knows nothing of SVR yet."""

    def __init__(self, site, name, number, vswitchd='ovs-vswitchd'):
        super().__init__(site, name, number)
        self.prefix = f'10.0.{number}.0/24'
        self.client = f'10.0.{number}.1'
        self.ip('link set eth0 arp off up')
        self.lan = self.add_lan('eth1')
        self.start_ovs(vswitchd)

    def add_lan(self, port):
        lan = self.sandbox.add_namespace(f'{self.node}-{port}')
        self.ip(f'link add {port} type veth peer eth0 netns {lan.name}',
                f'link set {port} arp off up')
        lan.run('ethtool', '-K', 'eth0', 'tx', 'off')
        lan.ip(f'address add {self.client}/24 dev eth0', 'link set eth0 up',
               f'route add default via 10.0.{self.number}.254')
        return lan

    def start_ovs(self, vswitchd):
        programs = pathlib.Path(shutil.which('svrd')).parent
        daemon = '--detach', '--pidfile', '--log-file', '-vconsole:off'
        self.run('ovsdb-tool', 'create', self.dir / 'conf.db',
                 programs / 'vswitch.ovsschema')
        self.run('ovsdb-server', self.dir / 'conf.db', *daemon,
                 '--remote=punix:db.sock')
        self.run(programs / vswitchd, '--disable-system', *daemon)

    def add_bridge(self, gateway='gateway'):
        self.vsctl(*f'''add-br br0 -- set Bridge br0 datapath_type=netdev
            -- add-port br0 eth1 tag=10 -- add-port br0 eth0 tag=20
            -- add-port br0 {gateway} tag=10
            -- set Interface {gateway} type=internal
            -- add-port br0 wan tag=20
            -- set Interface wan type=internal'''.split())
        self.ip(f'address add 10.0.{self.number}.254/24 dev {gateway}',
                f'address add {self.address}/24 dev wan',
                f'link set {gateway} up', 'link set wan up')
        return self

    def enrol(self):
        self.id = run('ovs-svrctl', 'enrol', self.sandbox.ca,
                      self.pki).stdout.strip()
        return self

    def start_svrd(self):
        self.run('svr-ctl', '--no-monitor', 'start', 'svrd')

    def join(self, remote, *settings, check=True):
        return self.run(
            'ovs-svrctl', '--timeout=60', '--wait', 'join', remote, 'br0',
            f'name={self.node}', 'gateway=gateway', 'tenant:eth1=staff',
            'waypoint:inet=wan', *settings, check=check)

    def flow_to(self, other, dport=None):
        return Flow(self.lan, other.lan, self.client, other.client,
                    dport=dport)

    def peers_up(self):
        return {row['peer'] for row in self.table('peers')
                if row['state'] == 'up'}


class Site(contextlib.AbstractContextManager):
    """The underlay and the authority.  Everything on it ends with it."""

    def __init__(self):
        self.name = f'svrfleet{os.getpid()}-{next(_serials)}'
        self.dir = pathlib.Path(tempfile.mkdtemp(prefix='svr', dir='/run'))
        self.ca = self.dir / 'ca'
        self.namespaces = []
        self.wan = self.add_namespace('wan')
        self.wan.ip('link add wan type bridge', 'link set wan up')
        run('ovs-svrctl', 'create-ca', self.ca)

    def add_namespace(self, name):
        namespace = Namespace.create(f'{self.name}-{name}')
        self.namespaces.append(namespace)
        return namespace

    def __exit__(self, *exception):
        complaints = complaints_in(self.dir)
        for namespace in self.namespaces:
            namespace.kill_all()
        run('ip', '-batch', '-', input=''.join(
            f'netns delete {space.name}\n' for space in self.namespaces))
        shutil.rmtree(self.dir)
        assert not complaints


class Fleet(Site):
    """A cluster of three and a relay, which any enrolled router may join."""

    def start_servers(self, *member_settings):
        raft = [f'ssl:{NET}.{n}:{RAFT_PORT}' for n in (201, 202, 203)]
        self.members = [
            Server(self, f'db{i + 1}', 201 + i, f'--db-cluster-local={own}',
                   *[f'--db-cluster-remote={raft[0]}'][:i])
            for i, own in enumerate(raft)]
        self.cluster = ','.join(member.remote for member in self.members)
        self.relay = Server(self, 'relay', 204, f'--db-relay={self.cluster}')
        self.relay.enrol()
        for member in self.members:
            member.enrol(*member_settings)
        self.admin = self.members[0]
        self.admin.start()
        self.configure(f'--open set-connection pssl:{PORT} -- {POLICY}')
        for server in *self.members[1:], self.relay:
            server.start()
        wait_until(lambda: all('Status: cluster member' in m.cluster_status()
                               for m in self.members))

    def configure(self, commands):
        """Returns once every router has applied them."""
        return self.admin.svrctl('--', *commands.split())

    def add_router(self, number):
        router = Router(self, f'r{number}', number).add_bridge().enrol()
        router.start_svrd()
        return router

    def remote_for(self, router):
        return self.relay.remote if router.number % 2 else self.cluster

    def leader(self):
        return wait_until(lambda: [member for member in self.members
                                   if 'Role: leader'
                                   in member.cluster_status()])[0]
