"""What is going on in a network, as marks on its map and in one plain sentence."""

import math
from collections.abc import Collection, Iterable
from functools import cached_property

from bus_node.text import printable
from launcher.common.text import counted, shortened
from launcher.output import wording
from launcher.output.report.network import Marks, Scale, answered, dark_buses
from launcher.output.time_axis import short_name
from launcher.run.options import TOLERANCE_PU
from launcher.watch.overview import Overview

DECADES = 4
"""A line's disagreement fades over so many decades above the AC check's limit."""


class Situation:
    def __init__(self, overview: Overview, scale: Scale, silenced: Collection[int]) -> None:
        """`silenced` are the services that the page has silenced."""
        self._overview, self._scale, look = overview, scale, overview.look
        self.silent = {bus for key in silenced for bus in look.job.configs[key].numbers}
        if not look.arriving:
            self.silent |= set(overview.document["down"])
        for bus in () if self.silent or look.arriving else look.long_awaited:
            key = look.job.owners.get(bus)
            self.silent |= {bus} if key is None else set(look.job.configs[key].numbers)
        self._links = [
            (far.of, far)
            for key, status in look.statuses.items()
            for far in status.neighbours
            if not far.open and key not in self.silent and far.bus not in self.silent
        ]
        self._running = {bus for bus, each in look.results.items() if each.status == "running"}

    @cached_property
    def marks(self) -> Marks:
        overview, apart, news = self._overview, dict[frozenset[int], float](), {}
        results, grid = overview.look.results, overview.grid
        limit = TOLERANCE_PU * grid.size_pu * grid.base_mva
        for bus, far in self._links:
            if bus in self._running and (mva := far.disagreement_mva):
                level, pair = math.log10(mva / limit) / DECADES, frozenset((bus, far.bus))
                apart[pair] = max(apart.get(pair, 0.0), min(level, 1.0))
            if results[bus].status == "solved":
                news[bus] = 1.0
            elif bus in self._running and far.settled:
                news[bus] = (far.settled.within + 1) / (far.settled.needed + 1)
        # A part alone cannot be checked, and nor can an island while another is still at work.
        unchecked = overview.elsewhere or overview.state not in ("solved", "not_converged")
        ended = {n for n, each in results.items() if unchecked and each.status != "not_converged"}
        strained = self._strain and self._strain[1]
        return Marks(self._running | ended, self.silent, strained, apart, news)

    def dark(self, period: int) -> set[int]:
        result, grid = self._overview.result.states[period], self._overview.grids[period]
        return set() if self._overview.elsewhere else dark_buses(result, grid)

    @property
    def has_answer(self) -> bool:
        """Whether all buses have an answer, except for any that are dark."""
        overview = self._overview
        failed = overview.state == "not_converged" and (self._strain or overview.elsewhere)
        return overview.state in ("solved", "not_converged") and not failed

    def headline(self, period: int) -> str:
        if self._overview.state != "solved" and self.has_answer and (dark := self.dark(period)):
            count = len(self._overview.grid.buses)
            return f"{count - len(dark):,} of {count:,} buses solved"
        return "starting" if self._overview.look.arriving else self._overview.headline()

    def sentence(self, period: int) -> str:
        overview, look = self._overview, self._overview.look
        if len(look.arriving) == 1:
            return f"{self._are(look.job.configs[min(look.arriving)].numbers)} starting."
        if look.arriving:
            return "The buses are starting."
        if self.silent >= look.job.owners.keys():
            return "No bus gives a sign of life."
        if self.silent and overview.state == "solved":
            return f"{self._are(self.silent)} silent: the answer stands, but a change would wait."
        if self.silent and overview.state != "not_converged":
            return f"{self._are(self.silent)} silent, so the others wait: they cannot go on alone."
        if overview.state == "stale":
            return f"The data of {self._named(look.stale)} have changed since the last answer."
        if self._strain:
            return self._failure(*self._strain)
        if dark := self.dark(period):
            return f"{self._are(dark)} dark, since no closed line leads to a generator."
        if not look.at_rest:
            return self._progress()
        if overview.state != "solved":
            return "The buses have stopped without an answer."
        if overview.elsewhere:
            return "These buses have solved; the others are elsewhere, so nothing is checked."
        if (state := overview.result.states[period]).outage is not None:
            return wording.after_outage(overview.result, state, overview.grid)
        if shed := wording.shed(overview.result.states[period]):
            return f"The buses agree, but they must shed {shed}."
        return "All neighbours agree, and the AC equations confirm their answer."

    def _progress(self) -> str:
        results = (self._overview.look.results[bus] for bus in self._running)
        prices = (x.bus for each in results for x in each.states)
        if any(state and self._scale.runs_away(state.price_p) for state in prices):
            return "Prices are running away, a sign that some limit cannot be met."
        links = [far for bus, far in self._links if bus in self._running]
        if links and all(far.settled for far in links):
            return "Every bus has settled, and that news is spreading so that all can stop."
        apart = [far.disagreement_mva for far in links if far.disagreement_mva is not None]
        if not apart:
            return "Neighbours are trading voltages until they agree."
        units = self._scale.units
        worst = f"{max(apart) * units.per_mw:,.3f} {units.reactive[:-1]}"
        return f"Neighbours are trading voltages, and still differ by up to {worst} on a line."

    @cached_property
    def _strain(self) -> tuple[int, int] | None:
        """The period and the bus of the top price where a run has failed, dark buses aside."""
        overview = self._overview
        if overview.state != "not_converged" or overview.elsewhere:
            return None
        prices = []
        for t, result in enumerate(overview.result.states):
            sound = answered(result) | self.dark(t)
            prices += [(abs(x.price_p), t, x.bus) for x in result.buses if x.bus not in sound]
        return max(prices)[1:] if prices else None

    def _failure(self, period: int, bus: int) -> str:
        look, result = self._overview.look, self._overview.result.states[period]
        status = next((x.status for x in result.islands if bus in x.buses), result.status)
        name = printable(short_name(result.period or ""), 20)
        when = name and (f" at {name}" if ":" in name else f" in period {name}")
        when += f" after {printable(result.outage, 40)}" if result.outage else ""
        if status == "infeasible":  # Only counting has been tried as a proof.
            return f"There is no answer: the load is more than all generators can give{when}."
        if look.results[bus].ending == "gave_up":
            where = f"most of all at {self._named([bus])}{when}"
            return f"The buses gave up, since the grid's limits seem too tight, {where}."
        return f"The buses stopped without agreeing, after {counted(result.rounds, 'round')}."

    def _named(self, buses: Iterable[int]) -> str:
        grid, job = self._overview.grid, self._overview.look.job
        buses, names = set(buses), []
        for config in job.configs.values():
            if config.area and buses.issuperset(config.numbers):
                names.append(config.label)
                buses -= set(config.numbers)
        for bus in sorted(buses):
            name = grid.buses[bus].name if bus in grid.buses else ""
            names.append(printable(name, 30) or f"bus {bus}")
        *others, last = shortened(names, 3)
        return f"{', '.join(others)} and {last.removeprefix('and ')}" if others else last

    def _are(self, buses: Collection[int]) -> str:
        named = self._named(buses)
        one = len(buses) == 1 or " and " not in named
        return f"{named[0].upper()}{named[1:]} {'is' if one else 'are'}"
