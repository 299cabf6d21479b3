"""The result of a run, which is also the JSON document that `--json` prints."""

import builtins
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, Literal, get_args

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, fields, replace
from numpy.typing import NDArray

from bus_node.errors import InputError
from bus_node.rows import BusRow, Element, GeneratorRow, Limit, SettlementRow, StorageRow
from launcher.cases.case import Labels

Verdict = Literal["solved", "not_converged", "infeasible", "unreachable"]
_OfEachState = Literal["generators", "buses", "branches", "shed", "binding", "dc_lines"]
_OnlyIntact = Literal["history", "storage", "declared", "settlement"]
"""An outage adds no rows to these tables."""
TableName = Literal[_OfEachState, _OnlyIntact, "area_totals"]
"""The fields of `Result` that are tables. Each gets a CSV file, and a place in the report."""
TABLES: tuple[TableName, ...] = get_args(TableName)
ONLY_INTACT = get_args(_OnlyIntact)
_COUNTS, _RESIDUALS = ("steps", "messages"), ("primal_residual", "dual_residual")
HISTORY = ("round", "cost", "max_mismatch_pu", *_COUNTS, *_RESIDUALS)
Row = dict[str, Any]


class _Flows(Struct, frozen=True, omit_defaults=True, rename={"from_bus": "from", "to_bus": "to"}):
    """The power that enters each end of a line."""

    row: int
    from_bus: int
    to_bus: int
    p_from_mw: float
    q_from_mvar: float
    p_to_mw: float
    q_to_mvar: float


class DcLineRow(_Flows, frozen=True):
    element: str = ""
    index: int | None = None


class BranchRow(_Flows, frozen=True):
    loading: float | None
    """The limited quantity at the heavier end as a share of the rating, or None if unrated."""
    element: str = ""
    index: int | None = None
    tap: float | None = None
    """The ratio at the from end, as chosen or as written. Results of earlier releases have none."""
    shift_deg: float | None = None
    to_tap: float | None = None
    """Only a branch with a control at its to end has this and `to_shift_deg`."""
    to_shift_deg: float | None = None
    tap_pos: float | None = None
    """The position of a tap changer of pandapower."""


class ShedRow(Struct, frozen=True):
    """Load that is not served."""

    bus: int
    p_mw: float
    q_mvar: float
    cost: float


class DeclaredRow(Struct, frozen=True):
    """A hidden load, less any fixed generation: as the answer serves it, and as it really is."""

    bus: int
    p_mw: float
    q_mvar: float
    true_p_mw: float
    true_q_mvar: float


class AreaRow(Struct, frozen=True):
    """The sums over an area's buses in one state, or with no name over all that run alone."""

    area: str
    cost: float | None
    load_mw: float | None
    """The load in force, before any is shed. Results of earlier releases have none."""
    net_export_mw: float
    """What enters the lines to all other buses, DC lines too, at the area's own ends."""


class Hiding(Struct, frozen=True):
    """What the buses hid. Where they chose differently, these are the weakest choices."""

    epsilon: float
    cost_per_mwh: float | None
    load_mw: float | None
    buses: int
    """How many hide anything."""
    seeded: bool
    """Whether the noise came from a seed, so that nothing was really hidden."""
    epsilon_spent: float | None = None
    """The most that any one cost or load has spent."""


class TrueLoads(Struct, frozen=True):
    """What a power flow gives, with the dispatch for the declared loads and the true loads."""

    converged: bool
    imbalance_mw: float | None = None
    """What the generators had to give beyond their dispatch."""
    imbalance_mvar: float | None = None
    max_overrun_pu: float | None = None
    overruns: tuple[Limit, ...] = ()
    """The limits that are then overrun, with the worst first."""


class IslandRow(Struct, frozen=True):
    buses: tuple[int, ...]
    status: Verdict
    reason: str | None
    cost: float | None
    rounds: int


class FaultEvent(Struct, frozen=True):
    """A moment on a run's timeline."""

    kind: str
    """It is crash, restart, partition, heal, cut, restore, trip or close."""
    buses: tuple[int, ...]
    round: int
    seconds: float


class FaultCounts(Struct, frozen=True):
    """How often each kind of fault really struck."""

    dropped: int = 0
    duplicated: int = 0
    reordered: int = 0
    delayed: int = 0
    noisy: int = 0
    partitions: int = 0
    crashes: int = 0
    trips: int = 0
    never_fired: tuple[str, ...] = ()
    events: tuple[FaultEvent, ...] = ()
    corrupted: int = 0
    replayed: int = 0
    falsified: int = 0
    intercepted: int = 0
    cuts: int = 0


class Result(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    status: Verdict
    reason: str | None = None
    """Why it is not solved."""
    verified: bool = False
    """Whether the launcher's own AC check accepted these numbers."""
    cost: float | None = None
    """The cost per hour, or None if some bus never had an answer."""
    rounds: int = 0
    steps: int = 0
    """The most local steps that any service took. In async mode they outnumber the rounds."""
    messages: int = 0
    """How many messages carried voltage copies, repeats included."""
    bytes: int = 0
    """The size of those messages."""
    extra_numbers: int = 0
    """A user's method sent this many numbers beyond the voltages, on each line in each message."""
    seconds: float = 0.0
    virtual_seconds: float | None = None
    """How long the run took by the simulator's clock."""
    max_mismatch_pu: float | None = None
    max_overrun_pu: float | None = None
    case: str = ""
    period: str | None = None
    """The name of its period in the profile."""
    start: str | None = None
    """When that period begins, in ISO 8601 and UTC, or None if the profile does not tell."""
    end: str | None = None
    runtime: str = ""
    method: str = ""
    mode: str = ""
    objective: str = "cost"
    buses: tuple[BusRow, ...] = ()
    generators: tuple[GeneratorRow, ...] = ()
    branches: tuple[BranchRow, ...] = ()
    binding: tuple[Limit, ...] = ()
    shed: tuple[ShedRow, ...] = ()
    open_lines: tuple[int, ...] = ()
    """The rows that a trip, a profile or an operator has switched out."""
    mended_lines: tuple[int, ...] = ()
    """The rows whose two ends found that their states differed, since a copy arrived altered."""
    islands: tuple[IslandRow, ...] = ()
    """The verdict on each island, if there are several."""
    areas: dict[str, tuple[int, ...]] = {}
    measures: dict[str, float] = {}
    """The paper's δ, ε and degree of feasibility in the last round, or the areas' disagreement."""
    counters: dict[str, int] = {}
    """How often a local problem gave trouble, over all buses."""
    faults: FaultCounts = FaultCounts()
    warnings: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    """What the source holds and this answer leaves out, by the names that `--ignore` gave."""
    history: tuple[dict[str, float], ...] = ()
    """One row for each recorded round, with the columns of `HISTORY` and any measures."""
    history_seconds: tuple[float, ...] = ()
    """When each of those rounds ended, on the clock of the faults' events."""
    periods: "tuple[Result, ...]" = ()
    """Under a profile these hold the answers, and this result only sums up their verdicts."""
    hours: float | None = None
    """The length of a horizon, or of one of its periods. They share its rounds and messages."""
    total_cost: float | None = None
    """The sum of a horizon's costs times their hours, or the intact grid's cost and the price of
    all that is shed after any outage. Its history shows this cost."""
    outages: "tuple[Result, ...]" = ()
    """The answer after each outage. The result's own tables and cost are the intact grid's."""
    outage: str | None = None
    """The name of the outage, in such an answer."""
    skipped_outages: tuple[str, ...] = ()
    """These elements were of the kind that `--outages` names, but cannot be lost."""
    plain_cost: float | None = None
    """What the cheapest dispatch costs per hour, if it need not survive any outage."""
    storage: tuple[StorageRow, ...] = ()
    privacy: Hiding | None = None
    declared: tuple[DeclaredRow, ...] = ()
    true_loads: TrueLoads | None = None
    """What the true loads make of a solved answer for the declared ones."""
    dc_lines: tuple[DcLineRow, ...] = ()
    stepless_cost: float | None = None
    """What `whole_cost` would be, if no tap or shift had to stand on a step."""
    settlement: tuple[SettlementRow, ...] = ()
    """Each bus's own bill, if it is solved: over all periods, or for one hour of a plain run."""
    storeless_cost: float | None = None
    """What `total_cost` would be if batteries rested, and other stores met their needs at once."""
    area_totals: tuple[AreaRow, ...] = ()
    """If there are areas, their costs add up to `cost`."""

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def states(self) -> "tuple[Result, ...]":
        """The result of each period, or else this result and that after each of its outages."""
        return self.periods or (self, *self.outages)

    @property
    def whole_cost(self) -> float | None:
        """The cost over all states, which is the one that the buses make least."""
        return self.cost if self.total_cost is None else self.total_cost

    @property
    def security_cost(self) -> float | None:
        """What it costs per hour to survive the outages, beyond the plain optimum."""
        return _less(self.total_cost, self.plain_cost) if self.solved else None

    @property
    def step_cost(self) -> float | None:
        """What the steps of taps and shifts add to `whole_cost`."""
        return _less(self.whole_cost, self.stepless_cost)

    @property
    def surplus(self) -> float | None:
        """What the payments leave over, once generators and the grid have their buses' prices."""
        return math.fsum(row.payment for row in self.settlement) if self.settlement else None

    @property
    def store_saving(self) -> float | None:
        """What the planning of the stores saves over the horizon, against `storeless_cost`."""
        return _less(self.storeless_cost, self.total_cost)

    def table(self, name: TableName) -> dict[str, NDArray[Any]]:
        """Give a table as an array for each column of the JSON. `pandas.DataFrame` takes that."""
        columns, rows = tabled(self, name)
        return {
            key: np.array([math.nan if row.get(key) is None else row[key] for row in rows])
            for key in columns
        }

    def frame(self, name: TableName) -> Any:
        """Give a table as a pandas DataFrame, with the rows of every period and outage."""
        columns, rows = tabled(self, name, "all")
        try:
            import pandas as pd
        except ImportError:
            raise InputError("frame() needs pandas: install that, or use table()") from None
        kinds = {key: _DTYPES.get(_COLUMN_TYPES.get(key), "float64") for key in columns}
        return pd.DataFrame(rows, columns=columns).astype(kinds)

    def apply_to(self, net: Any, period: str | None = None) -> None:
        """Write this answer, or a period's, into its pandapower network, for `runpp` to reproduce.

        Raises `InputError` and changes nothing, unless it is a solved answer for that network.
        """
        from launcher.run.write_back import write_back

        write_back(self, net, period)

    def to_json(self) -> str:
        """Give the JSON document. Unlike a bus's own, it leaves out a price that is unknown."""
        return msgspec.json.encode(self).decode().replace(',"price":null', "")

    @classmethod
    def from_json(cls, text: str | builtins.bytes) -> "Result":
        try:
            return _completed(msgspec.json.decode(text, type=cls))
        except msgspec.DecodeError as error:
            raise InputError(f"not a result that this peeropf can read: {error}") from None

    def __repr__(self) -> str:
        what = f"{len(self.periods)} periods" if self.periods else f"cost {self.cost}"
        return f"<Result of {self.case}: {self.status}, {what}, {self.rounds} rounds>"

    def _repr_html_(self) -> str:
        """Show it in a notebook. The words are a higher layer's, so that is loaded only now."""
        from launcher.output.report.notebook import result_html

        return result_html(self)


def every_state(result: Result) -> Iterator[Result]:
    """Yield the intact grid of each period and then its outages, which all name that period."""
    for intact in result.periods or (result,):
        yield intact
        yield from (replace(each, period=intact.period) for each in intact.outages)


def hours_of(period: Result) -> float | None:
    """Give a period's length, if a horizon or its times tell it."""
    if period.hours or not (period.start and period.end):
        return period.hours
    span = datetime.fromisoformat(period.end) - datetime.fromisoformat(period.start)
    return span.total_seconds() / 3600


def tabled(
    result: Result, name: TableName, of: Literal["intact", "outages", "all"] = "intact"
) -> tuple[list[str], list[Row]]:
    """Give a table's columns, as the JSON names them, and its rows, which also have `verified`.

    The first columns name the state, if there is need. The periods of a horizon share one history.
    """
    if name not in TABLES:
        raise InputError(f"no table {name!r}: try {', '.join(TABLES)}")
    is_shared = name == "settlement" or (name == "history" and result.hours)
    states = [result] if is_shared else list(every_state(result))
    if of != "all" or name in ONLY_INTACT:
        states = [x for x in states if (x.outage != result.outage) == (of == "outages")]
    rows = []
    for state in states:
        marks = {"period": state.period, "outage": state.outage or "", "verified": state.verified}
        for row in getattr(state, name):
            if name != "history":
                row = dict(zip(row.__struct_encode_fields__, astuple(row), strict=True))
            rows.append(row | marks)
    first = ["period"] if result.periods and not is_shared else []
    first += ["outage"] * any(x.outage != result.outage for x in states)
    if name == "history":
        found = [key for state in states for row in state.history[:1] for key in row]
        return [*first, *dict.fromkeys(found or HISTORY)], rows
    if name == "binding":
        return [*first, "element", "id", "limit", "overrun_pu", "price"], rows
    unused = [x for x in _RARE if all(row.get(x) is None for row in rows)]
    if not any(each.element for state in states for each in state.generators):
        unused += ["element", "index"]
    return first + [x for x in _ROW_TYPES[name].__struct_encode_fields__ if x not in unused], rows


_RARE = ("to_tap", "to_shift_deg", "tap_pos")
_ROW_TYPES = {x.name: get_args(x.type)[0] for x in fields(Result) if x.name in TABLES}
_COLUMN_TYPES = {"period": str, "outage": str} | dict.fromkeys(("round", *_COUNTS), int)
_COLUMN_TYPES |= {
    x.encode_name: x.type for name in TABLES if name != "history" for x in fields(_ROW_TYPES[name])
}
_DTYPES: dict[object, str] = {int: "int64", int | None: "Int64", str: "str", Element: "str"}


def area_totals(
    state: Result, costs: Iterable[tuple[int, float]], loads: Iterable[tuple[int, float]]
) -> tuple[AreaRow, ...]:
    """Add up these figures, each with its bus, and the state's flows over the areas' borders."""
    if not state.areas or state.cost is None:
        return ()
    area_of = defaultdict(str, ((row.bus, row.area) for row in state.buses))
    lines = (*state.branches, *state.dc_lines)
    ties = [x for x in lines if area_of[x.from_bus] != area_of[x.to_bus]]
    flows = [end for x in ties for end in ((x.from_bus, x.p_from_mw), (x.to_bus, x.p_to_mw))]
    sums = defaultdict(lambda: [0.0] * 3, {name: [0.0] * 3 for name in state.areas})
    for column, figures in enumerate((costs, loads, flows)):
        for bus, figure in figures:
            sums[area_of[bus]][column] += figure
    return tuple(AreaRow(name, *own) for name, own in sums.items())


def _completed(stored: Result) -> Result:
    """Derive what a result of an earlier release lacks, as far as its other tables tell."""
    periods, outages = (tuple(map(_completed, x)) for x in (stored.periods, stored.outages))
    state = replace(stored, periods=periods, outages=outages)
    if all(isinstance(row.area, str) for row in state.buses):
        return state
    names = {bus: name for name, buses in state.areas.items() for bus in buses}
    state = replace(state, buses=tuple(replace(x, area=names.get(x.bus, "")) for x in state.buses))
    costs = [(x.bus, x.cost) for rows in (state.generators, state.shed) for x in rows]
    # No table has the cost of a DC line, or of a store's wear.
    is_whole = math.isclose(sum(cost for _, cost in costs), state.cost or 0.0, abs_tol=1e-9)
    rows = area_totals(state, costs, ())
    known = (replace(x, load_mw=None, cost=x.cost if is_whole else None) for x in rows)
    return replace(state, area_totals=tuple(known))


def limit_name(limit: Limit, labels: Labels) -> str:
    """Name a limit as the case's source does. There a load's power has the other sign."""
    if not (name := labels.name(limit.element, limit.id)):
        return str(limit)
    if name.startswith(("load", "storage")) and limit.limit.endswith(("min", "max")):
        return f"{limit.limit[:2]}{'max' if limit.limit.endswith('min') else 'min'} of {name}"
    return f"{limit.limit} of {name}"


def cost_gap(
    cost: float | None, reference: float | None, size: float | None = None
) -> float | None:
    """Give the excess of a cost as a share of `size`, or else of the reference, if that is not 0.

    Where some costs are negative, `size` should be the sum of the generators' absolute costs.
    """
    excess, size = _less(cost, reference), abs(reference or 0.0) if size is None else size
    return excess / size if excess is not None and size > 1e-6 else None


def _less(cost: float | None, other: float | None) -> float | None:
    return None if cost is None or other is None else cost - other
