"""A store's nearest schedule and the prices of its limits, against a general QP solver."""

from dataclasses import replace
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest
from scipy import sparse

from bus_node.devices.storage.model import devices_of
from bus_node.devices.storage.table import Storage
from bus_node.maths.device import Worth

KINDS = ("battery", "car", "heat", "low", "week")


def drawn(seed, kind):
    """Give a store in each period, the periods' hours, and targets with their penalties."""
    draw = np.random.default_rng(seed)
    count = 42 if kind == "week" else int(draw.integers(1, 16))
    hours = np.full(count, 4.0) if kind == "week" else draw.choice([0.25, 1.0], count)

    def series(*values):
        return draw.choice(values, draw.choice([1, count])) + np.zeros(count)

    home = draw.random(count) < (0.6 if kind == "car" else 1)
    charge, discharge = home * series(0.5, 1, 3), home * series(0, 0.5, 2) * (kind != "heat")
    most, least = series(2, 3, 8), series(0, 0, 0.2, 0.4)
    decay = series(0.05, 0.3, 0.9) if kind == "week" else series(0, 0.02, 0.3)
    drain, first = series(0, 0.1, 0.2), draw.choice([least[0], most[0], 1])
    if kind == "low":
        least, first = np.full(count, 1.5), draw.choice([0, 0.7])
    if kind == "week":
        least, drain = least / 4, drain / 4
    shares, final = draw.choice([1, 0.9, 0.6], 2).tolist(), str(draw.choice(["free", "keep"]))
    stores = [
        Storage(
            1,
            *map(float, (first, most[t], charge[t], discharge[t], *shares, least[t])),
            final_energy=final,
            drain_mw=float(drain[t]),
            self_discharge_per_hour=float(decay[t]),
        )
        for t in range(count)
    ]
    targets = draw.normal(draw.choice([-3, 0, 1]), 2, count).round(draw.choice([0, 9]))
    return stores, hours, targets, np.exp(draw.normal(0, draw.choice([0, 1]), count))


def device(stores, hours):
    buses = [SimpleNamespace(generators=[SimpleNamespace(p_min=-np.inf)])] * len(stores)
    layout = (buses, [{-1: 0}] * len(stores), tuple(hours.tolist()), 1.0)
    (found,) = devices_of([SimpleNamespace(storage=[x]) for x in stores], layout)
    return found


def floors(stores, hours):
    """One that begins below its minimum holds all that it can, until that is enough."""
    least, energy = [x.energy_min_mwh for x in stores], stores[0].energy_mwh
    for t, x in enumerate(stores if energy < least[0] else ()):
        energy *= (1 - x.self_discharge_per_hour) ** hours[t]
        energy += hours[t] * (x.charge_efficiency * x.charge_rating_mw - x.drain_mw)
        if not 0 <= energy < least[t]:
            break
        least[t] = energy
    if stores[0].final_energy == "keep":
        least[-1] = max(least[-1], min(stores[0].energy_mwh, stores[-1].energy_rating_mwh))
    return np.array(least)


def by_qp(stores, hours, targets, penalties):
    """Find the nearest powers, or None. The variables are charges, discharges and energies."""

    def column(key):
        return np.array([getattr(x, key) for x in stores])

    one, none, first = np.eye(len(hours)), np.zeros((len(hours),) * 2), stores[0]
    kept = (1 - column("self_discharge_per_hour")) ** hours
    most_in, most_out = column("charge_rating_mw"), column("discharge_rating_mw")
    flows = (-one * hours * first.charge_efficiency, one * hours / first.discharge_efficiency)
    balance = np.hstack([*flows, one - np.diag(kept[1:], -1)])
    given = one[0] * kept[0] * first.energy_mwh - hours * column("drain_mw")
    each, power = np.eye(3 * len(hours)), np.hstack([-one, one, none])
    rows = np.vstack([balance, each, -each, np.hstack([one * most_out, one * most_in, none])])
    highs = np.r_[most_in, most_out, column("energy_rating_mwh")]
    sides = np.r_[given, highs, 0 * hours, 0 * hours, -floors(stores, hours), most_in * most_out]
    cones = [clarabel.ZeroConeT(len(hours)), clarabel.NonnegativeConeT(7 * len(hours))]
    settings, weighed = clarabel.DefaultSettings(), power.T * hours * penalties
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    square = sparse.triu(weighed @ power, format="csc")
    problem = (square, -weighed @ targets, sparse.csc_matrix(rows), sides, cones, settings)
    found = clarabel.DefaultSolver(*problem).solve()
    return None if "Infeasible" in str(found.status) else power @ found.x


@pytest.mark.parametrize("kind", KINDS)
def test_a_stores_schedule_is_the_nearest(kind):
    possible = 0
    for seed in range(120):
        stores, hours, targets, penalties = data = drawn(seed, kind)
        store, best = device(stores, hours), by_qp(*data)
        assert store.is_possible() or best is None, seed
        if best is not None:
            possible += 1
            found = store.schedule(1e-6).nearest(targets.tolist(), penalties.tolist())
            assert found == pytest.approx(best, abs=1e-4), seed
        assert best is not None or not store.is_possible(), seed
    assert possible > 40


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_that_is_paid_to_waste_commits_to_a_schedule_that_it_can_follow(kind):
    for seed in range(120):
        stores, hours, targets, penalties = drawn(seed, kind)
        if not (store := device(stores, hours)).is_possible():
            continue
        schedule, wanted = store.schedule(1e-6), ((targets - 3).tolist(), penalties.tolist())
        while schedule.commit(powers := schedule.nearest(*wanted), [-1.0] * len(hours)):
            pass
        energy = stores[0].energy_mwh
        for x, length, p, least in zip(stores, hours, powers, floors(stores, hours), strict=True):
            gain = -p * (x.charge_efficiency if p < 0 else 1 / x.discharge_efficiency) - x.drain_mw
            energy = energy * (1 - x.self_discharge_per_hour) ** length + length * gain
            assert least - 1e-6 <= energy <= x.energy_rating_mwh + 1e-6, seed


EASED = {
    "charge_rating": ("charge", 1),
    "discharge_rating": ("discharge", 1),
    "full": ("most", 1),
    "empty": ("least", -1),
    "final_energy": ("least", -1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_limits_price_lies_between_the_gain_from_easing_it_and_the_loss_from_tightening(kind):
    priced, step = set(), 1e-5
    for seed in range(8 if kind == "week" else 40):
        stores, hours, targets, penalties = drawn(seed, kind)
        store = device(stores, hours)

        def nearest(store, hours=hours, targets=targets, penalties=penalties):
            powers = store.schedule(1e-6).nearest(targets.tolist(), penalties.tolist())
            distance = (hours * penalties) @ (powers - targets) ** 2 / 2
            return powers, distance if store.is_possible() else np.inf

        powers, distance = nearest(store)
        if distance == np.inf or not store.schedule(1e-6).can_follow(powers):
            continue
        worths = [Worth(x, x, x) for x in penalties * (targets - powers)]
        for price in store.limit_prices(powers, worths, 1e-8)[1]:
            (key, sign), t, saved = EASED[price.limit], price.state, []
            for change in (step, -step):
                limits = list(store.limits)
                limits[t] = limits[t]._replace(**{key: getattr(limits[t], key) + sign * change})
                moved = nearest(replace(store, limits=tuple(limits)))[1]
                is_possible = min(limits[t].charge, limits[t].discharge) >= 0
                saved.append((distance - moved) / change if is_possible else np.inf)
            own = price.price * (hours[t] if "rating" in price.limit else 1)
            assert saved[0] - 1e-2 <= own <= saved[1] + 1e-2, (seed, price)
            priced |= {price.limit} if own > 0.1 else set()
    assert priced >= {"charge_rating", "empty"}
