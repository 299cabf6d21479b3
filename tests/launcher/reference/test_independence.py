"""A fault in what the solvers share must not get past the check as well."""

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config import in_force, tables
from tests import small_cases

CASE = small_cases.case(
    [small_cases.bus(1, kind=3), small_cases.bus(2, 60, 10)],
    [small_cases.generator(1, 40), small_cases.generator(2, 10)],
    [small_cases.line(1, 2)],
    [small_cases.quadratic(0.1, 10), small_cases.quadratic(0.2, 30)],
)


def solve(case=CASE, **options):
    return peeropf.solve(case, runtime="simulate", shed_price=500, **options)


def test_shedding_at_the_wrong_power_factor_is_caught(monkeypatch):
    assert solve().solved
    stand_in = in_force._stand_in
    monkeypatch.setattr(in_force, "_stand_in", lambda *x: replace(stand_in(*x), q_per_p=0.0))
    assert "AC check" in solve().reason


def test_fixed_generation_with_the_wrong_sign_is_caught(pp, monkeypatch):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, buses[0]), "ext_grid", 10)
    pp.create_line(net, *buses, 1, "NA2XS2Y 1x185 RM/25 12/20 kV", max_loading_percent=100)
    pp.create_load(net, buses[1], 2)
    pp.create_sgen(net, buses[1], 1, controllable=False)
    assert solve(net).solved
    monkeypatch.setattr(tables.Element, "sign", -1)
    assert "AC check" in solve(net).reason


@pytest.mark.parametrize("horizon", [False, True])
@pytest.mark.parametrize("column", ["load_scale", "load_mw:2", "p_max_mw:1", "price_per_mwh:2"])
def test_a_cell_that_is_passed_over_is_caught(column, horizon, monkeypatch):
    profile = pd.DataFrame({column: [0.5, 0.7]})
    assert solve(profile=profile, horizon=horizon).solved
    monkeypatch.setattr(in_force, "_bus", lambda bus, period: bus)
    result = solve(profile=profile, horizon=horizon)
    assert not result.solved and "and should be" in result.reason
