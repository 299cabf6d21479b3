"""What a bus tells its own operator: the contents of `result.json` and of its status."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from msgspec import Struct

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.records import Ending
from bus_node.config.in_force import buses_over_time
from bus_node.config.shedding import expanded
from bus_node.config.tables import Bus, ServiceConfig, fixed_injection

Status = Literal["solved", "not_converged", "running", "stale"]

_STATUSES: dict[Ending | None, Status] = {None: "running", "calm": "solved"}
_REASONS: dict[Ending | None, str] = {
    "rule": "the stopping rule held at every bus, but it does not test the AC equations",
    "rounds": "the fixed number of rounds was run, and no bus can vouch for the others",
    "max_rounds": "the buses had not all converged within max_rounds",
    "gave_up": "some bus found that the limits probably cannot all be met",
    "diameter": "a neighbour went on after this bus stopped: raise `diameter` at every bus",
}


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


class PeriodResult(Struct, frozen=True, kw_only=True):
    """One bus in one period of a horizon. `BusResult` explains the fields."""

    period: str
    hours: float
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


class BusResult(Struct, frozen=True, kw_only=True):
    """A service's part of the answer, or its last state while it is running."""

    format: Literal[1] = 1
    status: Status
    reason: str | None = None
    ending: Ending | None = None
    data: str | None = None
    """A digest of the data that this answers. Files of the first release have none."""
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
    """In force, with any noise, and before any is shed. Older files lack it and the next three."""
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
    )


def bus_results(area: Area, config: ServiceConfig, with_history: bool) -> dict[int, BusResult]:
    tables = buses_over_time(config)
    results = {}
    for agent in area.agents:
        ending, tally, reason = agent.ending, agent.tally, _REASONS.get(agent.ending)
        if failure := None if ending == "calm" else agent.failure():
            reason = reason and f"in {config.label}, {failure}"
        for index, member in enumerate(agent.members):
            history = agent.history.columns() if with_history and not index else {}
            whole = area.buses[member.number]
            mended = sorted(area.mended(whole).items(), key=lambda item: item[1])
            results[member.number] = BusResult(
                status=_STATUSES.get(ending, "not_converged"),
                reason=reason,
                failure=failure,
                ending=ending,
                epoch=(agent.epoch.number, agent.epoch.start),
                rounds=agent.round,
                messages=0 if index else tally.messages - tally.earlier_messages,
                earlier_rounds=tally.earlier_rounds[index],
                earlier_messages=0 if index else tally.earlier_messages,
                bytes=0 if index else tally.bytes,
                calm=agent.answer is not None and agent.answer.settled[index],
                mended={key // config.run.periods: last for key, last in mended},
                counters=member.method.counters(),
                history_times=history.pop("time", []),
                history=history,
                follows=index > 0,
                **_figures(agent, index, tables[member.number], area.out(whole), config),
            )
    return results


def _figures(
    agent: Agent, index: int, periods: Sequence[Bus], out: tuple[int, ...], config: ServiceConfig
) -> dict[str, Any]:
    """Those of the present period, and any horizon's. `out` has a key for each row and slot."""
    ahead, count, base = config.ahead, len(periods), config.run.base_mva
    figures: list[dict[str, Any]] = []
    for t, bus in enumerate(periods):
        slot = ((ahead.count if ahead else 0) + t) % count
        rows = tuple(key // count for key in out if key % count == slot)
        in_force = {"load_mw": bus.load_mw, "load_mvar": bus.load_mvar, "lines_out": rows}
        if fixed := fixed_injection(bus.elements):
            in_force |= {"fixed_mw": fixed.real, "fixed_mvar": fixed.imag}
        figures.append(in_force | _answered(agent, index, t, bus, base))
    if ahead is None:
        return figures[0]
    named = zip(ahead.names, ahead.hours, figures, strict=True)
    plan = tuple(PeriodResult(period=name, hours=hours, **own) for name, hours, own in named)
    total = agent.answer and agent.members[index].balance.cost(agent.answer.points[index])
    return figures[0] | {"periods": plan, "total_cost": total}


def _answered(agent: Agent, index: int, t: int, bus: Bus, base: float) -> dict[str, Any]:
    if (answer := agent.answer) is None:
        return {}
    point = (answer.points[index].periods or [answer.points[index]])[t]
    balance = agent.members[index].balance.in_periods()[t]
    magnitude, angle = point.voltage
    outputs = zip(expanded(bus).generators, point.outputs[::2], point.outputs[1::2], strict=True)
    powers = {each.row: (p * base, q * base) for each, p, q in outputs}
    prices = (point.price_p / base, point.price_q / base)
    return {
        "bus": BusState(bus.number, magnitude, math.degrees(angle), *prices),
        "storage": tuple(
            Charge(each.row, bus.number, *powers.pop(-each.row), energy * base)
            for each, energy in zip(bus.storage, point.energies, strict=True)
        ),
        "generators": tuple(Dispatch(row, bus.number, *power) for row, power in powers.items()),
        "cost": balance.cost(point),
        "mismatch_pu": balance.residuals(point, answer.voltages)[0],
    }
