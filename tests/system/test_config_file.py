# SPDX-License-Identifier: Apache-2.0
"""ovs-svrctl export and apply."""

import codecs
import json

import pytest

import test_svrctl
from lans import Flow
from test_svrctl import UUID

host, ctl = test_svrctl.host, test_svrctl.ctl

SHARED = '''\
tenant eng prefix=10.0.1.0/24
tenant lab within=eng
policy cbc cipher=aes-256-cbc
service link transport=ethernet permit=eng
service web prefix=10.0.2.0/24 transport=tcp:443,tcp:80 permit=eng policy=cbc
mesh core hub=east cost:inet=10
'''
EAST = f'''
router east bridge=br0 router-id={UUID}
    member east mesh=core prefix=10.0.1.0/24 waypoint:inet=wan
    peer west key-file="/my keys/caf\u00e9#1"
    pathway west mpls local=203.0.113.1 remote=203.0.113.129 mtu=1400
    route web west cost=5
    source-nat web prefix=192.0.2.1/32
    circuit link port=eth7
'''
NORTH = '''
router north
    egress web action=nat address=10.0.2.7
'''
TEXT = SHARED + EAST + NORTH


def apply(ctl, text, options=''):
    path = ctl.rundir / 'svr.conf'
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return ctl(f'{options} apply svr.conf')


def words(text):
    return [sorted(line.split()) for line in text.splitlines()]


def test_export_gives_back_what_was_applied(ctl):
    added = apply(ctl, TEXT)
    text = ctl('export')
    assert sorted(words(text)) == sorted(words(TEXT))
    assert added.splitlines() == [f'+ {line}' for line in text.splitlines()
                                  if line]
    assert ctl.rows('--router=east list-pathways')[0]['mtu'] == 1400

    before = ctl.log()
    assert apply(ctl, text) == ''
    assert ctl.log() == before


def test_export_has_what_generic_commands_set(ctl):
    apply(ctl, TEXT)
    ctl('set Router east timeouts:udp=33 external_ids:note="\\"a \\n b\\""')
    text, row = ctl('export'), ctl('get Router east timeouts external_ids')
    apply(ctl, 'tenant only')
    assert ctl('export') == 'tenant only\n'
    apply(ctl, text)
    assert ctl('get Router east timeouts external_ids') == row


def test_dry_run_shows_the_difference(ctl):
    apply(ctl, TEXT)
    before = ctl.log()
    peer = ctl('get Peer west _uuid')
    changed = TEXT.replace(' cost=5', '').replace('tenant lab within=eng',
                                                  'tenant new')
    difference = apply(ctl, changed, '--dry-run')
    assert difference == '''\
- tenant lab within=eng
+ tenant new
  router east
-     route web west cost=5
+     route web west
'''
    assert ctl.log() == before
    assert apply(ctl, changed) == difference
    assert ctl('get Peer west _uuid') == peer


def test_a_scope_leaves_the_rest_alone(ctl):
    apply(ctl, TEXT)
    text = ctl('export')
    assert 'router' not in ctl('--shared export')
    assert apply(ctl, ctl('--shared export'), '--shared') == ''
    assert apply(ctl, ctl('--router=east export'), '--router=east') == ''
    assert ctl('export') == text
    ctl.fails('--router=north apply svr.conf', 'line', '--router')


SAVED = {
    'crlf': TEXT.replace('\n', '\r\n').encode(),
    'cr': TEXT.replace('\n', '\r').encode(),
    'bom': codecs.BOM_UTF8 + TEXT.encode(),
    'utf-16-le': codecs.BOM_UTF16_LE + TEXT.replace('\n', '\r\n').encode(
        'utf-16-le'),
    'utf-16-be': codecs.BOM_UTF16_BE + TEXT.encode('utf-16-be'),
    'utf-16-bare': TEXT.encode('utf-16-le'),
    'comments': '# Ours.\n\n' + TEXT.replace('\n', ' \t# Why.\n\n'),
    'continued': TEXT.replace(' permit', ' \\\n\tpermit').rstrip(),
    'case': TEXT.replace('service', 'SERVICE').replace('prefix', 'Prefix')
    .replace('aes-256-cbc', 'AES-256-CBC').replace('tcp', 'TCP')
    .replace('action=nat', 'action=NAT'),
    'commands': TEXT.replace('tenant', 'add-tenant'),
    'any order': NORTH + EAST + ''.join(reversed(SHARED.splitlines(True))),
}


def test_files_as_people_save_them(ctl):
    apply(ctl, TEXT)
    assert {name: apply(ctl, text) for name, text in SAVED.items()} == {
        name: '' for name in SAVED}


def test_a_mistake_is_placed_and_changes_nothing(ctl):
    apply(ctl, 'tenant only')
    before = ctl.log()
    for old, new, line, cause in (
            ('tenant lab', 'tennant lab', 2, 'not a kind of row'),
            ('tenant lab', 'tenant eng', 2, 'line 1 has the same'),
            ('within=eng', 'within=nobody', 2, 'nobody'),
            ('10.0.2.0/24', '10.0.2.1/24', 5, 'beyond its length'),
            ('mtu=1400', 'mtu=1,400', 11, 'mtu'),
            ('cost=5', 'kost=5', 12, 'kost'),
            ('#1"', '#1', 10, 'not closed'),
            ('route web west', 'route web south', 12, 'south'),
            ('route web west', 'route web', 12, 'missing'),
            ('cipher=aes-256-cbc', '', 3, 'cipher'),
            ('cipher=aes-256-cbc', 'cipher=aes-256-cbc hmac=metadata', 3,
             'CBC'),
            (SHARED, 'peer stray\n', 1, 'belongs to a router')):
        (ctl.rundir / 'bad').write_text(TEXT.replace(old, new))
        ctl.fails('apply bad', f'bad: line {line}: ', cause)

    for data, cause in ((TEXT.encode('latin-1'), 'line 10'),
                        (b'# Nothing.\n', 'no rows'),
                        (TEXT.encode('utf-16')[:-1], 'UTF-16')):
        (ctl.rundir / 'bad').write_bytes(data)
        ctl.fails('apply bad', cause)
    ctl.fails('apply absent', 'cannot read')
    assert ctl.log() == before


def test_ten_thousand_services(ctl):
    text = 'tenant all\n' + ''.join(
        f'service s{n:05} prefix=10.{n >> 8}.{n & 255}.0/24 permit=all\n'
        for n in range(10_000))
    apply(ctl, text)
    same = ctl('export') == text
    assert same


def test_show_has_json(ctl):
    apply(ctl, TEXT)
    assert '203.0.113.129' in json.dumps(json.loads(ctl('-f json show')))


@pytest.mark.parametrize('line, cause', [
    ('add-member nobody', 'nobody'),
    ('set-member east prefix=10.0.1.1/24', 'beyond its length'),
    ('set-member east public:inet="a b"', 'a b'),
    ('add-mesh other ports=9-1', 'ports'),
    ('add-mesh other cost:inet=-1', 'cost'),
    ('set-connection ptcp:6648', 'pssl'),
])
def test_fleet_rows_are_checked(ctl, line, cause):
    apply(ctl, TEXT)
    ctl.fails(line, cause)


def test_a_file_reaches_the_sessions_that_it_changes(net):
    with Flow(net.client, net.server) as kept, \
            Flow(net.client, net.server) as barred:
        uuid = kept.check().session(net.east)['uuid']
        barred.check()
        path = net.dir / 'svr.conf'
        path.write_text(net.east.svrctl('export') + (
            f'service barred prefix={barred.dst[0]} '
            f'transport=udp:{barred.dst[1]} deny=engineering\n'))
        assert net.east.svrctl('apply', path).startswith('+ service barred')
        barred.check_dropped(net.east, 'denied', kept)
        assert kept.session(net.east)['uuid'] == uuid
