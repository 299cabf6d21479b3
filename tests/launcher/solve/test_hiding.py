"""`--hide-costs` and `--hide-loads`, from the flags to the result."""

import csv
import dataclasses
import json
import math
import runpy

import numpy as np
import pytest
from msgspec.structs import replace
from pypower.api import ppoption, runpf

import peeropf
from bus_node.config.file import load_config
from bus_node.folder.draws_file import read_draws
from bus_node.privacy.draws import Draws
from launcher.deploy import kubernetes
from launcher.output import wording
from launcher.output.solved_case import _solved_tables
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.job import Job
from launcher.run.options import Options
from tests import small_cases
from tests.bus_node.service.harness import solved_together
from tests.commands import command
from tests.paths import ROOT
from tests.waiting import wait_for

CASE9 = peeropf.load_case("case9")
BOTH = {"hide_costs": 2, "hide_loads": 1, "noise_seed": 3}
SEEDED = "the noise came from a seed, so this run hid nothing; use a seed for studies only"


def simulated(case=CASE9, **keywords):
    return peeropf.solve(case, runtime="simulate", **keywords)


def test_with_costs_hidden_the_dispatch_is_feasible_and_has_its_true_cost():
    plain, result = simulated(), simulated(hide_costs=2, noise_seed=1)
    true = sum(np.polyval(CASE9.gencost[g.row - 1, 4:], g.p_mw) for g in result.generators)
    assert (result.verified, result.declared, result.true_loads) == (True, (), None)
    assert plain.cost * 1.0001 < result.cost == pytest.approx(true, rel=1e-12)
    assert (result.warnings, result.privacy.seeded, plain.privacy) == ((SEEDED,), True, None)

    options = Options(hide_costs=2, noise_seed=1)
    grid = grid_for(CASE9, options)
    job = Job(split(grid, options))
    optimum = central.solve(grid.with_buses_of(map(job.declared, job.configs.values())))
    for ours, theirs in zip(result.generators, optimum.generators, strict=True):
        assert ours.p_mw == pytest.approx(theirs.p_mw, abs=0.1)


def test_without_a_seed_each_run_has_new_noise():
    one, other = (simulated(hide_costs=2, epsilon=0.5) for _ in range(2))
    assert one.cost != other.cost
    assert (one.warnings, one.privacy.seeded, one.privacy.epsilon) == ((), False, 0.5)
    assert peeropf.Result.from_json(one.to_json()) == one


@pytest.mark.parametrize(("name", "mw"), [("case9", 3), ("case30", 0.3), ("case57", 0.3)])
def test_the_power_flow_at_the_true_loads_is_pypowers(name, mw):
    case = peeropf.load_case(name)
    result = simulated(case, hide_loads=mw, noise_seed=2)
    assert result.solved
    assert any("serves the declared loads" in each for each in result.warnings)
    assert [(x.bus, x.true_p_mw) for x in result.declared] == [(b[0], b[2]) for b in case.bus]

    tables = _solved_tables(result, case)
    flow, success = runpf({"baseMVA": case.base_mva, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    ours, more = result.true_loads, (flow["gen"] - tables["gen"])[:, 1:3].sum(axis=0)
    assert success
    assert [ours.imbalance_mw, ours.imbalance_mvar] == pytest.approx(more, abs=1e-4)
    bus, gen, line = flow["bus"], flow["gen"], flow["branch"]
    carried = np.maximum(np.hypot(line[:, 13], line[:, 14]), np.hypot(line[:, 15], line[:, 16]))
    overruns = {
        "v_max": (bus[:, 7] - bus[:, 11]) * 100,
        "v_min": (bus[:, 12] - bus[:, 7]) * 100,
        "p_max": gen[:, 1] - gen[:, 8],
        "q_max": gen[:, 2] - gen[:, 3],
        "q_min": gen[:, 4] - gen[:, 2],
        "flow": np.where(case.branch[:, 5] > 0, carried - case.branch[:, 5], -1),
    }
    theirs = {
        (k, i + 1): x / 100 for k, xs in overruns.items() for i, x in enumerate(xs) if x > 0.01
    }
    assert theirs
    assert {(x.limit, x.id): x.overrun_pu for x in ours.overruns} == pytest.approx(theirs, abs=1e-6)


def two_buses(mw, p_max=900.0, x=0.1):
    buses = [small_cases.bus(1, kind=3), small_cases.bus(2, mw, band=(0.5, 1.1))]
    units, costs = [small_cases.generator(1, p_max, 900)], [small_cases.quadratic(0, 20)]
    return small_cases.case(buses, units, [small_cases.line(1, 2, x=x)], costs)


def test_the_verdict_is_of_the_declared_loads_whatever_the_true_ones_do():
    runs = [simulated(two_buses(100, 99), hide_loads=5, noise_seed=n) for n in range(8)]
    assert {run.status for run in runs} == {"solved", "infeasible"}
    for run in runs:
        assert run.solved == (sum(row.p_mw for row in run.declared) < 98)
        assert not run.solved or str(run.true_loads.overruns[0]) == "p_max of generator 1"


def test_true_loads_that_no_voltage_can_serve_get_no_figures(tmp_path):
    case = two_buses(120, x=0.5)
    runs = (simulated(case, hide_loads=20, noise_seed=n, max_rounds=1500) for n in range(40))
    result = next(run for run in runs if run.solved)
    assert (result.true_loads.converged, result.true_loads.imbalance_mw) == (False, None)
    peeropf.write_results(result, case, tmp_path)
    assert "a power flow finds no solution" in (tmp_path / "report.html").read_text()


def test_the_public_scales_come_from_the_noisy_data_alone():
    def scales(case, like=None):
        options, draws = Options(hide_costs=2, hide_loads=1), Draws(seed=0)
        split(grid_for(case, options), options, draws=draws)
        pairs = zip(draws.all, like or draws.all, strict=True)
        same = Draws(replace(own, values=other.values) for own, other in pairs)
        return replace(split(grid_for(case, options), options, draws=same)[1].run, id=""), draws.all

    other = dataclasses.replace(
        CASE9.scaled_load(0.3), gencost=CASE9.gencost * [1, 1, 1, 1, 90, 90, 90]
    )
    (ours, draws), (theirs, _) = scales(CASE9), scales(other)
    assert scales(other, like=draws)[0] == ours
    for key in ("load_scale_mw", "price_scale_per_mwh", "cost_scale_per_hour"):
        assert getattr(theirs, key) != getattr(ours, key)


def same_in_all(result):
    clocks = {"seconds": 0, "virtual_seconds": None, "history_seconds": (), "runtime": ""}
    return replace(result, periods=tuple(map(same_in_all, result.periods)), **clocks)


@pytest.mark.parametrize(
    "keywords",
    [
        {"areas": 2, "shed_price": 26},
        pytest.param({"profile": True}, marks=pytest.mark.slow),
        pytest.param({"profile": True, "horizon": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_with_a_seed_real_buses_give_the_simulators_bits(keywords, tmp_path):
    case = CASE9.with_storage(5, mw=20, mwh=40)
    if "profile" in keywords:
        (path := tmp_path / "day.csv").write_text("load_scale,price_per_mwh:1\n0.7,5\n1,9\n0.7,5\n")
        keywords = keywords | {"profile": path}
    real, ours = peeropf.solve(case, **BOTH, **keywords), simulated(case, **BOTH, **keywords)
    assert real.solved
    assert (real.privacy, real.warnings) == (ours.privacy, ours.warnings)
    for there, here in zip(real.states, ours.states, strict=True):
        assert (there.declared, there.true_loads.converged) == (here.declared, True)
        assert there.cost == pytest.approx(here.cost, rel=1e-4)
    if keywords.get("profile"):
        first, second, third = (each.declared for each in real.periods)
        assert first == third != second
    if "profile" not in keywords or "horizon" in keywords:
        assert same_in_all(real) == same_in_all(ours)
    assert bool(real.shed) == ("shed_price" in keywords)


@pytest.mark.parametrize("horizon", [False, True])
@pytest.mark.parametrize("runtime", ["simulate", pytest.param("processes", marks=pytest.mark.slow)])
def test_a_scale_spends_nothing_and_the_result_says_what_was_spent(runtime, horizon, tmp_path):
    rows = [(0.7, 100), (0.9, 110), (1.1, 120)]
    text = "".join(f"{scale},{mw}\n" for scale, mw in rows)
    (path := tmp_path / "day.csv").write_text(f"load_scale,load_mw:7\n{text}")
    result = peeropf.solve(CASE9, runtime=runtime, profile=path, horizon=horizon, hide_loads=1)
    assert result.solved
    for place in (3, 4):  # Bus 4 has no load, and bus 5 has one.
        told = [
            x.declared[place].p_mw / row[0] for x, row in zip(result.periods, rows, strict=True)
        ]
        assert told == pytest.approx([told[0]] * 3, rel=1e-9)
        assert told[0] != CASE9.bus[place, 2]
    assert (result.privacy.epsilon, result.privacy.epsilon_spent) == (1, 5)
    assert "has spent ε = 5" in wording.hiding(result)


@pytest.mark.parametrize("keywords", [{"mode": "async"}, {"areas": 3}], ids=str)
def test_every_way_to_solve_has_the_same_noise(keywords):
    result, plain = simulated(**BOTH, **keywords, max_rounds=300), simulated(**BOTH)
    assert result.declared == plain.declared
    assert result.cost == pytest.approx(plain.cost, rel=1e-4)


@pytest.mark.parametrize("runtime", ["simulate", pytest.param("processes", marks=pytest.mark.slow)])
def test_a_bus_that_crashes_and_loses_its_state_keeps_its_noise(runtime):
    faults = [{"kind": "crash", "bus": 2, "at_round": 30, "seconds": 0.1, "keep_state": False}]
    faults += [{"kind": "trip", "row": 3, "at_round": 50}]
    result = peeropf.solve(CASE9, runtime=runtime, faults=faults, **BOTH)
    calm = simulated(faults=faults[1:], **BOTH)
    assert (result.solved, result.faults.crashes, result.declared) == (True, 1, calm.declared)
    assert result.cost == pytest.approx(calm.cost, rel=1e-4)
    assert result.true_loads.imbalance_mw == pytest.approx(calm.true_loads.imbalance_mw, abs=0.02)


def test_the_folder_of_results_has_the_case_that_was_served(tmp_path):
    flags = ["--hide-loads=2", "--hide-costs=1", "--shed-price=26", "--runtime=simulate"]
    done = command("solve", "case9", *flags, "--noise-seed=4", "--out", tmp_path)
    assert "Hidden    nothing, since the noise came from a seed" in done.stdout
    assert "the answer serves the declared loads. At the true ones, a power flow" in done.stdout
    result = peeropf.Result.from_json((tmp_path / "result.json").read_text())
    with (tmp_path / "declared.csv").open() as file:
        declared = [float(row["p_mw"]) for row in csv.DictReader(file)]
    served = peeropf.load_case(tmp_path / "solved_case.m").bus[:, 2]
    assert served.sum() == pytest.approx(sum(declared) - sum(x.p_mw for x in result.shed))
    assert "not the true ones" in (tmp_path / "solved_case.m").read_text()
    assert "Declared cost per hour" in (tmp_path / "report.html").read_text()


def test_the_clean_run_beside_a_faulty_one_has_the_same_noise(tmp_path):
    flags = ["--runtime=simulate", "--faults", ROOT / "examples/faults/loss.toml", "--json"]
    done = command("solve", "case14", "--hide-costs=5", *flags, "--out", tmp_path)
    cost = f"{json.loads(done.stdout)['cost']:,.2f} per hour"
    assert (tmp_path / "report.html").read_text().count(cost) == 2


def test_a_pandapower_networks_solar_is_hidden_with_its_load(pp, tmp_path):
    net = pp.networks.case9()
    pp.create_sgen(net, 4, 20.0, controllable=False)
    battery = {"max_p_mw": 5, "min_p_mw": -5, "max_q_mvar": 1, "min_q_mvar": -1}
    pp.create_storage(net, 6, 0, 20, soc_percent=50, controllable=True, **battery)
    (path := tmp_path / "day.csv").write_text("sgen.p_mw:0\n0\n30\n")
    result = simulated(net, profile=path, horizon=True, **BOTH)
    assert result.solved
    for period, solar in zip(result.periods, (0, 30), strict=True):
        assert period.declared[4].true_p_mw == 90 - solar
        noise = sum(row.p_mw - row.true_p_mw for row in period.declared)
        assert period.true_loads.imbalance_mw == pytest.approx(-noise, abs=0.5)
    night, noon = (period.declared[4].p_mw for period in result.periods)
    assert not math.isclose(night - noon, 30)
    peeropf.write_results(single := simulated(net, **BOTH), net, tmp_path / "out")
    assert single.solved


def test_split_draws_for_each_bus_and_never_twice(tmp_path, serve):
    flags = ["--out", tmp_path, "--hide-costs=1", "--hide-loads=1", "--epsilon=2", "--force"]
    assert command("split", "case9", *flags).returncode == 0
    folders = {bus: tmp_path / f"bus-{bus}" for bus in range(1, 10)}
    first = {bus: read_draws(folder) for bus, folder in folders.items()}
    assert {bus: [x.bus for x in own] for bus, own in first.items()} == {
        bus: [bus] * (1 + (bus <= 3)) for bus in folders
    }
    config = load_config(folders[5])
    assert (config.buses[0].load_mw, config.privacy.epsilon) == (90, 2)

    assert command("split", "case9", *flags, "--areas=2").returncode == 0
    areas = {n: tmp_path / f"area-{n}" for n in (1, 2)}
    for folder in areas.values():
        serve(folder)
    wait_for(lambda: solved_together(areas))
    assert {x for folder in areas.values() for x in read_draws(folder)} == {
        x for own in first.values() for x in own
    }

    (folders[5] / "draws.jsonl").write_text("")
    refused = command("split", "case9", *flags)
    assert (refused.returncode, "draws.jsonl cannot be used" in refused.stderr) == (2, True)


def test_new_manifests_keep_the_draws_of_the_old(tmp_path):
    def deployed():
        flags = ["--out", tmp_path, "--target=kubernetes", "--hide-costs=1", "--force"]
        assert command("deploy", "case9", *flags).returncode == 0
        return kubernetes.draws_in_manifest(tmp_path / "manifests/bus-2.yaml")

    assert deployed() == deployed() != []


@pytest.mark.slow
def test_an_experiment_sweeps_epsilon_and_seeds_the_noise(tmp_path):
    lines = ['cases = ["case9"]', "seeds = 2", "levels = [0.5, 1000]", "[options]"]
    lines += ["hide_costs = 2", "hide_loads = 0.001", 'epsilon = "level"']
    (path := tmp_path / "sweep.toml").write_text("\n".join(lines))
    assert command("experiment", path, "--out", tmp_path / "out", "--jobs=1").returncode == 0
    with (tmp_path / "out/runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["cost_gap"]) > 1e-4 for row in rows] == [True, True, False, False]
    second = simulated(hide_costs=2, hide_loads=0.001, epsilon=0.5, noise_seed=1)
    assert float(rows[1]["cost"]) == second.cost
    assert float(rows[1]["imbalance_mw"]) == second.true_loads.imbalance_mw


@pytest.mark.slow
def test_the_curious_neighbour_finds_the_true_costs_only_without_noise():
    study = runpy.run_path(str(ROOT / "examples/studies/curious_neighbour.py"))
    (cost, exact), (dearer, blurred) = study["day"](), study["day"](hide_costs=1, noise_seed=0)
    assert abs(exact - study["TRUE"]).max() < 0.05
    assert abs(blurred - study["TRUE"]).mean() > 0.5
    assert dearer > cost


@pytest.mark.parametrize("verb", ["solve", "split", "deploy"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--hide-costs=0", "--hide-costs must be a number above 0"),
        ("--hide-loads=-1", "--hide-loads must be a number above 0"),
        ("--hide-loads=nan", "--hide-loads must be a number above 0"),
        ("--hide-costs=1 --epsilon=0", "--epsilon must be a number above 0"),
        ("--hide-costs=1 --epsilon=inf", "--epsilon must be a number above 0"),
        ("--hide-costs=1 --epsilon=1e30", "--epsilon must be at most 1e+18"),
        ("--hide-costs=1 --epsilon=1e-30", "--hide-costs must be at most 1e+09 times --epsilon"),
        ("--epsilon=1", "--epsilon needs --hide-costs or --hide-loads"),
        ("--hide-costs=1 --objective=losses", "which uses no costs"),
        ("--noise-seed=1", "--noise-seed"),
    ],
)
def test_what_would_not_hide_is_refused(verb, flags, message, tmp_path):
    done = command(verb, "case9", "--out", tmp_path / "out", *flags.split())
    assert (done.returncode, message in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_cubic_cost_is_refused_by_name():
    costs = np.insert(CASE9.gencost, 4, [0, 1e-4, 0], axis=1)
    costs[:, 3] = 4
    case = dataclasses.replace(CASE9, gencost=costs)
    assert simulated(case, hide_loads=1).solved
    with pytest.raises(
        peeropf.InputError, match="cost of generator 2 at bus 2: a polynomial above"
    ):
        simulated(case, hide_costs=1)


@pytest.mark.parametrize("bus", [1, 7, 8])
@pytest.mark.parametrize("mvar", [-0.086, 0.5, 20])
def test_a_load_that_is_nearly_all_reactive_can_be_shed(bus, mvar):
    """Noise on a bus with no load gives every power factor."""
    for mw in (1e-3, 3e-5, 1e-7):
        case = peeropf.load_case("case14").with_load(bus, mw=mw, mvar=mvar)
        result = simulated(case, shed_price=400, max_rounds=2000)
        assert result.solved, (mw, result.reason)
        if mw == 1e-3:
            optimum = central.solve(grid_for(case, Options(shed_price=400)))
            assert result.cost == pytest.approx(optimum.cost, rel=1e-4)
