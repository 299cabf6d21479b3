"""As much of a faulty `bus.toml` as can be understood, so that all its faults are found at once."""

from pathlib import Path
from typing import Any, NamedTuple, get_args

import msgspec
from msgspec import NODEFAULT, Struct

from bus_node.config import checks
from bus_node.config.file import ConfigFile, config_of
from bus_node.config.spelling import respelt
from bus_node.config.tables import Service, ServiceConfig
from bus_node.config.toml_file import explain, parse, read_text
from bus_node.errors import InputError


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
        config = checks.load_config(folder)
        return _known(config, [])
    except InputError:
        if not (path := folder / checks.CONFIG).is_file():
            raise
    try:
        document = parse(respelt(read_text(path), ConfigFile), path)
    except InputError as error:  # Nor is it known whether it wants TLS.
        return PartialConfig(
            [str(error)], service=Service(insecure=not (folder / Service().tls.key).exists())
        )
    faults: list[str] = []
    kept = _understood(document, ConfigFile, "", faults)
    complaints = [f"{path}: {explain(each, ConfigFile)}" for each in faults]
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


def _understood(value: Any, kind: Any, path: str, faults: list[str]) -> Any:
    """The value without its faulty parts, or NODEFAULT if it cannot do without them.

    Each fault is added in msgspec's words, which stops at the first.
    """
    try:
        msgspec.convert(value, kind)
        return value
    except msgspec.ValidationError as error:
        cause, _, within = str(error).partition(" - at `$")
    kinds = [x for x in (kind, *get_args(kind)) if _is_table(x) and not _is_array_of(x, kind)]
    arrays = [x for x in (kind, *get_args(kind)) if get_args(x) and _is_array_of(get_args(x)[0], x)]
    if isinstance(value, dict) and kinds:
        return _of_table(value, kinds[0], path, faults)
    if isinstance(value, list) and arrays:
        own = get_args(arrays[0])[0]
        items = [_understood(each, own, f"{path}[{i}]", faults) for i, each in enumerate(value)]
        return NODEFAULT if NODEFAULT in items else items
    faults.append(_at(cause, path + within.rstrip("`")))
    return NODEFAULT


def _of_table(table: dict[str, Any], kind: Any, path: str, faults: list[str]) -> Any:
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    kept = {}
    for key, value in table.items():
        if key not in fields:
            faults.append(_at(f"Object contains unknown field `{key}`", path))
        elif (
            own := _understood(value, fields[key].type, f"{path}.{key}", faults)
        ) is not NODEFAULT:
            kept[key] = own
    lacking = [key for key, field in fields.items() if field.required and key not in kept]
    faults += [_at(f"missing key `{key}`", path) for key in lacking if key not in table]
    return NODEFAULT if lacking else kept


def _at(cause: str, path: str) -> str:
    return f"{cause} - at `${path}`" if path else cause


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def _is_array_of(item: Any, kind: Any) -> bool:
    return _is_table(item) and get_args(kind) == (item, ...)
