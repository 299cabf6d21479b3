"""The taps and shifts that `--control` sets free, from a case's own ranges or `--tap-range`."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from msgspec.structs import asdict, replace

from bus_node.config.tables import DcLine, Line
from bus_node.devices.control.table import Control
from bus_node.errors import InputError
from bus_node.schema import faults_of
from launcher.cases import columns as c
from launcher.cases.case import Case, Tap, origin_of
from launcher.cases.grid import Grid
from launcher.cases.omissions import UNUSED_RANGES
from launcher.common.text import listed

_LEVERS = {"taps": ("tap",), "shifts": ("shift",), "all": ("tap", "shift")}
_NO_POSITION = "--tap-range gives it a ratio that is no position of a tap changer in its source"

Keys = dict[str, Any]
"""These are keys of a `[[control]]`."""


def with_controls(
    grid: Grid, case: Case, kind: str, tap_range: tuple[float, ...], tap_step: float | None
) -> Grid:
    """Give each control to its bus. A shifter takes over the angle limits of its line."""
    given, found, lines = defaultdict[int, dict[int, Keys]](dict), defaultdict(list), []
    for bus, row, keys in (*_of_table(case), *_of_labels(grid)):
        given[row].setdefault(bus, {}).update(keys)
    remarks = defaultdict[str, list[str]](list)
    for line in grid.lines:
        ends, tap = given[line.row], grid.labels.taps.get(line.row, Tap(0.0))
        remarks[tap.remark].append(name := grid.name_of(line))
        has_range = any(x.get("tap_min") != x.get("tap_max") for x in ends.values())
        if tap_range and not has_range and _is_transformer(line, case):
            ends.setdefault(line.from_bus, {}).update(tap_min=tap_range[0], tap_max=tap_range[1])
            remarks[_NO_POSITION * bool(line.table and kind != "shifts")].append(name)
        public = line
        for bus, keys in ends.items():
            if wanted := {key: x for key, x in keys.items() if key.startswith(_LEVERS[kind])}:
                control = _checked(Control(line.row, **wanted), case, tap_step)
                if "shift" in control.spans():
                    control = _as_shifter(control, line, bus, case)
                    public = replace(line, angle_min_deg=-math.inf, angle_max_deg=math.inf)
                else:
                    public = replace(public, rating_mva=tap.derating * line.rating_mva)
                found[bus].append(control)
        lines.append(public)
    warnings = tuple(each for each in grid.warnings if each != UNUSED_RANGES)
    warnings += tuple(f"{listed(dict.fromkeys(x))}: {why}" for why, x in remarks.items() if why)
    if not found:
        advice = "; give one with --tap-range" * (kind != "shifts" and not tap_range)
        warnings += (f"--control {kind} changes nothing, since no transformer has a range{advice}",)
    grid = grid.with_each_bus(lambda bus: replace(bus, controls=tuple(found.get(bus.number, ()))))
    return dataclasses.replace(grid, lines=tuple(lines), warnings=warnings)


def _of_labels(grid: Grid) -> Iterator[tuple[int, int, Keys]]:
    for bus, control in grid.labels.controls:
        levers = tuple(control.spans())
        yield bus, control.row, {k: x for k, x in asdict(control).items() if k.startswith(levers)}


def _of_table(case: Case) -> Iterator[tuple[int, int, Keys]]:
    """As in PowerModels, equal ends hold a lever there. Ratios of 0 leave the written one."""
    if (table := case.branch_oltc_pst) is None:
        return
    if table.shape != (len(case.branch), 4):
        raise InputError(
            f"{origin_of(case).source}: branch_oltc_pst needs {len(case.branch)} rows, one for each"
            " branch, with the columns tm_min, tm_max, ta_min and ta_max"
        )
    for row, (ends, branch) in enumerate(zip(table.tolist(), case.branch, strict=True), start=1):
        if not (ends[0] == ends[1] and ends[0] in (0, branch[c.TAP] or 1)):
            yield int(branch[c.F_BUS]), row, {"tap_min": ends[0], "tap_max": ends[1]}
        if not ends[2] == ends[3] == branch[c.SHIFT]:
            yield int(branch[c.F_BUS]), row, {"shift_min_deg": ends[2], "shift_max_deg": ends[3]}


def _is_transformer(line: Line, case: Case) -> bool:
    """MATPOWER gives a line the ratio 0. Other tools have a table of transformers."""
    if line.table or isinstance(line, DcLine):
        return line.table.startswith("trafo")
    return bool(case.branch[line.row - 1, c.TAP])


def _checked(control: Control, case: Case, step: float | None) -> Control:
    """Give steps to a range of ratios that has none, and refuse a control that is not sound."""
    span = control.spans().get("tap")
    if step and span and span.low < span.high and not (span.step or any(faults_of(control))):
        low = round(1 + step * math.ceil((span.low - 1) / step - 1e-6), 12)
        if low > span.high + 1e-9:
            place = origin_of(case).place("branch", control.row - 1)
            within = f"from {span.low:g} to {span.high:g}"
            raise InputError(f"{place}: --tap-step {step:g} counts from 1, and has none {within}")
        control = replace(control, tap_min=min(low, span.high), tap_step=float(step))
    for key, complaint in faults_of(control):
        place = origin_of(case).place("branch", control.row - 1)
        raise InputError(f"{place}, the {key or 'range'} of its control: {complaint}")
    return control


def _as_shifter(control: Control, line: Line, bus: int, case: Case) -> Control:
    """The range follows any whole turns that were added to the line's own shift."""
    span, written = control.spans()["shift"], float(case.branch[line.row - 1, c.SHIFT])
    turns = line.shift_deg - written if bus == line.from_bus else 0.0
    control = replace(control, shift_min_deg=span.low + turns, shift_max_deg=span.high + turns)
    return replace(control, angle_min_deg=line.angle_min_deg, angle_max_deg=line.angle_max_deg)
