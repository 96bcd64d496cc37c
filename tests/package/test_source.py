# SPDX-License-Identifier: Apache-2.0
"""The tarball, and a build with nothing optional."""

import os
import shutil
import tarfile

import pytest

from checkout import JOBS, build, copy_checkout, source_files
from sandbox import run


@pytest.fixture
def source(tmp_path):
    source = copy_checkout(tmp_path / 'source')
    build(source, './boot.sh')
    return source


def test_distcheck_passes_and_the_tarball_lacks_nothing(source):
    build(source, './configure')
    assert 'ready for distribution' in build(source, 'make', JOBS, 'distcheck')
    with tarfile.open(next(source.glob('ovs-svr-*.tar.gz'))) as tarball:
        names = {name.partition('/')[2] for name in tarball.getnames()}
    assert source_files() - names == {'.gitignore'}


def test_demo_runs_without_dpdk_or_ipsec_mb(source, tmp_path):
    prefix = tmp_path / 'prefix'
    build(source, './configure', f'--prefix={prefix}', '--enable-Werror',
          '--without-dpdk', '--without-ipsec-mb')
    build(source, 'make', JOBS, 'check')
    build(source, 'make', JOBS, 'install')
    shutil.rmtree(source)

    libraries = run('ldd', prefix / 'sbin/svrd', prefix / 'bin/ovs-svrctl',
                    prefix / 'libexec/ovs-svr/ovs-vswitchd').stdout
    assert 'libcrypto' in libraries
    assert 'librte' not in libraries and 'IPSec_MB' not in libraries
    assert 'of 30 pings were lost' in run(
        prefix / 'sbin/svr-sandbox', 'demo',
        env={**os.environ, 'SVR_SANDBOX': f'plain{os.getpid()}'}).stdout
