"""One look at the folders, and waiting by it."""

import dataclasses

from launcher.observe import Observer, Watchdog
from launcher.watch.situation import Situation
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, rewrite, serving, until


@on_a_loop
async def test_whatever_changes_the_data_makes_a_look_stale_until_the_bus_has_it(lay_out):
    folders = lay_out(chain())
    (folders[3] / "day.csv").write_text("load_scale\n1")
    rewrite(folders[3], service={"profile": "day.csv", "period_seconds": 10**9})
    observer, written = Observer(folders.values), (folders[3] / "bus.toml").read_text()
    edits = [
        ("day.csv", "load_scale\n0.5"),
        ("bus.toml", written.replace("load_mvar = 11.5", "load_mvar = 5")),
    ]
    async with serving(folders) as nodes:
        await until(lambda: observer.look().finished)
        for name, text in edits:
            (folders[3] / name).write_text(text)
            assert observer.look().stale == {3}
            nodes[3].intake.reload()
            await until(lambda: observer.look().finished)
        (folders[3] / "bus.toml").write_text("[")
        assert "not valid TOML" in observer.look().results[3].reason


@on_a_loop
async def test_buses_that_have_solved_and_wait_for_a_line_to_close_are_not_stalled(lay_out):
    folders = lay_out(chain())
    observer, watchdog = Observer(folders.values), Watchdog(10, None, 0)
    async with serving(folders):
        look = await until(lambda: (found := observer.look()).finished and found)
    for seconds in range(0, 1000, 100):
        later = dataclasses.replace(look, seconds=seconds)
        assert watchdog.given_up(later) is None
        watchdog.pause(later)


@on_a_loop
async def test_a_bus_that_is_down_is_marked_silent_even_while_another_starts(lay_out):
    folders = lay_out(chain())
    observer = Observer(folders.values)
    async with serving(folders):
        await until(lambda: observer.look().finished)
    observer.look()
    observer.went_down(1)
    observer.went_down(3)
    observer.starting([3])
    look = dataclasses.replace(observer.look(), alive={2})
    assert (look.arriving, Situation("", look).marks.silent) == ({3}, {1})


@on_a_loop
async def test_reading_a_status_changes_nothing(lay_out):
    folders = lay_out(chain())
    rewrite(folders[2], service={"tick_seconds": 3600})
    async with serving(folders, 2) as nodes:
        assert nodes[2].status().stalled is not None
        assert {link.our_stall for link in nodes[2].driver.area.links.values()} == {0}
        assert harness.view(nodes[2], 1).silent
