"""The limits on a profile's size, and the quick way through its plain rows."""

import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from bus_node.config import tables
from bus_node.errors import InputError
from bus_node.formats import sheet
from bus_node.profiles.table import open_profile, read_profile
from bus_node.profiles.timetable import Timetable
from bus_node.schema import LOAD_SCALE, Column
from tests.bus_node.service.harness import chain


def table(path, rows, columns, cell="1"):
    headings = ",".join(f"load_mw:{bus}" for bus in range(1, columns + 1))
    path.write_text(headings + "\n" + (",".join([cell] * columns) + "\n") * rows)
    return path


def test_a_year_of_quarter_hours_for_150_buses_is_well_within_the_limits():
    assert sheet.MAX_ROWS > 35_136 and sheet.MAX_CELLS > 35_136 * 150 * 3


@pytest.mark.parametrize(("rows", "columns"), [(110_001, 1), (20_001, 1000)])
def test_a_larger_table_is_refused_before_any_cell_is_read(rows, columns, tmp_path):
    with pytest.raises(InputError, match=f"has more than {rows - 1:,} rows; the limits are"):
        open_profile(table(tmp_path / "long.csv", rows, columns, cell="x"))
    open_profile(table(tmp_path / "long.csv", rows - 1, columns, cell="x"))


def test_blank_rows_do_not_count(tmp_path):
    (path := tmp_path / "day.csv").write_text("period;load_scale\na;1\n" + ";\n" * 200_000)
    assert read_profile(open_profile(path)).names == ["a"]


def test_reading_takes_no_more_room_than_the_file_and_the_table(tmp_path):
    path = table(tmp_path / "long.csv", 4000, 100, cell="12.345")
    tracemalloc.start()
    profile = read_profile(open_profile(path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(profile.names) == 4000
    assert peak < 1.5 * (path.stat().st_size + 8 * 4000 * 100)


def test_a_bus_keeps_only_its_own_columns_and_reads_them_again_only_when_asked(tmp_path):
    config = replace(chain()[2], service=tables.Service(profile="day.csv", period_seconds=60))
    table(tmp_path / "day.csv", 3, 5)
    first = Timetable(tmp_path, config)
    assert list(first.profile.columns) == [Column("load_mw", 2)]
    assert Timetable(tmp_path, config, first).profile is first.profile
    table(tmp_path / "day.csv", 3, 5, cell="2")
    assert Timetable(tmp_path, config, first).profile is first.profile
    assert Timetable(tmp_path, config).in_period(0).buses[0].load_mw == 2


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.text("0123456789.,eE+-_ |%naif", min_size=1, max_size=7), st.sampled_from(",;"))
def test_the_quick_way_reads_a_cell_as_the_slow_one_does(tmp_path_factory, cell, separator):
    path = tmp_path_factory.getbasetemp() / "cell.csv"
    path.write_text(f'period{separator}load_scale\na{separator}"{cell}"\n')
    (row,) = open_profile(path).rows()
    try:
        quick = read_profile(open_profile(path)).period(0).get(LOAD_SCALE)
    except InputError:
        quick = None
    try:
        slow = row.number("load_scale")
    except InputError:
        slow = None
    assert quick == (slow if slow is not None and abs(slow) <= 1e18 else None)


def test_empty_cells_among_plain_ones_keep_their_places_and_hide_no_fault():
    text = "period,load_mw:1,line:1,load_mw:2\na,1,1,2\nb,,0,3\nc,4,,\n"
    profile = read_profile(open_profile("day.csv", text.encode()))
    assert list(map(list, profile.columns.values())) == [[1, 1, 4], [1, 0, 0], [2, 3, 3]]
    for row, column in (("d,,2,", "line:1"), ("d,,,1e19", "load_mw:2")):
        with pytest.raises(InputError, match=f"row 5, {column}: expected"):
            read_profile(open_profile("day.csv", (text + row).encode()))


def test_a_periods_name_holds_nothing_that_a_terminal_obeys(tmp_path):
    (path := tmp_path / "day.csv").write_text(
        'period,load_scale\n"a\x1b[2Jb\r\nc\x9b",1\n', "utf-8"
    )
    assert read_profile(open_profile(path)).names == ["a\ufffd[2Jb c\ufffd"]
