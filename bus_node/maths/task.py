"""What an exact area asks of Ipopt, and what it gets back. Whoever drives the area carries both."""

from msgspec import Struct

from bus_node.errors import InputError
from bus_node.maths.model import BusProblem, Point
from bus_node.maths.settings import RunSettings

Ties = dict[tuple[int, int], tuple[float, ...]]
"""Each tie line has its numbers here, by its state and its row."""


class Task(Struct, frozen=True):
    settings: RunSettings
    buses: list[BusProblem]
    """Connected ones, with their closed circuits. It is the same list until they change."""
    ties: Ties
    """These are z, λ and ρ of the four coordinates, or the state of a method for areas."""
    cold: bool
    """Whether the last answer is no place to start from."""
    renewed: bool = False
    """Whether some bus's data have changed since, so that all commitments are void."""
    commits: bool = False
    """Whether the area has converged on its last answer, which a battery cannot follow."""


class Outcome(Struct, frozen=True):
    points: list[Point]
    """By bus. There are none if Ipopt did not even leave a last attempt."""
    ties: Ties
    """These are a and b, or what a method for areas is to send."""
    failure: str | None = None
    """Why this is not the optimum of the area's own problem."""
    rough: bool = False
    """Whether it is not yet one to stop at, though it is enough while the tie lines still move."""
    stalled: bool = False
    """Whether the area has only ceased to move, which need not be at the optimum."""
    error: InputError | None = None
    """The user's method has failed in this way."""
