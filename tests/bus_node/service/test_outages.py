"""Served buses keep their dispatch secure, and `peeropf status` checks it in every state."""

import asyncio
import json
import tomllib

import pytest
from msgspec.structs import replace

import peeropf
from bus_node.config.file import load_config
from bus_node.config.tables import Outage
from bus_node.errors import InputError
from bus_node.maths.settings import MAX_OUTAGES
from bus_node.operator.asking import status_of
from bus_node.operator.edit import first_config
from bus_node.service.metrics import _Figures
from launcher.deploy.collect import collect
from launcher.observe import Observer
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.watch.overview import Overview
from tests.bus_node.service.harness import (
    chain,
    configs_of,
    on_a_loop,
    result_of,
    rewrite,
    serving,
    solved_together,
    until,
    view,
)
from tests.commands import bus_command

RULES = {"outages": "lines", "redispatch": 0.1}
CASE9 = peeropf.load_case("case9")


def overview_of(folders):
    return Overview("grid", Observer(folders.values).look())


def with_outages(configs, count, **own):
    """Give the services `count` outages. The keywords, such as `at_2`, hold their own tables."""
    return {
        n: replace(x, run=replace(x.run, outages=count), outages=own.get(f"at_{n}", ()))
        for n, x in configs.items()
    }


@on_a_loop
async def test_the_overview_names_and_checks_every_state(lay_out):
    folders = lay_out(configs_of("case9", areas=2, **RULES))
    async with serving(folders):
        await until(lambda: solved_together(folders))
        overview = overview_of(folders)
    simulated = peeropf.solve("case9", runtime="simulate", areas=2, **RULES)
    assert (overview.state, len(overview.grids)) == ("solved", 7)
    assert [(x.outage, x.verified, x.generators) for x in overview.result.outages] == [
        (x.outage, True, x.generators) for x in simulated.outages
    ]
    assert overview.headline().endswith(f"{simulated.cost:,.2f} per hour, secure against 6 outages")


def test_an_outage_is_named_by_the_parts_that_are_here(lay_out):
    configs = with_outages(chain(), 3, at_1=(Outage(1, (1,), (1,)),), at_2=(Outage(3, (), (1,)),))
    (bus,) = configs[2].buses
    units = (replace(bus.generators[0], row=1),)
    folders = lay_out(configs | {2: replace(configs[2], buses=(replace(bus, generators=units),))})
    names = ["line 1 and generator 1 at bus 1", "outage 2", "generator 1 at bus 2"]
    assert [each.outage for each in overview_of(folders).grids[1:]] == names
    names = ["line 1 and generator 1", "outage 2", "outage 3"]
    assert [each.outage for each in overview_of({1: folders[1]}).grids[1:]] == names


@on_a_loop
async def test_the_dispatch_stays_secure_through_updates_and_restarts(lay_out):
    rules = {"outages": "generators", "redispatch": 0.01, "shed_price": 500}
    folders, costs = lay_out(configs_of("case9", areas=3, **rules)), []
    at = {bus: folder for folder in folders.values() for bus in load_config(folder).numbers}
    changes = [
        (5, "--bus", 5, "--load-mw", 120),
        (7, "--open-line", 6),
        (2, "--generator", 2, "--redispatch", 0.5),
        (7, "--close-line", 6),
    ]

    async def check(epoch=-1):
        results = await until(lambda: solved_together(folders, epoch))
        overview = overview_of(folders)
        grid = overview.grid.without_lines(overview.result.open_lines)
        assert overview.state == "solved", overview.remarks()
        assert overview.result.total_cost == pytest.approx(central.solve(grid).cost, rel=1e-4)
        costs.append(round(overview.result.total_cost))
        return results[min(results)]["epoch"][0]

    async with serving(folders):
        epoch = await check()
        for bus, *flags in changes:
            done = await asyncio.to_thread(bus_command, "update", at[bus], *flags)
            assert done.returncode == 0, done.stderr
            epoch = await check(epoch)
    assert len(set(costs)) == 5 and costs[3] < costs[2]
    (at[5] / "checkpoint.json").unlink()
    async with serving(folders):
        await check()


@on_a_loop
async def test_a_bus_tells_its_operator_of_the_outages_and_stores_them_once(lay_out):
    configs = with_outages(chain(), 2, at_2=(Outage(1, (), (2,)),))
    folders = lay_out(configs)
    (bus,) = configs[1].buses
    rewrite(folders[1], bus={"generators": (replace(bus.generators[0], redispatch=1.0),)})
    rewrite(folders[2], lines=tuple(replace(x, rating_mva=200.0) for x in configs[2].lines))
    for n in (1, 3):
        rewrite(folders[n], lines=tuple(replace(x, rating_mva=200.0) for x in configs[n].lines))
    async with serving(folders) as nodes:
        await until(lambda: solved_together(folders))
        text = (await asyncio.to_thread(bus_command, "status", folders[1])).stdout
        stored = (folders[1] / "state.json").stat()
        nodes[1]._keep_up()
        assert (folders[1] / "state.json").stat().st_mtime_ns == stored.st_mtime_ns
        assert not json.loads((folders[1] / "status.json").read_text())["state"].get("outages")
        metrics = {x.name: x.samples[0].value for x in _Figures(nodes[1]).collect()}
    result = result_of(folders[1])
    (low, high) = sorted(each["generators"][0]["p_mw"] for each in result["outages"])
    assert f"; {low:.3f} to {high:.3f} MW after outages" in text
    assert f"at worst {result['outages'][0]['lines'][0]['loading']:.1%} after outage 1" in text
    assert "outages    2; own cost" in text and "horizon" not in text
    states = [result, *result["outages"]]
    assert metrics["peeropf_mismatch_pu"] == max(each["mismatch_pu"] for each in states)
    assert len(status_of(folders[1]).state.outages) == 2


@on_a_loop
async def test_outages_spend_no_privacy_and_a_bus_has_its_true_costs(lay_out, tmp_path):
    hiding, draws = {"hide_costs": 1, "hide_loads": 0.5, "shed_price": 500}, []
    (path := tmp_path / "outages.csv").write_text("outage,line,generator\na,2,\na,3,\nb,,3\n")
    for rules in ({}, {"outages": str(path), "redispatch": 0.3}):
        folders = lay_out(configs_of("case9", areas=2, **hiding, **rules))
        async with serving(folders) as nodes:
            results = await until(lambda: solved_together(folders))  # noqa: B023
            draws.append([node.status().privacy for node in nodes.values()])
    assert draws[0] == draws[1]
    buses = [bus for area in results.values() for bus in area["buses"].values()]
    assert all({x["load_mw"] for x in bus["outages"]} == {bus["load_mw"]} for bus in buses)
    checked = overview_of(folders).result
    assert checked.solved and checked.total_cost > checked.cost + 80 * 490  # Bus 5 is cut off.
    assert sum(x["total_cost"] for x in results.values()) == pytest.approx(checked.total_cost)


@on_a_loop
async def test_a_deployment_is_verified_only_against_its_own_outages(lay_out):
    folders = lay_out(configs_of("case9", areas=2, **RULES))
    out = folders[1].parent
    async with serving(folders):
        await until(lambda: solved_together(folders))
    result, _ = collect(grid_for(CASE9, Options(**RULES)), out, Options())
    assert [each.verified for each in result.states] == [True] * 7
    for rules, theirs in (({}, "none"), ({"outages": "generators"}, "generator 1")):
        with pytest.raises(InputError, match=f"--outages: it has line 2, and they {theirs}"):
            collect(grid_for(CASE9, Options(**rules)), out, Options())


@on_a_loop
async def test_neighbours_with_another_number_of_outages_refuse_each_other(lay_out):
    folders = lay_out(with_outages(chain(), 2) | {1: chain()[1]})
    async with serving(folders, 1, 2) as nodes:
        await until(lambda: "outages is 0 here and 2 there" in (view(nodes[1], 2).problem or ""))
        await until(lambda: "outages is 2 here and 0 there" in (view(nodes[2], 1).problem or ""))


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ("number = 3\nlines = [1]", "number: [run] has only outages = 2"),
        ("number = 0\nlines = [1]", "number"),
        ("number = 1", "nothing fails in it"),
        ("number = 1\nlines = [2]", "bus 1 has no line of row 2"),
        ("number = 1\ngenerators = [2]", "bus 1 has no generator of row 2"),
        ("number = 1\nline = 1", "line"),
        ("number = 1\nlines = [1]\n[[outage]]\nnumber = 1\ngenerators = [1]", "number"),
    ],
)
def test_a_bad_table_is_named(tables, complaint, lay_out):
    path = lay_out(with_outages(chain(), 2))[1] / "bus.toml"
    path.write_text(f"{path.read_text()}\n[[outage]]\n{tables}\n")
    with pytest.raises(InputError, match="outage") as refusal:
        load_config(path.parent)
    assert complaint in str(refusal.value).partition("bus.toml")[2]


def test_the_template_has_an_outage_only_if_the_run_has():
    text = first_config({"outages": 2}, [1], "")
    example = text[text.index("# [[outage]]") :].partition("#\n")[0].replace("\n# ", "\n")[2:]
    assert tomllib.loads(example) == {"outage": [{"number": 1, "lines": [1], "generators": [1]}]}
    assert "[[outage]]" not in first_config({}, [1], "")


@pytest.mark.slow
@on_a_loop
async def test_the_most_outages_fit_in_the_frames_and_in_the_operators_messages(lay_out):
    folders = lay_out(with_outages(configs_of("case14", areas=2, rounds=2), MAX_OUTAGES))
    folder = max(folders.values(), key=lambda each: len(load_config(each).buses))
    async with serving(folders):
        await until(lambda: all(map(result_of, folders.values())))
        with peeropf.connect(folder) as bus:
            status = await asyncio.to_thread(bus.status)
            answer = await asyncio.to_thread(next, bus.follow(60))
        assert (folder / "status.json").stat().st_size < 50_000
    assert (folder / "result.json").stat().st_size > 2**22  # That is gRPC's usual limit.
    for state in (status["state"], answer):
        assert {len(each["outages"]) for each in state["buses"].values()} == {MAX_OUTAGES}
