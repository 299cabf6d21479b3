"""The code of the second release serves its own folders beside buses of today."""

import asyncio
import subprocess
import sys

import pytest

import peeropf
from bus_node.config.checks import load_config
from bus_node.config.tables import Privacy
from launcher.deploy.collect import collect
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop, serving, until
from tests.commands import PEEROPF, bus_command

CASE9 = peeropf.load_case("case9")
AREAS = "bus,area\n1,west\n4,west\n5,west\n3,east\n6,east\n2,south\n8,south\n9,south\n"
"""Bus 7 is alone."""
SERVE = (
    "import os, sys, bus_node.service.serve as s; from pathlib import Path; "
    "assert s.__file__.startswith(os.getcwd()); s.serve([*map(Path, sys.argv[1:])])"
)


@on_a_loop
async def test_its_bus_and_area_solve_beside_ours_and_its_stand_ins_are_shedding(code_of, tmp_path):
    old, out = code_of("c0085e9"), tmp_path / "buses"
    (tmp_path / "areas.csv").write_text(AREAS)
    split = ["split", "case9", "--areas", tmp_path / "areas.csv", "--shed-price", "200"]
    subprocess.run([*PEEROPF, *split, "--out", out], cwd=old, check=True)
    folders = {load_config(folder).numbers[0]: folder for folder in out.iterdir()}
    assert "q_per_p" in (folders[2] / "bus.toml").read_text(), "that was today's code"

    harness.rewrite(folders[1], service={"area_solver": "ipopt"})

    async def verified(after_epoch):
        await until(lambda: harness.solved_together(folders, after_epoch) or theirs.poll())
        options = Options(shed_price=200)
        result, _ = await asyncio.to_thread(collect, grid_for(CASE9, options), out, options)
        assert result.solved, result.reason
        return result

    with subprocess.Popen([sys.executable, "-c", SERVE, folders[3], folders[7]], cwd=old) as theirs:
        try:
            async with serving(folders, 1, 2) as ours:
                first = await verified(-1)
                refused = await asyncio.to_thread(bus_command, "follow", folders[7])
                assert "served by an older peeropf" in refused.stderr
                words = ("update", folders[7], "--load-mw", 100, "--wait")
                assert (await asyncio.to_thread(bus_command, *words)).returncode == 0
                # The generator is far from enough, and all that is cheap to shed is soon gone.
                await harness.update(folders[1], bus=1, p_max_mw=20)
                await harness.update(folders[2], bus=2, p_max_mw=20)
                await harness.update(folders[2], bus=9, load_mw=10)
                await harness.update(folders[1], bus=5, load_mw=400)
                short = await verified(1)
                # One of ours begins to hide its costs, and theirs need not know.
                epoch = harness.result_of(folders[1])["epoch"][0]
                harness.rewrite(folders[1], privacy=Privacy(cost_per_mwh=1.0))
                ours[1].intake.reload()
                hidden = await verified(epoch)
        finally:
            theirs.terminate()

    assert (first.shed, first.warnings) == ((), ())
    assert first.cost == pytest.approx(5296.686, rel=1e-4)
    priced = {
        limit.id: limit.price is not None for limit in first.binding if limit.element == "bus"
    }
    assert priced == {1: True, 6: False, 8: True}
    shed = {row.bus: row.p_mw for row in short.shed}
    assert shed[5] > 90, "more than the load of the stand-in's day"
    assert shed.get(9, 0) <= 10.001
    assert [generator.row for generator in short.generators] == [1, 2, 3]
    assert hidden.privacy.buses == 3
