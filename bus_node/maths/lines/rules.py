"""The constants of each version of the rules. The manual has the formulas and the reasons.

Both ends of a line apply them, so they are part of the protocol: a released version never changes.
"""

from dataclasses import dataclass
from math import inf
from typing import Final

RELAXATION: Final = 1.65
PULL: Final = 0.15
"""Of the way back to the recent average, at each adaptation."""
SMOOTHING: Final = 0.7
"""Of the way that the recent average then follows."""
LONG_SMOOTHING: Final = 0.08
"""Both of those, for the long average."""


@dataclass(frozen=True)
class Rules:
    base_penalty: tuple[float, float, float, float]
    """Of p, q, μ and φ."""
    stiffness_power: float
    """How the base penalties of μ and φ grow with a line's admittance."""
    least_price: float
    """The penalties follow the price of power, down to this many price scales."""
    max_growth: float
    """Of a penalty over its base."""

    youth: int
    """Up to this age a line adapts after every 8th exchange, and later after every 16th."""
    gain_decay: float
    gain_step: float
    gain_range: tuple[float, float]
    level_deadband: float
    """The gain of μ ignores drifts of about this many dual tolerances."""

    power_floor: float
    concave_floor: float
    voltage_floor: tuple[float, float]
    """Per unit of the multipliers of μ and of φ."""
    floor_follows_gain: bool

    firm_by_age: float
    """The firmness in the second half of every 20,000 exchanges."""
    max_stalls: float
    """The logarithm of the firmness that a line may reach by stalling."""
    long_average_from: float
    """An age."""
    momentum: bool
    renews: bool
    """Whether a line's age counts from the last change of data, and not from the first round."""

    closed_form: bool
    """Whether the step avoids the QP solver. That is private, but it changes the last bits."""

    level_tolerance: float
    """Of the dual residual of μ, in load scales."""
    max_cost_scale: float
    """How far a cost above load × price may loosen the test of the dual residuals."""
    price_tolerance_scale: float
    """The tolerance scale that a price of 1 vouches for, at a bus with no cost of its own."""


RULES: Final = {
    1: Rules(
        base_penalty=(0.06, 0.024, 0.7, 0.35),
        stiffness_power=0.4,
        least_price=0.5,
        max_growth=1e6,
        youth=0,
        gain_decay=0.98,
        gain_step=0.3,
        gain_range=(-2.0, 6.0),
        level_deadband=0.0,
        power_floor=2.5,
        concave_floor=0.0,
        voltage_floor=(12.0, 20.0),
        floor_follows_gain=True,
        firm_by_age=5.0,
        max_stalls=0.0,
        long_average_from=inf,
        momentum=False,
        renews=False,
        closed_form=False,
        level_tolerance=5.0,
        max_cost_scale=1.0,
        price_tolerance_scale=0.0,
    ),
    2: Rules(
        base_penalty=(0.09, 0.027, 0.6, 0.3),
        stiffness_power=0.55,
        least_price=0.75,
        max_growth=1e8,
        youth=512,
        gain_decay=0.95,
        gain_step=0.6,
        gain_range=(-8.0, 12.0),
        level_deadband=1.0,
        power_floor=2.0,
        concave_floor=80.0,
        voltage_floor=(14.0, 14.0),
        floor_follows_gain=False,
        firm_by_age=1.0,
        max_stalls=5.0,
        long_average_from=2048,
        momentum=True,
        renews=True,
        closed_form=True,
        level_tolerance=3.0,
        max_cost_scale=16.0,
        price_tolerance_scale=0.1,
    ),
}

STATE_SIZES: Final = {1: (6, 0), 2: (10, 6)}
"""How many numbers a handover has for each coordinate, and then for the line as a whole."""
