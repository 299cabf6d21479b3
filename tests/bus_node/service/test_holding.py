"""Updates that come faster than answers wait for their turn, on disk."""

import asyncio
import json
import random
import time
from types import SimpleNamespace

import pytest

from bus_node.config import tables
from bus_node.config.file import load_config
from bus_node.operator.asking import status_of
from bus_node.service import intake
from launcher.observe import Observer
from launcher.watch.overview import Overview
from tests.bus_node.service.harness import (
    chain,
    on_a_loop,
    result_of,
    rewrite,
    serving,
    solved_together,
    until,
    update_here,
)
from tests.commands import bus_command


@pytest.fixture
def folders(lay_out):
    return lay_out(chain())


@pytest.fixture
def wall(monkeypatch):
    """The clock of `update_seconds`, which moves only when a test moves it."""
    clock = SimpleNamespace(now=1000.0, monotonic=time.monotonic)
    clock.time = lambda: clock.now
    monkeypatch.setattr(intake, "time", clock)
    return clock


def following(node):
    answers = []

    async def collect():
        async for text in node.answers.follow():
            answers.append(json.loads(text))

    node.spawn(collect())
    return answers


def written_load(folder):
    return load_config(folder).buses[0].load_mw


def state_of_all(folders):
    return Overview("", Observer(folders.values).look()).state


async def meter(nodes, buses, enough):
    """A new load every few rounds. Returns the last readings."""
    draw, last = random.Random(0), {}
    while not enough():
        for bus in buses:
            update_here(nodes[bus], load_mw=(mw := draw.uniform(20, 60)))
            last[bus] = mw
        await asyncio.sleep(0.002)
    return last


@pytest.mark.parametrize("buses", [[3], [1, 2, 3]])
@on_a_loop
async def test_every_bus_keeps_getting_answers_under_fast_meters(buses, folders):
    async with serving(folders) as nodes, asyncio.timeout(120):
        await until(lambda: solved_together(folders))
        answers = {bus: following(node) for bus, node in nodes.items()}
        last = await meter(nodes, buses, lambda: min(map(len, answers.values())) > 3)
        await until(lambda: not any(node.intake.held_until() for node in nodes.values()))
        results = await until(lambda: solved_together(folders))
    assert {bus: results[bus]["load_mw"] for bus in buses} == last
    assert {answer["status"] for own in answers.values() for answer in own} == {"solved"}
    for answer in answers[3]:
        assert answer["lines"][0]["p_mw"] == pytest.approx(-answer["load_mw"], abs=0.01)


@on_a_loop
async def test_an_answer_that_an_update_has_overtaken_goes_to_followers_alone(folders, monkeypatch):
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        await until(nodes[3].intake._may_wake)
        assert not update_here(nodes[3], load_mw=40).held
        monkeypatch.setattr(intake, "SHORTEST_REST", 3600)
        monkeypatch.setattr(intake, "LONGEST_REST", 3600)
        answers = following(nodes[3])
        reply = update_here(nodes[3], load_mw=50)
        assert (reply.held, written_load(folders[3])) == ("the end of the run under way", 50)

        (answer,) = await until(lambda: answers)
        assert (answer["status"], answer["load_mw"]) == ("solved", 40)
        assert answer["updated"] < reply.updated
        status = await asyncio.to_thread(status_of, folders[3])
        assert (status.state.status, status.last_answer.status) == ("running", "solved")
        assert result_of(folders[3]) is None
        assert state_of_all(folders) != "solved"
    assert status_of(folders[3]).state.status == "stale"
    assert not (folders[3] / "in_force.toml").exists()


@on_a_loop
async def test_a_correction_does_not_wait_for_the_end_of_a_hopeless_run(folders, monkeypatch):
    monkeypatch.setattr(intake, "FIRST_PATIENCE", 20)
    monkeypatch.setattr("bus_node.service.intake.Turns.answered", lambda *_: None)
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        answers = following(nodes[3])
        assert not update_here(nodes[3], load_mw=400).held
        assert update_here(nodes[3], load_mw=40).held
        await until(lambda: any(answer["load_mw"] == 40 for answer in answers))
    assert 400 not in [answer["load_mw"] for answer in answers]


@on_a_loop
async def test_an_update_frees_a_stalled_run_at_once(folders):
    async with serving(folders, 1, 2) as nodes:
        update_here(nodes[2], load_mw=50)
        assert not update_here(nodes[2], open_lines=[2]).held
        assert await until(lambda: solved_together({bus: folders[bus] for bus in nodes}))


def test_patience_doubles_until_it_does_for_the_slowest_network(wall):
    wall.now, wall.monotonic = 0.0, wall.time
    own, rounds, waits = intake.Turns(), 0, []
    for _ in range(4):
        own.woke(rounds)
        waits.append(next(n for n in range(10**5) if own.is_ours(rounds + n)))
        rounds += waits[-1]
    assert waits == [500, 1000, 2000, 4000]
    wall.now = 30.0
    own.answered(3000, solved=True)
    assert own.is_ours(rounds)
    for wall.now, is_rested in ((30.1, False), (30.2, True)):
        assert own.is_rested() == is_rested
    own.woke(rounds)
    assert own.is_ours(rounds + 6000) and not own.is_ours(rounds + 5999)


@on_a_loop
async def test_under_update_seconds_the_answer_stands_until_all_change_together(folders, wall):
    for folder in folders.values():
        rewrite(folder, service={"update_seconds": 60.0})
    async with serving(folders) as nodes:
        before = await until(lambda: solved_together(folders))
        answers = following(nodes[1])
        for wall.now, bus, mw in ((1001, 3, 10), (1010, 2, 70), (1019.9, 3, 45)):
            assert update_here(nodes[bus], load_mw=mw).held == "1970-01-01T00:17:00+00:00"
            await asyncio.sleep(0.1)
        assert (solved_together(folders), written_load(folders[3])) == (before, 45)
        assert state_of_all(folders) == "solved"
        shown = (await asyncio.to_thread(bus_command, "status", folders[3])).stdout
        assert all(x in shown for x in ("bus 3: solved", "37.25 MW", "wait until 1970-01-01T00:17"))

        wall.now = 1020.0
        after = await until(lambda: solved_together(folders, after_epoch=0))
        assert [after[bus]["load_mw"] for bus in (2, 3)] == [70, 45]
        assert await until(lambda: len(answers) == 2)
        assert state_of_all(folders) == "solved"


@on_a_loop
async def test_only_a_reading_that_comes_into_force_spends_epsilon(folders, wall):
    rewrite(folders[3], service={"update_seconds": 10.0}, privacy=tables.Privacy(load_mw=0.5))
    async with serving(folders) as nodes:
        for readings, draws in (([31, 32, 33], 2), ([34, 37.25], 2), ([33, 35], 3)):
            await until(lambda: solved_together(folders))
            for mw in readings:
                update_here(nodes[3], load_mw=mw)
            wall.now += 10
            await until(lambda: not nodes[3].intake.held_until())
            assert nodes[3].status().privacy.draws == draws
