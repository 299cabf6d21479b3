"""The price of each binding limit: against PYPOWER's multipliers, and against easing that limit."""

import csv
import dataclasses
import runpy
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from pypower import idx_brch, idx_bus, idx_gen

import peeropf
from benchmarks import days, prices
from benchmarks.nearest import nearest_optimum
from benchmarks.rivals import pypower_opf
from launcher.cases import columns as c
from tests.commands import command
from tests.launcher.reference.features import FEATURES
from tests.paths import ROOT

VALLEY = ROOT / "examples" / "valley6.m"
EXACT = prices.WAYS["2 exact areas"]
STEP = 1e-4


def simulated(case, **options):
    result = peeropf.solve(case, runtime="simulate", **options)
    assert result.solved, result.reason
    return result


def price_of(result, name):
    return next(limit.price for limit in result.binding if str(limit) == name)


@pytest.mark.parametrize("way", prices.WAYS)
@pytest.mark.parametrize(
    ("case", "kinds"),
    [
        ("pglib_opf_case5_pjm", {"flow", "v_", "p_", "q_"}),
        ("pglib_opf_case14_ieee__sad", {"angle", "v_"}),
    ],
)
def test_prices_are_pypowers_multipliers(case, kinds, way):
    errors = prices.errors(case, **prices.WAYS[way])
    assert kinds <= {kind for kind in prices.KINDS for key in errors if key[2].startswith(kind)}
    assert max(errors.values()) < 0.01


def eased(grid, limit, step):
    """By so many MVA, MW, MVAr, p.u. or degrees."""

    def moved(part):
        if limit.limit == "capability":
            curve = part.capability
            tops = {key: getattr(curve, key) + step for key in ("q1_max_mvar", "q2_max_mvar")}
            return replace(part, capability=replace(curve, **tops))
        name = "rating" if limit.limit == "flow" else limit.limit
        (key,) = (key for key in part.__struct_fields__ if key.startswith(name))
        return replace(part, **{key: getattr(part, key) + (-step if "min" in key else step)})

    def among(parts, element):
        return tuple(
            moved(x) if (element, x.row) == (limit.element, limit.id) else x for x in parts
        )

    buses = {
        n: moved(bus)
        if ("bus", n) == (limit.element, limit.id)
        else replace(bus, generators=among(bus.generators, "generator"))
        for n, bus in grid.buses.items()
    }
    return dataclasses.replace(grid, buses=buses, lines=among(grid.lines, "branch"))


@pytest.mark.parametrize(
    "options", [{}, pytest.param(EXACT, marks=pytest.mark.slow)], ids=["lone", "exact"]
)
@pytest.mark.parametrize("name", sorted(FEATURES.keys() - {"cubic cost"}))
def test_a_price_is_what_easing_its_limit_saves(name, options):
    feature = FEATURES[name]
    grid = feature.grid()
    result = simulated(feature.case(), flow_limit=feature.flow_limit, **options)
    optimum = nearest_optimum(grid, result)
    assert max(limit.price for limit in result.binding) > 0.1
    for limit in result.binding:
        step = STEP if limit.element == "bus" else 100 * STEP
        one, two = (nearest_optimum(eased(grid, limit, n * step), optimum).cost for n in (1, 2))
        saved = (3 * optimum.cost - 4 * one + two) / (2 * step)
        assert limit.price == pytest.approx(saved, rel=0.01, abs=1e-4 / step), limit


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, EXACT], ids=["lone", "exact"])
@pytest.mark.parametrize(
    ("day", "priced"),
    [
        (lambda: days.plain("case9", 4, 1, 0.003), {"ramp 1", "ramp 3"}),
        (lambda: days.plain("case9", 8, 2, 0.02), {"full 1"}),
        (lambda: days.seeded(4002), {"charge_rating 1"}),
    ],
)
def test_the_prices_of_a_device_add_up_to_what_a_larger_one_saves(day, priced, options):
    savings = list(prices.device_savings(day(), **options))
    assert priced <= {name for name, promised, *_ in savings if promised > 0.1}
    for name, promised, least, most in savings:
        assert 0.99 * least - 0.01 <= promised <= 1.01 * most + 0.01, name


@pytest.mark.parametrize(
    "day",
    [
        lambda: days.plain("case9", 4, 1, 0.003),
        lambda: days.seeded(4002),
        lambda: days.Day(peeropf.load_case("pglib_opf_case5_pjm"), None, {}),
    ],
)
def test_an_exact_areas_limits_keep_their_prices_under_a_fine_tolerance(day):
    def sums(**options):
        found = Counter()
        for period in day().solve(areas=1, area_solver="ipopt", **options).periods:
            for x in period.binding:
                found[x.element, x.id, "rating" if "rating" in x.limit else x.limit] += x.price
        return found

    usual = sums()
    assert max(usual.values()) > 1
    assert sums(tol=1e-8) == pytest.approx(usual, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("limit", ["discharge_rating", "thermal_rating", "final_energy", "empty"])
def test_a_batterys_limit_has_the_whole_price_and_its_converters_none(limit):
    energy = 2 if limit == "empty" else 100
    case = peeropf.load_case(VALLEY).with_storage(3, mw=5, mwh=200, energy_mwh=energy)
    if limit == "thermal_rating":
        case = dataclasses.replace(case, storage=np.where(np.isinf(case.storage), 3, case.storage))
    final = "keep" if limit == "final_energy" else "free"
    (period,) = simulated(case, horizon=True, period_hours=0.5, final_energy=final).periods
    own = {x.limit: x.price for x in period.binding if x.element == "storage" and x.limit[0] != "q"}
    assert own.pop(limit) == pytest.approx(period.buses[2].price_p, rel=1e-3)
    assert not any(own.values())


def test_a_dispatchable_load_has_its_price_on_real_power():
    case = FEATURES["dispatchable load"].case()
    gen = case.gen.copy()
    gen[2, [c.PMIN, c.QMIN]] = -10, -5
    result = simulated(dataclasses.replace(case, gen=gen))
    paid = result.buses[2].price_p + result.buses[2].price_q / 2
    assert price_of(result, "p_min of generator 3") == pytest.approx(36 - 2 - paid, rel=1e-3)
    assert price_of(result, "q_min of generator 3") == 0


def test_a_lines_price_is_the_same_with_shedding_a_profile_or_hiding_elsewhere():
    plain = price_of(simulated(VALLEY), "flow of branch 2")
    profile = pd.DataFrame({"load_scale": [0.8, 1.0]})
    others = [
        simulated(VALLEY, shed_price=1000),
        simulated(VALLEY, profile=profile).periods[1],
        simulated(VALLEY, profile=profile, horizon=True, period_hours=0.25).periods[1],
        simulated(VALLEY, hide_costs=1e-4, noise_seed=1),
    ]
    assert [price_of(x, "flow of branch 2") for x in others] == pytest.approx([plain] * 4, rel=2e-3)


def solved_case(result, case, folder):
    peeropf.write_results(result, case, folder)
    return runpy.run_path(str(folder / "solved_case.py"))["solved_case"]()


@pytest.mark.parametrize("name", ["S limit", "least angle", "capability curve"])
def test_the_solved_case_has_matpowers_columns_of_multipliers(name, tmp_path):
    case = FEATURES[name].case()
    ours = solved_case(simulated(case), case, tmp_path)
    first = {"bus": idx_bus.MU_VMAX, "gen": idx_gen.MU_PMAX, "branch": idx_brch.MU_SF}
    if name == "capability curve":  # PYPOWER fails on these, so take MATPOWER's definition.
        p, lam_p, lam_q = ours["gen"][0, c.PG], *ours["bus"][0, idx_bus.LAM_P : idx_bus.MU_VMAX]
        net = ours["gen"][0, first["gen"] :: 2] - ours["gen"][0, first["gen"] + 1 :: 2]
        assert lam_q > 0.1
        assert net == pytest.approx([lam_p - (0.12 * p + 12), lam_q], rel=0.01)
        return
    theirs = pypower_opf(case)
    assert theirs["branch"][:, first["branch"] :].max() > 1
    for table, start in first.items():
        assert ours[table][:, start:] == pytest.approx(theirs[table][:, start:], rel=0.01, abs=0.01)


def test_the_prices_are_in_the_summary_the_table_and_the_report(tmp_path):
    run = command("solve", VALLEY, "--runtime", "simulate", "--out", tmp_path)
    result = peeropf.Result.from_json((tmp_path / "result.json").read_text())
    shown = f"{price_of(result, 'flow of branch 2'):.2f}/MVAh"
    assert shown in run.stdout
    assert f"<td>flow of branch 2</td><td>{shown}</td>" in (tmp_path / "report.html").read_text()
    with (tmp_path / "binding.csv").open() as file:
        written = [float(row["price"]) for row in csv.DictReader(file)]
    assert written == [x.price for x in result.binding] == list(result.table("binding")["price"])


def test_no_price_is_made_up(tmp_path):
    early = peeropf.solve(VALLEY, runtime="simulate", max_rounds=30)
    assert early.binding and {limit.price for limit in early.binding} == {None}

    case = FEATURES["islands"].case()
    paper, known = simulated(case, method="paper", rho=1e5), simulated(case)
    assert price_of(paper, "v_min of bus 9") is None
    own = price_of(known, "p_max of generator 4")
    assert price_of(paper, "p_max of generator 4") == pytest.approx(own, rel=0.01)
    assert solved_case(paper, case, tmp_path)["bus"].shape[1] == idx_bus.MU_VMAX
