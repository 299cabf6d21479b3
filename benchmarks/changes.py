"""A live network that follows outages and a day of loads, in `simulate`."""

import math
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from msgspec.structs import replace

import peeropf
from benchmarks import measure
from benchmarks.optima import gap
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from tests.harness.network import Network


def with_profile(case: peeropf.Case, table: Sequence[str]) -> tuple[peeropf.Result, ...]:
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "profile.csv")).write_text("\n".join(table))
        return peeropf.solve(case, runtime="simulate", profile=path).periods


def against_ipopt(grid: Grid, result: peeropf.Result) -> list[str]:
    """A word for each island."""
    ends = []
    for island, ours in zip(grid.by_island(), result.islands or [result], strict=True):
        optimum = central.solve(island)
        if ours.status != "solved":
            ends.append("WRONG: not solved" if optimum.solved else "not solved, nor by Ipopt")
        elif not optimum.solved:
            ends.append("solved, where Ipopt fails")
        else:
            close = abs(ours.cost - optimum.cost) < 1e-3 or gap(ours.cost, optimum.cost) <= 1e-4
            ends.append("solved" if close else "WRONG: off the optimum")
    return ends


def outage(task: tuple[str, int]) -> tuple[list[str], float, float]:
    """How its islands end, and the rounds after opening and after closing, over a cold start's."""
    name, row = task
    case = peeropf.load_case(name)
    cold, out, back = with_profile(case, [f"line:{row}", "1", "0", "1"])
    whole = interpret(case)
    ends = against_ipopt(whole.without_lines({row}), out)
    if not (back.solved and gap(back.cost, cold.cost) <= 1e-4):
        ends.append("WRONG: not solved after closing")
    return ends, out.rounds / cold.rounds, back.rounds / cold.rounds


def outages(cases: Sequence[str] = ("case118",)) -> None:
    """Each line in turn opens on a solved network, and closes again. Ratios are medians."""
    measure.header("case", "lines", "islands", "rounds over cold, opening", "closing")
    for name in cases:
        tasks = [(name, line.row) for line in interpret(peeropf.load_case(name)).lines]
        ends, opening, closing = zip(*measure.on_all_cores(outage, tasks), strict=True)
        counts = Counter(end for each in ends for end in each).most_common()
        islands = "; ".join(f"{count} {end}" for end, count in counts)
        measure.row(name, len(tasks), islands, f"{median(opening):.2f}", f"{median(closing):.2f}")


def load_scale(quarter_hour: int) -> float:
    """Between 0.72 at night and 1.08, with a peak in the morning and one in the evening."""
    angle = math.tau * quarter_hour / 96
    return round(0.93 - 0.14 * math.cos(angle - 0.7) - 0.07 * math.cos(2 * angle - 1.6), 4)


def day(cases: Sequence[str] = ("case118",)) -> None:
    """96 periods on the same buses, beside a cold start of each. Every tenth goes to Ipopt."""
    measure.header("case", "solved", "median rounds", "cold", "median ratio", "Ipopt", "seconds")
    scales = [load_scale(index) for index in range(96)]
    for name in cases:
        case = peeropf.load_case(name)
        periods = with_profile(case, ["load_scale", *map(str, scales)])
        cold = [peeropf.solve(case.scaled_load(x), runtime="simulate").rounds for x in scales]
        checked = Counter(
            end
            for scale, period in list(zip(scales, periods, strict=True))[::10]
            for end in against_ipopt(interpret(case.scaled_load(scale)), period)
        )
        warm = [period.rounds for period in periods]
        measure.row(
            *(name, sum(period.solved for period in periods), median(warm), median(cold)),
            f"{median(ours / theirs for ours, theirs in zip(warm, cold, strict=True)):.2f}",
            "; ".join(f"{count} {end}" for end, count in checked.items()),
            f"{sum(period.seconds for period in periods):.1f}",
        )


def ageing(cases: Sequence[str] = ("case9",)) -> None:
    """One load goes up by 10% and down again, 500 times in all. Rounds, by update."""
    measure.header("case", "cold", "1st", "2nd", "499th", "500th", "median", "most")
    for name in cases:
        rounds = rounds_of_updates(name, 500)
        measure.row(name, *rounds[:3], *rounds[-2:], median(rounds[1:]), max(rounds[1:]))


def rounds_of_updates(name: str, count: int) -> list[int]:
    network = Network(split(grid_for(peeropf.load_case(name), Options()), Options())).run()
    key, config = max(network.configs.items(), key=lambda item: item[1].buses[0].load_mw)
    (bus,) = config.buses
    higher = replace(config, buses=(replace(bus, load_mw=1.1 * bus.load_mw),))
    rounds = [network.agents[key].round]
    for update in range(count):
        network.update(key, config if update % 2 else higher)
        assert network.run().agents[key].ending == "calm"
        rounds.append(network.agents[key].round)
    return rounds
