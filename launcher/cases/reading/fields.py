"""Make a `Case` from the fields of a MATPOWER struct, whichever kind of source they came from."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases import omissions
from launcher.cases.case import OF_CONTROLS, Case, Omission, Origin, Table
from launcher.cases.limits import ReadError
from launcher.cases.storage import FLEXPLANS

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_VERSION_1_OUTPUTS = (*_REQUIRED, "areas", "gencost")


class File(NamedTuple):
    """What a reader is given."""

    path: Path
    data: bytes
    start: str
    """The first few thousand characters, by which a reader knows its format."""
    source: str
    """The name of the file in messages."""


class Contents(NamedTuple):
    """What a reader has found."""

    fields: Mapping[str, Any]
    origin: Origin
    warnings: tuple[str, ...] = ()


def find_struct(variables: dict[str, Any]) -> dict[str, Any]:
    """The case among a file's variables is a struct of any name, or else those variables."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    cases = ["mpc"] if "mpc" in structs else [name for name in structs if "bus" in structs[name]]
    if len(cases) > 1:
        names = printable(", ".join(cases))
        raise ReadError(f"it holds several cases ({names}); name the one to use `mpc`")
    loose = (name for name in variables if name in omissions.FIELDS and len(name) > 1)
    # A name of one letter is left out, since a script's N is no user cost.
    return structs[cases[0]] if cases else {name: variables[name] for name in loose}


def from_outputs(outputs: list[str], variables: Mapping[str, Any]) -> dict[str, Any]:
    """A function of version 1 returns loose tables, which are taken by position."""
    roles = outputs if set(outputs) <= set(_VERSION_1_OUTPUTS) else _VERSION_1_OUTPUTS
    pairs = zip(roles, outputs, strict=False)
    return {role: variables[output] for role, output in pairs if output in variables}


def require_tables(contents: Contents) -> Contents:
    if missing := ", ".join(field for field in _REQUIRED if field not in contents.fields):
        raise InputError(f"{contents.origin.source} is not a MATPOWER case: it has no {missing}")
    return contents


def as_version_2(contents: Contents) -> dict[str, Any]:
    """Give the fields as MATPOWER's `loadcase` does. Tables of version 2 keep their width."""
    case, tables = assemble("", contents), _tables(contents)
    if _is_version_1(contents, tables):
        tables |= {"gen": case.gen, "branch": case.branch}
    given = {name: table.copy() for name, table in tables.items() if name in contents.fields}
    return {**contents.fields, **given, "version": "2"}


def assemble(name: str, contents: Contents) -> Case:
    """Only the form is checked here, so that a case with faulty values can still be inspected."""
    fields, origin, _ = require_tables(contents)
    tables, (refused, doubts) = _tables(contents), omissions.in_fields(fields)
    internal = fields.get("internal")
    from_pandapower = isinstance(internal, Mapping) and "branch_is" in internal
    # Until a case has a cost `f`, pandapower keeps loads' shares where MATPOWER has prices.
    unsolved = from_pandapower and "f" not in fields and tables["bus"].shape[1] > 17
    if unsolved and tables["bus"][:, [13, 14, 16, 17]].any():
        words = "the model leaves out the voltage dependence of loads"
        refused.append(Omission("voltage_depend_loads", words))
    optional: dict[str, Any] = {x: _unchecked(fields.get(x)) for x in ("storage", *OF_CONTROLS)}
    stores, extra = optional["storage"], _unchecked(fields.get("storage_extra"))
    if extra is not None and stores is not None and extra.shape == (len(stores), len(FLEXPLANS)):
        optional["storage_extra"] = extra
    elif extra is not None:
        words = f"storage_extra is read only with {', '.join(FLEXPLANS)} for each row of storage"
        refused.append(Omission("storage_extra", words, in_a_horizon=True))
    origin = replace(origin, omissions=(*origin.omissions, *refused))
    tables |= _in_standard_columns(contents, tables, doubts)

    names = _items(fields.get("bus_name"))
    if len(names) not in (0, len(tables["bus"])) or not all(isinstance(x, str) for x in names):
        names = []
        doubts.append("bus_name is ignored, since it does not hold one name for each bus")
    base, elapsed = _real(fields["baseMVA"]), _unchecked(fields.get("time_elapsed"))
    if base is None or base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError(f"{origin.source}: baseMVA must be one positive number")
    # pandapower gives conductances for the rows that it left out too, and says which it kept.
    leaks = _table("branch_g", fields.get("branch_g"), origin).ravel()
    kept = _real(fields["internal"]["branch_is"]) if from_pandapower else None
    if kept is not None and kept.size == leaks.size != len(tables["branch"]):
        leaks = leaks[kept.ravel() != 0]
    left_out = (each.words for each in origin.omissions if not each.in_a_horizon)
    return Case(
        name=printable(name),
        base_mva=base.item(),
        **{table: tables[table] for table in c.TABLES},
        gencost=tables["gencost"] if tables["gencost"].size else None,
        # Names end up in terminals and config files, so control characters go here, once.
        bus_names=tuple(printable(re.sub(r"\s", " ", each[:200].strip())) for each in names),
        warnings=(*left_out, *doubts, *contents.warnings),
        branch_g=leaks if leaks.any() else None,
        flow_limit="I" if origin.labels.gen or from_pandapower else "S",
        time_elapsed=None if elapsed is None else elapsed.item() if elapsed.size == 1 else math.nan,
        _origin=origin,
        **optional,
    )


def _real(value: Any) -> Table | None:
    """Read real numbers, if that can be done. pandapower keeps its branches in complex ones."""
    try:
        cells = np.asarray([] if value is None else value)
        if cells.dtype.kind == "c" and not cells.imag.any():
            cells = cells.real
        return cells.astype(float, copy=False) if cells.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        return None


def _unchecked(value: Any) -> Table | None:
    """Take a field that not every run reads. What is no table of numbers becomes one NaN."""
    if (table := _real(value)) is None:
        return np.full((1, 1), math.nan)
    return np.atleast_2d(table) if table.size else None


def _items(value: Any) -> list[Any]:
    if value is None or isinstance(value, list | tuple):
        return list(value or ())
    return np.ravel(value).tolist() if hasattr(value, "__array__") else [value]


def _tables(contents: Contents) -> dict[str, Table]:
    names = (*c.TABLES, "gencost")
    return {name: _table(name, contents.fields.get(name), contents.origin) for name in names}


def _table(name: str, rows: Any, origin: Origin) -> Table:
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        for usual, _ in Counter(map(len, rows)).most_common(1):
            for index in (index for index, row in enumerate(rows) if len(row) != usual):
                place, width = origin.place(name, index), len(rows[index])
                raise InputError(f"{place} has {width} columns, but others have {usual}")
    if (table := _real(rows)) is None or table.ndim > 2:
        raise InputError(f"{origin.source}: {name} must be a table of real numbers")
    least = c.TABLES[name].last_of_version_1 + 1 if name in c.TABLES else 0
    return np.atleast_2d(table) if table.size else np.empty((0, least))


def _is_version_1(contents: Contents, tables: dict[str, Table]) -> bool:
    if (declared := contents.fields.get("version")) is None:
        return not _has_version_2_columns(tables)
    version = " ".join(str(item)[:20] for item in _items(declared)[:5]).strip().removesuffix(".0")
    if version not in ("1", "2"):
        shown = printable(version, 20)
        raise InputError(f"{contents.origin.source}: version must be 1 or 2, not {shown}")
    return version == "1"


def _has_version_2_columns(tables: dict[str, Table]) -> bool:
    """With results, version 1 has 14 columns in gen, and 15 or 17 in branch."""
    return tables["gen"].shape[1] > c.QC2MAX or tables["branch"].shape[1] in (13, 21)


def _in_standard_columns(
    contents: Contents, tables: dict[str, Table], doubts: list[str]
) -> Iterator[tuple[str, Table]]:
    """Give exactly the input columns of version 2. Results are dropped, and zeros are no limit."""
    is_old, short_gen = _is_version_1(contents, tables), tables["gen"].shape[1] <= c.APF
    if is_old and _has_version_2_columns(tables):
        doubts.append("the case says version 1, so its columns of version 2 are ignored")
    has_angles = not is_old and tables["branch"].shape[1] > c.ANGMAX
    if has_angles and short_gen and "version" not in contents.fields:
        doubts.append(  # MATPOWER tells the version by the width of gen alone.
            "the case has no version, and its angle limits apply; MATPOWER would take it for"
            " version 1 and drop them, so add version = '2'"
        )
    for name, layout in c.TABLES.items():
        names, old = c.names(name), layout.last_of_version_1 + 1
        table = tables[name][:, : old if is_old else len(names)]
        if (width := table.shape[1]) < (n := layout.last_used + 1 if table[:, old:].any() else old):
            place = contents.origin.place(name, 0)
            raise InputError(f"{place} has {width} columns, but needs {n}, up to {names[n - 1]}")
        yield name, np.hstack([table, np.zeros((len(table), len(names) - width))])
