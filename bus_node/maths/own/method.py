"""Run a user's `Method` for a bus as the agent wants a method."""

from collections.abc import Mapping
from typing import cast

from bus_node.errors import InputError
from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_ANGLE, MAX_MAGNITUDE, plausible_voltages
from bus_node.maths.method import SteppingMethod
from bus_node.maths.model import BusModel, Point, Voltage, Voltages
from bus_node.maths.own.circuits import WithCircuits, finite, users_code
from bus_node.maths.own.interface import Method
from bus_node.maths.settings import RunSettings
from bus_node.maths.tolerances import Tolerances


class OwnMethod(WithCircuits, SteppingMethod):
    def __init__(self, bus: BusModel, run: RunSettings) -> None:
        super().__init__(run)
        self._tolerance = Tolerances(run).mismatch
        self._point, self._settled = Point((1.0, 0.0), (), 0.0, 0.0), False
        self.update(bus)

    def update(self, bus: BusModel) -> None:
        self._bus, self._balance = bus, Balance(bus, self._settings.flow_limit)
        with users_code(self._kind, bus.number):
            self._own = cast(type[Method], self._kind)(bus, self._settings)
        self._connect(bus.number, {each.row: each for each in bus.circuits})

    def step(self, phase: int) -> None:
        """A failure is the method's own, unless a neighbour may have put its state out of range."""
        try:
            with users_code(self._kind, self._bus.number):
                self._step()
        except InputError:
            if not self.start_afresh():
                raise
            with users_code(self._kind, self._bus.number):
                self._own = type(self._own)(self._bus, self._settings)
                self._step()

    def balances(self) -> list[Balance]:
        return [self._balance]

    def point(self) -> Point:
        return self._point

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        residuals = self._balance.residuals(point, far)
        return self._settled and all(each <= self._tolerance for each in residuals)

    def _step(self) -> None:
        circuits, bus = list(self._circuits.values()), self._bus
        step = self._own.step([each.state for each in circuits])
        if (len(step.copies), len(step.outputs)) != (len(bus.circuits), len(bus.generators)):
            raise ValueError(
                f"`step` returned {len(step.copies)} copies and {len(step.outputs)} outputs, "
                f"for {len(bus.circuits)} circuits and {len(bus.generators)} generators"
            )
        voltage, price = _checked(step.voltage), complex(step.price)
        for place, (each, copy) in enumerate(zip(circuits, step.copies, strict=True)):
            each.view = voltage + _checked(copy)
            extra = step.extra[place] if place < len(step.extra) else ()
            each.extra = finite(extra, self._kind.extra_numbers, "a circuit's `extra`")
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
