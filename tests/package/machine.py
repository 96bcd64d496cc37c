# SPDX-License-Identifier: Apache-2.0
"""A fresh Debian with Open vSwitch, which systemd boots in a container."""

import contextlib
import os
import pathlib
import shutil
import signal
import subprocess

from checkout import build
from sandbox import Namespace, run, wait_until

ENV = {'PATH': '/usr/sbin:/usr/bin:/sbin:/bin', 'LC_ALL': 'C.UTF-8',
       'DEBIAN_FRONTEND': 'noninteractive'}
CGROUPS = [pathlib.Path('/sys/fs/cgroup', name)
           for name in ('.', 'unified', 'systemd')]


def make_root(debs):
    """Returns a root that lacks 'debs' and what they need, but has the latter
    in apt's cache, since a machine has no way out."""
    root = pathlib.Path(os.environ['SVR_CACHE_DIR'], 'debian-root')
    if not root.exists():
        settings = [f'--aptopt={line}'
                    for line in run('apt-config', 'dump').stdout.splitlines()
                    if line.startswith(('Acquire::Check', 'Acquire::http'))]
        partial = root.with_suffix('.partial')
        shutil.rmtree(partial, ignore_errors=True)
        build('/', 'mmdebstrap', '--variant=apt', *settings,
              '--include=acl,iproute2,man-db,openvswitch-switch,systemd-sysv',
              'bookworm', partial)
        partial.rename(root)

    # The userspace datapath is enough, but ovs-ctl insists on the module.
    (root / 'etc/modprobe.d/ovs.conf').write_text(
        'install openvswitch /bin/true\n')
    for name in 'hosts', 'resolv.conf':
        shutil.copy(f'/etc/{name}', root / 'etc')
    shutil.rmtree(root / 'debs', ignore_errors=True)
    (root / 'debs').mkdir()
    for package, path in debs.items():
        shutil.copy(path, root / f'debs/{package}.deb')
    build('/', 'chroot', root, 'sh', '-c', 'apt-get update && '
          'apt-get install --yes --download-only /debs/*.deb')
    return root


class Machine(contextlib.AbstractContextManager):
    """Runs inside a 'with'.  What it writes goes to 'directory'."""

    def __init__(self, name, root, directory):
        self.name = name
        self.lower = root
        self.dir = directory / name
        self.root = self.dir / 'root'
        self.net = Namespace(f'svrpkg{os.getpid()}-{name}')
        self.undo = contextlib.ExitStack()
        self.container = None

    def __enter__(self):
        with contextlib.ExitStack() as undo:
            for name in 'root', 'upper', 'work':
                (self.dir / name).mkdir(parents=True)
            run('mount', '-t', 'overlay', 'overlay', self.root, '-o',
                f'lowerdir={self.lower},upperdir={self.dir}/upper,'
                f'workdir={self.dir}/work')
            undo.callback(run, 'umount', self.root)
            run('ip', 'netns', 'add', self.net.name)
            undo.callback(run, 'ip', 'netns', 'delete', self.net.name)
            undo.callback(self.halt)
            (self.root / 'etc/hostname').write_text(self.name)
            self.boot()
            self.undo = undo.pop_all()
        return self

    def __exit__(self, *exception):
        self.undo.close()

    def _own_cgroups(self):
        """Where no systemd gives the container a scope."""
        if os.path.exists('/run/systemd/system'):
            return []
        return [path / self.net.name for path in CGROUPS
                if (path / 'cgroup.procs').exists()]

    def boot(self):
        cgroups = self._own_cgroups()

        def enter_cgroups():
            for path in cgroups:
                path.mkdir()
                (path / 'cgroup.procs').write_text('0')

        with open(self.dir / 'console', 'a') as console:
            self.container = subprocess.Popen(
                ['systemd-nspawn', '--boot', '--register=no',
                 *['--keep-unit'] * bool(cgroups), '--link-journal=no',
                 f'--machine={self.net.name}', f'--directory={self.root}',
                 f'--network-namespace-path=/run/netns/{self.net.name}',
                 '--capability=CAP_IPC_LOCK', '--system-call-filter=bpf'],
                stdin=subprocess.DEVNULL, stdout=console, stderr=console,
                preexec_fn=enter_cgroups, env=ENV)
        self.init = wait_until(self._find_init)
        wait_until(lambda: self.run('systemctl is-system-running', check=False)
                   in ('running', 'degraded'), timeout=120)

    def _find_init(self):
        assert self.container.poll() is None, (
            self.dir / 'console').read_text()
        return run('pgrep', '-x', '-P', self.container.pid, 'systemd',
                   check=False).stdout.strip()

    def halt(self):
        if self.container:
            self.container.send_signal(signal.SIGTERM)
            self.container.wait(timeout=200)
        for path in self._own_cgroups():
            for directory, _, _ in os.walk(path, topdown=False):
                os.rmdir(directory)

    def run(self, script, check=True):
        """Runs a shell script as root, and returns its standard output."""
        return run('nsenter', f'--target={self.init}', '--mount', '--uts',
                   '--ipc', '--net', '--pid', '--root', '--wd', 'bash', '-ec',
                   script, env=ENV, stdin=subprocess.DEVNULL,
                   check=check).stdout.strip()

    def install(self, *packages, options=''):
        return self.run(f'apt-get install --yes {options} ' + ' '.join(
            f'/debs/{package}.deb' for package in packages))
