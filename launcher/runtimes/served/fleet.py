"""What the supervisor asks of whatever runs the buses: processes, or containers."""

from collections.abc import Collection, Mapping
from typing import Protocol


class Fleet(Protocol):
    """Serves each folder. A bus here is a whole service. Whoever made the fleet also removes it."""

    cuts_for_real: bool = False
    """If not, the buses drop their messages across a cut themselves."""

    def start(self, buses: Collection[int]) -> None:
        """Start these buses, for the first time or again. They need not be up on return."""

    def kill(self, bus: int) -> None:
        """SIGKILL this bus alone. It must be gone on return, and stay so until started."""

    def exited(self) -> Mapping[int, str]:
        """The buses that have stopped unasked since the last call, each with a few words on why.

        This is called many times a second, so a fleet for which it is slow may answer late.
        """

    def set_cuts(self, cuts: Collection[frozenset[int]]) -> None:
        """Cut the network between each of these sets of buses and the rest, and nowhere else."""
        return

    def stop(self) -> None:
        """SIGTERM every bus and wait a bounded time, so that each writes down its last state."""
