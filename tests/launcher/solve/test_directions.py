"""No plan has a battery charge and discharge at once, however much that would pay."""

import dataclasses

import pandas as pd
import pytest
from msgspec.structs import replace

from benchmarks import days, prices
from benchmarks.nearest import nearest_optimum
from bus_node.devices.generator.table import Cost
from launcher.cases.storage import COLUMNS
from launcher.reference import central, relaxation
from tests import small_cases
from tests.harness.network import Network
from tests.small_cases import configs_of

SHARE = 0.8
WAYS = {
    "lone buses": {},
    "async under loss": {"mode": "async", "faults": [{"kind": "loss", "rate": 0.2}]},
    "swept areas": {"areas": 2, "area_solver": "sweeps"},
    "exact areas": {"areas": 2, "area_solver": "ipopt"},
    "one exact area": {"areas": 1, "area_solver": "ipopt"},
}


def chain(r_pu=0.0):
    """A generator is paid to run at one end, and a full battery stands at the other."""
    buses = [small_cases.bus(1, kind=3), *(small_cases.bus(n, 10) for n in (2, 3, 4))]
    lines = [small_cases.line(n, n + 1, r=0.0, x=0.05) for n in (1, 2, 3)]
    costs = [small_cases.quadratic(0.01, -10)]
    case = small_cases.case(buses, [small_cases.generator(1, 99)], lines, costs)
    shares = {"charge_efficiency": SHARE, "discharge_efficiency": SHARE}
    case = case.with_storage(4, mw=30, mwh=8, energy_mwh=8, **shares)
    storage = case.storage.copy()
    storage[:, COLUMNS.index("r")] = r_pu
    return dataclasses.replace(case, storage=storage)


def day_of(bids, least=0, **battery):
    return days.Day(
        chain(**battery), pd.DataFrame({"price_per_mwh:1": bids, "p_min_mw:1": least}), {}
    )


DAYS = {
    "it stays full": (day_of([-10, -10]), [0, 0]),
    "it sells, and then fills": (day_of([20, -10, -30]), [6.4, 0, -10]),
    "its converter has resistance": (day_of([20, -10], r_pu=0.05), [6.38, -10.05]),
    "the nearest choice leaves no answer": (day_of([-10, -10], least=[0, 33]), [6.4, -10]),
}
"""Each has the battery's best powers. In the last it must make room for a surplus."""


def check_followed(plan, r_pu):
    energy = 8.0
    for period in plan.periods:
        (own,) = period.storage
        given = own.p_mw + r_pu * (own.p_mw / period.buses[3].vm_pu) ** 2 / 100
        energy -= given / SHARE if given > 0 else given * SHARE
        assert own.energy_mwh == pytest.approx(energy, abs=1e-3)
        assert 0 <= own.energy_mwh <= 8


@pytest.mark.parametrize("way", [*WAYS, "central"])
@pytest.mark.parametrize("name", DAYS)
def test_a_plan_can_be_followed(name, way):
    day, powers = DAYS[name]
    plan = central.solve(day.grid()) if way == "central" else day.solve(**WAYS[way])
    assert plan.solved
    check_followed(plan, day.case.storage[0, COLUMNS.index("r")])
    assert [x.storage[0].p_mw for x in plan.periods] == pytest.approx(powers, abs=0.02)


@pytest.mark.parametrize("way", [*WAYS, "central"])
def test_a_day_that_needs_waste_is_not_solved(way):
    day = day_of([10, 10], least=33)
    if way == "central":
        assert not central.solve(day.grid()).solved
    else:
        result = day.solve(**WAYS[way])
        assert not result.solved
        assert result.rounds < 5000


@pytest.mark.parametrize("way", ["lone buses", "swept areas"])
def test_a_lasting_surplus_is_burnt_by_discharging_and_charging_in_turn(way):
    day = day_of([10, 10], least=32)
    day = day._replace(case=day.case.with_storage(2, mw=30, mwh=20, energy_mwh=16.4))
    plan = day.solve(**WAYS[way])
    assert plan.solved
    first, second = (period.storage[0].p_mw for period in plan.periods)
    assert first > 0 > second


@pytest.mark.parametrize("way", ["lone buses", "swept areas"])
def test_like_periods_get_an_uneven_plan_where_losses_earn_money(way):
    buses = [small_cases.bus(1, kind=3), small_cases.bus(2, 30)]
    lines, costs = [small_cases.line(1, 2, r=0.05)], [small_cases.quadratic(0, -50)]
    case = small_cases.case(buses, [small_cases.generator(1, 99)], lines, costs)
    case = case.with_storage(2, mw=10, mwh=20, energy_mwh=10)
    plan = days.Day(case, pd.DataFrame({"load_scale": [1, 1]}), {}).solve(**WAYS[way])
    assert plan.solved
    powers = sorted(period.storage[0].p_mw for period in plan.periods)
    assert powers == pytest.approx([-10, 0], abs=0.02)


def test_the_bound_and_the_nearest_optimum_fit_a_committed_plan():
    day, _ = DAYS["it sells, and then fills"]
    result = day.solve()
    assert relaxation.lower_bound(day.grid()).cost < result.total_cost - 10
    assert nearest_optimum(day.grid(), result).cost == pytest.approx(result.total_cost, rel=1e-5)


def test_a_committed_battery_is_priced_by_what_a_larger_one_saves():
    day = day_of([20, -10, -30])
    storage = day.case.storage.copy()
    storage[:, COLUMNS.index("energy")] = 7
    day = day._replace(case=dataclasses.replace(day.case, storage=storage))
    savings = {name: figures for name, *figures in prices.device_savings(day)}
    assert savings["full 1"][0] > 10
    for name, (promised, least, most) in savings.items():
        assert 0.99 * least - 0.01 <= promised <= 1.01 * most + 0.01, name


def test_commitments_have_the_same_bits_in_processes_and_under_loss():
    day, _ = DAYS["the nearest choice leaves no answer"]
    ways = ({}, {"runtime": "processes", "workers": 2}, {"faults": [{"kind": "loss", "rate": 0.3}]})
    first, *others = ((x.rounds, x.total_cost) for x in (day.solve(**how) for how in ways))
    assert others == [first, first]


@pytest.mark.parametrize("way", ["lone buses", "swept areas", "exact areas"])
def test_a_commitment_ends_with_a_change_at_another_bus_and_is_made_again_after_a_restart(way):
    network = Network(configs_of(chain(), horizon=True, **WAYS[way]))
    (keeper,) = (key for key, config in network.configs.items() if 4 in config.numbers)

    def power():
        result = network.run().results()[4]
        assert result.status == "solved"
        return result.storage[0].p_mw

    def bid(price):
        config = network.configs[1]
        (generator,) = config.buses[0].generators
        first = replace(config.buses[0], generators=(replace(generator, cost=Cost((price, 0.0))),))
        network.update(1, replace(config, buses=(first, *config.buses[1:])))

    assert keeper != 1
    assert power() == pytest.approx(0, abs=0.01)
    bid(10.0)
    assert power() == pytest.approx(6.4, abs=0.01)
    bid(-10.0)
    assert power() == pytest.approx(0, abs=0.01)
    for snapshots in (network.areas[keeper].snapshots(), None):
        network.boot(keeper, snapshots)
        assert power() == pytest.approx(0, abs=0.01)
