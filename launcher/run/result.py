"""The result of a run, which is also the JSON document that `--json` prints."""

import builtins
import math
from typing import Any, Literal, get_args, get_type_hints

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from bus_node.errors import InputError
from launcher.cases.model.labels import Labels

Verdict = Literal["solved", "not_converged", "infeasible", "unreachable"]
TableName = Literal[
    "buses", "generators", "branches", "history", "shed", "storage", "declared", "binding"
]
LIMIT_COLUMNS = ("element", "id", "limit", "overrun_pu", "price")


class BusRow(Struct, frozen=True):
    bus: int
    vm_pu: float
    va_deg: float
    price_p: float
    """Per MWh."""
    price_q: float
    """Per MVArh."""
    mismatch_pu: float
    name: str = ""


class GeneratorRow(Struct, frozen=True, omit_defaults=True):
    row: int
    """Counts from 1 over all rows of the case. Rows out of service are left out."""
    bus: int
    p_mw: float
    q_mvar: float
    cost: float
    element: str = ""
    """Only of a pandapower network: its table, such as `ext_grid` or `line`."""
    index: int | None = None
    """In that table."""


class BranchRow(
    Struct, frozen=True, omit_defaults=True, rename={"from_bus": "from", "to_bus": "to"}
):
    row: int
    from_bus: int
    to_bus: int
    p_from_mw: float
    q_from_mvar: float
    p_to_mw: float
    q_to_mvar: float
    loading: float | None
    """The limited quantity at the heavier end, as a share of the rating. None if unrated."""
    element: str = ""
    index: int | None = None


class StorageRow(Struct, frozen=True, omit_defaults=True):
    """A battery in one period of a horizon. Its powers count into the grid."""

    row: int
    bus: int
    p_mw: float
    q_mvar: float
    energy_mwh: float
    """At the period's end."""
    element: str = ""
    index: int | None = None


class Limit(Struct, frozen=True, omit_defaults=True):
    """A limit that the answer touches or overruns."""

    element: Literal["bus", "generator", "branch", "storage"]
    id: int
    """The bus's number, or the row of the generator, branch or battery."""
    limit: str
    """v_min, v_max, p_min, p_max, q_min, q_max, capability, power_factor, flow, angle_min or
    angle_max. Over a horizon also ramp_up, ramp_down, empty, full, final_energy, charge_rating,
    discharge_rating or thermal_rating."""
    overrun_pu: float
    """Negative inside the limit. In radians for an angle."""
    at: tuple[int, ...] = ()
    """The element's buses: for a ramp or a battery, and where another has the same row."""
    price: float | None = None
    """How much the cost per hour falls for each MVA, MW, MVAr, p.u. or degree by which it is eased,
    or the whole cost for each MWh. None if the buses have not settled, or cannot tell."""
    price_at_from: float | None = None
    """Of a flow limit: the part of that which arises at the from end."""

    def __str__(self) -> str:
        where = f" at bus {self.at[0]}" if self.at else ""
        return f"{self.limit} of {self.element} {self.id}{where}"

    def named(self, labels: Labels) -> str:
        """As the case's source calls it. There a load's power has the other sign."""
        if not (name := labels.name(self.element, self.id)):
            return str(self)
        if name.startswith(("load", "storage")) and self.limit.endswith(("min", "max")):
            return f"{self.limit[:2]}{'max' if self.limit.endswith('min') else 'min'} of {name}"
        return f"{self.limit} of {name}"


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


class Hiding(Struct, frozen=True):
    """What the buses hid. Where they chose differently, these are the weakest choices."""

    epsilon: float
    cost_per_mwh: float | None
    load_mw: float | None
    buses: int
    """How many hide anything."""
    seeded: bool
    """If so, nothing was really hidden."""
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
    """The worst comes first."""


class IslandRow(Struct, frozen=True):
    buses: tuple[int, ...]
    status: Verdict
    reason: str | None
    cost: float | None
    rounds: int


class FaultEvent(Struct, frozen=True):
    """A moment on a run's timeline."""

    kind: str
    """crash, restart, partition, heal, cut, restore, trip or close."""
    buses: tuple[int, ...]
    round: int
    seconds: float


class FaultCounts(Struct, frozen=True):
    """What was really injected."""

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
    """Per hour. None if some bus never had an answer."""
    rounds: int = 0
    messages: int = 0
    """Messages that carried voltage copies, repeats included."""
    bytes: int = 0
    """Of those messages."""
    seconds: float = 0.0
    virtual_seconds: float | None = None
    """The simulator's clock."""
    max_mismatch_pu: float | None = None
    max_overrun_pu: float | None = None
    case: str = ""
    period: str | None = None
    """Its name in the profile."""
    start: str | None = None
    """When that period begins, in ISO 8601 and UTC. None if its profile does not tell."""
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
    """Only if there are several."""
    areas: dict[str, tuple[int, ...]] = {}
    measures: dict[str, float] = {}
    """The paper's δ, ε and degree of feasibility in the last round, for its method."""
    counters: dict[str, int] = {}
    """How often a local problem gave trouble, over all buses."""
    faults: FaultCounts = FaultCounts()
    warnings: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    """What the source holds and this answer leaves out, by the names that `--ignore` gave."""
    history: tuple[dict[str, float], ...] = ()
    """One row for each recorded round: round, cost, max_mismatch_pu, and any measures."""
    history_seconds: tuple[float, ...] = ()
    """When each of those rounds ended, on the clock of the faults' events."""
    periods: "tuple[Result, ...]" = ()
    """Under a profile these hold the answers, and this result only sums up their verdicts."""
    hours: float | None = None
    """The length of a horizon, or of one of its periods. They share its rounds and messages."""
    total_cost: float | None = None
    """Of a horizon: the sum of its periods' costs times their hours. Its history is of this."""
    storage: tuple[StorageRow, ...] = ()
    privacy: Hiding | None = None
    declared: tuple[DeclaredRow, ...] = ()
    true_loads: TrueLoads | None = None
    """Of a solved answer for declared loads."""

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    def table(self, name: TableName) -> dict[str, NDArray[Any]]:
        """A table as one array per column, named as in the JSON. `pandas.DataFrame` takes it."""
        if name not in get_args(TableName):
            raise InputError(f"no table {name!r}: try {', '.join(get_args(TableName))}")
        rows = rows_of(self, name)
        return {
            column: np.array([math.nan if row[column] is None else row[column] for row in rows])
            for column in (rows[0] if rows else _columns(self, name))
        }

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def from_json(cls, text: str | builtins.bytes) -> "Result":
        try:
            return msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError as error:
            raise InputError(f"not a result that this peeropf can read: {error}") from None

    def __repr__(self) -> str:
        what = f"{len(self.periods)} periods" if self.periods else f"cost {self.cost}"
        return f"<Result of {self.case}: {self.status}, {what}, {self.rounds} rounds>"


def _columns(result: Result, name: TableName) -> list[str]:
    """Name the columns that a table would have if it had rows."""
    if result.periods and not (name == "history" and result.hours):
        return ["period", *_columns(result.periods[0], name)]
    if name == "history":
        return ["round", "cost", "max_mismatch_pu", *result.measures]
    if name == "binding":
        return list(LIMIT_COLUMNS)
    row = get_args(get_type_hints(Result)[name])[0]
    absent = () if any(each.element for each in result.generators) else ("element", "index")
    return [each.encode_name for each in msgspec.structs.fields(row) if each.name not in absent]


def rows_of(result: Result, name: TableName) -> list[dict[str, Any]]:
    """A table as one dictionary per row. Under a profile each row begins with its period."""
    if result.periods and not (name == "history" and result.hours):
        return [{"period": p.period} | row for p in result.periods for row in rows_of(p, name)]
    if name == "binding":
        return [{key: getattr(each, key) for key in LIMIT_COLUMNS} for each in result.binding]
    rows = list(msgspec.to_builtins(getattr(result, name)))
    if name == "storage" and any(each.element for each in result.generators):
        return [
            row | {"element": row.get("element", ""), "index": row.get("index")} for row in rows
        ]
    return rows
