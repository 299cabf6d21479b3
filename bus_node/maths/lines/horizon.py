"""The `lines` method over a horizon: once for each period, with the bus's devices between them."""

from collections.abc import Mapping
from typing import Final

from msgspec.structs import replace

from bus_node.maths.bounds import MAX_AGE
from bus_node.maths.directions import overflows
from bus_node.maths.horizon import PlannedBus
from bus_node.maths.lines.devices import BatteryDevice, Device, RampDevice, Tie
from bus_node.maths.lines.edge import LinesEdge
from bus_node.maths.lines.method import HOPELESS_PRICE, LinesMethod
from bus_node.maths.lines.tolerances import COST, DUAL, Tolerances
from bus_node.maths.method import Numbers
from bus_node.maths.model import BusModel, Point, Voltages
from bus_node.maths.settings import RunSettings

CATCH_UP_PASSES: Final = 200
"""The most in which a bus finds its schedules again from the state of its lines."""


class HorizonEdge:
    """The edges to one neighbour, of each slot in which there is one. Their numbers follow on."""

    def __init__(self, parts: list[LinesEdge], age: int) -> None:
        self.age = age
        self._parts = parts
        self._size = sum([part.copies_size() for part in parts])

    def copies_size(self) -> int:
        return self._size

    def offer(self) -> Numbers:
        return tuple([value for part in self._parts for value in part.offer()])

    def absorb(self, theirs: Numbers) -> None:
        self.age, start = self.age + 1, 0
        for part in self._parts:
            end = start + part.copies_size()
            part.absorb(theirs[start:end])
            start = end

    def meet(self, other: "HorizonEdge") -> None:
        self.age = other.age = self.age + 1
        for index, part in enumerate(self._parts):
            part.meet(other._parts[index])

    def mark_tie_line(self, is_one: bool) -> None:
        for part in self._parts:
            part.mark_tie_line(is_one)

    def renew(self) -> None:
        for part in self._parts:
            part.renew()

    def disagreement(self) -> float:
        return max([part.disagreement() for part in self._parts])

    def export(self) -> Numbers:
        return (float(self.age), *[value for part in self._parts for value in part.export()])

    def checksum(self) -> float:
        total = 0.0
        for part in self._parts:
            total += part.checksum()
        return total

    def is_near(self, state: Numbers) -> bool:
        return all(part.is_near(own) for part, own in self._shares(state))

    def accepts(self, state: Numbers) -> bool:
        size = 1 + sum([part.state_size() for part in self._parts])
        fits = len(state) == size and 0 <= state[0] < MAX_AGE
        return fits and all(part.accepts(own) for part, own in self._shares(state))

    def adopt(self, state: Numbers) -> None:
        self.age = int(state[0])
        for part, own in self._shares(state):
            part.adopt(own)

    def _shares(self, state: Numbers) -> list[tuple[LinesEdge, Numbers]]:
        shares, start = [], 1
        for part in self._parts:
            shares.append((part, state[start : start + part.state_size()]))
            start += part.state_size()
        return shares


class HorizonMethod:
    exchanges = 1
    certifies = True
    starts_over = True
    history_size = 128
    measure_names: tuple[str, ...] = ()

    def __init__(self, bus: BusModel, settings: RunSettings) -> None:
        assert isinstance(bus, PlannedBus)
        self._tolerances = Tolerances(settings)
        self._price_scale = settings.scales.price
        self._periods = bus.by_slot
        self._methods = [LinesMethod(each, settings, s) for s, each in enumerate(self._periods)]
        self.edges: Mapping[int, HorizonEdge] = {}
        self._devices: list[Device] = []
        self._suspect, self._hopeless = 0, False
        self._take(bus, first_age=0)

    def in_periods(self) -> list[LinesMethod]:
        """In the order of time."""
        return [self._methods[slot] for slot in self._slots]

    def step(self, phase: int) -> None:
        """A bus with devices takes two steps for each exchange."""
        if self._devices:
            behind = any(method.local.behind for method in self._methods)
            for _ in range(CATCH_UP_PASSES if behind else 1):
                self._pass(private=True)
                if self._devices_within(0.1):
                    break
        self._pass(private=False)
        self._hopeless = self._is_hopeless()  # Now, while all is in the processor's cache.

    def point(self) -> Point:
        """Devices give what their schedules say, so any disagreement shows as a mismatch."""
        points = [method.point() for method in self._methods]
        voltages = tuple([part for point in points for part in point.voltage])
        periods = [points[slot] for slot in self._slots]
        if self._devices:
            energies = [battery.energies() for battery in self._batteries]
            for t, slot in enumerate(self._slots):
                periods[t] = _as_planned(periods[t], self._ties[slot], [x[t] for x in energies])
        now = periods[0]
        return Point(voltages, now.outputs, now.price_p, now.price_q, tuple(periods))

    def converged(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        return self._settled(point, far) and not overflows(self._bus, point)

    def commit(self, point: Point, far: Mapping[int, Voltages]) -> None:
        if self._batteries and self._settled(point, far):
            for battery in self._batteries:
                battery.commit()

    def forget_commitments(self) -> None:
        for battery in self._batteries:
            battery.forget_commitments()

    def _settled(self, point: Point, far: Mapping[int, Voltages]) -> bool:
        if not self._devices_within(1.0):
            return False
        count = len(self._slots)
        for _ in range(count):  # The period that failed last time is likely to fail again.
            slot, own = self._slots[self._suspect], point.periods[self._suspect]
            if not (self._methods[slot].converged(own, far) and self._ties_settled(slot, own)):
                return False
            self._suspect = (self._suspect + 1) % count
        return True

    def hopeless(self) -> bool:
        return self._hopeless

    def _is_hopeless(self) -> bool:
        for device in self._devices:
            if not device.possible or any(abs(x.multiplier) > HOPELESS_PRICE for x in device.ties):
                return True
        return any(method.hopeless() for method in self._methods)

    def measures(self) -> Numbers:
        return ()

    def residuals(self) -> tuple[float, float]:
        pairs = [method.residuals() for method in self._methods]
        for ties in self._ties:
            pairs += [(abs(tie.gap), self._price_scale * tie.dual_residual) for tie in ties]
        return max([primal for primal, _ in pairs]), max([dual for _, dual in pairs])

    def counters(self) -> dict[str, int]:
        """Those of the period that gave most trouble."""
        each = [method.counters() for method in self._methods]
        return {name: max([own[name] for own in each]) for name in each[0]}

    def update(self, bus: BusModel) -> None:
        """With no device, a period whose data are the same goes on from where it is."""
        assert isinstance(bus, PlannedBus)
        before, self._periods = self._periods, bus.by_slot
        for slot, period in enumerate(self._periods):
            if self._devices or bus.batteries or bus.ramps or period != before[slot]:
                self._methods[slot].update(period)
        self._take(bus, first_age=1)

    def _take(self, bus: PlannedBus, first_age: int) -> None:
        methods, self._bus, self._slots = self._methods, bus, bus.slots
        self.edges = {
            far: HorizonEdge(
                [method.edges[far] for method in methods if far in method.edges],
                self.edges[far].age if far in self.edges else first_age,
            )
            for far in bus.neighbours
        }
        last = {(x.name, x.slots[t]): tie for x in self._devices for t, tie in enumerate(x.ties)}
        self._batteries = [
            BatteryDevice(x, methods, bus.hours, bus.slots, self._tolerances.mismatch)
            for x in bus.batteries
        ]
        self._devices = [*self._batteries, *[RampDevice(x, methods, bus.hours) for x in bus.ramps]]
        self._ties: list[list[Tie]] = [[] for _ in methods]
        """By slot."""
        for device in self._devices:
            for t, tie in enumerate(device.ties):
                self._ties[device.slots[t]].append(tie)
                if (old := last.get((device.name, device.slots[t]))) is not None:
                    tie.planned, tie.multiplier = old.planned, old.multiplier

    def _pass(self, private: bool) -> None:
        for device in self._devices:
            device.pull()
        for method in self._methods:
            if private:
                method.step_in_private()
            else:
                method.step(0)
        for device in self._devices:
            device.follow()

    def _devices_within(self, share: float) -> bool:
        """Of the tolerances. `_ties_settled` may ask for more."""
        for device in self._devices:
            if not device.possible:
                return False
            for tie in device.ties:
                if not abs(tie.gap) <= share * self._tolerances.mismatch:
                    return False
                if not tie.dual_residual <= share * DUAL * max(1.0, abs(tie.local.price_p)):
                    return False
        return True

    def _ties_settled(self, slot: int, point: Point) -> bool:
        if not self._ties[slot]:
            return True
        scale, cost_error = self._methods[slot].tolerance_scale(point), 0.0
        for tie in self._ties[slot]:
            price = tie.local.price_p
            cost_error += price * tie.gap
            if tie.overrun() > self._tolerances.mismatch:
                return False
            if tie.dual_residual > DUAL * scale * max(1.0, abs(price)):
                return False
        return abs(cost_error) <= COST * scale * self._tolerances.load


def _as_planned(point: Point, ties: list[Tie], energies: list[float]) -> Point:
    outputs = list(point.outputs)
    for tie in ties:
        outputs[2 * tie.place] = tie.planned_output()
    return replace(point, outputs=tuple(outputs), energies=tuple(energies))
