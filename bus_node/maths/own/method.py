"""Run a method of one's own as the agent wants a method. Its offers are those of `lines`."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from traceback import walk_tb

from bus_node.errors import InputError
from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_AGE, MAX_ANGLE, MAX_MAGNITUDE, plausible_voltages
from bus_node.maths.method import Edge, Numbers, SteppingMethod
from bus_node.maths.model import BusModel, Circuit, Point, Voltage, Voltages
from bus_node.maths.own.interface import Method, Settings, State, View, own_class
from bus_node.maths.settings import RunSettings
from bus_node.maths.tolerances import Tolerances

NEAR = 0.1
"""States within this share of the tolerance are one. Their units are unknown, so it is relative."""
LARGEST = 1e100
WILD = 0.9
"""Two honest views of one voltage hardly lie further apart than this, in per unit or radians."""
FLAT: View = ((1.0, 0.0), (1.0, 0.0))


@contextmanager
def _users_code(kind: type[Method], bus: int) -> Iterator[None]:
    """A failure of the user's code is bad input. From Python, its traceback is the cause."""
    try:
        yield
    except Exception as error:
        place = ""
        for frame, line in walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__") == kind.__module__:
                place = f" ({frame.f_code.co_filename}, line {line})"
        why = f"{type(error).__name__}: {error}".replace("\n", " ")
        raise InputError(f"{kind.__name__} failed at bus {bus}{place}: {why}") from error


class SharedCircuit:
    """The states of a circuit's two ends. That of the from end comes first."""

    def __init__(self, kind: type[Method], settings: Settings, bus: int, circuit: Circuit) -> None:
        self._kind, self._settings, self._bus = kind, settings, bus
        far = dataclasses.replace(circuit, neighbour=bus, at_from_end=not circuit.at_from_end)
        self.circuit, self._order = circuit, 1 if circuit.at_from_end else -1
        self._ends = (circuit, far)[:: self._order]
        self.view = FLAT
        """These are the voltages at both ends, as our last step had them."""
        self.gap = self.move = 0.0
        """How far the last two views lay from each other, and their mean from the one before."""
        self._mean: Numbers = sum(FLAT, ())
        self.forget()

    def forget(self) -> None:
        with _users_code(self._kind, self._bus):
            self.states = [_numbers(self._kind.start(end, self._settings)) for end in self._ends]
        self.foreign = False
        """Whether its state may be one that the method would never have come to by itself."""

    def update(self, ours: View, theirs: View) -> None:
        pairs = list(zip(sum(ours, ()), sum(theirs, ()), strict=True))
        before, self._mean = self._mean, tuple((a + b) / 2 for a, b in pairs)
        self.gap = max(abs(a - b) for a, b in pairs)
        self.move = max(abs(a - b) for a, b in zip(before, self._mean, strict=True))
        self.foreign |= self.gap > WILD
        views = ((ours, theirs), (theirs[::-1], ours[::-1]))[:: self._order]
        try:
            with _users_code(self._kind, self._bus):
                self.states = [
                    _numbers(self._kind.update(end, self._settings, state, *pair), len(state))
                    for end, state, pair in zip(self._ends, self.states, views, strict=True)
                ]
        except InputError:
            if not self.foreign:
                raise
            self.forget()


def _numbers(state: State, length: int | None = None) -> Numbers:
    numbers = tuple(map(float, state))
    if length not in (None, len(numbers)):
        raise ValueError(f"`update` returned {len(numbers)} numbers for a state of {length}")
    if not all(abs(number) < LARGEST for number in numbers):
        raise ValueError(f"a state is not finite: {numbers}")
    return numbers


class OwnEdge(Edge):
    """All the circuits to one neighbour."""

    def __init__(self, circuits: list[SharedCircuit], tolerance: float, age: int) -> None:
        self.age = age
        self._circuits = circuits
        self._near = NEAR * tolerance
        self._offered: list[View] = []

    def copies_size(self) -> int:
        return 2 + 2 * len(self._circuits)

    def offer(self) -> Numbers:
        self._offered = views = [each.view for each in self._circuits]
        return (*views[0][0], *(number for _, far in views for number in far))

    def absorb(self, theirs: Numbers) -> None:
        self.age += 1
        voltages: list[Voltage] = list(zip(theirs[::2], theirs[1::2], strict=True))
        for each, ours, copy in zip(self._circuits, self._offered, voltages[1:], strict=True):
            each.update(ours, (copy, voltages[0]))

    def export(self) -> Numbers:
        return (
            float(self.age),
            *(x for each in self._circuits for end in each.states for x in end),
        )

    def checksum(self) -> float:
        """The sum is weighted, since the two ends' multipliers are often each other's negatives."""
        return math.fsum(number / place for place, number in enumerate(self.export()[1:], start=1))

    def is_near(self, state: Numbers) -> bool:
        pairs = zip(self.export(), state, strict=True)
        return all(math.isclose(a, b, rel_tol=self._near, abs_tol=self._near) for a, b in pairs)

    def accepts(self, state: Numbers) -> bool:
        fits = len(state) == len(self.export()) and 0 <= state[0] < MAX_AGE
        return fits and all(abs(number) < LARGEST for number in state)

    def adopt(self, state: Numbers) -> None:
        self.age, numbers = int(state[0]), iter(state[1:])
        for each in self._circuits:
            states = [tuple(islice(numbers, len(end))) for end in each.states]
            each.states, each.foreign = states, each.foreign or states != each.states


class OwnMethod(SteppingMethod):
    exchanges = 1
    certifies = True
    starts_over = False
    history_size = 1024
    measure_names: tuple[str, ...] = ()

    def __init__(self, bus: BusModel, run: RunSettings) -> None:
        self._kind, scales = own_class(run.method), run.scales
        self._settings = Settings(
            run.flow_limit, run.tolerance_pu, scales.admittance, scales.load, scales.price
        )
        self._tolerance = Tolerances(run).mismatch
        self._circuits: list[SharedCircuit] = []
        self._point, self._settled = Point(FLAT[0], (), 0.0, 0.0), False
        self.edges: Mapping[int, OwnEdge] = {}
        self._fresh_starts = 0
        self.update(bus)

    def update(self, bus: BusModel) -> None:
        kind, settings = self._kind, self._settings
        self._bus, self._balance = bus, Balance(bus, settings.flow_limit)
        with _users_code(kind, bus.number):
            self._own = kind(bus, settings)
        kept = {each.circuit.row: each for each in self._circuits}
        self._circuits = [SharedCircuit(kind, settings, bus.number, c) for c in bus.circuits]
        for each in self._circuits:
            old = kept.get(each.circuit.row, each)
            each.states, each.foreign = old.states, old.foreign
        self.edges = {
            far: OwnEdge(
                [each for each in self._circuits if each.circuit.neighbour == far],
                settings.tolerance,
                self.edges[far].age if far in self.edges else 0,
            )
            for far in bus.neighbours
        }

    def step(self, phase: int) -> None:
        """A failure is the method's own, unless a neighbour may have put its state out of range."""
        try:
            with _users_code(self._kind, self._bus.number):
                self._step()
        except InputError:
            if not any(each.foreign for each in self._circuits):
                raise
            self._fresh_starts += 1
            for each in self._circuits:
                each.forget()
            for edge in self.edges.values():
                edge.age += 2  # So that the neighbours take our state, and not we theirs.
            with _users_code(self._kind, self._bus.number):
                self._own = self._kind(self._bus, self._settings)
                self._step()

    def balances(self) -> list[Balance]:
        return [self._balance]

    def counters(self) -> dict[str, int]:
        return {"fresh_starts": self._fresh_starts} if self._fresh_starts else {}

    def point(self) -> Point:
        return self._point

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        residuals = self._balance.residuals(point, far)
        return self._settled and all(each <= self._tolerance for each in residuals)

    def residuals(self) -> tuple[float, float]:
        gaps, moves = [each.gap for each in self._circuits], [each.move for each in self._circuits]
        return max(gaps, default=0.0), max(moves, default=0.0)

    def _step(self) -> None:
        states = [each.states[0 if each.circuit.at_from_end else 1] for each in self._circuits]
        step, bus = self._own.step(states), self._bus
        if (len(step.copies), len(step.outputs)) != (len(bus.circuits), len(bus.generators)):
            raise ValueError(
                f"`step` returned {len(step.copies)} copies and {len(step.outputs)} outputs, "
                f"for {len(bus.circuits)} circuits and {len(bus.generators)} generators"
            )
        voltage, price = _checked(step.voltage), complex(step.price)
        for each, copy in zip(self._circuits, step.copies, strict=True):
            each.view = (voltage, _checked(copy))
        outputs = tuple(x for s in map(complex, step.outputs) for x in (s.real, s.imag))
        self._point = Point(voltage, outputs, price.real, price.imag)
        self._settled = bool(step.settled)


def _checked(voltage: Voltage) -> Voltage:
    magnitude, angle = map(float, voltage)
    if not plausible_voltages((magnitude, angle)):
        raise ValueError(
            f"`step` returned the voltage ({magnitude:g}, {angle:g}); a magnitude lies in "
            f"(0, {MAX_MAGNITUDE:g}], and an angle within ±{MAX_ANGLE:g}"
        )
    return magnitude, angle
