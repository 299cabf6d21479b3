"""How a device's schedule and its output in each state come to agree, by ADMM within the bus.

Each state's step bears the extra cost y·s + ρ·(s − z)²/2 on the device's power s. The schedule z
then goes as near to those powers as the device's own limits allow, and y follows.
"""

from math import inf, sqrt
from typing import Final

from bus_node.maths.device import LEVERS, Converter, Device, Schedule
from bus_node.maths.lines.equations import HOPELESS_PRICE
from bus_node.maths.lines.node import Node
from bus_node.maths.lines.steering import SteeredEnd
from bus_node.maths.tolerances import DUAL, Tolerances

RELAXATION: Final = 1.6
CONCAVE_FLOOR: Final = 20.0
"""Under a negative price a converter's losses earn money. The penalty stays above that bend."""
REVIEW_PASSES: Final = 64
LEVER_PASSES: Final = 16
"""A lever takes another step no sooner than this, since its price leaps at first."""
SLIDING: Final = 8.0
"""A schedule slides if it has moved this much further than its multipliers, in ADMM's norm."""
LEAST_SHARE: Final = 1e-3
MOST_FIRMNESS: Final = 1024.0
TILT: Final = 0.02
"""To part periods that are alike, a device misjudges negative prices by up to half this share."""
TILTED_PASSES: Final = 128
GOLDEN: Final = 0.618034
"""The fractions of its multiples all differ, and most of all those of neighbours."""


class Coupling:
    """It couples a quantity of the bus in one state with that state's part of the schedule."""

    def __init__(self, node: Node, state: int) -> None:
        self.node, self.state = node, state
        self.planned = self.multiplier = 0.0
        """These are z, and y in price scales."""
        self.penalty = self.firmness = 1.0
        """The firmness is a factor on the penalty of this state alone."""
        self.gap = self.dual_residual = inf
        self._relaxed = 0.0
        self.tilt = 0.0
        """The schedule takes a negative y to be larger by this share."""
        self.last_planned = self.last_multiplier = 0.0
        """These are z and y at the device's last review."""

    def power(self) -> float:
        """Give the quantity as the last step has left it."""
        raise NotImplementedError

    def pull(self, share: float) -> None:
        """Put the extra cost on the quantity, with a penalty that is this share of the lines'."""
        raise NotImplementedError

    def target(self) -> float:
        """Tell where the step would have the schedule be."""
        self._relaxed = self.planned + RELAXATION * (self.power() - self.planned)
        return self._relaxed + (self.multiplier + self._misjudged()) / self.penalty

    def follow(self, planned: float) -> None:
        self.multiplier += self.penalty * (self._relaxed - planned)
        self.gap = self.power() - planned
        self.dual_residual = self.penalty * abs(planned - self.planned) + abs(self._misjudged())
        self.planned = planned
        self.node.pull_w = self.node.stiffness_w = 0.0

    def put_planned(self, outputs: list[float]) -> None:
        """Make the bus's outputs follow the schedule."""

    def overrun(self) -> float:
        """Tell how far a limit is overrun that is neither the output's nor the schedule's."""
        return 0.0

    def within(self, mismatch: float, scale: float) -> bool:
        resting = self.dual_residual <= DUAL * scale * max(1.0, abs(self.node.price_p))
        return resting and abs(self.gap) <= mismatch

    def cost_error(self) -> float:
        """Tell what the gap is worth."""
        return self.node.price_p * self.gap

    def is_paid(self) -> bool:
        """Tell whether the device is paid to take power."""
        return self.multiplier < -DUAL

    def _misjudged(self) -> float:
        return self.tilt * min(self.multiplier, 0.0)


class VoltageCoupling(Coupling):
    """Its quantity is the logarithm w of the bus's voltage."""

    def __init__(self, node: Node, state: int, load_scale: float) -> None:
        super().__init__(node, state)
        self.planned, self._load_scale = node.level, load_scale

    def power(self) -> float:
        return self.node.level

    def pull(self, share: float) -> None:
        node, stiffness = self.node, 0.0
        for end in node.ends:
            stiffness += end.line.mu.penalty
        self.penalty = penalty = share * (stiffness or 1 / self._load_scale)
        node.pull_w += self.multiplier + penalty * (node.voltage[1] - self.planned)
        node.stiffness_w += penalty

    def within(self, mismatch: float, scale: float) -> bool:
        """The gaps of two states add up, and no output takes them in."""
        return super().within(mismatch / 3, 3 * self._load_scale * scale)

    def cost_error(self) -> float:
        return self.multiplier * self.gap


class LeverCoupling(Coupling):
    """Its quantity is the tap or the shift of one circuit.

    A commitment bounds the lever itself, so only a lever that is held over outages needs a pull.
    """

    def __init__(self, node: Node, state: int, row: int, is_tap: bool, load_scale: float) -> None:
        super().__init__(node, state)
        (end,) = [each for each in node.ends if each.row == row and isinstance(each, SteeredEnd)]
        self._end, self._is_tap, self._load_scale = end, is_tap, load_scale
        self.lever = end.tap if is_tap else end.shift
        self.planned, self.is_pulled = self.lever.now, False

    def power(self) -> float:
        return self.lever.now

    def pull(self, share: float) -> None:
        lever, line = self.lever, self._end.line
        self.penalty = share * (line.mu if self._is_tap else line.phi).penalty
        lever.stiffness = self.penalty if self.is_pulled else 0.0
        lever.pull = self.multiplier + self.penalty * (lever.now - self.planned)
        lever.pull *= 1.0 if self.is_pulled else 0.0

    def target(self) -> float:
        return super().target() if self.is_pulled else self.lever.now

    def follow(self, planned: float) -> None:
        super().follow(planned)
        self.lever.planned = planned
        if not self.is_pulled:
            self.multiplier, self.dual_residual = self.lever.price, 0.0

    def within(self, mismatch: float, scale: float) -> bool:
        return super().within(mismatch, 3 * self._load_scale * scale)

    def cost_error(self) -> float:
        return self.multiplier * self.gap


class OutputCoupling(Coupling):
    """Its quantity is the real output of the generator in this place."""

    def __init__(self, node: Node, state: int, place: int) -> None:
        super().__init__(node, state)
        self.place, self.unit = place, node.units[place]

    def power(self) -> float:
        return self.unit.p.now

    def pull(self, share: float) -> None:
        self.penalty = share * self.node.penalty_of_lines()
        self.unit.p.add_cost(self.planned, self.multiplier, self.penalty)

    def follow(self, planned: float) -> None:
        super().follow(planned)
        self.unit.clear_cost()

    def put_planned(self, outputs: list[float]) -> None:
        outputs[2 * self.place] = self.planned_output()

    def planned_output(self) -> float:
        return self.planned


class ConverterCoupling(OutputCoupling):
    """The device gives p + loss + r·(p² + q²)/v², and the converter's rating bounds |p + jq|.

    That rating is one more consensus, with a point of its disc. It acts only while it binds.
    """

    def __init__(self, node: Node, state: int, place: int, converter: Converter) -> None:
        super().__init__(node, state, place)
        self._resistance, self._idle_loss = float(converter.resistance), float(converter.idle_loss)
        self._rating = float(converter.rating)
        unit = node.bus.generators[place]
        corner = _size(max(-unit.p_min, unit.p_max), max(-unit.q_min, unit.q_max))
        self._may_bind = corner > self._rating
        self._inside_p = self._inside_q = self._rating_price = 0.0

    def power(self) -> float:
        return self._drawn(self.unit.p.now)

    def pull(self, share: float) -> None:
        p, q, twice_r = self.unit.p.now, self.unit.reactive(), 2 * self._per_square()
        floor = CONCAVE_FLOOR * twice_r * max(-self.multiplier, 0.0)
        self.penalty = penalty = share * self.node.penalty_of_lines() + floor
        force = self.multiplier + penalty * (self.power() - self.planned)
        by_p, by_q, bend = 1 + twice_r * p, twice_r * q, twice_r * max(force, 0.0)
        # The cross term of the Hessian is counted into the diagonal, which then bounds it.
        both = penalty * (abs(by_p) + abs(by_q))
        slope_p, slope_q = force * by_p, force * by_q
        if self._rating_price > 0:
            outwards = self._rating_price / self._rating
            slope_p += outwards * self._inside_p + penalty * (p - self._inside_p)
            slope_q += outwards * self._inside_q + penalty * (q - self._inside_q)
        bend += penalty if self._rating_price > 0 else floor  # Or q would leap between its limits.
        self.unit.p.add_cost(p, slope_p, both * max(abs(by_p), 0.1) + bend)
        self.unit.add_reactive_cost(slope_q, both * abs(by_q) + bend)
        self.node.pull_w -= force * twice_r * (p * p + q * q)

    def follow(self, planned: float) -> None:
        super().follow(planned)
        if self._may_bind:
            beyond = self._rating_price / self._rating / self.penalty
            p = self.unit.p.now + beyond * self._inside_p
            q = self.unit.reactive() + beyond * self._inside_q
            size = max(_size(p, q), self._rating)
            p, q, price = p * self._rating / size, q * self._rating / size, size - self._rating
            if price > 0 or self._rating_price > 0:
                moved = _size(p - self._inside_p, q - self._inside_q)
                moved += abs(price - self._rating_price / self.penalty)
                self.dual_residual = max(self.dual_residual, self.penalty * moved)
            self._inside_p, self._inside_q, self._rating_price = p, q, self.penalty * price

    def planned_output(self) -> float:
        """Find the p that draws just what is planned, by Newton's method."""
        p, twice_r = self.unit.p.now, 2 * self._per_square()
        for _ in range(3 if twice_r else 1):
            p -= (self._drawn(p) - self.planned) / max(1 + twice_r * p, 0.1)
        return p

    def overrun(self) -> float:
        return _size(self.planned_output(), self.unit.reactive()) - self._rating

    def _per_square(self) -> float:
        return self._resistance / (self.node.voltage[0] * self.node.voltage[0])

    def _drawn(self, p: float) -> float:
        q = self.unit.reactive()
        return p + self._idle_loss + self._per_square() * (p * p + q * q)


class CoupledDevice:
    """A device with its schedule, and the coupling of each state in which it runs."""

    def __init__(self, device: Device, nodes: list[Node], tolerances: Tolerances) -> None:
        """The nodes are in the order of the states."""
        self.device, self._mismatch = device, tolerances.mismatch
        self.schedule: Schedule = device.schedule(tolerances.mismatch)
        self.is_lever = device.quantity in LEVERS
        self.possible: bool = device.is_possible()
        self.couplings = [_coupling(device, nodes[t], t, x, tolerances) for t, x in device.entries]
        self._share, self._passes, self._tilted_until = 1.0, 0, 0

    def powers(self) -> list[float]:
        return [each.planned for each in self.couplings]

    def prices(self) -> list[float]:
        return [each.multiplier for each in self.couplings]

    def pull(self) -> None:
        if self.is_lever:
            self._bound_levers()
        for each in self.couplings:
            each.pull(self._share * each.firmness)

    def follow(self) -> None:
        is_due = not self.is_lever or self._passes % LEVER_PASSES == 0
        if is_due and self.schedule.is_committed():
            self.schedule.reconsider(self.prices(), failed=False)
        targets = [each.target() for each in self.couplings]
        planned = self.schedule.nearest(targets, [each.penalty for each in self.couplings])
        for t, each in enumerate(self.couplings):
            each.follow(planned[t])
        self._passes += 1
        if self._passes % REVIEW_PASSES == 0:
            if self.device.follows_time:
                self._lighten()
                self._break_ties()
            self._firm_up()
            for each in self.couplings:
                each.last_planned, each.last_multiplier = each.planned, each.multiplier

    def within(self, mismatch: float, scale: float) -> bool:
        return self.possible and all(each.within(mismatch, scale) for each in self.couplings)

    def hopeless(self) -> bool:
        return not self.possible or any(abs(x.multiplier) > HOPELESS_PRICE for x in self.couplings)

    def _bound_levers(self) -> None:
        """Its schedule has bounds for each state, or just one pair if all must have one value."""
        bounds = self.schedule.bounds()
        for t, each in enumerate(self.couplings):
            assert isinstance(each, LeverCoupling)
            low, high = bounds[t % len(bounds)]
            each.lever.keep_within(low, high)
            each.is_pulled = len(bounds) < len(self.couplings) and low < high

    def _firm_up(self) -> None:
        """Stiffen each coupling that stays apart while only its y moves, and soften the others.

        A price that must climb from one kink of a cost to the next would otherwise crawl.
        """
        for each in self.couplings:
            move, rise = each.planned - each.last_planned, each.multiplier - each.last_multiplier
            is_apart = abs(each.gap) > 0.1 * self._mismatch
            is_stuck = is_apart and abs(rise) > SLIDING * each.penalty * abs(move)
            each.firmness = max(1.0, min(each.firmness * (2.0 if is_stuck else 0.5), MOST_FIRMNESS))

    def _lighten(self) -> None:
        """Lighten the penalty in a trade with a generator of the same bus, which needs no line."""
        moved = repriced = 0.0
        for each in self.couplings:
            move, rise = each.planned - each.last_planned, each.multiplier - each.last_multiplier
            moved += each.penalty * move * move
            repriced += rise * rise / each.penalty
        if moved > SLIDING * SLIDING * repriced:
            self._share = max(self._share / 2, LEAST_SHARE)
        elif moved < repriced:
            self._share = min(self._share * 2, 1.0)

    def _break_ties(self) -> None:
        """Tilt the prices once, for a while, if two periods have one power and negative price.

        Losses then earn money, so an even plan can be a saddle, which the steps would never leave.
        """
        if self._tilted_until == 0:
            paid = sorted([x.multiplier - abs(x.planned) for x in self.couplings if x.is_paid()])
            if any(paid[t] < paid[t - 1] * (1 - 1e-9) for t in range(1, len(paid))):
                self._tilted_until = self._passes + TILTED_PASSES
        tilt = TILT if self._passes < self._tilted_until else 0.0
        for t, each in enumerate(self.couplings):
            each.tilt = tilt * (t * GOLDEN % 1 - 0.5)


def _coupling(
    device: Device, node: Node, state: int, place: int, tolerances: Tolerances
) -> Coupling:
    if device.quantity == "voltage":
        return VoltageCoupling(node, state, tolerances.load)
    if device.quantity in LEVERS:
        return LeverCoupling(node, state, place, device.quantity == "tap", tolerances.load)
    if device.converter == Converter():
        return OutputCoupling(node, state, place)
    return ConverterCoupling(node, state, place, device.converter)


def _size(p: float, q: float) -> float:
    return sqrt(p * p + q * q)
