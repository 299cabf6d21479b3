"""A service's certificate and key, checked before gRPC sees them, since it says nothing useful."""

import ssl
import time
from collections.abc import Iterator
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
_WRONG_USE = 26
"""Likewise, one of its reasons for refusing a certificate."""
_SERVER, _CLIENT = "serverAuth", "clientAuth"
_USES = {_SERVER: "to be dialled by a lower bus", _CLIENT: "to dial a higher bus"}


@dataclass(frozen=True, repr=False)
class Credentials:
    authority: bytes
    certificate: bytes
    key: bytes
    expires: float | None = None
    foreign: bool = False
    """Whether it is not from our own authority. It works only if the neighbours trust that one."""


class Keyring:
    """The credentials in use. A reload replaces them, and the next handshake has the new ones."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials

    def warnings(self) -> Iterator[str]:
        expires = self.credentials.expires
        if expires is not None and expires <= time.time() + WARN_DAYS * 86400:
            tense = "expires" if expires > time.time() else "expired"
            yield (
                f"its certificate {tense} on {_day(expires)}; "
                "renew it, then run `peeropf-bus reload`"
            )
        if self.credentials.foreign:
            yield (
                "its certificate is not signed by the authority in its own folder, so neighbours "
                "with that authority will refuse it"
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
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(paths["authority"])
    except ssl.SSLError:
        raise InputError(
            f"{place}, authority: {paths['authority']} is no PEM certificate"
        ) from None
    try:
        _context(_SERVER, paths, paths["certificate"])
    except ssl.SSLError:
        raise InputError(
            f"{place}: {paths['certificate']} and {paths['key']} are not "
            "a PEM certificate and its unencrypted key"
        ) from None

    # It vouches for itself at first, since a neighbour may trust an authority that we do not.
    seen = {use: _as_a_peer_sees_it(use, paths, paths["certificate"]) for use in _USES}
    needed = {_CLIENT if bus < neighbour else _SERVER for bus, neighbour in config.ties}
    place = f"{place}, certificate: {paths['certificate']}"
    if unfit := [use for use in _USES if use in needed and seen[use] == _WRONG_USE]:
        raise InputError(
            f"{place} is not for {unfit[0]}, which this bus needs {_USES[unfit[0]]}; "
            "have it issued with extendedKeyUsage=serverAuth,clientAuth"
        )
    for use, shown in seen.items():
        if isinstance(shown, tuple):
            if complaint := _complaint(*shown, sorted({identity(bus) for bus, _ in config.ties})):
                raise InputError(f"{place} {complaint}")
            foreign = not isinstance(_as_a_peer_sees_it(use, paths, paths["authority"]), tuple)
            expires = ssl.cert_time_to_seconds(shown[0]["notAfter"])
            return Credentials(**contents, expires=expires, foreign=foreign)
    return Credentials(**contents, expires=None)


def _context(use: str, paths: dict[str, Path], trusted: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if use == _SERVER else ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.verify_flags = ssl.VerifyFlags(ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME)
    context.load_cert_chain(paths["certificate"], paths["key"], password="")
    context.load_verify_locations(trusted)
    return context


def _as_a_peer_sees_it(
    use: str, paths: dict[str, Path], trusted: Path
) -> tuple[dict[str, Any], bytes] | int:
    """Its fields and its encoding, or else OpenSSL's code for why a peer refuses it in that use.

    The standard library gives them only after a handshake, so we shake our own hand.
    """
    contexts = {each: _context(each, paths, trusted) for each in _USES}
    judge = _CLIENT if use == _SERVER else _SERVER
    contexts[judge].verify_mode = ssl.CERT_REQUIRED
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    try:
        ends = {
            _CLIENT: contexts[_CLIENT].wrap_bio(back, there),
            _SERVER: contexts[_SERVER].wrap_bio(there, back, server_side=True),
        }
        for end in [*ends.values()] * 3:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
        return ends[judge].getpeercert() or {}, ends[judge].getpeercert(binary_form=True) or b""
    except (ssl.SSLError, ValueError) as error:
        return getattr(error, "verify_code", 0)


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
