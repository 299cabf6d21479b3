"""Taps, phase shifters and DC lines on the `unseen` networks, beside Ipopt."""

import dataclasses
from statistics import median

import numpy as np

import peeropf
from benchmarks import measure, unseen
from launcher.cases import columns as c
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.solve import solve_grid

SEEDS = range(6000, 6200)
STEPPED = ("case14", "case57", "case118", "case300", "pglib_opf_case30_ieee")


def seeded(seed: int) -> peeropf.Case:
    """Give a network up to three taps, two shifters and two DC lines, which may run either way."""
    case, draw = unseen.network(seed), np.random.default_rng(seed)
    tap, count = np.where(case.branch[:, c.TAP], case.branch[:, c.TAP], 1), len(case.branch)
    ranges = np.c_[tap, tap, np.zeros((count, 2))]
    ranges[draw.choice(count, draw.integers(4)), :2] = 0.9, 1.1
    ranges[draw.choice(count, draw.integers(3)), 2:] = -10, 10
    lines, size = np.zeros((draw.integers(3), 17)), 0.15 * case.bus[:, c.PD].sum()
    for row in lines:
        row[:3] = *draw.choice(case.bus[:, c.BUS_I], 2, replace=False), 1
        limits = np.array([-draw.integers(2), 1, -0.3, 0.3, -0.3, 0.3, 0.005])
        row[7:] = 1, 1, *size * limits, 0.02
    return dataclasses.replace(case, branch_oltc_pst=ranges, dcline=lines if len(lines) else None)


def judge(seed: int, **options: object) -> tuple[str, int, float] | None:
    """As `unseen.judge` does for a network with no controls."""
    given = Options(runtime="simulate", control="all", **options)
    optimum = central.solve(grid := grid_for(seeded(seed), given))
    size = unseen.size_of(grid, optimum)
    if not optimum.solved or size < 1e-2 * sum(bus.load_mw for bus in grid.buses.values()):
        return None
    return unseen.outcome(grid, solve_grid(grid, given), optimum.cost, size)


def of_unseen() -> None:
    """200 seeded networks, of which those count that Ipopt solves at a cost other than 0."""
    unseen.by_end(judge, SEEDS, "networks")


def _in_steps(case: peeropf.Case | str) -> tuple[peeropf.Result, peeropf.Result]:
    options = {"runtime": "simulate", "control": "taps", "tap_range": "0.9,1.1"}
    return peeropf.solve(case, **options), peeropf.solve(case, tap_step=0.0125, **options)


def steps() -> None:
    """Every transformer may move from 0.9 to 1.1, freely and then in steps of 1.25%."""
    measure.header("case", "free: rounds", "in steps", "rounds", "the steps' share of the cost")
    for name, (free, stepped) in zip(STEPPED, map(_in_steps, STEPPED), strict=True):
        share = f"{stepped.cost / free.cost - 1:.0e}"
        measure.row(name, free.rounds, stepped.status, stepped.rounds, share)
    runs = measure.on_all_cores(_in_steps, map(seeded, SEEDS[:100]))
    pairs = [(free, stepped) for free, stepped in runs if free.solved]
    missed = sum(not stepped.solved for _, stepped in pairs)
    rounds = [median(each.rounds for each in kind) for kind in zip(*pairs, strict=True)]
    measure.row(f"{len(pairs)} seeded, medians", rounds[0], f"{missed} not solved", rounds[1], "")
