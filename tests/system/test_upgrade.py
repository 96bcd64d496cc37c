# SPDX-License-Identifier: Apache-2.0
"""A database of each earlier schema, converted as docs/building.rst says."""

import json
import pathlib

import pytest

from lans import Flow, await_pathways, configure
from sandbox import Sandbox

SCHEMAS = sorted((pathlib.Path(__file__).parent / 'data').glob('*.ovsschema'))

# With the sandbox's own settings, this uses every column of 1.0.0.
SETTINGS = '''set Router {0} bridge=br0 openflow_table=0 openflow_priority=900
        max_sessions=99 timeouts:udp=77 external_ids:site=7
    -- add-tenant lab prefix=10.0.9.0/24 within=engineering
    -- set Security_Policy sandbox hmac=all
    -- add-service web prefix=10.0.2.9 transport=tcp:80 deny=lab
    -- set Peer {1} hmac_algorithm=sha256 hmac_time_based=false
        metadata_cipher=aes-128-cbc
    -- set-pathway {1} mpls ports=20000-20999 mtu=1400'''


def client(router, command, argument):
    return router.run('ovsdb-client', command,
                      f'unix:{router.dir}/svr.sock', argument).stdout


def contents(router, schema):
    """What an operator stored in the tables and columns of a schema."""
    tables = json.loads(schema.read_text())['tables']
    selects = [dict(op='select', table=name, where=[], columns=[
        '_uuid', *(set(table['columns']) - {'status', 'cur_cfg'})])
        for name, table in tables.items()]
    return [sorted(result['rows'], key=lambda row: row['_uuid'])
            for result in json.loads(
                client(router, 'transact', json.dumps(['SVR', *selects])))]


@pytest.mark.parametrize('old', SCHEMAS, ids=lambda path: path.stem)
def test_converted_database_keeps_everything_and_carries_traffic(old):
    with Sandbox('--static-keys') as net:
        for router, peer in (net.east, 'west'), (net.west, 'east'):
            configure(SETTINGS.format(router.node, peer), router)
        for router in net.east, net.west:
            client(router, 'convert', old)
            stored = contents(router, old)
            assert all(stored)
            client(router, 'convert', net.dir / 'bin/svr.ovsschema')
            assert contents(router, old) == stored
            router.restart('svrd')
        await_pathways(net.east, net.west)
        with Flow(net.client, net.server) as flow:
            session = flow.check().session(net.east)
            assert session['cipher'] == 'aes-256-cbc'
            assert ':20' in session['wire']
