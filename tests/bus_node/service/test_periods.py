"""Which period a served bus is in, and what its operator is told of the data in force."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from bus_node.config import tables
from bus_node.config.file import load_config
from bus_node.errors import InputError
from bus_node.profiles.timetable import Timetable
from bus_node.service.node import Transport
from launcher.observe import Observer
from launcher.watch.page import Change, LivePage
from tests.bus_node.service.harness import (
    LEAF_LOAD,
    chain,
    on_a_loop,
    rewrite,
    serving,
    solved_together,
    until,
    view,
)
from tests.commands import PEEROPF_BUS, bus_command, command
from tests.waiting import wait_for

HOURLY = "period,load_scale\n" + "".join(f"{h:02}:00,{1 - h / 100}\n" for h in range(24))


def with_profile(folder, table, **service):
    (folder / "day.csv").write_text(table)
    rewrite(folder, service={"profile": "day.csv", **service})


def test_observers_believe_a_bus_in_another_time_zone(lay_out, serve):
    folders = lay_out(chain())
    with_profile(folders[3], HOURLY)
    with_profile(folders[2], HOURLY, time_zone="Asia/Kolkata")
    for folder in folders.values():
        serve(folder, ("env", "TZ=FAR-11", PEEROPF_BUS, "serve"))
    wait_for(lambda: solved_together(folders))
    before = datetime.now(UTC) - timedelta(seconds=2)
    found = {n: json.loads(bus_command("status", folders[n], "--json").stdout) for n in (2, 3)}
    for bus, hours in ((2, 5.5), (3, 11)):
        due = {(each + timedelta(hours=hours)).hour for each in (before, datetime.now(UTC))}
        assert found[bus]["period"] in {f"{hour:02}:00" for hour in due}
        assert found[bus]["state"]["status"] != "stale"
    scale = 1 - found[3]["period_index"] / 100
    assert found[3]["state"]["load_mw"] == pytest.approx(scale * LEAF_LOAD.real)
    assert json.loads(command("status", folders[1].parent, "--json").stdout)["status"] != "stale"

    (folders[3] / "day.csv").write_text(HOURLY.replace(",0.", ",0.1").replace(",1.0", ",0.5"))
    assert "bus.toml or day.csv has changed" in bus_command("status", folders[3]).stdout


@pytest.mark.parametrize(
    ("day", "hours"), [((2031, 3, 30), [0, 1, 3, 4, 5]), ((2031, 10, 26), [1, 2, 2, 3, 4])]
)
def test_when_the_clocks_change_the_periods_follow_the_wall(day, hours, tmp_path):
    (tmp_path / "day.csv").write_text(HOURLY)
    service = tables.Service(profile="day.csv", time_zone="Europe/Berlin")
    timetable = Timetable(tmp_path, replace(chain()[3], service=service))
    moments = (datetime(*day, tzinfo=UTC) + timedelta(hours=n - 0.5) for n in range(5))
    assert [timetable.at(moment.timestamp()).number for moment in moments] == hours


@pytest.mark.parametrize("name", ["europe/berlin", "Europe/Berln", "Europe", "../x", "/etc/passwd"])
def test_an_unknown_zone_is_refused(name, lay_out):
    folder = lay_out(chain())[3]
    rewrite(folder, service={"time_zone": name})
    with pytest.raises(InputError, match="service, time_zone: expected an IANA name such as"):
        load_config(folder)


def test_zones_need_no_database_on_the_machine():
    script = (
        "from bus_node.config.file import _time_zone; assert not [*_time_zone('', 'Asia/Tokyo')]"
    )
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONTZPATH": ""}, check=True
    )


@pytest.mark.parametrize("running", [False, True])
def test_an_update_says_what_the_profile_makes_of_it(running, lay_out, serve):
    folders = lay_out(chain())
    with_profile(folders[2], "period,load_scale,load_mw:2,p_max_mw:2,line:2\n0:00,0.5,44,70,0")
    if running:
        serve(folders[2])
        wait_for(lambda: bus_command("status", folders[2]).returncode == 0)
    flags = ["--load-mw=100", "--load-mvar=30", "--p-max-mw=75", "--p-min-mw=1", "--close-line=2"]
    assert bus_command("update", folders[2], *flags).stderr.splitlines() == [
        "warning: day.csv, through load_scale, sets load_mvar:2 after this period",
        "warning: day.csv sets load_mw:2 after this period",
        "warning: day.csv sets p_max_mw:2 after this period",
        "warning: day.csv sets line:2 in its periods",
    ]
    assert ("load       100 MW, 30 MVAr" in bus_command("status", folders[2]).stdout) == running
    refused = bus_command("update", folders[2], "--p-min-mw=72")
    assert (refused.returncode, "above p_max_mw 70" in refused.stderr) == (2, True)


@on_a_loop
async def test_neighbours_that_start_under_different_ratings_greet_each_other(lay_out, monkeypatch):
    folders, now = lay_out(chain()), 30
    monkeypatch.setattr(Transport, "clock", lambda _: now)
    for bus in (2, 3):
        with_profile(folders[bus], "period,rating_mva:2\nday,100\nnight,120", period_seconds=60)
    async with serving(folders, 1, 2):
        now += 60
        async with serving(folders, 3) as nodes:
            await until(lambda: (own := view(nodes[3], 2)).connected or own.problem)
            assert (own := view(nodes[3], 2)).connected, own.problem
            await until(lambda: solved_together(folders))


def test_a_profile_with_no_column_for_the_bus_is_warned_of(lay_out, serve):
    folder = lay_out(chain())[3]
    with_profile(folder, "period,load_mw:2\n0:00,5")
    serve(folder)
    wait_for(lambda: "day.csv has no column for bus 3" in bus_command("status", folder).stdout)


def test_the_pages_load_form_submitted_as_it_is_changes_nothing(lay_out):
    folders = lay_out(chain())
    with_profile(folders[2], "period,load_scale\n0:00,0.55")
    page = LivePage("chain", Observer(folders.values))
    for _ in range(3):
        mw, mvar = page.view(2)["bus"]["load"]
        page.change(Change("load", 2, None, mw, mvar))
        page.refresh()
    assert load_config(folders[2]).buses[0].load_mw == 60
    assert not (folders[2] / "plan.json").exists()
    assert "Its profile makes the load 33.00 MW, 11.00 MVAr" in page.view(2)["bus"]["facts"]
