"""Times as markets, spreadsheets and pandas write them are read exactly, or refused."""

from datetime import datetime, time

import pandas as pd
import pytest

from bus_node.errors import InputError
from bus_node.profiles.table import as_csv, open_profile, read_profile

BERLIN = "Europe/Berlin"
MIDNIGHT = datetime.fromisoformat("2025-11-14T00:00+01:00").timestamp()


def read(cells, heading="time", **keywords):
    """`|` parts the rows and `;` the columns. Each row's value is its place in the file."""
    rows = [f"{cell};{index}" for index, cell in enumerate(cells.split("|"))]
    text = "\n".join([f"{heading};load_scale", *rows])
    return read_profile(open_profile("day.csv", text.encode()), **keywords)


def of_frame(index, **keywords):
    frame = pd.DataFrame({"load_scale": range(len(index))}, index=index)
    return read_profile(open_profile("the profile", as_csv(frame), from_frame=True), **keywords)


def hours(profile):
    return [
        (end - x) / 3600 for x, end in zip(profile.times.starts, profile.times.ends, strict=True)
    ]


def values(profile):
    return list(*profile.columns.values())


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", "2025-11-14T00:00|2025-11-14T00:15"),
        ("time", "2025-11-13T23:00:00.000Z|2025-11-13T23:15:00.000Z"),
        ("time", "2025-11-13T18:00-05:00|2025-11-13T18:15-05:00"),
        ("time", "2025-11-13T23:00:00-00:00|2025-11-13T23:15:00-00:00"),
        ("time", "2025-11-14 04:30:00 +0530|2025-11-14 04:45:00 +0530"),
        ("time", "2025-11-14 00:00:00+01|2025-11-14 00:15:00+01"),
        ("time", "2025-11-14T00:00+01:00[Europe/Berlin]|2025-11-14T00:15+01:00[Europe/Berlin]"),
        ("time", "2025-11-13 18:00 America/New_York|2025-11-13 18:15 America/New_York"),
        ("time", "2025-11-14 01:00 UTC+2|2025-11-14 01:15 UTC+2"),
        ("time", "2025/11/14 00:00:00|2025/11/14 00:15:00"),
        ("time", "2025.11.14 00:00|2025.11.14 00:15"),
        ("time", "2025-11-14_00:00|2025-11-14_00:15"),
        ("time", "2025-11-13 24:00|2025-11-14 00:15"),
        ("time", "14.11.2025|14.11.2025 00:15"),
        ("time", "14.11.25 0:00|14.11.25 0:15"),
        ("time", "14.11.2025 00.00|14.11.2025 00.15"),
        ("time", "14.11.2025 0.00.00|14.11.2025 0.15.00"),
        ("time", "14.11.2025, 00:00 Uhr|14.11.2025, 00:15 Uhr"),
        ("time", "14.11.2025 - 00:00|14.11.2025 - 00:15"),
        ("time", "14. 11. 2025 00:00 MEZ|14. 11. 2025 00:15 MEZ"),
        ("time", "Fr 14.11.2025 00:00|Fr 14.11.2025 00:15"),
        ("time", "Freitag, 14. November 2025 00:00|Freitag, 14. November 2025 00:15"),
        ("time", "14/11/2025 00h00|14/11/2025 00h15"),
        ("time", "14-11-2025 00:00|14-11-2025 00:15"),
        ("time", "11/14/25 12:00 AM|11/14/25 12:15 AM"),
        ("time", "11/14/2025 12am|11/14/2025 12:15am"),
        ("time", "11/13/2025 6:00:00 p.m. EST|11/13/2025 6:15:00 p.m. EST"),
        ("time", "11/13/2025 3:00:00 PM -08:00|11/13/2025 3:15:00 PM -08:00"),
        ("time", "14-Nov-25 00:00|14-Nov-25 00:15"),
        ("time", "14NOV2025 00:00|14NOV2025 00:15"),
        ("time", "Nov 14, 2025 12:00 AM|Nov 14, 2025 12:15 AM"),
        ("time", "Friday, November 14th, 2025 at 00:00|Friday, November 14th, 2025 at 00:15"),
        ("time", "Thu, 13 Nov 2025 23:00:00 GMT|Thu, 13 Nov 2025 23:15:00 GMT"),
        ("time", "Fri, 14 Nov 2025 00:00:00 +0100|Fri, 14 Nov 2025 00:15:00 +0100"),
        ("time", "Fri Nov 14 00:00:00 2025|Fri Nov 14 00:15:00 2025"),
        ("time", "Fri Nov 14 00:00:00 CET 2025|Fri Nov 14 00:15:00 CET 2025"),
        ("time", "00:00 14.11.2025|00:15 14.11.2025"),
        ("time", "202511140000|202511140015"),
        ("time", "20251114000000|20251114001500"),
        ("time", "20251113T230000Z|20251113T231500Z"),
        ("time", "20251113T2300Z|20251113T2315Z"),
        ("time", "20251114 0000|20251114 0015"),
        ("time", "20251114 00:00|20251114 00:15"),
        ("time", "20251113:2300 UTC|20251113:2315 UTC"),
        ("period", "1763074800|1763075700"),
        ("period", "1763074800.0|1763075700.0"),
        ("time (CET)", "1763074800000|1763075700000"),
        ("", "1763074800000000000|1763075700000000000"),
        ("period", "45975|45975,0104166667"),
        ("time", "45975.00000|45975.01042"),
        ("time", "45975.00|45975.01"),
        ("time", "14.11.2025 00:00-00:15|14.11.2025 00:15-00:30"),
        ("time", "14.11.2025 00:00 – 00:15|14.11.2025 00:15 – 00:30"),
        ("time", "14.11.2025 00.00 - 00.15|14.11.2025 00.15 - 00.30"),
        ("time", "14.11.2025 00:00 - 00:14|14.11.2025 00:15 - 00:29"),
        ("time", "14.11.2025 00:00-14.11.2025 00:15|14.11.2025 00:15-14.11.2025 00:30"),
        ("time", "2025-11-14 00:00-2025-11-14 00:15|2025-11-14 00:15-2025-11-14 00:30"),
        ("time", "2025-11-13T23:00Z/2025-11-13T23:15Z|2025-11-13T23:15Z/2025-11-13T23:30Z"),
        ("time", "11/14/2025 12:00 AM to 12:15 AM|11/14/2025 12:15 AM to 12:30 AM"),
        ("MTU (UTC)", "13/11/2025 23:00 - 13/11/2025 23:15|13/11/2025 23:15 - 13/11/2025 23:30"),
        ("Time (UTC-5)", "2025-11-13 18:00|2025-11-13 18:15"),
        ("Time [America/New_York]", "2025-11-13 18:00|2025-11-13 18:15"),
        ("time (EPT)", "2025-11-13 18:00|2025-11-13 18:15"),
        ("Datetime (Local)", "2025-11-14 00:00|2025-11-14 00:15"),
        ("utc_timestamp", "2025-11-13 23:00|2025-11-13 23:15"),
        ("datetime_beginning_utc", "11/13/2025 11:00:00 PM|11/13/2025 11:15:00 PM"),
        ("HourUTC", "2025-11-13 23:00|2025-11-13 23:15"),
        ("Time Stamp;Time Zone", "11/13/2025 18:00;EST|11/13/2025 18:15;EST"),
        ("Datum;Uhrzeit", "14.11.2025;00:00|14.11.2025;00:15"),
        ("Time;Date", "00:00;14.11.2025|00:15;14.11.2025"),
        ("Datum;Anfang;Ende", "14.11.2025;00:00;00:15|14.11.2025;00:15;00:30"),
        ("Delivery day;Period", "14.11.2025;00:00 - 00:15|14.11.2025;00:15 - 00:30"),
        ("period;start", "a;2025-11-14 00:00|b;2025-11-14 00:15"),
        (";time", "0;2025-11-14 00:00|1;2025-11-14 00:15"),
        ("Date;Time;End", "14.11.2025;00:00;00:14:59|14.11.2025;00:15;00:29:59"),
        ("SETTLEMENTDATE (AEST)", "2025/11/14 09:15:00|2025/11/14 09:30:00"),
        ("Time (end)", "2025-11-14 00:15|2025-11-14 00:30"),
        ("Date;Interval Ending", "11/14/2025;00:15|11/14/2025;00:30"),
        ("end;start", "1763075700;1763074800|1763076600;1763075700"),
        (
            "INTERVALSTARTTIME_GMT;INTERVALENDTIME_GMT",
            "2025-11-13 23:00;2025-11-13 23:15|2025-11-13 23:15;2025-11-13 23:30",
        ),
        (
            "Delivery Start (CET);Delivery End (CET)",
            "14.11.2025 00:00:00;14.11.2025 00:15:00|14.11.2025 00:15:00;14.11.2025 00:30:00",
        ),
        (
            "Start date;Start time;End date;End time",
            "14.11.2025;00:00;14.11.2025;00:15|14.11.2025;00:15;14.11.2025;00:30",
        ),
    ],
)
def test_each_spelling_gives_the_same_two_quarter_hours(heading, cells):
    times = read(cells, heading, zone=BERLIN, on_clock=True).times
    assert [x - MIDNIGHT for x in (*times.starts, *times.ends)] == [0, 900, 900, 1800]
    assert (times.daily, times.placed, times.zone) == (False, True, BERLIN)


@pytest.mark.parametrize(
    ("heading", "cells", "lengths"),
    [
        ("time", "25.10.2025|26.10.2025", [24, 25]),
        ("time", "20251025|20251026|20251027", [24, 25, 24]),
        ("date", "45975|45976", [24, 24]),
        ("date", "14.11.2025", [24]),
        ("time", "2025-12|2026-01|2026-02", [744, 744, 672]),
        ("time", "Dez 2025|Jan 2026", [744, 744]),
        ("time", "03.11.2025 - 09.11.2025|10.11.2025 - 16.11.2025", [168, 168]),
        ("time", "03.11.2025 - 10.11.2025|10.11.2025 - 17.11.2025", [168, 168]),
        ("time", "2025111423|2025111500", [1, 1]),
        ("time", "2025-11-14T22|2025-11-14T23", [1, 1]),
        ("time", "07.11.2025 18:00|07.11.2025 21:00|10.11.2025 00:00", [3, 51, 51]),
        ("time", "14.11.2025 10:00|14.11.2025 11:00|14.11.2025 13:00", [1, 2, 2]),
        ("time", "14.11.2025 22:00 - 23:00|14.11.2025 23:30 - 00:00", [1, 0.5]),
        ("time", "14.11.2025 00:00-01:00|14.11.2025 01:00-02:00", [1, 1]),
        ("time", "2025-11-14 00:00:00.9|2025-11-14 00:00:04.5", [0.001, 0.001]),
        ("time", "30.03.2025 01:00 - 02:00|30.03.2025 03:00 - 04:00", [1, 1]),
        (
            "time",
            "26.10.2025 02:00 - 03:00|26.10.2025 02:00 - 03:00|26.10.2025 03:00 - 04:00",
            [1] * 3,
        ),
        ("time", "26.10.25 01:30 - 02:30|26.10.25 02:30 - 02:30|26.10.25 02:30 - 03:30", [1] * 3),
        ("time", "26.10.2025 02:00 CEST|26.10.2025 02:00 CET", [1, 1]),
        ("time (CET)", "30.03.2025 01:00|30.03.2025 03:00|30.03.2025 04:00", [1] * 3),
        ("time", "Tue 11/04/2025|Wed 11/05/2025", [24, 24]),
        ("Date;Hour", "14.11.2025;23|14.11.2025;24|15.11.2025;1", [1] * 3),
        ("Date;Hour", "14.11.2025;23|15.11.2025;0", [1] * 2),
        ("Date;Hours", "14.11.2025;22 - 23|14.11.2025;23 - 00", [1] * 2),
        ("time", "00:00|06:00|22:00", [6, 16, 2]),
        ("time", "06:00|22:00", [16, 8]),
        ("time", "00:00|00:15|00:45|01:00|01:15", [0.25, 0.5, 0.25, 0.25, 0.25]),
        ("time", "08:00|10:00|14:00|16:00", [2, 4, 2, 2]),
        ("time", "00:00|04:00|12:00|16:00|20:00", [4, 8, 4, 4, 4]),
        ("time", "23:30|24:00|0:30", [0.5] * 3),
        ("time", "00:00|12:00|00:00|12:00", [12] * 4),
        ("time", "22:00-06:00|06:00-22:00", [8, 16]),
        ("time", "00-06|06-24", [6, 18]),
        ("time", "11 PM|1 AM", [2, 2]),
        ("time", "0h|6h", [6, 6]),
        ("time", "0000|0030|0100", [0.5] * 3),
        ("time", "00.00|00.15|00.30", [0.25] * 3),
        ("time", "9.30|9.45|10.00", [0.25] * 3),
        ("time", "Sun 18:00|Mon 00:00|Mon 12:00", [6, 12, 6]),
        ("time", "Sun 22:00 - 06:00|Mon 06:00 - 22:00|Mon 22:00 - 00:00", [8, 16, 2]),
        ("time", "Mon 06:00 - 22:00|Mon 22:00 - 06:00", [16, 8]),
        ("time", "Fri 22:00 - Mon 06:00|Mon 06:00 - Fri 22:00", [56, 112]),
        ("time", "Mon 06:00 - 06:00|Tue 06:00 - 05:30", [24, 23.5]),
        ("time", "11:00 PM - 00:00|00:00 - 1:00 AM", [1, 1]),
        ("Hour Ending", "01:00|02:00", [1, 1]),
    ],
)
def test_a_rows_length(heading, cells, lengths):
    assert hours(read(cells, heading, zone=BERLIN)) == pytest.approx(lengths, abs=1e-9)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("period", "1|2|3"),
        ("hour", "0|1|2"),
        ("", "0|4|8"),
        ("period", "2030|2040"),
        ("period", "night|peak 2|May Day"),
        ("period", "H1|H2"),
        ("period", "scenario 1 summary|market 2"),
        ("period", "|"),
    ],
)
def test_names_and_counts_have_no_times(heading, cells):
    assert read(cells, heading, on_clock=True).times is None


@pytest.mark.parametrize(
    ("cells", "keywords", "words"),
    [
        (
            "26.10.2025 02:00|26.10.2025 02:00",
            {},
            "row 3, period: '26.10.2025 02:00' .*--time-zone",
        ),
        ("30.03.2025 00:00|30.03.2025 01:00|30.03.2025 03:00", {}, "row 4.*--time-zone"),
        ("30.03.2025 00:00|30.03.2025 01:00|30.03.2025 03:00", {"zone": "UTC"}, "`time_zone`"),
        ("2025-03-09 01:30|2025-03-09 01:45|2025-03-09 03:00", {"zone": BERLIN}, "--time-zone"),
        ("30.03.2025 01:00|30.03.2025 02:00", {"zone": BERLIN}, "row 3.* skipped by the clocks"),
        ("26.10.2025 01:00|26.10.2025 02:00|26.10.2025 03:00", {"zone": BERLIN}, "row 3.* may be"),
        ("26.10.2025 02:55|26.10.2025 02:00|26.10.2025 02:05|26.10.2025 02:10", {}, "--time-zone"),
        ("04/10/2025 23:00|05/10/2025 00:00|05/10/2025 01:00|05/10/2025 03:00", {}, "--time-zone"),
        ("2033-04-03 01:50|2033-04-03 01:55|2033-04-03 01:30", {}, "--time-zone"),
        ("01/02/2025|02/02/2025", {}, "may be on 2025-02-01 or 2025-01-02"),
        ("11/04/2025 00:00|11/04/2025 01:00", {"on_clock": True}, "2025-04-11 or 2025-11-04"),
        ("2025-07-01 00:00 CET|2025-07-01 01:00 CET", {"on_clock": True, "zone": "UTC"}, "offsets"),
        ("13/01/2025|01/14/2025", {}, "is not a time"),
        ("28.02.2025 00:00|30.02.2025 00:00", {}, "row 3, period: '30.02.2025 00:00' is not"),
        ("Mon 14.11.2025|Tue 15.11.2025", {}, "row 2.* is not a time"),
        ("4 Nov 00:00|4 Nov 00:15", {}, "row 2.* is not a time"),
        ("14.11.2025 00:00||14.11.2025 00:30", {}, "row 3"),
        ("00:00||00:30", {}, "row 3"),
        ("00:00|00:61", {}, "row 3"),
        ("11:00 AM|12:00|1:00", {}, "row 3.* AM or PM"),
        ("11:00 AM - 12:00 PM|12:00 PM - 1:00", {}, "row 3.* AM or PM"),
        ("11/14/2025 4:00 - 9:00 p.m.|11/15/2025 4:00 - 9:00 p.m.", {}, "row 2.* AM or PM"),
        ("24:00|25:00", {}, "row 3"),
        ("2025-11-14 00:00 XYZ|2025-11-14 01:00 XYZ", {}, "no known zone"),
        ("2025-11-14 00:00Z|2025-11-14 01:00", {}, "row 3.* has no zone"),
        ("00:00-00:30|00:15-00:45", {}, "row 2.* must end"),
        ("00:00-00:30|00:30", {}, "row 3.* has no end"),
        ("00:00|12:00|00:00", {"on_clock": True}, "row 4.* add dates"),
        ("02:30|02:45|02:00|02:15|02:30", {}, "--time-zone"),
        ("0|15|30", {}, "row 3.* neither a count nor a time"),
        ("0 min|15 min", {}, "row 2"),
        ("2025-W45|2025-W46", {}, "row 2"),
        ("Nov 4|Nov 5", {}, "row 2"),
        ("4 août 2025|5 août 2025", {}, "row 2"),
        ("202511|202512", {}, "row 2"),
        ("0|900|1800", {"heading": "period"}, "row 3"),
        ("1|2", {"heading": "time (min)"}, "row 2"),
        ("1|2", {"heading": "day"}, "row 2"),
        ("00:00|01:00", {"heading": "Time (Eastern)"}, "'eastern', which is no known zone"),
        ("Jan|Feb", {}, "row 2"),
        ("1763074800|x", {}, "row "),
        ("45975.25|x", {}, "row "),
        ("1,76307E+12|1,76307E+12", {}, "row 3"),
        ("00:00|" + "1:" * 5000, {}, "row 3.* too long"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_cell(cells, keywords, words):
    with pytest.raises(InputError, match=words):
        read(cells, **keywords)
    assert values(read(cells, **keywords, timed=False)) == list(range(cells.count("|") + 1))


@pytest.mark.parametrize(
    "cells", ["11/04/2025 00:00 EST|11/04/2025 00:30 EST", "4.11.25|4.11.25 0:30"]
)
def test_lengths_are_enough_where_no_clock_is_followed(cells):
    profile = read(cells)
    assert (hours(profile), profile.times.placed) == ([0.5, 0.5], False)


def test_a_clock_takes_this_machines_zone_unless_one_is_stated(monkeypatch):
    monkeypatch.setattr("bus_node.clock.reading.machine_zone", lambda: BERLIN)
    assert read("14.11.2025 00:00", on_clock=True).times.starts == [MIDNIGHT]
    for cells, zone, meant in [
        ("00:00|01:00", "", BERLIN),
        ("00:00|01:00", "Asia/Tokyo", "Asia/Tokyo"),
        ("00:00Z|01:00Z", "Asia/Tokyo", "UTC"),
        ("00:00+02:00|01:00+02:00", "", "Etc/GMT-2"),
        ("00:00 EST|01:00 EST", "", "America/New_York"),
        ("1763074800|1763075700", "", BERLIN),
    ]:
        assert read(cells, zone=zone, on_clock=True).times.zone == meant, cells


@pytest.mark.parametrize("day", ["", "14.11.2025 "])
def test_an_empty_cell_keeps_the_value_before_it_in_time(day):
    text = f"time,load_scale\n{day}03:00,\n{day}02:00,2\n{day}01:00,\n{day}00:00,1\n"
    profile = read_profile(open_profile("day.csv", text.encode()))
    assert (values(profile), hours(profile)) == ([1, 1, 2, 2], [1] * 4)
    assert (profile.names[0], profile.place(0)) == (f"{day}00:00", "day.csv, row 5")


QUARTERS = pd.date_range("2025-11-14", periods=4, freq="15min")


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS,
        QUARTERS.tz_localize(BERLIN),
        QUARTERS.tz_localize(BERLIN).tz_convert("UTC").rename("snapshot"),
        QUARTERS.tz_localize(BERLIN).tz_convert("Asia/Kolkata"),
        QUARTERS.to_period(),
        QUARTERS.shift(1).rename("end"),
        pd.interval_range(QUARTERS[0], periods=4, freq="15min"),
        pd.interval_range(QUARTERS[0].tz_localize("CET"), periods=4, freq="15min", closed="left"),
        pd.MultiIndex.from_arrays([QUARTERS.normalize(), QUARTERS.time]),
        pd.MultiIndex.from_arrays([QUARTERS.date, QUARTERS.time], names=["date", "time"]),
        pd.MultiIndex.from_arrays([QUARTERS, QUARTERS.shift(1)], names=["start", "end"]),
        pd.MultiIndex.from_product([[2025], QUARTERS], names=["period", "timestep"]),
        pd.MultiIndex.from_product([["base"], QUARTERS], names=["scenario", "when"]),
        pd.MultiIndex.from_product([QUARTERS[:1], QUARTERS - QUARTERS[0]]),
    ],
)
def test_each_index_of_pandas_gives_the_same_hour(index):
    times = of_frame(index, zone=BERLIN).times
    assert [x - MIDNIGHT for x in (*times.starts, times.ends[-1])] == [0, 900, 1800, 2700, 3600]


@pytest.mark.parametrize(
    ("index", "lengths"),
    [
        (pd.timedelta_range(0, periods=5, freq="12h"), [12] * 5),
        (pd.timedelta_range(0, periods=2, freq="D"), [24] * 2),
        (pd.period_range("2025-01", periods=2, freq="M"), [744, 672]),
        (pd.date_range("2025-10-25", periods=3, tz=BERLIN), [24, 25, 24]),
        (pd.date_range("2025-10-26", periods=6, freq="h", tz=BERLIN), [1] * 6),
        (pd.interval_range(pd.Timedelta(0), periods=2, freq="30min"), [0.5] * 2),
        ([time(6), time(6, 30)], [0.5] * 2),
    ],
)
def test_the_lengths_of_an_index(index, lengths):
    assert hours(of_frame(index)) == lengths


def test_a_nan_is_refused_with_its_place():
    frame = pd.DataFrame({"load_scale": [1, 1, None, None], "notes": None}, index=QUARTERS)
    with pytest.raises(InputError, match=r"row 2 \(2025-11-14 00:30:00\), load_scale: .* missing"):
        as_csv(frame)
    assert as_csv(frame.fillna({"load_scale": 0}))
