"""A control for the solvers, in the logarithm of its ratio and in radians.

Both count from the line as it is written, so at 0 the line's terminal has the bus's own voltage.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bus_node.devices import Devices
from bus_node.devices.control.table import Control, Lever
from bus_node.maths.commitments import Commitments
from bus_node.maths.device import Device, Range, Rule, Schedule, Variable
from bus_node.maths.model import BusModel, Circuit, Layout, Point, Steering
from bus_node.maths.star import Star
from bus_node.rows import ControlRow

ON_STEP = 1e-9
MOST_MOVES = 4
"""A lever moves on from the step that it first took at most this often."""


def steered(circuit: Circuit, control: Control) -> Circuit:
    """Give a circuit the ranges of this control at its end, and a shifter's angle limits."""
    ranges = {
        lever: (_offset(circuit, lever, span.low), _offset(circuit, lever, high))
        for lever, span in control.spans().items()
        for high in span.steps()[-1:] or [span.high]
    }
    if "shift" in ranges:
        low, high = math.radians(control.angle_min_deg), math.radians(control.angle_max_deg)
        circuit = replace(circuit, angle_min=low, angle_max=high)
    return replace(circuit, steering=Steering(**ranges))


def devices_of(states: Sequence[Devices], layout: Layout) -> Iterator[Device]:
    """Make a device of each lever that moves in steps, or must stay after an outage."""
    for control in states[0].controls:
        found = enumerate(layout.buses)
        own = {t: x for t, bus in found for x in bus.circuits if x.row == control.row}
        for lever, span in control.spans().items():
            if own and span.low < span.high and (span.step or layout.has_outages):
                yield Setting(
                    row=control.row,
                    states=tuple(own),
                    quantity=lever,
                    places=(control.row,) * len(own),
                    hours=tuple(layout.hours[t] for t in own),
                    is_held=layout.has_outages,
                    steps=tuple(_offset(own[min(own)], lever, each) for each in span.steps()),
                )


def settings_in(point: Point, bus: BusModel, controls: Sequence[Control]) -> Iterator[ControlRow]:
    """Read the ratio and the shift of each control whose line is closed from a state's answer."""
    steps = {x.row: {lever: own.steps() for lever, own in x.spans().items()} for x in controls}
    for circuit in (each for each in bus.circuits if each.steering is not None):
        magnitude, angle = point.terminal(circuit.row)
        tap, shift = _written(circuit)
        values: dict[Lever, float] = {
            "tap": tap * point.voltage[0] / magnitude,
            "shift": math.degrees(shift + point.voltage[1] - angle),
        }
        for lever, own in steps[circuit.row].items():
            values[lever] = next((x for x in own if abs(x - values[lever]) < 1e-6), values[lever])
        yield ControlRow(circuit.row, bus.number, *(round(x, 12) for x in values.values()))


def _written(circuit: Circuit) -> tuple[float, float]:
    return (circuit.tap, circuit.shift) if circuit.at_from_end else (1.0, 0.0)


def _offset(circuit: Circuit, lever: Lever, value: float) -> float:
    tap, shift = _written(circuit)
    return math.log(value / tap) if lever == "tap" else math.radians(value) - shift


@dataclass(frozen=True, kw_only=True)
class Setting(Star):
    """A lever in each state in which its line is closed."""

    is_held: bool
    """Whether it has one value in all those states. Otherwise each has its own."""
    steps: tuple[float, ...]

    def schedule(self, mismatch: float) -> Schedule:
        return _Stepping(self, super().schedule(mismatch) if self.is_held else None)

    def variables(self) -> list[Variable]:
        """Each value that it chooses is a variable, which a commitment can then fix."""
        return [Variable(-math.inf, math.inf, 0.0)] * (1 if self.is_held else len(self.places))

    def rules(self) -> list[Rule]:
        states = range(len(self.places))
        return [Rule(0, 0, {t: 1}, {0 if self.is_held else t: -1}) for t in states]


class _Stepping(Schedule):
    """It moves freely until the bus has converged, and then takes the nearest step."""

    def __init__(self, setting: Setting, held: Schedule | None) -> None:
        self._steps, self._held = setting.steps, held
        self._count = 1 if held else len(setting.places)
        self._commitments, self._moves = Commitments(), 0

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        chosen = self._commitments.chosen
        if self._held is None:
            return [chosen.get(t, target) for t, target in enumerate(targets)]
        return [chosen[0]] * len(targets) if chosen else self._held.nearest(targets, penalties)

    def can_follow(self, powers: list[float]) -> bool:
        return not self._off_step(powers)

    def commit(self, powers: list[float], prices: list[float], own: Sequence[float] = ()) -> bool:
        for t in (off := self._off_step(powers)):
            nearest = min(self._steps, key=lambda step: abs(step - powers[t]))
            self._commitments.fix(t, [nearest], max(map(abs, prices)))
        return bool(off)

    def is_committed(self) -> bool:
        return bool(self._commitments.chosen)

    def reconsider(self, prices: list[float], failed: bool) -> bool:
        """Where the price has run away, move by one step in the direction that it asks for."""
        prices = [sum(prices)] if self._held else prices
        worst, commitments, moved = max(map(abs, prices)), self._commitments, False
        if self._moves < MOST_MOVES and (failed or commitments.runs_away(worst)):
            for t, value in list(commitments.chosen.items()):
                place = self._steps.index(value) + (1 if prices[t] > 0 else -1)
                if abs(prices[t]) > worst / 4 and 0 <= place < len(self._steps):
                    commitments.chosen[t], moved = self._steps[place], True
        self._moves += moved
        return moved

    def bounds(self) -> list[Range]:
        chosen = map(self._commitments.chosen.get, range(self._count))
        return [(-math.inf, math.inf) if x is None else (x, x) for x in chosen]

    def _off_step(self, values: list[float]) -> list[int]:
        away = (min((abs(x - step) for step in self._steps), default=0.0) for x in values)
        return [t for t, gap in zip(range(self._count), away, strict=False) if gap > ON_STEP]
