"""The table `[[control]]`: the ratio and the shift that a bus may choose for one of its lines."""

import math
from math import inf
from typing import Annotated, Literal, NamedTuple

from bus_node.devices.generator.table import Device
from bus_node.schema import Faults, Field

MOST_STEPS = 1000
Lever = Literal["tap", "shift"]


class Span(NamedTuple):
    """The values of a ratio, or of a shift in degrees. A step of 0 allows all between the ends."""

    low: float
    high: float
    step: float

    def steps(self) -> list[float]:
        count = math.floor((self.high - self.low) / self.step + 1e-6) if self.step else -1
        return [self.low + self.step * place for place in range(count + 1)]


class Control(Device, frozen=True, omit_defaults=True):
    """Its `row` is that of the line.

    At the from end its values take the place of the line's `tap` and `shift_deg`. At the to end
    they are those of one more ideal transformer there, which otherwise has 1 and 0.
    """

    KEY, NOUNS = "control", ("control", "controls")

    tap_min: Annotated[
        float | None, Field(least=0.1, most=10, not_above="tap_max", example="0.9")
    ] = None
    tap_max: Annotated[float | None, Field(least=0.1, most=10, example="1.1")] = None
    tap_step: Annotated[float, Field(least=0)] = 0.0
    """The ratio moves in such steps from `tap_min`, or freely if this is 0."""
    shift_min_deg: Annotated[float | None, Field(least=-720, not_above="shift_max_deg")] = None
    shift_max_deg: Annotated[float | None, Field(most=720)] = None
    shift_step_deg: Annotated[float, Field(least=0)] = 0.0
    angle_min_deg: Annotated[float, Field(least=-inf, not_above="angle_max_deg")] = -inf
    """A shifter's line has its angle limits here, since the far end cannot know its shift."""
    angle_max_deg: Annotated[float, Field(most=inf)] = inf

    def spans(self) -> dict[Lever, Span]:
        """Give the values of each lever that it has."""
        return {
            lever: Span(low, high, step)
            for lever, (low, high, step) in self._levers().items()
            if low is not None and high is not None
        }

    def faults(self) -> Faults:
        if not self.spans():
            yield "", "give tap_min and tap_max, or shift_min_deg and shift_max_deg"
        for lever, (low, high, step) in self._levers().items():
            unit = "_deg" * (lever == "shift")
            if low is None or high is None:
                if low is not None or high is not None or step:
                    yield "", f"give both {lever}_min{unit} and {lever}_max{unit}"
            elif step and high - low > MOST_STEPS * step:
                yield f"{lever}_step{unit}", f"that makes over {MOST_STEPS:,} steps; 0 allows all"
        if "shift" not in self.spans() and (self.angle_min_deg, self.angle_max_deg) != (-inf, inf):
            yield "", "only a shifter has angle limits here; give them in the [[line]]"

    def _levers(self) -> dict[Lever, tuple[float | None, float | None, float]]:
        return {
            "tap": (self.tap_min, self.tap_max, self.tap_step),
            "shift": (self.shift_min_deg, self.shift_max_deg, self.shift_step_deg),
        }
