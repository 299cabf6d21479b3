"""What each binding limit of a bus costs the whole network, from that bus's own answer.

The prices of its voltage band and its lines are multipliers that the method has put in the point.
Those of its generators and batteries follow from the bus's prices, whatever the method.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from math import hypot, inf, isfinite
from typing import Literal, NamedTuple

from msgspec.structs import replace

from bus_node.maths.balance import Flow
from bus_node.maths.cost import CostCurve
from bus_node.maths.horizon import Battery, PlannedBus, Ramp
from bus_node.maths.lines.tolerances import Tolerances
from bus_node.maths.model import BusModel, GeneratorModel, Point
from bus_node.maths.multipliers import Constraint, multipliers
from bus_node.maths.settings import RunSettings

Element = Literal["bus", "generator", "branch", "storage"]
OF_ENERGY = ("empty", "full", "final_energy")
FINEST_TOLERANCE = 1e-4
"""A finer one does not bring an answer nearer to its limits, since Ipopt's barrier holds it off."""


class LimitPrice(NamedTuple):
    element: Element
    key: int
    """The bus's number, a generator's place among the bus's, or a circuit's or a battery's row."""
    limit: str
    price: float | None
    """Per hour, for each p.u. or radian. That of an energy is for each p.u. hour. None: unknown."""


_Name = tuple[int, Element, int, str]
"""A limit: its period, and then as in `LimitPrice`."""


def limit_prices(
    bus: BusModel, point: Point, flows: Sequence[Sequence[Flow]], settings: RunSettings
) -> list[list[LimitPrice]]:
    """For each period in the order of time, like the `flows`."""
    settings = replace(settings, tolerance_pu=max(settings.tolerance_pu, FINEST_TOLERANCE))
    near, points = Tolerances(settings).mismatch, point.periods or (point,)
    periods = [bus.by_slot[slot] for slot in bus.slots] if isinstance(bus, PlannedBus) else [bus]
    found = [
        [*_of_voltage(period, own, settings.tolerance_pu), *_of_lines(own, flows[t], near)]
        for t, (period, own) in enumerate(zip(periods, points, strict=True))
    ]
    for (t, element, key, limit), price in _Supply(bus, periods, points, near).prices():
        found[t].append(LimitPrice(element, key, limit, price if isfinite(price) else None))
    return found


def _of_voltage(bus: BusModel, point: Point, near: float) -> Iterator[LimitPrice]:
    magnitude = point.voltage[0]
    for limit, sign, bound in (("v_min", -1, bus.v_min), ("v_max", 1, bus.v_max)):
        if sign * (bound - magnitude) <= near:
            price = None if point.price_v is None else max(0.0, sign * point.price_v)
            yield LimitPrice("bus", bus.number, limit, price)


def _of_lines(point: Point, flows: Sequence[Flow], near: float) -> Iterator[LimitPrice]:
    """This end's share. The far end bears the rest of each price."""
    priced = {row: (flow, lead) for row, flow, lead in point.line_prices}
    for flow in flows:
        circuit, sign = flow.circuit, 1 if flow.circuit.at_from_end else -1
        of_flow, of_lead = priced.get(circuit.row, (0.0, 0.0))
        for limit, room, price in (
            ("flow", circuit.rating - flow.carried, abs(of_flow)),
            ("angle_min", sign * flow.lead - circuit.angle_min, max(0.0, -sign * of_lead)),
            ("angle_max", circuit.angle_max - sign * flow.lead, max(0.0, sign * of_lead)),
        ):
            # The method held the limit on its own copy of the far voltage, which differs a little.
            if room <= (100 * near if price else near):
                known = point.price_v is not None
                yield LimitPrice("branch", circuit.row, limit, price if known else None)


class _Supply:
    """The generators and batteries, as if they sold at the bus's prices.

    A variable is a letter, a period, and the place of a generator or of a battery's converter.
    """

    def __init__(
        self, bus: BusModel, periods: Sequence[BusModel], points: Sequence[Point], near: float
    ) -> None:
        self._points, self._near = points, near
        self._gains: dict[Hashable, float] = {}
        self._active: list[tuple[_Name | None, Constraint]] = []
        self._implied: list[_Name] = []
        """Limits that only repeat another, which then has the whole price."""
        self._held: set[tuple[int, int, str]] = set()
        """The limits of converters, by period and place, that repeat one of their battery."""
        self._hours = [1.0]
        if isinstance(bus, PlannedBus):
            self._hours = [bus.hours[slot] for slot in bus.slots]
            for ramp in bus.ramps:
                self._add_ramp(ramp, bus.slots.index(ramp.slots[0]))
            for index, battery in enumerate(bus.batteries):
                self._add_battery(battery, [point.energies[index] for point in points])
        for t, period in enumerate(periods):
            for place, generator in enumerate(period.generators):
                self._add_generator(t, place, generator)

    def prices(self) -> Iterator[tuple[_Name, float]]:
        found = multipliers(self._gains, [constraint for _, constraint in self._active])
        for (name, _), price in zip(self._active, found, strict=True):
            if name is not None:
                yield name, price if name[3] in OF_ENERGY else price / self._hours[name[0]]
        yield from ((name, 0.0) for name in self._implied)

    def _limit(self, name: _Name | None, room: float, normal: dict[Hashable, float]) -> bool:
        """Whether it binds."""
        if binds := room <= self._near:
            self._active.append((name, Constraint(normal)))
        return binds

    def _equation(self, normal: dict[Hashable, float]) -> None:
        self._active.append((None, Constraint(normal, low=-inf)))

    def _output(self, t: int, place: int) -> tuple[float, ...]:
        return self._points[t].outputs[2 * place : 2 * place + 2]

    def _add_generator(self, t: int, place: int, unit: GeneratorModel) -> None:
        point, (p, q) = self._points[t], self._output(t, place)
        self._add_cost(("p", t, place), unit.p_cost, p, point.price_p)
        self._add_cost(("q", t, place), unit.q_cost, q, point.price_q)
        at_p_limit = min(p - unit.p_min, unit.p_max - p) <= self._near
        q_follows = at_p_limit and any(x.low == x.high and x.per_p for x in unit.couplings)
        for limit, room in (
            ("p_min", p - unit.p_min),
            ("p_max", unit.p_max - p),
            ("q_min", q - unit.q_min),
            ("q_max", unit.q_max - q),
        ):
            name: _Name = (t, "generator", place, limit)
            if not ((t, place, limit) in self._held or (q_follows and limit[0] == "q")):
                self._limit(name, room, {(limit[0], t, place): 1 if "max" in limit else -1})
            elif room <= self._near:
                self._implied.append(name)
        for each in unit.couplings:
            normal: dict[Hashable, float] = {("p", t, place): each.per_p}
            normal["q", t, place] = each.per_q
            if each.low == each.high:
                self._equation(normal)
            else:
                room = each.high - each.per_p * p - each.per_q * q
                self._limit((t, "generator", place, "capability"), room, normal)

    def _add_cost(
        self, variable: tuple[str, int, int], cost: CostCurve, amount: float, price: float
    ) -> None:
        """A kink holds an output as a limit does, up to the rise of the slope."""
        hours = self._hours[variable[1]]
        left, right = (cost.segment_slope(amount + side * self._near) for side in (-1, 1))
        self._gains[variable] = hours * (price - cost.derivatives(amount)[0] - left)
        if right > left:
            self._active.append((None, Constraint({variable: 1}, high=hours * (right - left))))

    def _add_ramp(self, ramp: Ramp, first: int) -> None:
        for (last, before), (t, place) in pairwise(enumerate(ramp.places, first)):
            rise = self._output(t, place)[0] - self._output(last, before)[0]
            for limit, sign in (("ramp_up", 1), ("ramp_down", -1)):
                room = ramp.per_hour * self._hours[last] - sign * rise
                normal: dict[Hashable, float] = {("p", t, place): sign, ("p", last, before): -sign}
                self._limit((t, "generator", place, limit), room, normal)

    def _add_battery(self, battery: Battery, energies: Sequence[float]) -> None:
        """Its own variables are the charge, the discharge and the energy."""
        row, into, out_of = battery.row, battery.charge_efficiency, 1 / battery.discharge_efficiency
        for t, energy in enumerate(energies):
            hours, given, stored = self._hours[t], self._add_converter(battery, t), ("e", t, row)
            balance: dict[Hashable, float] = {("e", t - 1, row): -1} if t else {}
            balance |= {stored: 1, ("c", t, row): -hours * into, ("d", t, row): hours * out_of}
            self._equation(balance)
            self._add_ratings(battery, t, given)
            self._limit((t, "storage", row, "full"), battery.most - energy, {stored: 1})
            keeps = t == len(energies) - 1 and battery.least_at_end > battery.least
            limit, low = (
                ("final_energy", battery.least_at_end) if keeps else ("empty", battery.least)
            )
            self._limit((t, "storage", row, limit), energy - low, {stored: -1})

    def _add_converter(self, battery: Battery, t: int) -> float:
        """Returns what the battery gives to it."""
        place, row = battery.places[t], battery.row
        (p, q), loss = self._output(t, place), battery.resistance / self._points[t].voltage[0] ** 2
        real, reactive = ("p", t, place), ("q", t, place)
        self._equation(
            {real: 1 + 2 * loss * p, reactive: 2 * loss * q, ("c", t, row): 1, ("d", t, row): -1}
        )
        if size := hypot(p, q):
            name: _Name = (t, "storage", row, "thermal_rating")
            outwards: dict[Hashable, float] = {real: p / size, reactive: q / size}
            if self._limit(name, battery.thermal_rating - size, outwards) and abs(q) <= self._near:
                self._held.add((t, place, "p_max" if p > 0 else "p_min"))
        return p + battery.idle_loss + loss * size * size

    def _add_ratings(self, battery: Battery, t: int, given: float) -> None:
        """A battery goes one way in a period, and may be committed to rest at a negative price."""
        rests = abs(given) <= self._near and self._points[t].price_p >= 0
        for limit, letter, power, most, repeated in (
            ("charge_rating", "c", -given, battery.charge_rating, "p_min"),
            ("discharge_rating", "d", given, battery.discharge_rating, "p_max"),
        ):
            own = (letter, t, battery.row)
            if rests:
                self._limit(None, 0.0, {own: -1})
            elif power <= self._near:
                self._equation({own: 1})
            if self._limit((t, "storage", battery.row, limit), most - max(power, 0.0), {own: 1}):
                self._held.add((t, battery.places[t], repeated))
