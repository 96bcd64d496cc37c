# SPDX-License-Identifier: Apache-2.0
"""Builds in copies of the checkout."""

import os
import shutil
import subprocess

from sandbox import TOP, run

JOBS = f'-j{len(os.sched_getaffinity(0))}'


def source_files():
    """What a clone would have, were everything committed."""
    names = run('git', '-C', TOP, 'ls-files', '-z', '--cached', '--others',
                '--exclude-standard').stdout.split('\0')
    return {name for name in names if (TOP / name).is_file()}


def copy_checkout(directory):
    for name in source_files():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(TOP / name, directory / name)
    return directory


def build(directory, *command):
    """Runs a command that may take long, and returns all that it prints."""
    result = subprocess.run(command, cwd=directory, text=True,
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT)
    if result.returncode:
        raise AssertionError(f'{command} failed:\n{result.stdout[-6000:]}')
    return result.stdout
