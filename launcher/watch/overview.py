"""A whole deployment, with no case at hand: its verdict, in a few lines or in one JSON document."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, Literal

from msgspec.structs import replace

from bus_node.config.in_force import states_of
from bus_node.folder.report import BusResult
from bus_node.text import printable
from launcher.cases.grid import Grid, size_of
from launcher.common.text import buses_named, counted, fixed, listed, shortened
from launcher.observe import Observation
from launcher.output.time_axis import short_name
from launcher.output.wording import hiding, true_loads
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.verdict.conclude import conclude

State = Literal["solved", "not_converged", "running", "stalled", "stale"]


class Overview:
    def __init__(self, name: str, look: Observation, outages: Sequence[str] = ()) -> None:
        """`outages` are their names, if the user's are known. The buses have only numbers."""
        self.name, self.look, self._outage_names = name, look, outages
        self._configs = look.job.configs.values()
        self.run = next(iter(self._configs)).run

    @cached_property
    def grid(self) -> Grid:
        """The grid in the present period, without any line to a bus whose folder is elsewhere."""
        buses = {bus.number: bus for x in self._configs for bus in states_of(x)[0].buses}
        lines = {
            (line.row, line.from_bus, line.to_bus): replace(line, open=False)
            for config in self._configs
            for line in config.lines
        }
        names, outages = dict(enumerate(self._outage_names)), enumerate(self.look.outages)
        return Grid(
            name=self.name,
            base_mva=self.run.base_mva,
            flow_limit=self.run.flow_limit,
            buses=buses,
            lines=tuple(
                x for _, x in sorted(lines.items()) if buses.keys() >= {x.from_bus, x.to_bus}
            ),
            size_pu=size_of(buses.values(), self.run.base_mva),
            areas={config.area: config.numbers for config in self._configs if config.area},
            outages=tuple(x._replace(name=names.get(i, x.name)) for i, x in outages),
        )

    @property
    def grids(self) -> tuple[Grid, ...]:
        """The grid in each of the result's states."""
        return self._planned.states

    @cached_property
    def _planned(self) -> Grid:
        planned = self.grid.with_buses_of(self._configs)
        return planned if planned.periods else self.grid

    @cached_property
    def result(self) -> Result:
        options = Options.of_run(self.run)
        output = dataclasses.replace(self.look.output(), began=0.0)  # Times are since 1970.
        return conclude(self._planned, options, self.look.job, output, prove=False)

    @cached_property
    def elsewhere(self) -> list[int]:
        """The neighbours whose folders are not here. Without them nothing can be checked."""
        neighbours = {far.bus for config in self._configs for far in config.neighbours}
        return sorted(neighbours - self.look.job.owners.keys())

    @cached_property
    def state(self) -> State:
        look = self.look
        if look.stale:
            return "stale"
        if not look.at_rest:
            return "stalled" if look.waiting_for else "running"
        solved = self._all_say_solved() and (self.elsewhere or self.result.solved)
        return "solved" if solved else "not_converged"

    @cached_property
    def document(self) -> dict[str, Any]:
        look, results = self.look, self.look.results.values()
        rounds, mismatch = _progress(results)
        return {
            "format": 1,
            "status": self.state,
            "waiting_for": look.waiting_for,
            "down": sorted(bus for bus, key in look.job.owners.items() if key not in look.alive),
            "buses": len(look.job.owners),
            "rounds": rounds,
            "max_mismatch_pu": mismatch,
            "cost": self.result.states[0].cost if self.state == "solved" else None,
            "total_cost": self.result.total_cost if self.state == "solved" else None,
            "verified": self.state == "solved" and not self.elsewhere,
            "elsewhere": self.elsewhere,
            "by_status": dict(Counter(result.status for result in results)),
            "problems": self._problems(),
        }

    @cached_property
    def progress(self) -> tuple[int, float | None]:
        """The round and the worst mismatch of the run under way, or else of the last."""
        results = self.look.results.values()
        return _progress([each for each in results if not each.ending] or results)

    def headline(self) -> str:
        rounds, mismatch = self.progress
        said = f"{self.state.replace('_', ' ')} after {counted(rounds, 'round')}"
        if self.look.waiting_for:
            return f"{said}, waiting for {buses_named(self.look.waiting_for)}"
        if self.state == "running" and mismatch is not None:
            return f"{said}, mismatch {mismatch:.1e} p.u."
        return f"{said}, {self._cost()}" if self.state == "solved" else said

    def _cost(self) -> str:
        if self.elsewhere:
            return "by the buses' own account"
        result = self.result
        hourly, total = fixed(result.states[0].cost, 2), fixed(result.total_cost, 2)
        if result.outages:
            shedding = f"or {total} with shedding, " * any(each.shed for each in result.outages)
            secure = f"secure against {counted(len(result.outages), 'outage')}"
            return f"at {hourly} per hour, {shedding}{secure}"
        if result.total_cost is None:
            return f"at {hourly} per hour"
        first = short_name(result.states[0].period or "")
        return f"at {total} over {result.hours:g} h from period {first}"

    def remarks(self) -> list[str]:
        down, problems = self.document["down"], self.document["problems"]
        remarks = [f"no sign of life from {buses_named(down)}"] if down else []
        if self.elsewhere:
            remarks.append(self._of_a_part())
        elif self.state in ("not_converged", "stale") and self.result.reason:
            remarks += [self.result.reason, *self._misleading_scale()]
        elif self.state == "solved" and (said := true_loads(self.result, self.grid.labels)):
            remarks.append(said)
        if not self.elsewhere and (said := hiding(self.result)):
            remarks.append(f"hides {said}")
        return remarks + shortened(problems, 10)

    def text(self) -> str:
        counts = listed(f"{count} {word}" for word, count in self.document["by_status"].items())
        lines = [f"{counted(self.document['buses'], 'bus', 'buses')}: {counts or 'no status yet'}"]
        lines += [printable(remark, 500) for remark in self.remarks()]
        return "\n  ".join([f"{printable(self.name)}: {self.headline()}", *lines])

    def _all_say_solved(self) -> bool:
        return all(result.status == "solved" for result in self.look.results.values())

    def _of_a_part(self) -> str:
        """The launcher's reasons would rest on an AC check that lacks the other buses."""
        said = f"only part of the network is here, with no folder of {buses_named(self.elsewhere)}"
        if (cost := self.document["cost"]) is not None:
            return f"{said}: nothing is checked, and this part costs {fixed(cost, 2)} per hour"
        reasons = (status.state.reason for status in self.look.statuses.values())
        return "; ".join([*dict.fromkeys(filter(None, reasons)), said])

    def _misleading_scale(self) -> list[str]:
        """The buses judge their errors by the load scale, and the AC check by the true load."""
        grid, scale = self.grid, self.run.load_scale_mw
        mean = grid.size_pu * grid.base_mva / len(grid.buses)
        if not (self._all_say_solved() and grid.size_pu < 1 and scale > 4 * mean):
            return []
        return [
            f"load_scale_mw is {scale:g} and the mean load only {mean:.2g} MW, so the buses stop "
            "too soon: lower it in [run] at every bus, and restart them"
        ]

    def _problems(self) -> list[str]:
        problems = []
        for status in (self.look.statuses[key] for key in sorted(self.look.alive)):
            own = filter(None, (status.unwritable, *status.warnings))
            problems += [f"{status.label}: {each}" for each in own]
            problems += [
                f"{status.label} cannot reach bus {far.bus}: {far.problem}"
                for far in status.neighbours
                if far.problem and far.bus in self.look.waiting_for
            ]
        return problems


def _progress(results: Collection[BusResult]) -> tuple[int, float | None]:
    """Find the furthest round, and the worst mismatch in any state."""
    mismatches = [x for result in results if (x := result.worst_mismatch_pu) is not None]
    return max((result.rounds for result in results), default=0), max(mismatches, default=None)
