"""Buses run by `peeropf-bus` commands alone, with no launcher."""

import json
import random
import signal
import sys

import pytest

from bus_node.config.file import load_config
from bus_node.operator.client import call
from launcher.cases import columns
from launcher.cases.reading.load import load_case
from launcher.solve import solve
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, solved_together, total_cost
from tests.commands import bus_command
from tests.waiting import wait_for

CASE9_OPTIMUM = 5296.6865


def written_status(folder):
    path = folder / "status.json"
    return json.loads(path.read_text()) if path.exists() else None


@pytest.mark.slow
def test_nine_commands_solve_case9_and_follow_a_change_of_load(lay_out, serve):
    folders = lay_out(harness.configs_of("case9"), tls=True)
    seed = random.randrange(2**32)
    print("seed", seed)
    *early, late = random.Random(seed).sample(sorted(folders), 9)
    processes = [serve(folders[bus]) for bus in early]

    wait_for(lambda: all(written_status(folders[bus]) for bus in early))
    waiting = load_config(folders[late]).neighbours[0].bus
    assert f"bus {late}: silent for" in bus_command("status", folders[waiting]).stdout
    processes.append(serve(folders[late]))
    first = wait_for(lambda: solved_together(folders))
    assert total_cost(first) == pytest.approx(CASE9_OPTIMUM, rel=1e-4)

    others = {bus: (folders[bus] / "bus.toml").read_text() for bus in folders if bus != 5}
    assert bus_command("update", folders[5], "--load-mw", "99").returncode == 0
    warm = wait_for(lambda: solved_together(folders, after_epoch=0))
    case = load_case("case9")
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "gencost")}
    tables["bus"][4, columns.PD] = 99
    cold = solve({"baseMVA": 100.0, "version": "2", **tables}, runtime="simulate")
    assert total_cost(warm) == pytest.approx(cold.cost, rel=1e-4)
    print(f"rounds after the update: {warm[5]['rounds']}; from a cold start: {cold.rounds}")
    assert warm[5]["rounds"] < cold.rounds
    assert others == {bus: (folders[bus] / "bus.toml").read_text() for bus in others}

    status = json.loads(bus_command("status", folders[2], "--json").stdout)
    assert status["state"]["generators"] == warm[2]["generators"]
    call(folders[early[0]], "Shutdown")
    for process in processes[1:]:
        process.send_signal(signal.SIGTERM)
    assert [process.wait(60) for process in processes] == [0] * 9
    assert solved_together(folders) == warm
    assert not list(folders[1].parent.glob("*/operator.sock"))


@pytest.mark.slow
def test_all_buses_killed_at_once_resume_from_their_checkpoints(lay_out, serve, tmp_path):
    deep = tmp_path / ("a long name, 100% odd? #" * 6)
    folders = lay_out(chain(), under=deep)
    for folder in folders.values():
        harness.rewrite(folder, service={"checkpoint_seconds": 0.01})
        (folder / "faults.json").write_text('{"holds": {"0": 20}}')
    testbed = (sys.executable, "-m", "bus_node.testbed")
    processes = [serve(folder, testbed) for folder in folders.values()]
    wait_for(lambda: any((written_status(f) or {}).get("holding") for f in folders.values()))
    for process in processes:
        process.kill()
        process.wait()

    down = bus_command("status", folders[2])
    assert down.returncode == 1
    assert "not served" in down.stdout
    assert "not being served" in bus_command("update", folders[2], "--cost", "0:0,80:800").stdout
    for folder in folders.values():
        assert (folder / "faults.json").exists()  # A bus that is served by hand ignores it.
        assert (folder / "operator.sock").exists()
        serve(folder)
    results = wait_for(lambda: solved_together(folders, after_epoch=0))
    assert results[2]["generators"][0]["p_mw"] == pytest.approx(80)
    assert results[1]["earlier_messages"] >= 19
    assert "generator  row 2: 80.000 MW" in bus_command("status", folders[2]).stdout


@pytest.mark.parametrize("arguments", [["serve"], ["status"], ["update", "--load-mw", "1"]])
def test_a_folder_with_no_bus_gets_one_clear_error(arguments, tmp_path):
    done = bus_command(*arguments, tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "bus.toml" in done.stderr
    assert not list(tmp_path.iterdir())
