# SPDX-License-Identifier: Apache-2.0
"""Runs the commands of a page of docs/ as they are written."""

import dataclasses
import re
import shlex
import textwrap

from sandbox import TOP, run

PROMPT = re.compile(r' {4}(\w+)# (.*)')

# These need a package manager, systemd and sshd, which the hosts lack.  Each
# host has its own /etc and home, and svr-ctl is what the units run.
STAND_INS = r'''
apt-get() { svr-ctl --no-monitor start; }
systemctl() {
    if [ "$1" = restart ]; then
        . /etc/default/ovs-svr
        svr-ctl --no-monitor $SVR_CTL_OPTS restart db
    fi
}
scp() {
    local target=${*: -1}
    local host=$HOME/../../${target%%:*} path=${target#*:}
    [[ $path == /* ]] || path=home/$path
    cp "${@:1:$#-1}" "$host/$path"
}
'''


@dataclasses.dataclass
class Step:
    prompt: str
    command: str
    output: str = ''


def read_steps(page):
    """A command goes on in lines that are indented further.  Other lines are
    its output, in which "..." stands for anything."""
    steps, step = [], None
    for line in (TOP / 'docs' / page).read_text().splitlines():
        if found := PROMPT.fullmatch(line):
            steps.append(step := Step(found[1], found[2] + '\n'))
        elif line and not line.startswith(' '):
            step = None
        elif step and not step.output and line[:5].isspace():
            step.command += line + '\n'
        elif step and line:
            step.output += line[4:] + '\n'
    for step in steps:
        first, rest = step.command.split('\n', 1)
        step.command = f'{first}\n{textwrap.dedent(rest)}'
    return steps


def matches(expected, output):
    pattern = '.*'.join(map(re.escape, expected.split('...')))
    return re.match(pattern, re.sub(r'[ \r]+\n', '\n', output), re.DOTALL)


def furnish(host):
    run('cp', '-a', '/etc', host.dir / 'etc')
    (host.dir / 'home').mkdir()
    (host.dir / 'openvswitch').mkdir(exist_ok=True)
    run('rm', '-rf', host.dir / 'etc/openvswitch')
    (host.dir / 'etc/openvswitch').symlink_to(host.dir / 'openvswitch')


def shell(host, command):
    if not hasattr(host, 'dir'):
        return host.run('bash', '-ec', command).stdout
    if not (host.dir / 'home').exists():
        furnish(host)
    home, etc = (shlex.quote(str(host.dir / name)) for name in ('home', 'etc'))
    return host.run('unshare', '--mount', 'bash', '-ec', f'''
        mount --bind {etc} /etc; export HOME={home} no_proxy='*'; cd
        unset OVS_SYSCONFDIR; export OVS_CTL_TIMEOUT=60
        {STAND_INS}\n{command}''').stdout


def follow(page, **hosts):
    """Each prompt is a host, or a list of them."""
    steps = read_steps(page)
    assert {step.prompt for step in steps} == set(hosts)
    for step in steps:
        where = hosts[step.prompt]
        for host in where if isinstance(where, list) else [where]:
            output = shell(host, step.command)
            assert matches(step.output, output), (step.command, output)
