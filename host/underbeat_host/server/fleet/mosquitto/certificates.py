"""The fleet's own certificate authority, with every extension that Python 3.13's strict checks ask for."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# A Pi has no clock of its own, and a ward must not go silent on a date that nobody remembers. The second value is
# X.509's way to say that a certificate does not expire.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
_AUTHORITY = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Underbeat CA")])
_BROKER = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Underbeat broker")])


def new_authority() -> tuple[bytes, bytes]:
    """A self-signed certificate and its private key, as PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    builder = _builder(_AUTHORITY, _AUTHORITY, key, is_authority=True)
    return _as_pem(builder.sign(key, hashes.SHA256()), key)


def new_broker_certificate(ca_pem: bytes, ca_key_pem: bytes, hosts: Iterable[str]) -> tuple[bytes, bytes]:
    """A certificate for these names and addresses, and its private key, as PEM. Raises ValueError for a bad CA."""
    authority, authority_key = x509.load_pem_x509_certificate(ca_pem), _load_key(ca_key_pem)
    if authority.public_key() != authority_key.public_key():
        raise ValueError("the key does not belong to the certificate")
    key = ec.generate_private_key(ec.SECP256R1())
    builder = (
        _builder(_BROKER, authority.subject, key, is_authority=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(map(_alternative_name, dict.fromkeys(hosts))), critical=False)
    )
    return _as_pem(builder.sign(authority_key, hashes.SHA256()), key)


def certified_hosts(certificate_pem: bytes) -> list[str]:
    """The names and addresses in a broker's certificate."""
    extensions = x509.load_pem_x509_certificate(certificate_pem).extensions
    names = [entry.value for entry in extensions if isinstance(entry.value, x509.SubjectAlternativeName)]
    return [str(name.value) for entry in names for name in entry]


def _load_key(pem: bytes) -> ec.EllipticCurvePrivateKey:
    key = serialization.load_pem_private_key(pem, password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("the key is not an elliptic-curve key")
    return key


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, *, is_authority: bool
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(_VALID_UNTIL)
        .add_extension(x509.BasicConstraints(ca=is_authority, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _as_pem(certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> tuple[bytes, bytes]:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), private
