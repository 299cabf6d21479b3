"""All that would stop a bus, found without starting it and without changing its folder."""

import os
import socket
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from bus_node.config.address import address_complaints, host_and_port
from bus_node.config.checks import CONFIG, oddities
from bus_node.config.partial import PartialConfig, partial_config
from bus_node.config.profile import open_profile, read_profile
from bus_node.config.tables import ServiceConfig
from bus_node.config.timetable import Timetable, own_columns
from bus_node.errors import InputError
from bus_node.maths.registry import require_solver
from bus_node.network.credentials import Keyring, examined
from bus_node.nlp.solver import require_ipopt
from bus_node.operator.own_method import import_method
from bus_node.storage.draws_file import read_draws
from bus_node.storage.folder import LOCK, is_held
from bus_node.storage.ledger import read_ledger


class Findings:
    def __init__(self, folder: Path, allowed: Collection[str] = ()) -> None:
        self._folder, self._allowed = folder, allowed
        self.causes: list[str] = []
        self.warnings: list[str] = []
        self.label = ""
        self._try(self._look)

    def raise_any(self) -> None:
        if self.causes:
            count = f"{len(self.causes)} things would stop this bus:"
            raise InputError("\n  ".join([count] * (len(self.causes) > 1) + self.causes))

    def _try(self, check: Callable[..., object], *arguments: object) -> None:
        try:
            check(*arguments)
        except InputError as error:
            self.causes.append(str(error))

    def _look(self) -> None:
        folder, found = self._folder, partial_config(self._folder)
        self.causes += found.complaints
        service, config = found.service, found.config
        if not service.insecure:
            credentials, complaints = examined(folder, service.tls, found.buses, found.ties)
            self.causes += complaints
            self.warnings += Keyring(credentials).warnings() if credentials else ()
        self._try(self._read_profile, found)
        self.causes += _unwritable(folder)
        if not is_held(folder):  # Otherwise the ports are its own.
            for key in ("listen", "metrics"):
                if why := why_not_bound(getattr(service, key)):
                    self.causes.append(f"{folder / CONFIG}: service, {key}: {why}")
        if config is not None:
            self._look_around(config)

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

    def _read_profile(self, found: PartialConfig) -> None:
        """Its values can be set against a valid config only."""
        if found.config is not None and not found.complaints:
            self.warnings += Timetable(self._folder, found.config).warnings
        elif found.service.profile:
            wanted = () if found.config is None else own_columns(found.config)
            read_profile(open_profile(self._folder / found.service.profile), wanted, timed=False)


def _unwritable(folder: Path) -> Iterator[str]:
    lock = folder / LOCK
    if not os.access(lock if lock.exists() else folder, os.W_OK):
        yield f"{folder}: a bus must write to its folder, and this user cannot"


def why_not_bound(address: str) -> str | None:
    """gRPC does not say, so try the same ourselves. An invalid address is passed over."""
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
