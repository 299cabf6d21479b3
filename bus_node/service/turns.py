"""When a service may wake the network with its updates, so that answers keep coming.

Each waking begins the run anew. So a service wakes it once, and then waits for the answer. If all
do so, a run is interrupted only so often, however fast the readings come.
"""

FIRST_PATIENCE = 500
"""In rounds. A run may be hopeless on the very data that the waiting update puts right."""
REST_ROUNDS = 10
SHORTEST_REST, LONGEST_REST = 0.05, 10.0
"""In seconds. Other buses may still be in the round in which we have ended, and need their turn."""


class Turns:
    """Rounds are counted through all changes of data. Seconds are on any clock that only rises."""

    def __init__(self, now: float) -> None:
        self._woken_in: int | None = None
        """The round of our last waking, unless it has been answered."""
        self._patience = FIRST_PATIENCE
        self._began, self._rested = now, now

    def is_ours(self, rounds: int) -> bool:
        return self._woken_in is None or rounds - self._woken_in >= self._patience

    def is_rested(self, now: float) -> bool:
        return now >= self._rested

    def woke(self, rounds: int) -> None:
        """Patience that has run out doubles, so that it will do for the slowest network."""
        if self._woken_in is not None and self.is_ours(rounds):
            self._patience *= 2
        self._woken_in = rounds

    def running(self, now: float) -> None:
        """Whoever has woken it."""
        self._began = now

    def answered(self, rounds_taken: int, solved: bool, now: float) -> None:
        rest = SHORTEST_REST + REST_ROUNDS * (now - self._began) / max(rounds_taken, REST_ROUNDS)
        self._woken_in, self._rested = None, now + min(rest, LONGEST_REST)
        self._patience = max(FIRST_PATIENCE, 2 * rounds_taken * solved)
