"""How the fields of a bus's tables are declared, checked and patched.

A field is declared once, as `name: Annotated[float, Field(...)]`, and its name ends in its unit.
Its key in `bus.toml`, its line in the template, its column in a profile, its flag in an update
and its checks all follow from that. A field with no `Field` need only be finite.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

from msgspec import Struct
from msgspec.structs import fields, replace

from bus_node.maths.settings import Table

LARGEST = 1e18
SMALLEST = 1e-18
"""No impedance, tap or scale is smaller, since other numbers are divided by those."""
_ROW_KEYS: set[str] = set()


class Column(NamedTuple):
    """The name of one value: a field's key, and the number of its bus, row or element."""

    key: str
    number: int

    def __str__(self) -> str:
        return self.key if self in SCALES else f"{self.key}:{self.number}"

    @property
    def is_switch(self) -> bool:
        return self.key in ("line", "generator") or self.key.endswith(".in_service")


LOAD_SCALE, SGEN_SCALE = SCALES = Column("load_scale", 0), Column("sgen_scale", 0)
Patch = dict[Column, Any]
"""The values that a period or an update puts in place of the written ones."""
Cells = Mapping[Any, Any]
"""A patch that is only read. A plain pair is then a far quicker key than a `Column`."""
Faults = Iterator[tuple[str, str]]
"""Each fault is a key, or none for the whole table, and what is wrong with it."""
Series = Callable[[str], list[float] | None]
"""Gives the value of a row's key in each period, or None if the profile has no such column."""


class Field(Struct, frozen=True):
    """The declaration of one field of a table."""

    flag: str = ""
    """An update may set a field that has this sentence, which is the help of its flag."""
    varies: bool = False
    """Whether a profile may set it for each period."""
    least: float = -LARGEST
    most: float = LARGEST
    expected: str = ""
    """How a message describes those bounds, if the numbers alone would not help."""
    not_above: str = ""
    """The name of another field of the table, which this one may not exceed."""
    example: str = ""
    """The value that the template of `bus.toml` shows, as TOML."""
    key: str = ""
    """What profiles and updates call it. That is its name, unless another table has that too."""
    name: str = ""
    written: str = ""
    """Its key in `bus.toml`. `fields_of` fills in this, its name and its key."""

    def fault(self, value: float) -> str | None:
        """Say how the value is out of bounds, or return None."""
        if self.least <= value <= self.most:
            return None
        wanted = f"a finite number within ±{LARGEST:g}"
        if abs(value) <= LARGEST:
            wanted = f"at least {self.least:g}" if value < self.least else f"at most {self.most:g}"
        is_percent = self.most == 1 and 10 <= value <= 100
        hint = f", such as {value / 100:g} for {value:g}%" if is_percent else ""
        return f"expected {self.expected or wanted}{hint}, got {value}"


@cache
def fields_of(table: type[Struct]) -> dict[str, Field]:
    """Return the declaration of each of a table's fields, by its name."""
    found = {}
    for each in fields(table):
        notes = getattr(each.type, "__metadata__", ())
        own = next((note for note in notes if isinstance(note, Field)), Field())
        key = own.key or each.name
        found[each.name] = replace(own, key=key, name=each.name, written=each.encode_name)
    return found


@cache
def settable(table: type[Struct]) -> list[Field]:
    """List the fields that a profile or an update may set."""
    return [field for field in fields_of(table).values() if field.varies or field.flag]


class Checked(Table, frozen=True):
    """A table with rules beyond the bounds of its fields."""

    def faults(self) -> Faults:
        return iter(())


class Row(Checked, frozen=True):
    """One of several tables of a kind, such as a line, which a patch names by its number."""

    KEY: ClassVar[str] = ""
    """What `bus.toml` calls these tables. The flag that chooses one has the same name."""
    ID: ClassVar[str] = "row"
    """The field that holds its number."""
    NOUNS: ClassVar[tuple[str, str]]
    """What a message calls one of them, and several."""
    MORE_COLUMNS: ClassVar[tuple[str, ...]] = ()
    """The keys of a profile that are no fields, and that its own methods interpret."""
    NEEDS_HORIZON: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _ROW_KEYS.add(cls.KEY)

    @classmethod
    def column_keys(cls) -> list[str]:
        """List the keys under which a profile may change such a row."""
        return [*(field.key for field in settable(cls) if field.varies), *cls.MORE_COLUMNS]

    def column(self, key: str) -> Column:
        return Column(key, getattr(self, self.ID))

    def changes(self, patch: Cells) -> dict[str, Any]:
        """Pick the values that the patch gives this row, by the names of their fields."""
        number, changes = getattr(self, self.ID), {}
        for field in settable(type(self)):
            if (field.key, number) in patch:
                changes[field.name] = patch[field.key, number]
        return changes

    def patched(self, patch: Cells) -> Self:
        return replace(self, **changes) if (changes := self.changes(patch)) else self

    def in_period(self, patch: Cells) -> Self | None:
        """Return the row as a period has it, or None if that takes it out of service."""
        return self.patched(patch)

    def period_faults(self, series: Series, name: str) -> Iterator[tuple[int | None, str]]:
        """Yield each period that breaks a rule beyond the fields' bounds, and say how."""
        return iter(())


def faults_of(table: Struct) -> Faults:
    """Yield all that is wrong with a table, and with those within it, each taken by itself."""
    declared = fields_of(type(table)).values()
    for field in declared:
        yield from _faults_in(getattr(table, field.name), field.written, field)
    for field in (field for field in declared if field.not_above):
        low, high = getattr(table, field.name), getattr(table, field.not_above)
        if None not in (low, high) and low > high:
            yield field.written, f"{low} is above {field.not_above}, {high}"
    if isinstance(table, Checked):
        yield from table.faults()


def _faults_in(value: object, place: str, field: Field) -> Faults:
    if isinstance(value, int | float):
        if why := field.fault(value):
            yield place, why
    elif isinstance(value, tuple):
        for count, item in enumerate(value, start=1):
            yield from _faults_in(item, nth(place, count), field)
    elif isinstance(value, Struct):
        yield from ((f"{place}, {key}" if key else place, why) for key, why in faults_of(value))


def nth(key: str, count: int) -> str:
    """Name an item of a list. "neighbour 2" would read as bus 2, so it is "2nd [[neighbour]]"."""
    if not key or key not in _ROW_KEYS:
        return f"{key} {count}"
    ending = "th" if 10 < count % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
    return f"{count}{ending} [[{key}]]"
