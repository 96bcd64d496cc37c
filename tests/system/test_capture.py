# SPDX-License-Identifier: Apache-2.0
"""svr-decode and the Wireshark dissector, on tcpdump's captures of the WAN.

What svr-decode restores is compared with what the client's own link saw.
"""

import collections
import contextlib
import itertools
import os
import random
import re
import socket
import struct
import subprocess
import types

import pytest

import svrpeer
from circuits import SENDER, Circuit, frame as ethernet_frame
from decoders import CONTEXT, dissect, failures, tshark
from faults import await_fit
from groups import Receiver, Sender, fresh_group
from lans import (Flow, await_pathways, configure, connection, outlast_stalls,
                  ping, transfer)
from sandbox import (CLIENT, CLIENT6, SERVER, SERVER6, Sandbox, endpoint, run,
                     wait_until)
from secure import running, say
from svrpeer import COOKIE, ICMP, TCP, UDP, Metadata, Packet

ICMPV6 = 58
HTTP_REQUEST = b'GET /plans HTTP/1.1\r\nHost: server\r\n\r\n'
HTTP_REPLY = b'HTTP/1.1 200 OK\r\nContent-Length: 14\r\n\r\nattack at dawn'
CHECKSUMS = [f'-o{name}.check_checksum:TRUE' for name in ('ip', 'tcp', 'udp')]


# Captures.

Record = collections.namedtuple('Record', 'seconds fraction frame')


def read_records(path):
    data, offset, records = path.read_bytes(), 24, []
    while offset < len(data):
        seconds, fraction, size = struct.unpack_from('=III', data, offset)
        offset += 16 + size
        records.append(Record(seconds, fraction, data[offset - size:offset]))
    return records


def write_records(path, records):
    path.write_bytes(
        struct.pack('=IHH8xII', 0xa1b2c3d4, 2, 4, 1 << 18, 1) + b''.join(
            struct.pack('=IIII', *record[:2], *[len(record.frame)] * 2)
            + record.frame for record in records))
    return path


@contextlib.contextmanager
def tcpdump(net, path, *options):
    """Captures all that crosses the WAN inside the block."""
    def catch_up():
        marker = ethernet_frame()
        with net.wan.tap('mpls-east') as tap:
            wait_until(lambda: tap.send(marker) or path.exists()
                       and marker[-32:] in path.read_bytes())

    with running(net.wan, 'tcpdump', '-Z', 'root', '-U', '--immediate-mode',
                 '-s', 2000, '-B', 8192, '-w', path,
                 *(options or ('-i', 'mpls-east'))) as process:
        catch_up()
        yield
        catch_up()
        process.terminate()
        process.wait()


def essence(frame):
    """What SVR leaves alone of a packet, or None if it carries no such."""
    if frame[12:14] == b'\x08\x00' and not frame[20] & 0x3f | frame[21]:
        ends, proto = frame[26:34], frame[23]
        l4 = frame[34:14 + int.from_bytes(frame[16:18], 'big')]
    elif frame[12:14] == b'\x86\xdd':
        ends, proto, l4 = frame[22:54], frame[20], frame[54:]
    else:
        return None
    if proto == TCP:  # A SYN's MSS is clamped.
        return ends, proto, l4[:16] + (b'' if l4[13] & 2 else l4[18:])
    if proto == UDP or (proto, l4[0]) in ((ICMP, 0), (ICMP, 8), (ICMPV6, 128),
                                          (ICMPV6, 129)):
        return ends, proto, l4  # With its checksum.
    return None


def essences(frames):
    return set(map(essence, frames)) - {None}


@contextlib.contextmanager
def recording(net, path):
    """Afterward, the WAN has had all of 'passed' and no more than 'seen'."""
    result = types.SimpleNamespace(path=path, key_log=net.key_log)

    def flush():
        with Flow(net.client, net.server) as flow:
            flow.check()

    with net.client.tap('eth0') as tap:
        with tcpdump(net, path):
            n_before = len(tap.frames())
            yield result
            result.passed = essences(tap.frames()[n_before:])
            flush()
        flush()
        result.seen = essences(tap.frames())


def talk(net):
    """Sessions of each protocol and family, with payloads of awkward sizes."""
    for client, server in (CLIENT, SERVER), (CLIENT6, SERVER6):
        with connection(net.client, net.server, server) as ends:
            transfer(*ends, size=5000)
            hang_up(*ends)
        ping(net.client, server)
        with Flow(net.client, net.server, client, server) as flow:
            for payload in (*map(os.urandom, (40, 0, 1, 15, 16, 17, 1000)),
                            COOKIE + bytes(30)):
                bounce(flow, payload)


def bounce(flow, payload):
    flow.send(payload)
    flow.server.sendto(*flow.server.recvfrom(65536))
    assert flow.client.recv(65536) == payload


def hang_up(near, far):
    for one, other in (near, far), (far, near):
        one.shutdown(socket.SHUT_WR)
        assert not other.recv(1)


# The tools.

def decode(recorded, *args, capture=None, **kwargs):
    return run('svr-decode', '-k', recorded.key_log, *args,
               capture or recorded.path, **kwargs)


def restore(recorded, *args, **kwargs):
    """Returns the original frames, and the counts of those left out."""
    path = recorded.path.with_name('original.pcap')
    result = decode(recorded, '--write-original', path, *args, **kwargs)
    return svrpeer.read_pcap(path), failures(result)


def check_restores(recorded, joined=()):
    """'joined' are UDP payloads that the client's link saw in fragments."""
    frames, failed = restore(recorded)
    assert recorded.passed and not recorded.passed - essences(frames)
    assert [l4[8:] for _, _, l4 in essences(frames) - recorded.seen] == [
        *joined]

    # An earlier test's session may still have had something to say.
    assert all('no metadata for their ports' in why for why in failed)
    return frames


def having(packets, name):
    return [packet for packet in packets if packet.get(name)]


def values(packets, name):
    return {value for packet in packets for value in packet[name]}


# Real routers.

@pytest.fixture(scope='module')
def net(tmp_path_factory):
    key_log = tmp_path_factory.mktemp('capture') / 'keys.log'
    with Sandbox('--keylog', key_log) as net:
        net.key_log = key_log
        outlast_stalls(net.east, net.west)
        yield net


def at_both_ends(net, command):
    for router, peer in (net.east, 'west'), (net.west, 'east'):
        configure(command.format(peer=peer), router)


def protect(net, cipher, hmac, algorithm='sha256-128', time_based='true',
            adaptive='false'):
    at_both_ends(net, f'set Security_Policy sandbox cipher={cipher} '
                 f'adaptive={adaptive} -- set-peer {{peer}} hmac={hmac} '
                 f'hmac-algorithm={algorithm} hmac-time-based={time_based}')
    await_pathways(net.east, net.west)


def rekey(net, flow):
    """Replaces every key, and returns once 'flow' has used the new ones."""
    def state():
        flow.check()
        return [(flow.session(router)['rekeys'], row['tx_security_id'])
                for router in (net.east, net.west)
                for row in router.table('peers')[:1]]

    before = state()
    for router in net.east, net.west:
        router.run('ovs-svrctl', 'rekey', 'all')
    wait_until(lambda: all(new != old for pair in zip(before, state())
                           for old, new in zip(*pair)))
    flow.check()


@pytest.fixture(scope='module')
def day(net):
    """A bit of everything under the default policy, in three link types."""
    path = net.key_log.with_name('day.pcap')
    cooked = {link: path.with_name(link)
              for link in ('LINUX_SLL', 'LINUX_SLL2')}
    with contextlib.ExitStack() as stack:
        for link, other in cooked.items():
            stack.enter_context(tcpdump(net, other, '-i', 'any', '-y', link))
        day = stack.enter_context(recording(net, path))
        flow = stack.enter_context(Flow(net.client, net.server)).check()
        day.cooked, day.session = cooked, flow.session(net.east)
        talk(net)

        with connection(net.client, net.server, dport=80) as (near, far):
            say(near, far, HTTP_REQUEST)
            say(far, near, HTTP_REPLY)
            hang_up(near, far)

        day.large = os.urandom(4000)
        with Flow(net.client, net.server) as large:
            bounce(large, day.large)

        with net.client.udp(CLIENT) as refused:
            refused.connect((SERVER, 9))
            refused.send(b'is anyone there?')
            with pytest.raises(ConnectionRefusedError):
                refused.recv(100)

        rekey(net, flow)
        talk(net)
    return day


def test_original_packets_come_back_across_rekeys(day):
    frames = check_restores(day, joined=[day.large] * 2)
    assert {proto for _, proto, _ in essences(frames)} == {ICMP, TCP, UDP,
                                                           ICMPV6}


def test_wireshark_follows_the_original_streams(day, tmp_path):
    path = tmp_path / 'original.pcap'
    assert not failures(decode(day, '-w', path))
    packets = dissect(path, '''svr http.request.uri http.file_data tcp.stream
        icmp.code ip.src udp.dstport tcp.analysis.lost_segment _ws.malformed
        ip.checksum.status tcp.checksum.status udp.checksum.status
        icmp.checksum.status icmpv6.checksum.status''', *CHECKSUMS)
    for name in 'ip', 'tcp', 'udp', 'icmp', 'icmpv6':
        assert values(packets, f'{name}.checksum.status') - {'2'} == {'1'}
    assert not having(packets, 'tcp.analysis.lost_segment')

    error, = (packet for packet in packets if packet['icmp.code'] == ['3'])
    assert (error['ip.src'], error['udp.dstport']) == ([SERVER, CLIENT], ['9'])

    request, = having(packets, 'http.request.uri')
    stream = tshark(path, '-qz', f'follow,tcp,raw,{request["tcp.stream"][0]}')
    assert HTTP_REQUEST.hex() in stream and HTTP_REPLY.hex() in stream


def test_dissector_marks_what_is_encrypted(day):
    packets = dissect(day.path, '''svr svr.metadata svr.security_id svr.iv
        svr.encrypted svr.signature svr.payload svr.tenant svr.malformed
        svr.fragment.offset svr.control svr_bfd tcp.len udp.length''')
    frames = svrpeer.read_pcap(day.path)
    for packet, frame in zip(packets, frames, strict=True):
        assert bool(packet['svr.metadata']) == (COOKIE in frame)
        if packet['tcp.len'] or packet['udp.length']:
            assert bool(packet['svr']) != bool(packet['svr_bfd'])
        if packet['svr'] and not packet['svr.fragment.offset']:
            assert packet['svr.signature'] == [frame[-16:].hex()]
    assert not having(packets, 'svr.malformed')
    assert not having(packets, 'svr.tenant')
    assert '1' in values(packets, 'svr.control')

    syn = next(packet for packet in packets if packet['tcp.len'])
    assert not syn['svr.payload'] and int(syn['tcp.len'][0]) == 20 + sum(
        len(syn[f'svr.{part}'][0]) // 2
        for part in ('encrypted', 'iv', 'signature'))


def test_dissector_shows_decrypted_metadata(day, tmp_path):
    path = tmp_path / 'metadata.pcap'
    assert not failures(decode(day, '--write-metadata', path))
    for old, new in zip(read_records(day.path), read_records(path),
                        strict=True):
        assert new[:2] == (old.seconds, old.fraction * 1000)
        assert len(new.frame) == len(old.frame)
        assert new.frame == old.frame or COOKIE in old.frame

    packets = dissect(path, '''svr.uuid svr.session.uuid svr.tenant svr.service
        svr.policy svr.source_router svr.forward.src svr.forward.src6
        svr.forward.dst svr.forward.src_port svr.forward.dst_port svr.encrypted
        svr.reverse.src svr.malformed svr.signature.verified svr.payload_key
        svr.payload.encrypted svr.generation.sent svr.hidden_icmp_source
        tcp.checksum.status udp.checksum.status''', '-2', '-Ysvr', *CHECKSUMS)
    assert not having(packets, 'svr.encrypted')
    assert not having(packets, 'svr.malformed')
    assert values(packets, 'tcp.checksum.status') == {'1'}
    assert values(packets, 'udp.checksum.status') == {'1'}
    assert values(packets, 'svr.forward.src6') == {CLIENT6}
    assert values(packets, 'svr.hidden_icmp_source') == {SERVER}

    first, second, *later = (
        packet for packet in packets
        if packet['svr.session.uuid'] == [day.session['uuid']])
    for column in 'uuid', 'tenant', 'service', 'policy':
        assert first[f'svr.{column}'] == [day.session[column]]
    for column, end in ('client', 'src'), ('server', 'dst'):
        assert day.session[column] == ':'.join(
            first[f'svr.forward.{end}'] + first[f'svr.forward.{end}_port'])
    assert first['svr.source_router'] == ['east']
    assert first['svr.signature.verified'] == ['1']
    assert second['svr.reverse.src'] == [CLIENT]
    assert later[-1]['svr.payload.encrypted'] == ['1']
    assert str(int(first['svr.generation.sent'][0]) + 1) in values(
        later, 'svr.generation.sent')


def test_outputs_are_private_and_hold_no_key(day, tmp_path):
    outputs = tmp_path / 'metadata.pcap', tmp_path / 'original.pcap'
    outputs[0].touch()
    outputs[0].chmod(0o666)
    result = decode(day, '-m', outputs[0], '-w', outputs[1], umask=0)
    assert [path.stat().st_mode & 0o777 for path in outputs] == [0o600] * 2
    assert not result.stdout and not re.search('[0-9a-f]{32}', result.stderr)

    data = outputs[0].read_bytes()
    assert set(re.findall(b'\0\x2e\0\x20(.{32})\xf0\0\0\x08', data,
                          re.S)) == {bytes(32)}
    assert not any(bytes.fromhex(key) in data
                   for key in day.key_log.read_text().split()[2::3])


def test_dissector_shows_bfd_metadata(day):
    both_pathways = day.cooked['LINUX_SLL2']  # A hello may take either.
    packets = dissect(both_pathways, '''ip.src bfd.sta svr_bfd.malformed
        svr_bfd.unknown svr_bfd.seal.sequence svr_bfd.hello.offer.stage
        svr_bfd.hello.offer.extensions.forward_secrecy
        svr_bfd.encrypted.metadata_key_index svr_bfd.measure.request.id
        svr_bfd.session_data.original.source.v4''', '-Ysvr_bfd')
    assert not having(packets, 'svr_bfd.malformed')
    assert not having(packets, 'svr_bfd.unknown')
    assert all(packet['bfd.sta'] for packet in packets)
    assert having(packets, 'svr_bfd.measure.request.id')
    assert values(packets, 'svr_bfd.hello.offer.stage') >= {'0', '1'}
    assert values(
        packets, 'svr_bfd.hello.offer.extensions.forward_secrecy') == {'1'}
    assert set() < values(packets, 'svr_bfd.encrypted.metadata_key_index') <= (
        set(day.key_log.read_text().split()[1::3]))

    name = 'svr_bfd.session_data.original.source.v4'
    assert {packet[name] == packet['ip.src']
            for packet in having(packets, name)} == {True}


def test_every_capture_format_gives_the_same(day, tmp_path):
    expected, _ = restore(day)
    pcapng, raw = tmp_path / 'pcapng', tmp_path / 'raw'
    run('editcap', '-F', 'pcapng', day.path, pcapng)
    run('editcap', '-F', 'pcap', '-T', 'rawip', '-L', '-C', 14, day.path, raw)
    tagged = write_records(tmp_path / 'tagged', (
        record._replace(
            frame=record.frame[:12] + b'\x81\0\0\7' + record.frame[12:])
        for record in read_records(day.path)))
    for path in pcapng, raw, tagged:
        assert restore(day, capture=path) == (expected, {})
        assert decode(day, capture=path).stdout == decode(day).stdout

    # "any" has each packet twice, as it enters the WAN and as it leaves.
    for path in day.cooked.values():
        frames, _ = restore(day, capture=path)
        assert essences(frames) >= essences(expected)
        assert day.session['uuid'] in decode(day, capture=path).stdout
    decode(day, '-m', tmp_path / 'metadata', capture=path)
    assert 'tenant engineering' in tshark(tmp_path / 'metadata', '-Ysvr.uuid')


def test_a_pipe_is_decrypted_with_keys_that_come_later(day, tmp_path):
    log = tmp_path / 'keys.log'
    log.touch()
    with subprocess.Popen(['svr-decode', '-k', log, '-w', '-', '-'], bufsize=0,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL) as process:
        data = day.path.read_bytes()
        process.stdin.write(data[:24])
        header = process.stdout.read(24)
        log.write_bytes(day.key_log.read_bytes())
        rest, _ = process.communicate(data[24:])
    (tmp_path / 'piped').write_bytes(header + rest)
    assert svrpeer.read_pcap(tmp_path / 'piped') == restore(day)[0]


@pytest.mark.parametrize('encoding, newline', [
    ('utf-8-sig', '\r\n'), ('utf-16', '\r\n'), ('ascii', '\r')])
def test_key_log_as_editors_save_it(day, tmp_path, encoding, newline):
    log = tmp_path / 'keys.txt'
    lines = [f' {line}\t# noted'
             for line in day.key_log.read_text().split('\n')]
    log.write_bytes(newline.join(['# Keys', '', *lines]).encode(encoding))
    saved = types.SimpleNamespace(path=day.path, key_log=log)
    assert restore(saved) == restore(day)


# What cannot be decrypted.

@pytest.mark.parametrize('pattern, replacement, why', [
    (r'(?m)^METADATA.*', '', 'lacks their Security ID'),
    (r'(METADATA \d+) \w+', r'\1 ' + '5a' * 32, 'no key opens'),
    (r'(?m)^HMAC.*', '', 'no logged key verifies')])
def test_wrong_key_log_restores_nothing(day, tmp_path, pattern, replacement,
                                        why):
    log, path = tmp_path / 'keys.log', tmp_path / 'original.pcap'
    log.write_text(re.sub(pattern, replacement, day.key_log.read_text()))
    result = run('svr-decode', '-k', log, '-w', path, day.path, check=False)
    assert result.returncode == 1 and why in ' '.join(failures(result))
    assert not svrpeer.read_pcap(path)


def test_capture_with_a_wrong_clock(day, tmp_path):
    def shifted(seconds):
        return write_records(tmp_path / 'shifted', (
            record._replace(seconds=record.seconds + seconds)
            for record in read_records(day.path)))

    assert restore(day, capture=shifted(-3000)) == restore(day)
    frames, failed = restore(day, capture=shifted(10000), check=False)
    assert not frames and 'over an hour off' in ' '.join(failed)


def test_missed_rekey_is_counted(day, tmp_path):
    rekeys = {int(number) for number in re.findall(
        r'packet (\d+):.*\n.*\n +Control Message: 1\n +Session UUID',
        decode(day).stdout)}
    path = write_records(tmp_path / 'gap', (
        record for number, record in enumerate(read_records(day.path), 1)
        if number not in rekeys))
    frames, failed = restore(day, capture=path)
    everything, _ = restore(day)
    assert set(frames) < set(everything)
    assert failed == {
        'the capture lacks their payload key': len(everything) - len(frames)}


def damage(records, seed, start):
    """Changes one octet of every third packet, at 'start' or later."""
    choose = random.Random(seed)
    for record in records:
        frame = bytearray(record.frame)
        if len(frame) > start and not choose.randrange(3):
            where = choose.randrange(start, len(frame))
            frame[where] ^= choose.randint(1, 255)
        yield record._replace(frame=bytes(frame))


def test_damaged_packets_are_never_shown(day, tmp_path):
    everything = set(restore(day)[0])
    for seed in range(10):
        path = write_records(tmp_path / 'damaged', damage(
            read_records(day.path), seed, 14 + 20 + 40))
        frames, failed = restore(day, '-m', tmp_path / 'copy', capture=path)
        assert frames and set(frames) < everything
        assert failed['wrong signature']


def test_unsigned_metadata_does_not_take_over_a_session(day, tmp_path):
    records = read_records(day.path)
    i = next(i for i, record in enumerate(records) if COOKIE in record.frame)
    first = Packet.parse(records[i].frame[14:])
    block = Metadata.of(security_id=0, forward=CONTEXT).to_bytes()
    records.insert(i + 1, records[i]._replace(frame=svrpeer.add_ethernet(
        first.replace(payload=block).to_bytes())))

    frames, failed = restore(
        day, capture=write_records(tmp_path / 'intruded', records))
    assert frames == restore(day)[0] and list(failed.values()) == [1]


def test_short_snapshots_are_counted(day, tmp_path):
    path = tmp_path / 'short'
    run('editcap', '-s', 100, day.path, path)
    frames, failed = restore(day, capture=path, check=False)
    assert not frames and 'snapshot length' in ' '.join(failed)
    assert 'cut short' in decode(day, capture=path).stdout

    packets = dissect(path, '''svr.malformed svr.cut_short svr_bfd.malformed
                               svr_bfd.cut_short''')
    for name in 'svr', 'svr_bfd':
        assert having(packets, f'{name}.cut_short')
        assert not having(packets, f'{name}.malformed')


def test_broken_capture_loses_nothing_before_the_break(day, tmp_path):
    records = read_records(day.path)
    n = len(records) // 2
    half = write_records(tmp_path / 'half', records[:n])
    expected, _ = restore(day, capture=half)
    more = write_records(tmp_path / 'more', records[:n + 1])
    run('editcap', '-F', 'pcapng', more, tmp_path / 'pcapng')

    broken, output = tmp_path / 'broken', tmp_path / 'output'
    for data in (more.read_bytes()[:-5], half.read_bytes() + b'\xff' * 99,
                 (tmp_path / 'pcapng').read_bytes()[:-5]):
        broken.write_bytes(data)
        result = decode(day, '-w', output, capture=broken, check=False)
        assert result.returncode == 1
        assert f'{broken}: cannot read past packet {n} ' in result.stderr
        assert expected and svrpeer.read_pcap(output) == expected


def test_refusals_leave_the_inputs_alone(day, tmp_path):
    before = day.path.read_bytes(), day.key_log.read_bytes()
    other, radio = tmp_path / 'output', tmp_path / 'radio'
    run('editcap', '-T', 'ieee-802-11', day.path, radio)
    for args, capture, why in (
            (('-w', day.path), None, 'will not overwrite the capture'),
            (('-m', day.key_log), None, 'will not overwrite the key log'),
            (('-m', other, '-w', other), None, 'a file of its own'),
            (('-w', tmp_path / 'absent/output'), None, 'No such file'),
            (('-w', '/dev/full'), None, 'No space left'),
            (('-k', day.path), None, 'not plain text'),
            ((), radio, 'its link type is 802.11')):
        result = decode(day, *args, capture=capture, check=False)
        assert result.returncode == 1 and why in result.stderr
    result = run('sh', '-c', 'svr-decode "$0" >/dev/full', day.path,
                 check=False)
    assert result.returncode == 1 and 'No space left' in result.stderr
    assert before[0] == day.path.read_bytes()
    assert day.key_log.read_bytes().startswith(before[1])


def test_dissector_survives_damage(day, tmp_path):
    path = tmp_path / 'metadata.pcap'
    decode(day, '-m', path)
    records = [record._replace(fraction=0) for record in read_records(path)
               if COOKIE in record.frame[:90] and len(record.frame) < 400
               or record.frame[34:38] == b'\5\0\5\0']
    write_records(path, itertools.chain.from_iterable(
        damage(records, seed, 42) for seed in range(12)))
    packets = dissect(path, 'svr.malformed svr_bfd.malformed')
    assert having(packets, 'svr.malformed')
    assert having(packets, 'svr_bfd.malformed')


# Other policies, pathways and services.

@pytest.mark.usefixtures('day')
class TestOtherSettings:
    """These change the sandbox, and so come after its default was recorded."""

    @pytest.mark.parametrize('settings', [
        dict(cipher='aes-128-cbc', hmac='all', algorithm='sha1',
             adaptive='true'),
        dict(cipher='aes-128-gcm', hmac='metadata', algorithm='sha256',
             time_based='false'),
        dict(cipher='aes-256-gcm', hmac='none'),
        dict(cipher='none', hmac='metadata'),
        dict(cipher='none', hmac='all')],
        ids=lambda settings: '{cipher}+{hmac}'.format(**settings))
    def test_protection(self, net, tmp_path, settings):
        protect(net, **settings)
        with recording(net, tmp_path / 'wan.pcap') as recorded:
            talk(net)
        check_restores(recorded)

    def test_unsigned_is_shown_or_stated_but_not_assumed(self, net, tmp_path):
        protect(net, cipher='none', hmac='none')
        with recording(net, tmp_path / 'wan.pcap') as recorded:
            talk(net)
        check_restores(recorded)

        recorded.path = tmp_path / 'udp.pcap'
        with tcpdump(net, recorded.path), Flow(net.client, net.server) as flow:
            bounce(flow, b'long enough to end in a signature')
        frames, failed = restore(recorded, check=False)
        assert not frames and '--unsigned' in ' '.join(failed)
        frames, _ = restore(recorded, '--unsigned')
        assert [frame[42:] for frame in frames] == [
            b'long enough to end in a signature'] * 2

    def test_gcm_rekey_and_move_to_tcp_as_udp_over_ipv6(self, net, tmp_path):
        protect(net, cipher='aes-256-gcm', hmac='all')
        ends = '2001:db8:1:1::1', '2001:db8:1:2::1'
        with recording(net, tmp_path / 'wan.pcap') as recorded, \
                Flow(net.client, net.server) as flow, \
                connection(net.client, net.server) as stream:
            flow.check()
            transfer(*stream, size=100)
            add = ('add-pathway {} mpls6 local={} remote={} cost=1 '
                   'hold-down=0 tcp-as-udp=true')
            configure(add.format('west', *ends), net.east)
            configure(add.format('east', *reversed(ends)), net.west)
            await_fit(net, 'mpls6')
            configure('set-service server-lan move-back=true', net.east)
            wait_until(lambda: ['mpls6'] * 2 == [
                session['pathway'] for sock in (flow.client, stream[0])
                for session in net.east.sessions(
                    client=endpoint(sock.getsockname()))])
            rekey(net, flow)
            transfer(*stream, size=1000)  # Its full MSS no longer fits.
            talk(net)
        at_both_ends(net, 'del-pathway {peer} mpls6')
        check_restores(recorded)

        decode(recorded, '-m', tmp_path / 'metadata')
        packets = dissect(tmp_path / 'metadata', 'svr.control ipv6.src',
                          '-Ysvr.tcp_as_udp')
        assert values(packets, 'ipv6.src') == set(ends)
        assert '4' in values(packets, 'svr.control')

    def test_multicast_and_ethernet(self, net, tmp_path):
        recorded = types.SimpleNamespace(path=tmp_path / 'wan.pcap',
                                         key_log=net.key_log)
        sent = ethernet_frame(), ethernet_frame(size=1500)
        with tcpdump(net, recorded.path):
            Circuit(net).check(*sent)
            with Sender(net.client, CLIENT, fresh_group()) as sender, \
                    Receiver(net.server, sender) as receiver:
                receiver.await_progress()
        frames, _ = restore(recorded, '-m', tmp_path / 'metadata')
        assert [frame for frame in frames if frame[6:12] == SENDER] == [
            sent[0], sent[0], sent[1], sent[1]]
        packets = map(Packet.parse, filter(None, map(svrpeer.strip_ethernet,
                                                     frames)))
        assert {packet.payload for packet in packets
                if (packet.dst, packet.dport) == sender.address} >= set(
                    map(sender.datagram, receiver.arrived[sender]))

        packets = dissect(tmp_path / 'metadata', '''svr.group.address
            svr.egress_list.router svr.forward.protocol svr.malformed''')
        assert values(packets, 'svr.group.address') == {sender.address[0]}
        assert values(packets, 'svr.egress_list.router') == {'west'}
        assert '143' in values(packets, 'svr.forward.protocol')
        assert not having(packets, 'svr.malformed')

    @pytest.mark.parametrize('dialect, cipher', [
        ('draft-05', 'aes-256-cbc'), ('draft-00', 'aes-128-cbc'),
        ('ssr', 'aes-256-gcm')])
    def test_dialect(self, net, tmp_path, dialect, cipher):
        keys = tmp_path / 'static.keys'
        run('ovs-svrctl', 'generate-keys', keys, 'east', 'west',
            f'dialect={dialect}')
        at_both_ends(net, 'clear Peer {peer} router_id -- set-peer {peer} '
                     f'dialect={dialect} bfd=off key-file={keys} hmac=all '
                     f'metadata-cipher={cipher} -- set Security_Policy '
                     f'sandbox cipher={cipher}')
        await_pathways(net.east, net.west)
        with recording(net, tmp_path / 'wan.pcap') as recorded:
            talk(net)
            with Flow(net.client, net.server) as flow:
                bounce(flow, os.urandom(3000))
        frames, _ = restore(recorded, '--dialect', dialect, '-m',
                            tmp_path / 'metadata')
        assert recorded.passed <= essences(frames)
        assert sum(len(frame) > 3000 for frame in frames) == 2

        packets = dissect(tmp_path / 'metadata',
                          'svr.tenant svr.malformed svr.encrypted')
        assert values(packets, 'svr.tenant') == {'engineering'}
        assert not having(packets, 'svr.malformed')
        assert not having(packets, 'svr.encrypted')

        frames, _ = restore(recorded, check=False)
        assert not essences(frames) - recorded.seen, 'the wrong dialect'
