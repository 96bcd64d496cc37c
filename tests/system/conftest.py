# SPDX-License-Identifier: Apache-2.0
"""Fixtures for the tests that need namespaces, and so root."""

import pytest

from sandbox import Sandbox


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
