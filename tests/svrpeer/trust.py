# SPDX-License-Identifier: Apache-2.0
"""The checks on a peer's certificate (draft, 6.1.7), for ECDSA chains."""

import datetime
import re

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec

from .wire import SvrError


def _blocks(pem, label):
    return re.findall(b'-----BEGIN %s-----.*?-----END %s-----' %
                      (label, label), pem, re.DOTALL)


def _certificates(pem):
    return [x509.load_pem_x509_certificate(block)
            for block in _blocks(pem, b'CERTIFICATE')]


def _extension(certificate, kind):
    return next((extension.value for extension in certificate.extensions
                 if isinstance(extension.value, kind)), None)


def _signed(issuer, item, data):
    key = issuer.public_key()
    if (item.issuer != issuer.subject or
            not isinstance(key, ec.EllipticCurvePublicKey)):
        return False
    try:
        key.verify(item.signature, data,
                   ec.ECDSA(item.signature_hash_algorithm))
    except InvalidSignature:
        return False
    return True


def _check_dates(certificate):
    now = datetime.datetime.now(datetime.timezone.utc).replace(tzinfo=None)
    if now < certificate.not_valid_before:
        raise SvrError('certificate is not yet valid')
    if now > certificate.not_valid_after:
        raise SvrError('certificate has expired')


def _check_issuer(issuer, depth):
    limits = _extension(issuer, x509.BasicConstraints)
    usage = _extension(issuer, x509.KeyUsage)
    if not limits or not limits.ca or (usage and not usage.key_cert_sign):
        raise SvrError('certificate issuer is not a CA')
    if limits.path_length is not None and depth > limits.path_length:
        raise SvrError('certificate chain is too long')
    _check_dates(issuer)


def _check_chain(certificate, others, anchors, crls):
    _check_dates(certificate)
    for depth in range(len(others) + 1):
        issuer = next((each for each in anchors + others if _signed(
            each, certificate, certificate.tbs_certificate_bytes)), None)
        if not issuer:
            break
        _check_issuer(issuer, depth)
        for crl in crls:
            if (_signed(issuer, crl, crl.tbs_certlist_bytes) and any(
                    entry.serial_number == certificate.serial_number
                    for entry in crl)):
                raise SvrError('certificate is revoked')
        if issuer in anchors:
            return
        certificate = issuer
    raise SvrError('certificate is not trusted')


def check_certificate(pem, uuid, trusted, curve='secp256r1'):
    """Returns the router's certificate, or raises SvrError.

    pem holds it, then any intermediates.  trusted holds the CAs' certificates
    and any CRLs, also in PEM.
    """
    anchors = _certificates(trusted)
    crls = [x509.load_pem_x509_crl(block)
            for block in _blocks(trusted, b'X509 CRL')]
    try:
        certificate, *others = _certificates(pem)
        _check_chain(certificate, others, anchors, crls)
        names = certificate.subject.get_attributes_for_oid(
            x509.NameOID.COMMON_NAME)
        key = certificate.public_key()
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion,
            x509.DuplicateExtension):
        raise SvrError('certificate is malformed') from None
    if [name.value.lower() for name in names] != [str(uuid)]:
        raise SvrError('certificate names another router')
    if (not isinstance(key, ec.EllipticCurvePublicKey) or
            key.curve.name != curve):
        raise SvrError('certificate has another curve')
    return certificate
