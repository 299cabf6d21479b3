"""What each binding limit of a bus costs the whole network, from that bus's own answer.

The multipliers of its voltage band and its lines are in the point. That of a generator's limit is
what its output would gain at the multipliers of the balance, whatever method found those.
"""

from collections.abc import Iterator, Sequence
from math import hypot, inf, log
from typing import NamedTuple

from msgspec.structs import replace

from bus_node.maths.balance import Flow
from bus_node.maths.cost import CostCurve
from bus_node.maths.device import LEVERS, Converter, LimitPrice, Range, Worth, clipped
from bus_node.maths.model import BusModel, BusProblem, GeneratorModel, Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.tolerances import Tolerances
from bus_node.rows import Element

FINEST_TOLERANCE = 1e-4
"""A finer one does not bring an answer nearer to its limits, since Ipopt's barrier holds it off."""
LEAST_SLANT = 0.01
"""Below this share of reactive power, a converter's rating counts as a limit on real power."""

Priced = tuple[Element, int, str, float | None]


def limit_prices(
    bus: BusProblem, point: Point, flows: Sequence[Sequence[Flow]], settings: RunSettings
) -> list[LimitPrice]:
    """List those of all states. The `flows` are by state."""
    settings = replace(settings, tolerance_pu=max(settings.tolerance_pu, FINEST_TOLERANCE))
    near, points, found = Tolerances(settings).mismatch, point.states, []
    pairs = [x for x in zip(bus.devices, point.schedules, strict=True) if x[0].quantity == "power"]
    converters = {entry: device.converter for device, _ in pairs for entry in device.entries}
    outputs = {
        (t, place): _Outputs(unit, place, points[t], converters.get((t, place)), near)
        for t, state in enumerate(bus.states)
        for place, unit in enumerate(state.generators)
    }
    for t, state in enumerate(bus.states):
        limits = [*_of_voltage(state, points[t], settings.tolerance_pu)]
        limits += _of_levers(state, points[t], settings.tolerance_pu) if points[t].terminals else ()
        found += [LimitPrice(t, *each) for each in (*limits, *_of_lines(points[t], flows[t], near))]
    for device, powers in pairs:
        entries = device.entries
        own = [outputs[entry] for entry in entries]
        explained, prices = device.limit_prices(powers, [each.worth() for each in own], near)
        found += [each._replace(state=entries[each.state][0]) for each in prices]
        for each, worth in zip(own, explained, strict=True):
            each.pay_device(worth)
    for (t, place), each in outputs.items():
        is_known = not bus.states[t].generators[place].dc_line  # The far end shares in that gain.
        for limit, price in each.prices():
            shown = price if is_known or limit.startswith("q") else None
            found.append(LimitPrice(t, "generator", place, limit, shown))
    return found


def _of_voltage(bus: BusModel, point: Point, near: float) -> Iterator[Priced]:
    for limit, sign, bound in (("v_min", -1, bus.v_min), ("v_max", 1, bus.v_max)):
        if sign * (bound - point.voltage[0]) <= near:
            price = None if point.price_v is None else max(0.0, sign * point.price_v)
            yield "bus", bus.number, limit, price


def _of_levers(bus: BusModel, point: Point, near: float) -> Iterator[Priced]:
    """They have no price, since steps and outages leave their multipliers no plain meaning."""
    for circuit in bus.circuits:
        magnitude, angle = point.terminal(circuit.row)
        values = (log(point.voltage[0] / magnitude), point.voltage[1] - angle)
        for lever, value, (low, high) in zip(LEVERS, values, circuit.steering or (), strict=False):
            for end, room in (("min", value - low), ("max", high - value)):
                if room <= 2 * near and (low, high) != (0, 0):
                    yield "branch", circuit.row, f"{lever}_{end}", None


def _of_lines(point: Point, flows: Sequence[Flow], near: float) -> Iterator[Priced]:
    """List this end's share of each price. The far end bears the rest."""
    priced = {row: (flow, lead) for row, flow, lead in point.line_prices}
    for flow in flows:
        circuit, sign = flow.circuit, 1 if flow.circuit.at_from_end else -1
        across = sign * flow.lead
        rooms = (
            circuit.rating - flow.carried,
            across - circuit.angle_min,
            circuit.angle_max - across,
        )
        if min(rooms) > 100 * near:
            continue
        of_flow, of_lead = priced.get(circuit.row, (0.0, 0.0))
        for limit, room, price in (
            ("flow", rooms[0], abs(of_flow)),
            ("angle_min", rooms[1], max(0.0, -sign * of_lead)),
            ("angle_max", rooms[2], max(0.0, sign * of_lead)),
        ):
            # The method held the limit on its own copy of the far voltage, which differs a little.
            if room <= (100 * near if price else near):
                yield "branch", circuit.row, limit, None if point.price_v is None else price


class _Limit(NamedTuple):
    """A limit that binds, with a normal that points out of what it allows."""

    name: str | None
    p: float
    q: float


_BOX = (
    _Limit("p_min", -1, 0),
    _Limit("p_max", 1, 0),
    _Limit("q_min", 0, -1),
    _Limit("q_max", 0, 1),
)


class _Force(NamedTuple):
    """Multipliers of some limits, and the force that they together put on the real output."""

    multipliers: dict[_Limit, float]
    p: float


class _Outputs:
    """A generator's p and q in one state, and the limits that hold them against what they gain."""

    def __init__(
        self,
        unit: GeneratorModel,
        place: int,
        point: Point,
        converter: Converter | None,
        near: float,
    ) -> None:
        p, q = point.outputs[2 * place : 2 * place + 2]
        converter = converter or Converter()
        self._limits = limits = list(_binding(unit, p, q, converter.rating, near))
        losing = 2 * converter.resistance / point.voltage[0] ** 2
        self._by_p = 1 + losing * p
        self._gain = _gain(unit.p_cost, p, point.price_p, near)
        gain_q = clipped(
            0.0, *_gain(unit.q_cost, q, point.price_q - point.price_p * losing * q, near)
        )

        self._bearers = [
            _Force({x: gain_q / x.q}, x.p * gain_q / x.q) for x in limits if x.q * gain_q > 0
        ] or [_Force({}, 0.0)]
        """Any one of these bears the gain of q."""
        self._stops = [_Force({x: 1}, x.p) for x in limits if x.q == 0] + [
            _Force({x: 1 / x.q, y: -1 / y.q}, x.p / x.q - y.p / y.q)
            for x in limits
            for y in limits
            if x.q > 0 > y.q
        ]
        """Any multiple of these leaves q alone."""

    def worth(self) -> Worth:
        borne, stops = [x.p for x in self._bearers], [x.p for x in self._stops]
        low = -inf if max(stops, default=0) > 0 else self._gain[0] - max(borne)
        high = inf if min(stops, default=0) < 0 else self._gain[1] - min(borne)
        return Worth(*(x / self._by_p for x in (low, self._gain[0] - borne[0], high)))

    def pay_device(self, worth: float) -> None:
        self._gain = (self._gain[0] - worth * self._by_p, self._gain[1] - worth * self._by_p)

    def prices(self) -> list[tuple[str, float]]:
        """Where several limits could bear a gain, the first has the whole price."""
        first, *others = self._bearers
        rest = clipped(first.p, *self._gain) - first.p
        shares = [(1.0, first)]
        if stop := next((x for x in self._stops if x.p * rest > 0), None):
            shares.append((rest / stop.p, stop))
        elif other := next((x for x in others if (x.p - first.p) * rest > 0), None):
            share = min(rest / (other.p - first.p), 1.0)
            shares = [(1 - share, first), (share, other)]
        return [
            (x.name, sum(share * force.multipliers.get(x, 0.0) for share, force in shares))
            for x in self._limits
            if x.name
        ]


def _gain(cost: CostCurve, amount: float, price: float, near: float) -> Range:
    """Give the price less the marginal cost, which is a range at a kink."""
    gain = price - cost.derivatives(amount)[0]
    return gain - cost.segment_slope(amount + near), gain - cost.segment_slope(amount - near)


def _binding(
    unit: GeneratorModel, p: float, q: float, rating: float, near: float
) -> Iterator[_Limit]:
    for each in unit.couplings:
        if each.low == each.high:
            yield from (_Limit(None, sign * each.per_p, sign * each.per_q) for sign in (1, -1))
    if 0 < (size := hypot(p, q)) >= rating - near:
        yield _Limit("thermal_rating", p / size, q / size if abs(q) > LEAST_SLANT * size else 0.0)
    rooms = (p - unit.p_min, unit.p_max - p, q - unit.q_min, unit.q_max - q)
    for limit, room in zip(_BOX, rooms, strict=True):
        if room <= near:
            yield limit
    for each in unit.couplings:
        if each.low < each.high <= each.per_p * p + each.per_q * q + near:
            yield _Limit("capability", each.per_p, each.per_q)
