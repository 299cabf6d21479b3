"""What the checks share: a case with its rows in service, and a way to name a row."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from launcher.cases.model import columns as c
from launcher.cases.model import topology
from launcher.cases.model.case import Case, Table, labels_of, origin_of
from launcher.common.text import buses_named

Complaints = Iterator[str]
Mask = NDArray[np.bool_]


class Subject:
    """A case under examination."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.source = origin_of(case).source

    @cached_property
    def live(self) -> topology.InService:
        return topology.in_service(self.case)

    @cached_property
    def islands(self) -> list[topology.Rows]:
        return topology.island_rows(self.case)

    def table(self, name: str) -> Table:
        table: Table = getattr(self.case, name)
        return table

    def rows(self, table: str, wrong: Mask) -> Iterator[tuple[str, list[float]]]:
        """The place and cells of each row that `wrong` marks."""
        for index in np.flatnonzero(wrong).tolist():
            yield self.place(table, index), self.table(table)[index].tolist()

    def live_rows(self, table: str, wrong: Mask | None = None) -> Iterator[tuple[str, list[float]]]:
        """The same among rows in service. What is switched off may hold anything."""
        live = np.zeros(len(self.table(table)), bool)
        live[getattr(self.live, table)] = True
        return self.rows(table, live if wrong is None else live & wrong)

    def place(self, table: str, index: int) -> str:
        place, row = origin_of(self.case).place(table, index), self.table(table)[index]
        if table == "bus" and labels_of(self.case).gen:
            return f"{self.source}: bus {row[c.BUS_I]:.16g}"
        if table == "branch":
            return f"{place} (bus {row[c.F_BUS]:.16g} to {row[c.T_BUS]:.16g})"
        return place if table == "gencost" else f"{place} (bus {row[0]:.16g})"

    def named(self, table: str, rows: list[int]) -> str:
        """The first of some rows that count from 1, and how many more there are."""
        first = labels_of(self.case).name(table, rows[0]) or f"{table} row {rows[0]}"
        return first + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")

    def buses(self, rows: topology.Rows) -> str:
        return buses_named(map(int, self.case.bus[rows, c.BUS_I]))
