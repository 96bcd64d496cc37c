# SPDX-License-Identifier: Apache-2.0
"""Multicast in the sandbox as it comes, from the client to the server."""

import pytest

from faults import Nat, await_pathway, drop
from groups import Receiver, Sender, fresh_group, stream
from sandbox import CLIENT, CLIENT6, Sandbox


@pytest.mark.parametrize('options', [
    ('--stock-ovs',), ('--static-keys', '--hmac=metadata', '--cipher=none')])
def test_both_families_arrive(options):
    with Sandbox(*options) as net:
        for source, base in (CLIENT, '239.1.0.0'), (CLIENT6, 'ff05::'):
            with Sender(net.client, source, fresh_group(base)) as sender, \
                    Receiver(net.server, sender) as receiver:
                assert not receiver.await_progress(20).missed()


def test_stream_moves_to_a_pathway_behind_a_nat(net):
    Nat(net, '198.51.100.126')
    await_pathway(net.west, 'inet', state='up', nat='remote')
    with Sender(net.client, CLIENT, fresh_group()) as sender, \
            Receiver(net.server, sender) as receiver:
        receiver.await_progress()
        uuid = stream(net.west, sender)['uuid']
        drop(net, 'ip saddr 203.0.113.0/24')
        await_pathway(net.east, 'mpls', state='down')
        receiver.await_progress()
        assert stream(net.west, sender)['uuid'] == uuid

        with Sender(net.client, CLIENT, fresh_group()) as second, \
                Receiver(net.server, second) as late:
            late.await_progress()
