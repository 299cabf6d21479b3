"""The experiment file."""

import re
from pathlib import Path

import pytest

from bus_node.errors import InputError
from launcher.cases.reading.load import load_case
from launcher.experiments.plan import read_plan
from launcher.output.solved_case import matpower_text
from launcher.run.options import Options
from launcher.run.result import Result
from tests.paths import ROOT

EXAMPLES = ROOT / "examples" / "experiments"
CASE = 'cases = ["case9"]\n'
LOSS = '[[fault]]\nkind = "loss"\nrate = "level"\n'


@pytest.fixture
def plan_of(tmp_path):
    def read(text):
        (tmp_path / "sweep.toml").write_text(text)
        return read_plan(tmp_path / "sweep.toml")

    return read


def test_format_1_keeps_its_meaning():
    plan = read_plan(Path(__file__).parent / "frozen" / "experiment-1.toml")
    assert len({str(run) for run in plan.runs}) == len(plan.runs) == 2 * 3 * 2 * 2
    assert any("no async mode" in warning for warning in plan.warnings)
    assert plan.label == "Share lost"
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


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.stem)
def test_an_example_simulates_both_modes_at_several_levels(path):
    plan = read_plan(path)
    assert plan.simulated
    assert {run.options.mode for run in plan.runs} == {"lockstep", "async"}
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
    ],
)
def test_a_mistake_is_named_with_its_file(plan_of, text, complaint):
    with pytest.raises(InputError, match=rf"sweep\.toml: .*{re.escape(complaint)}"):
        plan_of(text)


def test_only_what_decides_the_figures_makes_another_experiment(plan_of):
    text = CASE + "levels = [0.1]\n" + LOSS
    original = plan_of(text).fingerprint()
    assert plan_of('# A remark.\nlabel = "Lost"\nseeds = [0]\n' + text).fingerprint() == original
    others = [
        text.replace("0.1", "0.2"),
        text.replace("loss", "duplicate"),
        "seeds = 2\n" + text,
        text + "[options]\ntol = 1e-5",
    ]
    assert original not in {plan_of(other).fingerprint() for other in others}


def test_a_case_file_is_found_beside_the_experiment_and_is_part_of_it(plan_of, tmp_path):
    fingerprints = set()
    for factor in (1, 1.1):
        blank = Result(status="solved", max_mismatch_pu=0)
        text = matpower_text(blank, load_case("case9").scaled_load(factor))
        (tmp_path / "grid.m").write_text(text)
        fingerprints.add(plan_of('cases = ["grid.m"]').fingerprint())
    assert len(fingerprints) == 2


def test_an_edit_of_the_code_makes_another_experiment(plan_of, tmp_path, monkeypatch):
    (source := tmp_path / "package" / "__init__.py").parent.mkdir()
    monkeypatch.setattr("bus_node.__file__", str(source))
    fingerprints = set()
    for text in ("RELAXATION = 1.65", "RELAXATION = 1.7"):
        source.write_text(text)
        fingerprints.add(plan_of(CASE).fingerprint())
    assert len(fingerprints) == 2
