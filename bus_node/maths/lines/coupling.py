"""How a device's schedule and its output in each state come to agree, by ADMM within the bus.

Each state's step bears the extra cost y·s + ρ·(s − z)²/2 on the device's power s. The schedule z
then goes as near to those powers as the device's own limits allow, and y follows.
"""

from math import inf, sqrt
from typing import Final

from bus_node.maths.device import LEVERS, Converter, Device
from bus_node.maths.lines.node import Node
from bus_node.maths.lines.steering import SteeredEnd
from bus_node.maths.tolerances import DUAL

RELAXATION: Final = 1.6
CONCAVE_FLOOR: Final = 20.0
"""Under a negative price a converter's losses earn money. The penalty stays above that bend."""


class Coupling:
    """It couples a quantity of the bus in one state with that state's part of the schedule."""

    def __init__(self, node: Node, state: int, size: float) -> None:
        """Its dual residual is judged by this size: 1 for a power, and 3 loads for a voltage."""
        self.node, self.state, self._size = node, state, size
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
        price = max(1.0, abs(self.node.price_p))
        resting = self.dual_residual <= DUAL * self._size * scale * price
        return resting and abs(self.gap) <= mismatch

    def cost_error(self) -> float:
        """Tell what the gap is worth."""
        return self.multiplier * self.gap

    def is_paid(self) -> bool:
        """Tell whether the device is paid to take power."""
        return self.multiplier < -DUAL

    def _misjudged(self) -> float:
        return self.tilt * min(self.multiplier, 0.0)


class VoltageCoupling(Coupling):
    """Its quantity is the logarithm w of the bus's voltage."""

    def __init__(self, node: Node, state: int, load_scale: float) -> None:
        super().__init__(node, state, 3 * load_scale)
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
        return super().within(mismatch / 3, scale)


class LeverCoupling(Coupling):
    """Its quantity is the tap or the shift of one circuit.

    A commitment bounds the lever itself, so only a lever that is held over outages needs a pull.
    """

    def __init__(self, node: Node, state: int, row: int, is_tap: bool, load_scale: float) -> None:
        super().__init__(node, state, 3 * load_scale)
        (end,) = [each for each in node.ends if each.row == row and isinstance(each, SteeredEnd)]
        self._end, self._is_tap = end, is_tap
        self.lever = end.tap if is_tap else end.shift
        self.planned, self.is_pulled = self.lever.now, False

    def power(self) -> float:
        return self.lever.now

    def pull(self, share: float) -> None:
        lever, line = self.lever, self._end.line
        self.penalty = share * (line.mu if self._is_tap else line.phi).penalty
        lever.pull = lever.stiffness = 0.0
        if self.is_pulled:
            lever.pull = self.multiplier + self.penalty * (lever.now - self.planned)
            lever.stiffness = self.penalty

    def target(self) -> float:
        return super().target() if self.is_pulled else self.lever.now

    def follow(self, planned: float) -> None:
        super().follow(planned)
        self.lever.planned = planned
        if not self.is_pulled:
            self.multiplier, self.dual_residual = self.lever.price, 0.0


class OutputCoupling(Coupling):
    """Its quantity is the real output of the generator in this place."""

    def __init__(self, node: Node, state: int, place: int) -> None:
        super().__init__(node, state, 1.0)
        self.place, self.unit = place, node.units[place]

    def power(self) -> float:
        return self.unit.p.now

    def pull(self, share: float) -> None:
        self.penalty = share * self.node.penalty_of_lines()
        self.unit.p.add_cost(self.planned, self.multiplier, self.penalty)

    def follow(self, planned: float) -> None:
        super().follow(planned)
        self.unit.clear_cost()

    def cost_error(self) -> float:
        return self.node.price_p * self.gap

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


def coupling_of(device: Device, node: Node, state: int, place: int, load_scale: float) -> Coupling:
    if device.quantity == "voltage":
        return VoltageCoupling(node, state, load_scale)
    if device.quantity in LEVERS:
        return LeverCoupling(node, state, place, device.quantity == "tap", load_scale)
    if device.converter == Converter():
        return OutputCoupling(node, state, place)
    return ConverterCoupling(node, state, place, device.converter)


def _size(p: float, q: float) -> float:
    return sqrt(p * p + q * q)
