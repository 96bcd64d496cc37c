# SPDX-License-Identifier: Apache-2.0
"""Static keys: their rotation, and files that are damaged."""

import os
import secrets

import pytest

from lans import Flow, await_pathways, configure, outlast_stalls, status
from sandbox import Sandbox, wait_until


@pytest.fixture(scope='module')
def booted():
    with Sandbox('--static-keys') as net:
        net.routers = (net.east, net.west)
        net.keys = (net.dir / 'keys').read_text()
        outlast_stalls(*net.routers)
        yield net


@pytest.fixture
def net(booted):
    """Both routers have the first keys, from the same file."""
    net = booted
    for router, peer in (net.east, 'west'), (net.west, 'east'):
        configure(f'set Peer {peer} key_file={net.dir}/keys', router)
    await_pathways(*net.routers)
    with Flow(net.client, net.server) as net.marker:
        yield net


def write_keys(path, text, mode=0o600):
    draft = path.with_suffix('.new')
    draft.touch(mode=0o600)
    draft.write_text(text)
    draft.chmod(mode)
    os.rename(draft, path)


@pytest.mark.parametrize('first', ['east', 'west'])
def test_keys_rotate_as_the_guide_says_and_reach_no_log(net, first):
    added = f'west 2 {secrets.token_hex(32)} {secrets.token_hex(32)}\n'
    kept = ''.join(line for line in net.keys.splitlines(True)
                   if not line.startswith('west'))

    def install(router, text):
        write_keys(router.dir / 'keys', text)
        router.svrctl('sync')

    for router, peer in (net.east, 'west'), (net.west, 'east'):
        router.run('ovs-appctl', '-t', 'svrd', 'vlog/set', 'file:dbg')
        install(router, net.keys)
        configure(f'set Peer {peer} key_file={router.dir}/keys', router)
    with Flow(net.client, net.server) as old, \
            Flow(net.client, net.server) as new:
        old_uuid = old.check().session(net.east)['uuid']
        for router in net.west, net.east:
            install(router, net.keys + added)
            assert old.check().session(net.east)['uuid'] == old_uuid
        new_uuid = new.check().session(net.east)['uuid']

        # No change to the database tells svrd of this one.
        router = getattr(net, first)
        with router.counting('sessions_revoked'):
            write_keys(router.dir / 'keys', kept + added)
        wait_until(lambda: not any(map(old.sessions, net.routers)))
        for router in net.routers:
            install(router, kept + added)
        assert old.await_working().session(net.east)['uuid'] != old_uuid
        assert new.check().session(net.east)['uuid'] == new_uuid
    for router in net.routers:
        router.run('ovs-appctl', '-t', 'svrd', 'vlog/set', 'file:info')
    check_keys_are_secret(net, net.keys + added)


def check_keys_are_secret(net, text):
    public = ''.join(path.read_text(errors='replace')
                     for pattern in ('*/*.log', '*/stderr', '*/*.db')
                     for path in net.dir.glob(pattern)).lower()
    keys = [word for word in text.split() if len(word) == 64]
    assert keys and not [key for key in keys if key[:16] in public]


@pytest.mark.parametrize('damage, mode, complaint', [
    (lambda text: text, 0o644, 'other users'),
    (lambda text: text[:-10], 0o600, 'line 3'),
    (lambda text: text.replace('west 1 ', 'west '), 0o600, 'line 3'),
    (lambda text: '', 0o600, 'no line for router'),
], ids=['world-readable', 'cut-short', 'no-id', 'empty'])
def test_bad_key_file_is_reported_and_old_keys_stay(net, damage, mode,
                                                    complaint):
    uuid = net.marker.check().session(net.east)['uuid']
    write_keys(net.dir / 'keys', damage(net.keys), mode)
    wait_until(lambda: complaint in status(net.east, 'Peer', 'west').get(
        'error', ''))
    assert net.marker.check().session(net.east)['uuid'] == uuid
    with Flow(net.client, net.server) as new:
        new.check()
    check_keys_are_secret(net, net.keys)
    write_keys(net.dir / 'keys', net.keys)
    wait_until(lambda: 'error' not in status(net.east, 'Peer', 'west'))
