"""Folders written by the first release must open for ever. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

from bus_node.operator.asking import status_of
from bus_node.storage import status
from bus_node.storage.report import BusResult
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving, until

FROZEN = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("method", ["lines", "paper"])
@on_a_loop
async def test_an_old_folder_resumes_among_new_neighbours(method, lay_out, caplog):
    caplog.set_level("INFO")
    old = FROZEN / method
    assert status.read(old / "result.json", BusResult).rounds == 40
    assert status.read(old / "status.json", status.BusStatus).bus == 2

    folders = lay_out(chain(method=method, max_rounds=40))
    harness.restore(old, folders[2])
    async with serving(folders):
        result = await until(lambda: harness.result_of(folders[1]))
    assert not list(folders[2].glob("*.unused-*"))
    assert "resuming from round" in caplog.text
    assert (result["ending"], result["rounds"]) == ("max_rounds", 40)


@pytest.mark.parametrize("method", ["lines", "paper"])
def test_an_old_result_is_judged_by_the_checkpoint_beside_it(method, tmp_path):
    folder = shutil.copytree(FROZEN / method, tmp_path / "bus-2")
    assert status_of(folder).state.status == "not_converged"
    rewrite(folder, bus={"load_mw": 61.0})
    assert status_of(folder).state.status == "stale"
