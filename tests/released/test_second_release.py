"""Files in the formats that the second release added must open for ever. Never regenerate them.

`second/` holds case9 in three areas and a lone bus: the folders as the buses left them, the trace
of their first rounds under `faults.toml`, and the other files that went into those or came out.
"""

import json
import tomllib
from pathlib import Path

import msgspec
import pytest

import peeropf
from bus_node.config.file import load_config
from bus_node.testbed.trace import COLUMNS
from launcher.deploy.collect import collect
from launcher.experiments.plan import read_plan
from launcher.prepare.folders import read_hosts
from launcher.prepare.study import grid_for
from launcher.run.faults import load_faults
from launcher.run.options import Options
from tests.launcher.output.test_formats import keeps

FROZEN = Path(__file__).with_name("second")
GRID = grid_for(peeropf.load_case("case9"), Options(areas=str(FROZEN / "areas.csv")))
CONFIGS = {c.numbers[0]: c for c in map(load_config, sorted((FROZEN / "buses").iterdir()))}


def test_the_folders_hold_the_answer_of_their_case():
    result, _ = collect(GRID, FROZEN / "buses", Options())
    assert result.solved
    assert result.cost == pytest.approx(5296.686, rel=1e-5)


def test_a_trace_keeps_its_columns(tmp_path):
    peeropf.solve("case9", runtime="simulate", rounds=2, trace=tmp_path)
    for name in COLUMNS:
        today, then = ((x / name).read_text().split("\n")[0] for x in (tmp_path, FROZEN / "trace"))
        assert today.startswith(then)
    today, then = (json.loads((x / "trace.json").read_text()) for x in (tmp_path, FROZEN / "trace"))
    assert today.keys() >= then.keys() and today["format"] == then["format"]


@pytest.mark.parametrize("name", ["result-of-periods.json", "result-of-pandapower.json"])
def test_a_result_keeps_every_field(name):
    text = (FROZEN / name).read_text()
    assert keeps(json.loads(peeropf.Result.from_json(text).to_json()), json.loads(text))


def test_the_profile_means_what_it_meant():
    stored = peeropf.Result.from_json((FROZEN / "result-of-periods.json").read_text())
    found = peeropf.solve(
        "case9", runtime="simulate", profile=FROZEN / "profile.csv", shed_price=33
    )
    assert stored.periods[1].shed and stored.periods[1].open_lines == (3,)
    assert [p.cost for p in found.periods] == pytest.approx([p.cost for p in stored.periods], 1e-4)


def test_the_faults_hosts_and_experiment_files_keep_their_keys():
    written = tomllib.loads((FROZEN / "faults.toml").read_text())["fault"]
    written[0] |= {"area": None, "bus": 2}  # An area goes by its first bus.
    assert keeps(msgspec.to_builtins(load_faults(FROZEN / "faults.toml", GRID)), written)
    assert read_hosts(FROZEN / "hosts.toml", CONFIGS)[0][2] == "127.0.0.1:7002"
    runs = read_plan(FROZEN / "experiment.toml").runs
    assert [(run.options.areas, run.options.shed_price, run.point["level"]) for run in runs] == [
        (2, 1000.0, 1e-9),
        (2, 1000.0, 1e-6),
    ]
