"""`bus.toml` as it is written: a lone bus is `[bus]`, with its generators beside it."""

import re
from typing import Any, Literal

from msgspec import field
from msgspec.structs import replace

from bus_node.config.tables import (
    Bus,
    Generator,
    Line,
    Neighbour,
    Privacy,
    Service,
    ServiceConfig,
    Storage,
)
from bus_node.config.toml_file import nth
from bus_node.errors import InputError
from bus_node.maths.settings import RunSettings, Table


class ConfigFile(Table, frozen=True, kw_only=True):
    format: Literal[1]
    run: RunSettings
    bus: Bus | tuple[Bus, ...]
    area: str = ""
    service: Service = Service()
    privacy: Privacy | None = None
    generators: tuple[Generator, ...] = field(default=(), name="generator")
    storage: tuple[Storage, ...] = ()
    lines: tuple[Line, ...] = field(default=(), name="line")
    neighbours: tuple[Neighbour, ...] = field(default=(), name="neighbour")


def config_of(file: ConfigFile, place: str) -> ServiceConfig:
    if complaint := _misshapen(file):
        raise InputError(f"{place}: {complaint}")
    buses = file.bus
    if isinstance(buses, Bus):
        buses = (replace(buses, generators=file.generators, storage=file.storage),)
    return ServiceConfig(buses=buses, **_common(file))


def file_of(config: ServiceConfig) -> ConfigFile:
    if config.area:
        return ConfigFile(format=1, bus=config.buses, **_common(config))
    (bus,) = config.buses
    alone = replace(bus, generators=(), storage=())
    return ConfigFile(
        format=1, bus=alone, generators=bus.generators, storage=bus.storage, **_common(config)
    )


def places(config: ServiceConfig, count: int) -> tuple[str, str]:
    """How a message names the table of the bus with this count, and begins for its generators."""
    return (nth("bus", count), nth("bus", count) + ", ") if config.area else ("bus", "")


def tables_in(document: Any, key: str = "generator") -> list[tuple[Any, list[Any]]]:
    """The table of each bus in a valid TOML document, with those of its generators or storage."""
    if isinstance(buses := document["bus"], list):
        return [(bus, bus.get(key, [])) for bus in buses]
    return [(buses, document.get(key, []))]


def _common(source: ConfigFile | ServiceConfig) -> dict[str, Any]:
    keys = ("run", "area", "service", "privacy", "lines", "neighbours")
    return {key: getattr(source, key) for key in keys}


def _misshapen(file: ConfigFile) -> str | None:
    if isinstance(file.bus, Bus):
        if file.area:
            return "bus: an area has a [[bus]] table, with two brackets, for each of its buses"
        key = _first_held(file.bus)
        return key and f"bus, {key}: for a lone bus, write [[{key}]]"
    if not re.fullmatch("[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?", file.area):
        return "area: [[bus]] tables need a name, of up to 40 small letters, digits and hyphens"
    if key := _first_held(file):
        return f"{key}: in an area, write [[bus.{key}]] below the {key}'s [[bus]]"
    return None if file.bus else "bus: an area needs at least one"


def _first_held(holder: Bus | ConfigFile) -> str | None:
    return "generator" if holder.generators else "storage" if holder.storage else None
