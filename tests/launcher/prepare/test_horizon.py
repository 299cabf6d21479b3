"""What a horizon is made from, and how it goes into folders."""

import dataclasses
import json
import math
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import peeropf
from benchmarks import days
from bus_node.config.file import load_config
from bus_node.config.per_unit import buses_of
from bus_node.profiles.timetable import Timetable
from launcher.cases.storage import COLUMNS
from launcher.prepare.own_method import method_named
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from peeropf import InputError
from tests.commands import command
from tests.launcher.methods.samples import AuxiliaryProblem
from tests.paths import ROOT

CASE = peeropf.load_case("case9").with_storage(5, mw=10, mwh=40, energy_mwh=20)
DAY = [f"{hour:02}:00" for hour in range(24)]


def grid_of(names=None, case=CASE, **options):
    profile = None if names is None else pd.DataFrame({"load_scale": 1.0}, index=names)
    return grid_for(case, Options(horizon=True, **options), profile)


@pytest.mark.parametrize(
    ("names", "elapsed", "flag", "hours"),
    [
        (None, None, None, [1]),
        (["a", "b"], 0.25, None, [0.25] * 2),
        (["00:00", "00:30"], 0.25, None, [0.5] * 2),
        (["00:00", "00:30"], 0.25, 2, [2] * 2),
        (["23:40", "24:00", "0:20"], None, None, [1 / 3] * 3),
        (["11:00 PM", "1:00 am"], None, None, [2] * 2),
        (["02:00", "06:00", "18:00"], None, None, [4, 12, 8]),
        (["31.12.2030 23:45", "01.01.2031 00:00"], None, None, [0.25] * 2),
        (["2031-01-01", "2031-01-02", "2031-01-04"], None, None, [24, 48, 48]),
        (pd.date_range("2031-03-30 01:00", periods=3, freq="h", tz="CET"), 9, None, [1] * 3),
    ],
)
def test_a_periods_length(names, elapsed, flag, hours):
    grid = grid_of(names, dataclasses.replace(CASE, time_elapsed=elapsed), period_hours=flag)
    assert [period.hours for period in grid.periods] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"names": ["01:00", "02:00", "02:00"]}, "row 2, period: '02:00' is the time of the row"),
        ({"names": ["2031-01-02", "2031-01-02"]}, "is the time of another row"),
        ({"names": ["01:00", "03:00", "02:00"]}, "'02:00' is not within a day"),
        ({"names": ["01:00", "noon"]}, "row 1, period: 'noon' is not a time.* --period-hours"),
        ({"names": [0, 0.25]}, "row 1, period: 0.25 may be in hours or in days"),
        ({"names": range(2017)}, "2,017 periods, and a horizon at most 2,016"),
        ({"period_hours": 0}, "--period-hours must be a number above 0"),
        (
            {"case": dataclasses.replace(CASE, time_elapsed=0)},
            "time_elapsed: .* must have a length",
        ),
        ({"ramp": -1}, "--ramp must be a number above 0"),
        ({"final_energy": "full"}, "--final-energy is one of free, keep"),
        ({"method": "paper"}, "--horizon is not for --method paper"),
        ({"method": method_named(AuxiliaryProblem)}, "--horizon is not for --method .*Problem"),
    ],
)
def test_a_bad_horizon_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        grid_of(**arguments)


@pytest.mark.parametrize("flag", [("--ramp", 1), ("--period-hours", 1), ("--profile", "day.csv")])
def test_flags_of_a_horizon_need_one(flag, tmp_path):
    done = command("split", "case9", "--out", tmp_path, *flag)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "--horizon" in done.stderr


def with_cell(column, value):
    table = CASE.storage.copy()
    table[0, COLUMNS.index(column)] = value
    return dataclasses.replace(CASE, storage=table)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("charge_efficiency", 0, "charge_efficiency: expected a share above 0 and at most 1"),
        ("discharge_efficiency", 95, "discharge_efficiency: .* such as 0.95 for 95%"),
        ("energy", 41, "energy: 41 is above the rating, 40 MWh"),
        ("charge_rating", -1, "charge_rating: expected a finite number from 0"),
        ("qmin", 1, "qmin and qmax"),
        ("storage_bus", 99, "there is no such bus"),
    ],
)
def test_a_bad_battery_is_refused_with_its_row_and_column(column, value, words):
    with pytest.raises(InputError, match=rf"storage row 1 \(bus \d+\).*{words}"):
        grid_of(case=with_cell(column, value))


def test_any_cell_of_a_battery_is_refused_or_gives_valid_folders(lay_out):
    draw, ends = random.Random(0), set()
    for _ in range(150):
        value = draw.choice([0, -1, 0.5, 1e-300, 1e9, 1e300, math.inf, -math.inf, math.nan])
        try:
            grid = grid_of(case=with_cell(draw.choice(COLUMNS), value))
        except InputError:
            ends.add("refused")
        else:
            config = split(grid, Options())[5]
            (folder,) = lay_out({5: replace(config, lines=(), neighbours=())}).values()
            assert load_config(folder).buses == config.buses
            ends.add("valid")
    assert len(ends) == 2


def test_with_storage_names_its_own_keywords():
    with pytest.raises(InputError, match="at bus 5, mwh: expected a finite number from 0"):
        CASE.with_storage(5, mw=1, mwh=-1)
    with pytest.raises(InputError, match="no bus 10"):
        CASE.with_storage(10, mw=1, mwh=1)


def test_a_ramp_is_the_flags_or_else_twice_ramp_30():
    gen = CASE.gen.copy()
    gen[0, 18] = 7
    case = dataclasses.replace(CASE, gen=gen)
    for share, ramps in ((None, [14, None, None]), (0.1, [24, 29, 26])):
        found = grid_of(case=case, ramp=share).generators_by_row()
        assert [found[row].ramp_mw_per_hour for row in (1, 2, 3)] == ramps
    gen[0, 18] = np.nan
    with pytest.raises(InputError, match="gen row 1: RAMP_30 is nan"):
        grid_of(case=dataclasses.replace(CASE, gen=gen))


@pytest.mark.parametrize("seed", range(3000, 3008))
def test_folders_hold_their_own_part_of_a_day_to_the_last_bit(seed, lay_out):
    day = days.seeded(seed)
    options = Options(horizon=True, areas=[None, 2][seed % 2], **day.options)
    configs = split(grid_for(day.case, options, day.profile), options, rolling=False)
    for key, folder in lay_out(configs).items():
        table = Timetable(folder, load_config(folder))
        assert buses_of(table.in_period(0)) == buses_of(configs[key])
        own = {each.row for bus in configs[key].buses for each in bus.generators}
        prices = pd.read_csv(folder / "profile.csv").filter(like="price").columns
        assert {int(heading.partition(":")[2]) for heading in prices} == own


@pytest.mark.parametrize(
    "names",
    [
        DAY,
        DAY[::6],
        [*DAY[1:], "24:00"],
        DAY[12:] + DAY[:12],
        ["03:00", "08:30", "19:00"],
    ],
)
@pytest.mark.parametrize("month", [1, 7])
def test_a_served_day_falls_at_its_own_times_all_year(names, month, lay_out):
    options = Options(time_zone="Europe/Berlin")
    (folder, *_) = lay_out(split(grid_of(names), options)).values()
    table = Timetable(folder, load_config(folder))
    moment = datetime(2031, month, 6, 18, 40, tzinfo=ZoneInfo("Europe/Berlin"))
    ahead = table.in_period(table.number_at(moment.timestamp())).ahead
    first = max(name for name in names if name <= "18:40")
    at = list(names).index(first)
    assert list(ahead.names) == [*names[at:], *names[:at]]
    assert f"{datetime.fromtimestamp(ahead.spans[0].start, moment.tzinfo):%H:%M}" == first


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        ([f"06.05.2031 {each}" for each in DAY], ()),
        (DAY[17:20], ()),
        (["0", "15", "30"], ("--period-hours", 0.25)),
        (["26.10.2025 02:00", "26.10.2025 02:00"], ("--period-hours", 1)),
    ],
)
def test_split_writes_its_zone_and_folders_that_can_be_served(names, flags, tmp_path):
    (tmp_path / "day.csv").write_text("time,load_scale\n" + "".join(f"{x},1\n" for x in names))
    words = ("case9", "--horizon", "--profile", tmp_path / "day.csv", "--out", tmp_path, *flags)
    assert command("split", *words).returncode == 0
    config = load_config(tmp_path / "bus-5")
    assert config.service.time_zone and Timetable(tmp_path / "bus-5", config).at(0)


BATTERY = ("examples/battery.m", "--profile", "examples/evening.csv", "--horizon")


def test_out_has_the_stores_and_what_they_save(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    done = command("solve", *BATTERY, "--runtime", "simulate", "--out", tmp_path)
    storage = pd.read_csv(tmp_path / "storage.csv")
    assert list(storage) == ["period", "row", "bus", "p_mw", "q_mvar", "energy_mwh", "verified"]
    result = peeropf.Result.from_json((tmp_path / "result.json").read_text())
    saved = f"1 store saves {result.store_saving:,.2f}"
    page = (tmp_path / "report.html").read_text()
    assert saved in done.stdout
    assert all(words in page for words in (saved, "Store 1, at bus 3", "Stored, MWh"))
    assert "warning" not in done.stderr
    assert len(result.periods) == len(storage) == 24


def test_compare_and_experiments_take_a_day(tmp_path):
    (tmp_path / "day.csv").write_text("load_scale\n0.6\n1\n")
    case = ROOT / "examples/battery.m"
    done = command("compare", case, "--profile", tmp_path / "day.csv", "--horizon", "--json")
    found = json.loads(done.stdout)
    assert abs(found["cost_gap"]) < 1e-5
    assert abs(found["differences"]["energy_mwh"]["amount"]) < 0.1

    (tmp_path / "sweep.toml").write_text(
        f'cases = ["{case}"]\nreference = "ipopt"\n[options]\nhorizon = true\nprofile = "day.csv"\n'
        '[[fault]]\nkind = "loss"\nrate = 0.2\n'
    )
    assert command("experiment", tmp_path / "sweep.toml", "--out", tmp_path / "o").returncode == 0
    (run,) = pd.read_csv(tmp_path / "o" / "runs.csv").itertuples()
    assert run.cost == found["peers"]["cost"]
    assert abs(run.cost_gap) < 1e-5
