"""As much of a faulty `bus.toml` as can be understood, so that all its faults are found at once."""

from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin

import msgspec
from msgspec import NODEFAULT, Struct

from bus_node.config import checks
from bus_node.config.file import ConfigFile, config_of
from bus_node.config.spelling import respelt
from bus_node.config.tables import Service, ServiceConfig
from bus_node.config.toml_file import explain, parse, read_text
from bus_node.errors import InputError

Fault = tuple[str, str]
"""A cause and its path in the document."""


class PartialConfig(NamedTuple):
    complaints: list[str]
    config: ServiceConfig | None = None
    """Without the keys and tables that cannot be understood. None if it needs them."""
    service: Service = Service()
    buses: tuple[int, ...] = ()
    """Those that its certificate must name, as far as that is known."""
    ties: tuple[tuple[int, int], ...] = ()


def partial_config(folder: Path) -> PartialConfig:
    """Raises InputError if there is no such file to read."""
    try:
        return _known(checks.load_config(folder), [])
    except InputError:
        if not (path := folder / checks.CONFIG).is_file():
            raise
    try:
        document = parse(respelt(read_text(path), ConfigFile), path)
    except InputError as error:  # Nor is it known whether it wants TLS.
        return PartialConfig(
            [str(error)], service=Service(insecure=not (folder / Service().tls.key).exists())
        )
    faults: list[Fault] = []
    kept = _understood(document, ConfigFile, "", faults)
    worded = (f"{cause} - at `${at}`" if at else cause for cause, at in faults)
    complaints = [f"{path}: {explain(each, ConfigFile)}" for each in worded]
    try:
        if kept is not NODEFAULT:
            config = config_of(msgspec.convert(kept, ConfigFile), str(path))
            found = checks.complaints(config, without=document.keys() - kept.keys())
            return _known(config, complaints + [f"{path}: {each}" for each in found])
    except InputError as error:
        complaints.append(str(error))
    own = _understood(document.get("service", {}), Service, "", [])
    service = Service() if own is NODEFAULT else msgspec.convert(own, Service)
    number = bus.get("number") if isinstance(bus := document.get("bus"), dict) else None
    return PartialConfig(complaints, None, service, (number,) if isinstance(number, int) else ())


def _known(config: ServiceConfig, complaints: list[str]) -> PartialConfig:
    return PartialConfig(complaints, config, config.service, config.border, tuple(config.ties))


def _understood(value: Any, kind: Any, path: str, faults: list[Fault]) -> Any:
    """The value without its faulty parts, or NODEFAULT if it cannot do without them.

    Each fault is added in msgspec's words, which stops at the first.
    """
    try:
        msgspec.convert(value, kind)
        return value
    except msgspec.ValidationError as error:
        cause, _, within = str(error).partition(" - at `$")
    for option in get_args(kind) if get_origin(kind) in (Union, UnionType) else [kind]:
        if isinstance(value, list) and get_args(option)[1:] == (...,):
            own = get_args(option)[0]
            items = [_understood(x, own, f"{path}[{i}]", faults) for i, x in enumerate(value)]
            if items != value:
                return NODEFAULT if NODEFAULT in items else items
        elif isinstance(value, dict) and isinstance(option, type) and issubclass(option, Struct):
            return _of_table(value, option, path, faults)
    faults.append((cause, path + within.rstrip("`")))
    return NODEFAULT


def _of_table(table: dict[str, Any], kind: Any, path: str, faults: list[Fault]) -> Any:
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    needed = [key for key, field in fields.items() if field.required]
    faults += [(f"Object contains unknown field `{x}`", path) for x in table if x not in fields]
    known = (key for key in table if key in fields)
    found = {
        key: _understood(table[key], fields[key].type, f"{path}.{key}", faults) for key in known
    }
    faults += [(f"missing key `{key}`", path) for key in needed if key not in table]
    kept = {key: value for key, value in found.items() if value is not NODEFAULT}
    return kept if kept.keys() >= set(needed) else NODEFAULT
