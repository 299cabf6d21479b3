"""A method of one's own, as the agent wants a method."""

from collections.abc import Mapping

from bus_node.errors import InputError
from bus_node.maths.balance import Balance
from bus_node.maths.bounds import MAX_ANGLE, MAX_MAGNITUDE, plausible_voltages
from bus_node.maths.lines.tolerances import Tolerances
from bus_node.maths.method import BusMethod
from bus_node.maths.model import BusModel, Point, Voltage, Voltages
from bus_node.maths.own.edge import FLAT, OwnEdge, SharedCircuit, guarded
from bus_node.maths.own.interface import Settings
from bus_node.maths.own.loading import own_class
from bus_node.maths.settings import RunSettings


class OwnMethod(BusMethod):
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
        self._own = guarded(kind, bus.number, kind, bus, settings)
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
        kind, bus = self._kind, self._bus
        try:
            guarded(kind, bus.number, self._step)
        except InputError:
            if not any(each.foreign for each in self._circuits):
                raise
            self._fresh_starts += 1
            for each in self._circuits:
                each.forget()
            for edge in self.edges.values():
                edge.age += 2  # So that the neighbours take our state, and not we theirs.
            self._own = guarded(kind, bus.number, kind, bus, self._settings)
            guarded(kind, bus.number, self._step)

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
        step, bus = self._own.step([each.states[0] for each in self._circuits]), self._bus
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
