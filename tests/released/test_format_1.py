"""Folders written by the first release must open for ever. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

from bus_node.config.checks import load_config
from bus_node.storage import status
from bus_node.storage.report import BusResult
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving, until

FROZEN = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("method", ["lines", "paper"])
@on_a_loop
async def test_an_old_folder_resumes_among_new_neighbours(method, lay_out):
    old = FROZEN / method
    assert status.read(old / "result.json", BusResult).rounds == 40
    assert status.read(old / "status.json", status.BusStatus).bus == 2

    folders = lay_out(chain(method=method, max_rounds=40))
    fresh = load_config(folders[2])
    shutil.copytree(old, folders[2], dirs_exist_ok=True)
    rewrite(folders[2], service=fresh.service, neighbours=fresh.neighbours)
    async with serving(folders):
        result = await until(lambda: harness.result_of(folders[1]))
    assert not list(folders[2].glob("*.unused-*"))
    assert result["epoch"] == [0, 39]
