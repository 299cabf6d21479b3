"""Seeded days of batteries, cars, heat stores and two tariffs, against a model of their own.

That model states the network and the stores for Ipopt from the drawn numbers. It uses nothing of
the product, so it shares neither the devices' rules nor the reading of a profile.
"""

import dataclasses
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd

import peeropf
from benchmarks import unseen
from benchmarks.days import Day
from benchmarks.optima import gap

SEEDS = range(47_000, 47_100)
Series = dict[str, np.ndarray]


class Store(NamedTuple):
    bus: int
    first: float
    efficiency: float
    series: Series


class Drawn(NamedTuple):
    case: peeropf.Case
    """It has no stores. Its first generator is the grid, which buys and sells."""
    hours: float
    scale: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    stores: list[Store]
    final_energy: str

    def day(self) -> Day:
        case, columns = self.case, {"price_per_mwh:1": self.buy, "sell_price_per_mwh:1": self.sell}
        for row, (bus, first, share, series) in enumerate(self.stores, start=1):
            mw, mwh = series["charge_rating_mw"].max(), series["energy_rating_mwh"].max()
            shares = {"charge_efficiency": share, "discharge_efficiency": share}
            case = case.with_storage(bus, mw=mw, mwh=mwh, energy_mwh=first, **shares)
            columns |= {f"{key}:{row}": values for key, values in series.items()}
        options = {"period_hours": self.hours, "final_energy": self.final_energy}
        return Day(case, pd.DataFrame({"load_scale": self.scale, **columns}), options)


def drawn(seed: int) -> Drawn:
    """On a fifth of the days, some prices of the grid are negative."""
    draw, case = np.random.default_rng([seed, 1]), unseen.network(seed)
    count, demand = int(draw.choice([4, 6, 8])), case.bus[:, 2].sum()
    hours = float(draw.choice([0.25, 1, 24 / count]))
    gen, gencost = case.gen.copy(), case.gencost.copy()
    gen[0, 9], gencost[0, 4:] = -gen[0, 8], (0, 50, 0)
    buy = draw.uniform(-30 if draw.random() < 0.2 else 20, 120, count)
    sell = buy - draw.choice([0, 10, 40], count) * draw.random(count)
    stores = [
        _store(draw, kind, int(draw.choice(case.bus[:, 0])), demand, count, hours)
        for kind in ("battery", "car", "heat", *draw.choice(["battery", "car", "heat"], 2))
    ]
    case, scale = dataclasses.replace(case, gen=gen, gencost=gencost), draw.uniform(0.5, 0.9, count)
    return Drawn(case, hours, scale, buy, sell, stores, str(draw.choice(["free", "keep"])))


def _store(
    draw: np.random.Generator, kind: str, bus: int, demand: float, count: int, hours: float
) -> Store:
    mw, one = demand * draw.uniform(0.01, 0.08), np.ones(count)
    mwh, home = mw * hours * draw.uniform(1.5, 4), one.copy()
    first, least = mwh * draw.choice([0, 0.3, 0.6]), mwh * draw.choice([0, 0.2]) * one
    most = mwh * one
    drain, decay, gives = 0 * one, draw.choice([0, 0.002]) * one, 1.0
    if kind == "car":
        leaves = int(draw.integers(1, count - 1))
        away = slice(leaves, int(draw.integers(leaves + 1, count)))
        need = min(0.9 * mwh, first + 0.6 * mw * hours * leaves)
        home[away], least[leaves - 1], gives = 0, need, draw.choice([0, 1])
        drain[away] = min(0.5 * need / hours, 0.5 * mw) / (1 - home).sum()
    if kind == "heat":
        drain, decay, gives = mw * draw.uniform(0, 0.4, count), draw.uniform(0, 0.06, count), 0.0
        most = mwh * draw.uniform(0.7, 1, count)
    series = {
        "charge_rating_mw": mw * home,
        "discharge_rating_mw": mw * home * gives,
        "energy_min_mwh": least,
        "energy_rating_mwh": most,
        "drain_mw": drain,
        "self_discharge_per_hour": decay,
        "wear_per_mwh": draw.choice([0, 5, 20]) * one,
    }
    return Store(bus, float(first), float(draw.choice([1, 0.95, 0.85])), series)


class Model:
    """Powers are shares of the case's whole load."""

    def __init__(self, day: Drawn, near: peeropf.Result | None = None) -> None:
        """Near an answer, it begins there and each store keeps that answer's directions."""
        self.day, self.near, self.unit = day, near, day.case.bus[:, 2].sum()
        self.unknowns: list[tuple[Any, ...]] = []
        self.rules: list[tuple[Any, ...]] = []
        self.costs: list[Any] = []
        bus, count = day.case.bus, len(day.scale)
        self.p, self.q = (ca.SX(-np.outer(bus[:, k], day.scale) / self.unit) for k in (2, 3))
        for row in range(len(day.case.gen)):
            self._generator(row)
        for row, store in enumerate(day.stores):
            self._store(row, store)
        self._network(len(bus), count)

    def solve(self) -> tuple[float, float] | None:
        """Give the least cost, and the sum of its terms' sizes."""
        x, low, high, start = (ca.vertcat(*each) for each in zip(*self.unknowns, strict=True))
        g, least, most = (ca.vertcat(*each) for each in zip(*self.rules, strict=True))
        terms = ca.horzcat(*self.costs)
        options = {"print_level": 0, "sb": "yes", "tol": 1e-8, "bound_relax_factor": 1e-10}
        if self.near:
            options |= {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
        problem = {"x": x, "f": ca.sum2(terms), "g": g}
        solver = ca.nlpsol("day", "ipopt", problem, {"ipopt": options, "print_time": False})
        found = solver(x0=start, lbx=low, ubx=high, lbg=least, ubg=most)["x"]
        costs = np.array(ca.Function("costs", [x], [terms])(found)) * self.unit * self.day.hours
        return (costs.sum(), abs(costs).sum()) if solver.stats()["success"] else None

    def _new(self, low: Any, high: Any, start: Any = 0.0) -> Any:
        x = ca.SX.sym("x", 1, len(self.day.scale))
        self.unknowns.append((x.T, *(each + np.zeros(x.numel()) for each in (low, high, start))))
        return x

    def _require(self, low: float, value: Any, high: float) -> None:
        self.rules.append((ca.vec(value), *(np.full(value.numel(), x) for x in (low, high))))

    def _told(self, table: str, place: int, key: str, otherwise: float = 0.0) -> Any:
        periods = self.near.periods if self.near else ()
        return np.array([getattr(getattr(x, table)[place], key) for x in periods] or otherwise)

    def _generator(self, row: int) -> None:
        day, unit = self.day, self.unit
        own, (square, slope, _) = day.case.gen[row], day.case.gencost[row, 4:]
        mw, mvar = (self._told("generators", row, key) / unit for key in ("p_mw", "q_mvar"))
        p = self._new(0, own[8] / unit, np.maximum(mw, 0))
        if row:
            self.costs.append(square * unit * p**2 + slope * p)
        else:
            sold = self._new(0, -own[9] / unit, np.maximum(-mw, 0))
            self.costs.append(p * day.buy[None] - sold * day.sell[None])
            p -= sold
        self.p[int(own[0]) - 1, :] += p
        self.q[int(own[0]) - 1, :] += self._new(own[4] / unit, own[3] / unit, mvar)

    def _store(self, row: int, store: Store) -> None:
        unit, hours, series = self.unit, self.day.hours, store.series
        ratings = [series[f"{x}_rating_mw"] / unit for x in ("charge", "discharge")]
        mw = self._told("storage", row, "p_mw") / unit
        allowed = (mw <= 1e-7, mw > 1e-7) if self.near else (1, 1)
        charge = self._new(0, ratings[0] * allowed[0], np.maximum(-mw, 0))
        discharge = self._new(0, ratings[1] * allowed[1], np.maximum(mw, 0))
        self._require(-np.inf, (charge + discharge) / ratings[0].max(), 1)
        energy = fullest = store.first / unit
        is_short = store.first < series["energy_min_mwh"][0]
        for t, least in enumerate(series["energy_min_mwh"] / unit):
            kept = (1 - series["self_discharge_per_hour"][t]) ** hours
            drain, share = series["drain_mw"][t] / unit, store.efficiency
            energy = kept * energy + hours * (share * charge[t] - discharge[t] / share - drain)
            fullest = kept * fullest + hours * (share * ratings[0][t] - drain)
            is_short &= 0 <= fullest < least <= series["energy_min_mwh"][0] / unit
            most = series["energy_rating_mwh"][t] / unit
            self._require(fullest - 1e-9 if is_short else least, energy, most)
        if self.day.final_energy == "keep":
            self._require(min(store.first / unit, most), energy, np.inf)
        self.costs.append(discharge * series["wear_per_mwh"][None])
        self.p[store.bus - 1, :] += discharge - charge

    def _network(self, size: int, count: int) -> None:
        case, v, angle = self.day.case, [], []
        for n, bus in enumerate(case.bus):
            v.append(self._new(bus[12], bus[11], self._told("buses", n, "vm_pu", 1.0)))
            turn = np.radians(self._told("buses", n, "va_deg") - self._told("buses", 0, "va_deg"))
            angle.append(self._new(-np.inf, np.inf, turn) if n else ca.DM.zeros(1, count))
            self.q[n, :] += bus[5] / self.unit * v[n] ** 2
        base = case.base_mva / self.unit
        for start, end, r, x, charging, rating, _, _, tap, *_ in case.branch:
            y, ends = base / complex(r, x), (int(start) - 1, int(end) - 1)
            inner = {ends[0]: v[ends[0]] / (tap or 1), ends[1]: v[ends[1]]}
            for a, b in (ends, ends[::-1]):
                both, apart = inner[a] * inner[b], angle[a] - angle[b]
                along, across = inner[a] ** 2 - both * ca.cos(apart), both * ca.sin(apart)
                p = y.real * along - y.imag * across
                q = -y.imag * along - y.real * across - base * charging / 2 * inner[a] ** 2
                self.p[a, :] -= p
                self.q[a, :] -= q
                if rating:
                    self._require(-np.inf, p**2 + q**2, (rating / self.unit) ** 2)
        self._require(0, ca.vertcat(self.p, self.q), 0)


def judge(seed: int, **options: Any) -> tuple[str, int, float] | None:
    """Tell how a day ends, or None if the model has no optimum for it.

    The model lets a store share a period between its directions, which at a negative price wastes
    energy. So an answer that differs is set beside the optimum that is nearest to it.
    """
    if (optimum := Model(day := drawn(seed)).solve()) is None:
        return None
    (least, size), result = optimum, day.day().solve(**options)
    if not result.solved:
        return "not solved", result.rounds, float("nan")
    if (off := gap(result.total_cost, least, size)) <= 1e-4:
        return "solved", result.rounds, off
    nearest = Model(day, result).solve()
    is_optimum = nearest and gap(result.total_cost, nearest[0], size) <= 1e-4
    return "optimal in its directions" if is_optimum else "wrong", result.rounds, off


def run() -> None:
    """100 seeded days with five stores and two tariffs, against a model that shares no code."""
    unseen.by_end(judge, SEEDS, "days")
