"""What an exact area asks of Ipopt, and what it gets back. Whoever drives the area carries both."""

from msgspec import Struct

from bus_node.maths.method import Numbers
from bus_node.maths.model import BusModel, Point
from bus_node.maths.settings import RunSettings


class Task(Struct, frozen=True):
    settings: RunSettings
    buses: list[BusModel]
    """Connected ones, with their closed circuits. It is the same list until they change."""
    ties: dict[int, Numbers]
    """By row: z, λ and ρ, each for the four coordinates."""
    cold: bool
    """Whether the last answer is no place to start from."""
    renewed: bool = False
    """Whether some bus's data have changed since, so that all commitments are void."""
    commits: bool = False
    """Whether the area has converged on its last answer, which a battery cannot follow."""


class Outcome(Struct, frozen=True):
    points: list[Point]
    """By bus. There are none if Ipopt did not even leave a last attempt."""
    drops: dict[int, tuple[float, float]]
    """By row, a tie line's a and b."""
    failure: str | None = None
    """Why this is not the optimum of the area's own problem."""
    rough: bool = False
    """Whether it is only near that optimum, which is enough while the tie lines still move."""
