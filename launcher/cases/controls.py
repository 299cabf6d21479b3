"""The taps and shifts that `--control` sets free, from a case's own ranges or `--tap-range`."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

from msgspec.structs import replace

from bus_node.config.tables import DcLine, Line
from bus_node.devices.control.table import Control
from bus_node.errors import InputError
from bus_node.schema import faults_of
from launcher.cases import columns as c
from launcher.cases.case import Case, Tap, origin_of
from launcher.cases.grid import Grid
from launcher.cases.omissions import UNUSED_RANGES
from launcher.common.text import listed

_HELD: dict[str, dict[str, Any]] = {
    "taps": {"shift_min_deg": None, "shift_max_deg": None, "shift_step_deg": 0.0},
    "shifts": {"tap_min": None, "tap_max": None, "tap_step": 0.0},
}
"""Each kind of `--control` takes the other lever away, and `all` takes none."""
_NO_POSITION = "--tap-range gives it a ratio that is no position of a tap changer in its source"


def with_controls(
    grid: Grid, case: Case, kind: str, tap_range: tuple[float, ...], tap_step: float | None
) -> Grid:
    """Give each control to its bus. A shifter takes over the angle limits of its line."""
    given, found, lines = _given(grid, case), defaultdict(list), []
    remarks = defaultdict[str, list[str]](list)
    for line in grid.lines:
        ends, tap = given[line.row], grid.labels.taps.get(line.row, Tap(0.0))
        remarks[tap.remark].append(name := grid.name_of(line))
        has_range = any(each.tap_min != each.tap_max for each in ends.values())
        if tap_range and not has_range and _is_transformer(line, case):
            own = ends.get(line.from_bus, Control(line.row))
            ends[line.from_bus] = replace(own, tap_min=tap_range[0], tap_max=tap_range[1])
            remarks[_NO_POSITION * bool(line.table and kind != "shifts")].append(name)
        public = line
        for bus, whole in ends.items():
            if (control := replace(whole, **_HELD.get(kind, {}))).spans():
                control = _checked(control, case, tap_step)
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


def _given(grid: Grid, case: Case) -> defaultdict[int, dict[int, Control]]:
    """Gather the source's ranges, by row and then by bus.

    As in PowerModels, equal ends in the table hold a lever there. Ratios of 0 leave it as written.
    """
    given = defaultdict[int, dict[int, Control]](dict)
    for bus, control in grid.labels.controls:
        given[control.row][bus] = control
    if (table := case.branch_oltc_pst) is None:
        return given
    if table.shape != (len(case.branch), 4):
        raise InputError(
            f"{origin_of(case).source}: branch_oltc_pst needs {len(case.branch)} rows, one for each"
            " branch, with the columns tm_min, tm_max, ta_min and ta_max"
        )
    for row, (ends, branch) in enumerate(zip(table.tolist(), case.branch, strict=True), start=1):
        control = given[row].get(bus := int(branch[c.F_BUS]), Control(row))
        if not (ends[0] == ends[1] and ends[0] in (0, branch[c.TAP] or 1)):
            control = replace(control, tap_min=ends[0], tap_max=ends[1])
        if not ends[2] == ends[3] == branch[c.SHIFT]:
            control = replace(control, shift_min_deg=ends[2], shift_max_deg=ends[3])
        given[row][bus] = control
    return given


def _is_transformer(line: Line, case: Case) -> bool:
    """MATPOWER gives a line the ratio 0. Other tools have a table of transformers."""
    if line.table or isinstance(line, DcLine):
        return line.table.startswith("trafo")
    return bool(case.branch[line.row - 1, c.TAP])


def _checked(control: Control, case: Case, step: float | None) -> Control:
    """Give steps to a range of ratios that has none, and refuse a control that is not sound."""
    span, place = control.spans().get("tap"), origin_of(case).place("branch", control.row - 1)
    if step and span and span.low < span.high and not (span.step or any(faults_of(control))):
        low = round(1 + step * math.ceil((span.low - 1) / step - 1e-6), 12)
        if low > span.high + 1e-9:
            within = f"from {span.low:g} to {span.high:g}"
            raise InputError(f"{place}: --tap-step {step:g} counts from 1, and has none {within}")
        control = replace(control, tap_min=min(low, span.high), tap_step=float(step))
    for key, complaint in faults_of(control):
        raise InputError(f"{place}, the {key or 'range'} of its control: {complaint}")
    return control


def _as_shifter(control: Control, line: Line, bus: int, case: Case) -> Control:
    """The range follows any whole turns that were added to the line's own shift."""
    span, written = control.spans()["shift"], float(case.branch[line.row - 1, c.SHIFT])
    turns = line.shift_deg - written if bus == line.from_bus else 0.0
    control = replace(control, shift_min_deg=span.low + turns, shift_max_deg=span.high + turns)
    return replace(control, angle_min_deg=line.angle_min_deg, angle_max_deg=line.angle_max_deg)
