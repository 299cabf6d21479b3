"""What the network's data are now, and what the answer must be.

It keeps its own copy of all that the operators have written, and works out the data in force by
itself, but for any noise. It never reads a folder, and calls none of the code that does so for the
buses.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.histories.devices import HOURS, Devices, middle_of, period_at
from benchmarks.histories.noise import Noise
from benchmarks.optima import gap
from bus_node.config.tables import Bus, Cost, Element, Generator
from bus_node.storage.report import BusResult, Dispatch, PeriodResult
from launcher.cases.model.grid import Grid
from launcher.reference import central
from launcher.reference.verify import Audit, audit
from launcher.reference.verify_devices import audit_devices

ZONES = {"UTC": 0, "Asia/Tokyo": 540, "Asia/Kolkata": 330, "America/Lima": -300}
"""In minutes east. None of them changes its clocks."""
SHED_ROWS = 1000
"""A bus's shedding has this row plus its number here."""

Cells = dict[tuple[str, int], float]
"""By a key and a bus, row or index, as the case numbers them. A scale has the number 0."""


@dataclass
class Day:
    """One service's profile."""

    zone: str
    rows: dict[int, Cells]
    """By the minute of the day at which each begins."""

    def cells_at(self, minute: int) -> Cells:
        local = (minute + ZONES[self.zone]) % 1440
        begun = [start for start in self.rows if start <= local] or list(self.rows)
        return {key: value for start in begun for key, value in self.rows[start].items()}


@dataclass
class Truth:
    """Rows are the case's, and services go by their first bus."""

    grid: Grid
    """Its buses are as their operators have written them, and have no price of shedding."""
    minute: int
    """Since 1970 began, in UTC."""
    opened: set[tuple[int, int]] = field(default_factory=set)
    """Pairs of a service and a row."""
    shed_prices: dict[int, float] = field(default_factory=dict)
    days: dict[int, Day] = field(default_factory=dict)
    devices: Devices | None = None
    """Only under a horizon."""
    noise: Noise = field(default_factory=Noise)

    def set_bus(self, number: int, **changes: object) -> None:
        buses = self.grid.buses | {number: replace(self.grid.buses[number], **changes)}
        self.grid = dataclasses.replace(self.grid, buses=buses)

    def set_generator(self, number: int, row: int, **changes: object) -> None:
        generators = self.grid.buses[number].generators
        self.set_bus(
            number,
            generators=tuple(replace(g, **changes) if g.row == row else g for g in generators),
        )

    def now(self) -> Grid:
        """Under a horizon it has each line that is closed in some period."""
        if self.devices is None:
            return self._at(self.minute)
        now = period_at(self.minute)
        first, *later = (
            dataclasses.replace(self._at(middle_of(t), t - now), hours=HOURS[t % len(HOURS)])
            for t in range(now, now + len(HOURS))
        )
        buses = {number: self.devices.at_start(bus, now) for number, bus in first.buses.items()}
        periods = (dataclasses.replace(first, buses=buses), *later)
        lines = tuple(x for x in self.grid.lines if any(x in each.lines for each in periods))
        return dataclasses.replace(first, lines=lines, periods=periods)

    def _at(self, minute: int, t: int = 0) -> Grid:
        cells = {key: day.cells_at(minute) for key, day in self.days.items()}
        out = {row for _, row in self.opened}
        off = {column for own in cells.values() for column, value in own.items() if not value}
        for line in self.grid.lines:
            if off & {("line", line.row), (f"{line.table}.in_service", line.index)}:
                out.add(line.row)
        owners = self.grid.owners()
        true = (self._bus(bus, cells.get(owners[n], {})) for n, bus in self.grid.buses.items())
        return dataclasses.replace(
            self.grid,
            buses={bus.number: _shedding(self.noise.declared(bus, t)) for bus in true},
            lines=tuple(line for line in self.grid.lines if line.row not in out),
        )

    def _bus(self, bus: Bus, cells: Cells) -> Bus:
        load, fixed = _powers(bus, cells)
        mw = cells.get(("load_mw", bus.number), load.real)
        mvar = cells.get(("load_mvar", bus.number), load.imag)
        off = [x.row for x in bus.elements if cells.get((f"{x.table}.in_service", x.index)) == 0]
        generators = [_generator(x, bus, cells) for x in bus.generators if x.row not in off]
        return replace(
            bus,
            load_mw=mw,
            load_mvar=mvar,
            elements=(Element("sgen", 0, fixed.real, fixed.imag),),
            generators=tuple(generators),
            shed_price_per_mwh=self.shed_prices.get(bus.number),
        )


def _shedding(bus: Bus) -> Bus:
    """With a generator in place of its price."""
    price, mw, bus = bus.shed_price_per_mwh, bus.load_mw, replace(bus, shed_price_per_mwh=None)
    if price is None or mw <= 0:
        return bus
    row, cost = SHED_ROWS + bus.number, Cost((price, 0.0))
    shed = Generator(row, 0.0, mw, -math.inf, math.inf, cost, q_per_p=bus.load_mvar / mw)
    return replace(bus, generators=(*bus.generators, shed))


def _powers(bus: Bus, cells: Cells) -> tuple[complex, complex]:
    """Its load, and what is fed in beside it. Loads share a restated sum as they shared the old."""
    scales = {table: cells.get((f"{table}_scale", 0), 1.0) for table in ("load", "sgen", "storage")}
    own = [each for each in bus.elements if each.row is None and each.table in scales]
    if not own:
        return scales["load"] * complex(bus.load_mw, bus.load_mvar), 0j
    restated = bus.load_mw / sum(each.p_mw * each.scaling for each in own if each.table == "load")
    sums = dict.fromkeys(scales, 0j)
    for each in own:
        scale = scales[each.table]
        written = each.p_mw * scale * (restated if each.table == "load" else 1)
        p = cells.get((f"{each.table}.p_mw", each.index), written)
        on = cells.get((f"{each.table}.in_service", each.index), 1)
        sums[each.table] += on * each.scaling * complex(p, each.q_mvar * scale)
    return sums["load"], sums["sgen"] - sums["storage"]


def _generator(generator: Generator, bus: Bus, cells: Cells) -> Generator:
    row, (*_, square, linear, constant) = generator.row, (0, 0, 0, *generator.cost.polynomial)
    names = [
        ("p_max_mw", row),
        *((f"{x.table}.max_p_mw", x.index) for x in bus.elements if x.row == row),
    ]
    return replace(
        generator,
        p_max_mw=next((cells[name] for name in names if name in cells), generator.p_max_mw),
        cost=Cost((square, cells.get(("price_per_mwh", row), linear), constant)),
    )


def judged(
    grid: Grid, results: Mapping[int, BusResult], rows: Mapping[tuple[int, int], int]
) -> Iterator[str]:
    """How each island that is up has ended. `rows` has the case's for a bus and its own row."""
    for island in grid.by_island():
        if island.buses.keys() <= results.keys():
            periods = tuple(_part(period, island) for period in grid.periods)
            own = {bus: results[bus] for bus in island.buses}
            yield _judged(dataclasses.replace(island, periods=periods), own, rows)


def _part(period: Grid, island: Grid) -> Grid:
    lines = tuple(line for line in period.lines if line.from_bus in island.buses)
    return dataclasses.replace(
        period, buses={n: period.buses[n] for n in island.buses}, lines=lines
    )


def _judged(island: Grid, own: dict[int, BusResult], rows: Mapping[tuple[int, int], int]) -> str:
    periods = island.periods or (island,)
    answers = [
        {n: _renumbered((each.periods or [each])[t], rows) for n, each in own.items()}
        for t in range(len(periods))
    ]
    for period, answer in zip(periods, answers, strict=True):
        for number, bus in period.buses.items():
            if not math.isclose(answer[number].load_mw, bus.load_mw, abs_tol=1e-12):
                return f"WRONG: the load in force is {bus.load_mw}, not {answer[number].load_mw}"
    optimum = central.solve(island)
    if not any(each.status == "solved" for each in own.values()):
        return "WRONG: feasible, but not solved" if optimum.solved else "rightly not solved"
    if not all(each.status == "solved" for each in own.values()):
        return "WRONG: called solved at some buses only"
    cost, over_time = 0.0, audit_devices(periods, answers).limits
    for period, answer, limits in zip(periods, answers, over_time, strict=True):
        outputs = [g for each in answer.values() for g in each.generators]
        batteries = (x for each in answer.values() for x in each.storage)
        outputs += [Dispatch(-x.row, x.bus, x.p_mw, x.q_mvar) for x in batteries]
        checked = audit(period, (each.bus for each in answer.values() if each.bus), outputs, limits)
        if not checked.passes(1e-4):
            return "WRONG: called solved, but not a solution"
        if wrong := _misreported(answer, checked):
            return f"WRONG: {wrong}"
        cost += period.hours * checked.cost
    if not optimum.solved:
        return "solved, where Ipopt fails"
    hours = sum(period.hours for period in periods)
    if abs(cost - optimum.cost) < 1e-3 * hours or gap(cost, optimum.cost) <= 1e-4:
        return "solved over a horizon" if island.periods else "solved"
    return f"WRONG: cost {cost}, for {optimum.cost}"


def _misreported(answer: Mapping[int, BusResult | PeriodResult], checked: Audit) -> str | None:
    """Of the lines and the limits that each bus shows to its operator."""
    flows = defaultdict(list)
    for line in checked.branches:
        flows[line.from_bus].append(line.p_from_mw)
        flows[line.to_bus].append(line.p_to_mw)
    for number, own in answer.items():
        shown = sorted(line.p_mw for line in own.lines if line.row not in own.lines_out)
        if len(shown) != len(flows[number]) or not np.allclose(
            shown, sorted(flows[number]), atol=1e-6
        ):
            return f"bus {number} shows the flows {shown}, for {flows[number]}"
        if own.binding is None or not all(
            x.price is not None and x.price >= 0 for x in own.binding
        ):
            return f"bus {number} has the prices {own.binding}"
    return None


def _renumbered(answer: BusResult | PeriodResult, rows: Mapping[tuple[int, int], int]) -> Any:
    dispatch = (
        replace(g, row=rows.get((g.bus, g.row), SHED_ROWS + g.bus)) for g in answer.generators
    )
    return replace(answer, generators=tuple(dispatch))
