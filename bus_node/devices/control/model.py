"""A control for the solvers, in the logarithm of its ratio and in radians.

Both count from the line as it is written, so at 0 the line's terminal has the bus's own voltage.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bus_node.devices import Devices
from bus_node.devices.control.table import Control, Lever
from bus_node.maths.commitments import Committing
from bus_node.maths.device import Device, Range, Rule, Schedule, Variable
from bus_node.maths.model import BusModel, Circuit, Layout, Point, Steering
from bus_node.maths.star import Centring
from bus_node.rows import ControlRow

ON_STEP = 1e-9


def steered(circuit: Circuit, control: Control) -> Circuit:
    """Give a circuit the ranges of this control at its end, and a shifter's angle limits."""
    ranges = {}
    for lever, span in control.spans().items():
        high = max(span.steps(), default=span.high)
        ranges[lever] = (_offset(circuit, lever, span.low), _offset(circuit, lever, high))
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
                    is_held=layout.has_outages and len(own) > 1,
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
class Setting(Device):
    """A lever in each state in which its line is closed. If it is held, all have one value."""

    steps: tuple[float, ...]

    def schedule(self, mismatch: float) -> Schedule:
        return _Stepping(self)

    def variables(self) -> list[Variable]:
        """Each value that it chooses is a variable, which a commitment can then fix."""
        return [Variable(-math.inf, math.inf, 0.0)] * (1 if self.is_held else len(self.places))

    def rules(self) -> list[Rule]:
        states = range(len(self.places))
        return [Rule(0, 0, {t: 1}, {0 if self.is_held else t: -1}) for t in states]


class _Stepping(Committing):
    """It moves freely until the bus has converged, and then takes the nearest step."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.steps, most_moves=4)
        self._held = Centring(reserve=0.0) if setting.is_held else None
        self._count = len(setting.variables())

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        chosen = self.chosen
        if self._held is None:
            return [chosen.get(t, target) for t, target in enumerate(targets)]
        return [chosen[0]] * len(targets) if chosen else self._held.nearest(targets, penalties)

    def can_follow(self, powers: list[float]) -> bool:
        return not self._off_step(powers)

    def commit(self, powers: list[float], prices: list[float], own: Sequence[float] = ()) -> bool:
        for t in (off := self._off_step(powers)):
            self.fix(t, self._nearest_step(powers[t]), prices)
        return bool(off)

    def reconsider(self, prices: list[float], failed: bool) -> bool:
        """Where the price has run away, move by one step in the direction that it asks for."""
        prices = [sum(prices)] if self._held else prices
        worst = max(map(abs, prices))
        if not (failed or self.runs_away(worst)):
            return False
        return self.move({t: prices[t] for t in self.chosen if abs(prices[t]) > worst / 4})

    def bounds(self) -> list[Range]:
        chosen = map(self.chosen.get, range(self._count))
        return [(-math.inf, math.inf) if x is None else (x, x) for x in chosen]

    def _nearest_step(self, value: float) -> float:
        return min(self.choices, key=lambda step: abs(step - value), default=value)

    def _off_step(self, values: list[float]) -> list[int]:
        chosen = enumerate(values[: self._count])
        return [t for t, x in chosen if abs(x - self._nearest_step(x)) > ON_STEP]
