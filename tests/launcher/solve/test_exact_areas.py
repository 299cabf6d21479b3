"""Areas that hand their own problem to Ipopt."""

import dataclasses
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from contextlib import suppress

import pandas as pd
import psutil
import pytest
from msgspec.structs import replace

import peeropf
from benchmarks import days, unseen
from benchmarks.nearest import nearest_optimum
from benchmarks.optima import OPTIMA, gap
from benchmarks.rivals import pypower_opf
from bus_node.config.file import load_config
from bus_node.nlp import area, solver
from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.runtimes.simulate import lanes
from launcher.solve import job_for, run_job, solve_grid
from launcher.verdict.conclude import conclude
from tests.commands import command
from tests.launcher.reference.features import FEATURES
from tests.launcher.reference.test_features import assert_same_answer, optimum_of
from tests.small_cases import with_solver

EXACT = {"runtime": "simulate", "area_solver": "ipopt"}


def exact(case="case30", areas="area", **options):
    return peeropf.solve(case, areas=areas, **EXACT | options)


def table(tmp_path, text):
    (path := tmp_path / "areas.csv").write_text("bus,area\n" + text.replace(" ", "\n"))
    return path


def timeless(result):
    return replace(result, seconds=0, runtime="", virtual_seconds=0, history_seconds=())


@pytest.mark.parametrize("name", FEATURES)
def test_an_exact_area_has_every_cost_and_limit(name):
    grid = FEATURES[name].grid()
    grid = dataclasses.replace(grid, areas={"a": tuple(grid.buses)})
    result = solve_grid(grid, Options(areas=1, **EXACT))
    assert result.solved, result.reason
    assert FEATURES[name].decides(result)
    assert_same_answer(result, optimum_of(name), 1e-4)


def test_prices_at_inner_buses_are_pypowers():
    case = peeropf.load_case("case30")
    result, (*_, prices, reactive, _, _) = exact(case), pypower_opf(case)["bus"].T
    assert max(prices) > 1.4 * min(prices), "no line is full"
    for column, wanted in (("price_p", prices), ("price_q", reactive)):
        ours = [getattr(bus, column) for bus in result.buses]
        assert ours == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(
    "seed",
    [5, pytest.param(493, marks=pytest.mark.slow), pytest.param(572, marks=pytest.mark.slow)],
)
def test_two_exact_areas_solve_what_lone_buses_do_not(seed):
    result = exact(case := unseen.network(seed), 2, max_rounds=200)
    assert result.solved
    assert gap(result.cost, nearest_optimum(interpret(case), result).cost) <= 1e-4


@pytest.mark.parametrize("prices", [(10, 30), (30, 10)])
def test_a_corridor_that_cannot_idle_flows_from_the_cheap_end(prices, tmp_path):
    """With no flow, bus 3 overcharges. So each direction has an optimum of its own."""
    loads, bands = (200, 0, 0, 5, 200), [(1.1, 0.9), (1.02, 1), (1.05, 0.9), (1.02, 1), (1.1, 0.9)]
    lines = [(0.002, 0.02, 0), (0.02, 0.4, 0.45), (0.02, 0.4, 0.45), (0.002, 0.02, 0)]
    tables = {
        "baseMVA": 100,
        "bus": [
            [n, 3 if n == 1 else 1, mw, 0, 0, 0, 1, 1, 0, 400, 1, *band]
            for n, (mw, band) in enumerate(zip(loads, bands, strict=True), 1)
        ],
        "gen": [[n, 0, 0, 300, -300, 1, 100, 1, 400, 0] for n in (1, 5)],
        "branch": [[n, n + 1, *z, 0, 0, 0, 0, 0, 1, -30, 30] for n, z in enumerate(lines, 1)],
        "gencost": [[2, 0, 0, 2, price, 0] for price in prices],
    }
    result = exact(peeropf.load_case(tables), table(tmp_path, "2,a 3,a 4,a"))
    cheap, dear = (result.generators[prices.index(price)].p_mw for price in (10, 30))
    assert result.solved
    assert cheap > 300 > 100 > dear


@pytest.mark.slow
def test_a_tighter_tolerance_takes_only_a_few_more_rounds():
    result = exact(areas=3, tol=1e-8, max_rounds=250)
    assert (result.solved, result.max_mismatch_pu <= 1e-8) == (True, True)


def test_lone_buses_that_do_not_settle_suggest_them():
    reason = peeropf.solve(unseen.network(493), runtime="simulate").reason
    assert reason.endswith("try --areas 2 --area-solver ipopt")
    assert "--areas" not in exact(max_rounds=5).reason
    assert "--areas" not in peeropf.solve("case9", runtime="simulate", rounds=5).reason


@pytest.mark.slow
def test_exact_and_swept_areas_and_lone_buses_mix_alike_in_both_runtimes(tmp_path):
    path = table(tmp_path, "1,a 2,a 12,a 13,a 10,a 4,b 7,b 8,b 9,c 14,c")
    results = []
    for runtime in ("simulate", "processes"):
        options = Options(runtime=runtime, areas=str(path), area_solver="ipopt")
        job = job_for(grid := grid_for(peeropf.load_case("case14"), options), options, None)
        job.configs[9] = with_solver(job.configs[9], "sweeps")
        results += [conclude(grid, options, job, output) for output in run_job(runtime, job)]
    assert [config.is_exact for config in job.configs.values()].count(True) == 2
    assert results[0].solved
    assert gap(results[0].cost, OPTIMA["case14"]) <= 1e-4
    assert (results[0].rounds, results[0].buses) == (results[1].rounds, results[1].buses)


@pytest.mark.slow
def test_more_processes_give_the_same_bits_and_none_is_left():
    crash = {"kind": "crash", "area": 2, "at_round": 9, "seconds": 0.01, "keep_state": False}
    options = {"faults": [crash], "profile": pd.DataFrame({"load_scale": [1, 0.98]})}
    before, during = set(psutil.Process().children()), set()
    many = exact(
        "case57",
        3,
        workers=3,
        on_progress=lambda _: during.update(psutil.Process().children()),
        **options,
    )
    one = exact("case57", 3, workers=1, **options)
    assert many.solved
    assert [*map(timeless, many.periods)] == [*map(timeless, one.periods)]
    # loky's helpers, which clean up its semaphores, stay until this process ends.
    left = set(psutil.Process().children()) - before
    assert len(during - before - left) == 2
    assert all("resource_tracker" in " ".join(child.cmdline()) for child in left)


@pytest.mark.slow
def test_large_areas_take_all_cores_and_a_script_is_not_run_again(tmp_path):
    (script := tmp_path / "study.py").write_text(
        "import peeropf, launcher.runtimes.simulate.lanes as lanes\n"
        "lanes.usable_cores, lanes.LANE_BUSES, start = lambda: 2, 100, lanes.ProcessLane\n"
        "lanes.ProcessLane = lambda *x: print('lane') or start(*x)\n"
        "print(peeropf.solve('case300', runtime='simulate', areas=2).status)\n"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (ran.stdout.split(), ran.stderr) == (["lane", "solved"], "")


@pytest.mark.parametrize(("mode", "keep_state"), [("lockstep", False), ("async", True)])
def test_it_rejoins_through_a_storm(mode, keep_state):
    crash = {"kind": "crash", "area": 1, "at_round": 15, "seconds": 0.05, "keep_state": keep_state}
    storm = [{"kind": "loss", "rate": 0.2}, {"kind": "reorder", "rate": 0.2, "ms": 3}]
    result = exact("case14", 3, mode=mode, faults=[crash, *storm])
    assert (result.solved, result.faults.never_fired) == (True, ())
    assert gap(result.cost, OPTIMA["case14"]) <= 1e-4


@pytest.mark.slow
def test_inner_lines_open_and_leave_islands_that_shed(tmp_path):
    """Buses 5 and 6 are cut off together, and then bus 9 alone. No power reaches either."""
    profile = pd.DataFrame({f"line:{row}": [1, 0, 1, 1] for row in (2, 4, 5)})
    profile["line:8"] = profile["line:9"] = [1, 1, 0, 1]
    case = peeropf.load_case("case9")
    branch = case.branch.copy()
    branch[:, c.BR_B], (gen := case.gen.copy())[:, c.PMIN] = 0, 0
    options = {"profile": profile, "shed_price": 500, "runtime": "simulate"}
    case, areas = (
        dataclasses.replace(case, branch=branch, gen=gen),
        "1,a 4,a 5,a 6,a 9,a 2,b 7,b 8,b",
    )
    ours, lone = exact(case, table(tmp_path, areas), **options), peeropf.solve(case, **options)
    assert ours.solved, ours.reason
    assert [x.cost for x in ours.periods] == pytest.approx([x.cost for x in lone.periods], rel=1e-4)
    assert [[row.bus for row in period.shed] for period in ours.periods] == [[], [5], [9], []]


def test_ipopt_is_set_up_once_while_loads_limits_and_prices_change(monkeypatch):
    built, cold, build, solve = [], [], area.Ipopt, area.AreaProblem._cold
    monkeypatch.setattr(area, "Ipopt", lambda *x: built.append(1) or build(*x))
    monkeypatch.setattr(area.AreaProblem, "_cold", lambda *x: cold.append(1) or solve(*x))
    columns = {
        "load_scale": [1, 0.9, 1],
        "p_max_mw:2": [300, 100, 90],
        "price_per_mwh:1": [5, 9, 2],
    }
    ours = exact("case9", 2, profile=pd.DataFrame(columns))
    lone = peeropf.solve("case9", runtime="simulate", profile=pd.DataFrame(columns))
    assert [x.cost for x in ours.periods] == pytest.approx([x.cost for x in lone.periods], rel=1e-4)
    assert (len(built), len(cold)) == (2, 2)


@pytest.mark.parametrize("areas", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_day_with_batteries_costs_what_is_published(areas):
    day = ("pglib_opf_case5_pjm", (2, 4))
    result = days.published(*day).solve(areas=areas, area_solver="ipopt")
    assert result.solved
    assert gap(result.total_cost, days.PUBLISHED[day]) <= 1e-5


def test_an_uneven_day_has_the_prices_of_each_hour():
    profile = pd.DataFrame({"load_scale": [0.7, 1.1, 0.9], "line:5": [1, 0, 1]})
    profile.index = ["00:00", "02:00", "16:00"]
    case = peeropf.load_case("case9").with_storage(5, mw=30, mwh=40, charge_efficiency=0.9)
    day = days.Day(case, profile, {"ramp": 0.08})
    ours, lone = day.solve(areas=2, area_solver="ipopt"), day.solve()
    assert ours.solved
    for one, other in zip(ours.periods, lone.periods, strict=True):
        assert [x.price_p for x in one.buses] == pytest.approx(
            [x.price_p for x in other.buses], 2e-3
        )
        assert one.storage[0].energy_mwh == pytest.approx(other.storage[0].energy_mwh, abs=0.05)


def test_it_solves_with_the_noisy_data_only():
    hidden = {"hide_costs": 3, "hide_loads": 2, "noise_seed": 1}
    ours, swept = exact("case9", 2, **hidden), exact("case9", 2, area_solver="sweeps", **hidden)
    assert ours.solved
    assert gap(ours.cost, swept.cost) <= 1e-4 < gap(ours.cost, OPTIMA["case9"]) / 10


def test_a_transformers_vector_group_is_no_obstacle(pp):
    net = pp.networks.example_simple()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.trafo["shift_degree"] = 0.9, 1.1, 150
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    ours, lone = exact(net, 1), peeropf.solve(net, runtime="simulate")
    assert ours.solved
    assert gap(ours.cost, lone.cost) <= 1e-4


@pytest.mark.parametrize(
    ("rating", "options"),
    [
        (30, {}),
        pytest.param(30, {"runtime": "processes"}, marks=pytest.mark.slow),
        (30, {"horizon": True}),
        (47, {}),
    ],
)
def test_an_area_that_cannot_meet_its_own_limits_is_named(rating, options, tmp_path):
    case = peeropf.load_case("case9")
    branch = case.branch.copy()
    branch[[1, 2], c.RATE_A] = rating  # Both lines to the 90 MW of bus 5.
    areas = table(tmp_path, "4,west 5,west 6,west 2,east 8,east")
    result = exact(dataclasses.replace(case, branch=branch), areas, **options)
    assert (result.status, result.verified) == ("infeasible", False)
    assert "in area west, Ipopt finds no point within the area's own limits" in result.reason
    assert "east" not in result.reason
    assert result.rounds < 30


def runs_out_of_iterations(patch, solve=area.AreaProblem.solve, options=area.Accuracy.options):
    def sooner(problem, task):
        if any(bus.number == 1 for bus in task.buses) and problem._last is not None:
            problem._accuracy.options = lambda: options(problem._accuracy) | {"max_iter": 0}
        return solve(problem, task)

    patch.setattr(area.AreaProblem, "solve", sooner)
    return "Ipopt failed: maximum iterations exceeded"


def raises(patch, solve=area.AreaProblem.solve):
    def failing(problem, task):
        if task.buses[0].number == 1:
            raise MemoryError
        return solve(problem, task)

    patch.setattr(area.AreaProblem, "solve", failing)
    return "Ipopt failed: out of memory"


@pytest.mark.parametrize("horizon", [False, True])
@pytest.mark.parametrize("fault", [runs_out_of_iterations, raises])
def test_a_failure_of_ipopt_ends_the_run_and_names_the_area(fault, horizon, monkeypatch):
    case = peeropf.load_case("case30").with_storage(3, mw=5, mwh=10)
    words, result = fault(monkeypatch), exact(case, horizon=horizon)
    assert (result.status, result.verified) == ("not_converged", False)
    assert f"the buses gave up: in area 1, {words}; " in result.reason
    assert result.rounds < 30


@pytest.mark.parametrize(
    ("doubt", "words"),
    [({"failure": "unsure"}, "in area 1, unsure"), ({"rough": True}, "had not settled")],
)
def test_a_point_that_balances_is_not_solved_unless_ipopt_says_so(doubt, words, monkeypatch):
    solve = solver.AreaSolver.solve
    monkeypatch.setattr(solver.AreaSolver, "solve", lambda *x: replace(solve(*x), **doubt))
    result = exact("case9", 1, max_rounds=20)
    assert result.max_mismatch_pu < 1e-6
    assert (result.status, words in result.reason) == ("not_converged", True)


def test_the_death_of_its_process_is_such_a_failure(monkeypatch):
    solve = lanes.ProcessLane.solve

    def killed(lane, *task):
        with suppress(BrokenExecutor):
            os.kill(lane._worker.submit(os.getpid).result(), signal.SIGKILL)
        return solve(lane, *task)

    monkeypatch.setattr(lanes.ProcessLane, "solve", killed)
    result = exact("case9", 2, workers=2)
    assert result.status == "not_converged"
    assert "the process of Ipopt died" in result.reason


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        ((), ["ipopt", "sweeps", "sweeps"]),
        (("--area-solver", "sweeps"), ["sweeps"] * 3),
        (("--area-solver", "ipopt"), ["ipopt", "ipopt", "sweeps"]),
    ],
)
def test_the_launcher_chooses_by_size_unless_it_is_told(flags, wanted, tmp_path):
    areas = table(tmp_path, " ".join(f"{n},{'a' if n <= 100 else 'b'}" for n in range(1, 118)))
    given = ("case118", "--areas", areas, *flags)
    assert command("split", *given, "--out", tmp_path / "out").returncode == 0
    folders = sorted((tmp_path / "out").iterdir())
    assert [load_config(folder).service.area_solver for folder in folders] == wanted
    assert "area_solver" not in (folders[2] / "bus.toml").read_text()
    shown = json.loads(command("inspect", *given, "--json").stdout)["areas"]
    assert [each["solver"] for each in shown] == wanted[:2]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"areas": None}, "--area-solver applies to --areas only"),
        ({"area_solver": "knitro"}, "--area-solver is one of ipopt, sweeps, not 'knitro'"),
        ({"method": "paper"}, "--areas is not for --method paper"),
    ],
)
def test_what_cannot_be_done_is_said(options, complaint):
    with pytest.raises(peeropf.InputError, match=complaint):
        Options(**{"areas": 2} | EXACT | options)


def test_a_lack_of_casadi_is_said_before_the_run(monkeypatch):
    monkeypatch.setattr(solver, "find_spec", lambda name: name != "casadi")
    with pytest.raises(peeropf.InputError, match="area 1 is solved by Ipopt, which needs cas"):
        exact()
