"""Served buses and their clocks: no energy goes astray, and none answers for the wrong time."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from bus_node.clock.times import stamp
from bus_node.config.file import load_config
from bus_node.config.tables import Privacy
from bus_node.errors import InputError
from bus_node.folder.ledger import read_ledger
from bus_node.operator.status_text import status_text
from bus_node.service.node import Transport
from launcher.observe import Observer
from launcher.watch.overview import Overview
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving, until, update_here
from tests.bus_node.service.test_rolling import LOADS, configs_of, first_energy, plans
from tests.commands import bus_command

HOUR = 3600
START = datetime(2031, 1, 1, tzinfo=UTC).timestamp()


class Clocks:
    def __init__(self):
        self.now, self.ahead = START + 1, {}

    def of(self, transport):
        return self.now + self.ahead.get(transport.node.folder.name, 0)


@pytest.fixture
def clocks(monkeypatch):
    clocks = Clocks()
    monkeypatch.setattr(Transport, "clock", lambda transport: clocks.of(transport))
    monkeypatch.setattr("bus_node.operator.updating.clock", lambda: clocks.now)
    return clocks


@pytest.fixture
def folders(lay_out, clocks):
    return lay_out(configs_of(ramp_mw=200))


@asynccontextmanager
async def solved(folders):
    """The nodes, with the battery's first plan."""
    async with serving(folders) as nodes:
        yield nodes, (await plans(folders, nodes))[3]


def last_energy(result):
    return result["storage"][0]["energy_mwh"]


def dated(first, values, column="load_mw:3", hours=1):
    rows = (f"{stamp(first + n * hours * HOUR)},{value}\n" for n, value in enumerate(values))
    return f"time,{column}\n" + "".join(rows)


def loads(result):
    return [period["load_mw"] for period in result["periods"]]


async def held_up(nodes, *buses):
    """Wait until each of these says that periods differ."""
    for node in nodes.values():
        node._keep_up()
    await until(lambda: all((x := nodes[bus].status().stalled) and x.apart for bus in buses), 30)


@on_a_loop
async def test_a_late_clock_only_delays_the_run(folders, clocks):
    async with solved(folders) as (nodes, first):
        clocks.now, clocks.ahead["bus-3"] = START + HOUR + 1, -2.5
        await held_up(nodes, 1, 2, 3)
        assert not any(map(harness.result_of, folders.values()))
        assert "buses 2 and 3, whose clocks or periods differ" in status_text(nodes[1].status())
        assert stamp(START) in harness.view(nodes[2], 3).problem
        assert stamp(START + 2 * HOUR) in harness.view(nodes[3], 2).problem
        clocks.now += 2
        second = (await plans(folders, nodes))[3]
    assert (second["start"], second["end"]) == (stamp(START + HOUR), stamp(START + 2 * HOUR))
    assert first_energy(second) == pytest.approx(last_energy(first))


@on_a_loop
async def test_a_bus_with_no_profile_does_not_join_two_periods(lay_out, clocks):
    folders = lay_out(chain())
    for bus in (1, 3):
        (folders[bus] / "day.csv").write_text("period,load_scale\n00:00,1\n12:00,0.5")
        rewrite(folders[bus], service={"profile": "day.csv", "time_zone": "UTC"})
    clocks.ahead["bus-3"] = 12 * HOUR
    async with serving(folders) as nodes:
        await held_up(nodes, 1, 2, 3)
        assert not any(map(harness.result_of, folders.values()))
        clocks.ahead.clear()
        assert (await plans(folders, nodes))[3]["load_mw"] == harness.LEAF_LOAD.real


@on_a_loop
async def test_no_answer_comes_for_a_period_that_is_over(folders, clocks):
    async with solved(folders) as (nodes, _):
        announced = []
        nodes[3].answers.announce = lambda result, text: announced.append(result.start)
        for node in nodes.values():
            node._keep_up = lambda: None
        update_here(nodes[2], load_mw=61)
        await until(lambda: not harness.result_of(folders[3]))
        for node in nodes.values():  # None has noticed yet.
            node.own.move_on = lambda: None
        clocks.now += HOUR
        await until(nodes[3].driver.area.ended)
        assert (announced, harness.result_of(folders[3])) == ([], None)
        assert nodes[3].status().state.status == "running"


@on_a_loop
async def test_a_bus_that_cannot_store_its_noise_leaves_the_period_unsolved(folders, clocks):
    rewrite(folders[3], privacy=Privacy(load_mw=0.1))
    async with solved(folders) as (nodes, _):

        def refuse(config):
            raise InputError("cannot write draws.jsonl")

        nodes[3].own.draws.declared = refuse
        clocks.now += HOUR
        await held_up(nodes, 1, 2, 3)
        assert not any(map(harness.result_of, folders.values()))


@pytest.mark.parametrize("jump", [-5, -HOUR + 9, 400 * 24 * HOUR, -20 * 365 * 24 * HOUR, 3 * HOUR])
@pytest.mark.parametrize("who", [["bus-3"], ["bus-1", "bus-2", "bus-3"]], ids=len)
@on_a_loop
async def test_a_clock_that_is_wrong_for_a_while_rewrites_nothing(who, jump, folders, clocks):
    async with solved(folders) as (nodes, _):
        clocks.now += HOUR
        before = (await plans(folders, nodes))[3]
    clocks.ahead = dict.fromkeys(who, jump)
    async with serving(folders) as nodes:
        if len(who) == 1 and not -HOUR < jump < 0:
            await held_up(nodes, 2, 3)
        else:
            await plans(folders, nodes)
        clocks.ahead.clear()
        after = (await plans(folders, nodes))[3]
    assert after["start"] == before["start"]
    assert first_energy(after) == pytest.approx(first_energy(before))


@pytest.mark.parametrize("why", ["a neighbour is down", "updates are held", "it is down"])
@pytest.mark.parametrize("mwh", [5, 7])
@on_a_loop
async def test_a_correction_that_waits_lands_in_its_own_period(mwh, why, folders, clocks):
    """5 is what the battery began with."""
    if why == "updates are held":
        rewrite(folders[3], service={"update_seconds": 86400.0})
    async with solved(folders) as (nodes, first):
        if why == "updates are held":
            assert update_here(nodes[3], energy_mwh=mwh).held
    if why == "it is down":
        peeropf.connect(folders[3]).update(energy_mwh=mwh)
    if why == "a neighbour is down":
        async with serving(folders, 3) as nodes:
            update_here(nodes[3], energy_mwh=mwh)
    clocks.now += HOUR
    async with solved(folders) as (_, second):
        assert first_energy(second) == pytest.approx(last_energy(first) + mwh - 5)


@on_a_loop
async def test_a_plan_counts_from_when_it_comes(folders, clocks):
    async with solved(folders) as (nodes, first):
        clocks.now = START + HOUR * 3 / 4
        update_here(nodes[3], load_mw=45)
        late = (await plans(folders, nodes))[3]
        clocks.now = START + HOUR
        second = (await plans(folders, nodes))[3]
    assert abs(last_energy(late) - last_energy(first)) > 5
    assert first_energy(second) == pytest.approx(
        0.75 * last_energy(first) + 0.25 * last_energy(late)
    )


@on_a_loop
async def test_a_battery_that_is_cut_off_rests(folders, clocks):
    async with solved(folders) as (nodes, first):
        assert last_energy(first) > 10
        update_here(nodes[2], open_lines=[2])
        await until(lambda: (x := harness.result_of(folders[3])) and x["status"] != "solved")
        clocks.now += HOUR
        update_here(nodes[2], close_lines=[2])
        assert first_energy((await plans(folders, nodes))[3]) == pytest.approx(5)


@on_a_loop
async def test_a_battery_that_is_put_back_has_its_energy(folders, clocks):
    async with solved(folders) as (nodes, first):
        clocks.now += HOUR
        for storage in ((), load_config(folders[3]).buses[0].storage):
            rewrite(folders[3], bus={"storage": storage})
            nodes[3].intake.reload()
            result = (await plans(folders, nodes))[3]
    assert first_energy(result) == pytest.approx(last_energy(first))


@on_a_loop
async def test_a_period_with_no_plan_leaves_outputs_unknown(lay_out, clocks):
    folders = lay_out(configs_of([1.0] * 4, max_rounds=400))
    async with solved(folders) as (nodes, _):
        update_here(nodes[2], forecast=dated(START, [60] + [150] * 9, "load_mw:2").encode())
        clocks.now += HOUR
        for node in nodes.values():
            node._keep_up()
        await until(lambda: (x := harness.result_of(folders[1])) and x["start"] != stamp(START))
        assert harness.result_of(folders[1])["status"] == "not_converged"
        clocks.now += HOUR
        assert loads((await plans(folders, nodes))[2]) == [150] * 4


@on_a_loop
async def test_a_stated_output_is_ramped_from_in_its_own_period(lay_out, clocks):
    folders = lay_out(configs_of())
    async with solved(folders) as (nodes, _):
        update_here(nodes[1], output_mw=10)
        (generator,) = (await plans(folders, nodes))[1]["generators"]
        assert generator["p_mw"] == pytest.approx(30, abs=0.01)
        clocks.now += HOUR
        (generator,) = (await plans(folders, nodes))[1]["generators"]
        assert generator["p_mw"] == pytest.approx(50, abs=0.02)


@on_a_loop
async def test_a_forecast_goes_by_its_times(folders, clocks):
    async with solved(folders) as (nodes, _):
        update_here(nodes[3], forecast=dated(START - HOUR, range(30, 42), hours=0.5).encode())
        result = (await plans(folders, nodes))[3]
        assert loads(result) == [32.5, 34.5, 36.5, 38.5]
        assert not any(period["assumed"] for period in result["periods"])
        clocks.now += 3 * HOUR
        result = (await plans(folders, nodes))[3]
    assert loads(result) == [38.5, 40.5, 30.5, 32.5]
    assert [period["assumed"] for period in result["periods"]] == [False, False, True, True]
    assert result["periods"][2]["period"] == stamp(START + 5 * HOUR)


@on_a_loop
async def test_a_reading_wins_over_the_forecast_of_its_period_alone(folders, clocks):
    async with solved(folders) as (nodes, _):
        update_here(nodes[3], load_mw=33)
    async with solved(folders) as (nodes, result):
        assert loads(result) == pytest.approx([33, *(33 * x for x in LOADS[1:])])
        clocks.now += HOUR
        assert (await plans(folders, nodes))[3]["load_mw"] == pytest.approx(33 * LOADS[1])


@pytest.mark.parametrize("left", ["", "period,load_scale\n1,9\n"], ids=["empty", "cut"])
@on_a_loop
async def test_an_update_does_not_take_in_a_half_written_profile(left, folders):
    async with solved(folders) as (nodes, _):
        (folders[3] / "profile.csv").write_text(left)
        update_here(nodes[3], load_mw=30)
        results = await until(lambda: harness.solved_together(folders, 0))
        assert loads(results[3])[1:] == pytest.approx([30 * x for x in LOADS[1:]])
    peeropf.connect(folders[3]).update(load_mw=31)
    assert load_config(folders[3]).buses[0].load_mw == 31


TIMES = ["2031-01-01T00:00Z", "2031-01-01T01:00Z"]


@pytest.mark.parametrize(
    "forecast",
    [
        pd.DataFrame({"load_mw:3": [11, 12]}, pd.to_datetime(TIMES)),
        dated(START, [11, 12]),
        {"time": TIMES, "load_mw:3": [11, 12]},
        [{"time": TIMES[0], "load_mw:3": 11}, {"time": TIMES[1], "load_mw:3": 12}],
        None,
    ],
    ids=["frame", "text", "columns", "rows", "file"],
)
@on_a_loop
async def test_a_forecast_comes_in_any_form_and_spares_a_shared_file(forecast, folders):
    (shared := folders[3].parent / "all.csv").write_text("load_scale\n1\n")
    rewrite(folders[3], service={"profile": "../all.csv"})
    async with solved(folders) as (nodes, _):
        if forecast is None:
            (file := shared.with_name("new.csv")).write_text(dated(START, [11, 12]), "utf-16")
            await asyncio.to_thread(bus_command, "update", folders[3], "--forecast", file)
        else:
            with peeropf.connect(folders[3]) as bus:
                await asyncio.to_thread(bus.update, forecast=forecast)
        assert loads((await plans(folders, nodes))[3]) == [11, 12, 11, 12]
    assert shared.read_text() == "load_scale\n1\n"


@pytest.mark.parametrize("table", ["time,load_mw:3\n00:00,much\n", "time,load_mw:3\n", "\n\n", 7])
def test_a_bad_forecast_changes_nothing(table, folders):
    before = {path: path.read_bytes() for path in folders[3].iterdir()}
    with pytest.raises(InputError, match="forecast"):
        peeropf.connect(folders[3]).update(forecast=table, load_mw=1)
    assert before == {path: path.read_bytes() for path in before}


def test_a_forecast_for_another_bus_is_remarked_on(folders):
    (note,) = peeropf.connect(folders[3]).update(forecast=dated(START, [1, 2], "load_mw:2"))
    assert "no column for bus 3" in note


@on_a_loop
async def test_what_an_idle_bus_writes_does_not_grow_with_its_horizon(lay_out, clocks):
    written = {}
    for periods in (2, 48):
        folders = lay_out(configs_of([1.0] * periods, rounds=3))
        async with serving(folders) as nodes:
            await until(lambda: all(map(harness.result_of, folders.values())))  # noqa: B023
            sizes, keep = [], nodes[3].files.keep
            nodes[3].files.keep = lambda name, data, **_: sizes.append(len(data or b""))  # noqa: B023
            nodes[3]._keep_up()
            nodes[3]._save()
            written[periods], nodes[3].files.keep = sum(sizes), keep
            shown = await asyncio.to_thread(bus_command, "status", folders[3], "--json")
            assert len(json.loads(shown.stdout)["state"]["periods"]) == periods
            assert len(Observer(folders.values).look().results[3].periods) == periods
    assert 0 < written[48] < 1.2 * written[2]


@on_a_loop
async def test_an_observer_in_another_zone_finds_the_answer_fresh(folders, monkeypatch):
    (folders[3] / "profile.csv").write_text("period,load_scale\n00:00,1\n02:00,0.5\n12:00,0.7\n")
    rewrite(folders[3], service={"time_zone": ""})
    async with solved(folders):
        monkeypatch.setattr("tzlocal.get_localzone_name", lambda: "Asia/Tokyo")
        monkeypatch.setattr(
            time, "localtime", lambda _=None: time.struct_time((0,) * 9 + ("", 9 * HOUR))
        )
        assert Overview("", Observer(folders.values).look()).state == "solved"


def test_a_new_run_begins_a_new_ledger(folders):
    peeropf.connect(folders[3]).update(load_mw=1)
    config = load_config(folders[3])
    assert read_ledger(folders[3], config).stated
    assert not read_ledger(folders[3], replace(config, run=replace(config.run, id="new"))).stated
