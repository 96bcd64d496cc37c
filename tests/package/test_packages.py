# SPDX-License-Identifier: Apache-2.0
"""The Debian packages, from their build to their purge, on two machines:

    client --- east === west --- server

East has both packages, and west keeps its own ovs-vswitchd.  Each test of
TestPair carries on from the one before.
"""

import contextlib
import os
import pathlib
import re
import shutil

import pytest

from checkout import JOBS, build, copy_checkout
from machine import Machine, make_root
from sandbox import SERVER, TOP, Namespace, run, wait_until
from service import OLD_SCHEMA

PACKAGES = 'ovs-svr', 'ovs-svr-vswitchd'
UNITS = 'ovs-svr ovs-svr-db ovs-svr-access'
OURS = '/usr/libexec/ovs-svr/ovs-vswitchd'
STOCK = '/usr/lib/openvswitch-switch/ovs-vswitchd'


@pytest.fixture(scope='module')
def output(tmp_path_factory):
    """What dpkg-buildpackage leaves.  $SVR_DEBS names an earlier one's."""
    if os.environ.get('SVR_DEBS'):
        return pathlib.Path(os.environ['SVR_DEBS'])
    source = copy_checkout(tmp_path_factory.mktemp('debs') / 'ovs-svr')
    build(source, 'dpkg-buildpackage', '--no-sign', JOBS)
    shutil.rmtree(source)
    return source.parent


@pytest.fixture(scope='module')
def root(output):
    return make_root({package: next(output.glob(f'{package}_*.deb'))
                      for package in PACKAGES})


def test_lintian_has_no_error_or_warning(output):
    changes, = output.glob('*.changes')
    assert not re.findall('^[EW]: .*', build(
        output, 'lintian', '--allow-root', '--fail-on=error,warning', changes),
        re.M)


def test_packages_have_all_that_make_installs(root, tmp_path):
    build(TOP, 'build-aux/build', 'default', 'install', f'DESTDIR={tmp_path}',
          'prefix=/usr')
    installed = {path.name for path in tmp_path.rglob('*')
                 if path.is_file() and path.parent.name != 'ovs'}
    packaged = {line.split('/')[-1].removesuffix('.gz')
                for package in PACKAGES for line in run(
                    'dpkg-deb', '--contents',
                    root / f'debs/{package}.deb').stdout.splitlines()}
    assert {'svrd', 'ovs-svr.service', 'svr.5'} <= installed <= packaged


def ovs_state(machine):
    return machine.run('''
        update-alternatives --query ovs-vswitchd
        readlink /proc/$(cat /run/openvswitch/ovs-vswitchd.pid)/exe
        ovs-vsctl show
        for table in Open_vSwitch Bridge Port Interface; do
            ovs-vsctl --columns=external_ids,other_config list $table | sort
        done
        ovs-ofctl --no-stats dump-flows br0
        getfacl -p /run/openvswitch{,/db.sock,/br0.mgmt} /etc/openvswitch
        ls /run/openvswitch /etc/openvswitch | grep -v '[.]ctl$'
        ip rule; ip -6 rule; ip xfrm policy
        ip -brief link | cut -d ' ' -f 1 | cut -d @ -f 1 | sort''')


def main_process(machine, unit):
    text = machine.run(
        f'cat /proc/$(systemctl show --value -p MainPID {unit})/status')
    return dict(re.findall(r'^(\w+):\s*(\S*)', text, re.M))


class Pair:
    def __init__(self, east, west, client, server):
        self.east, self.west, self.client = east, west, client
        self.machines = east, west
        east.net.ip(f'link add eth1 type veth peer eth1 netns {west.net.name}')
        for site, machine, lan in (1, east, client), (2, west, server):
            lan.ip(f'link add eth0 type veth peer eth0 '
                   f'netns {machine.net.name}', 'link set eth0 up',
                   f'address add 10.0.{site}.1/24 dev eth0',
                   f'route add default via 10.0.{site}.254')
            lan.run('ethtool', '-K', 'eth0', 'tx', 'off')
            machine.run(f'''
                ovs-vsctl add-br br0 -- set Bridge br0 datapath_type=netdev \\
                    -- add-port br0 eth0 tag=10 -- add-port br0 eth1 tag=20 \\
                    -- add-port br0 gateway tag=10 \\
                    -- add-port br0 wan tag=20 \\
                    -- set Interface gateway type=internal external_ids:a=b \\
                    -- set Interface wan type=internal
                ovs-ofctl add-flow br0 priority=1,udp,tp_dst=9,actions=drop
                ip link set eth0 up arp off
                ip link set eth1 up arp off
                ip link set gateway up
                ip link set wan up
                ip address add 10.0.{site}.254/24 dev gateway
                ip address add 203.0.113.{site}/24 dev wan''')
        self.before = [ovs_state(machine) for machine in self.machines]

    def enrol(self, machine):
        uuid = self.east.run(f'ovs-svrctl enrol /root/ca /root/{machine.name}')
        shutil.copytree(self.east.root / 'root' / machine.name,
                        machine.root / 'etc/openvswitch/svr-pki',
                        dirs_exist_ok=True)
        return uuid

    def await_ping(self):
        wait_until(lambda: not self.client.run(
            'ping', '-c1', '-W1', SERVER, check=False).returncode, timeout=60)

    def await_traffic(self):
        self.await_ping()
        assert 'icmp' in self.east.run('ovs-svrctl sessions')


class TestPair:
    @pytest.fixture(scope='class')
    def pair(self, root, tmp_path_factory):
        directory = tmp_path_factory.mktemp('machines')
        with contextlib.ExitStack() as stack:
            nodes = [stack.enter_context(Machine(name, root, directory))
                     for name in ('east', 'west')]
            for name in 'client', 'server':
                nodes.append(Namespace(f'svrpkg{os.getpid()}-{name}'))
                run('ip', 'netns', 'add', nodes[-1].name)
                stack.callback(run, 'ip', 'netns', 'delete', nodes[-1].name)
            yield Pair(*nodes)

    def test_installing_starts_the_daemons_without_root(self, pair):
        pid = pair.east.run('cat /run/openvswitch/ovs-vswitchd.pid')
        pair.east.install(*PACKAGES)
        pair.west.install('ovs-svr', options='--no-install-recommends')
        assert pair.east.run('cat /run/openvswitch/ovs-vswitchd.pid') == pid
        for machine in pair.machines:
            assert machine.run(f'systemctl is-active {UNITS}').split() == [
                'active'] * 3
            for unit, capabilities in ('ovs-svr', 0x3000), ('ovs-svr-db', 0):
                process = main_process(machine, unit)
                assert process['Uid'] == machine.run('id -u ovs-svr') != '0'
                assert int(process['CapEff'], 16) == capabilities
                assert int(process['CapBnd'], 16) == capabilities

    def test_units_manuals_and_completion(self, pair):
        assert pair.east.run('systemd-analyze verify '
                             '/lib/systemd/system/ovs-svr*.service 2>&1') == ''
        assert 'svr-ctl' in pair.east.run('man svr-ctl')
        assert '_ovs_svrctl' in pair.east.run('''
            set +e
            . /usr/share/bash-completion/bash_completion
            _completion_loader ovs-svrctl
            complete -p ovs-svrctl''')

    def test_reload_runs_the_alternative(self, pair):
        assert pair.east.run('''
            systemctl reload openvswitch-switch
            readlink /proc/$(cat /run/openvswitch/ovs-vswitchd.pid)/exe
            ''') == OURS
        assert 'tp_dst=9' in pair.east.run('ovs-ofctl dump-flows br0')

    def test_enable_joins_the_two(self, pair):
        east, west = pair.machines
        east.run('ovs-svrctl create-ca /root/ca')
        ids = {machine: pair.enrol(machine) for machine in pair.machines}
        for site, machine, peer in (1, east, west), (2, west, east):
            machine.run(f'''
                ovs-svrctl enable br0 gateway=gateway tenant:eth0=lab
                ovs-svrctl --wait \\
                    -- add-policy strong cipher=aes-256-gcm \\
                    -- add-service servers prefix=10.0.2.0/24 permit=lab \\
                        policy=strong \\
                    -- add-peer {peer.name} router-id={ids[peer]} \\
                    -- add-pathway {peer.name} wan local=203.0.113.{site} \\
                        remote=203.0.113.{3 - site}''')
        east.run('ovs-svrctl add-route servers west')
        assert east.run('ovs-vsctl get Interface svr0 type') == 'svr-nonpmd'
        pair.await_traffic()

    def test_svrd_outlives_a_restart_of_ovs(self, pair):
        for machine in pair.machines:
            pid = main_process(machine, 'ovs-svr')['Pid']
            machine.run('systemctl restart openvswitch-switch')
            pair.await_traffic()
            assert main_process(machine, 'ovs-svr')['Pid'] == pid

    def test_killed_daemons_come_back(self, pair):
        for unit in UNITS.split():
            pid = main_process(pair.west, unit)['Pid']
            pair.west.run(f'kill -9 {pid}')
            wait_until(lambda: pair.west.run(
                f'systemctl show --value -p MainPID {unit}') not in ('0', pid))
        pair.await_traffic()

    def test_logs_rotate(self, pair):
        pair.east.run('logrotate --force /etc/logrotate.d/ovs-svr')
        for name in 'svrd', 'svr-db':
            log = pair.east.root / f'var/log/ovs-svr/{name}.log'
            wait_until(lambda: 'opened log file' in log.read_text())
            assert 'closing log file' in log.with_suffix('.log.1').read_text()

    def test_upgrade_converts_the_database(self, pair):
        shutil.copy(OLD_SCHEMA, pair.east.root / 'root/old.ovsschema')
        pair.east.run('''
            ovs-svrctl export >/root/settings
            ovsdb-client convert unix:/run/openvswitch/svr.sock \\
                /root/old.ovsschema''')
        pair.east.install(*PACKAGES, options='--reinstall')
        assert pair.east.run('ovsdb-tool db-version '
                             '/var/lib/ovs-svr/svr.db.backup1.0.0') == '1.0.0'
        assert 'servers' in pair.east.run('ovs-svrctl list-services')

        # That schema had no certificates.
        pair.east.run('ovs-svrctl apply /root/settings')
        pair.await_traffic()

    def test_default_file_makes_a_cluster_that_survives_a_reboot(self, pair):
        with open(pair.east.root / 'etc/default/ovs-svr', 'a') as default:
            print('SVR_CTL_OPTS="--db-cluster-local=tcp:127.0.0.1:6649"',
                  file=default)
        pair.east.run('systemctl restart ovs-svr-db')
        pair.east.halt()
        pair.east.boot()
        assert 'Role: leader' in pair.east.run(
            'ovs-appctl -t /run/openvswitch/svr-db.ctl cluster/status SVR')
        pair.await_traffic()
        assert 'ovs-svr' not in pair.east.run('systemctl --failed')

    def test_fleet_member_restarts_without_its_database(self, pair):
        east, west = pair.machines
        east.run('''
            ovs-svrctl enrol-db /root/ca /etc/openvswitch/svr-pki
            systemctl restart ovs-svr-db
            ovs-svrctl del-router east
            ovs-svrctl --open set-connection pssl:6648 -- add-mesh all''')
        for site, machine in enumerate(pair.machines, 1):
            pair.enrol(machine)
            machine.run(f'''
                ovs-svrctl --timeout=60 --wait join ssl:203.0.113.1:6648 br0 \\
                    waypoint:inet=wan prefix=10.0.{site}.0/24''')
        pair.await_traffic()
        wait_until((west.root / 'var/lib/ovs-svr/svr-cache.json').exists)

        east.run('systemctl stop ovs-svr-db')
        west.halt()
        west.boot()
        pair.await_ping()
        east.run('systemctl start ovs-svr-db')

    @pytest.mark.parametrize('options', ['', '--stock-ovs'])
    def test_demo(self, pair, options):
        assert 'of 30 pings were lost' in pair.east.run(
            f'svr-sandbox demo {options}')

    def test_demo_says_what_it_lacks(self, pair):
        assert 'iperf3' in pair.west.run('svr-sandbox demo 2>&1', check=False)

    def test_removal_takes_the_rules_and_keeps_the_settings(self, pair):
        # One svrd is running, and one has left its rules behind.
        pair.west.run('systemctl stop ovs-svr ovs-svr-db')
        for machine in pair.machines:
            assert 'cookie' in machine.run(
                'ovs-ofctl --no-stats dump-flows br0')
            machine.run('apt-get remove --yes ovs-svr')
            assert 'cookie' not in machine.run(
                'ovs-ofctl --no-stats dump-flows br0')
            assert machine.run('pgrep -u ovs-svr', check=False) == ''
            assert machine.run('pgrep svr-access', check=False) == ''
            assert 'ovs-svr' not in machine.run('systemctl --failed')
            assert (machine.root / 'var/lib/ovs-svr/svr.db').exists()

    def test_purge_leaves_ovs_as_it_was(self, pair):
        for machine, before in zip(pair.machines, pair.before):
            machine.run('''
                apt-get purge --yes ovs-svr
                [ -z "$(getfacl -Rsp /etc/openvswitch/svr-pki)" ]
                rm -r /etc/openvswitch/svr-pki
                systemctl reload openvswitch-switch

                # The restarts above lost it.
                ovs-ofctl add-flow br0 priority=1,udp,tp_dst=9,actions=drop''')
            assert ovs_state(machine) == before
            assert machine.run(
                'find /etc /usr /var/lib /var/log -name "*ovs-svr*"') == ''


def test_removal_restores_a_manual_choice(root, tmp_path):
    query = 'update-alternatives --query ovs-vswitchd'
    with Machine('manual', root, tmp_path) as machine:
        machine.run(f'update-alternatives --set ovs-vswitchd {STOCK}')
        before = machine.run(query)
        assert f'--set ovs-vswitchd {OURS}' in machine.install(*PACKAGES)
        assert f'Value: {STOCK}' in machine.run(query)
        machine.run(f'update-alternatives --set ovs-vswitchd {OURS}')
        machine.run('apt-get remove --yes ovs-svr-vswitchd')
        assert machine.run(query) == before


def test_make_install_runs_under_systemd_and_goes_away(root, tmp_path):
    """The commands of docs/install.rst."""
    ours = '/usr/local/libexec/ovs-svr/ovs-vswitchd'
    query = 'update-alternatives --query ovs-vswitchd'
    with Machine('source', root, tmp_path) as machine:
        def make(target):
            build(TOP, 'build-aux/build', 'default', target,
                  f'DESTDIR={machine.root}')

        machine.run('''
            apt-get satisfy --yes "$(dpkg-deb -f /debs/ovs-svr.deb Depends)"
            ovs-vsctl add-br br0 -- set Bridge br0 datapath_type=netdev \\
                -- add-port br0 vm -- set Interface vm type=internal
            ip address add 10.0.1.254/24 dev br0
            ip link set br0 up''')
        before = machine.run(query), machine.run('ovs-vsctl show')
        make('install')
        machine.run(f'''
            systemd-sysusers
            systemctl daemon-reload
            systemctl enable --now ovs-svr ovs-svr-db
            ln -s /usr/local/etc/logrotate.d/ovs-svr /etc/logrotate.d/
            update-alternatives --install /usr/sbin/ovs-vswitchd \\
                ovs-vswitchd {ours} 150
            systemctl reload openvswitch-switch
            /usr/local/bin/ovs-svrctl --timeout=60 --wait enable br0 \\
                gateway=br0 tenant:vm=lab''')
        assert main_process(machine, 'ovs-svr')['Uid'] != '0'
        flows = 'ovs-ofctl --no-stats dump-flows br0'
        wait_until(lambda: 'cookie' in machine.run(flows))

        machine.run(f'''
            /usr/local/sbin/svr-ctl --user=ovs-svr --cleanup stop
            systemctl disable --now ovs-svr ovs-svr-db
            ovs-vsctl del-port svr0
            update-alternatives --remove ovs-vswitchd {ours}
            rm /etc/logrotate.d/ovs-svr''')
        make('uninstall')
        machine.run('systemctl reload openvswitch-switch')
        assert 'cookie' not in machine.run(flows)
        assert (machine.run(query), machine.run('ovs-vsctl show')) == before
        assert machine.run('find /usr/local -type f') == ''
