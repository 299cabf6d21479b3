"""A seeded family of networks from a street to a country. None had a part in choosing the rules."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

import peeropf
from benchmarks import measure
from benchmarks.nearest import nearest_optimum
from benchmarks.optima import gap
from launcher.cases.grid import Grid
from launcher.cases.interpret import interpret
from launcher.reference import central
from launcher.verify import audit_tables

SEEDS = range(1000, 1600)


class Level(NamedTuple):
    kv: float
    load_mw: float
    """Of a typical bus."""
    ohms: complex
    """Of a typical line."""
    base_mva: float


LEVELS = {
    "0.4 kV": Level(0.4, 0.006, 0.012 + 0.005j, 1.0),
    "20 kV": Level(20, 0.8, 0.5 + 0.6j, 10.0),
    "110 kV": Level(110, 25, 2 + 7j, 100.0),
    "400 kV": Level(400, 700, 0.5 + 6j, 100.0),
}


def level_of(seed: int) -> str:
    return list(LEVELS)[seed % len(LEVELS)]


def network(seed: int) -> peeropf.Case:
    """Buses scattered on a plane, joined by the shortest tree and often by some more lines."""
    draw, level = np.random.default_rng(seed), LEVELS[level_of(seed)]
    size = int(draw.integers(4, 26))
    load = level.load_mw * draw.lognormal(0, 0.6, size) * (draw.random(size) < 0.8)
    load[-1] += level.load_mw
    band = draw.choice([0.02, 0.03, 0.05, 0.1])
    capacitors = 0.3 * level.load_mw * draw.uniform(-0.5, 1, size) * (draw.random(size) < 0.2)
    bus = [
        [n + 1, 1 if n else 3, mw, mw * draw.uniform(0, 0.45), 0, mvar, 1, 1, 0, level.kv, 1]
        for n, (mw, mvar) in enumerate(zip(load, capacitors, strict=True))
    ]
    gen, gencost = _generators(draw, size, load.sum())
    return peeropf.load_case(
        {
            "version": "2",
            "baseMVA": level.base_mva,
            "bus": np.array([[*row, 1 + band, 1 - band] for row in bus]),
            "branch": np.array(_branches(draw, size, load.sum(), level)),
            "gen": np.array(gen),
            "gencost": np.array(gencost),
        }
    )


def _generators(draw: np.random.Generator, size: int, demand: float) -> tuple[list, list]:
    """A third bid nothing or less, as wind and sun do."""
    gen, gencost = [], []
    for place in [0, *draw.choice(size, 2 + size // 3)]:
        most = demand * (draw.uniform(0.15, 0.6) if gen else draw.uniform(0.7, 1.3))
        gen.append([place + 1, 0, 0, 0.6 * most, -0.4 * most, 1, 100, 1, most, 0])
        cheap = draw.random() < 1 / 3
        slope = draw.choice([0, 0, -5, -25]) if cheap else draw.uniform(15, 120)
        square = 0 if cheap else draw.choice([0, draw.uniform(0, 0.5) * slope / most])
        gencost.append([2, 0, 0, 3, square, slope, 0])
    return gen, gencost


def _branches(draw: np.random.Generator, size: int, demand: float, level: Level) -> list:
    places = draw.random((size, 2)) * np.sqrt(size)
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    pairs = list(zip(*minimum_spanning_tree(distance).nonzero(), strict=True))
    if draw.random() < 0.7:
        for start in draw.choice(size, 1 + size // 3):
            pairs.append((start, np.argsort(distance[start])[draw.integers(1, 4)]))
    rows = []
    for start, end in pairs:
        length = 0.1 + distance[start, end]
        z = level.ohms * length * level.base_mva / level.kv**2
        charging = 0.02 * length * level.load_mw / level.base_mva
        rating = demand * draw.uniform(0.2, 0.7) * (draw.random() < 0.8)
        tap = 0.0
        if draw.random() < 0.12:
            z, charging, tap = z.real / 4 + 3j * abs(z), 0.0, draw.uniform(0.98, 1.02)
        rows.append([start + 1, end + 1, z.real, z.imag, charging, rating, 0, 0, tap, 0, 1, 0, 0])
    return rows


def judge(case: peeropf.Case, **options: object) -> tuple[str, int, float] | None:
    """Its `outcome`, or None if there is no optimum to compare with."""
    grid = interpret(case)
    optimum = central.solve(grid)
    costs = audit_tables(grid, optimum.buses, optimum.generators).costs.values()
    size = sum(abs(cost) for at_bus in costs for cost in at_bus)
    if not optimum.solved or size < 1e-3 * sum(bus.load_mw for bus in grid.buses.values()):
        return None
    return outcome(grid, peeropf.solve(case, runtime="simulate", **options), optimum.cost, size)


def size_of(grid: Grid, optimum: central.Optimum) -> float:
    """Add up the generators' absolute costs, and the price of what is shed after any outage."""
    units = grid.generators_by_row()
    size = sum(abs(units[x.row].cost.at(x.p_mw)) for x in optimum.generators)
    return size + sum(each.cost for each in optimum.outages)


def outcome(
    grid: Grid, result: peeropf.Result, least: float, size: float
) -> tuple[str, int, float]:
    """How we end, in how many rounds and at what gap.

    The gap is a share of `size`, the absolute costs. An answer off Ipopt's counts as a second
    optimum only if Ipopt, started there, stays.
    """
    if not result.solved:
        return "not solved", result.rounds, float("nan")
    cost = result.whole_cost
    if (off := gap(cost, least, size)) <= 1e-4:
        return "solved", result.rounds, off
    nearest = nearest_optimum(grid, result)
    off = gap(cost, nearest.cost, size)
    return "second optimum" if nearest.solved and off <= 1e-4 else "wrong", result.rounds, off


def by_end(
    one: Callable[[int], tuple[str, int, float] | None], seeds: Sequence[int], noun: str
) -> None:
    """Print how many of these seeds have each `outcome`."""
    ends = defaultdict(list)
    for seed, found in zip(seeds, measure.on_all_cores(one, seeds), strict=True):
        if found is not None:
            ends[found[0]].append((seed, *found[1:]))
    measure.header("end", noun, "median rounds", "most rounds", "worst gap", "seeds")
    for end, rows in sorted(ends.items(), key=lambda item: -len(item[1])):
        own, rounds, gaps = zip(*rows, strict=True)
        figures = (f"{median(rounds):,.0f}", f"{max(rounds):,}", f"{max(gaps):.0e}")
        measure.row(end, len(rows), *figures, "" if end == "solved" else " ".join(map(str, own)))


def _judge_seed(seed: int) -> tuple[str, int, float] | None:
    try:
        return judge(network(seed))
    except peeropf.InputError:
        return None


def run() -> None:
    """600 seeded networks, of which those count that Ipopt solves at a cost other than 0."""
    ends = ("solved", "second optimum", "not solved", "wrong")
    measure.header("level", "networks", *ends, "median rounds", "most rounds", "worst gap")
    by_level, missed = defaultdict(list), []
    for seed, found in zip(SEEDS, measure.on_all_cores(_judge_seed, SEEDS), strict=True):
        if found is not None:
            by_level[level_of(seed)].append(found)
            missed += [f"{seed} ({found[0]})"] if found[0] in ends[2:] else []
    for level in LEVELS:
        rows = by_level[level]
        rounds, gaps = zip(*(row[1:] for row in rows if row[0] != "not solved"), strict=True)
        counts = (sum(row[0] == end for row in rows) for end in ends)
        figures = (f"{median(rounds):,.0f}", f"{max(rounds):,}", f"{max(gaps):.0e}")
        measure.row(level, len(rows), *counts, *figures)
    print(f"\nSeeds missed: {', '.join(missed) or 'none'}.")


def in_areas(seeds: Sequence[str] = ("493", "572")) -> None:
    """Seeds that lone buses do not solve, in two exact areas."""
    measure.header("seed", "end", "rounds", "gap")
    for seed in seeds:
        if found := judge(network(int(seed)), areas=2, area_solver="ipopt"):
            measure.row(seed, *found[:2], f"{found[2]:.0e}")
