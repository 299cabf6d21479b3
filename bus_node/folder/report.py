"""What a bus tells its own operator: the contents of `result.json` and of its status."""

import math
from collections.abc import Iterable, Sequence
from operator import mul
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from bus_node.agent.records import Ending
from bus_node.config.in_force import buses_over_time, costless, expanded, states_of
from bus_node.config.per_unit import generator_of
from bus_node.config.tables import Bus, ServiceConfig
from bus_node.privacy.noise import with_load
from bus_node.rows import (
    BusRow,
    ControlRow,
    GeneratorRow,
    Limit,
    LineFlow,
    SettlementRow,
    StorageRow,
)

Status = Literal["solved", "not_converged", "running", "stale"]


class StateResult(Struct, frozen=True, kw_only=True):
    """A bus's figures in one state of the grid: a plain run's only one, or one of many."""

    start: str | None = None
    """When its period begins, in UTC, like `end`."""
    end: str | None = None
    assumed: bool = False
    """Whether the forecast does not reach that period, so that another of its rows stands in."""
    bus: BusRow | None = None
    """It is None until a round has ended, and for a whole area."""
    load_mw: float | None = None
    """The load in force, with any noise, and before any is shed."""
    load_mvar: float | None = None
    fixed_mw: float = 0.0
    """What is fed in beside the load."""
    fixed_mvar: float = 0.0
    withdrawal_mw: float | None = None
    """What its load and shunt draw, less all that it generates, sheds and discharges."""
    generators: tuple[GeneratorRow, ...] = ()
    storage: tuple[StorageRow, ...] = ()
    controls: tuple[ControlRow, ...] = ()
    cost: float | None = None
    mismatch_pu: float | None = None
    lines_out: tuple[int, ...] = ()
    """The rows of its lines that are open at either end."""
    lines: tuple[LineFlow, ...] = ()
    """A whole area lists only the lines that leave it."""
    binding: tuple[Limit, ...] | None = None
    """It is None unless the bus has settled."""

    def served(self, bus: Bus) -> Bus:
        """Give that bus the load and the fixed generation that these figures are for."""
        load = complex(self.load_mw or 0.0, self.load_mvar or 0.0)
        return with_load(bus, load, complex(self.fixed_mw, self.fixed_mvar))


class PeriodResult(StateResult, frozen=True):
    period: str
    hours: float


class BusResult(StateResult, frozen=True):
    """A service's part of the answer, or its last figures while it is running."""

    status: Status
    epoch: tuple[int, int]
    """Results belong together if their epochs are equal."""
    rounds: int
    """Like `messages`, it counts from the last change of any bus's data."""
    messages: int
    format: Literal[1] = 1
    reason: str | None = None
    ending: Ending | None = None
    data: str | None = None
    """A digest of the data that this answers."""
    time: str | None = None
    """When the bus came to this status, in UTC."""
    updated: float | None = None
    """When the newest change in these data was stored or loaded, in seconds since 1970."""
    earlier_rounds: int = 0
    earlier_messages: int = 0
    steps: int = 0
    """In async mode a service may take several in a round."""
    earlier_steps: int = 0
    bytes: int = 0
    """The size of the messages, the earlier ones too."""
    calm: bool = False
    """Whether this bus's own stopping test held at this answer."""
    failure: str | None = None
    """Why Ipopt gave its area no answer in the last round."""
    mended: dict[int, int] = {}
    """By row, where the ends have held different states, the last such round of this run, or 0."""
    counters: dict[str, int] = {}
    history: dict[str, list[float]] = {}
    """Its columns are round, the agent's `FIGURES`, and then the method's own measures."""
    history_times: list[float] = []
    """When each of those rounds ended, in seconds since 1970."""
    buses: "dict[int, BusResult]" = {}
    """The results of an area's buses."""
    follows: bool = False
    """Whether its messages and history are counted with those of an earlier bus of its area."""
    periods: tuple[PeriodResult, ...] = ()
    """A bus's horizon from the present period on. The result's own figures are of that period."""
    outages: tuple[StateResult, ...] = ()
    """The bus after each outage, where only what is shed has a cost. Its own figures are intact."""
    total_cost: float | None = None
    """The sum of all states' costs, a period's times its hours. Its history has this cost."""
    settlement: tuple[SettlementRow, ...] = ()
    """The bill of each of its buses for this answer: over its horizon, or else for one hour."""
    account: tuple[SettlementRow, ...] = ()
    """A served bus's bill from `account_start`, in UTC, until the present period began."""
    account_start: str | None = None
    declared_cost: float | None = None
    """What the noisy costs of a bus that hides them come to. Its history then has this cost."""
    serves_declared_load: bool = False
    """Whether the service hides its load, so that its set-points are not for the true one."""
    epsilon_spent: float | None = None
    """The most that any one cost or load has spent, if the service hides its data."""

    @property
    def states(self) -> Sequence[StateResult]:
        """Its figures in each state of the grid. A plain run has just one."""
        return self.periods or (self, *self.outages)

    @property
    def whole_cost(self) -> float | None:
        """The cost over all its states, which is the one that the buses make least."""
        return self.cost if self.total_cost is None else self.total_cost

    @property
    def worst_mismatch_pu(self) -> float | None:
        """The worst imbalance in any state, and at any bus of an area."""
        states = (x for own in (self, *self.buses.values()) for x in (own, *own.states))
        return max((x.mismatch_pu for x in states if x.mismatch_pu is not None), default=None)

    @property
    def all_rounds(self) -> int:
        return self.earlier_rounds + self.rounds

    @property
    def all_messages(self) -> int:
        return self.earlier_messages + self.messages


def restated(result: BusResult, **fields: object) -> BusResult:
    """Replace these fields in a result, and in those of an area's buses too."""
    buses = {n: replace(each, **fields) for n, each in result.buses.items()}
    return replace(result, buses=buses, **fields)


def after_outages(result: BusResult) -> list[tuple[int, StateResult]]:
    """List the figures of each bus of a service after each outage, with that outage's number."""
    buses = result.buses.values() or (result,)
    return [pair for own in buses for pair in enumerate(own.outages, start=1)]


def as_one(parts: dict[int, BusResult], config: ServiceConfig) -> BusResult:
    """Give a service's result: a lone bus's as it is, or a summary that holds an area's buses."""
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
        steps=max(each.steps for each in results),
        earlier_steps=max(each.earlier_steps for each in results),
        bytes=sum(each.bytes for each in results),
        mended={row: last for each in results for row, last in each.mended.items()},
        load_mw=math.fsum(each.load_mw or 0.0 for each in results),
        load_mvar=math.fsum(each.load_mvar or 0.0 for each in results),
        fixed_mw=math.fsum(each.fixed_mw for each in results),
        fixed_mvar=math.fsum(each.fixed_mvar for each in results),
        storage=tuple(charge for each in results for charge in each.storage),
        settlement=tuple(row for each in results for row in each.settlement),
        controls=tuple(control for each in results for control in each.controls),
        total_cost=math.fsum(totals) if len(totals) == len(results) else None,
        generators=tuple(dispatch for each in results for dispatch in each.generators),
        cost=math.fsum(each.cost or 0.0 for each in results) if answered else None,
        mismatch_pu=max(each.mismatch_pu or 0.0 for each in results) if answered else None,
        calm=all(each.calm for each in results),
        lines_out=tuple(sorted({row for each in results for row in each.lines_out})),
        buses=parts,
        lines=tuple(x for each in results for x in each.lines if x.neighbour not in parts),
        binding=_joined_limits(each.binding for each in results),
    )


def _joined_limits(shares: Iterable[tuple[Limit, ...] | None]) -> tuple[Limit, ...] | None:
    """List an area's limits, each inner line's once, with the shares of its two ends added."""
    found: dict[Limit, Limit] = {}
    for own in shares:
        if own is None:
            return None
        for each in own:
            other = found.get(key := replace(each, price=None))
            if other is not None and other.price is not None and each.price is not None:
                each = replace(each, price=each.price + other.price)
            found[key] = each
    return tuple(found.values())


def at_true_cost(results: dict[int, BusResult], true: ServiceConfig) -> dict[int, BusResult]:
    """Restate the results of a service that hides its costs, as its own operator wants them."""
    if true.privacy is None or true.privacy.cost_per_mwh is None:
        return results
    return {
        n: _with_costs_of(buses, results[n])
        for n, buses in buses_over_time(states_of(true)).items()
    }


def _with_costs_of(buses: Sequence[Bus], result: BusResult) -> BusResult:
    if result.cost is None:
        return result
    priced = [buses[0], *map(costless, buses[1:])] if result.outages else buses
    costs = list(map(_cost, priced, result.states))
    hours = [each.hours for each in result.periods] or [1.0] * len(costs)
    return replace(
        result,
        cost=costs[0],
        periods=tuple(replace(each, cost=costs[t]) for t, each in enumerate(result.periods)),
        outages=tuple(replace(each, cost=costs[t]) for t, each in enumerate(result.outages, 1)),
        total_cost=None if result.total_cost is None else math.fsum(map(mul, hours, costs)),
        declared_cost=result.whole_cost,
    )


def _cost(bus: Bus, state: StateResult) -> float:
    units = {each.row: generator_of(each, 1) for each in expanded(state.served(bus)).generators}
    outputs = [(units[each.row], each.p_mw, each.q_mvar) for each in state.generators]
    outputs += [(units[-each.row], each.p_mw, each.q_mvar) for each in state.storage]
    return sum((unit.p_cost(p) + unit.q_cost(q) for unit, p, q in outputs), 0.0)
