"""Random timelines, in random spellings and zones, across both changes of the clocks."""

import random
from collections import Counter
from datetime import UTC, datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

from bus_node.errors import InputError
from bus_node.profiles.table import open_profile, read_profile

ZONES = [
    "Europe/Berlin",
    "Europe/London",
    "America/New_York",
    "America/Los_Angeles",
    "America/Santiago",
    "Australia/Sydney",
    "Australia/Lord_Howe",
    "Asia/Kolkata",
    "UTC",
]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"]
DATES += ["%d-%m-%Y", "%d-%b-%y", "%b %d, %Y", "%A %d %B %Y", "%a %m/%d/%Y", "%Y%m%d"]
CLOCKS = [" %H:%M", " %H:%M:%S", " %I:%M %p", " %H.%M", ", %H:%M:%S.%f", " %I:%M:%S%p"]
SUFFIXES = ["", "", "", "%z", " %z", " %Z", " (%Z)"]


def a_moment(draw, zone):
    """Mostly it is one at which that zone sets its clocks."""
    first = int(datetime(draw.randint(2023, 2035), 1, 1, tzinfo=UTC).timestamp())

    def changes(moments):
        offsets = [datetime.fromtimestamp(each, zone).utcoffset() for each in moments]
        return [x for x, a, b in zip(moments[1:], offsets, offsets[1:], strict=False) if a != b]

    days = changes(range(first, first + 365 * 86400, 86400))
    if not days or draw.random() < 0.2:
        return first + 3600 * draw.randrange(8760)
    day = draw.choice(days)
    return changes(range(day - 86400, day + 1, 1800))[0]


def a_table(draw, stated):
    """Give its text, zone and true bounds. With no zone, a gap could hide a change of clock."""
    zone, count = ZoneInfo(draw.choice(ZONES)), draw.randint(4, 60)
    step = draw.choice([300, 900, 900, 1800, 3600, 3600, 7200])
    steps = [step] * count
    if stated and count > 8 and draw.random() < 0.2:
        steps[draw.randrange(count - 2)] *= draw.choice([2, 3, 50])
    bounds = list(accumulate(steps, initial=a_moment(draw, zone) - step * draw.randrange(count)))
    form = draw.choice(DATES) + draw.choice(CLOCKS) + draw.choice(SUFFIXES)
    spell = draw.choice(
        [lambda at: at.strftime(form)] * 12
        + [
            datetime.isoformat,
            lambda at: at.astimezone(UTC).strftime("%Y%m%dT%H%M%SZ"),
            lambda at: at.strftime("%Y%m%d%H%M"),
            lambda at: f"{at.timestamp() * 1000:.0f}",
            lambda at: f"{at.replace(tzinfo=UTC).timestamp() / 86400 + 25569:.6f}",
        ]
    )
    cells = [spell(datetime.fromtimestamp(each, zone)) for each in bounds]
    heading, between = draw.choice([("time", None)] * 3 + [("from;to", ";"), ("MTU", " - ")])
    rows = [
        f"{between.join(cells[at : at + 2]) if between else cells[at]};{at}" for at in range(count)
    ]
    rows = rows[:: draw.choice([1, 1, -1])]
    return "\n".join([f"{heading};load_scale", *rows]), zone.key, bounds


def outcome(seed):
    text, zone, bounds = a_table(random.Random(seed), stated := seed % 3 > 0)
    sheet = open_profile("table", text.encode())
    try:
        profile = read_profile(sheet, zone=zone * stated, on_clock=stated)
    except InputError as error:
        assert str(error).startswith("table, row "), seed
        return stated, "refused"
    times = profile.times
    if times is None:
        return stated, f"wrong under seed {seed}"
    shift = 0 if times.placed else times.starts[0] - bounds[0]
    found = [x - shift for x in times.starts], [x - shift for x in times.ends]
    is_right = found == (bounds[:-1], bounds[1:])
    in_order = list(*profile.columns.values()) == list(range(len(bounds) - 1))
    return stated, "exact" if is_right and in_order else f"wrong under seed {seed}"


def test_each_is_read_exactly_or_refused_and_most_are_read():
    outcomes = Counter(map(outcome, range(1500)))
    assert {end for _, end in outcomes} == {"exact", "refused"}
    assert outcomes[True, "exact"] > 4 * outcomes[True, "refused"]
    assert outcomes[False, "exact"] > outcomes[False, "refused"]
