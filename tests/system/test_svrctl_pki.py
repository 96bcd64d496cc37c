# SPDX-License-Identifier: Apache-2.0
"""ovs-svrctl's certificate authority, as the openssl tool sees its files."""

import subprocess
import time
import uuid

import pytest

from test_svrctl import UUID, Ctl

DAY = 86400


class Pki(Ctl):
    def openssl(self, line, check=True):
        return subprocess.run(['openssl', *line.split()], cwd=self.rundir,
                              text=True, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, check=check).stdout

    def verify(self, router, ca='ca', days=0):
        return self.openssl(
            f'verify -x509_strict -crl_check -CAfile {ca}/ca.crt'
            f' -CRLfile {ca}/ca.crl -attime {int(time.time() + days * DAY)}'
            f' {router}/router.crt', check=False)

    def files(self, folder='.'):
        top = self.rundir / folder
        return {str(path.relative_to(top)): path.read_bytes()
                for path in top.rglob('*') if path.is_file()}

    def refuses(self, line, *phrases):
        before = self.files()
        self.fails(line, *phrases)
        assert self.files() == before


@pytest.fixture
def pki(tmp_path):
    """An authority in "ca", with a router in "east"."""
    pki = Pki(tmp_path)
    assert pki('create-ca ca name=Acme') == ''
    assert pki(f'enrol ca east router-id={UUID.upper()}') == UUID + '\n'
    return pki


def test_files_and_profile(pki):
    assert {name: (pki.rundir / name).stat().st_mode & 0o777
            for name in pki.files()} == {
        'ca/ca.key': 0o600, 'ca/ca.crt': 0o644, 'ca/ca.crl': 0o644,
        'east/router.key': 0o600, 'east/router.crt': 0o644,
        'east/ca.crt': 0o644, 'east/ca.crl': 0o644}
    for name in 'ca.crt', 'ca.crl':
        assert pki.files('east')[name] == pki.files('ca')[name]

    text = pki.openssl('x509 -text -in east/router.crt -nameopt compat')
    for phrase in (f'Subject: O=Acme, CN={UUID}\n', 'P-256', 'CA:FALSE',
                   'ecdsa-with-SHA256', ' Digital Signature, Key Agreement\n'):
        assert phrase in text
    assert (pki.openssl('x509 -noout -pubkey -in east/router.crt')
            == pki.openssl('pkey -pubout -in east/router.key'))


def test_validity(pki):
    uuid.UUID(pki('enroll ca deep/er/west days=2').strip())
    for days, verdict in [(-1.1, 'not yet valid'), (-0.9, ': OK'),
                          (1.9, ': OK'), (2.1, 'expired')]:
        assert verdict in pki.verify('deep/er/west', days=days)


def test_renewal(pki):
    before = pki.files('east')
    serial = pki.openssl('x509 -noout -serial -in east/router.crt')
    with open(pki.rundir / 'east/router.crt', 'rb') as reader:
        assert pki('enrol ca east') == UUID + '\n'
        assert reader.read() == before['router.crt']
    assert {name for name, data in pki.files('east').items()
            if data != before[name]} == {'router.crt'}
    assert pki.openssl('x509 -noout -serial -in east/router.crt') != serial
    assert ': OK' in pki.verify('east')

    (pki.rundir / 'east/router.key').unlink()
    assert pki('enrol ca east') == UUID + '\n'
    assert pki.files('east')['router.key'] != before['router.key']


def test_revocation(pki):
    pki('enrol ca west')
    pki.openssl('x509 -in east/router.crt -outform der -out east.der')
    assert pki('revoke ca east.der') == ''
    assert 'certificate revoked' in pki.verify('east')
    assert ': OK' in pki.verify('west')

    before = pki.files()
    pki(f'revoke {pki.rundir}/ca east/router.crt')
    assert pki.files() == before

    status, out, err = pki.run('enrol ca east')
    assert (status, out) == (0, UUID + '\n')
    assert 'key of a revoked certificate' in err
    assert pki.files('east')['ca.crl'] == before['ca/ca.crl']


def test_concurrent_revocations(pki):
    pki(' -- '.join(f'enrol ca r{i}' for i in range(6)))
    for racer in [pki.start(f'revoke-certificate ca r{i}/router.crt')
                  for i in range(6)]:
        assert racer.communicate() == ('', '')
    text = pki.openssl('crl -noout -text -crlnumber -in ca/ca.crl')
    assert text.count('Serial Number') == 6 and 'crlNumber=0x07' in text


def test_certificate_that_outlives_its_authority(pki):
    pki('create-ca brief days=1')
    status, _, err = pki.run('enrol brief west')
    assert status == 0 and 'brief/ca.crt expires first' in err


def test_dry_run(pki):
    before = pki.files()
    pki('--dry-run create-ca new -- enrol ca west -- enrol ca east'
        ' -- revoke ca east/router.crt')
    assert pki.files() == before


def test_mistakes_change_nothing(pki):
    pki('create-ca twin name=Acme')
    for line, *phrases in [
        ('create-ca ca', 'ca/ca.key already exists'),
        ('create-ca east', 'east/ca.crt already exists'),
        ('create-ca ca/ca.crt/x', 'cannot create', 'Not a directory'),
        ('create-ca name=x', 'directory is missing'),
        ('create-ca ""', 'directory is missing'),
        ('create-ca x name=', '1 to 64'),
        ('create-ca x name=' + 'n' * 65, '1 to 64'),
        ('create-ca x days=0', '"0"', '1 to 36500'),
        ('create-ca x days=4294967297', '1 to 36500'),
        ('create-ca x days=1 days=2', 'given twice'),
        ('create-ca x --dry-run', 'misplaced'),
        ('create-ca x -- show', 'separately'),
        ('enrol ca x name=x', '"name=x"', 'router-id or days'),
        ('enrol ca x router-id=east', '"east"', 'UUID'),
        (f'enrol ca x router-id={uuid.UUID(int=0)}', 'UUID'),
        (f'enrol ca east router-id={uuid.UUID(int=1)}', UUID),
        ('enrol east ca', 'east/ca.key', 'create-ca'),
        ('enrol ca twin', 'holds an authority'),
        ('revoke twin east/router.crt', 'not issued by twin/ca.crt'),
        ('revoke ca ca/ca.crt', "authority's own"),
        ('revoke ca east/router.key', 'is not X.509'),
        ('revoke ca east', 'not a regular file'),
        ('revoke ca absent', 'absent cannot be read'),
        ('revoke ./absent east/router.crt', 'create-ca'),
    ]:
        pki.refuses(line, *phrases)


def test_damaged_files(pki):
    pki('create-ca twin name=Acme')
    good = pki.files()
    p384 = pki.openssl('ecparam -genkey -noout -name secp384r1')
    locked = pki.openssl('pkey -in east/router.key -aes128 -passout pass:word')
    for name, data, phrase in [
        ('ca/ca.crt', good['twin/ca.crt'], 'does not belong'),
        ('ca/ca.crl', good['twin/ca.crl'], 'does not belong'),
        ('ca/ca.crl', b'', 'is not a CRL'),
        ('east/router.key', p384.encode(), 'not a P-256 key'),
        ('east/router.key', locked.encode(), 'has a passphrase'),
        ('east/router.crt', good['ca/ca.crt'], 'not a UUID'),
    ]:
        (pki.rundir / name).write_bytes(data)
        pki.refuses('enrol ca east', name, phrase)
        (pki.rundir / name).write_bytes(good[name])

    (pki.rundir / 'ca/ca.key').chmod(0o604)
    pki.refuses('enrol ca east', 'chmod o=')
