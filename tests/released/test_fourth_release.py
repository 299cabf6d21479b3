"""Files in the formats that the fourth release added must open for ever. Never regenerate them.

`fourth/` holds a bay of three buses, as an area and a lone bus. `buses/` has its folders as the
buses left them: under outages, with a control and a DC line, under `admm`, and in the second period
of a rolling horizon. `killed/` is that horizon's lone bus, killed while it held an update back.
`tables/` came from those folders, and `out/`, `trace/` and `experiment/` from the inputs there.
"""

import csv
import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from datetime import datetime
from pathlib import Path

import msgspec
import pytest

import peeropf
from bus_node.config import digests
from bus_node.config.file import file_of, load_config
from bus_node.config.in_force import states_of
from bus_node.folder.draws_file import read_draws
from bus_node.folder.ledger import read_ledger
from bus_node.folder.report import BusResult
from bus_node.folder.status import BusStatus, read
from bus_node.operator.asking import status_of
from bus_node.profiles.timetable import Timetable
from launcher.experiments.estimates import estimates
from launcher.experiments.plan import read_plan
from launcher.observe import Observer, folders_in
from launcher.prepare.study import grid_for
from launcher.run.faults import load_faults
from launcher.run.options import Options
from launcher.solve import solve_grid
from launcher.watch.overview import Overview
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop
from tests.commands import bus_command
from tests.harness.network import Network
from tests.launcher.output.test_formats import keeps
from tests.released.test_folders import as_it_solved

FROZEN = Path(__file__).with_name("fourth")
BUSES, KILLED, AREAS = FROZEN / "buses", FROZEN / "killed", FROZEN / "areas.csv"
COSTS = {"admm": 2227.14, "controls": 2235.37, "day": 95.8209, "outages": 9125.92}
FOLDERS = [f"buses/{name}/{service}" for name in COSTS for service in ("area-coast", "bus-3")]
SECURE = {"redispatch": 0.3, "hold_voltages": True, "shed_price": 200}
DAY = {"time_zone": "Europe/Berlin", "horizon": True, "ramp": 0.2, "initial_dispatch": True}
STUDIES = {
    "controls": ("cable.m", {"control": "all", "tap_step": 0.025}),
    "day": ("depot.m", {"profile": FROZEN / "day.csv", "areas": AREAS, **DAY}),
    "outages": ("bay.m", {"outages": FROZEN / "outages.csv", "areas": AREAS, **SECURE}),
}


def plain(document):
    return json.loads(msgspec.json.encode(document))


def stored(path):
    return json.loads(path.read_text())


def rows(path, number=float):
    def value(cell):
        try:
            return number(float(cell))
        except ValueError:
            return cell

    table = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    return [{heading: value(cell) for heading, cell in row.items()} for row in table]


def assert_the_same_tables(new, old):
    """Some figures are worked out anew as they are written, so their last bits may differ."""
    paths = list(old.glob("*.csv"))
    assert paths
    for path in paths:
        due = rows(path, lambda x: pytest.approx(x, rel=1e-9, abs=1e-9))
        assert due and keeps(rows(new / path.name), due), path.name


def whole_cost(result):
    return result.cost if result.total_cost is None else result.total_cost


@pytest.mark.parametrize("name", [*FOLDERS, "killed"])
def test_a_folder_keeps_every_field(name):
    folder = FROZEN / name
    for path in folder.glob("*.toml"):
        opened = msgspec.to_builtins(file_of(load_config(folder, path.name)))
        opened["run"].setdefault("method_options", {})
        assert keeps(opened, tomllib.loads(path.read_text())), path.name
    for file, shape in (("status", BusStatus), ("result", BusResult), ("state", BusResult)):
        if (path := folder / f"{file}.json").exists():
            assert keeps(plain(read(path, shape)), stored(path)), path.name


@pytest.mark.parametrize("name", ["buses/day/area-coast", "buses/day/bus-3", "killed"])
def test_plans_and_draws_keep_every_field(name):
    folder = FROZEN / name
    old = stored(folder / "plan.json")
    assert old.pop("format") == 2 and all(plan["bills"] for plan in old["plans"])
    assert keeps(plain(read_ledger(folder, load_config(folder))), old)
    _, *lines = (folder / "draws.jsonl").read_text().splitlines()
    assert lines and keeps(plain(read_draws(folder)), [*map(json.loads, lines)])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("admm/area-coast", "alpha = 2000.0", "alpha = 2001.0"),
        ("admm/bus-3", "alpha = 2000.0", ""),
        ("controls/area-coast", "tap_step = 0.025", "tap_step = 0.05"),
        ("controls/bus-3", "loss_share = 0.02", "loss_share = 0.03"),
        ("day/area-coast", "p_max_mw = 80.0", "p_max_mw = 81.0"),
        ("day/bus-3", "wear_per_mwh = 0.4", "wear_per_mwh = 0.5"),
        ("outages/area-coast", "redispatch = 0.3", "redispatch = 0.4"),
        ("outages/bus-3", "lines = [3]", "lines = [2]"),
    ],
)
def test_an_answer_stays_fresh_until_its_data_change(name, old, new, tmp_path):
    folder = shutil.copytree(BUSES / name, tmp_path / "bus")
    assert status_of(folder).state.status == "solved"
    (folder / "bus.toml").write_text((folder / "bus.toml").read_text().replace(old, new))
    state = status_of(folder).state
    assert state.status == "stale" and "has changed" in state.reason


def test_a_killed_bus_leaves_its_periods_and_the_reading_that_it_held_back(tmp_path):
    folder = shutil.copytree(KILLED, tmp_path / "bus")
    written, status = load_config(folder), status_of(folder)
    periods = stored(KILLED / "state.json")["periods"]
    assert periods and keeps(plain(status.state.periods), periods)
    ledger = read_ledger(folder, written)
    carried = ledger.carried(written, ledger.plans[-1].period)
    resumed = Timetable(folder, written).in_period(status.periods_passed, carried)
    assert states_of(resumed)[0].buses[0].load_mw == 33
    assert status.state.status == "stale"
    (folder / "plan.json").write_text(json.dumps(stored(KILLED / "plan.json") | {"stated": []}))
    (folder / "in_force.toml").replace(folder / "bus.toml")
    assert load_config(folder).buses[0].load_mw == 70
    assert status_of(folder).state.status == "solved"


@pytest.mark.parametrize("name", ["controls", "day", "outages"])
def test_the_folders_hold_a_verified_answer(name):
    document = Overview("", Observer(lambda: folders_in(BUSES / name)).look()).document
    assert (document["status"], document["verified"]) == ("solved", True)
    assert (document["total_cost"] or document["cost"]) == pytest.approx(COSTS[name], rel=1e-5)


@pytest.mark.parametrize("name", COSTS)
def test_the_folders_mean_what_they_meant_and_their_checkpoints_save_rounds(name):
    found = {x[0].numbers[0]: x for x in map(as_it_solved, folders_in(BUSES / name))}
    configs = {key: config for key, (config, _) in found.items()}
    cold, warm = Network(configs).run(), Network(configs)
    warm.in_flight.clear()
    warm.tasks.clear()
    for key, (config, saved) in found.items():
        assert saved.data == digests.data(config)
        warm.boot(key, saved)
    before = max(agent.round for agent in warm.agents.values())
    for network in (cold, warm.run()):
        results = network.results().values()
        assert {each.status for each in results} == {"solved"}
        assert sum(map(whole_cost, results)) == pytest.approx(COSTS[name], rel=1e-4)
    rounds = [max(x.rounds for x in each.results().values()) for each in (cold, warm)]
    assert 0 < rounds[1] - before < rounds[0] / 2


@on_a_loop
async def test_the_day_resumes_with_its_energy_and_bills_and_spends_no_more_noise(
    lay_out, caplog, monkeypatch
):
    """It is served again just after the period in which it was stopped."""
    caplog.set_level("INFO")
    then = stored(BUSES / "day/bus-3/result.json")
    monkeypatch.setattr("time.time", lambda: datetime.fromisoformat(then["end"]).timestamp() + 1)
    folders = lay_out({x.numbers[0]: x for x in map(load_config, folders_in(BUSES / "day"))})
    await harness.solve_restored(BUSES / "day", folders)
    assert caplog.text.count(f"resuming from round {then['rounds']} ") == len(folders)
    for folder in folders.values():
        assert read_draws(folder) == read_draws(BUSES / "day" / folder.name)

    status, passed = read(folders[3] / "status.json", BusStatus), then["periods"][0]
    assert (status.state.start, status.state.account_start) == (then["end"], then["account_start"])
    assert status.carried.energies_mwh[1][1] == pytest.approx(passed["storage"][0]["energy_mwh"])
    bill = passed["withdrawal_mw"] * passed["bus"]["price_p"] * passed["hours"]
    assert status.state.account[0].payment == pytest.approx(then["account"][0]["payment"] + bill)


@pytest.mark.parametrize(
    ("tables", "name"),
    [*((x, f"{x}/area-coast") for x in ("controls", "day", "outages")), ("store", "day/bus-3")],
)
def test_the_tables_of_a_bus_keep_every_cell(tables, name, tmp_path):
    assert bus_command("tables", BUSES / name, "--out", tmp_path).returncode == 0
    assert_the_same_tables(tmp_path, FROZEN / "tables" / tables)


@pytest.mark.parametrize("name", STUDIES)
def test_a_studys_files_keep_every_field(name, tmp_path):
    out = FROZEN / "out" / name
    result = peeropf.Result.from_json((out / "result.json").read_text())
    assert keeps(json.loads(result.to_json()), stored(out / "result.json"))
    peeropf.write_results(result, FROZEN / STUDIES[name][0], tmp_path)
    assert_the_same_tables(tmp_path, out)
    if name != "day":
        new, old = (peeropf.load_case(x / "solved_case.m") for x in (tmp_path, out))
        for table in ("bus", "gen", "branch", "gencost", "dcline"):
            assert getattr(new, table) == pytest.approx(getattr(old, table)), table


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_means_what_it_meant(name):
    case, options = STUDIES[name]
    old = peeropf.Result.from_json((FROZEN / "out" / name / "result.json").read_text())
    new = peeropf.solve(FROZEN / case, runtime="simulate", **options)
    assert new.solved
    for cost in ("cost", "total_cost", "plain_cost", "stepless_cost", "storeless_cost"):
        if (due := getattr(old, cost)) is not None:
            assert getattr(new, cost) == pytest.approx(due, rel=1e-4), cost
    for now, then in zip(new.periods + new.outages, old.periods + old.outages, strict=True):
        for key in ("period", "start", "end", "hours", "outage", "open_lines"):
            assert getattr(now, key) == getattr(then, key)
        assert now.cost == pytest.approx(then.cost, abs=1e-4 * old.total_cost)


def test_an_outages_file_names_a_dc_line():
    outages = FROZEN / "dc-outages.csv"
    found = peeropf.solve(FROZEN / "cable.m", runtime="simulate", outages=outages, rounds=1)
    assert [(each.outage, each.open_lines) for each in found.outages] == [("anchor", (4,))]


def test_a_trace_shows_lost_copies_and_extra_numbers_as_it_did(tmp_path):
    faults, old = FROZEN / "faults.toml", FROZEN / "trace"
    grid = grid_for(peeropf.load_case(FROZEN / "bay.m"), Options(areas=str(AREAS)))
    written = tomllib.loads(faults.read_text())["fault"]
    assert keeps(msgspec.to_builtins(load_faults(faults, grid)), written)
    run = {"areas": AREAS, "method": f"{FROZEN / 'gossip.py'}:Gossip", "rounds": 4, "seed": 1}
    peeropf.solve(FROZEN / "bay.m", runtime="simulate", faults=faults, trace=tmp_path, **run)
    assert keeps(stored(tmp_path / "trace.json"), stored(old / "trace.json"))
    for name in ("messages.csv", "rounds.csv"):
        new_headings, headings = (list(rows(x / name)[0]) for x in (tmp_path, old))
        assert new_headings[: len(headings)] == headings

    def first_copies(folder):
        """A lost message stands for the last that arrived, and at first for a flat one."""
        sent = [row for row in rows(folder / "messages.csv") if row["kind"] == "copies"]
        assert {row["fate"] for row in sent} == {"delivered", "dropped"}
        first, last = {}, {}
        for row in sent:
            link = row["sender"], row["receiver"]
            first.setdefault(link, [*map(float, row["copies"].split())])
            if row["fate"] == "dropped":
                assert row["received"] == last.get(link, "1.0 0.0 1.0 0.0 0.0 0.0")
            else:
                last[link] = row["copies"]
        return first

    due = {link: pytest.approx(x, abs=1e-4) for link, x in first_copies(old).items()}
    assert first_copies(tmp_path) == due


def test_the_experiment_means_what_it_meant():
    plan = read_plan(FROZEN / "experiment.toml")
    assert plan.labels == {"loss": "Share lost", "penalty": "Penalty"}
    for run, row in zip(plan.runs, rows(FROZEN / "experiment/runs.csv"), strict=True):
        assert keeps(row, {"method": run.options.method, **run.point})
        assert run.faults == ({"kind": "loss", "rate": row["loss"], "resend": False},)
        if not row["loss"]:  # The cost after six rounds depends on each of the method's options.
            found = solve_grid(plan.grids[run.grid], run.options, run.faults)
            assert found.cost == pytest.approx(row["cost"], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*one area and 1 bus alone")
def test_the_journal_holds_all_its_runs_and_other_code_leaves_them_alone(tmp_path, monkeypatch):
    old = FROZEN / "experiment"
    out = shutil.copytree(old, tmp_path / "out")
    monkeypatch.setattr("launcher.experiments.journal.code_digest", lambda: "a later release")
    with pytest.raises(peeropf.InputError, match="holds a different experiment"):
        peeropf.experiment(FROZEN / "experiment.toml", out)
    assert all((out / x.name).read_bytes() == x.read_bytes() for x in old.glob("*.*"))

    with closing(sqlite3.connect(out / "journal.sqlite")) as journal:
        ((fingerprint,),) = journal.execute("SELECT fingerprint FROM experiment")
    for table in out.glob("*.csv"):
        table.unlink()
    monkeypatch.setattr("launcher.experiments.sweep.fingerprint", lambda plan: fingerprint)
    monkeypatch.setattr("launcher.experiments.figures.draw", lambda *_: (b"", {}))
    runs = peeropf.experiment(FROZEN / "experiment.toml", out)
    assert_the_same_tables(out, old)  # A run that was done again would have other `seconds`.
    due = rows(old / "figures/cost_gap-by-loss.csv", pytest.approx)
    drawn = estimates(runs, ["loss", "penalty"], "cost_gap")
    assert keeps([{key: "" if x is None else x for key, x in row.items()} for row in drawn], due)
