# SPDX-License-Identifier: Apache-2.0
"""Servers for the sandbox, and TLS on a connection that a test has made."""

import concurrent.futures
import contextlib
import os
import ssl
import subprocess
import types

from lans import connection
from sandbox import run, wait_until


def make_certificate(directory):
    """Returns the files of a private key and of its certificate."""
    key, certificate = directory / 'key.pem', directory / 'certificate.pem'
    run('openssl', 'req', '-x509', '-newkey', 'ec', '-pkeyopt',
        'ec_paramgen_curve:P-256', '-nodes', '-subj', '/CN=server', '-addext',
        'subjectAltName=IP:10.0.2.1', '-keyout', key, '-out', certificate)
    return key, certificate


@contextlib.contextmanager
def running(host, *command, **kwargs):
    with subprocess.Popen(['ip', 'netns', 'exec', host.name,
                           *map(str, command)], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL, **kwargs) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def serving(host, port, *command, **kwargs):
    """Yields the process, once it listens."""
    def is_listening():
        assert process.poll() is None
        return run('ss', '-N', host.name, '-Hltun', f'sport = :{port}').stdout

    with running(host, *command, **kwargs) as process:
        wait_until(is_listening)
        yield process


@contextlib.contextmanager
def tls(near, far, key, certificate):
    """Yields both ends of a connection, after a TLS handshake on it."""
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(certificate, key)
    client = ssl.create_default_context(cafile=certificate)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(server.wrap_socket, far, server_side=True)
        with client.wrap_socket(near, server_hostname='10.0.2.1') as near, \
                accepted.result() as far:
            yield near, far


def say(sender, receiver, data):
    sender.sendall(data)
    while data:
        chunk = receiver.recv(len(data))
        assert chunk and data.startswith(chunk)
        data = data[len(chunk):]


def chat(near, far):
    say(near, far, os.urandom(4000))
    say(far, near, os.urandom(4000))


class Pair(contextlib.ExitStack):
    """Two connections that have been used: one with TLS, and one without."""

    def __init__(self, net, identity):
        super().__init__()
        secure, plain = (self.enter_context(connection(net.client, net.server))
                         for _ in range(2))
        self.ends = self.enter_context(tls(*secure, *identity)), plain
        self.flows = [types.SimpleNamespace(src=near.getsockname(),
                                            dst=far.getsockname())
                      for near, far in self.ends]
        self.chat()

    def chat(self):
        for ends in self.ends:
            chat(*ends)

    def verdicts(self, exposure):
        return tuple(exposure.verdicts(flow.dst[1]) for flow in self.flows)
