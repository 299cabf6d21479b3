"""Days that are planned as one: their answers, their speed, and how they grow."""

import time
import tracemalloc
from collections import defaultdict
from statistics import median

from msgspec.structs import replace

from benchmarks import days, measure
from benchmarks.optima import gap
from benchmarks.unseen import outcome
from bus_node.agent.agent import QUIET_ROUNDS
from bus_node.driver import Driver
from launcher.prepare.split import as_one_service, split
from launcher.reference import central
from launcher.run.options import Options

SEEDS = range(4000, 4150)
"""Those from 3000 to 3199 had a part in choosing the method."""


def published() -> None:
    """The four days whose costs are published, with a process for each bus."""
    measure.header("case", "batteries at", "published", "ours", "gap", "rounds")
    for (name, buses), cost in days.PUBLISHED.items():
        result = days.published(name, buses).solve(runtime="processes")
        ours = f"{result.total_cost:,.3f}" if result.solved else result.status
        off = f"{gap(result.total_cost, cost):.0e}"
        measure.row(name, ", ".join(map(str, buses)), f"{cost:,}", ours, off, result.rounds)


def judge(seed: int) -> tuple[str, int, float] | None:
    """As `unseen.judge` does for one period."""
    day = days.seeded(seed)
    optimum = central.solve(grid := day.grid())
    pairs = list(zip(grid.periods, optimum.periods, strict=True))
    size = sum(period.hours * abs(answer.cost) for period, answer in pairs)
    if not optimum.solved or size < 1e-2 * sum(bus.load_mw for bus in grid.buses.values()):
        return None
    return outcome(grid, day.solve(), optimum.cost, size)


def unseen() -> None:
    """150 seeded days, of which those count that Ipopt solves at a cost other than 0."""
    ends = defaultdict(list)
    for seed, found in zip(SEEDS, measure.on_all_cores(judge, SEEDS), strict=True):
        if found is not None:
            ends[found[0]].append((seed, *found[1:]))
    measure.header("end", "days", "median rounds", "most rounds", "worst gap", "seeds")
    for end, rows in sorted(ends.items(), key=lambda item: -len(item[1])):
        seeds, rounds, gaps = zip(*rows, strict=True)
        figures = (f"{median(rounds):,.0f}", f"{max(rounds):,}", f"{max(gaps):.0e}")
        measure.row(end, len(rows), *figures, "" if end == "solved" else " ".join(map(str, seeds)))


def speed() -> None:
    """case118 with 24 periods, ten batteries and ramps. Seconds are the least of three, from the
    case in memory to the answer."""
    day, ours, theirs = days.plain("case118", 24, 10, 0.05), [], []
    for _ in range(3):
        started, result = time.perf_counter(), day.solve()
        ours.append(time.perf_counter() - started)
        started, optimum = time.perf_counter(), central.solve(day.grid())
        theirs.append(time.perf_counter() - started)
    measure.header("status", "rounds", "gap", "simulate, s", "Ipopt, s")
    off = f"{gap(result.total_cost, optimum.cost):.0e}"
    measure.row(result.status, result.rounds, off, f"{min(ours):.2f}", f"{min(theirs):.2f}")


def growth() -> None:
    """Three batteries and ramps, in periods of ever less of one day. A round's time is the least of
    five means, and the memory is what the running buses hold."""
    measure.header("case", "periods", "µs a round and period", "kB a period")
    for name in ("case14", "case118"):
        drivers, sizes, times = {}, {}, defaultdict(list)
        for periods in (24, 48, 96, 168):
            grid, options = days.plain(name, periods, 3, 0.1).grid(), Options(rounds=10**6)
            (run,) = {config.run for config in split(grid, options).values()}
            tracemalloc.start()
            driver = Driver(replace(as_one_service(grid, options), run=run), 1, apart=True)
            driver.proceed()
            drivers[periods], (sizes[periods], _) = driver, tracemalloc.get_traced_memory()
            tracemalloc.stop()
        for periods, driver in 5 * list(drivers.items()):
            times[periods].append(measure.timed(driver.proceed, time.process_time) / QUIET_ROUNDS)
        for periods, size in sizes.items():
            each = 1e6 * min(times[periods]) / periods
            measure.row(name, periods, f"{each:,.0f}", f"{size / 1e3 / periods:,.0f}")
