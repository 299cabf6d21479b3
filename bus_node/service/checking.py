"""All that would stop a bus, found without starting it and without changing its folder."""

import os
import socket
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import NODEFAULT

from bus_node.config.address import address_complaints, host_and_port
from bus_node.config.file import CONFIG, ConfigFile, complaints, config_of, load_config, oddities
from bus_node.config.tables import Service, ServiceConfig
from bus_node.errors import InputError
from bus_node.folder.draws_file import read_draws
from bus_node.folder.files import LOCK, is_held
from bus_node.folder.ledger import read_ledger
from bus_node.formats.toml_file import explain, parse, read_text, respelt, understood
from bus_node.maths.registry import require_solver
from bus_node.network.credentials import Keyring, examined
from bus_node.nlp.solver import require_ipopt
from bus_node.operator.own_method import import_method
from bus_node.profiles.columns import own_columns
from bus_node.profiles.table import open_profile, read_profile
from bus_node.profiles.timetable import Timetable

T = TypeVar("T")


class Findings:
    """The `causes` that would stop the bus of a folder, none hiding another, and its `warnings`."""

    def __init__(self, folder: Path, allowed: Collection[str] = ()) -> None:
        self._folder, self._allowed = folder, allowed
        self.causes: list[str] = []
        self.warnings: list[str] = []
        self.label = ""
        self._service = Service()
        self._buses: tuple[int, ...] = ()
        """The buses that its certificate must name, as far as that is known."""
        self._try(self._look)

    def raise_any(self) -> None:
        if self.causes:
            count = f"{len(self.causes)} things would stop this bus:"
            raise InputError("\n  ".join([count] * (len(self.causes) > 1) + self.causes))

    def _try(self, check: Callable[..., T], *arguments: object) -> T | None:
        try:
            return check(*arguments)
        except InputError as error:
            self.causes.append(str(error))
            return None

    def _look(self) -> None:
        folder, config = self._folder, self._config()
        service, buses = (config.service, config.border) if config else (self._service, self._buses)
        valid = None if self.causes else config
        if not service.insecure:
            ties = tuple(config.ties) if config else ()
            credentials, refusals = examined(folder, service.tls, buses, ties)
            self.causes += refusals
            self.warnings += Keyring(credentials).warnings() if credentials else ()
        if valid and (timetable := self._try(Timetable, folder, valid)):
            self.warnings += timetable.warnings
        elif service.profile and not valid:  # Its values can be set against a valid config only.
            path, wanted = folder / service.profile, own_columns(config) if config else ()
            self._try(lambda: read_profile(open_profile(path), wanted, timed=False))
        if not os.access(folder / LOCK if (folder / LOCK).exists() else folder, os.W_OK):
            self.causes.append(f"{folder}: a bus must write to its folder, and this user cannot")
        if not is_held(folder):  # Otherwise the ports are its own.
            for key in ("listen", "metrics"):
                if why := why_not_bound(getattr(service, key)):
                    self.causes.append(f"{folder / CONFIG}: service, {key}: {why}")
        if config is not None:
            self._look_around(config)

    def _config(self) -> ServiceConfig | None:
        """Read `bus.toml` without its faulty keys and tables. Return None if it needs them."""
        try:
            return load_config(self._folder)
        except InputError:
            if not (path := self._folder / CONFIG).is_file():
                raise
        document = self._try(lambda: parse(respelt(read_text(path), ConfigFile), path))
        if document is None:  # Nor is it known whether it wants TLS.
            self._service = Service(insecure=not (self._folder / Service().tls.key).exists())
            return None
        faults: list[str] = []
        kept = understood(document, ConfigFile, "", faults)
        self.causes += [f"{path}: {explain(each, ConfigFile)}" for each in faults]
        if kept is not NODEFAULT and (
            config := self._try(config_of, msgspec.convert(kept, ConfigFile), str(path))
        ):
            found = complaints(config, without=document.keys() - kept.keys())
            self.causes += [f"{path}: {each}" for each in found]
            return config
        if (own := understood(document.get("service", {}), Service, "", [])) is not NODEFAULT:
            self._service = msgspec.convert(own, Service)
        match document:
            case {"bus": {"number": int(number)}}:
                self._buses = (number,)
        return None

    def _look_around(self, config: ServiceConfig) -> None:
        self.label = config.label
        self.warnings += oddities(config)
        self.warnings += [] if config.lines else ["it has no [[line]], so it would solve alone"]
        self._try(require_ipopt, config)
        self._try(require_solver, config.run)
        self._try(import_method, self._folder, config.run.method, self._allowed)
        self._try(read_ledger, self._folder, config)
        if config.privacy is not None:
            self._try(read_draws, self._folder)


def why_not_bound(address: str) -> str | None:
    """Say why a valid address cannot be bound, or return None. gRPC does not tell, so we try it."""
    if any(address_complaints("", address)):
        return None
    host, port = host_and_port(address)
    try:
        family, *_, where = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(where)
    except (OSError, UnicodeError) as error:
        return f"cannot listen on {address}: {getattr(error, 'strerror', None) or error}"
    return None
