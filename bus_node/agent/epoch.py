"""A stretch of rounds with no restart or change of data in it. The greatest epoch wins."""

from typing import Final

from msgspec import Struct

COLD_EVERY: Final = 1000
"""An epoch whose number is a multiple of this starts from nothing, as the first one does."""
LONGEST_LEAP: Final = 2**32
"""A bus catches up by no more at a time, so that no neighbour can use the numbers up."""


class Epoch(Struct, frozen=True, order=True, gc=False):
    number: int = 0
    start: int = 0
    """How many rounds count as done when it begins."""

    @property
    def cold(self) -> bool:
        return self.number % COLD_EVERY == 0 and self.start == 0

    def next_warm(self, start: int = 0) -> "Epoch":
        number = self.number + 1
        return Epoch(number + (number % COLD_EVERY == 0), start)

    def next_cold(self) -> "Epoch":
        return Epoch((self.number // COLD_EVERY + 1) * COLD_EVERY)

    def towards(self, greater: "Epoch") -> "Epoch":
        farthest = self.number + LONGEST_LEAP
        return greater if greater.number <= farthest else Epoch(farthest)
