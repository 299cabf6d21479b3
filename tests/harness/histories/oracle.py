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
from types import SimpleNamespace
from typing import Any

import numpy as np
from msgspec.structs import replace

from benchmarks.nearest import nearest_optimum
from benchmarks.optima import gap
from bus_node.config.tables import Bus, Element, Line
from bus_node.devices.generator.table import Cost, Generator
from bus_node.folder.report import BusResult, StateResult
from bus_node.rows import Limit
from launcher.cases.grid import Grid
from launcher.reference import central
from launcher.verify import audit_states
from launcher.verify.audit import Audit
from tests.harness.histories import controls
from tests.harness.histories.clocks import HOURS, Clock, Span, hours_of, periods_around, share_time
from tests.harness.histories.devices import Devices
from tests.harness.histories.forecasts import Cells, Column, Forecast
from tests.harness.histories.noise import Noise
from tests.harness.histories.outages import Failure, secured

Rows = Mapping[tuple[int, int], int]
"""It has the case's row of a generator or a line, for a bus and its own row."""
UNSOLVED = "WRONG: feasible, but not solved"
SHED_ROWS = 1000
"""A bus's shedding has this row plus its number here."""


@dataclass
class Truth:
    """Rows are the case's, and services go by their first bus."""

    grid: Grid
    """Its buses are as their operators have written them, and have no price of shedding."""
    time: float
    """The true one, in seconds since 1970."""
    clocks: dict[int, Clock]
    opened: set[tuple[int, int]] = field(default_factory=set)
    """Pairs of a service and a row."""
    shed_prices: dict[int, float] = field(default_factory=dict)
    forecasts: dict[int, Forecast] = field(default_factory=dict)
    readings: dict[int, dict[Column, float]] = field(default_factory=lambda: defaultdict(dict))
    """When each service was last given each value, by its own time."""
    devices: Devices | None = None
    """Only under a horizon."""
    noise: Noise = field(default_factory=Noise)
    failures: list[Failure] = field(default_factory=list)
    """The dispatch must survive each of these."""

    def set_bus(self, number: int, **changes: object) -> None:
        buses = self.grid.buses | {number: replace(self.grid.buses[number], **changes)}
        self.grid = dataclasses.replace(self.grid, buses=buses)

    def set_generator(self, number: int, row: int, **changes: object) -> None:
        generators = self.grid.buses[number].generators
        self.set_bus(
            number,
            generators=tuple(replace(g, **changes) if g.row == row else g for g in generators),
        )

    def moment(self, key: int) -> float:
        return self.clocks[key].moment(self.time)

    def spans(self, key: int) -> list[Span]:
        """List the periods that a service must be planning, from its present one on."""
        if self.devices:
            return periods_around(self.moment(key), self.devices.zone)[1:]
        return [self.forecasts[key].row_around(self.moment(key))] if key in self.forecasts else []

    def read(self, key: int, *columns: Column) -> None:
        """Note a reading, which wins over the forecast until the present period ends."""
        if self.spans(key):
            self.readings[key] |= dict.fromkeys(columns, self.moment(key))

    def apart(self) -> set[int]:
        """Find the buses of the islands whose services have no time in common."""
        owners, found = self.grid.owners(), set[int]()
        for island in dataclasses.replace(self.grid, lines=self._closed(self._cells())).by_island():
            keys = {owners[number] for number in island.buses}
            if not share_time([span for key in keys for span in self.spans(key)[:1]]):
                found.update(island.buses)
        return found

    def islands(self) -> Iterator[Grid]:
        """Each is in its own period. Under a horizon it has each line that is ever closed."""
        cells, owners = self._cells(), self.grid.owners()
        periods = [self._with(each, t) for t, each in enumerate(cells)]
        for island in dataclasses.replace(periods[0], lines=self._closed(cells)).by_island():
            if self.devices is None:
                yield secured(island, self.failures) if self.failures else island
                continue
            moment = self.moment(owners[min(island.buses)])
            before, *spans = periods_around(moment, self.devices.zone)
            first, *later = (_part(*each, island) for each in zip(periods, spans, strict=True))
            buses = {n: self.devices.at_start(x, before, spans[0]) for n, x in first.buses.items()}
            parts = (dataclasses.replace(first, buses=buses), *later)
            yield dataclasses.replace(island, hours=first.hours, periods=parts)

    def _cells(self) -> list[dict[int, Cells]]:
        """Work out what each service's forecast and readings say of each period."""
        found: list[dict[int, Cells]] = [{} for _ in (HOURS if self.devices else [0])]
        for key, forecast in self.forecasts.items():
            spans = self.spans(key)
            for cells, span in zip(found, spans, strict=True):
                cells[key] = forecast.over(span) if self.devices else forecast.at(span[0])
            for (name, number), moment in self.readings[key].items():
                if spans[0][0] <= moment < spans[0][1]:
                    found[0][key].pop((name, number), None)
                    if name == "load_mw":
                        found[0][key][name, number] = self.grid.buses[number].load_mw
        return found

    def _closed(self, periods: list[dict[int, Cells]]) -> tuple[Line, ...]:
        """List the lines that are closed in any of these periods."""
        opened = {row for _, row in self.opened}
        offs = [{x for own in each.values() for x in own if not own[x]} for each in periods]

        def is_closed(line: Line) -> bool:
            names = {("line", line.row), (f"{line.table}.in_service", line.index)}
            return line.row not in opened and any(map(names.isdisjoint, offs))

        return tuple(filter(is_closed, self.grid.lines))

    def _with(self, cells: dict[int, Cells], t: int) -> Grid:
        owners, grid = self.grid.owners(), controls.with_lines(self.grid, self._closed([cells]))
        true = (self._bus(bus, cells.get(owners[n], {})) for n, bus in grid.buses.items())
        buses = {bus.number: self.noise.declared(bus, t) for bus in true}
        grid = dataclasses.replace(grid, buses=buses)
        # After an outage Ipopt counts no generator's cost, so it must be told what is shedding.
        return grid if self.failures else grid.with_each_bus(_shedding)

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
            storage=tuple(
                replace(x, wear_per_mwh=cells.get(("wear_per_mwh", x.row), x.wear_per_mwh))
                for x in bus.storage
            ),
            shed_price_per_mwh=self.shed_prices.get(bus.number),
            shed_row=SHED_ROWS + bus.number,
        )


def _shedding(bus: Bus) -> Bus:
    """With a generator in place of its price."""
    price, mw, bus = bus.shed_price_per_mwh, bus.load_mw, replace(bus, shed_price_per_mwh=None)
    if price is None or mw <= 0:
        return bus
    row, cost = SHED_ROWS + bus.number, Cost((price, 0.0))
    shed = Generator(row, 0.0, mw, -math.inf, math.inf, cost, q_per_p=bus.load_mvar / mw)
    return replace(bus, generators=(*bus.generators, replace(shed, redispatch=1.0)))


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
    buy = cells.get(("price_per_mwh", row), linear)
    cost = Cost((square, buy, constant))
    if (sell := cells.get(("sell_price_per_mwh", row), generator.sell_price_per_mwh)) is not None:
        cost = Cost(piecewise=((-1.0, -sell), (0.0, 0.0), (1.0, buy)))
    return replace(
        generator,
        p_max_mw=next((cells[name] for name in names if name in cells), generator.p_max_mw),
        cost=cost,
        sell_price_per_mwh=None,
    )


def _part(period: Grid, span: Span, island: Grid) -> Grid:
    lines = tuple(line for line in period.lines if line.from_bus in island.buses)
    buses = {number: period.buses[number] for number in island.buses}
    return dataclasses.replace(period, buses=buses, lines=lines, hours=hours_of(span))


def judged(island: Grid, results: Mapping[int, BusResult], rows: Rows, line_rows: Rows) -> str:
    """Tell how an island has ended."""
    own = {number: results[number] for number in island.buses}
    periods = [each.with_each_bus(_shedding) for each in island.states]
    answers = [
        {n: _renumbered(each.states[t], rows, line_rows) for n, each in own.items()}
        for t in range(len(periods))
    ]
    for period, answer in zip(periods, answers, strict=True):
        for number, bus in period.buses.items():
            if not math.isclose(answer[number].load_mw, bus.load_mw, abs_tol=1e-12):
                return f"WRONG: the load in force is {bus.load_mw}, not {answer[number].load_mw}"
    optimum = central.solve(island)
    if not any(each.status == "solved" for each in own.values()):
        return UNSOLVED if optimum.solved else "rightly not solved"
    if not all(each.status == "solved" for each in own.values()):
        return "WRONG: called solved at some buses only"
    cost = 0.0
    for answer, checked in zip(answers, audit_states(periods, answers), strict=True):
        if not checked.passes(1e-4):
            return "WRONG: called solved, but not a solution"
        intact = answers[0] if checked.grid.outage else answer
        wrong = next(controls.faults(checked.grid, answer, intact, 1e-4), None)
        if wrong := wrong or _misreported(answer, checked):
            return f"WRONG: {wrong}"
        cost += _shed_cost(checked) if checked.grid.outage else checked.grid.hours * checked.cost
    if not optimum.solved:
        return "solved, where Ipopt fails"
    hours = sum(period.hours for period in periods)

    def costs_as(other: central.Optimum) -> bool:
        return abs(cost - other.cost) < 1e-3 * hours or gap(cost, other.cost) <= 1e-4

    if costs_as(optimum):
        if any(len(each.islands) > 1 for each in periods if each.outage):
            return "solved with outages that split the grid"
        if periods[-1].outage:
            return "solved with outages"
        return "solved over a horizon" if island.periods else "solved"
    start: Any = SimpleNamespace(states=list(map(_as_start, answers)))
    if (nearest := nearest_optimum(island, start)).solved and costs_as(nearest):
        if any(
            x.tap_step or x.shift_step_deg for bus in island.buses.values() for x in bus.controls
        ):
            return "solved, on other steps for which Ipopt confirms the cost"
        return "solved, at another local optimum that Ipopt confirms"
    return f"WRONG: cost {cost}, for {optimum.cost}"


def _shed_cost(checked: Audit) -> float:
    return math.fsum(x.cost for x in checked.tables["generators"] if x.row >= SHED_ROWS)


def _as_start(answer: Mapping[int, StateResult]) -> SimpleNamespace:
    return SimpleNamespace(
        buses=[each.bus for each in answer.values()],
        generators=[x for each in answer.values() for x in each.generators],
        storage=[x for each in answer.values() for x in each.storage],
        controls=[x for each in answer.values() for x in each.controls],
        dc_lines=(),
    )


def _has_no_price(limit: Limit, number: int, checked: Audit) -> bool:
    """No bus alone can price a lever's limit, or a converter's real one."""
    is_converter = limit.element == "generator" and (number, limit.id) in checked.grid.converters
    return limit.limit.startswith(("p_",) if is_converter else ("tap_", "shift_"))


def _misreported(answer: Mapping[int, StateResult], checked: Audit) -> str | None:
    """Of the lines and the limits that each bus shows to its operator."""
    flows = defaultdict(list)
    for line in (*checked.tables["branches"], *checked.tables["dc_lines"]):
        flows[line.from_bus].append(line.p_from_mw)
        flows[line.to_bus].append(line.p_to_mw)
    for number, own in answer.items():
        shown = sorted(line.p_mw for line in own.lines if line.row not in own.lines_out)
        if len(shown) != len(flows[number]) or not np.allclose(
            shown, sorted(flows[number]), atol=1e-6
        ):
            return f"bus {number} shows the flows {shown}, for {flows[number]}"
        if own.binding is None or not all(
            _has_no_price(x, number, checked) if x.price is None else x.price >= 0
            for x in own.binding
        ):
            return f"bus {number} has the prices {own.binding}"
    return None


def _renumbered(answer: StateResult, rows: Rows, line_rows: Rows) -> Any:
    dispatch = (
        replace(g, row=rows.get((g.bus, g.row), SHED_ROWS + g.bus)) for g in answer.generators
    )
    levers = (replace(x, row=line_rows[x.bus, x.row]) for x in answer.controls)
    binding = answer.binding and tuple(
        replace(x, id=rows.get((answer.bus.bus, x.id), x.id)) if x.element == "generator" else x
        for x in answer.binding
    )
    return replace(answer, generators=tuple(dispatch), controls=tuple(levers), binding=binding)
