# SPDX-License-Identifier: Apache-2.0
"""Runs tests/guest on Debian's kernel, under QEMU's software emulation.

The machine's own kernel may lack the openvswitch module and TC's flower.  The
guest sees this machine's files, read-only, and has no network device.
"""

import os
import subprocess

from sandbox import TOP, run

# At random addresses, QEMU would translate each program anew every time.
KERNEL_OPTIONS = 'console=ttyS0 quiet panic=-1 mitigations=off norandmaps'


def test_kernel_datapath():
    guest = run(TOP / 'build-aux/build-guest').stdout.strip()
    command = (f'env PATH={os.environ["PATH"]} '
               f'SVR_BUILD_DIR={os.environ["SVR_BUILD_DIR"]} '
               f'PYTHONPATH={TOP}/tests:{TOP}/tests/system '
               'PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 /usr/bin/python3 -m pytest '
               f'--color=no --tb=short --durations=5 {TOP}/tests/guest')
    console = subprocess.run(
        ['qemu-system-x86_64', '-nodefaults', '-display', 'none', '-no-reboot',
         '-accel', 'tcg', '-cpu', 'max', '-smp', '2', '-m', '1024',
         '-serial', 'stdio', '-kernel', f'{guest}/vmlinuz',
         '-initrd', f'{guest}/initramfs', '-append',
         f'{KERNEL_OPTIONS} -- {command}',
         '-virtfs', 'local,path=/,mount_tag=root,readonly=on,'
         'security_model=none,multidevs=remap'],
        stdin=subprocess.DEVNULL, capture_output=True, text=True,
        errors='replace', timeout=600)
    print(console.stdout, console.stderr)
    assert 'exit status 0' in console.stdout
