"""Days with batteries and ramps: four whose costs are published, and seeded ones."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import peeropf
from benchmarks import unseen
from launcher.cases import columns as c
from launcher.cases.grid import Grid
from launcher.prepare.study import grid_for
from launcher.run.options import Options


class Day(NamedTuple):
    case: peeropf.Case
    profile: pd.DataFrame
    options: dict[str, Any]

    def solve(self, **more: Any) -> peeropf.Result:
        keywords = {"horizon": True, "runtime": "simulate"} | self.options | more
        return peeropf.solve(self.case, profile=self.profile, **keywords)

    def grid(self) -> Grid:
        return grid_for(self.case, Options(horizon=True, **self.options), self.profile)


PUBLISHED = {
    ("pglib_opf_case3_lmbd", ()): 25_384.366,
    ("pglib_opf_case3_lmbd", (2,)): 25_358.8275,
    ("pglib_opf_case5_pjm", ()): 78_491.042,
    ("pglib_opf_case5_pjm", (2, 4)): 68_782.0125,
}
"""By the case and the buses with a battery. They are test values of ExaModelsPower.jl."""


def published(name: str, buses: tuple[int, ...]) -> Day:
    case = peeropf.load_case(name)
    gen = case.gen.copy()
    if len(buses) == 2:
        gen[1, c.GEN_BUS] = 2
    ratings = (1, 200, 100, 72, 0.9, 0.85, 1000, -1000, 1000)
    storage = np.array([[bus, 0, 0, *ratings, 0.1, 0.01, 0, 0, 1] for bus in buses])
    profile = pd.DataFrame({"load_scale": [1, 0.9, 0.8, 0.95, 1]})
    return Day(dataclasses.replace(case, gen=gen, storage=storage), profile, {"ramp": 0.1})


def plain(name: str, periods: int, batteries: int, ramp: float) -> Day:
    """A named case, with two peaks a day. Every second generator has that share as its ramp."""
    draw, case = np.random.default_rng(0), peeropf.load_case(name)
    for bus in draw.choice(case.bus[:, c.BUS_I], batteries, replace=False):
        mw = draw.uniform(0.1, 0.2) * case.bus[:, c.PD].sum() / batteries
        shares = {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}
        case = case.with_storage(int(bus), mw=mw, mwh=3 * mw, energy_mwh=mw, **shares)
    gen = case.gen.copy()
    gen[::2, c.RAMP_30] = ramp * gen[::2, c.PMAX] / 2
    options = {"period_hours": 24 / periods, "final_energy": "keep"}
    return Day(dataclasses.replace(case, gen=gen), _profile(case, periods, draw), options)


def seeded(seed: int) -> Day:
    """An unseen network, with every kind of battery. Some days are uneven, or open a line."""
    draw, case = np.random.default_rng(seed), unseen.network(seed)
    demand, periods = case.bus[:, c.PD].sum(), int(draw.choice([4, 8, 12, 24]))
    buses = draw.choice(case.bus[:, c.BUS_I], draw.integers(1, 4))
    storage = [_battery(draw, bus, demand, case.base_mva) for bus in buses]
    profile = _profile(case, periods, draw)
    quarters = np.arange(periods) * 96 // periods
    if draw.random() < 0.3:
        quarters = np.sort(draw.choice(96, periods, replace=False))
    profile.index = [f"{each // 4:02}:{each % 4 * 15:02}" for each in quarters]
    if draw.random() < 0.3:
        profile[f"line:{len(case.branch)}"] = 1 * (draw.random(periods) < 0.7)
    options = {
        "final_energy": str(draw.choice(["free", "keep"])),
        "ramp": [None, 0.05, 0.1, 0.3][draw.integers(4)],
        "shed_price": 500 if draw.random() < 0.3 else None,
    }
    return Day(dataclasses.replace(case, storage=np.array(storage)), profile, options)


def _battery(draw: np.random.Generator, bus: float, demand: float, base: float) -> list[float]:
    mw = demand * draw.uniform(0.03, 0.2)
    mwh, mvar = mw * draw.uniform(1, 6), mw * draw.choice([0, 0.5, 2])
    r, idle = (draw.choice([0, most]) for most in (0.03 * base / mw, 0.005 * mw))
    energies = (mwh * draw.choice([0, 0.5, 1]), mwh)
    ratings = (mw, mw * draw.uniform(0.7, 1.3), *draw.choice([1, 0.95, 0.85], 2))
    return [
        bus,
        0,
        0,
        *energies,
        *ratings,
        mw * draw.uniform(0.8, 2),
        -mvar,
        mvar,
        r,
        0,
        idle,
        0,
        1,
    ]


def _profile(case: peeropf.Case, periods: int, draw: np.random.Generator) -> pd.DataFrame:
    """The bids are highest when the load is."""
    turn = 2 * np.pi * np.arange(periods) / periods
    shape = -0.6 * np.cos(turn - 0.6) - 0.5 * np.cos(2 * turn - 0.9)
    bids = {
        f"price_per_mwh:{row}": cost[-2] * (1 + draw.uniform(0.1, 0.4) * shape)
        for row, cost in enumerate(case.gencost, start=1)
    }
    return pd.DataFrame({"load_scale": 0.85 + 0.14 * shape, **bids})
