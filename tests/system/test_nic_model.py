# SPDX-License-Identifier: Apache-2.0
"""The NIC model itself, under hand-written OpenFlow rules and hw-offload=true.

East translates between the client and a socket in the WAN, without SVR:

    client:N > 192.0.2.1:N  --- lan [east] mpls ---  203.0.113.2:N+1 > WAN:N+2
"""

import contextlib
import socket

import pytest

from lans import fresh_ports, is_readable, mac, transfer
from nic import Nic
from sandbox import CLIENT, Sandbox, wait_until

VIRTUAL, OUTSIDE, WAN = '192.0.2.1', '203.0.113.2', '203.0.113.126'
OUTSIDE_MAC = '02:00:00:00:00:02'


@pytest.fixture(scope='module')
def nic():
    with Sandbox('--static-keys') as net, \
            Nic(net.east, hw_offload=True, profile='mlx5') as nic:
        net.wan.ip(f'neighbour add {OUTSIDE} lladdr {OUTSIDE_MAC} '
                   'dev mpls-east')
        yield nic


class Translation:
    def __init__(self, nic, protocol, mistake=''):
        net = nic.router.sandbox
        self.nic = nic
        near, outside, far = (next(fresh_ports) for _ in range(3))
        self.client, self.virtual = (CLIENT, near), (VIRTUAL, near)
        self.outside, self.wan = (OUTSIDE, outside), (WAN, far)

        def rule(port, dst, src_mac, dst_mac, new_src, new_dst, output):
            return (f'priority=65000,in_port={port},{protocol},'
                    f'nw_dst={dst[0]},tp_dst={dst[1]},actions='
                    f'mod_dl_src:{src_mac},mod_dl_dst:{dst_mac},dec_ttl,'
                    f'mod_nw_src:{new_src[0]},mod_tp_src:{new_src[1]},'
                    f'mod_nw_dst:{new_dst[0]},mod_tp_dst:{new_dst[1]},'
                    f'{output}\n')

        net.east.run('ovs-ofctl', 'add-flows', 'br0', '-', input=(
            rule('lan', self.virtual, OUTSIDE_MAC, mac(net.wan, 'mpls-east'),
                 self.outside, self.wan, f'{mistake}output:mpls')
            + rule('mpls', self.outside, mac(net.east, 'gateway'),
                   mac(net.client, 'eth0'), self.virtual, self.client,
                   'output:lan')))

    def carried(self):
        """Returns how many packets the card has sent to the WAN and back."""
        return [sum(rule['packets']
                    for rule in self.nic.rules(dst='%s:%d' % to)
                    if rule['out'])
                for to in (self.virtual, self.outside)]

    @contextlib.contextmanager
    def udp(self):
        """Yields the sending function, and the socket in the WAN."""
        net = self.nic.router.sandbox
        with net.client.udp(*self.client) as near, \
                net.wan.udp(*self.wan) as far:
            yield lambda data: near.sendto(data, self.virtual), far

    @contextlib.contextmanager
    def tcp(self):
        net = self.nic.router.sandbox
        with net.wan.listen(*self.wan) as listener, \
                net.client.socket(socket.SOCK_STREAM) as near:
            near.bind(self.client)
            near.connect(self.virtual)
            with listener.accept()[0] as far:
                far.settimeout(near.gettimeout())
                yield near, far


@contextlib.contextmanager
def set_for_now(nic, **settings):
    nic.set(**settings)
    yield
    nic.set(profile='mlx5', without=None, capacity=None, failing=None)


def test_rules_carry_a_transfer(nic):
    translation = Translation(nic, 'tcp')
    with translation.tcp() as ends:
        wait_until(lambda: transfer(*ends) or min(translation.carried()) > 100)
    assert 'offloaded:yes' in nic.router.run(
        'ovs-appctl', 'dpctl/dump-flows', '-m').stdout


def test_wrong_rule_breaks_a_transfer(nic):
    translation = Translation(nic, 'udp', mistake='mod_tp_dst:9,')
    with translation.udp() as (send, far), \
            nic.router.sandbox.wan.udp(WAN, 9) as discard:
        wait_until(lambda: send(b'astray') and discard.recv(99) == b'astray'
                   and translation.carried()[0])
        assert not is_readable(far)


def test_wrong_card_breaks_a_transfer(nic):
    """OVS would get this right, so it is the model that does the work."""
    translation = Translation(nic, 'udp')
    wan = nic.router.sandbox.wan
    with translation.udp() as (send, far):
        wait_until(lambda: send(b'intact') and far.recv(99) == b'intact'
                   and translation.carried()[0])
        with set_for_now(nic, without=['CHECKSUMS']), \
                wan.tap('mpls-east') as tap:
            send(b'spoilt')
            wait_until(lambda: any(b'spoilt' in f for f in tap.frames()))
        send(b'intact')
        assert far.recv(99) == b'intact'


@pytest.mark.parametrize('settings, refusal, is_marked', [
    ({'profile': 'nfp'}, 'nfp lacks this action', False),
    ({'profile': 'bnxt'}, 'bnxt has no template for the match', False),
    ({'profile': 'generic', 'without': ['SET_TTL']},
     'a feature is switched off', True),
    ({'capacity': 0}, 'the table is full', False),
    ({'failing': ['create']}, 'the card does not answer', False),
], ids=['nfp', 'bnxt', 'partial', 'full', 'failing'])
def test_ovs_carries_what_the_card_refuses(nic, settings, refusal, is_marked):
    """OVS then asks for MARK and RSS, which is the last to be refused."""
    translation = Translation(nic, 'udp')

    def passes():
        send(b'data')
        assert far.recvfrom(99) == (b'data', translation.outside)
        return True

    def hits():
        return [(rule['actions'], rule['packets'] > 0)
                for rule in nic.rules(dst='%s:%d' % translation.virtual)]

    with set_for_now(nic, **settings), translation.udp() as (send, far):
        wait_until(lambda: passes() and nic.status()['refusal'] == refusal
                   and hits() == [(['MARK', 'RSS'], True)] * is_marked)
