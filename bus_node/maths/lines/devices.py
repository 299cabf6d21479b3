"""A battery or a ramp, as a schedule with which one output of each period must come to agree.

It is ADMM within the bus. Each period's step bears the extra cost y·s + ρ·(s − z)²/2 on its output
s. The schedule z then goes as near to the outputs as its limits over time allow, and y follows.
"""

from math import hypot, inf
from typing import Final

from bus_node.maths.directions import Directions
from bus_node.maths.horizon import Battery, Ramp
from bus_node.maths.lines.charging import Charging
from bus_node.maths.lines.method import LinesMethod
from bus_node.maths.lines.ramping import nearest_ramping

RELAXATION: Final = 1.6
CONCAVE_FLOOR: Final = 20.0
"""Under a negative price a converter's losses earn money. The penalty stays above that bend."""
REVIEW_PASSES: Final = 64
SLIDING: Final = 8.0
"""A schedule slides if it has moved this much further than its multipliers, in ADMM's norm."""
LEAST_SHARE: Final = 1e-3


class Tie:
    """One period's output, and that period's part of the schedule."""

    def __init__(self, method: LinesMethod, place: int) -> None:
        self.local, self.place = method.local, place
        outputs = method.local.problem.supply.outputs
        self.p, self.q = outputs[2 * place], outputs[2 * place + 1]
        self.planned = self.multiplier = 0.0
        """z, and y in price scales."""
        self.penalty = 1.0
        self.gap = self.dual_residual = inf
        self._relaxed = 0.0
        self.last_planned = self.last_multiplier = 0.0
        """At the device's last review."""

    def shared(self) -> float:
        return self.p.now

    def pull(self, share: float) -> None:
        """Before a step. Its penalty is that share of the lines'."""
        self.penalty = share * self.local.problem.penalty_of_lines()
        self.p.pull_to(self.planned, self.multiplier, self.penalty)

    def target(self) -> float:
        """After it."""
        self._relaxed = self.planned + RELAXATION * (self.shared() - self.planned)
        return self._relaxed + self.multiplier / self.penalty

    def follow(self, planned: float) -> None:
        self.multiplier += self.penalty * (self._relaxed - planned)
        self.gap = self.shared() - planned
        self.dual_residual = self.penalty * abs(planned - self.planned)
        self.planned = planned

    def planned_output(self) -> float:
        return self.planned

    def overrun(self) -> float:
        """Of a limit that is neither the output's nor the schedule's."""
        return 0.0


class ConverterTie(Tie):
    """The battery gives p + loss + r·(p² + q²)/v², and the converter's rating bounds |p + jq|.

    That rating is one more consensus, with a point of its disc. It acts only while it binds.
    """

    def __init__(self, method: LinesMethod, place: int, battery: Battery) -> None:
        super().__init__(method, place)
        self._resistance, self._idle_loss = battery.resistance, battery.idle_loss
        self._rating = battery.thermal_rating
        corner = hypot(max(-self.p.low, self.p.high), max(-self.q.low, self.q.high))
        self._may_bind = corner > self._rating
        self._inside_p = self._inside_q = self._rating_price = 0.0

    def shared(self) -> float:
        return self._drawn(self.p.now)

    def pull(self, share: float) -> None:
        p, q, twice_r = self.p.now, self.q.now, 2 * self._per_square()
        floor = CONCAVE_FLOOR * twice_r * max(-self.multiplier, 0.0)
        self.penalty = penalty = share * self.local.problem.penalty_of_lines() + floor
        force = self.multiplier + penalty * (self.shared() - self.planned)
        by_p, by_q, bend = 1 + twice_r * p, twice_r * q, twice_r * max(force, 0.0)
        # The cross term of the Hessian is counted into the diagonal, which then bounds it.
        both = penalty * (abs(by_p) + abs(by_q))
        slope_p, slope_q = force * by_p, force * by_q
        if self._rating_price > 0:
            outwards = self._rating_price / self._rating
            slope_p += outwards * self._inside_p + penalty * (p - self._inside_p)
            slope_q += outwards * self._inside_q + penalty * (q - self._inside_q)
        bend += penalty if self._rating_price > 0 else floor  # Or q would leap between its limits.
        self.p.pull_to(p, slope_p, both * max(abs(by_p), 0.1) + bend)
        self.q.pull_to(q, slope_q, both * abs(by_q) + bend)
        self.p.pull_w = -force * twice_r * (p * p + q * q)

    def follow(self, planned: float) -> None:
        super().follow(planned)
        if self._may_bind:
            beyond = self._rating_price / self._rating / self.penalty
            p, q = self.p.now + beyond * self._inside_p, self.q.now + beyond * self._inside_q
            size = max(hypot(p, q), self._rating)
            p, q, price = p * self._rating / size, q * self._rating / size, size - self._rating
            if price > 0 or self._rating_price > 0:
                moved = hypot(p - self._inside_p, q - self._inside_q)
                moved += abs(price - self._rating_price / self.penalty)
                self.dual_residual = max(self.dual_residual, self.penalty * moved)
            self._inside_p, self._inside_q, self._rating_price = p, q, self.penalty * price

    def planned_output(self) -> float:
        """The p that draws just what is planned, by Newton's method."""
        p, twice_r = self.p.now, 2 * self._per_square()
        for _ in range(3 if twice_r else 1):
            p -= (self._drawn(p) - self.planned) / max(1 + twice_r * p, 0.1)
        return p

    def overrun(self) -> float:
        return hypot(self.planned_output(), self.q.now) - self._rating if self._may_bind else 0.0

    def _per_square(self) -> float:
        return self._resistance / self.local.voltage_squared() if self._resistance else 0.0

    def _drawn(self, p: float) -> float:
        return p + self._idle_loss + self._per_square() * (p * p + self.q.now * self.q.now)


class Device:
    def __init__(self, name: str, slots: tuple[int, ...], ties: list[Tie]) -> None:
        self.name = name
        self.slots, self.ties = slots, ties
        """In the order of time."""
        self.possible = True
        """Whether its own limits leave it any schedule."""
        self._share, self._passes = 1.0, 0

    def pull(self) -> None:
        for tie in self.ties:
            tie.pull(self._share)

    def follow(self) -> None:
        targets = [tie.target() for tie in self.ties]
        schedule = self.nearest(targets, [tie.penalty for tie in self.ties])
        for t, tie in enumerate(self.ties):
            tie.follow(schedule[t])
        self._passes += 1
        if self._passes % REVIEW_PASSES == 0:
            self._review()

    def _review(self) -> None:
        """A trade with a generator of the same bus needs no line. Their penalty only slows it."""
        moved = repriced = 0.0
        for tie in self.ties:
            move, rise = tie.planned - tie.last_planned, tie.multiplier - tie.last_multiplier
            moved += tie.penalty * move * move
            repriced += rise * rise / tie.penalty
            tie.last_planned, tie.last_multiplier = tie.planned, tie.multiplier
        if moved > SLIDING * SLIDING * repriced:
            self._share = max(self._share / 2, LEAST_SHARE)
        elif moved < repriced:
            self._share = min(self._share * 2, 1.0)

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        raise NotImplementedError


class RampDevice(Device):
    def __init__(self, ramp: Ramp, methods: list[LinesMethod], hours: tuple[float, ...]) -> None:
        """`methods` and `hours` are by slot."""
        ties = [Tie(methods[slot], ramp.places[t]) for t, slot in enumerate(ramp.slots)]
        super().__init__(f"generator {ramp.row}", ramp.slots, ties)
        self._hours = [hours[slot] for slot in ramp.slots]
        self._steps = [ramp.per_hour * length for length in self._hours]
        self._lows, self._highs = [tie.p.low for tie in ties], [tie.p.high for tie in ties]
        low, high = -inf, inf
        for t, step in enumerate(self._steps):
            low, high = max(low, self._lows[t]), min(high, self._highs[t])
            self.possible = self.possible and low <= high + 1e-9 * step
            low, high = low - step, high + step

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        weights = [penalty * self._hours[t] for t, penalty in enumerate(penalties)]
        return nearest_ramping(targets, weights, self._lows, self._highs, self._steps)


class BatteryDevice(Device):
    def __init__(
        self,
        battery: Battery,
        methods: list[LinesMethod],
        hours: tuple[float, ...],
        slots: tuple[int, ...],
        mismatch: float,
    ) -> None:
        ties: list[Tie] = [
            ConverterTie(methods[slot], battery.places[t], battery) for t, slot in enumerate(slots)
        ]
        super().__init__(f"battery {battery.row}", slots, ties)
        self._battery, self._mismatch = battery, mismatch
        self._hours = [hours[slot] for slot in slots]
        self._directions = Directions(battery, self._hours, mismatch)
        self._charging = self._as_committed()

    def nearest(self, targets: list[float], penalties: list[float]) -> list[float]:
        if self._directions.commitments.chosen and self._directions.reconsider(self._prices()):
            self._charging = self._as_committed()
        return self._charging.nearest(targets, penalties)

    def energies(self) -> list[float]:
        """List those that it would have at the end of each period, if it followed its schedule."""
        return self._directions.energies([tie.planned for tie in self.ties])

    def commit(self) -> None:
        powers = [tie.planned for tie in self.ties]
        if self._directions.commit(powers, self._charging.energies, self._prices()):
            self._charging = self._as_committed()

    def forget_commitments(self) -> None:
        self._directions = Directions(self._battery, self._hours, self._mismatch)
        self._charging = self._as_committed()

    def _prices(self) -> list[float]:
        return [tie.multiplier for tie in self.ties]

    def _as_committed(self) -> Charging:
        return Charging(self._battery, self._hours, self._directions.ratings())
