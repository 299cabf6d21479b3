"""Periods tile the clock, and each has the rows that a watch on the wall would show."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from bus_node.clock.times import DAY, Cycle, Span, Times
from bus_node.maths.settings import Horizon

ZONES = ("UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "America/Santiago")
CHANGES = [(3, 9), (3, 30), (4, 6), (9, 7), (10, 5), (10, 26), (11, 2)]


def drawn(seed):
    """A zone, a moment shortly before some zone's clocks change, and uneven times of day."""
    draw = random.Random(seed)
    moment = datetime(2031, *draw.choice(CHANGES), tzinfo=UTC).timestamp() - 1.3 * DAY
    starts = sorted(draw.sample(range(0, DAY, 1800), draw.choice([1, 3, 20, 48])))
    return draw.choice(ZONES), moment, starts


def on_the_wall(moment, zone):
    wall = datetime.fromtimestamp(moment, ZoneInfo(zone))
    return 3600 * wall.hour + 60 * wall.minute + wall.second


@pytest.mark.parametrize("seed", range(60))
def test_times_of_day_follow_the_wall(seed):
    zone, moment, starts = drawn(seed)
    times = Times(True, starts, [*starts[1:], starts[0] + DAY], zone)
    for row, (start, end), _ in list(times.during(Span(moment, moment + 3 * DAY)))[1:-1]:
        for probe in (start, (start + end) / 2, end - 1):
            begun = [i for i, each in enumerate(starts) if each <= on_the_wall(probe, zone)]
            assert row == (begun or [len(starts) - 1])[-1]
            assert times.at(probe).span == (start, end)


@pytest.mark.parametrize("seed", range(60))
def test_a_cycle_on_the_wall_tiles_the_clock(seed):
    zone, moment, starts = drawn(seed)
    hours = tuple(
        (b - a) / 3600 for a, b in zip(starts, [*starts[1:], starts[0] + DAY], strict=True)
    )
    cycle = Cycle(Horizon(len(hours), hours, starts[0] / 3600, time_zone=zone), None)
    first, astray = cycle.at(moment).number, 0
    for period in range(first, first + 4 * len(hours)):
        start, end = cycle.span_of(period)
        assert cycle.hours_of(period) == (end - start) / 3600 > 0
        assert cycle.at(start).number == cycle.at(end - 1).number == period
        astray += on_the_wall(start, zone) != starts[period % len(hours)]
    assert astray <= 2  # Those of a skipped hour.


@pytest.mark.parametrize(("days", "row"), [(-30, 7), (0, 7), (1, 31), (2, 31), (200, 31)])
def test_outside_dated_rows_the_nearest_day_repeats_by_the_wall(days, row):
    zone = ZoneInfo("Europe/Berlin")
    first = datetime(2031, 1, 1, tzinfo=zone)
    starts = [first.timestamp() + 3600 * n for n in range(48)]
    times = Times(False, starts, [x + 3600 for x in starts], zone.key)
    wall = datetime.fromordinal(first.toordinal() + days).replace(hour=7, minute=10, tzinfo=zone)
    found = times.at(wall.timestamp())
    assert (found.number, found.assumed) == (row, days not in (0, 1))
    assert found.span == (wall.timestamp() - 600, wall.timestamp() + 3000)


def test_a_row_only_stands_in_after_its_stated_end():
    times = Times(False, [0, 100], [40, 200], "UTC")
    assert [tuple(x) for x in times.during(Span(10, 150))] == [
        (0, (10, 40), False),
        (0, (40, 100), True),
        (1, (100, 150), False),
    ]
