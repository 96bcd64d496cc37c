# SPDX-License-Identifier: Apache-2.0
"""Runs svr-ctl, in directories and a network namespace of its own."""

import contextlib
import os
import pathlib
import re
import tempfile

from sandbox import TOP, Namespace, run

SCHEMA = TOP / 'svrd/svr.ovsschema'
OLD_SCHEMA = TOP / 'tests/system/data/svr-1.0.0.ovsschema'
USER = '--user=nobody'


def process_status(pid):
    text = pathlib.Path(f'/proc/{pid}/status').read_text()
    return dict(re.findall(r'^(\w+):\s*(\S*)', text, re.M))


class Host:
    """What svr-ctl sees as a host.  Several may share one loopback."""

    def __init__(self, namespace, directory):
        self.namespace = namespace
        self.dir = directory
        self.pki = directory / 'etc/openvswitch/svr-pki'
        self.db = directory / 'db/svr.db'
        self.remote = f'unix:{directory}/run/svr.sock'
        self.pki.parent.mkdir(parents=True)
        self.env = {**os.environ, **{
            f'OVS_{name}DIR': str(directory / path) for name, path in
            dict(RUN='run', LOG='log', DB='db', SYSCONF='etc').items()}}
        for name in 'SVR_DB', 'STATE_DIRECTORY':
            self.env.pop(name, None)

    def run(self, *command, **kwargs):
        return self.namespace.run(*command, env=self.env, **kwargs)

    def ctl(self, *args):
        return self.run('svr-ctl', *args).stdout

    def refusal(self, *args):
        result = self.run('svr-ctl', *args, check=False)
        assert result.returncode == 1
        return result.stderr

    def pid(self, name):
        return int((self.dir / f'run/{name}.pid').read_text())

    def transact(self, text):
        return self.run('ovsdb-client', '--timeout=20', '--no-leader-only',
                        'transact', self.remote, f'["SVR", {text}]').stdout

    def add_tenant(self, name):
        assert 'uuid' in self.transact(
            '{"op": "insert", "table": "Tenant", "row": {"name": "%s"}}'
            % name)

    def tenants(self):
        return set(re.findall(r'"name":"(\w+)"', self.transact(
            '{"op": "select", "table": "Tenant", "where": []}')))

    def version(self):
        return self.run('ovsdb-client', 'get-schema-version', self.remote,
                        'SVR').stdout.strip()

    def backups(self):
        return sorted(path.name for path in self.db.parent.glob('*.backup*')
                      if not path.name.startswith('.'))


@contextlib.contextmanager
def hosts(count):
    namespace = Namespace(f'svrctl{os.getpid()}')
    with tempfile.TemporaryDirectory(prefix='svr-ctl.') as top:
        os.chmod(top, 0o755)
        run('ip', 'netns', 'add', namespace.name)
        try:
            namespace.ip('link set lo up')
            yield [Host(namespace, pathlib.Path(top, str(n)))
                   for n in range(count)]
        finally:
            namespace.kill_all()
            run('ip', 'netns', 'delete', namespace.name)
