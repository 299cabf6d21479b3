"""A table has one decimal mark, however a program in any language saves it."""

import csv
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bus_node.config import tables
from bus_node.errors import InputError
from bus_node.profiles.table import open_profile, read_profile
from bus_node.profiles.timetable import Timetable
from tests.bus_node.service.harness import chain


def read(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    profile = read_profile(open_profile(path))
    return profile.names, [list(values) for values in profile.columns.values()]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('period,load_scale,load_mw:39,line:1\r\na,0.95,"1,104",TRUE\r\n', "utf-8-sig"),
        ("period;load_scale;load_mw:39;line:1\r\na;0,95;1.104;WAHR\r\n", "cp1252"),
        ("period\tload_scale\tload_mw:39\tline:1\r\na\t95,0%\t1.104\t1\r\n", "utf-16"),
        ('"period","load_scale","load_mw:39","line:1"\n"a","0,95",1.104,WAHR\n', "utf-8"),
        ("period;load_scale;load_mw:39;line:1\na;9,50E-01;1\u202f104;1\n", "utf-8"),
        ("period;load_scale;load_mw:39;line:1\na;0.95;1'104;1\n", "utf-8"),
        (",load_scale,load_mw:39,line:1\na,0.95,1104.0,True\n", "utf-8"),
        (";Time;load_scale;load_mw:39;line:1\n0;a;0,95;1104,0;True\n", "utf-8"),
        ("Unnamed: 0;load_scale;load_mw:39;line:1;notes\na;0,95;1.104;1;v1.5\n", "utf-8"),
    ],
)
def test_a_table_is_read_as_it_was_meant(text, encoding, tmp_path):
    assert read(tmp_path / "day.csv", text, encoding) == (["a"], [[0.95], [1104], [1]])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("load_scale\n1.025\n", [1.025]),
        ("load_scale\n1,025\n0,9\n", [1.025, 0.9]),
        ("period,load_scale\n01.03.2031,1.025\n", [1.025]),
        ("period;load_scale\n1.5;1,025\n", [1.025]),
        ("period;load_mw:1\na;1.104\nb;2.000.000\n", [1104, 2e6]),
    ],
)
def test_only_numbers_and_the_separator_tell_the_mark(text, values, tmp_path):
    assert read(tmp_path / "day.csv", text)[1] == [values]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("period;load_mw:1\na;9\nb;1.104\n", "row 3, load_mw:1: '1.104' may be 1.104 or 1104"),
        ('period,load_mw:1\na,"1,104"\n', "row 2, load_mw:1: '1,104' may be 1.104 or 1104"),
        ("period\tload_mw:1\na\t1.104\n", "may be 1.104 or 1104"),
        ("load_mw:1\n1,104\n", "may be 1.104 or 1104"),
        (
            "load_scale;load_mw:1\n0,9;1\n1;2.5\n",
            "row 3, load_mw:1: '2.5' has a decimal point, but '0,9' in row 2, load_scale, has",
        ),
        ("period,load_scale\na,0,9\n", "row 2: .* a number has a comma and no quotes"),
        ("period;load_scale\na;01.03.2031\n", "expected a number, got '01.03.2031'"),
    ],
)
def test_a_mark_in_doubt_is_refused_with_its_cell(text, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path / "day.csv", text)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.integers(-(10**7), 10**7), st.integers(0, 4)), min_size=1, max_size=3),
    st.sampled_from([",.", ";,", "\t.", "\t,", ",,"]),
    st.booleans(),
)
def test_no_setting_of_a_spreadsheet_gives_another_number(tmp_path_factory, cells, marks, grouped):
    """With commas for both, whole thousands look like a plain file, so none are written there."""
    (separator, mark), path = marks, tmp_path_factory.getbasetemp() / "setting.csv"
    style = "," * (grouped and marks != ",,")
    texts = [f"{digits / 10**places:{style}.{places}f}" for digits, places in cells]
    swap = str.maketrans(".,", ",." if mark == "," else ".,")
    with path.open("w", newline="") as file:
        rows = [("period", "load_mw:1"), *(("a", text.translate(swap)) for text in texts)]
        csv.writer(file, delimiter=separator).writerows(rows)
    try:
        found = read(path, path.read_text())[1]
    except InputError as error:
        assert "no cell shows" in str(error)
        assert all(places in (0, 3) for _, places in cells)
    else:
        assert found == [[digits / 10**places for digits, places in cells]]


def test_a_served_bus_takes_the_mark_from_the_columns_of_others_too(tmp_path):
    (tmp_path / "day.csv").write_text(
        "time;load_mw:2;load_mw:9\n12:30 AM;1.104;\n06:00:00 PM;7;0,5"
    )
    service = tables.Service(profile="day.csv", time_zone="UTC")
    timetable = Timetable(tmp_path, replace(chain()[2], service=service))
    moments = (datetime(2031, 1, 1, hour, tzinfo=UTC).timestamp() for hour in (1, 17, 18))
    periods = list(map(timetable.number_at, moments))
    assert [timetable.in_period(each).buses[0].load_mw for each in periods] == [1104, 1104, 7]


@pytest.mark.parametrize(
    "text",
    [
        'period,price_per_mwh:1,load_mw:2\na,"$1,020.5",1\nb,-$3,2\n',
        "period,price_per_mwh:1,load_mw:2\na,$1020.50,1\nb,($3.00),2\n",
        "period;price_per_mwh:1;load_mw:2\na;1.020,50 €;1\nb;-3 EUR;2\n",
        "period,price_per_mwh:1,load_mw:2\n,$,-\na,1020.5,1\nb,(3),2\n",
        "period,price_per_mwh:1,load_mw:2\na,1020.5,1\nb,3-,2\n",
        "period,price_per_mwh:1,load_mw:2\n,$/MWh,MW\na,1020.5,1\nb,-3,2\n",
        "period;price_per_mwh:1;load_mw:2\nhh:mm;[€/MWh];\na;1020,5;1\nb;-3;2\n",
    ],
)
def test_currencies_and_a_row_of_units_change_nothing(text, tmp_path):
    assert read(tmp_path / "day.csv", text) == (["a", "b"], [[1020.5, -3], [1, 2]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("period,load_mw:2\n,kW\na,1\n", "row 2, load_mw:2: 'kW' is not this column's unit"),
        ("period,price_per_mwh:1\n,ct/kWh\na,1\n", "'ct/kWh' is not this column's unit"),
        ("period,load_scale\n,%\na,90\n", "'%' is not this column's unit"),
        ("period,load_mw:2\na,$1\n", "row 2, load_mw:2: expected a number and no price"),
        ("period,load_mw:2\na,-\nb,1\n", "row 2, load_mw:2: expected a number"),
        ("period,load_mw:2\na,n/a\nb,1\n", "row 2, load_mw:2: expected a number"),
        ("period,load_mw:2,load_mw:3\na,1,\nb,1,\n", "the column load_mw:3 has no value"),
    ],
)
def test_another_unit_or_no_value_is_refused(text, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path / "day.csv", text)
