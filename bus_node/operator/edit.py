"""Changing a bus's load or a generator in `bus.toml`, with the operator's comments kept."""

import tomllib
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from bus_node.config.checks import CONFIG, checked, load_config
from bus_node.config.tables import BusConfig
from bus_node.config.toml_file import convert, read_text
from bus_node.errors import InputError
from bus_node.storage.folder import RESULT, STATUS, write_atomically
from bus_node.stubs.operator_pb2 import Cost, UpdateRequest

_LOADS = ("load_mw", "load_mvar")
_LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
_COSTS = ("cost", "reactive_cost")


def apply(folder: Path, request: UpdateRequest, running: BusConfig | None = None) -> BusConfig:
    """Write the change durably, or raise InputError and change nothing.

    The caller holds the folder's lock. `running` is the config of the bus, if it is up.
    """
    import tomlkit

    path = folder / CONFIG
    before = load_config(folder)
    if running is not None and _fixed_part(before) != _fixed_part(running):
        raise InputError(
            f"{path} has been edited beyond what a running bus can take in; restart the bus first"
        )
    given = {field.name: value for field, value in request.ListFields()}
    if not given.keys() - {"generator"}:
        raise InputError("nothing to change: give a load, a limit or a cost")

    document: Any = tomlkit.parse(read_text(path))
    for key in given.keys() & _LOADS:
        document["bus"][key] = given[key]
    if given.keys() - _LOADS:
        position = _position(before, given.get("generator"), path)
        generator = document["generator"][position]
        for key in given.keys() & _LIMITS:
            generator[key] = given[key]
        for key in given.keys() & _COSTS:
            _set_cost(generator, key, given[key])

    text, place = tomlkit.dumps(document), f"{path} would be invalid"
    after = checked(convert(tomllib.loads(text), BusConfig, place), place)
    try:
        if running is None:
            (folder / RESULT).unlink(missing_ok=True)
            (folder / STATUS).unlink(missing_ok=True)
        write_atomically(path.resolve(), text.encode(), durable=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return after


def _fixed_part(config: BusConfig) -> object:
    bus = replace(config.bus, load_mw=0.0, load_mvar=0.0)
    return replace(config, bus=bus, generators=()), [each.row for each in config.generators]


def _position(config: BusConfig, row: int | None, path: Path) -> int:
    rows = [each.row for each in config.generators]
    if not rows:
        raise InputError(f"{path}: this bus has no generator")
    if row is None and len(rows) == 1:
        return 0
    if row not in rows:
        listed = ", ".join(map(str, rows))
        raise InputError(f"{path}: --generator must be the row of one of its generators: {listed}")
    return rows.index(row)


def _set_cost(generator: Any, key: str, cost: Cost) -> None:
    import tomlkit

    forms = {
        "polynomial": list(cost.polynomial),
        "piecewise": [[point.amount, point.cost] for point in cost.piecewise],
    }
    if key not in generator:
        generator[key] = tomlkit.inline_table()
    # Add before removing: a table that is written with dotted keys vanishes when it is empty.
    for form, numbers in sorted(forms.items(), key=lambda item: not item[1]):
        if numbers:
            generator[key][form] = numbers
        elif form in generator.get(key, ()):
            del generator[key][form]
