"""Served buses whose horizon moves on, over gRPC and by a clock that the test sets."""

import asyncio
import json

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.folder.ledger import read_ledger
from bus_node.maths.settings import Horizon
from bus_node.profiles.timetable import cycle_of
from bus_node.service.node import Transport
from launcher.observe import Observer
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.watch.overview import Overview
from tests import small_cases
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop, rewrite, serving, until
from tests.commands import bus_command

LOADS, RAMP_MW = (0.5, 0.7, 1.3, 0.9), 20


def configs_of(loads=LOADS, parallel=1, ramp_mw=RAMP_MW, **options):
    buses = [small_cases.bus(1, kind=3), small_cases.bus(2, 60, 10), small_cases.bus(3, 40, 10)]
    lines = [small_cases.line(1, 2), *[small_cases.line(2, 3, x=0.1 * parallel)] * parallel]
    generators = [small_cases.generator(1, 200), small_cases.generator(2, 200)]
    costs = [small_cases.quadratic(0.1, 10), small_cases.quadratic(0.2, 30)]
    case = small_cases.case(buses, generators, lines, costs)
    case = case.with_storage(3, mw=20, mwh=50, energy_mwh=5, charge_efficiency=0.9)
    chosen = Options(horizon=True, time_zone="UTC", ramp=ramp_mw / 200, **options)
    return split(grid_for(case, chosen, pd.DataFrame({"load_scale": loads})), chosen)


@pytest.fixture
def clock(monkeypatch):
    """Its one item is the period that the buses are in."""
    period = [400]
    monkeypatch.setattr(Transport, "clock", lambda _: 3600 * period[0] + 5)
    monkeypatch.setattr("bus_node.operator.updating.clock", lambda: 3600 * period[0] + 5)
    return period


async def plans(folders, nodes):
    """Each bus's, once all have solved for the clock's period and `peeropf status` agrees."""
    for node in nodes.values():
        node._keep_up()
    await until(lambda: Overview("", Observer(folders.values).look()).state == "solved", 30)
    results = (harness.result_of(folder) for folder in folders.values())
    return {int(n): r for x in results for n, r in (x["buses"] or {x["bus"]["bus"]: x}).items()}


def first_energy(result):
    (now,) = result["storage"]
    return now["energy_mwh"] + now["p_mw"] * (1 if now["p_mw"] > 0 else 0.9)


@pytest.mark.parametrize("areas", [None, 2])
@on_a_loop
async def test_each_plan_goes_on_from_the_last(areas, lay_out, clock):
    folders = lay_out(configs_of(areas=areas))
    async with serving(folders) as nodes:
        last = cold = await plans(folders, nodes)
        assert first_energy(last[3]) == pytest.approx(5)
        for step in range(1, 6):
            clock[0] += 1
            now = await plans(folders, nodes)
            loads = [40 * LOADS[(step + t) % 4] for t in range(4)]
            assert [each["load_mw"] for each in now[3]["periods"]] == pytest.approx(loads)
            assert first_energy(now[3]) == pytest.approx(last[3]["storage"][0]["energy_mwh"])
            before, after = (x[1]["generators"][0]["p_mw"] for x in (last, now))
            assert abs(after - before) <= RAMP_MW + 0.01
            assert now[3]["epoch"][0] % 1000 > 0  # It is warm.
            last = now
    assert cold[3]["storage"][0]["energy_mwh"] > 10


@pytest.mark.parametrize("keep_state", [True, False])
@on_a_loop
async def test_a_restart_loses_neither_the_energy_nor_the_place(keep_state, lay_out, clock):
    folders = lay_out(configs_of())
    async with serving(folders, 1, 2) as others:
        async with serving(folders, 3) as own:
            plan = (await plans(folders, others | own))[3]["periods"]
        if not keep_state:
            (folders[3] / "checkpoint.json").unlink()
        clock[0] += 2
        async with serving(folders, 3) as own:
            result = (await plans(folders, others | own))[3]
    assert result["periods"][0]["period"] == plan[2]["period"]
    assert first_energy(result) == pytest.approx(plan[1]["storage"][0]["energy_mwh"])
    assert first_energy(result) > 20


@pytest.mark.parametrize("areas", [None, 2])
@on_a_loop
async def test_the_new_keys_come_by_update_and_by_forecast(areas, lay_out, clock):
    folders = lay_out(configs_of(areas=areas))
    homes = {n: key for key, x in folders.items() for n in load_config(x).numbers}
    store, seller = folders[homes[3]], folders[homes[1]]
    flags = ("--drain-mw", 1, "--self-discharge-per-hour", 0.1, "--wear-per-mwh", 2)
    assert bus_command("update", store, *flags).returncode == 0
    flags = ("--generator", 1, "--cost", "10,0", "--sell-price-per-mwh")
    assert "above the buying price" in bus_command("update", seller, *flags, 11).stderr
    assert bus_command("update", seller, *flags, 4).returncode == 0
    assert "sell_price_per_mwh = 4" in (seller / "bus.toml").read_text()
    async with serving(folders) as nodes:
        forecast = {"period": list("abcd"), "energy_min_mwh:1": [0, 0, 30, 0]}
        with peeropf.connect(store) as bus:
            await asyncio.to_thread(bus.update, forecast=forecast)
            first = (await plans(folders, nodes))[3]
            assert first["periods"][2]["storage"][0]["energy_mwh"] == pytest.approx(30, abs=1e-3)
            clock[0] += 1
            left = first["storage"][0]["energy_mwh"]
            assert first_energy((await plans(folders, nodes))[3]) == pytest.approx(0.9 * left - 1)
            account = {x["bus"]: x for x in harness.result_of(store)["account"]}
            paid = first["withdrawal_mw"] * first["bus"]["price_p"]
            assert account[3]["payment"] == pytest.approx(paid)
            await asyncio.to_thread(bus.update, charge_rating_mw=1)
        result = await until(lambda: harness.result_of(store))
    assert result["status"] == "not_converged"
    assert "in period c, the store of row 1 at bus 3 must end with 30 to 50" in result["reason"]


@pytest.mark.parametrize(("running", "mwh"), [(True, 5), (False, 5), (True, 33)])
@on_a_loop
async def test_an_operator_corrects_the_energy(running, mwh, lay_out, clock):
    """5 is what bus.toml has said all along."""
    folders = lay_out(configs_of())

    async def correct():
        done = await asyncio.to_thread(bus_command, "update", folders[3], "--energy-mwh", mwh)
        assert done.returncode == 0

    async with serving(folders, 1, 2) as others:
        async with serving(folders, 3) as own:
            await plans(folders, others | own)
            clock[0] += 1
            assert first_energy((await plans(folders, others | own))[3]) > 10
            if running:
                await correct()
                assert first_energy((await plans(folders, others | own))[3]) == pytest.approx(mwh)
        if not running:
            await correct()
            assert harness.result_of(folders[3]) is None
        async with serving(folders, 3) as own:
            assert first_energy((await plans(folders, others | own))[3]) == pytest.approx(mwh)


@pytest.mark.parametrize(
    ("bus", "flags", "words"),
    [
        (3, ("--energy-mwh", 51), "energy_mwh: 51 is above the rating, 50 MWh"),
        (3, ("--energy-mwh", "nan"), "energy_mwh: expected a finite number"),
        (3, ("--storage", 2, "--energy-mwh", 1), "--storage must be the row of one"),
        (3, ("--storage", 1, "--load-mw", 1), "--storage applies to --energy-mwh, --energy-r"),
        (2, ("--energy-mwh", 1), "this bus has no battery"),
    ],
)
def test_a_bad_correction_changes_nothing(bus, flags, words, lay_out):
    path = lay_out(configs_of())[bus] / "bus.toml"
    before, done = path.read_text(), bus_command("update", path.parent, *flags)
    assert (done.returncode, path.read_text()) == (2, before)
    assert words in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("charge_efficiency = 0.9", "charge_efficiency = 1.1", r"1st \[\[storage\]\], charge_eff"),
        ("periods = 4", "periods = 4\nhours = 0", "run, horizon, hours"),
        ("periods = 4", "periods = 4\nhours = [1, 2]", "expected one number, or 4"),
        ("[run]", '[run]\nmethod = "paper"', 'needs method = "lines"'),
        ("[run.horizon]\nperiods = 4", "", r"a battery needs the table \[run.horizon\]"),
        ("[[storage]]", "[[bus.storage]]", r"for a lone bus, write \[\[storage\]\]"),
        ("[[storage]]", "[[storage]]\ngenerator = 1", "generator: expected one of this bus"),
    ],
)
def test_a_bad_horizon_in_a_config_is_refused(old, new, words, lay_out):
    config = configs_of()[3]
    config = replace(config, run=replace(config.run, horizon=Horizon(4)))
    path = lay_out(configs_of() | {3: config})[3] / "bus.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_config(path.parent)


PLAN_OF_FORMAT_1 = """{"format": 1, "run": "chain", "clock": "4 of [1.0] h from 0.0, paced None",
"period": 400, "storage": {"1": {"written_mwh": 5.0, "planned_mwh": [5.0, 23.0, 41.0, 20.0, 0.0]}},
"outputs_mw": {"2": [null, 10.0, 30.0, 50.0, 30.0]}}"""


def test_a_stored_plan_keeps_its_meaning(tmp_path):
    (tmp_path / "plan.json").write_text(PLAN_OF_FORMAT_1)
    configs = configs_of()
    both = replace(configs[2].buses[0], storage=configs[3].buses[0].storage)
    config = replace(configs[2], buses=(both,), run=replace(configs[2].run, id="chain"))
    ledger, cycle = read_ledger(tmp_path, config), cycle_of(config)
    soon, later = (ledger.carried(config, cycle.span_of(period)) for period in (401, 402))
    assert (soon.energies_mwh, soon.before_mw) == ({1: (5, 23)}, {2: 10})
    assert (later.energies_mwh, later.before_mw) == ({1: (5, 41)}, {})


@on_a_loop
async def test_a_bus_does_not_guess_its_energy_when_the_plan_is_damaged(lay_out):
    folders = lay_out(configs_of())
    (folders[3] / "plan.json").write_text(json.dumps({"format": 1, "storage": 7}))
    with pytest.raises(InputError, match=r"plan\.json cannot be read.*--energy-mwh"):
        async with serving(folders, 3):
            pass


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"run": {"horizon": None}}, "run.horizon is absent here and of 4 periods there"),
        ({"run": {"horizon": Horizon(5)}}, "run.horizon.periods is 5 here and 4 there"),
        ({"run": {"horizon": Horizon(4, 0.5)}}, "run.horizon.hours is [0.5] here and [1.0] there"),
        ({"service": {"period_seconds": 9.0}}, "service.period_seconds is 9.0 here and 0.0 there"),
    ],
)
@on_a_loop
async def test_buses_that_disagree_on_the_horizon_say_so(change, words, lay_out):
    folders = lay_out(configs_of())
    rewrite(folders[1], **change)
    if change.get("run") == {"horizon": None}:
        rewrite(folders[1], service={"profile": ""})
    async with serving(folders) as nodes:
        for bus, far in ((1, 2), (2, 1)):
            await until(lambda: "differ" in (harness.view(nodes[bus], far).problem or ""))  # noqa: B023
        assert words in harness.view(nodes[1], 2).problem
        assert Overview("", Observer(folders.values).look()).document["rounds"] == 0


@on_a_loop
async def test_a_long_horizon_on_many_circuits_fits_its_frames(lay_out, clock):
    folders = lay_out(configs_of([1.0] * 168, parallel=6, rounds=2))
    async with serving(folders):
        await until(lambda: all(map(harness.result_of, folders.values())), 30)
    assert len(harness.result_of(folders[3])["periods"]) == 168
