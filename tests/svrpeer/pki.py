# SPDX-License-Identifier: Apache-2.0
"""Makes certificate authorities, router certificates and CRLs.

    ca = Authority()
    east = ca.issue()
    expired = ca.intermediate(padding=2000).issue(east.uuid, end=-60)
    certificate_file, key_file = east.write(directory)

Authority(), intermediate() and issue() all take these options:

    start, end  the validity, in seconds from now
    curve       a name in CURVES
    padding     the size of a meaningless extension
"""

import datetime
import os
import pathlib
from uuid import UUID, uuid4

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

CURVES = {'P-256': ec.SECP256R1, 'P-384': ec.SECP384R1, 'P-521': ec.SECP521R1}

_DAY = 86400
_PEM = serialization.Encoding.PEM
# Under the enterprise number for documentation (RFC 5612).
_PADDING_OID = x509.ObjectIdentifier('1.3.6.1.4.1.32473.1')


def _from_now(seconds):
    return (datetime.datetime.now(datetime.timezone.utc) +
            datetime.timedelta(seconds=seconds))


class Identity:
    """A private key and its certificate.

    pem is the certificate, followed by those of any intermediates.
    """

    def __init__(self, name, issuer, *, ca=False, path_length=None,
                 start=-_DAY, end=30 * _DAY, curve='P-256', padding=0):
        self.name = name
        self.key = ec.generate_private_key(CURVES[curve]())
        self.subject = x509.Name([
            x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self.issuer = issuer
        signer, public = issuer or self, self.key.public_key()
        builder = x509.CertificateBuilder(
            signer.subject, self.subject, public, x509.random_serial_number()
        ).not_valid_before(_from_now(start)).not_valid_after(_from_now(end))
        usage = x509.KeyUsage(
            digital_signature=True, key_agreement=not ca, key_cert_sign=ca,
            crl_sign=ca, content_commitment=False, key_encipherment=False,
            data_encipherment=False, encipher_only=False, decipher_only=False)
        for critical in x509.BasicConstraints(ca, path_length), usage:
            builder = builder.add_extension(critical, True)
        others = [x509.SubjectKeyIdentifier.from_public_key(public),
                  signer._key_identifier()]
        if padding:
            others.append(x509.UnrecognizedExtension(
                _PADDING_OID, b'\x04\x82' + padding.to_bytes(2, 'big') +
                os.urandom(padding)))
        for extension in others:
            builder = builder.add_extension(extension, False)
        self.certificate = builder.sign(signer.key, hashes.SHA256())
        self.pem = self.certificate.public_bytes(_PEM)
        if issuer and issuer.issuer:
            self.pem += issuer.pem

    def _key_identifier(self):
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(
            self.key.public_key())

    @property
    def uuid(self):
        return UUID(self.name)

    @property
    def key_pem(self):
        return self.key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8,
                                      serialization.NoEncryption())

    def write(self, directory, stem=None):
        """Writes STEM.pem and the private STEM.key; returns their paths."""
        certificate, key = (
            pathlib.Path(directory, f'{stem or self.name}.{suffix}')
            for suffix in ('pem', 'key'))
        certificate.write_bytes(self.pem)
        key.touch(0o600)
        key.write_bytes(self.key_pem)
        return certificate, key


class Authority(Identity):
    """A CA, which also takes the options path_length and ca=False."""

    def __init__(self, name=None, issuer=None, **options):
        super().__init__(name or f'ca-{os.urandom(4).hex()}', issuer,
                         **{'ca': True, **options})

    def intermediate(self, name=None, **options):
        return Authority(name, self, **options)

    def issue(self, uuid=None, **options):
        """A router's Identity.  Any text may stand in for the UUID."""
        return Identity(str(uuid or uuid4()), self, **options)

    def crl(self, *revoked, start=-_DAY, end=30 * _DAY):
        """A CRL, in PEM, that revokes these identities."""
        builder = x509.CertificateRevocationListBuilder().issuer_name(
            self.subject).last_update(_from_now(start)).next_update(
            _from_now(end)).add_extension(self._key_identifier(), False)
        for identity in revoked:
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder()
                .serial_number(identity.certificate.serial_number)
                .revocation_date(_from_now(start)).build())
        return builder.sign(self.key, hashes.SHA256()).public_bytes(_PEM)
