"""Small cases of our own, as PYPOWER-style dictionaries."""

import numpy as np
from msgspec.structs import replace

import peeropf
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options


def bus(number, mw=0.0, mvar=0.0, kind=1, gs=0.0, bs=0.0, angle=0.0, band=(0.94, 1.06)):
    return [number, kind, mw, mvar, gs, bs, 1, 1, angle, 110, 1, band[1], band[0]]


def generator(at, p_max, q_range=100.0, p_min=0.0, on=1):
    return [at, 0, 0, q_range, -q_range, 1, 100, on, p_max, p_min]


def line(start, end, r=0.01, x=0.1, b=0.02, rating=0, tap=0, shift=0, on=1, angles=(-360, 360)):
    return [start, end, r, x, b, rating, 0, 0, tap, shift, on, *angles]


def quadratic(c2, c1, c0=0.0):
    return [2, 0, 0, 3, c2, c1, c0]


def case(buses, generators, lines, costs):
    tables = {"bus": buses, "gen": generators, "gencost": costs}
    tables = {name: np.array(rows, float) for name, rows in tables.items()}
    branch = np.array(lines, float).reshape(-1, 13)
    return peeropf.load_case({"version": "2", "baseMVA": 100.0, "branch": branch, **tables})


def random_case(seed, size=5):
    """A tree with a few more lines, some of them parallel, with taps, shifts and shunts."""
    draw = np.random.default_rng(seed)
    numbers = [int(number) + 1 for number in draw.permutation(99)[:size]]
    buses = [
        bus(n, draw.uniform(10, 50), draw.uniform(0, 10), 3 if i == 0 else 1, bs=draw.uniform(0, 3))
        for i, n in enumerate(numbers)
    ]
    ends = [(numbers[draw.integers(i)], numbers[i]) for i in range(1, size)]
    ends += [tuple(draw.choice(numbers, 2, replace=False)) for _ in range(2)]
    lines = [
        line(
            *pair, x=draw.uniform(0.04, 0.12), tap=draw.choice([0, 0.99]), shift=draw.choice([0, 1])
        )
        for pair in ends
    ]
    sites = [numbers[0], numbers[-1], numbers[-1]]
    costs = [quadratic(draw.uniform(0.02, 0.1), draw.uniform(10, 30)) for _ in sites]
    return case(buses, [generator(site, 50.0 * size) for site in sites], lines, costs)


def configs_of(whole, **options):
    return split(grid_for(whole, Options(**options)), Options(**options))


def with_bus(config, **changes):
    (bus,) = config.buses
    return replace(config, buses=(replace(bus, **changes),))


def with_solver(config, name):
    return replace(config, service=replace(config.service, area_solver=name))


def wind_behind_full_lines():
    """A wind farm that bids nothing could serve both towns, but its two lines are too thin."""
    wide = (0.9, 1.1)
    buses = [
        bus(1, kind=3, band=wide),
        *(bus(n, mw, mw / 4, band=wide) for n, mw in ((2, 160), (3, 140), (4, 0))),
    ]
    lines = [line(1, 2, 0.004, 0.04, 0, 110), line(1, 3, 0.005, 0.05, 0, 90)]
    lines += [line(2, 3, 0.003, 0.03, 0), line(3, 4, 0.003, 0.03, 0)]
    generators = [generator(1, 500, 250), generator(4, 400, 250)]
    return case(buses, generators, lines, [quadratic(0, 0), quadratic(0, 35)])
