"""The example's village as served buses through two days, on a simulated clock and network."""

import numpy as np
import pandas as pd
import pytest

from bus_node.operator.changes import request_for
from bus_node.service.node import Transport
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service.harness import on_a_loop, solved_together
from tests.harness.histories.hosts import Wired

HOURS, A_DAY = 2, 12
LATE, RESTART = range(15, 19), 10
"""On the second night the car is away until 02:00 and not 18:00. Its bus restarts before that."""


def three_days(day):
    """Repeat the day in longer periods. The cars drive 10 kWh while they are away."""
    days = pd.concat([day.resample(f"{HOURS}h").mean()] * 3).fillna(0.0)
    days.index = pd.date_range(day.index[0], periods=len(days), freq=f"{HOURS}h", tz="UTC")
    cars = [int(x.split(":")[1]) for x in day if str(x).startswith("energy_min_mwh")]
    for row in cars:
        days[f"energy_min_mwh:{row}"] = 0.012 * (days.index.hour == 6 - HOURS)
        days[f"drain_mw:{row}"] = 0.01 / HOURS * (days.index.hour == 6)
    return days, cars[0]


def after(store, energy, p_mw, cells):
    put_in = -p_mw * (1 / store.discharge_efficiency if p_mw > 0 else store.charge_efficiency)
    drain = cells.get(f"drain_mw:{store.row}", 0.0)
    return energy * (1 - store.self_discharge_per_hour) ** HOURS + HOURS * (put_in - drain)


@pytest.mark.slow
@on_a_loop
async def test_a_late_car_is_charged_in_time_and_every_ledger_is_right(lay_out, monkeypatch):
    from examples.village import case, day

    (days, car), draw = three_days(day), np.random.default_rng(1)
    options = Options(horizon=True, time_zone="UTC")
    configs = split(grid_for(case, options, days[:A_DAY]), options)
    stores = {x.row: x for config in configs.values() for x in config.buses[0].storage}
    home = next(n for n, config in configs.items() if stores[car] in config.buses[0].storage)
    tanks = [x for x in day if str(x).startswith("drain_mw")]
    energies = {row: store.energy_mwh for row, store in stores.items()}
    bills, charged = {number: np.zeros(3) for number in configs}, []
    folders, step = lay_out(configs), 0
    hosts = Wired(folders, {number: number for number in folders}, seed=1)
    monkeypatch.setattr(Transport, "clock", lambda _: days.index[step].timestamp() + 5)

    for step in range(2 * A_DAY):
        if step == RESTART:
            await hosts.stop(home)
        for number in folders.keys() - hosts.nodes.keys():
            await hosts.start(number)
        if step % (A_DAY // 2) == 0:
            uncertain = [x[:2] == ("load", "p_mw") or x in tanks for x in days]
            days = days * np.where(uncertain, draw.uniform(0.9, 1.1), 1.0)
            for number in folders:
                await hosts.update(number, request_for({"forecast": days[step:]}))
        for node in hosts.nodes.values():
            node._keep_up()
        if step in LATE:
            await hosts.update(home, request_for({"storage": car, "charge_rating_mw": 0}))
        await hosts.settle(())

        results, cells = solved_together(folders), days.iloc[step]
        assert results, f"period {step} is not solved"
        for number, result in results.items():
            assert pd.Timestamp(result["start"]) == days.index[step]
            account = [x for row in result["account"] for x in row.values()] or [number, 0, 0, 0]
            assert account == pytest.approx([number, *bills[number]], abs=1e-9)
            mw = result["load_mw"] - result["fixed_mw"]
            mw -= sum(each["p_mw"] for each in result["generators"] + result["storage"])
            price = result["bus"]["price_p"]
            bills[number] += HOURS * np.array([max(mw, 0), max(-mw, 0), mw * price])
            for row, p_mw in ((each["row"], each["p_mw"]) for each in result["storage"]):
                _, booked = hosts.nodes[number].status().carried.energies_mwh[row]
                assert booked == pytest.approx(energies[row], abs=1e-7)
                energies[row] = after(stores[row], energies[row], p_mw, cells)
                assert energies[row] >= cells.get(f"energy_min_mwh:{row}", 0) - 1e-7
                charged += [-p_mw] * (row == car)
    for number in folders:
        await hosts.stop(number)
    assert charged[LATE[-1] - A_DAY] > 1e-4, "it should use those hours if it can"
    assert charged[LATE.start : LATE.stop] == pytest.approx([0] * len(LATE), abs=1e-9)
    assert HOURS * sum(charged[LATE.stop :]) * 0.9 == pytest.approx(0.01, rel=0.01)
    assert (
        min(bill[2] for bill in bills.values()) < -1 < 1 < max(bill[2] for bill in bills.values())
    )
