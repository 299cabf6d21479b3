"""The parsed form of a script.

Runs of operators and of subscripts are flat lists, so a tree is only as deep as its brackets.
"""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass


@dataclass(slots=True)
class Colon:
    """A subscript that selects everything."""


@dataclass(slots=True)
class End:
    """The last index, inside a subscript."""


@dataclass(slots=True)
class Subscripts:
    arguments: list["Expression"]
    braces: bool


@dataclass(slots=True)
class Reference:
    """A variable or function, then field names and subscripts: `mpc.bus(1, PD)`."""

    name: str
    steps: list[str | Subscripts]


@dataclass(slots=True)
class Unary:
    operator: str
    operand: "Expression"


@dataclass(slots=True)
class Chain:
    """Operators applied from left to right. A transposition has no right operand."""

    first: "Expression"
    rest: list[tuple[str, "Expression | None"]]


@dataclass(slots=True)
class Range:
    start: "Expression"
    step: "Expression"
    stop: "Expression"


@dataclass(slots=True)
class Row:
    items: list["Expression"]
    line: int


@dataclass(slots=True)
class PlainRows:
    """Successive rows of one width that hold only numbers, packed."""

    width: int
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[int] = field(default_factory=list)


@dataclass(slots=True)
class Brackets:
    """A matrix, or in braces a cell array."""

    rows: list[Row | PlainRows]
    braces: bool


Expression = float | str | Colon | End | Reference | Unary | Chain | Range | Brackets


@dataclass(slots=True)
class Assign:
    target: Reference
    value: Expression
    line: int


@dataclass(slots=True)
class Unpack:
    """`[A, B] = idx_bus`, or with no names a bare `define_constants`."""

    names: list[str]
    function: str
    line: int


@dataclass(slots=True)
class If:
    branches: list[tuple[Expression, list["Statement"]]]
    line: int


@dataclass(slots=True)
class For:
    variable: str
    values: Expression
    body: list["Statement"]
    line: int


@dataclass(slots=True)
class Jump:
    word: str
    """return, break or continue."""
    line: int


@dataclass(slots=True)
class Show:
    """An expression on its own, such as `disp(x)`."""

    value: Expression
    line: int


@dataclass(slots=True)
class Command:
    """Words without brackets, such as `clear all`."""

    words: list[str]
    line: int


Statement = Assign | Unpack | If | For | Jump | Show | Command


@dataclass(slots=True)
class Script:
    outputs: list[str]
    """What its function returns. A file with no function line has none."""
    statements: list[Statement]


def names_in(node: object, step: Callable[[], None]) -> Iterator[str]:
    """The variables and functions that a part of the tree refers to."""
    step()
    if isinstance(node, Reference):
        yield node.name
    if is_dataclass(node) and not isinstance(node, PlainRows):
        node = [getattr(node, each.name) for each in fields(node)]
    if isinstance(node, list | tuple):
        for part in node:
            yield from names_in(part, step)
