"""A served bus that hides its data: its draws, their file, and what its operator sees."""

import asyncio
import errno
import json
import os
import re
import shutil
from pathlib import Path
from statistics import fmean

import pytest
from msgspec.structs import replace

from bus_node.config.in_force import in_force
from bus_node.config.tables import Element, Privacy
from bus_node.devices.generator.table import Cost, Generator
from bus_node.errors import InputError
from bus_node.folder import draws_file
from bus_node.folder.draws_file import StoredDraws, read_draws
from bus_node.operator.connection import connect
from bus_node.operator.status_text import status_text
from bus_node.privacy.draws import Draws
from bus_node.privacy.noise import with_noise
from bus_node.schema import Column
from bus_node.service.node import Transport
from bus_node.service.serve import served
from bus_node.stubs import operator_pb2 as pb
from launcher.observe import Observer
from launcher.watch.overview import Overview
from launcher.watch.page import Change, LivePage
from tests.bus_node.privacy.worlds import HIDING, drawn
from tests.bus_node.service.harness import (
    chain,
    on_a_loop,
    result_of,
    rewrite,
    serving,
    solved_together,
    until,
    update,
    update_here,
)
from tests.commands import bus_command, command
from tests.small_cases import with_bus
from tests.waiting import wait_for

FROZEN = Path(__file__).with_name("draws-1.jsonl")
JOINT = FROZEN.with_name("draws-1-joint.jsonl")
CONFIG = replace(chain()[2], privacy=HIDING)


@pytest.fixture
def folders(lay_out):
    """Bus 2 hides its data, as if its operator had written that by hand."""
    return lay_out(chain() | {2: CONFIG})


def spent(node):
    return node.status().privacy.spent


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.slow
def test_kill_9_and_a_lost_checkpoint_leave_the_noise_as_it_was(folders, serve):
    processes = {bus: serve(folder) for bus, folder in folders.items()}
    first = wait_for(lambda: solved_together(folders))[2]
    (unit,) = first["generators"]
    assert first["cost"] == pytest.approx(0.08 * unit["p_mw"] ** 2 + 18 * unit["p_mw"], rel=1e-12)
    assert first["declared_cost"] == pytest.approx(first["history"]["cost"][-1], abs=1)
    assert first["load_mw"] != 60

    assert bus_command("update", folders[2], "--load-mw=66", "--wait").returncode == 0
    second = result_of(folders[2])
    processes[2].kill()
    processes[2].wait()
    (folders[2] / "checkpoint.json").unlink()
    serve(folders[2])
    again = wait_for(lambda: solved_together(folders, second["epoch"][0]))[2]
    assert again["load_mw"] == second["load_mw"] != first["load_mw"]

    text = bus_command("update", folders[2], "--load-mw=60", "--wait").stdout
    assert result_of(folders[2])["load_mw"] == first["load_mw"]
    assert "MVAr, as declared" in text
    assert "3 draws have spent ε = 4 in total, and at most 3 on one cost or load" in text
    assert json.loads(bus_command("status", folders[2], "--json").stdout)["privacy"]["spent"] == 4
    assert "privacy" not in bus_command("status", folders[1]).stdout
    assert not (folders[1] / "draws.jsonl").exists()

    wait_for(lambda: solved_together(folders))
    summary = command("status", folders[1].parent)
    assert summary.returncode == 0
    assert "serves the declared loads" in summary.stdout


@on_a_loop
async def test_no_message_leaves_before_its_draws_are_flushed(folders, monkeypatch):
    flushed, flush, checked = [], os.fsync, set()

    def fsync(descriptor):
        flush(descriptor)
        if (path := folders[2] / "draws.jsonl").exists():
            flushed[:] = draws_file.decode(path.read_bytes())

    class Watching(Transport):
        def send(self, messages):
            for _ in messages:
                load = self.node.config.buses[0].load_mw
                checked.add((load, any(load == draw.values[0] for draw in flushed)))
            super().send(messages)

    monkeypatch.setattr(os, "fsync", fsync)
    async with serving(folders, 1, 3), served(folders[2], Watching):
        await until(lambda: solved_together(folders))
        await update(folders[2], load_mw=70)
        await until(lambda: solved_together(folders, 0))
    assert [was for _, was in checked] == [True, True]


@on_a_loop
async def test_a_profiles_next_day_and_a_reload_spend_nothing(folders, monkeypatch):
    (folders[2] / "day.csv").write_text("load_mw:2\n50\n55\n50\n")
    rewrite(folders[2], service={"profile": "day.csv", "period_seconds": 1.0})
    loads, spending = [], []
    monkeypatch.setattr(Transport, "clock", lambda _: len(loads))
    async with served(folders[2]) as node:
        for _ in range(6):
            node.intake.reload()
            loads.append(node.status().state.load_mw)
            spending.append(spent(node))
    assert loads[:3] == loads[3:] == [loads[0], loads[1], loads[0]] != [loads[0]] * 3
    assert spending == [2, 4, 4, 4, 4, 4]


@on_a_loop
async def test_hiding_begins_with_a_reload_and_until_then_the_answer_is_stale(lay_out):
    folders = lay_out(chain())
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        rewrite(folders[3], privacy=Privacy(load_mw=0.5))
        assert "stale" in (await asyncio.to_thread(bus_command, "status", folders[3])).stdout
        nodes[3].intake.reload()
        (draw,) = read_draws(folders[3])
        assert (await until(lambda: solved_together(folders, 0)))[3]["load_mw"] == draw.values[0]


@on_a_loop
async def test_the_live_page_edits_the_true_load_and_shows_the_declared(folders):
    async with serving(folders):
        with_noise = (await until(lambda: solved_together(folders)))[2]["load_mw"]
        page = LivePage("chain", Observer(folders.values))
        view = page.view(2)
        assert (view["status"], view["bus"]["load"]) == ("solved", [60, 20])
        assert f"It declares a load of {with_noise:.2f} MW" in " ".join(view["bus"]["facts"])
        assert "serves the declared loads" in " ".join(view["remarks"])
        assert "spent" in " ".join(view["remarks"])
        for epoch, mw in enumerate((61, 60)):
            await asyncio.to_thread(page.change, Change("load", bus=2, mw=mw, mvar=20))
            await until(lambda: solved_together(folders, epoch))  # noqa: B023
            await asyncio.to_thread(page.refresh)
        assert solved_together(folders)[2]["load_mw"] == with_noise


@on_a_loop
async def test_a_new_constant_changes_the_true_cost_and_wakes_nobody(folders):
    async with serving(folders) as nodes:
        before = (await until(lambda: solved_together(folders)))[2]
        (unit,) = CONFIG.buses[0].generators
        rewrite(folders[2], bus={"generators": (replace(unit, cost=Cost((0.08, 18.0, 500.0))),)})
        nodes[2].intake.reload()
        after = result_of(folders[2])
        assert (after["epoch"], after["data"]) == (before["epoch"], nodes[2].data)
        assert after["cost"] == pytest.approx(before["cost"] + 500)


@on_a_loop
async def test_an_update_that_cannot_be_hidden_changes_nothing(folders, monkeypatch):
    async with served(folders[2]) as node:
        before = ((folders[2] / "bus.toml").read_text(), node.config)
        with pytest.raises(InputError, match="above the second degree cannot be hidden"):
            update_here(node, cost=pb.Cost(polynomial=[1e-4, 0.1, 18, 0]))
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full_disk)
            with pytest.raises(InputError, match=r"cannot write .*draws.jsonl.*No space left"):
                update_here(node, load_mw=70)
        assert ((folders[2] / "bus.toml").read_text(), node.config) == before
        update_here(node, load_mw=70)
        assert (spent(node), len(read_draws(folders[2]))) == (4, 3)


@on_a_loop
async def test_a_bus_that_cannot_store_a_draw_stays_in_its_period(folders, monkeypatch):
    (folders[2] / "day.csv").write_text("period,load_mw:2\nnight,50\nday,55\n")
    rewrite(folders[2], service={"profile": "day.csv", "period_seconds": 1.0})
    now = 0
    monkeypatch.setattr(Transport, "clock", lambda _: now)
    async with served(folders[2]) as node:
        before = node.config
        now = 1
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full_disk)
            await until(lambda: "draws.jsonl" in (node.published.unwritable or ""))
            assert (node.config, node.published.period) == (before, "night")
        await until(lambda: node.published.period == "day")
        assert node.published.unwritable is None
        assert node.config.buses[0].load_mw == read_draws(folders[2])[-1].values[0]


@on_a_loop
async def test_a_running_bus_writes_lost_draws_again_from_memory(folders):
    async with served(folders[2]) as node:
        before = read_draws(folders[2])
        (folders[2] / "draws.jsonl").unlink()
        update_here(node, load_mw=70)
        assert read_draws(folders[2])[:-1] == before


def test_any_damage_is_noticed():
    data = draws_file.encode(draws := drawn([CONFIG]))
    for place in range(len(data)):
        flipped = data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]
        for damaged in (data[:place], flipped, data[:place] + data[place + 1 :]):
            with pytest.raises(ValueError, match=r"damaged|format"):
                draws_file.decode(damaged)
    assert draws_file.decode(data) == draws


def test_an_append_that_a_crash_cut_short_is_no_damage(tmp_path):
    first = StoredDraws(tmp_path).declared(CONFIG)
    with (tmp_path / "draws.jsonl").open("ab") as file:
        file.write(b'{"bus":2,"of":"lo')
    stored = StoredDraws(tmp_path)
    assert stored.declared(CONFIG) == first
    for mw in (61.0, 62.0):
        stored.declared(with_bus(CONFIG, load_mw=mw))
    assert (tmp_path / "draws.jsonl").read_bytes() == draws_file.encode(read_draws(tmp_path))
    assert len(read_draws(tmp_path)) == 4


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda path, _: path.write_bytes(path.read_bytes()[:-20]), "its checksum is wrong"),
        (lambda path, _: path.write_text(""), "it is damaged"),
        (lambda path, _: path.unlink(), "it is missing"),
        (lambda path, old: path.write_bytes(old), "only 2 of the 3 draws"),
        (lambda path, old: path.write_bytes(old.replace(b":2,", b":3,", 1)), "its format is 3"),
    ],
)
@on_a_loop
async def test_a_bus_with_damaged_draws_says_so_and_does_not_start(harm, words, folders):
    path = folders[2] / "draws.jsonl"
    async with served(folders[2]) as node:
        old = path.read_bytes()
        update_here(node, load_mw=70)
    harm(path, old)
    left = {each: each.read_bytes() for each in folders[2].iterdir()}
    refused = bus_command("serve", folders[2])
    assert (refused.returncode, len(refused.stderr.splitlines())) == (2, 1), refused.stderr
    assert re.search(f"draws.jsonl cannot be used, since .*{words}", refused.stderr)
    assert {each: each.read_bytes() for each in folders[2].iterdir()} == left

    for name in ("draws.jsonl", "status.json"):
        (folders[2] / name).unlink(missing_ok=True)
    async with served(folders[2]) as node:
        assert spent(node) == 2


def test_draws_of_format_1_still_fit_their_data(tmp_path):
    """Never write that file again: were a digest to change, every bus would draw anew."""
    shutil.copy(FROZEN, tmp_path / "draws.jsonl")
    (bus,) = StoredDraws(tmp_path).declared(CONFIG).buses
    assert (tmp_path / "draws.jsonl").read_bytes() == FROZEN.read_bytes()
    assert f"[{bus.load_mw},{bus.load_mvar}]" in FROZEN.read_text()


def test_the_noise_of_a_stored_draw_becomes_the_level(tmp_path):
    shutil.copy(FROZEN, tmp_path / "draws.jsonl")
    stored = StoredDraws(tmp_path)
    noise = stored.declared(CONFIG).buses[0].load_mvar - 20
    stored.declared(with_bus(CONFIG, load_mw=61.0))
    assert stored.spending(CONFIG).most_on_one == 3
    assert (tmp_path / "draws.jsonl").read_text().startswith('{"format":2,')
    draws = Draws(read_draws(tmp_path), seed=0)
    later = (with_noise(with_bus(CONFIG, load_mw=62 + x / 100), draws) for x in range(3000))
    assert fmean(x.buses[0].load_mvar - 20 for x in later) == pytest.approx(noise, abs=0.1)
    assert abs(noise) > 0.4


def test_stored_draws_of_several_secrets_together_still_serve_each(tmp_path):
    """Never write that file again either. It is of the periods `first` and `second`."""
    shutil.copy(JOINT, tmp_path / "draws.jsonl")
    unit = Generator(1, 0, 80, -9, 9, Cost((0.1, 18, 0)), Cost((0.2, 5, 0)))
    config = with_bus(CONFIG, generators=(unit,), elements=(Element("sgen", 0, 8, 1),))
    first, second = {}, {Column("load_scale", 0): 0.5, Column("p_max_mw", 1): 90.0}
    stored, old = StoredDraws(tmp_path), read_draws(tmp_path)
    (before,), (half,) = (stored.declared(in_force(config, x)).buses for x in (first, second))
    assert (before.load_mw, before.elements[0].p_mw) == old[0].values[::2]
    assert (half.load_mw, half.elements[0].p_mw) == old[2].values[::2]
    assert (tmp_path / "draws.jsonl").read_bytes() == JOINT.read_bytes()

    for mw in (3.0, 4.0):
        period = {Column("sgen.p_mw", 0): mw, Column("price_per_mwh", 1): 20 + mw}
        (bus,) = stored.declared(in_force(config, period)).buses
        assert bus.load_mw == before.load_mw
        new, known = bus.generators[0], before.generators[0]
        assert new.reactive_cost == known.reactive_cost
        assert new.cost.polynomial[0] == pytest.approx(known.cost.polynomial[0])
        assert stored.spending(config).most_on_one == 2 * mw - 2
        stored = StoredDraws(tmp_path)


def test_a_level_of_more_steps_than_64_bits_hold_is_stored_exactly():
    draws = drawn([replace(CONFIG, privacy=Privacy(load_mw=1e-15))])
    assert draws[0].places[0] > 2**64
    assert draws_file.decode(draws_file.encode(draws)) == draws


@on_a_loop
async def test_set_points_say_that_they_serve_the_declared_load_and_what_was_spent(folders):
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        await update(folders[2], load_mw=70)
        results = await until(lambda: solved_together(folders, 0))
        marks = [(x["serves_declared_load"], x["epsilon_spent"]) for x in results.values()]
        assert marks == [(False, None), (True, 3), (False, None)]
        with connect(folders[2]) as bus:
            assert (await asyncio.to_thread(next, bus.follow(30)))["serves_declared_load"]
        texts = [status_text(nodes[n].status()) for n in (1, 2)]
        assert ["for the declared load" in text for text in texts] == [False, True]
        result = Overview("", Observer(folders.values).look()).result
        assert result.privacy.epsilon_spent == 3


def test_draws_that_cannot_be_opened_are_not_called_damaged(tmp_path):
    """Removing them would be bad advice."""
    (tmp_path / "draws.jsonl").mkdir()
    with pytest.raises(InputError) as error:
        read_draws(tmp_path)
    assert str(error.value) == f"{tmp_path / 'draws.jsonl'} cannot be read: Is a directory"
