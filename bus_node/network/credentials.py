"""A service's certificate and key, checked before gRPC sees them, since it says nothing useful."""

import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bus_node.config.address import identity
from bus_node.config.checks import CONFIG
from bus_node.config.tables import ServiceConfig
from bus_node.errors import InputError

WARN_DAYS = 30

_KEY_TYPES = {
    "RSA": "06092a864886f70d010101",
    "P-256": "06082a8648ce3d030107",
    "P-384": "06052b81040022",
}
"""Those that gRPC's TLS library takes, each with its identifier as a certificate encodes it."""
_NO_CHECK_TIME = 0x200000
"""OpenSSL's flag, which `ssl` does not name."""


@dataclass(frozen=True, repr=False)
class Credentials:
    authority: bytes
    certificate: bytes
    key: bytes
    expires: float | None = None


class Keyring:
    """The credentials in use. A reload replaces them, and the next handshake has the new ones."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials

    def warning(self) -> str | None:
        expires = self.credentials.expires
        if expires is None or expires > time.time() + WARN_DAYS * 86400:
            return None
        tense = "expires" if expires > time.time() else "expired"
        return (
            f"its certificate {tense} on {_day(expires)}; renew it, then run `peeropf-bus reload`"
        )


def load_credentials(folder: Path, config: ServiceConfig) -> Credentials:
    place, names = f"{folder / CONFIG}: service, tls", config.service.tls
    paths = {key: folder / getattr(names, key) for key in ("authority", "certificate", "key")}
    contents = {}
    for key, path in paths.items():
        try:
            contents[key] = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{place}, {key}: {path}: {error.strerror}. "
                "To run without TLS, set `insecure = true` in [service] at every bus"
            ) from None
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        server.load_verify_locations(paths["authority"])
    except ssl.SSLError:
        raise InputError(
            f"{place}, authority: {paths['authority']} is no PEM certificate"
        ) from None
    try:
        server.load_cert_chain(paths["certificate"], paths["key"], password="")
    except ssl.SSLError:
        raise InputError(
            f"{place}: {paths['certificate']} and {paths['key']} are not "
            "a PEM certificate and its unencrypted key"
        ) from None

    if (shown := _as_a_peer_sees_it(server, paths["certificate"])) is None:
        return Credentials(**contents, expires=None)
    if complaint := _complaint(*shown, sorted({identity(bus) for bus, _ in config.ties})):
        raise InputError(f"{place}, certificate: {paths['certificate']} {complaint}")
    return Credentials(**contents, expires=ssl.cert_time_to_seconds(shown[0]["notAfter"]))


def _as_a_peer_sees_it(server: ssl.SSLContext, path: Path) -> tuple[dict[str, Any], bytes] | None:
    """Its fields and its encoding. The standard library gives them only after a handshake.

    It vouches for itself here, since a neighbour may trust an authority that we do not.
    """
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    client.check_hostname = False
    client.verify_flags = ssl.VerifyFlags(ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME)
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    with suppress(ssl.SSLError, ValueError):
        client.load_verify_locations(path)
        ends = (client.wrap_bio(back, there), server.wrap_bio(there, back, server_side=True))
        for end in ends * 3:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
        return ends[0].getpeercert() or {}, ends[0].getpeercert(binary_form=True) or b""
    return None


def _complaint(fields: dict[str, Any], encoded: bytes, names: list[str]) -> str | None:
    starts, ends = (ssl.cert_time_to_seconds(fields[key]) for key in ("notBefore", "notAfter"))
    if ends < time.time():
        return f"expired on {_day(ends)}; renew it"
    if starts > time.time():
        return f"is not valid until {_day(starts)}; check this machine's clock"
    if not any(bytes.fromhex(mark) in encoded for mark in _KEY_TYPES.values()):
        return f"has a kind of key that gRPC refuses; use one of {', '.join(_KEY_TYPES)}"
    common = [value for part in fields["subject"] for key, value in part if key == "commonName"]
    held = [value for _, value in fields.get("subjectAltName", ())] or common
    if missing := [name for name in names if name not in held]:
        return f"is for {', '.join(held) or 'no name':.200}, and lacks the DNS name {missing[0]}"
    return None


def _day(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(moment))
