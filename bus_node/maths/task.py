"""What an exact area asks of Ipopt, and what it gets back. Whoever drives the area carries both."""

from msgspec import Struct

from bus_node.maths.method import Numbers
from bus_node.maths.model import BusProblem, Point
from bus_node.maths.settings import RunSettings


class Task(Struct, frozen=True):
    settings: RunSettings
    buses: list[BusProblem]
    """Connected ones, with their closed circuits. It is the same list until they change."""
    ties: dict[tuple[int, int], Numbers]
    """Each tie line has z, λ and ρ of its four coordinates here, by its state and its row."""
    cold: bool
    """Whether the last answer is no place to start from."""
    renewed: bool = False
    """Whether some bus's data have changed since, so that all commitments are void."""
    commits: bool = False
    """Whether the area has converged on its last answer, which a battery cannot follow."""


class Outcome(Struct, frozen=True):
    points: list[Point]
    """By bus. There are none if Ipopt did not even leave a last attempt."""
    drops: dict[tuple[int, int], tuple[float, float]]
    """Each tie line has its a and b here, by its state and its row."""
    failure: str | None = None
    """Why this is not the optimum of the area's own problem."""
    rough: bool = False
    """Whether it is only near that optimum, which is enough while the tie lines still move."""
