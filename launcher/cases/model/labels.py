"""What another tool calls the parts of a case that was converted from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from bus_node.config.tables import Element, Storage, fixed_injection

Label = tuple[str, int]
"""A table of that tool, and an index in it."""


@dataclass(frozen=True)
class Labels:
    gen: tuple[Label, ...] = ()
    """One for each row, or none."""
    branch: tuple[Label, ...] = ()
    joined: tuple[tuple[int, str, int], ...] = ()
    """The number and name of each bus that a closed switch merges into another, and that other."""
    added: Mapping[int, int] = field(default_factory=dict)
    """Each bus that the source does not have, such as a transformer's star, and one beside it."""
    elements: Mapping[int, tuple[Element, ...]] = field(default_factory=dict)
    """By bus. The table's load is net of the fixed ones, so it is a whole case without them."""
    left_out: tuple[Element, ...] = ()
    """Those that have no place in the case."""
    groups: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """For `area` and for `zone`, the source's word for each bus."""
    storage: tuple[Storage, ...] = ()
    """The energy behind those generators that are batteries. Its numbers are not checked yet."""

    def merged(self, bus: int) -> int:
        """The number under which a bus runs."""
        return self._merged.get(bus, bus)

    @cached_property
    def _merged(self) -> dict[int, int]:
        return {number: other for number, _, other in self.joined}

    def fixed(self, bus: int) -> complex:
        """What is fed in there beside the load, in MW and MVAr."""
        return fixed_injection(self.elements.get(bus, ()))

    def name(self, table: str, row: int) -> str | None:
        """Such as "load 3", for a row that counts from 1. A cost goes by its generator."""
        if table == "storage":
            known = 0 < row <= len(self.storage)
            return self.name("gen", self.storage[row - 1].generator or 0) if known else None
        labels = self.branch if table == "branch" else self.gen if table.startswith("gen") else ()
        if table == "gencost" and row > len(labels):
            row -= len(labels)
        return "{} {}".format(*labels[row - 1]) if 0 < row <= len(labels) else None
