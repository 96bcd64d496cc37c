# SPDX-License-Identifier: Apache-2.0
"""Fixtures for the tests that need namespaces, and so root."""

import pytest

from sandbox import ALL_STOCK, Sandbox


def pytest_configure(config):
    config.addinivalue_line(
        'markers', 'svr_port: needs the engine to be in ovs-vswitchd')


def pytest_collection_modifyitems(items):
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
