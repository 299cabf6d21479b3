"""Folders that operators wrote by themselves: rows that repeat, some missing, a poor scale."""

import pytest
from msgspec.structs import replace

from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.operator.status_text import status_text
from launcher.observe import Observer
from launcher.watch.overview import Overview
from launcher.watch.page import Change, LivePage
from tests import small_cases as small
from tests.bus_node.service import harness
from tests.bus_node.service.harness import on_a_loop, serving, solved_together, until

ROWS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 1, 6: 3, 7: 1, 8: 2, 9: 3}
"""For the lines of case9. No two at one bus are alike."""


def by_hand(config):
    (bus,) = config.buses
    generators = tuple(replace(each, row=1) for each in bus.generators)
    return replace(
        small.with_bus(config, generators=generators),
        lines=tuple(replace(line, row=ROWS[line.row]) for line in config.lines),
    )


@on_a_loop
async def test_rows_that_repeat_among_operators_are_told_apart(lay_out):
    folders = lay_out({key: by_hand(c) for key, c in harness.configs_of("case9").items()})
    async with serving(folders):
        cost = harness.total_cost(await until(lambda: solved_together(folders)))
    page = LivePage("", Observer(folders.values))
    assert page.overview.document["cost"] == pytest.approx(cost)
    assert page.overview.document["verified"]
    assert len(page.overview.result.branches) == 9

    with pytest.raises(InputError, match="more than one line 3"):
        page.change(Change("open", row=3))
    page.change(Change("open", bus=5, row=3))
    opened = [bus for bus, folder in folders.items() for x in load_config(folder).lines if x.open]
    assert sorted(opened) == [5, 6]
    async with serving(folders):
        await until(lambda: solved_together(folders, after_epoch=0))
    page.refresh()
    assert (page.overview.state, len(page.overview.result.branches)) == ("solved", 8)
    assert page.view(None)["network"].count("\nopen") == 1


@on_a_loop
async def test_the_status_of_a_part_says_that_it_is_one(lay_out):
    folders = lay_out(harness.chain())
    async with serving(folders):
        await until(lambda: solved_together(folders))
    part = Overview("mine", Observer(lambda: [folders[3]]).look())
    assert [part.document[key] for key in ("status", "verified", "elsewhere")] == [
        "solved",
        False,
        [2],
    ]
    assert "per hour" not in part.headline()
    assert "no folder of bus 2: nothing is checked, and this part costs 0.00" in part.text()


@on_a_loop
async def test_a_load_scale_that_lets_the_buses_stop_too_soon_is_named(lay_out):
    buses = [small.bus(1, kind=3), *(small.bus(n, 0.003, 0.001) for n in range(2, 7))]
    lines = [small.line(n, n + 1, r=40, x=15, b=0) for n in range(1, 6)]
    street = small.case(buses, [small.generator(1, 1)], lines, [small.quadratic(0, 30)])
    folders = lay_out(small.configs_of(street))
    scale = load_config(folders[1]).run.load_scale_mw
    for folder in folders.values():
        harness.rewrite(folder, run={"load_scale_mw": 300 * scale})
    async with serving(folders):
        await until(lambda: solved_together(folders))
    overview = Overview("street", Observer(folders.values).look())
    assert overview.state == "not_converged"
    assert "and the mean load only 0.0026 MW, so the buses stop too soon" in overview.text()
    household = status_text(overview.look.statuses[6])
    assert "load       3 kW, 1 kVAr" in household
    assert "MW," not in household
