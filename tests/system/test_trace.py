# SPDX-License-Identifier: Apache-2.0
"""trace and ping agree with what real packets get."""

import concurrent.futures
import contextlib
import json
import re
import shlex

import pytest

from faults import await_pathway, drop
from lans import (Flow, add_gateway, attach_host, await_pathways, configure,
                  fresh_ports, is_readable, never_hold_down, ping)
from peering import repeating
from promotion import await_column, datagrams
from sandbox import (CLIENT, SERVER, SERVER6, TIMEOUT, Sandbox, endpoint,
                     wait_until)

GATEWAY = '10.0.1.254'


@pytest.fixture(scope='module')
def routers():
    with Sandbox() as net:
        never_hold_down(net.east, net.west)
        configure('add-tenant guests -- add-tenant lab.engineering '
                  'prefix=10.0.1.128/25', net.east, net.west)
        net.guest = attach_host(net.east, 'guest', '10.0.1.7', GATEWAY,
                                'tag=' + net.east.vsctl('get', 'Port', 'lan',
                                                        'tag'),
                                'external_ids:svr-tenant=guests')
        for router in net.east, net.west:
            (router.dir / 'clean').write_text(router.svrctl('export'))
        yield net


@pytest.fixture
def net(routers):
    yield routers
    for router in routers.east, routers.west:
        router.svrctl('apply', router.dir / 'clean')
    await_pathways(routers.east, routers.west)


def trace(router, line):
    """Returns each step's result and reason.  The last of a name counts."""
    return {row['step']: (row['result'], row['reason'])
            for row in router.table('trace', *line.split())}


def trace_flow(router, flow):
    return trace(router, f'udp {endpoint(flow.src)} {endpoint(flow.dst)}')


def probes(router, line, timeout=TIMEOUT):
    result = router.run('ovs-svrctl', '--format=json', 'ping', *line.split(),
                        'interval=0.01', f'timeout={timeout}', check=False)
    assert not result.stderr
    table = json.loads(result.stdout)
    rows = [dict(zip(table['headings'], row)) for row in table['data']]
    assert result.returncode == all(row['result'] != 'reply' for row in rows)
    return rows


def probe(router, line, timeout=TIMEOUT):
    row, = probes(router, f'{line} count=1', timeout)
    return row


def follow_hint(router, text):
    return trace(router, re.search(r'"ovs-svrctl trace (.*)"', text)[1])


def test_trace_foretells_a_session_and_opens_none(net):
    with Flow(net.client, net.server) as flow:
        steps = trace_flow(net.east, flow)
        assert not flow.sessions(net.east) and 'session' not in steps
        session = flow.check().session(net.east)
        assert {step: result for step, (result, _) in steps.items()} == {
            'gateway': 'gateway', 'port': 'lan', 'tenant': session['tenant'],
            'service': session['service'], 'route': session['peer'],
            'passed over': 'west/inet',
            'pathway': 'west/' + session['pathway'],
            'protection': 'cipher={cipher} hmac={hmac}'.format(**session),
            'tier': session['tier'], 'verdict': 'forward'}
        assert steps['tier'][1] == session['reason']
        assert 'learned' in steps['port'][1]
        assert trace_flow(net.east, flow)['session'][0] == session['uuid']

        far = follow_hint(net.west, steps['verdict'][1])
        assert (far['route'][0], far['verdict'][0]) == ('local', 'forward')
        reply = trace(net.west,
                      f'udp {endpoint(flow.dst)} {endpoint(flow.src)}')
        assert reply['session'][0] == session['uuid']
        assert reply['verdict'][0] == 'forward'


@pytest.mark.parametrize('change, counter, step, advice', [
    ('revoke server-lan engineering', 'denied', 'service',
     'ovs-svrctl permit server-lan engineering'),
    ('deny server-lan engineering', 'denied', 'service', 'it denies'),
    ('set-service server-lan transport=tcp', 'no_service', 'service',
     'add-service'),
    ('del-route server-lan west', 'no_route', 'route', 'add-route'),
    ('del-pathway west mpls -- del-pathway west inet', 'no_pathway',
     'passed over', 'add-pathway'),
    ('add-tenant a.engineering prefix=10.0.1.1 -- '
     'add-tenant b.engineering prefix=10.0.1.1', 'no_tenant', 'tenant',
     'same prefix'),
])
def test_trace_names_the_counter_that_the_packet_gets(net, change, counter,
                                                      step, advice):
    configure(change, net.east)
    with Flow(net.client, net.server) as flow:
        steps = wait_until(lambda: (s := trace_flow(net.east, flow))
                           ['verdict'][0] == 'drop' and s)
        assert steps['verdict'][1].startswith(counter)
        assert advice in steps[step][1]
        flow.check_dropped(net.east, counter)


def test_trace_finds_the_port_and_the_tenant(net):
    def tenant(line):
        return trace(net.east, f'icmp {line}')['tenant'][0]

    assert tenant(f'10.0.1.7 {SERVER}') == 'guests'
    assert tenant(f'{CLIENT} {SERVER} port=guest') == 'guests'
    assert tenant(f'10.0.1.200 {SERVER} port=lan') == 'lab.engineering'
    assert tenant(f'fd00:1::1 {SERVER6}') == 'engineering'
    absent = trace(net.east, f'tcp 10.0.1.99 {SERVER}:80')
    assert absent['verdict'][0] == 'unknown' and 'port=' in absent['port'][1]
    stranger = trace(net.east, f'tcp 192.0.2.1 {SERVER}:80')
    assert stranger['gateway'][0] == 'none'
    assert trace(net.east, f'udp {CLIENT} {GATEWAY}:53')['verdict'][
        1].startswith('bad_address')


def test_trace_says_why_a_pathway_is_passed_over(net):
    drop(net, 'iifname "mpls-east"')
    try:
        await_pathway(net.east, 'mpls', state='down')
        steps = trace(net.east, f'icmp {CLIENT} {SERVER}')
    finally:
        drop(net)
    assert steps['pathway'][0] == 'west/inet'
    assert steps['passed over'][0] == 'west/mpls'
    assert 'BFD' in steps['passed over'][1]


def test_trace_foretells_promotion(net):
    configure('set-policy sandbox cipher=none hmac=metadata', net.east,
              net.west)
    for router in net.east, net.west:
        configure(f'set-router {router.node} offload=openflow offload-busy=20',
                  router)
    assert trace(net.east, f'icmp {CLIENT} {SERVER}')['tier'][0] == 'engine'
    assert trace(net.east, f'udp {CLIENT} {SERVER}:9')['tier'][0] == 'openflow'
    with datagrams(net) as conversation:
        await_column(net.east, [conversation], 'tier', 'openflow')


@pytest.mark.parametrize('line, phrase', [
    (f'trace sctp {CLIENT} {SERVER}:1', 'not tcp, udp or icmp'),
    (f'trace tcp {CLIENT} {SERVER}', "server's port"),
    (f'trace tcp {CLIENT} {SERVER}:65536', 'from 1 to 65535'),
    (f'trace tcp {CLIENT} [{SERVER6}]:1', 'both'),
    (f'trace tcp "$(x)" {SERVER}:1', 'not an address'),
    (f'trace icmp {CLIENT} {SERVER} port=none', 'not on'),
    (f'trace icmp {CLIENT} {SERVER} peer=west', 'needs tenant='),
    (f'trace icmp {CLIENT} {SERVER} colour=red', 'not valid here'),
    ('ping nothing', 'list-services'),
    ('ping server-lan', 'to=ADDRESS'),
    (f'ping {SERVER} tenant=nobody', 'list-tenants'),
    (f'ping {SERVER} count=0', 'from 1 to'),
    (f'ping {SERVER} size=99999', 'from 0 to 9000'),
    ('ping 239.1.1.1', 'single hosts'),
    (f'ping client-lan to={SERVER} tenant=engineering', 'not client-lan'),
    (f'--dry-run ping {SERVER}', 'use "trace"'),
])
def test_mistakes_are_named(routers, line, phrase):
    result = routers.east.run('ovs-svrctl', *shlex.split(line), check=False)
    assert (result.returncode, result.stdout) == (1, '')
    assert phrase in result.stderr


def test_ping_crosses_encrypted_in_one_session_that_then_ends(net):
    with net.wan.tap('mpls-east') as wan, net.server.tap('eth0') as lan:
        rows = probes(net.east, f'server-lan to={SERVER} size=200')
        assert sum(b'abcdefgh' in frame for frame in lan.frames()) == 6
        assert not any(b'abcdefgh' in frame for frame in wan.frames())
    assert [(row['result'], row['tenant'], row['pathway']) for row in rows
            ] == [('reply', 'engineering', 'mpls')] * 3
    assert len({row['flow'] for row in rows}) == 1
    for router in net.east, net.west:
        wait_until(lambda: not router.table('sessions', f'client={GATEWAY}'))
    assert probe(net.east, SERVER6)['result'] == 'reply'
    assert net.east.svrctl('ping', SERVER, 'count=1',
                           f'timeout={TIMEOUT}').endswith('1 of 1 answered\n')


def test_ping_tests_the_port_of_a_service(net):
    def echo():
        if is_readable(server, 0.05):
            server.sendto(*server.recvfrom(2048))

    port = next(fresh_ports)
    configure(f'add-service web prefix={SERVER} transport=tcp:{port},'
              f'udp:{port} permit=guests policy=sandbox', net.east, net.west)
    configure('add-route web west', net.east)
    assert probe(net.east, 'web')['result'] == 'refused'
    assert probe(net.east, 'web protocol=udp')['result'] == 'refused'

    with net.server.listen(SERVER, port):
        rows = probes(net.east, 'web')
        wait_until(lambda: not net.server.run(
            'ss', '-Htn', 'state', 'syn-recv').stdout)
    assert {(row['result'], row['tenant'], row['service'])
            for row in rows} == {('reply', 'guests', 'web')}
    with net.server.udp(SERVER, port) as server, repeating(echo):
        assert probe(net.east, 'web protocol=udp')['result'] == 'reply'


def test_ping_says_where_it_fails(net):
    row = probe(net.east, f'{SERVER} tenant=guests')
    assert row['result'] == 'dropped' and row['rtt'] is None
    assert 'permit server-lan guests' in row['reason']

    configure('permit server-lan guests', net.east)
    row = probe(net.east, f'{SERVER} tenant=guests', timeout=0.3)
    assert row['result'] == 'timeout'
    assert follow_hint(net.west, row['reason'])['verdict'][1].startswith(
        'denied')

    row = probe(net.east, f'{SERVER} tenant=engineering size=1472')
    mtu = int(re.fullmatch(r'too big for an MTU of (\d+)', row['reason'])[1])
    assert probe(net.east, f'{SERVER} tenant=engineering size={mtu - 28}')[
        'result'] == 'reply'


def test_ping_borrows_an_address_but_no_session(net):
    with Flow(net.client, net.server) as flow:
        line = f'{endpoint(flow.dst)} protocol=udp source={endpoint(flow.src)}'
        uuid = flow.check().session(net.east)['uuid']
        assert probe(net.east, line)['reason'].startswith('tuple_conflict')
        assert flow.check().session(net.east)['uuid'] == uuid

        net.east.svrctl('del-sessions', f'uuid={uuid}')
        wait_until(lambda: not flow.sessions(net.west))
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            pinging = pool.submit(probe, net.east, line)
            assert flow.server.recvfrom(99)[1] == flow.src
            with net.east.counting('wrong_tenant'):
                flow.send()
            flow.server.sendto(b'for the ping', flow.src)
            assert pinging.result()['result'] == 'reply'
        assert not is_readable(flow.client)


def test_ping_of_a_server_behind_the_same_router(routers):
    east = routers.east
    add_gateway(east, 'dmz', 77, '10.0.7.254', 'shared', 'guests')
    host = attach_host(east, 'dmz-host', '10.0.7.1', '10.0.7.254', 'tag=77')
    configure('add-service dmz prefix=10.0.7.1 permit=engineering', east)
    with contextlib.ExitStack() as stack:
        stack.callback(east.vsctl, 'del-port', 'dmz', '--', 'del-port',
                       'dmz-host')
        ping(host, '10.0.7.254')
        assert 'source=' in probe(east, 'dmz')['reason']
        row = probe(east, f'dmz source={CLIENT}')
        assert (row['result'], row['peer']) == ('reply', '')
