"""Files in the formats that the third release added must open for ever. Never regenerate them.

`third/` holds a valley with a battery, ramps and hidden costs and loads, in an exact area and three
lone buses: the folders of a rolling horizon as the buses left them, the readings that one of them
was fed, and the results of the same day with seeded noise.
"""

import csv
import json
import shutil
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config.file import load_config
from bus_node.config.in_force import states_of
from bus_node.folder.draws_file import read_draws
from bus_node.folder.ledger import read_ledger
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from launcher.observe import Observer, folders_in
from launcher.prepare.split import as_declared
from launcher.watch.overview import Overview
from tests.launcher.output.test_formats import keeps

FROZEN = Path(__file__).with_name("third")
FOLDERS = sorted((FROZEN / "buses").iterdir())
CONFIGS = {config.numbers[0]: config for config in map(load_config, FOLDERS)}
STORED = peeropf.Result.from_json((FROZEN / "out/result.json").read_text())


def plain(document):
    return json.loads(msgspec.json.encode(document))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_plans_and_draws_keep_every_field(folder):
    if folder.name != "bus-5":
        old = json.loads((folder / "plan.json").read_text())
        (plan,) = read_ledger(folder, load_config(folder)).plans
        for row, each in old["storage"].items():
            assert list(plan.energies_mwh[int(row)]) == each["planned_mwh"]
        for row, (before, now, *_) in old["outputs_mw"].items():
            assert (plan.before_mw.get(int(row)), plan.outputs_mw[int(row)]) == (before, now)
    _, *lines = (folder / "draws.jsonl").read_text().splitlines()
    assert lines and keeps(plain(read_draws(folder)), [*map(json.loads, lines)])


def test_the_folders_hold_a_whole_answer():
    document = Overview("", Observer(lambda: folders_in(FROZEN / "buses")).look()).document
    assert (document["status"], document["verified"]) == ("solved", True)
    assert document["total_cost"] == pytest.approx(71_859.15, abs=0.01)


def test_the_readings_mean_what_they_meant(tmp_path):
    folder = shutil.copytree(FROZEN / "buses/bus-3", tmp_path / "bus-3")
    with peeropf.connect(folder) as bus:
        bus.update(load_mw=1, load_mvar=1, energy_mwh=1)
        for line in (FROZEN / "readings.jsonl").read_text().splitlines():
            bus.update(json.loads(line))
    assert load_config(folder) == CONFIGS[3]


def with_the_noise_of_that_release(grid, whole, draws):
    """It drew each value in force by itself, as the first value of a secret is still drawn."""
    for period in states_of(replace(whole, privacy=None)):
        with_noise(replace(period, privacy=whole.privacy), own := Draws(seed=7))
        for draw in own.all:
            draws._keep(replace(draw, delta=0.0, places=(), curvature=0.0))
    return as_declared(grid, whole, draws)


def test_the_day_means_what_it_meant_and_its_files_keep_every_field(tmp_path, monkeypatch):
    assert keeps(plain(STORED), json.loads((FROZEN / "out/result.json").read_text()))
    day = {"profile": FROZEN / "profile.csv", "horizon": True, "ramp": 0.3, "final_energy": "keep"}
    hidden = {"hide_costs": 1, "hide_loads": 0.5, "noise_seed": 7}
    areas = {"areas": FROZEN / "areas.csv", "area_solver": "ipopt"}
    monkeypatch.setattr("launcher.prepare.split.as_declared", with_the_noise_of_that_release)
    found = peeropf.solve(FROZEN / "valley.m", runtime="simulate", **day, **hidden, **areas)
    assert found.total_cost == pytest.approx(STORED.total_cost, rel=1e-4)

    peeropf.write_results(STORED, FROZEN / "valley.m", tmp_path)
    for old in (FROZEN / "out").glob("*.csv"):
        new, due = (
            list(csv.DictReader(path.read_text().splitlines()))
            for path in (tmp_path / old.name, old)
        )
        assert due and keeps(new, due), old.name
