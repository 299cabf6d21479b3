"""Changing a load, a generator, a battery or a switch in `bus.toml`, with its comments kept."""

import tomllib
from pathlib import Path
from typing import Any

from bus_node.config.checks import CONFIG, checked, load_config
from bus_node.config.file import ConfigFile, tables_in
from bus_node.config.in_force import LIMITS, LOADS
from bus_node.config.spelling import respelt
from bus_node.config.tables import ServiceConfig
from bus_node.config.toml_file import convert, read_text
from bus_node.errors import InputError, explained
from bus_node.storage.folder import RESULT, write_atomically
from bus_node.stubs.operator_pb2 import Cost, UpdateRequest

_COSTS = ("cost", "reactive_cost")


def edited(folder: Path, request: UpdateRequest) -> tuple[str, ServiceConfig]:
    """The new text of the file, and what it means. Raises InputError. Nothing is written."""
    import tomlkit

    path, before = folder / CONFIG, load_config(folder)
    given = {field.name: value for field, value in request.ListFields()}
    if not given.keys() - {"generator", "bus", "storage"}:
        raise InputError("nothing to change: give a load, a limit, a cost, an energy or a line")
    if "storage" in given and "energy_mwh" not in given:
        raise InputError("--storage applies to --energy-mwh only")

    document: Any = tomlkit.parse(respelt(read_text(path), ConfigFile))
    buses = dict(zip(before.numbers, tables_in(document), strict=True))
    no_such_bus = f"{path}: --bus must be one of its buses"
    for key in given.keys() & LOADS:
        _chosen(buses, given.get("bus"), no_such_bus)[0][key] = given[key]
    if given.keys() & {*LIMITS, *_COSTS}:
        chosen = [_chosen(buses, given["bus"], no_such_bus)] if "bus" in given else buses.values()
        rows = {int(each["row"]): each for _, generators in chosen for each in generators}
        if given.keys() & LIMITS:  # Those of a generator that stands for shedding follow the load.
            rows = {g.row: rows[g.row] for b in before.buses for g in b.generators if g.row in rows}
        if not rows:
            raise InputError(f"{path}: this bus has no generator")
        complaint = f"{path}: --generator must be the row of one of its generators"
        generator = _chosen(rows, given.get("generator"), complaint)
        for key in given.keys() & LIMITS:
            generator[key] = given[key]
        for key in given.keys() & _COSTS:
            _set_cost(generator, key, given[key])
    if (row := battery_meant(request, before, path)) is not None:
        batteries = (each for _, own in tables_in(document, "storage") for each in own)
        next(each for each in batteries if each["row"] == row)["energy_mwh"] = request.energy_mwh
    _switch({int(each["row"]): each for each in document.get("line", ())}, request, path)

    text, place = tomlkit.dumps(document), f"{path} would be invalid"
    return text, checked(convert(tomllib.loads(text), ConfigFile, place), place)


def battery_meant(request: UpdateRequest, config: ServiceConfig, path: Path) -> int | None:
    """The row of that whose energy the request gives, if it gives any."""
    if not request.HasField("energy_mwh"):
        return None
    buses = (x for x in config.buses if not request.HasField("bus") or x.number == request.bus)
    if not (rows := {each.row: each.row for bus in buses for each in bus.storage}):
        raise InputError(f"{path}: this bus has no battery")
    named = request.storage if request.HasField("storage") else None
    return int(_chosen(rows, named, f"{path}: --storage must be the row of one of its batteries"))


def write(folder: Path, text: str, *, running: bool) -> None:
    """Durably. The caller holds the folder's lock. A running bus withdraws its result itself."""
    with explained(folder / CONFIG):
        write_atomically((folder / CONFIG).resolve(), text.encode(), durable=True)
        if not running:
            (folder / RESULT).unlink(missing_ok=True)


def _chosen(tables: dict[int, Any], number: int | None, complaint: str) -> Any:
    """A sole table need not be named."""
    if number is None and len(tables) == 1:
        return next(iter(tables.values()))
    if number is None or number not in tables:
        listed = ", ".join(map(str, list(tables)[:30])) + (", …" if len(tables) > 30 else "")
        raise InputError(f"{complaint}: {listed or 'it has none'}")
    return tables[number]


def _switch(lines: dict[int, Any], request: UpdateRequest, path: Path) -> None:
    if both := set(request.open_lines) & set(request.close_lines):
        raise InputError(f"line {min(both)} cannot be both opened and closed")
    for flag, rows in (("--open-line", request.open_lines), ("--close-line", request.close_lines)):
        for row in rows:
            line = _chosen(lines, row, f"{path}: {flag} must be the row of one of its lines")
            if flag == "--open-line" or "open" in line:
                line["open"] = flag == "--open-line"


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
