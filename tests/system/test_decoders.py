# SPDX-License-Identifier: Apache-2.0
"""svr-decode and the Wireshark dissector, on made-up captures."""

import collections
import itertools
import re
import uuid

import pytest

import svrpeer
from decoders import CONTEXT, DISSECTOR, dissect, failures
from sandbox import TOP, run
from svrpeer import COOKIE, UDP, Metadata, Packet
from svrpeer.protobuf import field


def udp_frame(payload, port=20001):
    return svrpeer.add_ethernet(Packet('192.0.2.1', '192.0.2.2', UDP, port,
                                       port, payload).to_bytes())


def write_udp(path, payloads, port=20001):
    svrpeer.write_pcap(path, (udp_frame(each, port) for each in payloads))
    return path


def opening(number):
    return Metadata.of(forward=CONTEXT, uuid=uuid.UUID(int=number)).to_bytes()


# Many sessions.

def test_the_longest_idle_session_is_forgotten_at_the_limit(tmp_path):
    busy, idle, limit = 1, 2, 262144
    template = udp_frame(opening(0))

    def crowd(numbers):  # Each from an address of its own, with no checksum.
        for number in numbers:
            octets = number.to_bytes(4, 'big')
            yield (template[:26] + octets + template[30:40] + bytes(2)
                   + template[42:-4] + octets)

    svrpeer.write_pcap(tmp_path / 'wan', itertools.chain(
        (udp_frame(opening(port), port) for port in (busy, idle)),
        crowd(range(3, limit + 1)), [udp_frame(b'at the limit', busy)],
        crowd([limit + 1]),
        [udp_frame(b'forgotten', idle), udp_frame(b'kept', busy)]))
    result = run('svr-decode', '-u', '-w', tmp_path / 'out', tmp_path / 'wan')
    assert f'more than {limit} sessions' in result.stderr
    assert list(failures(result).values()) == [1]
    assert (tmp_path / 'out').read_bytes().endswith(b'kept')


@pytest.mark.parametrize('limit, frames', [
    (3, [['1'], ['1'], ['3'], ['3'], ['5'], ['5']]),
    (2, [['1'], ['1'], ['3'], ['3'], [], []])])
def test_dissector_follows_reused_ports_up_to_its_limit(tmp_path, limit,
                                                        frames):
    script = tmp_path / 'svr.lua'
    script.write_text(re.sub(r'(?<=local SESSIONS_MAX = )\d+', str(limit),
                             DISSECTOR.read_text()))
    path = write_udp(tmp_path / 'wan', (
        payload for i in range(3) for payload in (opening(i), b'data')))
    packets = dissect(path, 'svr.session.frame', '-2', script=script)
    assert [packet['svr.session.frame'] for packet in packets] == frames


# The dissector's tables, against the C code's.

def sample_tlvs():
    """Every number in proto/tlv.c and all low ones, at the likely sizes."""
    source = (TOP / 'proto/tlv.c').read_text()
    numbers = {int(word, 0) for word in re.findall(r'\b0x\w+|\b[1-9]\d*\b',
                                                   source)} | {16}
    sizes = 0, 1, 2, 4, 5, 6, 8, 10, 13, 16, 32, 37, 40, 52, 193, 256
    for number in sorted(numbers | set(range(64))):
        for size in sizes if number in numbers else (4,):
            yield number, b'a' * size
    for value in (b'\4\1' + bytes(9), b'\6\2' + bytes(33), b'\5\0' + bytes(9)):
        yield 50, value
    for value in b'\0\2\1a\2bc', b'\0\2\1a', b'\0\1\0', b'\0\0a':
        yield 51, value
    yield from ((1, b'\x80' * 10), (7, b'a\n'),
                (21, bytes(10) + b'\xff' * 6))


@pytest.mark.parametrize('dialect',
                         ['draft-08', 'draft-05', 'draft-00', 'ssr'])
def test_dissector_reads_tlvs_as_the_routers_do(tmp_path, dialect):
    blocks = [Metadata(**{part: [tlv]}) for tlv in sample_tlvs()
              for part in ('header', 'payload')]
    blocks += [Metadata(payload=[(7, b'a'), (7, b'b')]), Metadata(version=2),
               Metadata(header=[b'\0\x10\0\5abcd']), Metadata(header=[b'\0']),
               Metadata(payload=[(99, bytes(2045))])]
    whole = Metadata.of(control=1, tenant='a').to_bytes()
    path = write_udp(tmp_path / 'tlvs', [
        *(block.to_bytes() for block in blocks),
        *(whole[:size] for size in range(len(COOKIE), len(whole) + 1))])

    texts = re.split(r'(?m)^packet \d+: ',
                     run('svr-decode', '-d', dialect, path).stdout)[1:]
    packets = dissect(path, 'svr.tlv svr.malformed',
                      f'-osvr.dialect:{dialect}')
    for number, (text, packet) in enumerate(zip(texts, packets, strict=True)):
        assert ('malformed' in text) == bool(packet['svr.malformed']), (
            blocks[number:number + 1])
        if not packet['svr.malformed']:  # svr-decode skips unknown headers.
            names = re.findall(r'(?m)^    ([^:\n]+)', text)
            assert names == packet['svr.tlv'] or (
                not names and packet['svr.tlv'][0].startswith('Unknown'))


def test_dissector_has_the_names_of_the_c_enums():
    def in_c(path, prefix):
        return [name.lower() for name in re.findall(
            rf'(?m)^    {prefix}_(\w+)[ ,]', (TOP / path).read_text())]

    def table(name):
        return re.search(rf'(?s)local {name} = (.*?)}}\n',
                         DISSECTOR.read_text())[1]

    def in_lua(*names):
        return re.findall(r'"([^"]+)"', ''.join(map(table, names)))

    assert in_lua('EXTENSIONS') == in_c('proto/extension.h', 'SVR_EXT')
    assert in_lua('LEASE_STAGES', 'LEASE_FLAGS') == in_c(
        'svrd/tier/lease-wire.h', 'SVR_LEASE')
    assert [name.replace('-', '_') for name in in_lua('DIALECTS')] == in_c(
        'proto/dialect.h', 'SVR_DIALECT')
    reasons = re.findall(r'\[(\d+)\] = "([^"]+)"', table('CONTROL_REASONS'))
    assert [(name.replace(' ', '_').upper(), number)
            for number, name in reasons] == re.findall(
        r'SVR_CONTROL_(\w+) = (\d+)', (TOP / 'proto/tlv.h').read_text())


def read_messages():
    """Returns (rule, type, name, number) for each field of each message."""
    messages, stack = collections.defaultdict(list), []
    for name in 'ip', 'bfd':
        for line in (TOP / f'proto/{name}.proto').read_text().splitlines():
            if match := re.match(r' *(?:message|enum) (\w+) {', line):
                stack.append(match[1])
            elif line.strip() == '}':
                stack.pop()
            elif match := re.match(r' *(\w+) (?:ip\.)?(\w+) (\w+) = (\d+);',
                                   line):
                *words, number = match.groups()
                messages[stack[-1]].append((*words, int(number)))
    return dict(messages)


def encode_sample(messages, message, prefix, expected, omit=None):
    """Has every field but 'omit', and every other number up to 127."""
    data = b''
    for rule, kind, name, number in messages[message]:
        path, value = f'{prefix}.{name}', number * 3
        kind = 'Offer' if name == 'offer' else kind
        expected[path] = rule, None
        if kind in messages:
            encoded = field(number, encode_sample(messages, kind, path,
                                                  expected, omit))
        elif kind == 'bytes':
            encoded = field(number, b'a' * (28 if name == 'seal' else 16))
        elif kind.startswith('fixed'):
            size = int(kind[5:]) // 8
            encoded = bytes([number << 3 | {4: 5, 8: 1}[size], value]).ljust(
                1 + size, b'\0')
            expected[path] = rule, f'{value:#0{2 + 2 * size}x}'
        else:
            value = {'bool': 1, 'uint64': 2**64 - number}.get(kind, value)
            encoded = field(number, value)
            expected[path] = rule, {'v4': f'0.0.0.{value}',
                                    'extensions': f'{value:#010x}',
                                    'flags': f'{value:#010x}'}.get(name,
                                                                   str(value))
        data += encoded if path != omit else b''
    if not omit:
        unused = set(range(1, 128)) - {row[3] for row in messages[message]}
        data += b''.join(field(number, 0) for number in unused)
        expected['unknown'] += len(unused)
    return data


def test_dissector_has_every_protobuf_field(tmp_path):
    messages, expected = read_messages(), {'unknown': 0}
    samples = [encode_sample(messages, 'Metadata', 'svr_bfd', expected)]
    n_unknown = expected.pop('unknown')
    samples += [encode_sample(messages, 'Metadata', 'svr_bfd', {}, omit=path)
                for path in expected]
    path = write_udp(tmp_path / 'bfd', (
        b'\x20\xc0\3\xff' + b'\1' * 20 + sample for sample in samples),
        svrpeer.BFD_PORT)

    full, *partial = dissect(
        path, 'svr_bfd.unknown svr_bfd.malformed ' + ' '.join(expected))
    assert len(full['svr_bfd.unknown']) == n_unknown
    assert not full['svr_bfd.malformed']
    for (name, (rule, value)), packet in zip(expected.items(), partial,
                                             strict=True):
        assert full[name] and value in (None, full[name][0]), name
        assert not packet[name]
        assert bool(packet['svr_bfd.malformed']) == (rule == 'required'), name


def test_dissector_finds_metadata_on_another_protocols_port(tmp_path):
    block = Metadata.of(tenant='lab').to_bytes()
    path = write_udp(tmp_path / 'dnp', [b'not yet', block, b'data'], 20000)
    packets = dissect(path, 'svr.tenant svr.payload', '-osvr.hmac:none')
    assert [(packet['svr.tenant'], packet['svr.payload'])
            for packet in packets] == [
                ([], []), (['lab'], []), ([], [b'data'.hex()])]
