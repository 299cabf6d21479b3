"""The headings of a profile."""

import difflib
import re
from typing import NamedTuple

from bus_node.errors import InputError


class Column(NamedTuple):
    key: str
    number: int
    """Of a bus, the row of a generator or a branch, or the index of a pandapower element."""

    def __str__(self) -> str:
        return self.key if self in SCALES else f"{self.key}:{self.number}"

    @property
    def element(self) -> tuple[str, int] | None:
        """The pandapower table and index that it names, if it does."""
        table, dot, _ = self.key.partition(".")
        return (table, self.number) if dot else None

    @property
    def is_switch(self) -> bool:
        return self.key in ("line", "generator") or self.key.endswith(".in_service")


LOAD_SCALE, SGEN_SCALE = SCALES = Column("load_scale", 0), Column("sgen_scale", 0)
Period = dict[Column, float]
"""All that one row or an earlier one has set."""

OF_ROWS = {
    "load_mw": "BUS",
    "load_mvar": "BUS",
    "p_max_mw": "ROW",
    "p_min_mw": "ROW",
    "price_per_mwh": "ROW",
    "line": "ROW",
}
OF_A_SERVICE = (
    *("q_min_mvar", "q_max_mvar", "generator"),
    *("v_min_pu", "v_max_pu", "shunt_mw", "shunt_mvar"),
)
"""What a case's profile can come down to. Only a service's own may have these as headings."""
FIXED = ("p_mw", "q_mvar", "scaling", "in_service")
LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
BRANCHES = ("line", "trafo", "trafo3w", "impedance")
OF_ELEMENTS = {
    **dict.fromkeys(("load", "sgen", "storage"), (*FIXED, *LIMITS)),
    "gen": ("p_mw", "vm_pu", "in_service", *LIMITS),
    "ext_grid": ("vm_pu", "in_service", *LIMITS),
    "poly_cost": ("cp1_eur_per_mw",),
    **dict.fromkeys(BRANCHES, ("in_service",)),
}
_NUMBERED = (*OF_ROWS, *(f"{table}.{key}" for table, keys in OF_ELEMENTS.items() for key in keys))
WORDS = ("period", *map(str, SCALES), *_NUMBERED)
REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_KNOWN = ", ".join(["period", *map(str, SCALES), *map(":".join, OF_ROWS.items())])


def column_of(heading: str, source: object, also: tuple[str, ...] = ()) -> Column:
    key, _, number = heading.partition(":")
    if heading in map(str, SCALES):
        return Column(key, 0)
    if (key in _NUMBERED or key in also) and re.fullmatch("[0-9]{1,18}", number):
        return Column(key, int(number))
    table, dot, _ = key.partition(".")
    if key in _NUMBERED:
        hint = f"it is written {key}:{OF_ROWS.get(key, 'INDEX')}"
    elif dot and table in OF_ELEMENTS:
        hint = f"of {table}, a profile sets {', '.join(OF_ELEMENTS[table])}"
    elif dot:
        hint = f"a profile sets columns of {', '.join(OF_ELEMENTS)}"
    else:
        hint = f"the columns are {_KNOWN}, and pandapower's, such as load.p_mw:INDEX"
    if (near := difflib.get_close_matches(key, WORDS, n=1, cutoff=0.75)) and near[0] != key:
        hint = f"did you mean {near[0]}? {hint}"
    raise InputError(f"{source}: unknown column {heading!r:.80}; {hint}")
