"""A case as its file gives it: MATPOWER's tables, with every row kept."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from launcher.cases.model.columns import BUS_I, PD, QD
from launcher.cases.model.labels import Labels
from launcher.cases.model.origin import Origin

Table = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A power network in the columns of MATPOWER's case format, version 2.

    The tables are read-only and hold all rows, in service or not.
    """

    name: str
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table | None = None
    bus_names: tuple[str, ...] = ()
    """One for each row of `bus`, or none."""
    warnings: tuple[str, ...] = ()
    """What the source holds that is not modelled."""
    branch_g: Table | None = field(default=None, kw_only=True)
    """For each row of `branch`, a conductance beside its charging, such as iron losses, in p.u."""
    flow_limit: FlowLimit = field(default="S", kw_only=True)
    """What its ratings bound, unless a run says otherwise."""
    _origin: Origin | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("bus", "gen", "branch", "gencost", "branch_g"):
            if (given := getattr(self, name)) is not None:
                try:
                    table = np.array(given, dtype=float)
                except ValueError:
                    raise InputError(f"{self.name}: {name} must be a table of numbers") from None
                table.flags.writeable = False
                object.__setattr__(self, name, table)
        object.__setattr__(self, "base_mva", float(self.base_mva))
        object.__setattr__(self, "bus_names", tuple(map(str, self.bus_names)))

    def __repr__(self) -> str:
        return (
            f"<Case {self.name}: {len(self.bus)} buses, {len(self.gen)} generators,"
            f" {len(self.branch)} branches>"
        )

    def with_load(self, bus: int, *, mw: float | None = None, mvar: float | None = None) -> "Case":
        """A copy with another load at the bus of that number. What is left out stays as it is."""
        rows = self.bus[:, BUS_I] == bus
        if not rows.any():
            raise InputError(f"{self.name} has no bus {bus!r}")
        table = self.bus.copy()
        for column, name, amount in ((PD, "mw", mw), (QD, "mvar", mvar)):
            if amount is not None:
                table[rows, column] = _finite(name, amount)
        return replace(self, bus=table)

    def scaled_load(self, factor: float) -> "Case":
        """A copy with every bus's real and reactive load multiplied by `factor`.

        Dispatchable loads, which are rows of `gen`, stay as they are.
        """
        table = self.bus.copy()
        table[:, [PD, QD]] *= _finite("factor", factor)
        return replace(self, bus=table)


def origin_of(case: Case) -> Origin:
    return case._origin or Origin(case.name)


def labels_of(case: Case) -> Labels:
    """They are void once rows have been added or removed."""
    labels = origin_of(case).labels
    fit = (len(labels.gen), len(labels.branch)) == (len(case.gen), len(case.branch))
    return labels if fit else Labels()


def _finite(name: str, number: float) -> float:
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}")
    return number
