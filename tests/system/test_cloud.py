# SPDX-License-Identifier: Apache-2.0
"""What else a cloud host runs: another controller, and VMs on vhost-user.

    red, blue ------------------+
    green --- br-int --(patch)--+-- br0 (east) === SVR === server
    vm --- testpmd --(vhost)----+

red, blue and green are on a logical switch in the manner of OVN's.
"""

import contextlib
import os
import subprocess

import pytest

from lans import (Flow, attach_host, await_ready, connection, is_readable, mac,
                  outlast_stalls, ping, transfer)
from pypeer import effects
from sandbox import SERVER, Sandbox, wait_until

GATEWAY = '10.0.1.254'
RED, BLUE, GREEN, VM = (f'10.0.1.{n}' for n in (11, 12, 13, 14))
THEIRS = '0xc0ffee'
ZONE = 7
FORBIDDEN = 999
TENANT = 'external_ids:svr-tenant=engineering'
EAL = ('--legacy-mem --no-huge --no-pci --no-shconf --no-telemetry '
       '--iova-mode=va')


@pytest.fixture(scope='module', params=['tuned', 'stock'])
def net(request):
    options = ['--stock-ovs'] if request.param == 'stock' else []
    with Sandbox(*options) as sandbox:
        outlast_stalls(sandbox.east, sandbox.west)
        yield sandbox


def pipeline(ports, uplink):
    """'ports' maps names to MACs.  'uplink' takes all other destinations."""
    for key, (port, address) in enumerate(ports.items(), 1):
        yield (f'table=0,priority=100,in_port={port},actions=load:1->metadata,'
               f'load:{ZONE}->reg13,load:{key}->reg14,resubmit(,8)')
        yield (f'table=8,priority=50,metadata=1,reg14={key},dl_src={address},'
               'actions=resubmit(,9)')
        yield (f'table=20,priority=50,metadata=1,dl_dst={address},'
               f'actions=load:{key}->reg15,resubmit(,65)')
        yield f'table=65,priority=100,reg15={key},actions=output:{port}'
    yield 'table=9,priority=100,ip,actions=ct(table=10,zone=reg13[0..15])'
    yield 'table=9,priority=0,actions=resubmit(,20)'
    yield 'table=10,priority=300,ip,ct_state=+trk+est,actions=resubmit(,20)'
    yield f'table=10,priority=200,udp,tp_dst={FORBIDDEN},actions=drop'
    yield ('table=10,priority=100,ip,ct_state=+trk+new,'
           'actions=ct(commit,zone=reg13[0..15]),resubmit(,20)')
    yield f'table=20,priority=0,metadata=1,actions={uplink}'


def install(router, bridge, rules):
    router.run('ovs-ofctl', 'add-flows', bridge, '-', input=''.join(
        f'cookie={THEIRS},{rule}\n' for rule in rules))


def their_rules(router):
    return [sorted(router.ofctl('--no-stats', 'dump-flows', bridge,
                                f'cookie={THEIRS}/-1').splitlines())
            for bridge in ('br0', 'br-int')]


def is_tracked(router, end):
    """Says whether their conntrack has followed a connection both ways."""
    text = router.run('ovs-appctl', 'dpctl/dump-conntrack',
                      f'zone={ZONE}').stdout
    return any(f'sport={end.getsockname()[1]},' in line
               and 'ESTABLISHED' in line for line in text.splitlines())


@pytest.fixture(scope='module')
def cloud(net):
    east = net.east
    net.red, net.blue, net.green = (
        attach_host(east, name, address, GATEWAY, 'tag=10', TENANT)
        for name, address in (('red', RED), ('blue', BLUE), ('green', GREEN)))
    east.vsctl('del-port', 'green')
    east.vsctl(*f'''
        add-br br-int -- set Bridge br-int datapath_type=netdev
            fail_mode=secure
        -- add-port br-int green
        -- add-port br-int to-br0
        -- set Interface to-br0 type=patch options:peer=to-int
        -- add-port br0 to-int tag=10 {TENANT}
        -- set Interface to-int type=patch options:peer=to-br0'''.split())

    install(east, 'br0', pipeline({'red': mac(net.red, 'eth0'),
                                   'blue': mac(net.blue, 'eth0')}, 'NORMAL'))
    install(east, 'br-int', [
        *pipeline({'green': mac(net.green, 'eth0')}, 'output:to-br0'),
        'table=0,priority=100,in_port=to-br0,actions=load:1->metadata,'
        f'load:{ZONE}->reg13,resubmit(,9)',
        'table=20,priority=70,in_port=to-br0,dl_dst=ff:ff:ff:ff:ff:ff,'
        'actions=output:green'])
    east.svrctl('sync')
    net.installed = their_rules(east)
    return net


def test_their_traffic_follows_their_rules_and_avoids_the_engine(cloud):
    east = cloud.east
    before = effects(east)
    for host, address in (cloud.blue, BLUE), (cloud.green, GREEN):
        with connection(cloud.red, host, address) as ends:
            transfer(*ends)
            assert is_tracked(east, ends[0])
        with Flow(cloud.red, host, RED, address, dport=FORBIDDEN) as blocked, \
                Flow(cloud.red, host, RED, address) as marker:
            blocked.send()
            marker.check()
            assert not is_readable(blocked.server)
    assert effects(east) == before


def test_svr_works_beside_their_pipeline_on_the_same_bridge(cloud):
    with cloud.east.counting('encrypted', 50), \
            connection(cloud.red, cloud.server) as ends:
        transfer(*ends)
    ping(cloud.blue, SERVER)


def test_svr_works_behind_their_pipeline_on_another_bridge(cloud):
    with cloud.east.counting('encrypted', 50), \
            connection(cloud.green, cloud.server) as ends:
        transfer(*ends)
        assert is_tracked(cloud.east, ends[0])
    with Flow(cloud.green, cloud.server, GREEN, dport=FORBIDDEN) as blocked, \
            Flow(cloud.green, cloud.server, GREEN) as marker:
        blocked.send()
        assert marker.check().session(cloud.east)['tenant'] == 'engineering'
        assert not blocked.sessions(cloud.east)


def test_their_rules_and_connections_outlast_svrd(cloud):
    east = cloud.east
    with connection(cloud.red, cloud.green, GREEN) as ends:
        east.run('ovs-appctl', '-t', 'svrd', 'exit', '--cleanup')
        transfer(*ends)
        east.restart('svrd')
        transfer(*ends)
    assert their_rules(east) == cloud.installed
    await_ready(east)
    ping(cloud.green, SERVER)


@contextlib.contextmanager
def virtual_machine(net, socket):
    """testpmd joins a virtio device to a tap, as a guest's driver would.

    Without hugepages, DPDK's memory is a memfd, which vhost-user can share.
    """
    vm = net.add_namespace('vm')
    core = min(os.sched_getaffinity(0))
    log = net.dir / 'testpmd.out'
    with log.open('w') as output, subprocess.Popen(
            f'''ip netns exec {vm.name} nice dpdk-testpmd {EAL} -m 256
                --lcores 0@{core},1@{core}
                --vdev net_virtio_user0,path={socket}
                --vdev net_tap0,iface=eth0
                -- --total-num-mbufs 4096 --no-mlockall'''.split(),
            env={**os.environ, 'RUNTIME_DIRECTORY': str(net.dir)},
            stdin=subprocess.PIPE, stdout=output, stderr=output) as testpmd:
        def is_plugged_in():
            assert testpmd.poll() is None, log.read_text()
            return (net.east.vsctl('get', 'Interface', 'vm', 'link_state')
                    == 'up' and 'eth0' in vm.ip('link show up'))

        try:
            wait_until(is_plugged_in)
            vm.ip(f'address add {VM}/24 dev eth0',
                  f'route add default via {GATEWAY}')
            yield vm
        finally:
            testpmd.kill()


def test_vm_on_a_vhost_user_port(net):
    east = net.east
    east.vsctl('set', 'Open_vSwitch', '.', 'other_config:dpdk-init=true',
               f'other_config:dpdk-extra="{EAL} -m 512"',
               'other_config:per-port-memory=true')
    east.vsctl('add-port', 'br0', 'vm', 'tag=10', TENANT, '--', 'set',
               'Interface', 'vm', 'type=dpdkvhostuser')
    assert east.vsctl('get', 'Interface', 'vm', 'error') == '[]'
    await_ready(east)

    with virtual_machine(net, east.dir / 'vm') as vm:
        ping(vm, SERVER)
        with Flow(vm, net.server, VM) as flow:
            assert flow.check().session(east)['tenant'] == 'engineering'
        with east.counting('encrypted', 1000), \
                connection(vm, net.server) as ends:
            transfer(*ends, size=2_000_000)
