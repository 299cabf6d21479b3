"""What each service publishes, as its devices and its operator hear it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from bus_node.folder.report import BusResult, PeriodResult
from bus_node.service.node import Node
from tests.harness.histories.clocks import HOUR, Span, hours_of, periods_around, share_time
from tests.harness.histories.devices import Store
from tests.harness.histories.oracle import Truth

PROMPT_SECONDS = 30
"""A plan that comes this soon after its service entered the period counts for all of it."""


class _Known(NamedTuple):
    """What one service's devices had done, up to the period that begins at `until`."""

    until: float
    stores: dict[int, Store]
    outputs: dict[tuple[int, Span], float | None]
    plans: list[tuple[Span, float]]


class Witness:
    """Services go by their first bus."""

    def __init__(
        self, truth: Truth, generator_rows: Mapping[int, int], line_rows: Mapping[int, int]
    ) -> None:
        """The mappings give the operators' own rows for those of the case."""
        self._truth, self._generator_rows, self._line_rows = truth, generator_rows, line_rows
        self._owners = truth.grid.owners()
        self.faults: list[str] = []
        self.corrected_at: dict[int, float] = {}
        """When each battery's energy was last stated, by the clock that holds updates back."""
        self._entered: dict[int, tuple[Span, float]] = {}
        """Each service's period, and when it entered that."""
        self._plans: dict[int, list[tuple[Span, float]]] = defaultdict(list)
        """The same for each plan of a service, as it was at the first plan of that period."""
        self._before_jump: dict[int, _Known] = {}
        """Of each service whose clock has gone back by hours or more."""
        self._solved: dict[int, tuple[object, Span]] = {}
        """The epoch and the period of each bus's last solved answer."""

    def started(self, key: int) -> None:
        self._entered.pop(key, None)
        self._solved.clear()  # Epochs may be counted anew.
        self.notice(key)

    def notice(self, key: int) -> None:
        """Take in that a service's clock has moved."""
        for span in self._truth.spans(key)[:1]:
            if self._entered.get(key, (None,))[0] != span:
                self._entered[key] = (span, self._truth.moment(key))
            if (known := self._before_jump.get(key)) and span[0] >= known.until:
                del self._before_jump[key]
                # A plan for the period just before leads into this one, as if time had passed.
                if not any(each[1] >= span[0] for each, _ in self._plans[key][-1:]):
                    self._truth.devices.stores |= known.stores
                    self._truth.devices.outputs |= known.outputs
                    self._plans[key] = known.plans

    def check(self, node: Node, result: BusResult) -> None:
        """Judge the periods that a service speaks of, and the energies with which it begins."""
        truth, key = self._truth, node.config.numbers[0]
        if node.intake.held_until() is None:
            self._check_periods(key, result)
        if truth.devices is None:
            return
        if truth.clocks[key].error < -HOUR:
            self._enter_the_past(node)
        for battery in (x for bus in node.config.buses for x in bus.storage):
            mwh = truth.devices.stores[battery.row].energy(truth.spans(key)[0][0])
            is_held = self.corrected_at.get(battery.row, -1.0) >= node.intake.updated
            if not (is_held or math.isclose(mwh, battery.energy_mwh, abs_tol=1e-6)):
                self._wrong(f"battery {battery.row} holds {mwh} MWh, not {battery.energy_mwh}")

    def hear(self, node: Node, result: BusResult) -> None:
        """Judge an answer that a service has just published, and let its devices follow it."""
        truth, key = self._truth, node.config.numbers[0]
        if result.start is None:
            return
        span, now, parts = _span(result), truth.moment(key), result.buses or {key: result}
        if not span[0] <= now < span[1]:
            self._wrong(f"bus {key} answers for {result.start}, which is not its present period")
        solved = {n: each for n, each in parts.items() if each.status == "solved"}
        for number, each in solved.items():
            self._check_neighbours(number, each, span)
        resting = self._cut_off({n: each for n, each in parts.items() if n not in solved})
        self.check(node, result)
        if not (solved or resting):
            return
        truth.clocks[key].solved = (truth.spans(key) if truth.devices else [span], now)
        if truth.devices is None:
            return
        begun = [each for each in self._plans[key] if each[0] <= span]
        self._plans[key].append(begun[-1] if begun and begun[-1][0] == span else self._entered[key])
        since = span[0] if now - self._plans[key][-1][1] < PROMPT_SECONDS else now
        for bus in node.config.buses:
            for battery in bus.storage if bus.number in resting else ():
                truth.devices.stores[battery.row].orders.append((since, {}))
            if plan := solved.get(bus.number):
                for place, battery in enumerate(bus.storage):
                    self._follow(battery.row, place, battery.energy_mwh, plan, since)
                given = {each.row: each.p_mw for each in plan.generators}
                for each in truth.grid.buses[bus.number].generators:
                    truth.devices.outputs[each.row, span] = given.get(
                        self._generator_rows[each.row]
                    )

    def _follow(self, row: int, place: int, energy: float, plan: BusResult, since: float) -> None:
        """A plan's energies must follow from its set-points."""
        store, order = self._truth.devices.stores[row], {}
        for period in plan.periods:
            charge, span = period.storage[place], _span(period)
            mw = (charge.energy_mwh - energy) / hours_of(span) + store.losing_mw(span, energy)
            order[span] = mw
            wasted, energy = store.filling_mw(charge.p_mw) - mw, charge.energy_mwh
            if abs(wasted) > 1e-4 * self._truth.grid.base_mva:
                self._wrong(f"battery {row} is set to {charge.p_mw} MW, and fills at {mw}")
        store.orders.append((since, order))

    def _check_periods(self, key: int, result: BusResult) -> None:
        spans, forecast = self._truth.spans(key), self._truth.forecasts.get(key)
        wanted = [(span, bool(forecast and not forecast.covers(span))) for span in spans]
        periods = (result.buses.get(key) or result).periods or [result]
        if (said := [(_span(x), x.assumed) for x in periods if x.start]) != wanted:
            self._wrong(f"bus {key} is in the periods {said}, and not in {wanted}")

    def _check_neighbours(self, number: int, result: BusResult, span: Span) -> None:
        self._solved[number] = (result.epoch, span)
        for line in (each for each in result.lines if each.row not in result.lines_out):
            epoch, theirs = self._solved.get(line.neighbour, (None, span))
            if epoch == result.epoch and not share_time([span, theirs]):
                self._wrong(f"buses {number} and {line.neighbour} solve in different periods")

    def _cut_off(self, unsolved: dict[int, BusResult]) -> set[int]:
        """Find those of a service's unsolved buses that open lines part from all other services."""
        closed, opened = set[tuple[int, int]](), set[tuple[int, int]]()
        for line in self._truth.grid.lines:
            for near, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
                if own := unsolved.get(near):
                    row = self._line_rows[line.row]
                    is_out = all(row in each.lines_out for each in own.states)
                    (opened if is_out else closed).add((near, far))
        found = set[int]()
        for number in unsolved:
            island = {number}
            while more := {far for near, far in closed if near in island} - island:
                island |= more
            if island <= unsolved.keys() and any(
                a in island and b not in island for a, b in opened
            ):
                found.add(number)
        return found

    def _enter_the_past(self, node: Node) -> None:
        """The manual does not say how a service begins a period before those that it knows.

        So that is taken from the service, and what it knew is put by until its clock returns.
        """
        truth, devices, key = self._truth, self._truth.devices, node.config.numbers[0]
        before, now, *_ = periods_around(truth.moment(key), devices.zone)
        batteries = [x for bus in node.config.buses for x in bus.storage]
        rows = [x.row for n in node.config.numbers for x in truth.grid.buses[n].generators]
        stores = {each.row: devices.stores[each.row] for each in batteries}
        known = [x.stated[0] for x in stores.values()] + [x[0] for x, _ in self._plans[key][-1:]]
        if now[0] >= (until := max(known, default=0.0)):
            return
        outputs = {each: mw for each, mw in devices.outputs.items() if each[0] in rows}
        self._before_jump.setdefault(key, _Known(until, stores, outputs, self._plans[key]))
        self._plans[key] = []
        devices.stores |= {x.row: Store(x, devices.zone, (now[0], x.energy_mwh)) for x in batteries}
        for row in rows:
            devices.outputs[row, before] = node.config.ahead.before_mw.get(
                self._generator_rows[row]
            )

    def _wrong(self, fault: str) -> None:
        self.faults.append(f"WRONG: {fault}")


def _span(result: BusResult | PeriodResult) -> Span:
    start, end = (datetime.fromisoformat(x).timestamp() for x in (result.start, result.end))
    return start, end
