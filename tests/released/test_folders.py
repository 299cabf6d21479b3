"""The folders of every release open whole. They are as its buses left them: never regenerate them.

`ring/` has one small network from each release, under rules 1 and with shedding as it once was
written. `format_1/` has single buses that ran out of rounds.
"""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

import peeropf
from bus_node.config import digests
from bus_node.config.file import load_config
from bus_node.folder import checkpoint
from bus_node.folder.draws_file import read_draws
from bus_node.folder.report import BusResult
from bus_node.folder.status import BusStatus, data_of, decode, read
from bus_node.operator.asking import status_of
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.profiles.timetable import Timetable
from launcher.experiments.plan import read_plan
from launcher.observe import Observer, folders_in
from launcher.watch.overview import Overview
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop
from tests.commands import bus_command
from tests.harness.network import Network
from tests.launcher.output.test_formats import keeps

HERE = Path(__file__).parent
RINGS = ("first", "second-rules-1", "second-shedding", "third-rules-1")
NETWORKS = [*(f"ring/{name}" for name in RINGS), "second/buses", "third/buses"]
UNSOLVED = ["format_1/lines", "format_1/paper"]


def folders_of(name):
    return [HERE / name] if name in UNSOLVED else sorted(folders_in(HERE / name))


def as_it_solved(folder):
    """Its data as they were in force, with their noise, and its checkpoint."""
    status = read(folder / "status.json", BusStatus)
    config = data_of(status, Timetable(folder, load_config(folder)), folder)
    config = with_noise(config, Draws(read_draws(folder)))
    return config, checkpoint.decode((folder / "checkpoint.json").read_bytes(), config, folder)


@pytest.mark.parametrize("name", NETWORKS + UNSOLVED)
def test_each_file_keeps_every_field(name):
    for folder in folders_of(name):
        for file, shape in (("status.json", BusStatus), ("result.json", BusResult)):
            opened = json.loads(msgspec.json.encode(read(folder / file, shape)))
            assert keeps(opened, json.loads((folder / file).read_text())), folder / file
        config, saved = as_it_solved(folder)
        assert saved.data == digests.data(config)


@pytest.mark.parametrize("name", NETWORKS + UNSOLVED)
def test_an_answer_stays_fresh_until_its_data_change(name, tmp_path):
    for stored in folders_of(name):
        folder = shutil.copytree(stored, tmp_path / stored.name)
        assert status_of(folder).state.status == ("solved" if name in NETWORKS else "not_converged")
        text = (folder / "bus.toml").read_text()
        (folder / "bus.toml").write_text(text.replace("v_max_pu = 1.", "v_max_pu = 1.0", 1))
        assert status_of(folder).state.status == "stale"


@pytest.mark.parametrize("name", NETWORKS)
def test_the_folders_hold_a_verified_answer(name):
    document = Overview("", Observer(lambda: folders_of(name)).look()).document
    assert (document["status"], document["verified"]) == ("solved", True)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_checkpoints_save_rounds(name):
    stored = {each[0].numbers[0]: each for each in map(as_it_solved, folders_of(name))}
    configs = {key: config for key, (config, _) in stored.items()}
    cold, warm = Network(configs).run(), Network(configs)
    warm.in_flight.clear()
    for key, (_, saved) in stored.items():
        warm.boot(key, saved)
    before = max(agent.round for agent in warm.agents.values())
    results = warm.run().results().values()
    assert {result.status for result in results} == {"solved"}
    assert warm.cost() == pytest.approx(cold.cost(), rel=1e-4)
    assert (
        0 < max(x.rounds for x in results) - before < min(x.round for x in cold.agents.values()) / 2
    )


@pytest.mark.parametrize("name", ["ring/first", "ring/third-rules-1", "third/buses"])
@on_a_loop
async def test_the_folders_resume_and_spend_no_more_noise(name, lay_out, caplog):
    caplog.set_level("INFO")
    folders = lay_out({each.numbers[0]: each for each in map(load_config, folders_of(name))})
    await harness.solve_restored(HERE / name, folders)
    assert caplog.text.count("resuming from round") == len(folders)
    for folder in folders.values():
        assert read_draws(folder) == read_draws(HERE / name / folder.name)


@pytest.mark.parametrize(("name", "number"), [("bus-3", 3), ("area-hill", 2)])
def test_a_generator_that_stood_for_shedding_follows_an_updated_load(name, number, tmp_path):
    folder = shutil.copytree(HERE / "ring/second-shedding" / name, tmp_path / "bus")
    with peeropf.connect(folder) as bus:
        bus.update(bus=number, load_mw=95)
    updated = load_config(folder).buses[-1]
    assert (updated.load_mw, updated.shed_price_per_mwh, updated.shed_row) == (95, 25, number + 2)
    assert updated.shed_row not in [each.row for each in updated.generators]


def test_a_stored_run_table_serves_a_new_bus(tmp_path):
    run = HERE / "ring/first/bus-1/bus.toml"
    assert bus_command("init", tmp_path, "--bus", 7, "--run", run).returncode == 0
    assert load_config(tmp_path).run == load_config(run.parent).run


def test_check_finds_no_fault_in_the_retired_keys(tmp_path):
    folder = shutil.copytree(HERE / "ring/first/bus-1", tmp_path / "bus")
    with (folder / "bus.toml").open("a") as file:
        file.write("colour = 1\n")
    refusal = bus_command("check", folder).stderr
    assert "colour" in refusal and "diameter" not in refusal


def test_a_stop_under_too_low_a_diameter_is_still_unsolved():
    text = (HERE / "format_1/lines/status.json").read_text().replace('"max_rounds"', '"diameter"')
    state = decode(text.encode(), BusStatus).state
    assert state.status == "not_converged" and state.ending


def test_an_experiment_under_rules_1_keeps_its_other_options():
    assert [run.options.max_rounds for run in read_plan(HERE / "ring/experiment.toml").runs] == [
        900
    ]
