# SPDX-License-Identifier: Apache-2.0
"""Reads what svr-decode and the Wireshark dissector make of a capture."""

import collections
import json
import re

from sandbox import TOP, run
from svrpeer import UDP, Context

DISSECTOR = TOP / 'utilities/wireshark/svr.lua'
CONTEXT = Context('10.9.9.1', '10.9.9.2', 1, 2, UDP)  # For made-up metadata.


def failures(result):
    return {why: int(n) for n, why in
            re.findall(r'^ *(\d+) not decrypted: (.*)', result.stderr, re.M)}


def tshark(path, *args, script=DISSECTOR):
    result = run('tshark', '-n', '-X', f'lua_script:{script}', '-r', path,
                 *args)
    assert 'Lua' not in result.stderr
    return result.stdout


def dissect(path, names, *args, **kwargs):
    """Returns the values of the named fields in each packet, as lists."""
    names = *names.split(), '_ws.lua.error'
    packets = [collections.defaultdict(list, packet['_source']['layers'])
               for packet in json.loads(tshark(
                   path, '-Tjson', *(f'-e{name}' for name in names), *args,
                   **kwargs))]
    assert not any('_ws.lua.error' in packet for packet in packets)
    return packets
