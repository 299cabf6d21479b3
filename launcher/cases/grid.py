"""A case as the solver understands it: only what is in service, with every convention resolved."""

import cmath
import math
from collections.abc import Callable, Collection, Iterable, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec import structs

from bus_node.clock.times import Span
from bus_node.config.in_force import expanded, states_of
from bus_node.config.tables import Bus, DcLine, HorizonData, Line, ServiceConfig
from bus_node.devices.generator.table import Generator
from bus_node.maths.graph import connected
from bus_node.maths.settings import FlowLimit
from launcher.cases.case import Labels

Objective = Literal["cost", "losses"]


@dataclass(frozen=True)
class Island:
    buses: tuple[int, ...]
    reference: int
    reference_angle_deg: float


class Part(NamedTuple):
    """Something that can fail. Rows may repeat, so it has its bus too, or a line its from bus."""

    kind: Literal["line", "generator"]
    bus: int
    row: int


class Outage(NamedTuple):
    name: str
    parts: frozenset[Part]


@dataclass(frozen=True)
class Grid:
    name: str
    base_mva: float
    flow_limit: FlowLimit
    buses: dict[int, Bus]
    """The buses by their numbers, in the order of the file."""
    lines: tuple[Line, ...]
    references: dict[int, float] = field(default_factory=dict)
    """The buses from which the case measures angles, each with its own angle in degrees."""
    warnings: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    """The names of what the source holds and `--ignore` has left out."""
    areas: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The buses of each area, by its name. All others run alone."""
    size_pu: float = 1.0
    """What errors in power are measured against: the base, or the whole load if that is less."""
    labels: Labels = field(default_factory=Labels)
    ahead: HorizonData | None = None
    """The patches of its horizon, if it has one. Only `split` needs them, to hand them out."""
    periods: "tuple[Grid, ...]" = ()
    """What those patches make of the grid, whose own data stay as written. See `states`."""
    period: str | None = None
    """The name of such a period, which lasts for `hours`."""
    hours: float = 1.0
    span: Span | None = None
    """When that period falls, if that is known."""
    outages: tuple[Outage, ...] = ()
    """Its dispatch must survive each of these."""
    skipped_outages: tuple[str, ...] = ()
    """These elements were of the kind that `--outages` names, but cannot be lost."""
    outage: str | None = None
    """The name of the outage after which it is, if it is such a state."""

    @property
    def states(self) -> "tuple[Grid, ...]":
        """The grid in each period of its horizon, or else itself and after each of its outages."""
        return self.periods or (self, *self._after_outages)

    @cached_property
    def _after_outages(self) -> "list[Grid]":
        """The independent check goes by these, so they owe nothing to the buses' own tables."""
        lines = {
            Part("line", x.from_bus, x.row): structs.replace(
                x, rating_mva=x.emergency_rating_mva or x.rating_mva
            )
            for x in (self.lines if self.outages else ())
        }
        states = []
        for name, parts in self.outages:
            left = tuple(line for part, line in lines.items() if part not in parts)
            failed = {(x.bus, x.row) for x in parts if x.kind == "generator"}
            states.append(replace(self, outages=(), outage=name).with_only(left, failed))
        return states

    @cached_property
    def generators(self) -> dict[int, tuple[Generator, ...]]:
        """The generators of every bus, with those that stand for batteries and for shedding."""
        return {number: expanded(bus).generators for number, bus in self.buses.items()}

    @cached_property
    def dc_lines(self) -> tuple[DcLine, ...]:
        return tuple(line for line in self.lines if isinstance(line, DcLine))

    @cached_property
    def ac_lines(self) -> tuple[Line, ...]:
        return tuple(line for line in self.lines if not isinstance(line, DcLine))

    @cached_property
    def converters(self) -> dict[tuple[int, int], DcLine]:
        """The DC line of each generator that is a converter, by that one's bus and row."""
        return {
            (number, unit.row): line
            for line in self.dc_lines
            for number in (line.from_bus, line.to_bus)
            for unit in (self.buses[number].generators if number in self.buses else ())
            if unit.dc_line == line.row
        }

    @cached_property
    def islands(self) -> tuple[Island, ...]:
        """What AC lines connect. One that holds no reference takes its first bus that generates."""
        islands = []
        for buses in connected(self.neighbours(self.ac_lines)):
            first = max(buses, key=lambda bus: (bus in self.references, bool(self.generators[bus])))
            islands.append(Island(buses, first, self.references.get(first, 0.0)))
        return tuple(islands)

    def generators_by_row(self) -> dict[int, Generator]:
        """Index a case's generators. Folders that were written by hand may each have a row 1."""
        return {each.row: each for at_bus in self.generators.values() for each in at_bus}

    def name_of(self, line: Line) -> str:
        """Name a line as its source does. The windings of a transformer then have one name."""
        if isinstance(line, DcLine):
            row = line.dc_row or line.row
            return self.labels.name("dcline", row) or f"DC line {row}"
        return self.labels.name("branch", line.row) or f"line {line.row}"

    def name_of_generator(self, bus: int, row: int) -> str:
        """Name a generator as its source does. A converter has the name of its DC line."""
        if line := self.converters.get((bus, row)):
            return self.name_of(line)
        return self.labels.name("gen", row) or f"generator {row}"

    def warned(self, *warnings: str) -> "Grid":
        return replace(self, warnings=(*self.warnings, *warnings))

    def with_each_bus(self, change: Callable[[Bus], Bus]) -> "Grid":
        return replace(self, buses={number: change(bus) for number, bus in self.buses.items()})

    def with_each_generator(self, change: Callable[[Generator], Generator]) -> "Grid":
        return self.with_each_bus(
            lambda bus: structs.replace(bus, generators=tuple(map(change, bus.generators)))
        )

    def with_buses_of(self, configs: Iterable[ServiceConfig]) -> "Grid":
        """Take the configs' buses and ratings, and their horizon's states if they agree on one."""
        configs = list(configs)
        theirs = {bus.number: bus for config in configs for bus in config.buses}
        buses = {number: theirs[number] for number in self.buses}
        grid = replace(self, buses=buses, lines=_rated_as(configs, self.lines), periods=())
        if (ahead := configs[0].ahead) is None or len({x.run.horizon for x in configs}) > 1:
            return grid
        states = map(grid.in_state, zip(*map(states_of, configs), strict=True))
        periods = (
            replace(state, period=name, hours=hours, span=span)
            for state, name, hours, span in zip_longest(
                states, ahead.names, ahead.hours, ahead.spans
            )
        )
        return replace(grid, periods=tuple(periods))

    def in_state(self, configs: Collection[ServiceConfig]) -> "Grid":
        """Make the grid of one state from its configs, without the lines that they have open."""
        opened = ((x.from_bus, x.row) for config in configs for x in config.lines if x.open)
        return replace(self.with_buses_of(configs).without_lines(opened), ahead=None)

    def owners(self) -> dict[int, int]:
        """Give, for each bus, the first bus of its service."""
        first = {number: buses[0] for buses in self.areas.values() for number in buses}
        return {number: first.get(number, number) for number in self.buses}

    def neighbours(self, lines: Iterable[Line] | None = None) -> dict[int, list[int]]:
        """List the buses to which these lines join each bus, or else all lines."""
        around: dict[int, set[int]] = {number: set() for number in self.buses}
        for line in self.lines if lines is None else lines:
            around[line.from_bus].add(line.to_bus)
            around[line.to_bus].add(line.from_bus)
        return {number: sorted(far) for number, far in around.items()}

    def without_lines(self, opened: Iterable[int | tuple[int, int]]) -> "Grid":
        """Drop lines, given by their rows or, where rows may repeat, by a bus and a row."""
        gone = set(opened)
        lines = tuple(
            x
            for x in self.lines
            if gone.isdisjoint((x.row, (x.from_bus, x.row), (x.to_bus, x.row)))
        )
        return self if len(lines) == len(self.lines) else self.with_only(lines)

    def with_only(self, lines: tuple[Line, ...], failed: Set[tuple[int, int]] = set()) -> "Grid":
        """Keep only these lines, with their converters. Drop the `failed`, by bus and row."""
        gone = failed | (self.converters.keys() - replace(self, lines=lines).converters.keys())
        buses = dict(self.buses)
        for number, row in (each for each in gone if each[0] in buses):
            running = tuple(each for each in buses[number].generators if each.row != row)
            buses[number] = structs.replace(buses[number], generators=running)
        return replace(self, buses=buses, lines=lines)

    def by_island(self) -> list["Grid"]:
        """Give the parts that nothing joins, not even a DC line. Each has its own verdict."""
        parts = connected(self.neighbours()) if self.dc_lines else [x.buses for x in self.islands]
        if len(parts) == 1:
            return [self]
        lines: dict[int, list[Line]] = {number: [] for number in self.buses}
        for line in self.lines:
            lines[line.from_bus].append(line)
        return [
            replace(
                self,
                buses={number: self.buses[number] for number in part},
                lines=tuple(line for number in part for line in lines[number]),
            )
            for part in parts
        ]


def _rated_as(configs: Iterable[ServiceConfig], lines: Iterable[Line]) -> tuple[Line, ...]:
    """Give each line the rating that the configs have for it. Of two, the lower holds."""
    ends = attrgetter("from_bus", "to_bus", "row")
    theirs = (line for config in configs for line in config.lines)
    ratings = {ends(x): x.rating_mva for x in sorted(theirs, key=lambda x: -x.rating_mva)}
    return tuple(structs.replace(x, rating_mva=ratings.get(ends(x), x.rating_mva)) for x in lines)


def flows(line: Line, v_from: complex, v_to: complex) -> tuple[complex, complex]:
    """Give the power that enters each end of an AC line at these voltages, in per unit."""
    inner = v_from / cmath.rect(line.tap, math.radians(line.shift_deg))
    through = (inner - v_to) / complex(line.r_pu, line.x_pu)
    charging = complex(line.conductance_pu, line.charging_pu) / 2
    at_from, at_to = charging * inner + through, charging * v_to - through
    return inner * at_from.conjugate(), v_to * at_to.conjugate()


def only_draws(generator: Generator) -> bool:
    """Whether it is a dispatchable load. One of pandapower may have a trace above 0 as its most."""
    return generator.p_min_mw < 0 and generator.p_max_mw <= 1e-9 and generator.dc_line is None


def size_of(buses: Collection[Bus], base: float) -> float:
    """Work out `Grid.size_pu`. A network with less than a watt of load has no size of its own."""
    load = math.fsum(math.hypot(*load_size(bus)) for bus in buses)
    load -= math.fsum(x.p_min_mw for bus in buses for x in bus.generators if only_draws(x))
    return min(1.0, load / base) if load >= 1e-6 else 1.0


def load_size(bus: Bus) -> tuple[float, float]:
    """Give a bus's demand in MW and MVAr, or what fixed generation makes of it if that is more."""
    net = bus.net_load
    return max(abs(bus.load_mw), abs(net.real)), max(abs(bus.load_mvar), abs(net.imag))
