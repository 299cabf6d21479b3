"""Make a `Case` from the fields of a MATPOWER struct, whichever kind of source they came from."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case, Omission, Origin, Table
from launcher.cases.reading import unmodelled

TABLES = ("bus", "gen", "branch", "gencost")
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_VERSION_1_WIDTHS = {"bus": c.VMIN + 1, "gen": c.PMIN + 1, "branch": c.BR_STATUS + 1}
_LAST_READ = {"bus": c.VMIN, "gen": c.QC2MAX, "branch": c.ANGMAX}


class Contents(NamedTuple):
    """What a reader found in a file."""

    fields: Mapping[str, Any]
    origin: Origin
    doubts: tuple[str, ...] = ()


def find_struct(variables: dict[str, Any], source: str) -> dict[str, Any]:
    """The case among a file's variables: a struct of any name, or else the variables themselves."""
    structs = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and (name == "mpc" or "bus" in value)
    }
    if "mpc" in structs:
        return structs["mpc"]
    if len(structs) > 1:
        names = printable(", ".join(structs))
        raise InputError(f"{source} holds several cases ({names}); name the one to use `mpc`")
    names_of_fields = (name for name in variables if name in unmodelled.FIELDS and len(name) > 1)
    loose = {name: variables[name] for name in names_of_fields}  # A script's N is no user cost.
    return next(iter(structs.values()), loose)


def from_outputs(outputs: list[str], variables: Mapping[str, Any]) -> dict[str, Any]:
    """A function of version 1 returns loose tables, which are taken by position."""
    roles = outputs if set(outputs) <= set(_VERSION_1_OUTPUTS) else _VERSION_1_OUTPUTS
    pairs = zip(roles, outputs, strict=False)
    return {role: variables[output] for role, output in pairs if output in variables}


def require_tables(contents: Contents) -> None:
    if missing := ", ".join(field for field in _REQUIRED if field not in contents.fields):
        raise InputError(f"{contents.origin.source} is not a MATPOWER case: it has no {missing}")


def as_version_2(contents: Contents) -> dict[str, Any]:
    """As MATPOWER's `loadcase` returns them. Tables of version 2 keep their width."""
    fields, origin = dict(contents.fields), contents.origin
    case = assemble("", contents)
    tables = {name: _table(name, fields[name], origin) for name in TABLES if name in fields}
    if _is_version_1(fields.get("version"), tables, origin):
        tables |= {"gen": case.gen, "branch": case.branch}
    return fields | tables | {"version": "2"}


def assemble(name: str, contents: Contents) -> Case:
    """Only the form is checked here, so that a case with faulty values can still be inspected."""
    fields, origin = contents.fields, contents.origin
    require_tables(contents)
    tables = {table: _table(table, fields.get(table), origin) for table in TABLES}
    omissions = (*origin.omissions, *unmodelled.omissions(fields))
    if _is_pandapowers(fields) and "f" not in fields and _has_load_shares(tables["bus"]):
        words = "the model leaves out the voltage dependence of loads"
        omissions += (Omission("voltage_depend_loads", words),)
    warnings = [each.words for each in omissions if not each.in_a_horizon]
    warnings += unmodelled.warnings(fields)
    if _is_version_1(fields.get("version"), tables, origin):
        if _has_version_2_columns(tables):
            warnings.append("the case says version 1, so its columns of version 2 are ignored")
        tables |= {table: tables[table][:, :width] for table, width in _VERSION_1_WIDTHS.items()}
    elif "version" not in fields and _matpower_drops_angle_limits(tables):
        warnings.append(
            "the case has no version, and its angle limits apply; MATPOWER would take it for"
            " version 1 and drop them, so add version = '2'"
        )
    bus, gen, branch = (_standard(table, tables[table], origin) for table in _VERSION_1_WIDTHS)
    names = _bus_names(fields.get("bus_name"), len(bus))
    if names is None:
        names = ()
        warnings.append("bus_name is ignored, since it does not hold one name for each bus")
    return Case(
        name=printable(name),
        base_mva=_base_mva(fields["baseMVA"], origin),
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=tables["gencost"] if tables["gencost"].size else None,
        bus_names=names,
        warnings=(*warnings, *contents.doubts),
        branch_g=_branch_g(fields, len(branch), origin),
        flow_limit="I" if origin.labels.gen or _is_pandapowers(fields) else "S",
        storage=_unchecked(fields.get("storage")),
        time_elapsed=_one_number(_unchecked(fields.get("time_elapsed"))),
        _origin=replace(origin, omissions=omissions),
    )


def _unchecked(value: Any) -> Table | None:
    """Of a field that only a horizon reads. What is no table of numbers becomes one NaN."""
    table = _real([] if value is None else value)
    if table is None:
        return np.full((1, 1), math.nan)
    return np.atleast_2d(table) if table.size else None


def _one_number(table: Table | None) -> float | None:
    return None if table is None else float(table.item()) if table.size == 1 else math.nan


def _is_pandapowers(fields: Mapping[str, Any]) -> bool:
    internal = fields.get("internal")
    return isinstance(internal, Mapping) and "branch_is" in internal


def _has_load_shares(bus: Table) -> bool:
    """Until a case has a cost `f`, pandapower keeps those shares where MATPOWER has prices."""
    return bus.shape[1] > 17 and bool(bus[:, [13, 14, 16, 17]].any())


def _real(value: Any) -> Table | None:
    """pandapower keeps its branches in a complex array whose imaginary part is zero."""
    try:
        cells = np.asarray(value)
        if cells.dtype.kind == "c" and not cells.imag.any():
            cells = cells.real
        return cells.astype(float, copy=False) if cells.dtype.kind in "biufO" else None
    except (TypeError, ValueError, OverflowError):
        return None


def _items(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    return np.ravel(value).tolist() if hasattr(value, "__array__") else [value]


def _table(name: str, value: Any, origin: Origin) -> Table:
    _refuse_ragged(name, value, origin)
    table = _real([] if value is None else value)
    if table is None or table.ndim > 2:
        raise InputError(f"{origin.source}: {name} must be a table of real numbers")
    return np.atleast_2d(table) if table.size else np.empty((0, _VERSION_1_WIDTHS.get(name, 0)))


def _refuse_ragged(name: str, rows: Any, origin: Origin) -> None:
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        widths = Counter(map(len, rows)).most_common(1)
        for index, row in enumerate(rows):
            if len(row) != (usual := widths[0][0]):
                place = origin.place(name, index)
                raise InputError(f"{place} has {len(row)} columns, but others have {usual}")


def _base_mva(value: Any, origin: Origin) -> float:
    base = _real(value)
    if base is None or base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError(f"{origin.source}: baseMVA must be one positive number")
    return float(base.item())


def _is_version_1(declared: Any, tables: dict[str, Table], origin: Origin) -> bool:
    if declared is None:
        return not _has_version_2_columns(tables)
    version = " ".join(str(item)[:20] for item in _items(declared)[:5]).strip().removesuffix(".0")
    if version not in ("1", "2"):
        raise InputError(f"{origin.source}: version must be 1 or 2, not {printable(version, 20)}")
    return version == "1"


def _has_version_2_columns(tables: dict[str, Table]) -> bool:
    """With results, version 1 has 14 columns in gen, and 15 or 17 in branch."""
    return tables["gen"].shape[1] > c.QC2MAX or tables["branch"].shape[1] in (13, 21)


def _matpower_drops_angle_limits(tables: dict[str, Table]) -> bool:
    """It tells the version by the width of gen alone."""
    return bool(
        tables["gen"].shape[1] < len(c.names("gen")) and tables["branch"].shape[1] > c.ANGMAX
    )


def _branch_g(fields: Mapping[str, Any], count: int, origin: Origin) -> Table | None:
    """pandapower gives it for the rows that it has left out as well, and says which it kept."""
    values = _table("branch_g", fields.get("branch_g"), origin).ravel()
    internal = fields.get("internal")
    kept = _real(internal.get("branch_is")) if isinstance(internal, Mapping) else None
    if kept is not None and kept.size == values.size != count:
        values = values[kept.ravel() != 0]
    return values if values.any() else None


def _standard(name: str, table: Table, origin: Origin) -> Table:
    """Exactly the input columns of version 2: results are dropped, and zeros mean no limit."""
    names, width, least = c.names(name), table.shape[1], _VERSION_1_WIDTHS[name]
    cut_short = width <= _LAST_READ[name] and table[:, least:].any()
    if width < least or cut_short:
        needed = _LAST_READ[name] + 1 if cut_short else least
        raise InputError(
            f"{origin.place(name, 0)} has {width} columns, but needs {needed},"
            f" up to {names[needed - 1]}"
        )
    return np.pad(table[:, : len(names)], ((0, 0), (0, max(0, len(names) - width))))


def _bus_names(value: Any, count: int) -> tuple[str, ...] | None:
    """Names end up in terminals and config files, so control characters go here, once."""
    if value is None:
        return ()
    names = _items(value)
    if len(names) not in (0, count) or not all(isinstance(name, str) for name in names):
        return None
    return tuple(printable(re.sub(r"\s", " ", name[:200].strip())) for name in names)
