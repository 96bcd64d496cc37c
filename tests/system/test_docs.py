# SPDX-License-Identifier: Apache-2.0
"""The documentation agrees with the tests."""

import pathlib
import re

TOP = pathlib.Path(__file__).resolve().parents[2]


def defined(glob, pattern):
    return {name for path in TOP.glob(glob)
            for name in re.findall(pattern, path.read_text(), re.MULTILINE)}


def test_conformance_page_names_only_tests_that_exist():
    page = (TOP / 'docs/conformance.rst').read_text()
    named = set(re.findall(r'(?<!`)`(\w+)`(?!`)', page))
    assert len(named) > 50
    assert not (named - defined('tests/unit/*.c', r'^TEST\((\w+)\)')
                - defined('tests/*/test_*.py', r'^ *def (test_\w+)'))
