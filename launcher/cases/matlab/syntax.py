"""The parsed form of a script.

Runs of operators and of subscripts are flat lists, so a tree is only as deep as its brackets.
"""

from array import array
from collections.abc import Callable, Iterator

from msgspec import Struct, field
from msgspec.structs import astuple


class Colon(Struct):
    """A subscript that selects everything."""


class End(Struct):
    """The last index, inside a subscript."""


class Subscripts(Struct):
    arguments: list["Expression"]
    braces: bool


class Reference(Struct):
    """A variable or function, then field names and subscripts: `mpc.bus(1, PD)`."""

    name: str
    steps: list[str | Subscripts]


class Unary(Struct):
    operator: str
    operand: "Expression"


class Chain(Struct):
    """Operators applied from left to right. A transposition has no right operand."""

    first: "Expression"
    rest: list[tuple[str, "Expression | None"]]


class Range(Struct):
    start: "Expression"
    step: "Expression"
    stop: "Expression"


class Row(Struct):
    items: list["Expression"]
    line: int


class PlainRows(Struct):
    """Successive rows of one width that hold only numbers, packed."""

    width: int
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[int] = field(default_factory=list)


class Brackets(Struct):
    """A matrix, or in braces a cell array."""

    rows: list[Row | PlainRows]
    braces: bool


Expression = float | str | Colon | End | Reference | Unary | Chain | Range | Brackets


class Assign(Struct):
    target: Reference
    value: Expression
    line: int


class Unpack(Struct):
    """`[A, B] = idx_bus`, `[m, i] = max(x)`, or with no names a bare `define_constants`."""

    names: list[str]
    call: Reference
    line: int


class If(Struct):
    branches: list[tuple[Expression, list["Statement"]]]
    line: int


class For(Struct):
    variable: str
    values: Expression
    body: list["Statement"]
    line: int


class Jump(Struct):
    word: str
    """return, break or continue."""
    line: int


class Show(Struct):
    """An expression on its own, such as `disp(x)`."""

    value: Expression
    line: int


class Command(Struct):
    """Words without brackets, such as `clear all`."""

    words: list[str]
    line: int


Statement = Assign | Unpack | If | For | Jump | Show | Command


class Script(Struct):
    outputs: list[str]
    """What its function returns. A file with no function line has none."""
    statements: list[Statement]


def names_in(node: object, step: Callable[[], None]) -> Iterator[str]:
    """The variables and functions that a part of the tree refers to."""
    step()
    if isinstance(node, Reference):
        yield node.name
    if isinstance(node, Struct) and not isinstance(node, PlainRows):
        node = astuple(node)
    if isinstance(node, list | tuple):
        for part in node:
            yield from names_in(part, step)
