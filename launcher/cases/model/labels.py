"""What another tool calls the parts of a case that was converted from it."""

from dataclasses import dataclass

Label = tuple[str, int]
"""A table of that tool, and an index in it."""


@dataclass(frozen=True)
class Labels:
    gen: tuple[Label, ...] = ()
    """One for each row, or none."""
    branch: tuple[Label, ...] = ()
    joined: tuple[tuple[int, str, int], ...] = ()
    """The number and name of each bus that a closed switch merges into another, and that other."""
