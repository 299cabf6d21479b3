"""Checkpoints, and what the folder claims as a bus sleeps, wakes and restarts."""

import asyncio
import json
import math
import shutil

import msgspec
import pytest

from bus_node.errors import InputError
from bus_node.folder import status
from bus_node.folder.report import BusResult
from bus_node.operator.client import call
from bus_node.rows import BusRow
from bus_node.service.node import Node
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, result_of, rewrite, serving, until


async def solve(folders, after_epoch=-1):
    async with serving(folders):
        return await until(lambda: harness.solved_together(folders, after_epoch))


def edit_text(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


SPOILERS = {
    "damaged": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "it is damaged": lambda path: path.write_bytes(b"\0\xff" * 50),
    "checksum is wrong": lambda path: edit_text(path, '"messages":', '"messages":1'),
    "format is 99": lambda path: edit_text(path, '"format":4', '"format":99'),
    "another run or bus": lambda path: shutil.copy(
        path.parent.with_name("bus-1") / path.name, path
    ),
}


@pytest.mark.parametrize("why", SPOILERS)
@on_a_loop
async def test_an_unusable_checkpoint_is_set_aside_and_the_bus_rejoins(why, lay_out, caplog):
    folders = lay_out(chain())
    first = await solve(folders)
    path = folders[2] / "checkpoint.json"
    SPOILERS[why](path)
    spoilt = path.read_bytes()

    second = await solve(folders)
    assert (folders[2] / "checkpoint.json.unused-1").read_bytes() == spoilt
    assert any(why in r.getMessage() and r.levelname == "WARNING" for r in caplog.records)
    assert harness.total_cost(second) == pytest.approx(harness.total_cost(first), rel=1e-4)
    assert first[2]["rounds"] < second[2]["rounds"] < 1.5 * first[2]["rounds"]


@pytest.mark.parametrize(
    ("change", "kept"),
    [({"id": "next"}, False), ({"price_scale_per_mwh": 40.0}, False), ({"max_rounds": 3000}, True)],
)
@on_a_loop
async def test_a_checkpoint_belongs_to_its_run_and_scales(change, kept, lay_out):
    folders = lay_out(chain())
    await solve(folders)
    rewrite(folders[2], run=change)
    async with serving(folders, 2) as nodes:
        assert (nodes[2].status().state.rounds > 0) == kept


@on_a_loop
async def test_no_result_stands_once_a_bus_has_woken_or_restarted(lay_out):
    folders = lay_out(chain())
    async with serving(folders, 1, 2) as nodes:
        async with serving(folders, 3):
            await until(lambda: harness.solved_together(folders))
        # With bus 3 away, the others wake and cannot finish.
        await harness.update(folders[1], load_mw=5)
        assert result_of(folders[1]) is None
        await until(lambda: nodes[2].status().state.status == "running")
        assert result_of(folders[2]) is None
    assert result_of(folders[3])["status"] == "solved"
    async with serving(folders, 3):
        assert result_of(folders[3]) is None


@on_a_loop
async def test_a_change_made_while_down_gets_a_new_allowance_of_rounds(lay_out):
    folders = lay_out(chain(max_rounds=10))
    async with serving(folders):
        await until(lambda: all(map(result_of, folders.values())))
    assert {result_of(folder)["ending"] for folder in folders.values()} == {"max_rounds"}

    harness.update_while_down(folders[3], load_mw=30)
    assert result_of(folders[3]) is None
    async with serving(folders):
        result = await until(lambda: result_of(folders[1]))
    assert (result["rounds"], result["messages"]) == (10, 10)
    assert result["earlier_messages"] >= 20


@on_a_loop
async def test_a_failure_of_our_own_takes_the_bus_down(lay_out, monkeypatch):
    def fail(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(Node, "_tick", fail)
    with pytest.raises(ZeroDivisionError):
        async with serving(lay_out(chain(rounds=3))) as nodes:
            await until(lambda: any(node.stopped.done() for node in nodes.values()))


@on_a_loop
async def test_a_taken_port_or_folder_is_named_and_nothing_is_disturbed(lay_out):
    folders = lay_out(chain())
    async with serving(folders) as nodes:
        await until(lambda: harness.solved_together(folders))
        with pytest.raises(InputError, match="already being served"):
            async with serving(folders, 2):
                pass
        other = lay_out(chain())
        rewrite(other[2], service={"listen": nodes[2].config.service.listen})
        with pytest.raises(InputError, match=r"service, listen: .*already in use"):
            async with serving(other, 2):
                pass
        assert b"solved" in await asyncio.to_thread(call, folders[2], "Status")


def test_a_state_with_numbers_that_json_lacks_is_still_read():
    state = BusRow(1, 1.0, 0.0, math.inf, 0.0)
    result = BusResult(
        status="running", epoch=(0, 0), rounds=1, messages=1, bus=state, history={"a": [math.nan]}
    )
    text = msgspec.json.encode(result)
    assert json.loads(text)["history"] == {"a": [None]}
    found = status.decode(text, BusResult)
    assert math.isnan(found.bus.price_p)
    assert math.isnan(found.history["a"][0])
