"""What is going on in a network, as marks on its map and in one plain sentence."""

import math
from collections.abc import Collection, Iterable
from functools import cached_property

from bus_node.folder.status import NeighbourStatus
from bus_node.text import printable
from launcher.common.text import counted, shortened
from launcher.output import wording
from launcher.output.report.network import Marks, Scale, answered, dark_buses
from launcher.output.time_axis import short_name
from launcher.run.options import TOLERANCE_PU
from launcher.watch.overview import Overview

DECADES = 4
"""A line's disagreement fades over so many decades above the AC check's limit."""


class Situation(Overview):
    @cached_property
    def silent(self) -> set[int]:
        """The buses that give no sign of life, or else those that the others have long awaited."""
        look, owners = self.look, self.look.job.owners
        gone = look.folders.keys() - look.alive - look.arriving
        if not (gone or look.arriving):
            gone = {owners.get(bus, bus) for bus in look.long_awaited}
        return gone | {bus for bus, key in owners.items() if key in gone}

    @cached_property
    def marks(self) -> Marks:
        results, apart, news = self.look.results, dict[frozenset[int], float](), {}
        limit = TOLERANCE_PU * self.grid.size_pu * self.grid.base_mva
        for far in self._links:
            if far.of in self._running and (mva := far.disagreement_mva):
                level, pair = math.log10(mva / limit) / DECADES, frozenset((far.of, far.bus))
                apart[pair] = max(apart.get(pair, 0.0), min(level, 1.0))
            if results[far.of].status == "solved":
                news[far.of] = 1.0
            elif far.of in self._running and far.settled:
                news[far.of] = (far.settled.within + 1) / (far.settled.needed + 1)
        # A part alone cannot be checked, and nor can an island while another is still at work.
        unchecked = self.elsewhere or self.state not in ("solved", "not_converged")
        ended = {n for n, each in results.items() if unchecked and each.status != "not_converged"}
        strained = self._strain and self._strain[1]
        return Marks(self._running | ended, self.silent, strained, apart, news)

    def dark(self, period: int) -> set[int]:
        return (
            set() if self.elsewhere else dark_buses(self.result.states[period], self.grids[period])
        )

    @property
    def has_answer(self) -> bool:
        """Whether all buses have an answer, except for any that are dark."""
        only_dark = self.state == "not_converged" and not (self._strain or self.elsewhere)
        return self.state == "solved" or only_dark

    def title(self, period: int) -> str:
        if self.state != "solved" and self.has_answer and (dark := self.dark(period)):
            count = len(self.grid.buses)
            return f"{count - len(dark):,} of {count:,} buses solved"
        return "starting" if self.look.arriving else self.headline()

    def sentence(self, period: int, scale: Scale) -> str:
        look = self.look
        if len(look.arriving) == 1:
            return f"{self._are(look.job.configs[min(look.arriving)].numbers)} starting."
        if look.arriving:
            return "The buses are starting."
        if self.silent >= look.job.owners.keys():
            return "No bus gives a sign of life."
        if self.silent and self.state == "solved":
            return f"{self._are(self.silent)} silent: the answer stands, but a change would wait."
        if self.silent and self.state != "not_converged":
            return f"{self._are(self.silent)} silent, so the others wait: they cannot go on alone."
        if self.state == "stale":
            return f"The data of {self._named(look.stale)} have changed since the last answer."
        if self._strain:
            return self._failure(*self._strain)
        if dark := self.dark(period):
            return f"{self._are(dark)} dark, since no closed line leads to a generator."
        if not look.at_rest:
            return self._under_way(scale)
        if self.state != "solved":
            return "The buses have stopped without an answer."
        if self.elsewhere:
            return "These buses have solved; the others are elsewhere, so nothing is checked."
        if (state := self.result.states[period]).outage is not None:
            return wording.after_outage(self.result, state, self.grid)
        if shed := wording.shed(state):
            return f"The buses agree, but they must shed {shed}."
        return "All neighbours agree, and the AC equations confirm their answer."

    @cached_property
    def _running(self) -> set[int]:
        return {bus for bus, each in self.look.results.items() if each.status == "running"}

    @cached_property
    def _links(self) -> list[NeighbourStatus]:
        links = (far for status in self.look.statuses.values() for far in status.neighbours)
        return [far for far in links if not far.open and self.silent.isdisjoint((far.of, far.bus))]

    def _under_way(self, scale: Scale) -> str:
        rows = (state.bus for bus in self._running for state in self.look.results[bus].states)
        if any(row and scale.runs_away(row.price_p) for row in rows):
            return "Prices are running away, a sign that some limit cannot be met."
        links = [far for far in self._links if far.of in self._running]
        if links and all(far.settled for far in links):
            return "Every bus has settled, and that news is spreading so that all can stop."
        apart = [far.disagreement_mva for far in links if far.disagreement_mva is not None]
        if not apart:
            return "Neighbours are trading voltages until they agree."
        worst = f"{max(apart) * scale.units.per_mw:,.3f} {scale.units.reactive[:-1]}"
        return f"Neighbours are trading voltages, and still differ by up to {worst} on a line."

    @cached_property
    def _strain(self) -> tuple[int, int] | None:
        """The period and the bus of the top price where a run has failed, dark buses aside."""
        if self.state != "not_converged" or self.elsewhere:
            return None
        prices = []
        for t, result in enumerate(self.result.states):
            sound = answered(result) | self.dark(t)
            prices += [(abs(x.price_p), t, x.bus) for x in result.buses if x.bus not in sound]
        return max(prices)[1:] if prices else None

    def _failure(self, period: int, bus: int) -> str:
        result = self.result.states[period]
        status = next((x.status for x in result.islands if bus in x.buses), result.status)
        name = printable(short_name(result.period or ""), 20)
        when = name and (f" at {name}" if ":" in name else f" in period {name}")
        when += f" after {printable(result.outage, 40)}" if result.outage else ""
        if status == "infeasible":  # Only counting has been tried as a proof.
            return f"There is no answer: the load is more than all generators can give{when}."
        if self.look.results[bus].ending == "gave_up":
            where = f"most of all at {self._named([bus])}{when}"
            return f"The buses gave up, since the grid's limits seem too tight, {where}."
        return f"The buses stopped without agreeing, after {counted(result.rounds, 'round')}."

    def _named(self, buses: Iterable[int]) -> str:
        buses, names = set(buses), []
        for config in self.look.job.configs.values():
            if config.area and buses.issuperset(config.numbers):
                names.append(config.label)
                buses -= set(config.numbers)
        for bus in sorted(buses):
            name = self.grid.buses[bus].name if bus in self.grid.buses else ""
            names.append(printable(name, 30) or f"bus {bus}")
        *others, last = shortened(names, 3)
        return f"{', '.join(others)} and {last.removeprefix('and ')}" if others else last

    def _are(self, buses: Collection[int]) -> str:
        named = self._named(buses)
        one = len(buses) == 1 or " and " not in named
        return f"{named[0].upper()}{named[1:]} {'is' if one else 'are'}"
