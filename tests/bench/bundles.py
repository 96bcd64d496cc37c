# SPDX-License-Identifier: Apache-2.0
"""How quickly OVS takes two rules for each session, in a bundle."""

import socket
import struct
import subprocess
import time

from baselines import rewrite_rules
from sandbox import TIMEOUT
from switch import SOURCE, SVR
from traffic import Load

N_SESSIONS = 10000
BARRIER_REQUEST, BUNDLE_CONTROL = 20, 33  # Of OpenFlow 1.4.
COMMITTED = struct.pack('!IH', 0, 5)


def read_message(stream):
    header = stream.read(8)
    return header and header + stream.read(
        int.from_bytes(header[2:4], 'big') - len(header))


class Bundle:
    def __init__(self, ovs):
        self.ovs = ovs
        self.rules = ovs.dir / 'rules'
        self.rules.write_text(''.join(
            rule.replace(f'in_port={SOURCE}', f'in_port={port}') + '\n'
            for rule in rewrite_rules(Load((64,), N_SESSIONS))
            for port in (SOURCE, SVR)))
        self.messages = self._record()

    def _ofctl(self, target):
        return ['ovs-ofctl', '--no-names', '-OOpenFlow14', '--bundle',
                'add-flows', target, self.rules]

    def _record(self):
        """Plays the switch to ovs-ofctl, and returns what that sends."""
        path = self.ovs.dir / 'recorder'
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(path))
            listener.listen()
            with subprocess.Popen(self._ofctl(f'unix:{path}')), \
                    listener.accept()[0] as client, \
                    client.makefile('rb') as stream:
                sent = [read_message(stream)]
                client.sendall(sent[0])
                while message := read_message(stream):
                    sent.append(message)
                    reply = bytearray(message)
                    if message[1] in (BUNDLE_CONTROL, BARRIER_REQUEST):
                        reply[13 if message[1] == BUNDLE_CONTROL else 1] += 1
                        client.sendall(reply)
        return b''.join(sent)

    def _replay(self):
        with socket.socket(socket.AF_UNIX) as bridge:
            bridge.settimeout(TIMEOUT)
            bridge.connect(str(self.ovs.dir / 'br0.mgmt'))
            bridge.sendall(self.messages)
            with bridge.makefile('rb') as stream:
                while read_message(stream)[8:14] != COMMITTED:
                    pass

    def _rate(self, install):
        self.ovs.tool('ovs-ofctl', 'del-flows', 'br0')
        time.sleep(0.3)  # For OVS to free them.
        start = time.monotonic()
        install()
        seconds = time.monotonic() - start
        assert f'flow_count={2 * N_SESSIONS}' in self.ovs.tool(
            'ovs-ofctl', 'dump-aggregate', 'br0')
        return N_SESSIONS / seconds

    def rates(self):
        """Sessions a second: by ovs-ofctl, and with its messages ready."""
        return (self._rate(lambda: self.ovs.tool(*self._ofctl('br0'))),
                self._rate(self._replay))
