"""How a bus corrects its guess of which limits hold.

Each guess is borne out while one number of the answer, its *position*, stays within a range. The
first tries correct all wrong guesses at once. That is quick, but it can cycle. Later tries imagine
a problem for which the guesses are right, move it towards the true one, and correct the guess that
fails first on the way. So each limit is passed about once, however many there are.
"""

from math import inf
from typing import Final

BOLD_TRIES: Final = 3
ROUNDING: Final = 1e-12
"""A limit counts as broken only if it is overrun by more than this."""


class Guesses:
    def __init__(self) -> None:
        self.wrong = 0
        self._bold = True
        self._seen: list[tuple[float, float, float]] = []
        self._imagined: list[float] = []
        """These are the positions in the imagined problem."""
        self._first = -1

    def begin(self, tries: int) -> None:
        """Prepare for the positions of a try that follows so many others."""
        self.wrong, self._bold = 0, tries < BOLD_TRIES
        if not self._bold:
            self._seen, self._first = [], -1
            if tries == BOLD_TRIES:
                self._imagined = []

    def side(self, position: float, low: float, high: float) -> float:
        """Give the side, −1 or 1, towards which a guess is to be corrected now, or else 0."""
        side = 1.0 if position > high else -1.0 if position < low else 0.0
        if side != 0:
            self.wrong += 1
        if self._bold:
            return side
        self._seen.append((position, low, high))
        return side if len(self._seen) == self._first + 1 else 0.0

    def held(self, held: float, value: float, low: float, high: float, price: float) -> float:
        """Review the guess that a value is held at its lower limit (−1), its upper (1) or none (0).

        The price is the multiplier of that limit. Beyond the limit it stands for the position.
        """
        if held == 0:
            if self._bold and low <= value <= high:  # So it is for nearly all, in every step.
                return 0.0
            return self.side(value, low - ROUNDING, high + ROUNDING)
        within = (value, inf) if held > 0 else (-inf, value)
        return 0.0 if self.side(value + price, within[0], within[1]) else held

    def choose(self) -> bool:
        """Pick the guess that fails first, and tell whether all must be shown again for that."""
        if self._bold:
            return False
        self._imagined = self._imagined or [_well_inside(*each) for each in self._seen]
        least = inf
        for index, (position, low, high) in enumerate(self._seen):
            self._imagined[index] = start = max(low, min(self._imagined[index], high))
            end = max(low, min(position, high))
            if end != position and (share := (end - start) / (position - start)) < least:
                least, self._first = share, index
        for index, seen in enumerate(self._seen):
            self._imagined[index] += least * (seen[0] - self._imagined[index])
        self._seen = []
        return True


def _well_inside(position: float, low: float, high: float) -> float:
    margin = min(1.0, (high - low) / 2)
    return max(low + margin, min(position, high - margin))
