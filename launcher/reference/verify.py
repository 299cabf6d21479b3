"""The launcher's own AC check. It shares no arithmetic with the buses, so it can catch them out."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from msgspec.structs import replace

from bus_node.config.tables import Bus, Cost, Generator, Line
from bus_node.storage.report import BusState, Dispatch
from launcher.cases.model.costs import cost_at
from launcher.cases.model.grid import Grid
from launcher.run.result import BranchRow, BusRow, GeneratorRow, Limit


@dataclass(frozen=True)
class Audit:
    mismatches: dict[int, float]
    """By bus, in per unit."""
    limits: list[Limit]
    """Every finite limit of the grid."""
    generators: list[GeneratorRow]
    branches: list[BranchRow]
    size_pu: float
    """The grid's."""

    @property
    def cost(self) -> float:
        return math.fsum(generator.cost for generator in self.generators)

    @property
    def max_mismatch(self) -> float:
        return max(self.mismatches.values())

    @property
    def max_overrun(self) -> float:
        return max(0.0, *(limit.overrun_pu for limit in self.limits))

    def buses_of(self, limit: Limit) -> tuple[int, ...]:
        return limit.at or self._places.get((limit.element, limit.id), (limit.id,))

    @cached_property
    def _places(self) -> dict[tuple[str, int], tuple[int, ...]]:
        places: dict[tuple[str, int], tuple[int, ...]] = {
            ("generator", each.row): (each.bus,) for each in self.generators
        }
        return places | {("branch", b.row): (b.from_bus, b.to_bus) for b in self.branches}

    def passes(self, tolerance: float) -> bool:
        """NaN does not."""
        mismatches = (mismatch / self.size_pu for mismatch in self.mismatches.values())
        return all(error <= tolerance for error in (*mismatches, *map(self.overrun, self.limits)))

    def overrun(self, limit: Limit) -> float:
        """With powers as a share of the grid's size, so that one tolerance serves any baseMVA."""
        is_power = not limit.limit.startswith(("v_", "angle_"))
        return limit.overrun_pu / self.size_pu if is_power else limit.overrun_pu


def audit(
    grid: Grid,
    states: Iterable[BusState | BusRow],
    dispatch: Iterable[Dispatch | GeneratorRow],
    over_time: Iterable[Limit] = (),
) -> Audit:
    """Put each bus's own voltage and each generator's output into the equations.

    What is missing stands in with a flat voltage, or with no output. A battery's output has the
    negative of its row. `over_time` are the limits that a horizon's devices have in this period.
    """
    voltages = dict.fromkeys(grid.buses, 1 + 0j)
    voltages |= {each.bus: cmath.rect(each.vm_pu, math.radians(each.va_deg)) for each in states}
    outputs = {(each.bus, each.row): complex(each.p_mw, each.q_mvar) for each in dispatch}
    base = grid.base_mva
    excess: dict[int, complex] = {}
    limits = [limit for limit in over_time if limit.at[0] in grid.buses]
    generators, branches = [], []
    units = {number: list(_units(bus)) for number, bus in grid.buses.items()}
    generator_rows = Counter(each.row for at_bus in units.values() for each in at_bus)
    line_rows = Counter(line.row for line in grid.lines)

    for number, bus in grid.buses.items():
        magnitude = abs(voltages[number])
        shunt = complex(bus.shunt_mw, -bus.shunt_mvar) * magnitude**2
        excess[number] = complex(bus.load_mw, bus.load_mvar) - _fed_in(bus) + shunt
        limits += _voltage_limits(bus, magnitude)
        for generator in units[number]:
            output = outputs.get((number, generator.row), 0j)
            p, q = output.real, output.imag
            excess[number] -= output
            cost = cost_at(generator.cost, p) + cost_at(generator.reactive_cost, q)
            generators.append(GeneratorRow(generator.row, number, p, q, cost))
            at = (number,) if generator_rows[generator.row] > 1 or generator.row < 0 else ()
            limits += _generator_limits(generator, p, q, base, at)

    for line in grid.lines:
        v_from, v_to = voltages[line.from_bus], voltages[line.to_bus]
        s_from, s_to = (base * flow for flow in _flows(line, v_from, v_to))
        excess[line.from_bus] += s_from
        excess[line.to_bus] += s_to
        carried = max(_limited(grid, s_from, v_from), _limited(grid, s_to, v_to))
        loading = carried / line.rating_mva if line.rating_mva < math.inf else None
        powers = (s_from.real, s_from.imag, s_to.real, s_to.imag)
        branches.append(BranchRow(line.row, line.from_bus, line.to_bus, *powers, loading))
        shift = math.radians(line.shift_deg)
        spread = shift + cmath.phase(v_from * v_to.conjugate() * cmath.rect(1, -shift))
        ends = (line.from_bus, line.to_bus) if line_rows[line.row] > 1 else ()
        limits += _line_limits(line, carried, spread, base, ends)

    return Audit(
        mismatches={number: abs(power) / base for number, power in excess.items()},
        limits=[limit for limit in limits if limit.overrun_pu != -math.inf],
        generators=sorted(generators, key=lambda generator: generator.row),
        branches=branches,
        size_pu=grid.size_pu,
    )


def _units(bus: Bus) -> Iterator[Generator]:
    """All that may feed in or draw there. A battery's own limits are checked over time."""
    converters = {each.generator: -each.row for each in bus.storage}
    for each in bus.generators:
        yield replace(each, row=converters.get(each.row, each.row))
    running = {each.row for each in bus.generators}
    for battery in bus.storage:
        if battery.generator is None:
            yield Generator(
                -battery.row, -math.inf, math.inf, battery.q_min_mvar, battery.q_max_mvar
            )
        elif battery.generator not in running:
            yield Generator(-battery.row, 0.0, 0.0, 0.0, 0.0)
    if bus.shed_price_per_mwh is not None and bus.load_mw > 0:
        cost, q_per_p = Cost((bus.shed_price_per_mwh, 0.0)), bus.load_mvar / bus.load_mw
        yield Generator(bus.shed_row, 0.0, bus.load_mw, -math.inf, math.inf, cost, q_per_p=q_per_p)


def _fed_in(bus: Bus) -> complex:
    """By its fixed elements. Those that are loads are a part of the bus's load already."""
    signs = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1, "ward": -1, "xward": -1}
    fixed = (x for x in bus.elements if x.row is None and x.in_service and not x.left_out)
    return sum((signs.get(x.table, 0) * x.scaling * complex(x.p_mw, x.q_mvar) for x in fixed), 0j)


def _flows(line: Line, v_from: complex, v_to: complex) -> tuple[complex, complex]:
    """The power that enters the line at each end: an ideal transformer, then a π section."""
    inner = v_from / cmath.rect(line.tap, math.radians(line.shift_deg))
    through = (inner - v_to) / complex(line.r_pu, line.x_pu)
    charging = 0.5 * complex(line.conductance_pu, line.charging_pu)
    return (
        inner * (through + charging * inner).conjugate(),
        v_to * (charging * v_to - through).conjugate(),
    )


def _limited(grid: Grid, power: complex, voltage: complex) -> float:
    """What the rating bounds, in MVA, MW, or MVA at 1 p.u."""
    if grid.flow_limit == "P":
        return abs(power.real)
    return abs(power) / abs(voltage) if grid.flow_limit == "I" else abs(power)


def _voltage_limits(bus: Bus, magnitude: float) -> Iterator[Limit]:
    yield Limit("bus", bus.number, "v_min", bus.v_min_pu - magnitude)
    yield Limit("bus", bus.number, "v_max", magnitude - bus.v_max_pu)


def _generator_limits(
    generator: Generator, p: float, q: float, base: float, at: tuple[int, ...]
) -> Iterator[Limit]:
    overruns = {
        "p_min": generator.p_min_mw - p,
        "p_max": p - generator.p_max_mw,
        "q_min": generator.q_min_mvar - q,
        "q_max": q - generator.q_max_mvar,
    }
    if generator.q_per_p is not None:
        overruns["power_factor"] = abs(q - generator.q_per_p * p)
    if (curve := generator.capability) is not None:
        along = (p - curve.p1_mw) / (curve.p2_mw - curve.p1_mw)
        lowest = curve.q1_min_mvar + along * (curve.q2_min_mvar - curve.q1_min_mvar)
        highest = curve.q1_max_mvar + along * (curve.q2_max_mvar - curve.q1_max_mvar)
        overruns["capability"] = max(lowest - q, q - highest)
    for name, overrun in overruns.items():
        element: Literal["generator", "storage"] = "storage" if generator.row < 0 else "generator"
        yield Limit(element, abs(generator.row), name, overrun / base, at)


def _line_limits(
    line: Line, carried: float, spread: float, base: float, at: tuple[int, ...]
) -> Iterator[Limit]:
    yield Limit("branch", line.row, "flow", (carried - line.rating_mva) / base, at)
    yield Limit("branch", line.row, "angle_min", math.radians(line.angle_min_deg) - spread, at)
    yield Limit("branch", line.row, "angle_max", spread - math.radians(line.angle_max_deg), at)
