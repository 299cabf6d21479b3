"""Make keys, signing requests and the authority that signs them. A running bus needs none."""

import datetime
import re
import secrets
from collections.abc import Collection
from inspect import signature
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from bus_node.config.address import identity
from bus_node.config.tables import Tls
from bus_node.errors import InputError, explained
from bus_node.folder.files import for_owner, write_atomically
from bus_node.formats.text import decode, read_bytes
from bus_node.text import printable

Key = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey
PublicKey = ec.EllipticCurvePublicKey | rsa.RSAPublicKey

AUTHORITY, AUTHORITY_KEY = "authority.pem", "authority.key"
LONGEST_DAYS = 3650
CLOCK_SKEW = datetime.timedelta(days=1)
MAX_BYTES = 2**20
PEM = serialization.Encoding.PEM
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion)


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def write_key(key: Key, path: Path) -> None:
    """Write a key for its owner alone, and never over another."""
    secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    with explained(path), open(path, "xb", opener=for_owner) as file:
        file.write(secret)


def read_key(path: Path) -> Key:
    data = _pem(path)
    try:
        key = serialization.load_pem_private_key(data, password=None)
    except _UNREADABLE:
        raise InputError(f"{path} is no unencrypted PEM key") from None
    _usable(key.public_key(), path)
    assert isinstance(key, Key)
    return key


def request(key: Key, buses: Collection[int]) -> bytes:
    draft = x509.CertificateSigningRequestBuilder().subject_name(_name(identity(min(buses))))
    return draft.add_extension(_hosts(buses), False).sign(key, hashes.SHA256()).public_bytes(PEM)


def read_request(path: Path) -> tuple[PublicKey, list[int]]:
    """Return a request's key and the buses that it asks to be, and pass over all else in it."""
    data = _pem(path)
    try:
        found = x509.load_pem_x509_csr(data)
        key, genuine = found.public_key(), found.is_signature_valid
        given = (x.value for x in found.extensions if x.oid == x509.SubjectAlternativeName.oid)
        common = found.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        names = [str(name.value) for name in next(given, common)]
    except (*_UNREADABLE, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
        raise InputError(f"{path} is no signing request; `peeropf-bus init` makes one") from None
    if not genuine:
        raise InputError(f"{path} is not signed by its own key, so it was altered on the way")
    for name in names or ["no name"]:
        if not re.fullmatch("bus-(0|-?[1-9][0-9]{0,18})", name):
            raise InputError(f"{path} asks for {printable(name)}, and not for a name like bus-7")
    return _usable(key, path), sorted({int(name.removeprefix("bus-")) for name in names})


class Authority:
    def __init__(self, key: Key, certificate: x509.Certificate) -> None:
        self._key, self.certificate = key, certificate

    @classmethod
    def new(cls) -> Self:
        """Make an authority. Unless it is saved, nobody can issue another certificate later."""
        key, name = new_key(), _name(f"peeropf authority {secrets.token_hex(4)}")
        draft = _draft(name, name, key.public_key(), _in_days(LONGEST_DAYS))
        draft = draft.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        draft = draft.add_extension(_usage("key_cert_sign", "crl_sign"), critical=True)
        return cls(key, draft.sign(key, hashes.SHA256()))

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / AUTHORITY
        key, data = read_key(folder / AUTHORITY_KEY), _pem(path)
        try:
            chain = x509.load_pem_x509_certificates(data)
            own = [each for each in chain if each.public_key() == key.public_key()]
        except _UNREADABLE:
            raise InputError(f"{path} is no PEM certificate") from None
        if not own:
            raise InputError(f"{path} is not the certificate of {folder / AUTHORITY_KEY}")
        if (end := own[0].not_valid_after_utc) < _in_days(0):
            raise InputError(f"{path} expired on {end:%Y-%m-%d}; make a new one, in another folder")
        return cls(key, own[0])

    def save(self, folder: Path) -> None:
        with explained(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_key(self._key, folder / AUTHORITY_KEY)
            write_atomically(folder / AUTHORITY, self.certificate.public_bytes(PEM))

    def sign(self, key: PublicKey, buses: Collection[int], days: int) -> x509.Certificate:
        """Make a certificate for these buses, which expires no later than the authority."""
        end = min(_in_days(days), self.certificate.not_valid_after_utc)
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        return (
            _draft(self.certificate.subject, _name(identity(min(buses))), key, end)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage("digital_signature"), critical=True)
            .add_extension(self._identifier(), critical=False)
            .add_extension(_hosts(buses), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .sign(self._key, hashes.SHA256())
        )

    def issue(self, buses: Collection[int], folder: Path) -> None:
        """Write the three files that a service needs, its key among them."""
        key, names = new_key(), Tls()
        certificate = self.sign(key.public_key(), buses, LONGEST_DAYS)
        write_atomically(folder / names.authority, self.certificate.public_bytes(PEM))
        write_atomically(folder / names.certificate, certificate.public_bytes(PEM))
        (folder / names.key).unlink(missing_ok=True)
        write_key(key, folder / names.key)

    def _identifier(self) -> x509.AuthorityKeyIdentifier:
        """Identify the authority's key as its certificate does, if that has an identifier."""
        stated = (x.value for x in self.certificate.extensions)
        own = next(
            (x for x in stated if isinstance(x, x509.SubjectKeyIdentifier)),
            x509.SubjectKeyIdentifier.from_public_key(self._key.public_key()),
        )
        return x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(own)


def _pem(path: Path) -> bytes:
    """Read a PEM file in whatever encoding a mail program or an editor has saved it."""
    return "\n".join(decode(read_bytes(path, MAX_BYTES))[0].splitlines()).encode(errors="replace")


def _usable(key: object, path: Path) -> PublicKey:
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048:
        return key
    if isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name in ("secp256r1", "secp384r1"):
        return key
    raise InputError(f"{path}: its key must be P-256, P-384, or RSA of at least 2,048 bits")


def _draft(
    issuer: x509.Name, subject: x509.Name, key: PublicKey, end: datetime.datetime
) -> x509.CertificateBuilder:
    serial = x509.random_serial_number()
    draft = x509.CertificateBuilder(issuer, subject, key, serial, _in_days(0) - CLOCK_SKEW, end)
    return draft.add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)


def _usage(*allowed: str) -> x509.KeyUsage:
    return x509.KeyUsage(**{use: use in allowed for use in signature(x509.KeyUsage).parameters})


def _in_days(days: int) -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=days)


def _hosts(buses: Collection[int]) -> x509.SubjectAlternativeName:
    return x509.SubjectAlternativeName([x509.DNSName(identity(bus)) for bus in sorted(buses)])


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])
