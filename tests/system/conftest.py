# SPDX-License-Identifier: Apache-2.0
"""Fixtures for the tests that need namespaces, and so root."""

import pytest

from sandbox import ALL_STOCK, Sandbox

# These begin first, so that no worker is left alone with one at the end.
LONGEST = ('test_kernel.py', 'test_nic.py', 'test_offload.py',
           'test_pathways.py', 'test_fleet.py', 'test_overload.py')


def pytest_configure(config):
    config.addinivalue_line(
        'markers', 'svr_port: needs the engine to be in ovs-vswitchd')


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
    for item in items:
        if ALL_STOCK and item.get_closest_marker('svr_port'):
            item.add_marker(pytest.mark.skip('needs a port of type svr'))


@pytest.fixture
def net():
    """A default sandbox that a test may change as it likes."""
    with Sandbox() as sandbox:
        yield sandbox


@pytest.fixture(scope='module')
def shared_net():
    """A default sandbox that each test must leave working."""
    with Sandbox() as sandbox:
        yield sandbox
