"""Days that are planned as one: their answers, their speed, and how they grow."""

import time
from collections import defaultdict

from benchmarks import days, measure
from benchmarks.optima import gap
from benchmarks.unseen import by_end, outcome
from bus_node.agent.agent import QUIET_ROUNDS
from launcher.reference import central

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
    by_end(judge, SEEDS, "days")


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
            drivers[periods], sizes[periods] = measure.started(
                days.plain(name, periods, 3, 0.1).grid()
            )
        for periods, driver in 5 * list(drivers.items()):
            times[periods].append(measure.timed(driver.proceed, time.process_time) / QUIET_ROUNDS)
        for periods, size in sizes.items():
            each = 1e6 * min(times[periods]) / periods
            measure.row(name, periods, f"{each:,.0f}", f"{size / 1e3 / periods:,.0f}")
