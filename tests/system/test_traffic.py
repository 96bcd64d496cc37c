# SPDX-License-Identifier: Apache-2.0
"""Traffic between the sandbox's two routers, under every protection."""

import collections
import concurrent.futures
import contextlib
import hashlib
import os
import re
import signal
import socket
import uuid

import pytest

import svrpeer
from pypeer import (EAST_WAYPOINT, PROTOCOLS, Capture, Station, effects,
                    first_packet, is_bfd, reply, request)
from lans import await_pathways, await_ready, outlast_stalls
from sandbox import CLIENT, SERVER, TIMEOUT, Sandbox, run, wait_until
from svrpeer import COOKIE, SYN, TCP, UDP, Packet

IP_MTU = 14
SECRET = b'for the server and no one else'


class Protection(collections.namedtuple('Protection', 'cipher hmac mtu')):
    def largest(self, header=8):
        """Returns the size of the largest payload that fits the pathway."""
        room = self.mtu - 20 - header - (16 if self.hmac == 'all' else 0)
        return {'aes-256-cbc': room // 16 * 16 - 17, 'aes-256-gcm': room - 28,
                'none': room}[self.cipher]


# Where packets do not grow, only a narrower pathway can be too small for them.
PROTECTIONS = {
    'cbc+all': Protection('aes-256-cbc', 'all', 1500),
    'gcm+all': Protection('aes-256-gcm', 'all', 1500),
    'gcm+metadata': Protection('aes-256-gcm', 'metadata', 1500),
    'gcm+none': Protection('aes-256-gcm', 'none', 1500),
    'none+all': Protection('none', 'all', 1500),
    'none+metadata': Protection('none', 'metadata', 1400),
    'none+none': Protection('none', 'none', 1400),
}


@pytest.fixture(scope='module')
def booted(tmp_path_factory):
    key_log = tmp_path_factory.mktemp('traffic') / 'keys.log'
    with Sandbox('--hmac', 'metadata', '--cipher', 'aes-256-gcm',
                 '--keylog', key_log) as net:
        outlast_stalls(net.east, net.west)
        ping(net)
        net.key_log, net.protection = key_log, None
        net.first_sessions = net.east.sessions() + net.west.sessions()
        yield net


def protect(net, protection):
    if net.protection != protection:
        net.protection = protection
        for router, peer in ((net.east, 'west'), (net.west, 'east')):
            router.svrctl(*f'''
                set Security_Policy sandbox cipher={protection.cipher}
                -- set Peer {peer} hmac={protection.hmac}
                -- set Pathway {peer}:mpls mtu={protection.mtu}'''.split())
        await_pathways(net.east, net.west)
    return net


@pytest.fixture(scope='module', params=PROTECTIONS)
def protection(request):
    return PROTECTIONS[request.param]


@pytest.fixture
def net(booted, protection):
    return protect(booted, protection)


@pytest.fixture(scope='module')
def stations(booted):
    net = booted
    with Station(net.client, 'eth0', '10.0.1.50', net.east, 'gateway') as a, \
            Station(net.server, 'eth0', '10.0.2.50', net.west, 'gateway') as b:
        yield a, b


@pytest.fixture
def hosts(net, stations):
    """A client and a server that send exactly what the test gives them."""
    for station in stations:
        station.drain()
    return stations


def ping(net, *options):
    output = net.client.run('ping', '-c', 3, '-i', 0.01, '-w', TIMEOUT,
                            *options, SERVER).stdout
    assert 'wrong data' not in output and 'DUP' not in output


def deliver(sender, receiver, payload):
    sender.send(payload)
    assert receiver.recv(65536) == payload


# A port that the kernel chose might belong to an earlier test's session.
def fresh_port():
    return first_packet(CLIENT, SERVER, UDP).sport


@contextlib.contextmanager
def udp_pair(net, established=True):
    with net.client.udp(CLIENT, fresh_port()) as client, \
            net.server.udp(SERVER) as server:
        client.connect(server.getsockname())
        server.connect(client.getsockname())
        if established:
            for _ in range(2):
                deliver(client, server, b'hello')
                deliver(server, client, b'hello')
        yield client, server


@contextlib.contextmanager
def tcp_pair(net):
    with net.server.listen(SERVER, fresh_port()) as listener, \
            net.client.connect(listener.getsockname()) as client, \
            listener.accept()[0] as server:
        server.settimeout(TIMEOUT)
        yield client, server


def stream(sender, receiver, data):
    with concurrent.futures.ThreadPoolExecutor() as pool, \
            receiver.makefile('rb') as file:
        def send():
            # One timeout for each piece, so that slowness is no failure.
            for start in range(0, len(data), 1 << 16):
                sender.sendall(data[start:start + (1 << 16)])

        sending = pool.submit(send)
        received = file.read(len(data))
        sending.result()
    assert hashlib.sha256(received).digest() == hashlib.sha256(data).digest()


def both_ways(pair):
    return pair, pair[::-1]


def parse(frames):
    """Returns the time and packet of each IPv4 frame, other than BFD."""
    packets = [(when, Packet.parse(data)) for when, frame in frames
               if (data := svrpeer.strip_ethernet(frame))]
    return [(when, packet) for when, packet in packets if not is_bfd(packet)]


def sweep_udp(net):
    largest = net.protection.largest()
    with udp_pair(net) as pair:
        for size in (*range(50), 255, 256, 257, 1023, 1024, 1025,
                     *range(largest - 17, largest + 1)):
            for sender, receiver in both_ways(pair):
                deliver(sender, receiver, os.urandom(size))


def transfer_tcp(net):
    with tcp_pair(net) as pair:
        for sender, receiver in both_ways(pair):
            stream(sender, receiver, os.urandom(4 << 20))


def test_options_of_the_sandbox_reach_both_routers(booted):
    assert [(session['hmac'], session['cipher'])
            for session in booted.first_sessions] == [
        ('metadata', 'aes-256-gcm')] * 2


def test_ping(net, protection):
    # The ICMP header travels inside UDP.
    for size in (0, 56, protection.largest() - 8):
        ping(net, '-s', size)


def test_udp_of_every_size(net):
    sweep_udp(net)


def test_one_octet_more_is_too_big(net, protection):
    with udp_pair(net) as pair:
        for router, (sender, receiver) in zip((net.east, net.west),
                                              both_ways(pair)):
            with router.counting('too_big'):
                sender.send(bytes(protection.largest() + 1))
            with pytest.raises(OSError, match='too long'):
                sender.recv(1)
            assert sender.getsockopt(socket.IPPROTO_IP, IP_MTU) == (
                protection.largest() + 28)
            deliver(sender, receiver, b'marker')
    for host in net.client, net.server:
        host.ip('route flush cache')


def test_bulk_tcp(net):
    before = {router: effects(router) for router in (net.east, net.west)}
    transfer_tcp(net)

    # TCP would hide these by retransmitting.
    for router in before:
        assert not (effects(router) - before[router]).keys() & {
            'too_big', 'no_room', 'bad_checksum', 'bad_payload',
            'bad_metadata', 'malformed'}


def test_payloads_that_begin_with_the_cookie(net):
    lookalike = svrpeer.Metadata.of(security_id=1, control=6).to_bytes()
    payloads = (COOKIE, COOKIE[:7], COOKIE + b'x', svrpeer.FALSE_POSITIVE,
                svrpeer.FALSE_POSITIVE * 2, lookalike, COOKIE * 100)
    with udp_pair(net, established=False) as udp, tcp_pair(net) as tcp:
        for payload in payloads:
            for sender, receiver in both_ways(udp):
                deliver(sender, receiver, payload)

        # The last of these fills its first segment.
        for payload in (*payloads, COOKIE * 1000):
            for sender, receiver in both_ways(tcp):
                stream(sender, receiver, payload)


def read_key_log(path):
    """The log does not say which keys go together, so any two may."""
    lines = {tuple(line.split()) for line in path.read_text().splitlines()}
    return [svrpeer.Keys(int(number), bytes.fromhex(one), bytes.fromhex(other))
            for kind, number, one in lines if kind == 'METADATA'
            for kind, same, other in lines if (kind, same) == ('HMAC', number)]


def open_packets(net, session, packets):
    """Returns the clear payloads of one direction of one session."""
    link = svrpeer.Link(scope=net.protection.hmac, bound=True)
    failures = []
    for keys in read_key_log(net.key_log):
        try:
            key, payloads = None, []
            for when, packet in packets:
                metadata, data = svrpeer.unwrap(
                    packet, link, keys, when, uuid=uuid.UUID(session['uuid']))
                if metadata:
                    key = metadata.get('payload_key', key)
                payloads.append(
                    svrpeer.decrypt_payload(net.protection.cipher, key, data))
            return payloads
        except svrpeer.SvrError as error:
            failures.append(error)
    raise AssertionError(f'no logged keys open the session: {failures}')


def test_what_the_wan_sees(net, protection):
    earlier = {session['uuid'] for session in net.east.sessions()}
    with Capture(net.wan, 'mpls-east') as mpls, \
            Capture(net.wan, 'inet-east') as inet:
        with udp_pair(net) as udp, tcp_pair(net) as tcp:
            for pair in (*both_ways(udp), *both_ways(tcp)):
                deliver(*pair, SECRET)
            clients = ['%s:%d' % pair[0].getsockname() for pair in (udp, tcp)]
        ping(net, '-s', 100, '-p', SECRET[:16].hex())
        sessions = [session for session in net.east.sessions()
                    if session['uuid'] not in earlier and (
                        session['client'] in clients or
                        session['protocol'] == 'icmp')]
        frames = mpls.drain()
        assert not parse(inet.drain())

    for _, frame in frames:
        for address in (CLIENT, SERVER, '10.0.1.254', '10.0.2.254'):
            assert socket.inet_aton(address) not in frame
            assert address.encode() not in frame
        assert b'engineering' not in frame and b'server-lan' not in frame
        assert protection.cipher == 'none' or SECRET[:16] not in frame

    flows = collections.defaultdict(list)
    for when, packet in parse(frames):
        assert packet.checksums_ok and packet.proto in (TCP, UDP)
        flows[packet.src, packet.sport, packet.dport].append((when, packet))

    assert len(sessions) == 3
    for session in sessions:
        src, even, dst, odd = re.split(':| > ', session['wire'])
        even, odd = int(even), int(odd)
        assert (src, dst) == (EAST_WAYPOINT, '203.0.113.129')
        assert even in range(16384, 32768, 2) and odd in range(16385, 32768, 2)
        for flow in ((src, even, odd), (dst, odd, even)):
            assert SECRET[:16] in b''.join(
                open_packets(net, session, flows[flow]))


def exchanges(hosts, first):
    """Yields sender, receiver and packet, through the handshake and beyond."""
    client, server = hosts
    yield client, server, first
    for _ in range(2):
        yield server, client, reply(first, b'reply')
        yield client, server, request(first, b'request')


def new_flow(hosts, proto):
    return first_packet(hosts[0].address, hosts[1].address, proto)


def test_ttl_drops_at_each_hop_and_the_rest_is_kept(hosts):
    for proto in PROTOCOLS.values():
        for sender, receiver, packet in exchanges(hosts,
                                                  new_flow(hosts, proto)):
            packet = packet.replace(tos=0xb9, ident=4711, df=True, ttl=4)
            sender.send(packet)
            assert receiver.receive() == packet.replace(ttl=1)


def test_ttl_runs_out(net, hosts):
    client, server = hosts
    first = new_flow(hosts, UDP)
    for sender, receiver, packet in exchanges(hosts, first):
        sender.send(packet)
        receiver.receive()
    for router, ttl in ((net.east, 1), (net.west, 3)):
        with router.counting('ttl_expired'):
            client.send(first.replace(ttl=ttl))
    client.send(request(first, b'marker'))
    assert server.receive().payload == b'marker'


def test_mss_is_clamped_both_ways_and_never_raised(hosts, protection):
    fits = protection.largest(header=20)
    for offered, allowed in ((1460, range(fits - 32, fits + 1)), (536, [536])):
        options = b'\x01' + svrpeer.mss_option(offered)
        syn = new_flow(hosts, TCP).replace(payload=b'', options=options)
        syn_ack = syn.reply(flags=SYN | svrpeer.ACK, options=options)
        for (sender, receiver), packet in zip(both_ways(hosts),
                                              (syn, syn_ack)):
            sender.send(packet)
            assert receiver.receive().mss in allowed


@pytest.mark.parametrize('offset', [10, -1], ids=['ip', 'l4'])
def test_bad_checksum_is_never_made_good(hosts, offset):
    for proto in PROTOCOLS.values():
        for sender, receiver, packet in exchanges(hosts,
                                                  new_flow(hosts, proto)):
            damaged = bytearray(packet.replace(payload=b'damaged').to_bytes())
            damaged[offset] ^= 0x10
            sender.send(bytes(damaged))
            sender.send(packet)
            while (got := receiver.receive(False)).payload != packet.payload:
                assert not got.checksums_ok
            assert got.checksums_ok


def test_udp_without_a_checksum(hosts):
    for sender, receiver, packet in exchanges(hosts, new_flow(hosts, UDP)):
        data = packet.to_bytes()
        sender.send(data[:26] + bytes(2) + data[28:])
        assert receiver.receive() == packet.replace(ttl=61)


@contextlib.contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.svr_port
def test_established_packets_never_visit_svrd(net):
    def upcalls():
        """Asks OVS, so that svrd can stay stopped and send no probe."""
        return [re.search(r'svr_upcalls=(\d+)', router.ofctl(
            '-OOpenFlow14', 'dump-ports', 'br0', 'svr0'))[1]
            for router in (net.east, net.west)]

    with udp_pair(net) as udp, tcp_pair(net) as tcp:
        for pair in both_ways(tcp):
            deliver(*pair, b'hello')
        with stopped(net.east.pid('svrd')), stopped(net.west.pid('svrd')):
            before = upcalls()
            for pair in both_ways(udp):
                deliver(*pair, b'plain')
                deliver(*pair, COOKIE)
            for pair in both_ways(tcp):
                stream(*pair, os.urandom(100000))
            assert upcalls() == before


@pytest.mark.parametrize('direction', ['forward', 'reverse'])
def test_one_way_udp_sheds_its_metadata_and_loses_nothing(net, direction):
    with udp_pair(net, established=False) as (sender, receiver), \
            Capture(net.wan, 'mpls-east') as wan:
        if direction == 'reverse':
            deliver(sender, receiver, b'subscribe')
            sender, receiver = receiver, sender

        def burst_has_metadata():
            payloads = [os.urandom(100) for _ in range(30)]
            for payload in payloads:
                sender.send(payload)
            # Those without metadata may overtake those that visit svrd.
            assert {receiver.recv(200) for _ in payloads} == set(payloads)
            return any(packet.payload.startswith(COOKIE)
                       for _, packet in parse(wan.drain()))

        assert burst_has_metadata()
        wait_until(lambda: not burst_has_metadata())
        deliver(receiver, sender, b'at last, a word back')


@pytest.mark.parametrize('large', ['request', 'reply', 'both'])
def test_first_datagram_with_no_room_for_metadata(net, protection, large):
    with udp_pair(net, established=False) as pair:
        for name, ends in zip(('request', 'reply') * 2, both_ways(pair) * 2):
            size = protection.largest() if large in (name, 'both') else 10
            deliver(*ends, os.urandom(size))


def test_server_cannot_open_sessions(net, hosts):
    client, server = hosts
    with net.west.counting('denied', len(PROTOCOLS)):
        for proto in PROTOCOLS.values():
            server.send(new_flow((server, client), proto))
    assert not net.west.sessions(role='ingress')
    for sender, receiver, packet in exchanges(hosts, new_flow(hosts, UDP)):
        sender.send(packet)
        assert receiver.receive() == packet.replace(ttl=61)


@pytest.mark.parametrize('name', ['cbc+all', 'gcm+all'])
@pytest.mark.svr_port
def test_openssl_on_one_router_only(booted, name):
    def use(crypto):
        net.east.vsctl('set', 'Interface', 'svr0', f'options:crypto={crypto}')
        await_ready(net.east)

    net = protect(booted, PROTECTIONS[name])
    with udp_pair(net) as older:
        use('openssl')
        try:
            net.east.vsctl('wait-until', 'Interface', 'svr0',
                           'status:crypto=openssl')
            ping(net)
            sweep_udp(net)
            transfer_tcp(net)
            for pair in both_ways(older):
                deliver(*pair, b'from before the change')
        finally:
            use('auto')


@pytest.fixture(scope='module')
def capture(booted):
    """A file with the start of a UDP session, and that session's listing."""
    net = protect(booted, PROTECTIONS['cbc+all'])
    path = net.key_log.with_name('wan.pcap')
    with Capture(net.wan, 'mpls-east') as wan, udp_pair(net) as (client, _):
        session, = net.east.sessions(
            client='%s:%d' % client.getsockname(), protocol='udp')
        svrpeer.write_pcap(path, [frame for _, frame in wan.drain()])
    return path, session


def test_decode_shows_the_first_packet(booted, capture):
    path, session = capture
    output = run('svr-decode', f'--key-log={booted.key_log}', '--count=1',
                 path).stdout
    assert len(re.findall('^packet ', output, re.M)) == 1
    for column in ('wire', 'uuid', 'client', 'server', 'tenant', 'service',
                   'policy'):
        assert session[column] in output
    assert not re.search('[0-9a-f]{32}', output), 'it printed a key'


def test_decode_with_the_wrong_keys_says_so(capture, tmp_path):
    (tmp_path / 'log').write_text(f'METADATA 1 {"5a" * 32}\n')
    output = run('svr-decode', '-k', tmp_path / 'log', capture[0]).stdout
    assert 'no key in the key log opens' in output
    assert 'engineering' not in output


def decode_error(*args):
    result = run('svr-decode', *args, check=False)
    assert result.returncode == 1
    return result.stderr


@pytest.mark.parametrize('line', [
    'METADATA 1 abcd', f'METADATA one {"5a" * 32}', f'METADATA 1 {"zz" * 32}',
    f'METADATA 1 {"5a" * 33}', f'east 1 {"5a" * 32} {"5a" * 32}'],
    ids=['short', 'bad-id', 'not-hex', 'long', 'key-file'])
def test_decode_names_the_bad_line_of_a_key_log(capture, tmp_path, line):
    log = tmp_path / 'log'
    log.write_text(f'HMAC 1 {"5a" * 32}\n{line}\n')
    assert f'{log}: line 2: expected' in decode_error('-k', log, capture[0])


def test_decode_names_a_file_that_it_cannot_read(capture, tmp_path):
    path = tmp_path / 'file'
    assert f'{path} (No such file' in decode_error('-k', path, capture[0])
    assert str(path) in decode_error(path)
    for content in (b'', b'not a capture' * 10):
        path.write_bytes(content)
        assert str(path) in decode_error(path)


def test_decode_warns_of_a_capture_that_is_cut_short(capture, tmp_path):
    path = tmp_path / 'file'
    path.write_bytes(capture[0].read_bytes()[:-5])
    result = run('svr-decode', path, check=False)
    assert 'packet ' in result.stdout and result.stderr
