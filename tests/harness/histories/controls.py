"""A history's taps, shifters and DC lines, and an AC check that uses none of the product's code."""

import cmath
import dataclasses
import math
import random
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from bus_node.config.tables import Bus, DcLine, Line
from bus_node.devices.control.table import Control
from bus_node.devices.generator.table import Cost, Generator
from bus_node.folder.report import StateResult
from launcher.cases.grid import Grid

Answer = Mapping[int, StateResult]


def steered(grid: Grid, draw: random.Random) -> Grid:
    """Add up to three controls, each at either end of a line, and up to two DC lines."""
    buses, lines = dict(grid.buses), {line.row: line for line in grid.lines}
    for line in draw.sample(grid.lines, min(len(lines), draw.choice([0, 1, 2, 3, 3]))):
        bus = buses[draw.choice((line.from_bus, line.to_bus))]
        lines[line.row], control = _control(line, bus.number == line.from_bus, draw)
        buses[bus.number] = replace(bus, controls=(*bus.controls, control))
    load, unit_row = sum(bus.load_mw for bus in buses.values()), max(grid.generators_by_row())
    for _ in range(draw.choice([0, 1, 1, 2] if buses != grid.buses else [1, 2])):
        row, ends = max(lines) + 1, draw.sample(list(buses), 2)
        mw, share = load * draw.uniform(0.05, 0.3), draw.choice([0.0, 0.02])
        lines[row] = DcLine(row, *ends, loss_mw=draw.choice([0, 0.002 * mw]), loss_share=share)
        cost, most = Cost((draw.choice([0.0, 2 / mw]), 0.0, 0.0)), draw.choice([2 * mw, math.inf])
        at_from = Generator(unit_row + 1, -mw, draw.choice([0.0, mw]), -mw / 5, mw / 5, cost)
        at_to = Generator(unit_row := unit_row + 2, -most, most, -mw / 5, mw / 5, redispatch=1.0)
        for number, unit in zip(ends, (at_from, at_to), strict=True):
            units = (*buses[number].generators, replace(unit, dc_line=row))
            buses[number] = replace(buses[number], generators=units)
    return dataclasses.replace(grid, buses=buses, lines=tuple(lines.values()))


def _control(line: Line, at_from_end: bool, draw: random.Random) -> tuple[Line, Control]:
    tap, shift = (line.tap, line.shift_deg) if at_from_end else (1.0, 0.0)
    control, has_steps = Control(line.row), draw.random() < 0.5
    levers = draw.choice(["tap", "tap", "shift", "tap and shift"])
    if "tap" in levers:
        ends = {"tap_min": tap - 0.05, "tap_max": tap + 0.05}
        control = replace(control, **ends, tap_step=0.0125 * has_steps)
    if "shift" in levers:
        ends = {"shift_min_deg": shift - 5, "shift_max_deg": shift + 5}
        lead = line.shift_deg + draw.choice([-30, -3]), line.shift_deg + draw.choice([30, 3])
        limits = dict(zip(("angle_min_deg", "angle_max_deg"), lead, strict=True))
        control = replace(control, **ends, **limits, shift_step_deg=0.5 * has_steps)
        line = replace(line, angle_min_deg=-math.inf, angle_max_deg=math.inf)
    return line, control


def with_lines(grid: Grid, lines: Sequence[Line]) -> Grid:
    """Keep only these lines, and the converters of those."""
    rows = {None, *(line.row for line in lines)}

    def left(bus: Bus) -> Bus:
        return replace(bus, generators=tuple(x for x in bus.generators if x.dc_line in rows))

    return dataclasses.replace(grid.with_each_bus(left), lines=tuple(lines))


def faults(grid: Grid, answer: Answer, intact: Answer, within: float) -> Iterator[str]:
    """Check one state's balances, lines and levers. Those must be where `intact` has them."""
    base, ratios = grid.base_mva, {}
    voltages = {n: cmath.rect(x.bus.vm_pu, math.radians(x.bus.va_deg)) for n, x in answer.items()}
    excess, entering = {}, {}
    for n, bus in grid.buses.items():
        own = answer[n]
        given = sum(complex(x.p_mw, x.q_mvar) for x in (*own.generators, *own.storage))
        given += sum(complex(x.p_mw, x.q_mvar) for x in bus.elements)
        shunt = complex(bus.shunt_mw, -bus.shunt_mvar) * abs(voltages[n]) ** 2
        excess[n] = (given - complex(bus.load_mw, bus.load_mvar) - shunt) / base
        outputs = {x.row: x.p_mw for x in own.generators}
        entering |= {(n, x.dc_line): -outputs[x.row] for x in bus.generators if x.dc_line}
        ratios |= {(n, x.row): cmath.rect(x.tap, math.radians(x.shift_deg)) for x in own.controls}

    for line in grid.lines:
        ends = (line.from_bus, line.to_bus)
        if isinstance(line, DcLine):
            sent, back = (entering[n, line.row] for n in ends)
            if not abs(sent * (1 - line.loss_share) - line.loss_mw + back) <= within * base:
                yield f"{sent} MW enter DC line {line.row}, and {-back} leave it"
            continue
        written = (cmath.rect(line.tap, math.radians(line.shift_deg)), 1.0)
        behind = [
            voltages[n] / ratios.get((n, line.row), x) for n, x in zip(ends, written, strict=True)
        ]
        lead = answer[line.from_bus].bus.va_deg - answer[line.to_bus].bus.va_deg
        for n, near, far in zip(ends, behind, behind[::-1], strict=True):
            current = (near - far) / complex(line.r_pu, line.x_pu)
            current += near * complex(line.conductance_pu, line.charging_pu) / 2
            excess[n] -= (power := near * current.conjugate())
            size = {"S": abs(power), "P": abs(power.real), "I": abs(power / voltages[n])}
            if not size[grid.flow_limit] <= line.rating_mva / base + within:
                yield f"line {line.row} carries {size} at bus {n}"
            for control in (x for x in grid.buses[n].controls if x.row == line.row):
                yield from _of_control(control, lead, answer[n], intact[n], within)
    yield from (f"bus {n} is off by {x}" for n, x in excess.items() if not abs(x) <= within)


def _of_control(
    control: Control, lead: float, own: StateResult, intact: StateResult, within: float
) -> Iterator[str]:
    (now,), (before,) = (
        [x for x in each.controls if x.row == control.row] for each in (own, intact)
    )
    for value, held, low, high, step in (
        (now.tap, before.tap, control.tap_min, control.tap_max, control.tap_step),
        (
            *(now.shift_deg, before.shift_deg),
            *(control.shift_min_deg, control.shift_max_deg, control.shift_step_deg),
        ),
    ):
        if abs(value - held) > 1e-6 or not (low is None or low - 1e-6 <= value <= high + 1e-6):
            yield f"{now} has left its range, or {before}"
        if step and abs(math.remainder(value - low, step)) > 1e-9:
            yield f"{now} is on no step"
    slack = math.degrees(within)
    if not control.angle_min_deg - slack <= lead <= control.angle_max_deg + slack:
        yield f"{lead} degrees lie across line {control.row}"
