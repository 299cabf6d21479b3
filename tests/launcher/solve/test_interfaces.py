"""The command line and the Python API, as users meet them."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import peeropf
from tests.commands import command


def test_json_has_the_promised_fields():
    run = command("solve", "case9", "--runtime", "simulate", "--json")
    document = json.loads(run.stdout)
    assert (run.returncode, document["format"], document["status"]) == (0, 1, "solved")
    assert document.keys() >= {"cost", "rounds", "messages", "seconds", "max_mismatch_pu"}
    assert document["buses"][0].keys() >= {"bus", "vm_pu", "va_deg", "price_p", "price_q"}
    assert document["generators"][0].keys() >= {"row", "bus", "p_mw", "q_mvar"}
    assert document["branches"][0].keys() >= {"row", "from", "to", "p_from_mw", "q_to_mvar"}


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["case9", "--max-rounds", "5"], 1, "--max-rounds 5"),
        (["case10ba"], 1, "generation can reach only"),
        (["no/such/file.m"], 2, "no/such/file.m"),
        (["case9", "--tol", "nan"], 2, "--tol"),
        (["case9", "--rounds", "0"], 2, "--rounds"),
        (["case9", "--rho", "5"], 2, "--method paper"),
        (["case9", "--method", "paper", "--mode", "async"], 2, "synchronous"),
        (["case9", "--faults", "missing.toml"], 2, "missing.toml"),
    ],
)
def test_exit_status_and_cause(arguments, status, words):
    run = command("solve", *arguments, "--runtime", "simulate", "--json")
    assert run.returncode == status
    assert words in run.stderr
    assert "Traceback" not in run.stderr


def test_help_gives_examples_and_loads_no_heavy_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "launcher.cli", "--help"]
    run = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "peeropf solve case14" in run.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "grpc", "matplotlib", "cvxpy", "networkx"}


def test_progress_tables_and_a_round_trip_through_json():
    seen = []
    case = peeropf.load_case("case9").with_load(5, mw=100)
    result = peeropf.solve(case, runtime="simulate", on_progress=seen.append)
    assert seen[-1].round == result.rounds
    losses = result.table("branches")["p_from_mw"] + result.table("branches")["p_to_mw"]
    assert result.table("generators")["p_mw"].sum() == pytest.approx(325 + losses.sum(), abs=0.05)
    assert peeropf.Result.from_json(result.to_json()) == result


@pytest.mark.parametrize("runtime", ["simulate", pytest.param("processes", marks=pytest.mark.slow)])
def test_numpy_values_serve_wherever_pythons_do(runtime):
    def study(number, whole, array):
        case = peeropf.load_case("pglib_opf_case3_lmbd").with_load(whole(3), mw=number(90))
        case = dataclasses.replace(case, base_mva=number(100), bus_names=array(["a", "b", "c"]))
        faults = [
            {"kind": "duplicate", "rate": number(0.25), "lines": array([[1, 2]])},
            {"kind": "partition", "buses": array([1]), "at_round": whole(5), "seconds": number(0)},
        ]
        settings = {"seed": whole(3), "max_rounds": whole(5000), "peer_timeout": number(30)}
        result = peeropf.solve(case, runtime=runtime, faults=faults, **settings)
        assert result.solved and not result.faults.never_fired
        return result.rounds, peeropf.Result.from_json(result.to_json()).buses

    plain = study(float, int, list)
    assert study(np.float64, np.int64, np.array) == plain
    assert study(np.float32, np.uint16, np.array) == plain


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"faults": {"kind": "loss", "rate": 0.1}}, "a list with a dictionary for each"),
        ({"faults": 3}, "expected a path"),
        ({"objective": "profit"}, "one of cost, losses"),
        ({"flow_limit": "Q"}, "one of S, P, I"),
        ({"rounds": np.float64(2.5)}, "whole number"),
    ],
)
def test_a_bad_keyword_is_named(keywords, words):
    with pytest.raises(peeropf.InputError, match=words):
        peeropf.solve("case9", runtime="simulate", **keywords)


@pytest.mark.parametrize("table", [[[1, 2], [3]], [["one"]]])
def test_a_table_that_is_none_is_named(table):
    with pytest.raises(peeropf.InputError, match="case9: gen must be a table"):
        dataclasses.replace(peeropf.load_case("case9"), gen=table)


@pytest.mark.slow
@pytest.mark.parametrize(("first", "runtime"), [("", "processes"), ("import launcher", "simulate")])
def test_the_package_works_beside_a_users_own_launcher(first, runtime, tmp_path):
    (tmp_path / "launcher.py").write_text("print('theirs ran')\nmine = True")
    (tmp_path / "study.py").write_text(
        f"{first}\nimport peeropf\nprint('imported')\n"
        f"result = peeropf.solve('paper3', runtime='{runtime}')\n"
        "peeropf.write_results(result, 'paper3', 'out')\n"
        "heavy = peeropf.load_case('case9').with_load(5, mw=500)\n"
        "print(peeropf.solve(heavy, runtime='simulate').status)\n"
        "import launcher\nprint(result.status, launcher.mine)"
    )
    said = subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, text=True).split(
        "\n"
    )
    assert said.index("theirs ran") == (0 if first else 2)
    assert [line for line in said if line != "theirs ran"] == [
        "imported",
        "infeasible",
        "solved True",
        "",
    ]
