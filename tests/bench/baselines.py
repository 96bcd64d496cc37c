# SPDX-License-Identifier: Apache-2.0
"""What OVS does with the same packets by itself."""

import contextlib
import time

import traffic
from switch import BUILD, SINK, SOURCE, SVR, Switch
from traffic import CLIENT, LOCAL, REMOTE, REMOTE_MAC, SERVER, WAYPOINT_MAC

CEILING = 'empty svr port (ceiling)'
NAT = 'ct(nat)'
TUNNEL = 4
WARM_UP_SECONDS = 1


def rewrite_rules(load):
    return [f'in_port={SOURCE},udp,nw_src={CLIENT},nw_dst={SERVER},'
            f'tp_src={p.sport},tp_dst={p.dport},actions='
            f'mod_dl_src:{WAYPOINT_MAC},mod_dl_dst:{REMOTE_MAC},dec_ttl,'
            f'mod_nw_src:{LOCAL},mod_nw_dst:{REMOTE},'
            f'mod_tp_src:{p.sport + 1},mod_tp_dst:16385,output:{SINK}'
            for p in traffic.requests(load)]


RULES = {
    'forward only': lambda load: [f'in_port={SOURCE},actions=output:{SINK}'],
    CEILING: lambda load: [f'in_port={SOURCE},actions=output:{SVR}',
                           f'in_port={SVR},actions=output:{SINK}'],
    'VXLAN encapsulation': lambda load: [
        f'in_port={SOURCE},actions=output:{TUNNEL}',
        f'in_port=LOCAL,actions=output:{SINK}'],
    'a rewrite rule per flow': rewrite_rules,
    # Its cheapest form: no recirculation, and no MACs or TTL to change.
    NAT: lambda load: [
        f'in_port={SOURCE},ip,actions='
        f'ct(commit,nat(src={LOCAL}:1024-65535)),output:{SINK}'],
}


class Baselines(Switch):
    """Its svr port has an engine that does nothing."""

    def __init__(self):
        super().__init__('ovs', BUILD / 'tests/bench/ovs-vswitchd')

    def _start(self):
        super()._start()
        self.add_port('svr0', SVR, 'type=svr')
        self.add_port('vxlan0', TUNNEL, 'type=vxlan',
                      f'options:remote_ip={REMOTE}')
        self.ip(f'address add {LOCAL}/24 dev br0', 'link set br0 up')
        self.tool('ovs-appctl', 'ovs/route/add', f'{LOCAL}/24', 'br0')

    @contextlib.contextmanager
    def running(self, name, load):
        self.tool('ovs-appctl', 'tnl/neigh/set', 'br0', REMOTE, REMOTE_MAC)
        self.tool('ovs-ofctl', '--bundle', 'replace-flows', 'br0', '-',
                  input='\n'.join(RULES[name](load)))
        frames = map(traffic.from_client, traffic.requests(load))
        with self.replaying(list(frames)):
            time.sleep(WARM_UP_SECONDS)
            assert self.mpps(), f'{name} forwards nothing'
            yield
