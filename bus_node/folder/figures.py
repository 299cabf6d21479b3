"""From the agents' answers in per unit to the figures of a result."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from bus_node.agent.agent import Agent
from bus_node.agent.area import Area
from bus_node.agent.records import Answer, Ending
from bus_node.clock.times import Span, stamp
from bus_node.config.in_force import buses_over_time, expanded
from bus_node.config.tables import Bus, ServiceConfig, fixed_injection
from bus_node.devices.control.model import settings_in
from bus_node.devices.storage.model import Battery
from bus_node.folder.report import BusResult, PeriodResult, StateResult, Status
from bus_node.maths.balance import Flow
from bus_node.maths.device import LimitPrice
from bus_node.maths.limit_prices import limit_prices
from bus_node.maths.model import Circuit, Point
from bus_node.maths.settings import RunSettings
from bus_node.maths.tolerances import Tolerances
from bus_node.rows import (
    BusRow,
    GeneratorRow,
    Limit,
    LineFlow,
    StorageRow,
    hourly_bill,
    summed,
    with_all_prices,
)
from bus_node.text import between

Known = dict[int, tuple[Answer | None, ServiceConfig, dict[str, Any]]]
"""By bus, the figures of its final answer, which a bus at rest is asked for each second."""

_STATUSES: dict[Ending | None, Status] = {None: "running", "calm": "solved"}
_REASONS: dict[Ending | None, str] = {
    "rule": "the stopping rule held at every bus, but it does not vouch for the answer",
    "rounds": "the fixed number of rounds was run, and no bus can vouch for the others",
    "max_rounds": "the buses had not all converged within max_rounds",
    "gave_up": "some bus found that the limits probably cannot all be met",
}


def bus_results(
    area: Area, config: ServiceConfig, states: list[ServiceConfig], with_history: bool, known: Known
) -> dict[int, BusResult]:
    tables = buses_over_time(states)
    results = {}
    for agent in area.agents:
        ending, tally, reason = agent.ending, agent.tally, _REASONS.get(agent.ending)
        if failure := None if ending == "calm" else agent.failure():
            reason = reason and f"in {config.label}, {failure}"
        if reason and config.ahead:
            reason = next(_unmet_needs(agent, config.ahead.names, config.run.base_mva), reason)
        for index, member in enumerate(agent.members):
            history = agent.history.columns() if with_history and not index else {}
            whole = area.buses[member.number]
            mended = sorted(area.mended(whole).items(), key=lambda item: item[1])
            last = known.get(member.number) if ending else None
            if last is None or last[0] is not agent.answer or last[1] is not config:
                figures = _figures(agent, index, tables[member.number], area, config)
                last = known[member.number] = (agent.answer if ending else None, config, figures)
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
                steps=tally.steps - tally.earlier_steps,
                earlier_steps=tally.earlier_steps,
                bytes=0 if index else tally.bytes,
                calm=agent.answer is not None and agent.answer.settled[index],
                mended={key // config.run.states: last for key, last in mended},
                counters=member.method.counters(),
                history_times=history.pop("time", []),
                history=history,
                follows=index > 0,
                **last[2],
            )
    return results


def _unmet_needs(agent: Agent, periods: Sequence[str], base: float) -> Iterator[str]:
    for member in agent.members:
        for store in member.bus.devices:
            if isinstance(store, Battery) and (t := store.first_unmet()) is not None:
                least, most = store.limits[t].least * base, store.limits[t].most * base
                yield (
                    f"in period {periods[t]}, the store of row {store.row} at bus {member.number}"
                    f" must end with {between(least, most, 'Wh', '.4g')},"
                    " which its ratings do not allow"
                )


def _figures(
    agent: Agent, index: int, periods: Sequence[Bus], area: Area, config: ServiceConfig
) -> dict[str, Any]:
    """Gather the figures of the first state, and those of any horizon or outages."""
    ahead, count, member = config.ahead, len(periods), agent.members[index]
    whole = area.buses[member.number]
    out, figures = set(area.out(whole)), list[dict[str, Any]]()
    answered = _answered(agent, index, periods, config.run)
    for t, bus in enumerate(periods):
        idle = [x for x in whole.states[t].circuits if whole.key(t, x) in out] if out else []
        rows = tuple(each.row for each in idle)
        own = {"load_mw": bus.load_mw, "load_mvar": bus.load_mvar, "lines_out": rows}
        if bus.elements and (fixed := fixed_injection(bus.elements)):
            own |= {"fixed_mw": fixed.real, "fixed_mvar": fixed.imag}
        if answered:
            own |= answered[t][0]
            own["lines"] = _lines(bus.number, answered[t][1], idle, config.run)
        figures.append(own)
    if answered and ahead is None:
        figures[0]["bus"] = with_all_prices([each["bus"] for each in figures])
    first = dict(figures[0])
    if answered:
        bills = (hourly_bill(each["bus"], each["withdrawal_mw"]) for each in figures)
        lengths = ahead.hours if ahead else (1.0,)
        first["settlement"] = (summed(member.number, zip(lengths, bills, strict=False)),)
    if ahead is None and count == 1:
        return first
    total = agent.answer and member.balance.cost(agent.answer.points[index])
    if ahead is None:
        outages = tuple(StateResult(**own) for own in figures[1:])
        return first | {"outages": outages, "total_cost": total}
    named = zip(ahead.names, ahead.hours, figures, strict=True)
    timed = [*map(timing, ahead.spans, ahead.assumed)] or [{}] * count
    plan = tuple(
        PeriodResult(period=name, hours=hours, **own, **timed[t])
        for t, (name, hours, own) in enumerate(named)
    )
    return first | {"periods": plan, "total_cost": total}


def timing(span: Span, assumed: bool) -> dict[str, Any]:
    """The fields by which a result says when its period falls."""
    return {"start": stamp(span.start), "end": stamp(span.end), "assumed": assumed}


def _answered(
    agent: Agent, index: int, periods: Sequence[Bus], run: RunSettings
) -> list[tuple[dict[str, Any], list[Flow]]]:
    """For each period, if there is an answer."""
    if (answer := agent.answer) is None:
        return []
    member, whole, far = agent.members[index], answer.points[index], answer.voltages[index]
    pairs = list(zip(member.balance.states, whole.states, strict=True))
    mismatch = Tolerances(run).mismatch
    energies = [
        device.energies(powers, mismatch)
        for device, powers in zip(member.bus.devices, whole.schedules, strict=True)
        if isinstance(device, Battery)
    ]
    flows = [balance.flows(point, far) for balance, point in pairs]
    figures = [
        _of_point(point, bus, [own[t] for own in energies], run.base_mva)
        | {
            "cost": balance.cost(point.outputs),
            "mismatch_pu": balance.residuals(point, far)[0],
        }
        for t, ((balance, point), bus) in enumerate(zip(pairs, periods, strict=True))
    ]
    for t, bus in enumerate(periods if periods[0].controls else ()):
        figures[t]["controls"] = tuple(settings_in(pairs[t][1], pairs[t][0].bus, bus.controls))
    if agent.ending in ("calm", "rule", "rounds") and answer.settled[index]:
        by_state: list[list[LimitPrice]] = [[] for _ in periods]
        for each in limit_prices(member.bus, whole, flows, run):
            by_state[each.state].append(each)
        for t, prices in enumerate(by_state):
            figures[t]["binding"] = tuple(_binding(prices, periods[t], run)) if prices else ()
    return list(zip(figures, flows, strict=True))


def _of_point(point: Point, bus: Bus, energies: list[float], base: float) -> dict[str, Any]:
    magnitude, angle = point.voltage
    prices = (point.price_p / base, point.price_q / base)
    plain = expanded(bus)
    outputs = zip(plain.generators, point.outputs[::2], point.outputs[1::2], strict=True)
    powers = {each.row: (p * base, q * base) for each, p, q in outputs}
    given = sum(powers[each.row][0] for each in plain.generators if each.dc_line is None)
    return {
        "bus": BusRow(bus.number, magnitude, math.degrees(angle), *prices),
        "withdrawal_mw": plain.load_mw + bus.shunt_mw * magnitude * magnitude - given,
        "storage": tuple(
            StorageRow(each.row, bus.number, *powers.pop(-each.row), energy * base)
            for each, energy in zip(bus.storage, energies, strict=True)
        ),
        "generators": tuple(GeneratorRow(row, bus.number, *power) for row, power in powers.items()),
    }


def _lines(
    number: int, flows: Sequence[Flow], out: Sequence[Circuit], run: RunSettings
) -> tuple[LineFlow, ...]:
    """The flows are in the order of their rows, and so are the lines."""
    if out:
        idle = [Flow(each, 0.0, 0.0, 0.0) for each in out]
        flows = sorted([*flows, *idle], key=lambda flow: flow.circuit.row)
    lines, base = [], run.base_mva
    for flow in flows:
        circuit, rating = flow.circuit, flow.circuit.rating
        loading = max(flow.carried, flow.carried_there) / rating if rating < math.inf else None
        p, q = flow.p * base, flow.q * base
        lines.append(LineFlow(circuit.row, number, circuit.neighbour, p, q, loading))
    return tuple(lines)


def _binding(prices: Sequence[LimitPrice], bus: Bus, run: RunSettings) -> Iterator[Limit]:
    """What stands for shedding has no limits of its own, and a converter has its battery's."""
    rows = [each.row for each in expanded(bus).generators]
    for _, element, key, limit, price in prices:
        if element == "generator":
            if rows[key] == bus.shed_row and bus.shed_price_per_mwh is not None:
                continue
            element, key = "storage" if rows[key] < 0 else element, abs(rows[key])
        unit = 1 if element == "bus" else math.degrees(1) if "angle" in limit else run.base_mva
        yield Limit(element, key, limit, None if price is None else price / unit)
