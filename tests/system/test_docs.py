# SPDX-License-Identifier: Apache-2.0
"""The documentation agrees with the tests."""

import re

import pytest

from sandbox import TOP


def defined(glob, pattern):
    return {name for path in TOP.glob(glob)
            for name in re.findall(pattern, path.read_text(), re.MULTILINE)}


@pytest.mark.parametrize('name', ['conformance', 'testing'])
def test_page_names_only_tests_that_exist(name):
    page = (TOP / f'docs/{name}.rst').read_text()
    named = set(re.findall(r'(?<!`)`(\w+)`(?![`_])', page))
    assert len(named) > 20
    assert not (named - defined('tests/unit/*.c', r'^TEST\((\w+)\)')
                - defined('tests/*/test_*.py', r'^ *def (test_\w+)'))
