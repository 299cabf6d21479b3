"""Served buses keep their dispatch secure, and `peeropf status` checks it in every state."""

from msgspec.structs import replace

import peeropf
from bus_node.config.tables import Outage
from launcher.observe import Observer
from launcher.watch.overview import Overview
from tests.bus_node.service.harness import (
    chain,
    configs_of,
    on_a_loop,
    serving,
    solved_together,
    until,
)

RULES = {"outages": "lines", "redispatch": 0.1}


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
