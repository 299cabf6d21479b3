"""Dispatches that survive outages: their answers, their speed beside Ipopt, and their growth."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import peeropf
from benchmarks import measure, unseen
from benchmarks.optima import gap
from bus_node.agent.agent import QUIET_ROUNDS
from launcher.cases import columns as c
from launcher.cases.grid import Grid
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.solve import solve_grid

SEEDS = range(5000, 5200)


class Study(NamedTuple):
    case: str
    emergency: float
    """RATE_C is this many times RATE_A."""
    options: dict[str, Any]
    but_lines: str = ""
    """No dispatch survives the loss of these rows."""

    def grid(self) -> Grid:
        grid = _rated(peeropf.load_case(self.case), self.emergency, self.options)
        but = {f"line {row}" for row in self.but_lines.split()}
        return dataclasses.replace(
            grid, outages=tuple(x for x in grid.outages if x.name not in but)
        )


_SHEDDING = {"outages": "lines", "redispatch": 0.1, "shed_price": 1000}
_FIRM = {"outages": "lines", "redispatch": 0.1}
STUDIES = {
    "30_ieee": Study("pglib_opf_case30_ieee", 1.1, _SHEDDING),
    "case39": Study("case39", 1.2, _FIRM),
    "case39_all": Study("case39", 1.1, _SHEDDING | {"outages": "all", "redispatch": 0.2}),
    "57_ieee": Study(
        "pglib_opf_case57_ieee",
        1.0,
        _FIRM,
        "22 29 35 36 37 38 39 40 41 42 43 44 46 47 48 49 50 51 52 55 60 61 65 67 79 80",
    ),
    "73_ieee_rts": Study("pglib_opf_case73_ieee_rts", 0.9, _FIRM, "5 7 10 29 46 51 84 86 89 106"),
    "118_ieee": Study("pglib_opf_case118_ieee", 1.3, _SHEDDING),
}


def _rated(case: peeropf.Case, emergency: float, options: dict[str, Any]) -> Grid:
    branch = case.branch.copy()
    branch[:, c.RATE_C] = emergency * branch[:, c.RATE_A]
    return grid_for(dataclasses.replace(case, branch=branch), Options(**options))


def _solve(grid: Grid, **options: Any) -> peeropf.Result:
    return solve_grid(grid, Options(runtime="simulate", **options))


def speed(names: Sequence[str] = tuple(STUDIES)) -> None:
    """Processor seconds from the grid in memory to the answer, Ipopt's with building its model."""
    measure.header("study", "states", "status", "rounds", "gap", "simulate, s", "Ipopt, s")
    central.solve(STUDIES["case39"].grid().states[1])  # This loads Ipopt.
    for name in names:
        grid, started = STUDIES[name].grid(), time.process_time()
        result, between = _solve(grid), time.process_time()
        optimum, ended = central.solve(grid), time.process_time()
        off = f"{gap(result.total_cost, optimum.cost):.0e}"
        seconds = (f"{between - started:.1f}", f"{ended - between:.1f}")
        measure.row(name, len(grid.states), result.status, result.rounds, off, *seconds)


def seeded(seed: int) -> Grid:
    """Give an `unseen` network outages and rules. Half may shed, at 3 to 30 times a dear bid."""
    draw = np.random.default_rng(seed)
    options = {
        "outages": str(draw.choice(["lines", "generators", "all"])),
        "redispatch": float(draw.choice([0, 0.1, 0.3, 0.6])),
        "hold_voltages": draw.random() < 0.2,
        "shed_price": float(draw.choice([300, 3000])) if draw.random() < 0.5 else None,
    }
    return _rated(unseen.network(seed), draw.choice([1.0, 1.3]), options)


def judge(seed: int) -> tuple[str, int, float] | None:
    """As `unseen.judge` does for the intact grid."""
    try:
        optimum = central.solve(grid := seeded(seed))
    except peeropf.InputError:
        return None
    size = unseen.size_of(grid, optimum)
    if not optimum.solved or size < 1e-2 * sum(bus.load_mw for bus in grid.buses.values()):
        return None
    return unseen.outcome(grid, _solve(grid), optimum.cost, size)


def of_unseen() -> None:
    """200 seeded studies, of which those count that Ipopt solves at a cost other than 0."""
    unseen.by_end(judge, SEEDS, "studies")


def growth() -> None:
    """The first outages of case118's lines. The memory is what the running buses hold."""
    measure.header("states", "µs a round and state", "kB a state")
    whole = STUDIES["118_ieee"].grid()
    for count in (10, 20, 40, 80, 170):
        grid = dataclasses.replace(whole, outages=whole.outages[: count - 1])
        driver, size = measure.started(grid)
        times = [measure.timed(driver.proceed, time.process_time) for _ in range(2)]
        each = 1e6 * min(times) / QUIET_ROUNDS / count
        measure.row(count, f"{each:,.0f}", f"{size / 1e3 / count:,.0f}")
