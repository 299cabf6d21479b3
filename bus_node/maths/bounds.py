"""Nothing in a message lies beyond these bounds, and no method may offer what does."""

from typing import Final

MAX_MAGNITUDE: Final = 10.0
MAX_ANGLE: Final = 1e4
MAX_AGE: Final = 10**15
"""Of the state of a line."""
LARGEST: Final = 1e100
"""Of any number whose meaning only a user's method knows."""


def plausible_voltages(values: tuple[float, ...]) -> bool:
    """Whether these are pairs of a magnitude and an angle within bounds. NaN is not."""
    for index in range(0, len(values), 2):
        if not (0 < values[index] <= MAX_MAGNITUDE and abs(values[index + 1]) <= MAX_ANGLE):
            return False
    return True
