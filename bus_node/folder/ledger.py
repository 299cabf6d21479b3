"""`plan.json`: what the operator has stated and when, and what the plans in force did since.

A store's energy is a function of time here, so a clock that is wrong for a while spoils nothing.
The ledger changes only when something is stated or solved, and never for a period that is over.
"""

from bisect import bisect_right
from collections.abc import Collection, Mapping
from functools import partial, reduce
from itertools import accumulate, pairwise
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
from bus_node.folder.report import BusResult
from bus_node.migrations import states
from bus_node.profiles.timetable import StoredPlan, cycle_of
from bus_node.schema import Column

PROMPT_SECONDS = 30.0
"""A plan that comes this soon after the bus has entered a period counts from its start."""
WAITED_SECONDS = 3600.0
"""A clock that goes back by this, or by a period, is waited for. Further back it is believed."""
MOST_PLANS = 4


class Plan(Struct, frozen=True):
    """What the devices did from the start of a period until `since`, and are to do from then on."""

    period: Span
    entered: float
    """When the bus found itself in that period."""
    since: float
    times: tuple[float, ...]
    energies_mwh: dict[int, tuple[float, ...]]
    """By row, what the set-points add up to at each of those times, as if it had no limits."""
    outputs_mw: dict[int, float]
    """The outputs of ramped generators in that period, by row."""
    before_mw: dict[int, float]
    """Their outputs in the period before."""

    def energy(self, battery: Storage, moment: float) -> float:
        """The battery follows the set-points, but stops while it is full or empty."""
        moments = (*self.times[: bisect_right(self.times, moment)], moment)
        sums = [0.0, *(self.sum_at(battery.row, each) for each in moments)]
        return reduce(lambda x, ends: _within(battery, x - ends[0] + ends[1]), pairwise(sums), 0.0)

    def sum_at(self, row: int, moment: float) -> float:
        """Between the plan's times the sum moves evenly, and beyond them not at all."""
        times, energies = self.times, self.energies_mwh[row]
        if not 0 < (next_one := bisect_right(times, moment)) < len(times):
            return energies[-1 if next_one else 0]
        (start, end), (first, last) = (x[next_one - 1 : next_one + 1] for x in (times, energies))
        return first + (last - first) * (moment - start) / (end - start)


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
        """Follow the buses that have solved these data. The batteries of `idle` ones rest."""
        assert config.period is not None
        period, spans = config.period.span, config.ahead.spans if config.ahead else ()
        last = self._in_force(period)
        same = last if last and last.period == period else None
        entered = same.entered if same else entered
        now = min(max(now, period.start), period.end)
        since = period.start if now - entered < PROMPT_SECONDS else now
        times = (*_turns(last, period.start, since), *(each.end for each in spans))
        past, left = len(times) - len(spans), (period.end - since) / (period.end - period.start)

        batteries, energies = {each.row: each for each in _batteries(config)}, {}
        for row, first in self.written_mwh.items():
            sums = [0.0] * len(times)
            if last and row in last.energies_mwh:
                sums = [last.sum_at(row, x if row in batteries else min(x, since)) for x in times]
                first = last.energy(batteries[row], period.start) if row in batteries else sums[0]
            energies[row] = [first + (each - sums[0]) for each in sums]
        outputs = dict(same.outputs_mw if same else {})
        for bus in config.buses:
            if (solved := (result := results[bus.number]).status == "solved") or bus.number in idle:
                for place, battery in enumerate(bus.storage):
                    ends = [each.storage[place].energy_mwh for each in result.periods if solved]
                    steps = [b - a for a, b in pairwise([battery.energy_mwh, *ends])]
                    first, *later = steps or [0.0] * len(spans)
                    own = energies[battery.row]
                    own[past - 1 :] = accumulate([left * first, *later], initial=own[past - 1])
            if solved:
                for each in bus.generators:
                    outputs.pop(each.row, None)
                outputs |= {each.row: each.p_mw for each in result.generators}
        plan = Plan(
            period=period,
            entered=entered,
            since=now,
            times=times,
            energies_mwh={row: tuple(own) for row, own in energies.items()},
            outputs_mw={row: outputs[row] for row in sorted(_ramped(config) & outputs.keys())},
            before_mw=config.ahead.before_mw if config.ahead else {},
        )
        kept = self.plans
        if last and _is_recent(last, period):  # Of the plans that lead up to this, one stays.
            earlier = kept[: kept.index(last)]
            others = (each for each in earlier if each.period.end != last.period.start)
            # The clock may have gone back into an outage, and may return to the plans after it.
            after = (each for each in kept[len(earlier) :] if each.period.start > period.end)
            kept = earlier if same else (*others, *after, last)
        return replace(self, plans=(*kept[1 - MOST_PLANS :], plan))

    def encoded(self) -> bytes | None:
        """Encode the ledger, or return None if it holds nothing that a restart needs."""
        needed = tuple(x for x in self.plans if x.energies_mwh or x.outputs_mw or x.before_mw)
        return msgspec.json.encode(replace(self, plans=needed)) if needed or self.stated else None

    def _in_force(self, period: Span) -> Plan | None:
        """Find the latest plan of this period or the one before, or else the nearest begun."""
        begun = [plan for plan in self.plans if plan.period.start < period.end]
        recent = [plan for plan in begun if _is_recent(plan, period)]
        return next(reversed(recent or sorted(begun, key=lambda x: x.since) or self.plans), None)

    def _energy(self, plan: Plan | None, battery: Storage, moment: float) -> float:
        if plan and battery.row in plan.energies_mwh:
            return plan.energy(battery, moment)
        return _within(battery, self.written_mwh[battery.row])


def read_ledger(folder: Path, config: ServiceConfig) -> Ledger:
    """Read `plan.json`. Damage raises InputError, as the energy in `bus.toml` may be stale."""
    try:
        document = states.ledger(msgspec.json.decode((folder / PLAN).read_bytes()), config)
        ledger = msgspec.convert(document, Ledger, str_keys=True)
        if any(len(x) != len(p.times) for p in ledger.plans for x in p.energies_mwh.values()):
            raise ValueError("a plan is cut short")
    except FileNotFoundError:
        return Ledger(run=config.run.id)
    except (OSError, ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{folder / PLAN} cannot be read ({error}). It holds the batteries' energy: remove it,"
            " and give that with `peeropf-bus update --energy-mwh`"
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
    return replace(plan, times=times, energies_mwh=sums)


def _turns(plan: Plan | None, start: float, end: float) -> list[float]:
    """List these two times, and those between them at which a battery was fullest or emptiest.

    Within one period, no others bear on where it stops after a correction.
    """
    turns = {start, end}
    if plan:
        times = [start, *(each for each in plan.times if start < each < end), end]
        for row in plan.energies_mwh:
            turns.update(pick(times, key=partial(plan.sum_at, row)) for pick in (min, max))
    return sorted(turns)


def _within(battery: Storage, energy: float) -> float:
    return max(battery.energy_min_mwh, min(energy, battery.energy_rating_mwh))


def _batteries(config: ServiceConfig) -> list[Storage]:
    return [each for bus in config.buses for each in bus.storage]


def _ramped(config: ServiceConfig) -> set[int]:
    units = (each for bus in config.buses for each in bus.generators)
    return {each.row for each in units if each.ramp_mw_per_hour is not None}
