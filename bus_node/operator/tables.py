"""A service's answer as CSV tables, for an operator who has no whole case to make a report of."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import UNSET
from msgspec.structs import asdict

from bus_node.errors import InputError, explained
from bus_node.folder.files import write_atomically
from bus_node.folder.report import StateResult
from bus_node.folder.status import BusStatus
from bus_node.formats.csv_text import csv_text

Rows = list[dict[str, Any]]


def write_tables(status: BusStatus, out: Path, force: bool) -> list[str]:
    """Write the tables that have rows, remove the others, and return the names of those written."""
    tables: dict[Path, Rows] = {}
    for marks, states in _states(status):
        for name, rows in _tables_of(states).items():
            marked = (marks | row | {"status": status.state.status} for row in rows)
            tables.setdefault(out / f"{name}.csv", []).extend(marked)
    for name in ("settlement", "account"):
        bills = map(_cells, getattr(status.state, name))
        tables[out / f"{name}.csv"] = [row | {"status": status.state.status} for row in bills]
    with explained(out):
        if not force and (there := [path for path in tables if os.path.lexists(path)]):
            raise InputError(f"{there[0]} is already there; choose another folder, or use --force")
        out.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, rows in tables.items():
            if rows:
                write_atomically(path, csv_text(list(rows[0]), rows).encode(errors="replace"))
            else:
                path.unlink(missing_ok=True)
    return [path.name for path, rows in tables.items() if rows]


def _states(status: BusStatus) -> Iterator[tuple[dict[str, Any], dict[int, StateResult]]]:
    """Yield the columns that name each state, with every bus's figures in it."""
    first = next(iter(status.buses.values()))
    for t, state in enumerate(first.states):
        marks: dict[str, Any] = {"outage": t or None} if first.outages else {}
        if first.periods or status.period:
            name = first.periods[t].period if first.periods else status.period
            marks = {"period": name, "start": state.start, "end": state.end} | marks
        yield marks, {number: each.states[t] for number, each in status.buses.items()}


def _tables_of(states: dict[int, StateResult]) -> dict[str, Rows]:
    buses = states.values()
    ties = [line for each in buses for line in each.lines if line.neighbour not in states]
    sums = {
        "cost": [each.cost or 0.0 for each in buses],
        "load_mw": [each.load_mw or 0.0 for each in buses],
        "export_mw": [line.p_mw for line in ties],
        "export_mvar": [line.q_mvar for line in ties],
    }
    found: dict[str, list[Any]] = {"buses": [each.bus for each in buses], "ties": ties}
    for name in ("generators", "lines", "storage", "controls", "binding"):
        found[name] = [row for each in buses for row in getattr(each, name) or ()]
    summary = {key: math.fsum(values) for key, values in sums.items()}
    return {"summary": [summary]} | {name: list(map(_cells, rows)) for name, rows in found.items()}


def _cells(row: Any) -> dict[str, Any]:
    """Leave out the columns that only a launcher fills in."""
    unused = ("at", "price_at_from") if hasattr(row, "limit") else ("element", "index")
    return {key: x for key, x in asdict(row).items() if x is not UNSET and key not in unused}
