# SPDX-License-Identifier: Apache-2.0
"""The tutorial and the how-tos work as they are written."""

import sys

import pytest

from fleet import NET, Router, Server, Site
from lans import Flow
from pages import follow, shell
from sandbox import wait_until
from secure import serving


@pytest.fixture
def site():
    with Site() as site:
        yield site


def prepare(*routers):
    """Does what the how-tos take from the tutorial."""
    for router in routers:
        router.add_bridge('lan').enrol()
        shell(router, 'apt-get install ovs-svr')
    for router in routers:
        for other in routers:
            (router.dir / f'home/{other.node}.id').write_text(other.id)


def test_tutorial(site):
    east, west = Router(site, 'east', 1), Router(site, 'west', 2)
    with serving(west.lan, 80, sys.executable, '-m', 'http.server', '-d',
                 west.dir, '-b', west.client, 80), \
            site.wan.tap('east') as wire:
        follow('tutorial.rst', east=east, west=west, both=[east, west],
               client=east.lan)
        assert wire.packets()
        assert not any(b'HTTP' in frame for frame in wire.frames())


def test_branch_behind_a_nat(site):
    hub, branch = Router(site, 'hub', 1), Router(site, 'branch', 2)
    prepare(hub, branch)
    site.wan.ip('link set branch nomaster',
                'address add 192.168.0.1/24 dev branch',
                f'address add {NET}.77/24 dev wan')
    site.wan.run('sysctl', '-w', 'net.ipv4.ip_forward=1')
    site.wan.run('ethtool', '-K', 'wan', 'tx', 'off')
    site.wan.run('nft', 'add table nat; add chain nat out { type nat hook '
                 'postrouting priority 100; ip saddr 192.168.0.0/24 '
                 'masquerade random; }')
    branch.ip('address flush dev wan', 'address add 192.168.0.2/24 dev wan',
              'route add default via 192.168.0.1')
    follow('branch-howto.rst', hub=hub, branch=branch, both=[hub, branch])
    with hub.flow_to(branch) as flow:
        assert f'{NET}.77' in flow.check().session(hub)['wire']


def test_cloud_host(site):
    cloud = Router(site, 'cloud', 1, 'stock/ovs-vswitchd')
    core = Router(site, 'core', 2)
    prepare(cloud, core)
    cloud.vsctl('del-port', 'lan', '--', 'del-port', 'eth1')
    red, blue = (cloud.add_lan(port) for port in ('vm1', 'vm2'))
    follow('cloud-howto.rst', cloud=cloud, core=core, both=[cloud, core],
           red=red)
    with Flow(blue, core.lan) as flow:
        flow.check_dropped(cloud, 'denied')


def test_fleet(site):
    servers = {name: Server(site, name, number) for number, name in
               enumerate(('db1', 'db2', 'db3', 'relay'), 201)}
    east, west = Router(site, 'east', 1), Router(site, 'west', 2)
    for router in east, west:
        shell(router.add_bridge('lan'), 'apt-get install ovs-svr')
    follow('fleet.rst', servers=list(servers.values()), east=east, west=west,
           **servers)

    west.vsctl('remove', 'Open_vSwitch', '.', 'external_ids', 'svr-remote')
    wait_until(lambda: not west.table('peers'))
    assert not west.svrctl('export')


def test_enable_shows_its_stock_settings_and_can_be_repeated(site):
    router = Router(site, 'east', 1)
    prepare(router)
    line = 'enable br0 name=east gateway=lan tenant:eth1=staff'
    for wrong, phrase in (('enable br9', 'list-br'),
                          ('enable br0 gateway=eth1', 'not internal'),
                          ('enable br0 tenant:eth9=staff', 'not on'),
                          ('enable br0 tenant:eth1=a;b', 'not a valid name'),
                          ('enable br0 pki=/nowhere', 'enrol'),
                          (f'{line} colour=red', 'colour')):
        result = router.run('ovs-svrctl', *wrong.split(), check=False)
        assert result.returncode == 1 and phrase in result.stderr
    vsctl = router.svrctl('--dry-run', *line.split())
    assert 'svr0' not in router.vsctl('list-ports', 'br0')
    assert not router.svrctl('export')

    shell(router, vsctl)
    before = router.vsctl('--columns=name,type,external_ids', 'list',
                          'Interface')
    assert 'svr-nonpmd' in before and 'svr-tenant=staff' in before
    for _ in range(2):
        router.svrctl(*line.split())
    assert router.vsctl('--columns=name,type,external_ids', 'list',
                        'Interface') == before
    router.svrctl('wait-until', 'Router', 'east', 'status:datapath=connected')
