"""A case as its file gives it: MATPOWER's tables with every row kept, and where they came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bus_node.config.tables import Element, fixed_injection
from bus_node.devices.control.table import Control
from bus_node.devices.storage.table import Storage
from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from bus_node.schema import faults_of
from launcher.cases.columns import BUS_I, PD, QD, TABLES, names
from launcher.cases.storage import COLUMNS, EXTRA, PLAIN, storage_of

Table = NDArray[np.float64]
OF_CONTROLS = ("dcline", "dclinecost", "branch_oltc_pst")
Label = tuple[str, int]
"""It names a table of another tool, and an index in that table."""


class Tap(NamedTuple):
    """A tap changer of another tool, which stands at `position` in the case as it is written."""

    position: float
    remark: str = ""
    """What of it no control can move, and why."""
    column: str = ""
    """It moves this column of a result's `branches`, from `written` and by `step` a position."""
    written: float = 0.0
    step: float = 1.0
    derating: float = 1.0
    """This share of its branch's rating keeps the source's own limit at every position."""

    def position_in(self, branch: object) -> float:
        if (value := getattr(branch, self.column, None)) is None:
            return self.position
        return round(self.position + math.remainder(value - self.written, 360) / self.step, 6) + 0.0


@dataclass(frozen=True)
class Labels:
    """What another tool calls the parts of a case that was converted from it."""

    gen: tuple[Label, ...] = ()
    """There is one for each row, or none, and so it is for `branch`."""
    branch: tuple[Label, ...] = ()
    joined: tuple[tuple[int, str, int], ...] = ()
    """The number and name of each bus that a closed switch merges into another, and that other."""
    added: Mapping[int, int] = field(default_factory=dict)
    """Each bus that the source lacks, such as a transformer's star, maps to one beside it."""
    elements: Mapping[int, tuple[Element, ...]] = field(default_factory=dict)
    """What is at each bus. The table's load is net of the fixed ones, so it holds without them."""
    left_out: tuple[Element, ...] = ()
    """These elements have no place in the case."""
    groups: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """For `area` and for `zone`, this has the source's word for each bus."""
    storage: tuple[Storage, ...] = ()
    """The energy behind those generators that are batteries. Its numbers are not checked yet."""
    controls: tuple[tuple[int, Control], ...] = ()
    """The source's tap changers, each with the bus that owns it. `--control` sets them free."""
    dcline: tuple[Label, ...] = ()
    taps: Mapping[int, Tap] = field(default_factory=dict)
    """The tap changers by the rows of their branches, whether or not they have a control."""

    def merged(self, bus: int) -> int:
        """The number under which a bus runs."""
        return self._merged.get(bus, bus)

    @cached_property
    def _merged(self) -> dict[int, int]:
        return {number: other for number, _, other in self.joined}

    def fixed(self, bus: int) -> complex:
        """What is fed in at a bus beside its load, in MW and MVAr."""
        return fixed_injection(self.elements.get(bus, ()))

    def name(self, table: str, row: int) -> str | None:
        """Give a name such as "load 3" for a row that counts from 1. A cost has its generator's."""
        if table == "storage":
            known = 0 < row <= len(self.storage)
            return self.name("gen", self.storage[row - 1].generator or 0) if known else None
        labels = self.branch if table == "branch" else self.gen if table.startswith("gen") else ()
        labels = self.dcline if table.startswith("dc") else labels
        if table == "gencost" and row > len(labels):
            row -= len(labels)
        return "{} {}".format(*labels[row - 1]) if 0 < row <= len(labels) else None


class Omission(NamedTuple):
    """Something in the source that would change the answer, and that the model leaves out."""

    name: str
    """`--ignore` with this name lets the case be solved without it."""
    words: str
    in_a_horizon: bool = False
    """Whether only a plan over a horizon would miss it."""


@dataclass(frozen=True)
class Origin:
    """Where a case came from, so that a message can point at the line to mend."""

    source: str
    """This is a path, or the name of a case that has no file."""
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """For each table, this has the line of the file on which each row starts."""
    labels: Labels = field(default_factory=Labels)
    omissions: tuple[Omission, ...] = ()

    def place(self, table: str, index: int) -> str:
        if table != "storage" and (name := self.labels.name(table, index + 1)):
            return f"{self.source}: {name}"
        lines = self.lines.get(table, ())
        line = f", line {lines[index]}" if index < len(lines) else ""
        return f"{self.source}{line}: {table} row {index + 1}"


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
    """There is one name for each row of `bus`, or none."""
    warnings: tuple[str, ...] = ()
    """What the source holds that is not modelled."""
    branch_g: Table | None = field(default=None, kw_only=True)
    """For each row of `branch`, a conductance beside its charging, such as iron losses, in p.u."""
    flow_limit: FlowLimit = field(default="S", kw_only=True)
    """What its ratings bound, unless a run says otherwise."""
    storage: Table | None = field(default=None, kw_only=True)
    """Batteries, in the columns of PowerModels. They count only within a horizon."""
    storage_extra: Table | None = field(default=None, kw_only=True)
    """For each of those, FlexPlan's four columns, and then its least energy and its wear."""
    time_elapsed: float | None = field(default=None, kw_only=True)
    """The hours of a period of a horizon, unless its profile or a run says otherwise."""
    dcline: Table | None = field(default=None, kw_only=True)
    """DC lines, in MATPOWER's columns, and with their costs in `dclinecost`."""
    dclinecost: Table | None = field(default=None, kw_only=True)
    branch_oltc_pst: Table | None = field(default=None, kw_only=True)
    """As in PowerModels, each branch's lowest and highest ratio, and then shift in degrees."""
    _origin: Origin | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in (*TABLES, "gencost", "branch_g", "storage", "storage_extra", *OF_CONTROLS):
            if (given := getattr(self, name)) is not None:
                try:
                    table = np.array(given, dtype=float)
                except (TypeError, ValueError):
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
        """A copy with another load at the bus of that number. What is left out stays as it is.

        So does any fixed generation there. Buses that a switch joins have one load between them.
        """
        labels = labels_of(self)
        rows = self.bus[:, BUS_I] == labels.merged(bus)
        if not rows.any():
            raise InputError(f"{self.name} has no bus {bus!r}")
        table, fixed = self.bus.copy(), labels.fixed(labels.merged(bus))
        if mw is not None:
            table[rows, PD] = _finite("mw", mw) - fixed.real
        if mvar is not None:
            table[rows, QD] = _finite("mvar", mvar) - fixed.imag
        return replace(self, bus=table)

    def scaled_load(self, factor: float) -> "Case":
        """A copy with every bus's real and reactive load multiplied by `factor`.

        Fixed generation stays as it is, and so do dispatchable loads, which are rows of `gen`.
        """
        table = self.bus.copy()
        table[:, [PD, QD]] = demand_of(self) * _finite("factor", factor) - _fixed(self)
        return replace(self, bus=table)

    def with_storage(
        self,
        bus: int,
        *,
        mw: float | None = None,
        mwh: float | None = None,
        energy_mwh: float = 0.0,
        charge_efficiency: float = 1.0,
        discharge_efficiency: float = 1.0,
        mvar: float = 0.0,
        charge_rating_mw: float | None = None,
        discharge_rating_mw: float | None = None,
        energy_rating_mwh: float | None = None,
        energy_min_mwh: float = 0.0,
        drain_mw: float = 0.0,
        self_discharge_per_hour: float = 0.0,
        wear_per_mwh: float = 0.0,
    ) -> "Case":
        """A copy with one more battery, car or heat store, which a run with `horizon=True` plans.

        The keywords are those of `[[storage]]`. `mw` stands for each rating of power that is not
        given, and `mwh` for that of energy. Its converter gives or takes up to `mvar`.
        """
        if (number := labels_of(self).merged(bus)) not in self.bus[:, BUS_I]:
            raise InputError(f"{self.name} has no bus {bus!r}")
        others, place = stores_of(self), f"the battery at bus {bus}"
        ratings, keywords = list[float](), {"q_min_mvar": "mvar"}
        for key, own, keyword, general in (
            ("energy_rating_mwh", energy_rating_mwh, "mwh", mwh),
            ("charge_rating_mw", charge_rating_mw, "mw", mw),
            ("discharge_rating_mw", discharge_rating_mw, "mw", mw),
        ):
            if (rating := general if own is None else own) is None:
                raise InputError(f"{place} needs {keyword} or {key}")
            ratings.append(rating)
            keywords[key] = keyword if own is None else key
        shares = (charge_efficiency, discharge_efficiency)
        row = [number, 0, 0, energy_mwh, *ratings, *shares, math.inf, -mvar, mvar, 0, 0, 0, 0, 1]
        extra = [math.inf, 0, drain_mw, self_discharge_per_hour, energy_min_mwh, wear_per_mwh]
        for key, complaint in faults_of(storage_of(1, row, extra)):
            raise InputError(f"{place}, {keywords.get(key, key)}: {complaint}")
        rows, extras = map(np.array, zip(*others, (row, extra), strict=True))
        return replace(
            self, storage=rows, storage_extra=extras if (extras != PLAIN).any() else None
        )


def stores_of(case: Case) -> list[tuple[list[float], list[float]]]:
    """Give each row of `storage` with its row of `storage_extra`, both in their full widths."""
    table, extra, source = case.storage, case.storage_extra, origin_of(case).source
    if table is None or not table.size:
        return []
    if table.ndim != 2 or table.shape[1] < len(COLUMNS):
        raise InputError(
            f"{source}: storage must be a table of {len(COLUMNS)} columns, as in"
            f" PowerModels: {', '.join(COLUMNS)}"
        )
    extra = np.empty((len(table), 0)) if extra is None else extra
    if extra.ndim != 2 or len(extra) != len(table) or extra.shape[1] > len(EXTRA):
        raise InputError(
            f"{source}: storage_extra must have a row for each row of storage, with the columns"
            f" {', '.join(EXTRA)}"
        )
    pairs = zip(table[:, : len(COLUMNS)].tolist(), extra.tolist(), strict=True)
    return [(row, [*more, *PLAIN[len(more) :]]) for row, more in pairs]


def table_of(case: Case, name: str) -> Table:
    """Give a table that has a layout. One that the case lacks has no rows."""
    table: Table | None = getattr(case, name)
    if table is None or (name in OF_CONTROLS and not table.size):
        return np.empty((0, len(names(name))))
    return table


def demand_of(case: Case) -> Table:
    """The MW and MVAr that each row of `bus` takes, before any fixed generation is netted."""
    net, fixed = case.bus[:, [PD, QD]], _fixed(case)
    return np.where(fixed == 0, net, (net + fixed).round(12) + 0.0)


def _fixed(case: Case) -> Table:
    labels = origin_of(case).labels
    fed = [labels.fixed(bus) for bus in case.bus[:, BUS_I].tolist()] if labels.elements else [0j]
    return np.array([np.real(fed), np.imag(fed)]).T


def origin_of(case: Case) -> Origin:
    return case._origin or Origin(case.name)


def labels_of(case: Case) -> Labels:
    """The labels of rows are void once rows have been added or removed."""
    labels = origin_of(case).labels
    if labels.dcline and len(labels.dcline) != len(table_of(case, "dcline")):
        labels = replace(labels, dcline=())
    if not labels.gen or (len(labels.gen), len(labels.branch)) == (len(case.gen), len(case.branch)):
        return labels
    fixed = {bus: tuple(x for x in each if x.row is None) for bus, each in labels.elements.items()}
    return replace(labels, gen=(), branch=(), elements=fixed, storage=(), controls=(), taps={})


def _finite(name: str, number: float) -> float:
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}")
    return number
