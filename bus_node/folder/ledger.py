"""`plan.json`: what the operator has stated and when, and what the plans in force did since.

A store's energy and a bus's bill are functions of time here, so a clock that is wrong for a while
spoils nothing. What is entered for a period stays as it is once that period is over.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, chain, groupby, pairwise
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from bus_node.clock.times import Span
from bus_node.config.tables import ServiceConfig
from bus_node.devices.storage.table import Storage
from bus_node.errors import InputError
from bus_node.folder.files import PLAN
from bus_node.folder.report import BusResult, StateResult
from bus_node.folder.stores import Terms, energy_at, terms_of, value_at
from bus_node.migrations import states
from bus_node.profiles.timetable import StoredPlan, Timetable, cycle_of
from bus_node.rows import SettlementRow, hourly_bill, summed
from bus_node.schema import Column

PROMPT_SECONDS = 30.0
"""A plan that comes this soon after the bus has entered a period counts from its start."""
WAITED_SECONDS = 3600.0
"""A clock that goes back by this, or by a period, is waited for. Further back it is believed."""
MOST_PLANS = 4
MOST_PERIODS = 1000
"""A store that has had no plan for longer counts the losses of only so many periods."""

Sums = tuple[float, ...]


class Plan(Struct, frozen=True):
    """What the devices did from the start of a period until `since`, and are to do from then on."""

    period: Span
    entered: float
    """When the bus found itself in that period."""
    since: float
    times: tuple[float, ...]
    energies_mwh: dict[int, Sums]
    """By row, what the set-points add up to at each of those times, with no limits or losses."""
    outputs_mw: dict[int, float]
    """The outputs of ramped generators in that period, by row."""
    before_mw: dict[int, float]
    """Their outputs in the period before."""
    bills: dict[int, tuple[Sums, Sums, Sums]] = {}
    """By bus, what it has taken, given and paid by each of those times."""

    def sum_at(self, row: int, moment: float) -> float:
        return value_at(self.times, self.energies_mwh[row], moment)

    def bills_at(self, times: Sequence[float]) -> dict[int, tuple[Sums, Sums, Sums]]:
        def read(sums: Sums) -> Sums:
            return tuple(value_at(self.times, sums, each) for each in times)

        return {bus: (read(a), read(b), read(c)) for bus, (a, b, c) in self.bills.items()}


class Ledger(Struct, frozen=True, kw_only=True):
    format: Literal[2] = 2
    run: str
    written_mwh: dict[int, float] = {}
    """By row, each `energy_mwh` as `bus.toml` last had it. Another one there is a new statement."""
    written_mw: dict[int, float] = {}
    """By row, each `output_mw` as `bus.toml` last had it."""
    stated: tuple[tuple[Column, float], ...] = ()
    """When the operator last stated each value."""
    plans: tuple[Plan, ...] = ()
    """The latest is last. The others are kept in case the clock has jumped, and returns."""
    stated_at: dict[int, float] = {}
    """By row, the start of the period for which a store's energy was last stated."""
    terms: dict[int, tuple[Terms, ...]] = {}
    """By row, a store's data over time, from the plan in force until the present period."""
    opened: float | None = None
    """When the account of the bills begins."""

    def moment(self, clock: float) -> float:
        """Return the time to go by. A period that has been solved and left is not entered again."""
        for plan in self.plans[-1:]:
            lengths = (end - start for start, end in (plan.period, *pairwise(plan.times)))
            if clock >= plan.period.start - max(WAITED_SECONDS, *lengths):
                return max(clock, plan.since)
        return clock

    def carried(self, written: ServiceConfig, period: Span) -> StoredPlan:
        plan, before = self._in_force(period), {}
        cycle = cycle_of(written)
        for (key, row), moment in self.stated:
            if key == "output_mw" and cycle and cycle.at(moment).span.end == period.start:
                before[row] = self.written_mw[row]
        if plan and plan.period.end >= period.start >= plan.period.start:
            before |= plan.before_mw if plan.period == period else plan.outputs_mw
        stated = tuple(column for column, at in self.stated if period.start <= at < period.end)
        energies = {
            each.row: (each.energy_mwh, self._energy(plan, each, period.start))
            for each in _batteries(written)
        }
        ramped = _ramped(written) - {row for key, row in stated if key == "output_mw"}
        return StoredPlan(
            energies, {row: before[row] for row in sorted(ramped & before.keys())}, stated
        )

    def account(self, period: Span) -> tuple[SettlementRow, ...]:
        """Give each bus's bill over all that was planned for the time before this period."""
        bills = plan.bills_at([period.start]) if (plan := self._in_force(period)) else {}
        return tuple(SettlementRow(bus, *(x for (x,) in own)) for bus, own in bills.items())

    def witnessed(self, timetable: Timetable, entered: float, now: float) -> "Ledger":
        """Enter the stores' present data. Periods that the bus has missed go by its forecast."""
        written, terms = timetable.written, {}
        if not (stores := _batteries(written)) or (cycle := cycle_of(written)) is None:
            return self
        present = cycle.at(now)
        plan, since = self._in_force(present.span), self._timing(present.span, entered, now)[1]
        forecast = timetable.values_in(present.number)
        values = self.carried(written, present.span).with_readings(forecast, written)
        for store in stores:
            known, own = self.terms.get(store.row, ()), list[Terms]()
            seen = {span: list(each) for span, each in groupby(known, lambda x: x.period)}
            first = cycle.at(min(self._course(plan, store.row, now)[0][0], now)).number
            for number in range(max(first, present.number - MOST_PERIODS), present.number):
                span, hours = cycle.span_of(number), cycle.hours_of(number)
                own += seen.get(span) or [
                    terms_of(store.in_period(timetable.values_in(number)), span, hours)
                ]
            earlier = [each for each in seen.get(present.span, ()) if each.since < since]
            new = terms_of(store.in_period(values), present.span, cycle.hours_of(present.number))
            if not earlier or replace(earlier[-1], since=new.since) != new:
                earlier.append(replace(new, since=since) if earlier else new)
            terms[store.row] = (*own, *earlier)
        return replace(self, terms=terms)

    def noted(self, config: ServiceConfig, now: float, told: Collection[Column] = ()) -> "Ledger":
        """Take in what the operator has `told` us now, and any energy or output edited by hand.

        An energy is that at the start of the present period, from which the plan goes on.
        """
        energies = {each.row: each.energy_mwh for each in _batteries(config)}
        units = (each for bus in config.buses for each in bus.generators)
        outputs = {each.row: each.output_mw for each in units if each.output_mw is not None}
        columns = set(told)
        for key, new, old in (
            ("energy_mwh", energies, self.written_mwh),
            ("output_mw", outputs, self.written_mw),
        ):
            columns.update(Column(key, row) for row in new if new[row] != old.get(row))
        restated = {row: energies[row] for key, row in columns if key == "energy_mwh"}
        stated = dict(self.stated) | {x: now for x in sorted(columns) if x.key != "energy_mwh"}
        running = {row: outputs[row] for key, row in columns if key == "output_mw"}
        cycle = cycle_of(config)
        start = cycle.at(now).span.start if cycle else now
        return replace(
            self,
            written_mwh=self.written_mwh | energies,
            written_mw=self.written_mw | outputs,
            stated=tuple(stated.items()),
            stated_at=self.stated_at | dict.fromkeys(restated, start),
            plans=tuple(_restated(plan, restated, running, start) for plan in self.plans),
        )

    def booked(
        self,
        config: ServiceConfig,
        results: Mapping[int, BusResult],
        idle: Collection[int],
        entered: float,
        now: float,
    ) -> "Ledger":
        """Follow the buses that have solved these data. `idle` ones rest, and pay nothing."""
        assert config.period is not None
        period, ahead = config.period.span, config.ahead
        spans = ahead.spans if ahead else (period,)
        hours = ahead.hours if ahead else ((period.end - period.start) / 3600,)
        last = self._in_force(period)
        same = last if last and last.period == period else None
        now = min(max(now, period.start), period.end)
        entered, since = self._timing(period, entered, now)
        changes = (each.since for own in self.terms.values() for each in own)
        times = (*_turns(last, period.start, since, changes), *(each.end for each in spans))
        past, left = len(times) - len(spans), (period.end - since) / (period.end - period.start)

        def continued(sums: Sums, steps: Iterable[float]) -> Sums:
            first, *later = list(steps) or [0.0] * len(spans)
            return (*sums[: past - 1], *accumulate([left * first, *later], initial=sums[past - 1]))

        batteries, energies = {each.row: each for each in _batteries(config)}, {}
        for row in self.written_mwh:
            course, is_there = self._course(last, row, now), row in batteries
            sums = [value_at(*course, x if is_there else min(x, since)) for x in times]
            first = self._energy(last, batteries[row], period.start) if is_there else sums[0]
            energies[row] = tuple(first + (each - sums[0]) for each in sums)
        outputs = dict(same.outputs_mw if same else {})
        bills, nothing = last.bills_at(times) if last else {}, (0.0,) * len(times)
        for bus in config.buses:
            if (solved := (result := results[bus.number]).status == "solved") or bus.number in idle:
                planned = (result.periods or (result,)) if solved else ()
                for place, battery in enumerate(bus.storage):
                    ends = [each.storage[place].energy_mwh for each in planned]
                    steps = _put_in(battery, ends, config)
                    energies[battery.row] = continued(energies[battery.row], steps)
                rows = list(map(_bill, planned, hours))
                taken, given, paid = bills.get(bus.number, (nothing,) * 3)
                bills[bus.number] = (
                    continued(taken, (each.taken_mwh for each in rows)),
                    continued(given, (each.given_mwh for each in rows)),
                    continued(paid, (each.payment for each in rows)),
                )
            if solved:
                for each in bus.generators:
                    outputs.pop(each.row, None)
                outputs |= {each.row: each.p_mw for each in result.generators}
        plan = Plan(
            period=period,
            entered=entered,
            since=now,
            times=times,
            energies_mwh=energies,
            outputs_mw={row: outputs[row] for row in sorted(_ramped(config) & outputs.keys())},
            before_mw=ahead.before_mw if ahead else {},
            bills=bills,
        )
        kept = self.plans
        if last and _is_recent(last, period):  # Of the plans that lead up to this, one stays.
            earlier = kept[: kept.index(last)]
            others = (each for each in earlier if each.period.end != last.period.start)
            # The clock may have gone back into an outage, and may return to the plans after it.
            after = (each for each in kept[len(earlier) :] if each.period.start > period.end)
            kept = earlier if same else (*others, *after, last)
        return replace(
            self,
            plans=(*kept[1 - MOST_PLANS :], plan),
            opened=since if self.opened is None else min(self.opened, since),
        )

    def encoded(self) -> bytes | None:
        """Encode the ledger, or return None if it holds nothing that a restart needs."""
        return msgspec.json.encode(self) if self.plans or self.stated or self.stated_at else None

    def _timing(self, period: Span, entered: float, now: float) -> tuple[float, float]:
        """Tell when the bus first entered this period, and from when news of this moment count."""
        if (last := self._in_force(period)) and last.period == period:
            entered = last.entered
        return entered, period.start if now - entered < PROMPT_SECONDS else now

    def _in_force(self, period: Span) -> Plan | None:
        """Find the latest plan of this period or the one before, or else the nearest begun."""
        begun = [plan for plan in self.plans if plan.period.start < period.end]
        recent = [plan for plan in begun if _is_recent(plan, period)]
        return next(reversed(recent or sorted(begun, key=lambda x: x.since) or self.plans), None)

    def _course(self, plan: Plan | None, row: int, now: float) -> tuple[Sums, Sums]:
        """Give the times and the sums of a store's set-points. With no plan it has rested."""
        if plan and row in plan.energies_mwh:
            return plan.times, plan.energies_mwh[row]
        return (self.stated_at.get(row, now),), (self.written_mwh[row],)

    def _energy(self, plan: Plan | None, battery: Storage, moment: float) -> float:
        """A stated energy covers the losses before it, unless the clock has gone back there."""
        row, stated = battery.row, self.stated_at.get(battery.row, moment + 1)
        known = [x for x in self.terms.get(row, ()) if not x.since < stated <= moment]
        return energy_at(moment, battery, known, *self._course(plan, row, moment))


def read_ledger(folder: Path, config: ServiceConfig) -> Ledger:
    """Read `plan.json`. Damage raises InputError, as the energy in `bus.toml` may be stale."""
    try:
        document = states.ledger(msgspec.json.decode((folder / PLAN).read_bytes()), config)
        ledger = msgspec.convert(document, Ledger, str_keys=True)
        for plan in ledger.plans:
            series = chain(plan.energies_mwh.values(), *plan.bills.values())
            if not plan.times or any(len(each) != len(plan.times) for each in series):
                raise ValueError("a plan is cut short")
    except FileNotFoundError:
        return Ledger(run=config.run.id)
    except (OSError, ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{folder / PLAN} cannot be read ({error}). It holds the bill and the stores' energy:"
            " remove it, and give that energy with `peeropf-bus update --energy-mwh`"
        ) from None
    return ledger if ledger.run == config.run.id else Ledger(run=config.run.id)


def keeps_ledger(config: ServiceConfig) -> bool:
    """Tell whether a service's periods pass with the clock."""
    horizon = config.run.horizon
    return horizon.rolling if horizon else bool(config.service.profile)


def _is_recent(plan: Plan, period: Span) -> bool:
    return plan.period.start < period.end and plan.period.end >= period.start


def _restated(
    plan: Plan, energies: Mapping[int, float], outputs: Mapping[int, float], moment: float
) -> Plan:
    """Go on from these energies at the start of a period, and end that with these outputs."""
    if plan.period.start == moment:
        plan = replace(plan, outputs_mw=plan.outputs_mw | dict(outputs))
    if not energies:
        return plan
    times = tuple(sorted({*plan.times, max(plan.times[0], min(moment, plan.times[-1]))}))

    def sum_at(row: int, time: float) -> float:
        if row not in energies:
            return plan.sum_at(row, time)
        return energies[row] + (plan.sum_at(row, max(time, moment)) - plan.sum_at(row, moment))

    sums = {row: tuple(sum_at(row, each) for each in times) for row in plan.energies_mwh}
    return replace(plan, times=times, energies_mwh=sums, bills=plan.bills_at(times))


def _turns(plan: Plan | None, start: float, end: float, changes: Iterable[float]) -> list[float]:
    """List these two times, and those between them at which a store changed, or peaked either way.

    Within one period, no others bear on where it stops after a correction.
    """
    turns = {start, end, *(each for each in changes if start < each < end)}
    if plan:
        times = [start, *(each for each in plan.times if start < each < end), end]
        for row in plan.energies_mwh:
            turns.update(pick(times, key=partial(plan.sum_at, row)) for pick in (min, max))
    return sorted(turns)


def _put_in(store: Storage, ends: list[float], config: ServiceConfig) -> Iterator[float]:
    """Yield what the set-points add in each period, if a plan has these energies at their ends."""
    ahead = config.ahead
    assert ahead is not None
    for t, (first, last) in enumerate(pairwise([store.energy_mwh, *ends])):
        terms = terms_of(store.in_period(ahead.values[t]), ahead.spans[t], ahead.hours[t])
        yield last - first + terms.lost(first)


def _bill(state: StateResult, hours: float) -> SettlementRow:
    assert state.bus is not None and state.withdrawal_mw is not None
    return summed(state.bus.bus, [(hours, hourly_bill(state.bus, state.withdrawal_mw))])


def _batteries(config: ServiceConfig) -> list[Storage]:
    return [each for bus in config.buses for each in bus.storage]


def _ramped(config: ServiceConfig) -> set[int]:
    units = (each for bus in config.buses for each in bus.generators)
    return {each.row for each in units if each.ramp_mw_per_hour is not None}
