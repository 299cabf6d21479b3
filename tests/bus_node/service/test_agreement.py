"""What a status says of the buses coming to agree, and what the commands say when they cannot."""

import asyncio
import cmath

import pytest

import peeropf
from bus_node import VERSION
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, serving, solved_together, until
from tests.commands import bus_command, command
from tests.paths import ROOT


def told(nodes):
    return {(x.of, x.bus): x for node in nodes.values() for x in node.status().neighbours}


@on_a_loop
async def test_the_disagreement_is_that_of_the_flows_in_the_two_ends_copies(lay_out):
    configs = chain(rounds=4)
    async with serving(lay_out(configs)) as nodes:
        await until(lambda: all(node.status().state.ending for node in nodes.values()))
        ours, theirs = (nodes[a].driver.area.links[a, b].edge.offer() for a, b in ((1, 2), (2, 1)))
        said = told(nodes)
    admittance = 1 / complex(configs[1].lines[0].r_pu, configs[1].lines[0].x_pu)
    flows = []
    for copies in (ours, theirs[2:] + theirs[:2]):
        first, second = cmath.rect(*copies[:2]), cmath.rect(*copies[2:])
        flows.append(100 * (first + second) / 2 * (admittance * (first - second)).conjugate())
    assert said[1, 2].disagreement_mva == said[2, 1].disagreement_mva > 1
    assert said[1, 2].disagreement_mva == pytest.approx(abs(flows[0] - flows[1]), rel=0.02)
    assert said[1, 2].settled is None


@on_a_loop
async def test_only_what_was_measured_is_told(lay_out):
    folders = lay_out(chain())
    async with serving(folders, 1, 2) as nodes:
        await until(lambda: nodes[2].status().neighbours[0].connected)
        assert {(x.disagreement_mva, x.settled) for x in told(nodes).values()} == {(None, None)}
        async with serving(folders, 3):
            await until(lambda: solved_together(folders))
            for each in told(nodes).values():
                assert each.disagreement_mva < 0.01
                assert each.settled.within == each.settled.needed == 2
    async with serving(lay_out(chain(method="paper", rounds=3))) as nodes:
        await until(lambda: all(node.status().state.ending for node in nodes.values()))
        assert {each.disagreement_mva for each in told(nodes).values()} == {None}


@pytest.mark.parametrize("horizon", [False, True])
@on_a_loop
async def test_closing_a_line_says_if_the_far_end_holds_it_open(horizon, lay_out):
    options, profile = Options(horizon=horizon), ROOT / "examples/evening.csv" if horizon else None
    folders = lay_out(split(grid_for(peeropf.load_case("case9"), options, profile), options))
    async with serving(folders, 5, 6) as nodes:
        await harness.update(folders[6], open_lines=[3])
        await until(lambda: nodes[5].status().state.lines_out == (3,))
        here, there = [
            await asyncio.to_thread(bus_command, "update", folders[bus], "--close-line", 3)
            for bus in (5, 6)
        ]
    assert "far end holds it open, so line 3 stays out until bus 6 closes it" in here.stderr
    assert (here.returncode, there.stderr) == (0, "")


@pytest.mark.parametrize("verb", [["update", "--load-mw", 50], ["reload"]])
@on_a_loop
async def test_a_wait_ends_at_its_timeout(verb, lay_out):
    folders = lay_out(chain())
    words = (verb[0], folders[2], *verb[1:], "--timeout")
    async with serving(folders, 2):
        done = await asyncio.to_thread(bus_command, *words, 0.2, "--wait")
    assert (done.returncode, "no verdict within --timeout 0.2" in done.stderr) == (1, True)
    assert "bus 2: running" in done.stdout
    before = (folders[2] / "bus.toml").read_bytes()
    for wrong in ([5], ["nan", "--wait"], [-1, "--wait"]):
        assert "--timeout needs --wait" in bus_command(*words, *wrong).stderr
    assert (folders[2] / "bus.toml").read_bytes() == before


def test_both_commands_tell_the_version():
    assert command("--version").stdout == f"peeropf {VERSION}\n"
    assert bus_command("--version").stdout == f"peeropf-bus {VERSION}\n"
    assert f"\nversion: {VERSION}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
