"""A service's certificate and key, checked before gRPC sees them, since it says nothing useful."""

import base64
import ssl
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import asdict

from bus_node.config.address import identity
from bus_node.config.file import CONFIG
from bus_node.config.tables import ServiceConfig, Tls
from bus_node.errors import InputError
from bus_node.text import printable

WARN_DAYS = 30

_KEY_TYPES = {
    "RSA": "06092a864886f70d010101",
    "P-256": "06082a8648ce3d030107",
    "P-384": "06052b81040022",
}
"""gRPC's TLS library takes these keys. Each has its identifier, as a certificate encodes it."""
# `ssl` has no names for this flag of OpenSSL, or for its reasons to refuse a certificate.
_NO_CHECK_TIME = 0x200000
_WRONG_USE = 26
_UNTRUSTED = (2, 7, 18, 19, 20, 21)
_SERVER, _CLIENT = "serverAuth", "clientAuth"
_USES = {_SERVER: "to be dialled by a lower bus", _CLIENT: "to dial a higher bus"}
_HOW_TO_GET = {
    "authority": "Its keeper has it. To run without TLS, set `insecure = true` at every bus",
    "certificate": "Have bus.csr signed with `peeropf-bus sign`",
    "key": "`peeropf-bus init` makes one, and a request to have it signed",
}
_FOREIGN = (
    " is not signed by the authority in {}, so neighbours with that authority would refuse it;"
    " if they do trust its own, add that one to the file"
)

Fields = dict[str, Any]
Ties = Collection[tuple[int, int]]


@dataclass(frozen=True, repr=False)
class Credentials:
    authority: bytes
    certificate: bytes
    key: bytes
    expires: float | None = None


class Keyring:
    """It holds the credentials in use. After a reload, the next handshake has the new ones."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials

    def warnings(self) -> Iterator[str]:
        expires = self.credentials.expires
        if expires is not None and expires <= time.time() + WARN_DAYS * 86400:
            tense = "expires" if expires > time.time() else "expired"
            yield (
                f"its certificate {tense} on {_day(expires)}; "
                "`peeropf-bus init` makes a request to renew it"
            )


def load_credentials(folder: Path, config: ServiceConfig) -> Credentials:
    credentials, complaints = examined(folder, config.service.tls, config.border, config.ties)
    if credentials is None:
        raise InputError("\n  ".join(complaints))
    return credentials


def examined(
    folder: Path, names: Tls, buses: Collection[int], ties: Ties
) -> tuple[Credentials | None, list[str]]:
    """Return the credentials of a service with these border buses, or all that is wrong."""
    paths = {key: folder / name for key, name in asdict(names).items()}
    contents, fields, authorities, faults = {}, None, None, list[tuple[str, str]]()
    for key, path in paths.items():
        try:
            contents[key] = path.read_bytes()
            if key == "authority":
                (store := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)).load_verify_locations(path)
                authorities = store.get_ca_certs()
            elif key == "certificate":  # `ssl` has no public way to read one without its key.
                fields = ssl._ssl._test_decode_cert(path)  # type: ignore[attr-defined]
        except ssl.SSLError:
            faults.append((key, " is no PEM certificate"))
        except (OSError, ValueError) as error:
            faults.append((key, f": {getattr(error, 'strerror', error)}. {_HOW_TO_GET[key]}"))
    issuers = [each for each in authorities or () if fields and each["subject"] == fields["issuer"]]
    if fields is not None:
        faults += (("certificate", each) for each in _flaws(fields, contents["certificate"], buses))
        trusted = paths["certificate" if authorities is None else "authority"]
        try:
            faults += (("certificate", each) for each in _objections(paths, trusted, ties))
        except (OSError, ValueError):  # With no handshake, only the issuer's name can be judged.
            if "key" in contents:
                faults.append(("key", f" is not the unencrypted PEM key of {paths['certificate']}"))
            if authorities and not issuers:
                faults.append(("certificate", _FOREIGN.format(trusted)))
    if (issuers := issuers or authorities or []) and all(map(_out_of_date, issuers)):
        faults.append(("authority", _out_of_date(issuers[0]) or ""))
    if faults or fields is None:
        place = f"{folder / CONFIG}: service, tls"
        return None, [f"{place}, {key}: {paths[key]}{fault}" for key, fault in faults]
    return Credentials(**contents, expires=ssl.cert_time_to_seconds(fields["notAfter"])), []


def _objections(paths: dict[str, Path], trusted: Path, ties: Ties) -> Iterator[str]:
    """One handshake clears sound credentials. Finding what is wrong with others takes several."""
    if not _refusal(_USES, paths, trusted):
        return
    for use in sorted({_CLIENT if bus < neighbour else _SERVER for bus, neighbour in ties}):
        # It vouches for itself here, so that its uses are judged whoever signed it.
        if _refusal([use], paths, paths["certificate"]) == _WRONG_USE:
            yield (
                f" is not for {use}, which this bus needs {_USES[use]}; "
                "have it issued with extendedKeyUsage=serverAuth,clientAuth"
            )
    if _refusal([_SERVER], paths, trusted) in _UNTRUSTED:
        yield _FOREIGN.format(trusted)


def _refusal(uses: Collection[str], paths: dict[str, Path], trusted: Path) -> int:
    """Play both ends, and return OpenSSL's code for why those uses are refused, or 0.

    Raises OSError if the key is missing, or is not that of the certificate.
    """
    client, server = map(ssl.SSLContext, (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER))
    for context, judged in ((client, _SERVER), (server, _CLIENT)):
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED if judged in uses else ssl.CERT_NONE
        context.verify_flags = ssl.VerifyFlags(ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME)
        context.load_cert_chain(paths["certificate"], paths["key"], password="")
        context.load_verify_locations(trusted)
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = [client.wrap_bio(back, there), server.wrap_bio(there, back, server_side=True)]
    try:
        for end in ends * 3:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLError as error:
        return getattr(error, "verify_code", 0)
    return 0


def _flaws(fields: Fields, pem: bytes, buses: Collection[int]) -> Iterator[str]:
    if complaint := _out_of_date(fields):
        yield complaint
    encoded = base64.b64decode(pem.partition(b"CERTIFICATE-----")[2].partition(b"-")[0] + b"==")
    if not any(bytes.fromhex(mark) in encoded for mark in _KEY_TYPES.values()):
        yield f" has a kind of key that gRPC refuses; use one of {', '.join(_KEY_TYPES)}"
    common = [value for part in fields["subject"] for key, value in part if key == "commonName"]
    held = [str(value) for _, value in fields.get("subjectAltName", ())] or common
    if missing := [name for name in map(identity, buses) if name not in held]:
        names = printable(", ".join(held) or "no name", 200)
        yield f" is for {names}, and lacks the DNS name {printable(', '.join(missing), 200)}"


def _out_of_date(fields: Fields) -> str | None:
    starts, ends = (ssl.cert_time_to_seconds(fields[key]) for key in ("notBefore", "notAfter"))
    if ends < time.time():
        return f" expired on {_day(ends)}; renew it"
    if starts > time.time():
        return f" is not valid until {_day(starts)}; check this machine's clock"
    return None


def _day(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(moment))
