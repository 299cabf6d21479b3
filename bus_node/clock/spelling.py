"""What the cells of a column of times say: a date, a time on the wall and a zone, as written."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import partial
from typing import NamedTuple, TypeVar

from bus_node.clock.times import DAY

T = TypeVar("T")
EPOCH = datetime(1970, 1, 1)
_NAMED = r"jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_GERMAN = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_LIKE_A_TIME = re.compile(
    rf"""\d:\d|\d[-./]\d\d?[-./]\d|\d{{4}}[-/ ]?[wq]\d|q\d[-/ ]\d{{4}}|\d{{8}}
    |^[3-7]\d{{4}}[.,]\d|^pt?\d+[dhms]
    |^(\d{{4}}[-/]\d\d?|\d\d?[-/]\d{{4}}|\d\d?/\d\d?|\d\d?\.\d\d?\.|[(\[][\d.]+,\ [\d.]+[)\]])$
    |^\d\d?\ ?[-–]\ ?\d\d?$|\d\ ?([ap]\.?m|h|hrs?|hours?|uhr|min|minutes?|s|sec|days?)(?![a-z])
    |\d[-./ ]*({_NAMED})[a-z]*[-./, ]*\d|^\d\d?\.?\ \w+\.?\ \d{{4}}|\d[年년]
    |\b({_NAMED})[a-z]*[-./\ ]+\d\d?[a-z]*[-,./\ ]+\d\d
    |^(\d+[-. ]+)?({_NAMED})(r?uary|ch|il|[ey]|ust|t|t?ember|ober)?([-./ ]+\d+)?$
    |^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$""",
    re.I | re.M | re.X,
)
_REWRITES = [
    (re.compile(pattern, re.I | re.M), plain)
    for pattern, plain in {
        r"(?<=\d) 0 days": "",
        r"^[(\[](.*), (.*)[)\]]$": r"\1 - \2",
        r"\b(\d{4})(\d\d)(\d\d)(?:[t_ :-]?(?=\d\d)|\b)": r"\1-\2-\3 ",
        r"(?<=-\d\d[ t])(\d\d)(\d\d)(\d\d)": r"\1:\2:\3",
        r"(?:(?<=[-./]\d\d[ t])|(?<=\d{4} ))(\d\d)(\d\d)(?![\d./]|-\d\d-)": r"\1:\2",
        r"(?<=\d[ t])(\d\d?)\.(\d\d)\.(\d\d)(?![\d.])": r"\1:\2:\3",
        r"(?<![\d.:])(\d\d?)[.h](\d\d)(?![\d.])": r"\1:\2",
        r"(?<![\d.:])(\d\d?)(?: ?h\b|(?= ?[ap]\.?m\b| uhr))": r"\1:00",
        r"(?<![^ \n])(\d\d?) ?[-–] ?(\d\d?)$": r"\1:00 - \2:00",
        r"(?:(?<=[-./]\d\d[ t])|(?<=\d{4} ))(\d\d?)(?=z?$)": r"\1:00",
        r"^(.*\d:\d\d.*?),? (\d{4}|\d+[-./]\d+[-./]\d+)(?<![-–].{11})(?<![-–].{9})$": r"\2 \1",
    }.items()
]
"""Each turns a rarer spelling into the usual one: a date, a time with colons, and a zone."""
_UNTIL = re.compile(
    r" (?:-|to|bis|until) | ?[–—] ?|/(?=\d{4}-)|(?<=\.\d{4})-(?=\d\d?\.)"
    r"|(?:(?<=:\d\d)|(?<=[ap]m))-(?=\d\d?:\d\d|\d+[./]|\d{4}-)",
    re.I,
)
_CELL = re.compile(r"([^:]*?)(\d\d?:[\d:.,]+(?: ?[ap]\.?m\b\.?)?|$)(?: ?uhr| ?h\b)?(.*)", re.I)
_COUNT = re.compile(r"(?:day (\d{1,4})|(\d{1,4}) days?)[, ]*", re.I)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?,? ?(?:([ap])\.?m\.?)?", re.I)


class DoubtError(Exception):
    """The times cannot be read for certain. Its arguments are a cell's index and the reason."""


class MisfitError(DoubtError):
    """This reading of the times is impossible, so another one may be the right one."""


class Written(NamedTuple):
    """The parts of each cell of a column. A part that is missing is empty."""

    dates: Sequence[str]
    clocks: Sequence[str]
    zones: Sequence[str]

    @property
    def is_dated(self) -> bool:
        return any(re.search(r"\d", x) and not _COUNT.fullmatch(x) for x in set(self.dates))

    def walls(self, order: str) -> list[float]:
        """Count the seconds on the wall since 1970, or with no dates since the first midnight."""
        dated, clocks = self.is_dated, each_once(_seconds, self.clocks)
        if not dated and not all(cells := list(map(str.__add__, self.dates, self.clocks))):
            raise DoubtError(cells.index(""), "is not a time, as the others are")
        days = each_once(partial(_day, order=order) if dated else _day_of_a_count, self.dates)
        return [day * DAY + clock for day, clock in zip(days, clocks, strict=True)]


def each_once(meaning: Callable[[str], T], texts: Sequence[str]) -> list[T]:
    """Apply `meaning` once to each distinct text. A year has only 365 dates and 96 times of day."""
    known = {}
    for text in dict.fromkeys(texts):
        try:
            known[text] = meaning(text)
        except (ValueError, OverflowError):
            usual = "a time such as 2025-11-04 06:15 or 06:15, spelt as the others are"
            raise MisfitError(texts.index(text), f"is not {usual}") from None
    return list(map(known.__getitem__, texts))


def looks_like_times(cells: Sequence[str]) -> bool:
    return bool(_LIKE_A_TIME.search("\n".join(cell[:100] for cell in cells)))


def written(cells: Sequence[str]) -> tuple[Written, Written | None]:
    """Take the cells apart. The second value has their ends, if they are ranges."""
    if len(longest := max(cells, key=len)) > 200:
        raise DoubtError(cells.index(longest), "is too long for a time")
    for pattern, plain in _REWRITES:
        if any(map(pattern.search, (*cells[:3], cells[-1]))):
            cells = [pattern.sub(plain, cell) for cell in cells]
    if _UNTIL.search(cells[0]):
        halves = ([*_UNTIL.split(cell, 1), ""][:2] for cell in cells)
        starts, ends = map(_parts, zip(*halves, strict=True))
        if not _is_one_time(cells[0], starts, ends):
            return starts if any(starts.zones) else starts._replace(zones=ends.zones), ends
    return _parts(cells), None


def orders_of(dates: Sequence[str]) -> Sequence[str]:
    """List the orders of day, month and year that such dates may have."""
    found = re.search(r"(\d+)([-./ ]) ?\d+\2 ?(\d+)", dates[0])
    if not found or found[2] == "." or len(found[1]) == 4:
        return ["dmy"]
    return ["dmy", "mdy", "ymd"][: 2 + (found[2] == "-" and len(found[3]) == 2)]


def _parts(cells: Sequence[str]) -> Written:
    parts = (found.groups() if found else ("?", "", "") for found in map(_CELL.match, cells))
    return Written(*zip(*parts, strict=True))


def _is_one_time(first: str, starts: Written, ends: Written) -> bool:
    """Tell whether the dash only leads to a time of day, or to an offset west of Greenwich."""
    if any(ends.dates) or not any(starts.dates):
        return False
    if not any(starts.clocks):
        return True
    tails = set(ends.clocks)
    follows = starts.clocks[1:] == ends.clocks[:-1] or starts.clocks[:-1] == ends.clocks[1:]
    is_offset = re.search(r"\d-(0\d|1[012]):[03]0", first) and len(tails) <= 2
    return bool(is_offset) and not (follows and len(tails) == 2)


def _seconds(clock: str) -> float:
    if not clock:
        return 0.0
    if not (found := _CLOCK.fullmatch(clock)):
        raise ValueError
    hour, half = int(found[1]), (found[4] or "").lower()
    seconds = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * int(found[2])
    exact = seconds + float((found[3] or "0").replace(",", "."))
    if exact > DAY or (half and hour > 12):
        raise ValueError
    return round(exact, 3)


def _day_of_a_count(text: str) -> int:
    """Read a weekday, or the days of a duration, neither of which is a date."""
    if found := _COUNT.fullmatch(text):
        return int(found[1] or found[2])
    return _WEEKDAYS.index(text[:3].lower()) if text else 0


def _day(text: str, order: str) -> int:
    """Count the days since 1970. A weekday, where it is named, must be the right one."""
    text = re.sub(r"(?<=\d)(t|[-_, ]*(at )?)$", "", text.lower())
    if found := re.fullmatch(r"(?:[^\W\d]+[., ]+)?(\d+)([-./ ]) ?(\d\d?)\2 ?(\d+)\.?", text):
        numbers = found[1], found[3], found[4]
        part = dict(zip("ymd" if len(found[1]) == 4 else order, map(int, numbers), strict=True))
        century = 0 if part["y"] > 99 else 1900 if part["y"] >= 70 else 2000
        day = date(century + part["y"], part["m"], part["d"])
    else:
        day = _named_day(text)
    weekday = text[:3]
    if not 1899 <= day.year < 3000 or (
        weekday in _WEEKDAYS and weekday != _WEEKDAYS[day.weekday()]
    ):
        raise ValueError
    return (day - EPOCH.date()).days


def _named_day(text: str) -> date:
    """Read a date with its month's name, or a month alone. Either must have its year."""
    from dateutil import parser

    text = re.sub(rf"({_NAMED}|mrz)[a-z]*", lambda x: _GERMAN.get(x[1], x[1]), text)
    text = re.sub(rf"^(?!{_NAMED})[a-z]+[., ]+", "", text)
    if re.search(_NAMED, text) or re.fullmatch(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", text):
        one, other = (parser.parse(text, default=datetime(year, 1, 1)) for year in (4, 8))
        if one == other:
            return one.date()
    raise ValueError
