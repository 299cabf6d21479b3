"""The experiment file."""

import re
from pathlib import Path

import pytest

from bus_node.errors import InputError
from launcher.cases.reading.load import load_case
from launcher.experiments.journal import fingerprint
from launcher.experiments.plan import read_plan
from launcher.output.solved_case import matpower_text
from launcher.run.options import Options
from launcher.run.result import Result
from tests.paths import ROOT

EXAMPLES = ROOT / "examples" / "experiments"
CASE = 'cases = ["case9"]\n'
LOSS = '[[fault]]\nkind = "loss"\nrate = "level"\n'
BOTH = CASE + 'methods = ["lines", "admm"]\noptions.areas = 2\n'


@pytest.fixture
def plan_of(tmp_path):
    def read(text):
        (tmp_path / "sweep.toml").write_text(text)
        return read_plan(tmp_path / "sweep.toml")

    return read


def test_format_1_keeps_its_meaning():
    plan = read_plan(Path(__file__).parent / "frozen" / "experiment-1.toml")
    assert len({run.name for run in plan.runs}) == len(plan.runs) == 2 * 3 * 2 * 2
    assert any("no async mode" in warning for warning in plan.warnings)
    assert plan.labels == {"level": "Share lost"}
    shared = {"runtime": "processes", "objective": "losses", "flow_limit": "I", "tol": 1e-5}
    shared |= {"max_rounds": 900, "rounds": 800, "peer_timeout": 7, "workers": 2, "tls": True}
    paper = {"rho": 1e5, "solver": "ecos", "inner_tol": 1e-9, "max_passes": 10}
    paper |= {"stop": "consensus", "stop_threshold": 1e-7}
    assert plan.runs[0].options == Options(**shared, seed=3)
    assert plan.runs[-1].options == Options(**shared, **paper, method="paper", seed=5)
    assert plan.runs[-1].faults == (
        {"kind": "loss", "rate": 0.25},
        {"kind": "crash", "bus": 4, "at_round": 20, "seconds": 1},
    )


def test_named_axes_keep_their_meaning():
    plan = read_plan(Path(__file__).parent / "frozen" / "experiment-1-axes.toml")
    assert plan.labels == {"loss": "Share lost", "penalty": "penalty"}
    assert {case: len(grid.areas) for case, grid in plan.grids.items()} == {"case9": 2, "case14": 3}
    last = {run.options.method: run for run in plan.runs}
    found = {x: (run.options.method_options, run.options.area_solver) for x, run in last.items()}
    assert found == {
        "lines": (None, "sweeps"),
        "admm": ({"alpha": 2000}, None),
        "atc": ({"alpha": 1.1}, None),
    }
    assert ["sweeps is not for" in warning for warning in plan.warnings] == [True, True]
    assert last["atc"].faults == ({"kind": "loss", "rate": 0.2, "resend": False},)
    # Only admm is run for each penalty.
    assert (len(plan.runs), len({run.name for run in plan.runs})) == (24, 16)


def test_an_axis_that_shapes_the_case_gives_each_value_its_grid(plan_of):
    text = "axes = { price = [50, 90], parts = [2, 3], t = [1e-4, 1e-5] }\n"
    plan = plan_of(CASE + text + "options = { shed_price = 'price', areas = 'parts', tol = 't' }")
    assert (len(plan.runs), len(plan.grids)) == (8, 4)
    for run in plan.runs:
        grid = plan.grids[run.grid]
        found = grid.buses[5].shed_price_per_mwh, len(grid.areas), run.options.tol
        assert found == tuple(run.point.values())


def test_areas_may_be_a_table_of_buses(plan_of):
    table = "{ 1 = 'north', 4 = 'north', 2 = 'south' }"
    for key in ("areas", "areas.case9"):
        (grid,) = plan_of(f"{CASE}options.{key} = {table}").grids.values()
        assert grid.areas == {"north": (1, 4), "south": (2,)}


@pytest.mark.parametrize("key", ["options.method_options", "options.method_option"])
def test_methods_options_may_stand_among_the_options(plan_of, key):
    ours, usual = (plan_of(f"{BOTH}{x}.alpha = 7") for x in (key, "method_options"))
    assert ours.runs == usual.runs
    assert ours.runs[-1].options.method_options == {"alpha": 7}


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.stem)
def test_an_example_simulates_both_modes_or_four_methods_at_several_levels(path):
    plan = read_plan(path)
    assert plan.simulated
    compared = {(run.options.method, run.options.mode) for run in plan.runs}
    methods = {(method, "lockstep") for method in ("lines", "admm", "atc", "app")}
    assert compared in ({("lines", "lockstep"), ("lines", "async")}, methods)
    assert len({str(run.faults) for run in plan.runs}) > 2


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "missing key `cases`"),
        ("cases = []", "cases"),
        ('cases = ["case9x"]', "case9x"),
        ("format = 2\n" + CASE, "format: not a version"),
        (CASE + "seed = 3", "did you mean `seeds`"),
        (CASE + "seeds = 0", "seeds"),
        (CASE + "seeds = [1, 1]", "seeds: 1 is listed more than once"),
        (CASE + 'seeds = 1000000\nmodes = ["lockstep", "async"]', "2,000,000 runs"),
        (CASE + 'methods = ["paper"]\nmodes = ["async"]', "synchronous"),
        (CASE + "[options]\ntol = -1", "options, tol: expected `float` > 0"),
        (CASE + "levels = [0.1]", "no fault uses them"),
        (CASE + LOSS, "no list of `levels`"),
        (CASE + "levels = [0.5, 1.5]\n" + LOSS, "at level 1.5, fault 1, rate"),
        (CASE + "levels = [nan]\n" + LOSS, "at level nan"),
        (CASE + '[[fault]]\nkind = "crash"\nbus = 14', "case9 has no bus 14"),
        (CASE + '[[fault]]\nkind = "flood"', "flood"),
        (CASE + "axes.loss = [0.1]", "axes, loss: no fault uses it"),
        (CASE + "axes.r = [1e5]\npaper.rho = 'r'", "axes, r: no fault uses it"),
        (CASE + "axes.loss = [0]\n" + LOSS.replace("level", "los"), "rate is 'los', but there is"),
        (CASE + "options.tol = 'tight'", "tol is 'tight', but there is no such list"),
        (CASE + "axes.Steps = [1]", "`Steps` is the name of a column"),
        (CASE + "axes = { a = [1], A = [2] }", "`a` is the name of a column"),
        (CASE + "axes.'../x' = [1]", "must be a word"),
        (CASE + "axes.'=x' = [1]", "must be a word"),
        (CASE + "axes.zone = [2]\noptions.areas = 'zone'", "a meaning of its own"),
        (CASE + "axes.a = [1, 1.0]", "axes, a: 1 is listed more than once"),
        (CASE + "axes.a = [inf]", "only finite numbers"),
        *((CASE + f"axes.a = {x}", "a list of numbers") for x in ("1", "[]", "[true]", "['b']")),
        (CASE + "levels = [0]\naxes.level = [0]", "only one of the two"),
        (CASE + "axes.n = [5, 2.5]\noptions.rounds = 'n'", "at n 2.5, --rounds must be a whole"),
        (CASE + "label.loss = 'Lost'", "label: there is no axis 'loss'"),
        (CASE + "options.areas = { case8 = 2 }", "'case8' is not among the cases"),
        ('cases = ["case9", "case14"]\noptions.areas.case9 = 2', "'case14' is missing"),
        (CASE + "options.area_solver = 'ipopt'", "applies to --areas only"),
        (BOTH.replace('"lines", ', "") + "options.area_solver = 'sweeps'", "suits none"),
        (BOTH.replace("admm", "paper"), "--areas is not for --method paper"),
        (BOTH + "method_options.alfa = 1", "no method has 'alfa'; they have alpha"),
        (BOTH + "method_options.alpha = 'big'", "admm's alpha is 'big', but there is no"),
        (BOTH + "method_options.atc.alpha = 1", "'atc' is not among lines, admm"),
        (BOTH + "method_options.lines.alpha = 1", "lines has no option 'alpha'"),
        (BOTH + "method_options.alpha = 1\noptions.method_option.alpha = 2", "in two places"),
        (CASE + "methods = ['amm']\nmethod_options.alpha = 1", "--method is one of"),
    ],
)
def test_a_mistake_is_named_with_its_file(plan_of, text, complaint):
    with pytest.raises(InputError, match=rf"sweep\.toml: .*{re.escape(complaint)}"):
        plan_of(text)


def test_only_what_decides_the_figures_makes_another_experiment(plan_of):
    text = CASE + "levels = [0.1]\n" + LOSS
    original = fingerprint(plan_of(text))
    assert fingerprint(plan_of('# A remark.\nlabel = "Lost"\nseeds = [0]\n' + text)) == original
    others = [
        text.replace("0.1", "0.2"),
        text.replace("loss", "duplicate"),
        "seeds = 2\n" + text,
        text + "[options]\ntol = 1e-5",
    ]
    assert original not in {fingerprint(plan_of(other)) for other in others}


def test_a_case_file_is_found_beside_the_experiment_and_is_part_of_it(plan_of, tmp_path):
    fingerprints = set()
    for factor in (1, 1.1):
        blank = Result(status="solved", max_mismatch_pu=0)
        text = matpower_text(blank, load_case("case9").scaled_load(factor))
        (tmp_path / "grid.m").write_text(text)
        fingerprints.add(fingerprint(plan_of('cases = ["grid.m"]')))
    assert len(fingerprints) == 2


def test_an_edit_of_the_code_makes_another_experiment(plan_of, tmp_path, monkeypatch):
    (source := tmp_path / "package" / "__init__.py").parent.mkdir()
    monkeypatch.setattr("bus_node.__file__", str(source))
    fingerprints = set()
    for text in ("RELAXATION = 1.65", "RELAXATION = 1.7"):
        source.write_text(text)
        fingerprints.add(fingerprint(plan_of(CASE)))
    assert len(fingerprints) == 2
