"""What a bus tells its own operator: the contents of `result.json` and of its status."""

import math
from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bus_node.agent.records import Ending
from bus_node.config.tables import ServiceConfig
from bus_node.maths.limit_prices import Element

Status = Literal["solved", "not_converged", "running", "stale"]


class BusState(Struct, frozen=True):
    bus: int
    vm_pu: float
    va_deg: float
    """No bus fixes an angle, so only differences between buses have a meaning."""
    price_p: float
    price_q: float


class Dispatch(Struct, frozen=True):
    row: int
    bus: int
    p_mw: float
    q_mvar: float


class Charge(Struct, frozen=True):
    """Of a battery. Its powers count into the grid."""

    row: int
    bus: int
    p_mw: float
    q_mvar: float
    energy_mwh: float
    """At the period's end."""


class LineFlow(Struct, frozen=True):
    row: int
    bus: int
    neighbour: int
    p_mw: float
    """That leaves the bus, like `q_mvar`. An open line carries nothing."""
    q_mvar: float
    loading: float | None
    """The limited quantity at the heavier end, as a share of the rating. None if unrated."""


class Binding(Struct, frozen=True):
    """A limit at which a bus stands, named as in the result of a whole network."""

    element: Element
    id: int
    limit: str
    price: float | None
    """Of a line's limit, this end's share. None if the method does not know it."""


class PeriodResult(Struct, frozen=True, kw_only=True):
    """One bus in one period of a horizon. `BusResult` explains the fields."""

    period: str
    hours: float
    start: str | None = None
    end: str | None = None
    assumed: bool = False
    bus: BusState | None = None
    load_mw: float
    load_mvar: float
    fixed_mw: float = 0.0
    fixed_mvar: float = 0.0
    generators: tuple[Dispatch, ...] = ()
    storage: tuple[Charge, ...] = ()
    cost: float | None = None
    mismatch_pu: float | None = None
    lines_out: tuple[int, ...]
    lines: tuple[LineFlow, ...] = ()
    binding: tuple[Binding, ...] | None = None


class BusResult(Struct, frozen=True, kw_only=True):
    """A service's part of the answer, or its last state while it is running."""

    format: Literal[1] = 1
    status: Status
    reason: str | None = None
    ending: Ending | None = None
    data: str | None = None
    """A digest of the data that this answers."""
    time: str | None = None
    """When the bus came to this state, in UTC."""
    epoch: tuple[int, int]
    """Results belong together if their epochs are equal."""
    rounds: int
    messages: int
    """Like `rounds`, since the last change of any bus's data."""
    earlier_rounds: int = 0
    earlier_messages: int = 0
    bytes: int = 0
    """The size of the messages, the earlier ones too."""
    bus: BusState | None = None
    """None until a round has ended, and for an area."""
    load_mw: float | None = None
    """In force, with any noise, and before any is shed."""
    load_mvar: float | None = None
    fixed_mw: float = 0.0
    """Fed in beside the load."""
    fixed_mvar: float = 0.0
    generators: tuple[Dispatch, ...] = ()
    cost: float | None = None
    mismatch_pu: float | None = None
    calm: bool = False
    """Whether this bus's own stopping test held at this answer."""
    lines_out: tuple[int, ...] = ()
    """The rows of its lines that are open at either end."""
    mended: dict[int, int] = {}
    """By row, where the ends have held different states, the last such round of this run, or 0."""
    counters: dict[str, int] = {}
    history: dict[str, list[float]] = {}
    """Columns: round, cost, mismatch_pu, then the method's own measures."""
    history_times: list[float] = []
    """When each of those rounds ended, in seconds since 1970."""
    buses: "dict[int, BusResult]" = {}
    """The results of an area's buses."""
    follows: bool = False
    """Whether its messages and history are counted with those of an earlier bus of its area."""
    storage: tuple[Charge, ...] = ()
    periods: tuple[PeriodResult, ...] = ()
    """A bus's horizon, from the present period on. All other figures are of that one."""
    total_cost: float | None = None
    """The sum of those periods' costs times their hours, which is also what its history has."""
    declared_cost: float | None = None
    """Of a bus that hides its costs: what the noisy ones come to. Its history has this instead."""
    failure: str | None = None
    """Why Ipopt gave its area no answer in the last round."""
    lines: tuple[LineFlow, ...] = ()
    """Of an area, those that leave it."""
    binding: tuple[Binding, ...] | None = None
    """None unless the bus has settled."""
    updated: float | None = None
    """When the newest change in these data was stored or loaded, in seconds since 1970."""
    start: str | None = None
    """Of the period that it answers, in UTC, like `end`."""
    end: str | None = None
    assumed: bool = False
    """Whether the forecast does not reach that period, so that another of its rows stands in."""
    serves_declared_load: bool = False
    """Whether the service hides its load, so that its set-points are not for the true one."""
    epsilon_spent: float | None = None
    """Of a service that hides its data: the most that any one cost or load has spent."""

    @property
    def all_rounds(self) -> int:
        return self.earlier_rounds + self.rounds

    @property
    def all_messages(self) -> int:
        return self.earlier_messages + self.messages


def outputs_of(answer: BusResult | PeriodResult) -> tuple[Dispatch, ...]:
    """With each battery as the generator that stands for it."""
    converters = (Dispatch(-each.row, each.bus, each.p_mw, each.q_mvar) for each in answer.storage)
    return (*answer.generators, *converters)


def as_one(parts: dict[int, BusResult], config: ServiceConfig) -> BusResult:
    """As a file holds them: a lone bus's as it is, and an area's within a summary."""
    if not config.area:
        return parts[config.numbers[0]]
    results = parts.values()
    worst = max(results, key=lambda each: (each.status == "running", each.status != "solved"))
    failed = next((each for each in results if each.failure and each.status == worst.status), None)
    answered = all(each.bus is not None for each in results)
    totals = [each.total_cost for each in results if each.total_cost is not None]
    return BusResult(
        status=worst.status,
        reason=(failed or worst).reason,
        failure=(failed or worst).failure,
        ending=worst.ending,
        epoch=max(each.epoch for each in results),
        rounds=max(each.rounds for each in results),
        messages=sum(each.messages for each in results),
        earlier_rounds=max(each.earlier_rounds for each in results),
        earlier_messages=sum(each.earlier_messages for each in results),
        bytes=sum(each.bytes for each in results),
        mended={row: last for each in results for row, last in each.mended.items()},
        load_mw=math.fsum(each.load_mw or 0.0 for each in results),
        load_mvar=math.fsum(each.load_mvar or 0.0 for each in results),
        fixed_mw=math.fsum(each.fixed_mw for each in results),
        fixed_mvar=math.fsum(each.fixed_mvar for each in results),
        storage=tuple(charge for each in results for charge in each.storage),
        total_cost=math.fsum(totals) if len(totals) == len(results) else None,
        generators=tuple(dispatch for each in results for dispatch in each.generators),
        cost=math.fsum(each.cost or 0.0 for each in results) if answered else None,
        mismatch_pu=max(each.mismatch_pu or 0.0 for each in results) if answered else None,
        calm=all(each.calm for each in results),
        lines_out=tuple(sorted({row for each in results for row in each.lines_out})),
        buses=parts,
        lines=tuple(x for each in results for x in each.lines if x.neighbour not in parts),
        binding=_together(each.binding for each in results),
    )


def _together(shares: Iterable[tuple[Binding, ...] | None]) -> tuple[Binding, ...] | None:
    """Each inner line once, with the shares of its two ends added."""
    found: dict[Binding, Binding] = {}
    for own in shares:
        if own is None:
            return None
        for each in own:
            other = found.get(key := replace(each, price=None))
            if other is not None and other.price is not None and each.price is not None:
                each = replace(each, price=each.price + other.price)
            found[key] = each
    return tuple(found.values())
