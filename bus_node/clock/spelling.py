"""What a table's headings and cells say of the time, as it is written there."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from bus_node.clock.times import DAY, all_zones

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
_OF_A_COUNT = "period|index|unnamed:0|time_?step|snapshot"
_OF_AN_END = "end|until|bis|stop|settlement|(?<![a-z])(to|he)(?![a-z])"
_WORDS = re.compile(
    rf"(?:{_OF_A_COUNT}|time|stamp|date|datum|day|tag|uhr|zeit|stempel|punkt|raum"
    r"|hours?|hr|stunde|interval|mtu|delivery|start|beginning|begin|anfang|from|von|local|zone"
    r"|ending|ende|end|until|bis|to|stop|settlement|he|unix|epoch|opr|dt|of|[ _/&-])++",
    re.I,
)
_SERIALS = (36_526, 73_051)
"""A spreadsheet's numbers for the years 2000 to 2099. Its day 25,569 began 1970."""
_REGIONS = """Europe/Berlin Europe/London Europe/Lisbon Europe/Helsinki Europe/Moscow Asia/Tokyo
America/New_York America/Chicago America/Denver America/Los_Angeles America/Halifax
Australia/Sydney Australia/Adelaide Australia/Perth Pacific/Auckland"""
"""Their abbreviations are understood, besides those of the zone that the user states."""
_OTHER_NAMES = {"MEZ": "CET", "MESZ": "CEST", "Z": "UTC", "AEST": "+10"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−])([01]?\d|2[0-3]):?([0-5]\d)?(?:$|[ \[(].*)")


class DoubtError(Exception):
    """The times cannot be read for certain. Its arguments are a cell's index and the reason."""

    @property
    def progress(self) -> tuple[bool, bool, int]:
        """Tell how far the reading got: past all misfits, past the spelling, and to which row."""
        row, reason = self.args
        return not isinstance(self, MisfitError), not reason.startswith("is not"), row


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

    def in_zone(self, zone: str) -> "Written":
        return self._replace(zones=[own or zone for own in self.zones]) if zone else self

    def walls(self, order: str) -> list[float]:
        """Count the seconds on the wall since 1970, or with no dates since the first midnight."""
        dated, clocks = self.is_dated, _each_once(_seconds, self.clocks)
        if not dated and not all(cells := list(map(str.__add__, self.dates, self.clocks))):
            raise DoubtError(cells.index(""), "is not a time, as the others are")
        days = _each_once(partial(_day, order=order) if dated else _day_of_a_count, self.dates)
        return [day * DAY + clock for day, clock in zip(days, clocks, strict=True)]


class TimeColumn(NamedTuple):
    """The times of a table's rows as they are written, and their ends if those are stated."""

    own: Written
    ends: Written | None
    names_ends: bool
    """Whether each row is named by its end alone."""

    def walls(self, order: str) -> tuple[list[float], list[float]]:
        """Give the rows' times on the wall, and any ends.

        An end with no date has its start's. One such as 00:14 or 23:59:59 is still in its row.
        """
        walls = self.own.walls(order)
        if (ends := self.ends) is None:
            return walls, []
        if not all(cells := list(map(str.__add__, ends.dates, ends.clocks))):
            raise DoubtError(cells.index(""), "has no end, as the others have")
        dates = [own or other for own, other in zip(ends.dates, self.own.dates, strict=True)]
        last, first = ends._replace(dates=dates).walls(order), set(walls)
        if first.isdisjoint(last) or first == set(last):
            for short, grid in ((1, 300), (60, 300), (DAY * (not any(ends.clocks)), DAY)):
                if not any(each % grid for each in (*first, *(end + short for end in last))):
                    return walls, [end + short for end in last]
        return walls, last


def _each_once(meaning: Callable[[str], T], texts: Sequence[str]) -> list[T]:
    """Apply `meaning` once to each distinct text. A year has only 365 dates and 96 times of day."""
    known = {}
    for text in dict.fromkeys(texts):
        try:
            known[text] = meaning(text)
        except (ValueError, OverflowError):
            usual = "a time such as 2025-11-04 06:15 or 06:15, spelt as the others are"
            raise MisfitError(texts.index(text), f"is not {usual}") from None
    return list(map(known.__getitem__, texts))


def _looks_like_times(cells: Sequence[str]) -> bool:
    return bool(_LIKE_A_TIME.search("\n".join(cell[:100] for cell in cells)))


def _written(cells: Sequence[str]) -> tuple[Written, Written | None]:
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
    is_misnamed = text[:3] in _WEEKDAYS and text[:3] != _WEEKDAYS[day.weekday()]
    if is_misnamed or not 1899 <= day.year < 3000:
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


class Heading(NamedTuple):
    """The heading of a column of times, in lower case, and the zone that it names."""

    words: str
    zone: str = ""

    @property
    def is_end(self) -> bool:
        return bool(re.search(_OF_AN_END, self.words))

    @property
    def may_count(self) -> bool:
        return bool(re.fullmatch(_OF_A_COUNT, self.words.replace(" ", "_")))


def heading_of(text: str) -> Heading | None:
    """Return None unless the heading is one of times, such as `Datum bis` or `MTU (CET/CEST)`."""
    text = re.sub(r"\s+", " ", text[:100].lower()).replace(": ", ":").strip()
    words, _, note = text.replace("[", "(").partition("(")
    if _WORDS.fullmatch(words):
        if _WORDS.fullmatch(note := note.strip(")] ")):
            return Heading(f"{words.strip()} {note}")
        is_format = re.fullmatch("h|[-dhmsy:./ ]{4,}|iso.*", note)
        return Heading(words.strip(), "" if is_format else note)
    for cut in re.finditer("[ _]|(?=utc)|$", text):
        before, after = text[: cut.start()], text[cut.end() :]
        for words, zone in ((before, after), (after, before)):
            if (_WORDS.fullmatch(words) or text in ("utc", "gmt")) and zones_meant(zone, ""):
                return Heading(words, zone)
    return None


def naming(columns: Mapping[Heading, Sequence[str]]) -> dict[Heading, Sequence[str]]:
    """Choose the columns that together name the rows. A mere count yields to any other."""
    starts = {x: cells for x, cells in columns.items() if not x.is_end}
    telling = {
        x: cells for x, cells in starts.items() if not x.may_count or _looks_like_times(cells[:2])
    }
    if not telling and len(starts) < len(columns):
        return {x: cells for x, cells in columns.items() if x.is_end}
    own_first = sorted(starts, key=lambda x: (x.words == "index", x.words == "unnamed:0"))
    return telling or {x: starts[x] for x in own_first[:1]}


def joined(columns: Mapping[Heading, Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return next(iter(columns.values()))
    return [" ".join(cells).strip() for cells in zip(*columns.values(), strict=True)]


def time_column(columns: Mapping[Heading, Sequence[str]]) -> TimeColumn | None:
    """Put the times together from these columns. Names and counts give None."""
    starts = naming(columns)
    ends = {x: cells for x, cells in columns.items() if x.is_end and x not in starts}
    if ends and not any(":" in cell or len(cell) > 10 for cell in joined(starts)[:2]):
        hours = joined(ends)
        if len(hours[0]) <= 5 and len(joined(starts)[0]) > 5:  # A date, and the hour that ends.
            starts, ends = starts | ends, {}
    if not starts:
        return None
    zone = next((x.zone for x in columns if x.zone), "")
    heading = Heading(" ".join(x.words for x in starts))
    if len(starts) > 1:
        heading, starts = _with_hours(heading, starts)
    if (cells := _as_text(heading, joined(starts))) is None:
        if ends or zone or len(starts) > 1 or heading.words in ("day", "tag"):
            raise DoubtError(0, "is not a time, as its heading says; write times such as 06:15")
        return None
    own, last = _written(cells)
    if ends:
        last, _ = _written(_as_text(heading, joined(ends)) or joined(ends))
    _refuse_a_missing_half([*own.clocks, *(last.clocks if last else ())], len(cells))
    return TimeColumn(own.in_zone(zone), last and last.in_zone(zone), heading.is_end and not last)


def _refuse_a_missing_half(clocks: list[str], rows: int) -> None:
    """Beside times with AM or PM, as in `4:00 - 9:00 PM`, one with neither may mean either."""
    bare = [x for x in dict.fromkeys(clocks) if "m" not in x.lower()]
    for clock in bare if len(bare) < len(set(clocks)) else ():
        if re.match("(0?[1-9]|1[012]):", clock):
            raise DoubtError(clocks.index(clock) % rows, "needs AM or PM with each of its times")


def _with_hours(
    heading: Heading, columns: dict[Heading, Sequence[str]]
) -> tuple[Heading, dict[Heading, Sequence[str]]]:
    """Put a date before its time. Markets that count a day's hours to 24 name each by its end."""
    in_order = sorted(columns, key=lambda x: not re.search("dat|day|tag|dt|index", x.words))
    columns = {own: columns[own] for own in in_order}
    for own, cells in columns.items():
        if re.search("hour|hr|stunde|he", own.words) and all(map(str.isdecimal, cells)):
            if "24" in cells:
                heading = heading._replace(words="end")
            elif not (own.is_end or "0" in cells or "00" in cells or "begin" in own.words):
                doubt = "may count its hours from 0 or from 1"
                raise DoubtError(0, f"{doubt}; write times such as 06:00")
            columns[own] = [f"{cell}:00" for cell in cells]
        else:
            columns[own] = [re.sub(r"(?<=-\d\d) 00:00:00$", "", cell) for cell in cells]
    return heading, columns


def _as_text(heading: Heading, cells: Sequence[str]) -> Sequence[str] | None:
    """Write out the numbers of Unix and of spreadsheets as dates. Names and counts give None."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return cells if _looks_like_times(cells[:2]) or _looks_like_times(cells) else None
    text, low, high = "\n".join([*cells, ""]), min(numbers), max(numbers)
    compact = r"(?:(?:19[7-9]|20\d)\d(?:0[1-9]|1[012])[0-3]\d(?:[012]\d(?:[0-5]\d){0,2})?\n)++"
    if re.fullmatch(compact, text):
        return cells
    is_dotted = re.search(r"(?m)^0\d|\.[134]", text)
    if is_dotted and re.fullmatch(r"(?:(?:[012]\d|[012]?\d\.)(?:00|15|30|45)\n)++", text):
        return [f"{cell[:-2].rstrip('.')}:{cell[-2:]}" for cell in cells]
    for unit in (1, 1e3, 1e6, 1e9):
        if all(1e8 <= number / unit < 1e10 for number in numbers):
            return [f"{EPOCH + timedelta(seconds=round(x / unit, 3))}Z" for x in numbers]
    whole = not any(number % 1 for number in numbers)
    if all((_SERIALS[0] if whole else 25_569) <= number < _SERIALS[1] for number in numbers):
        if whole and heading.may_count:
            raise DoubtError(0, "may be a count or a spreadsheet's date; head dates with `date`")
        digits = max(2, *(len(cell.replace(",", ".").partition(".")[2]) for cell in cells))
        error, seconds = DAY * 0.51 / 10**digits + 1e-3, [(x - 25_569) * DAY for x in numbers]
        for grid in (3600, 900, 300, 60, 1, 1e-3):
            if all(abs(x - round(x / grid) * grid) <= error for x in seconds):
                break
        return [str(EPOCH + timedelta(seconds=round(x / grid) * grid)) for x in seconds]
    odd = next((i for i, (a, b) in enumerate(pairwise(numbers), 1) if abs(b - a) != 1), 0)
    like_minutes = low <= 900 and any(not any(x % grid for x in numbers) for grid in (15, 100))
    is_timed = (like_minutes or not heading.may_count) and low not in numbers[1:-1]
    if high > 2e5 or (odd and whole and is_timed):
        raise DoubtError(odd, "is neither a count nor a time; write times such as 06:15")
    return None


def zones_meant(text: str, stated: str) -> list[tzinfo]:
    """List what a zone's name may mean. CET in July may be meant exactly, or as Berlin's time."""
    name = text.strip("()[], ").upper()
    name = _OTHER_NAMES.get(name, name)
    if found := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return [timezone(ahead if found[1] == "+" else -ahead)]
    if name in ("UTC", "GMT"):
        return [UTC]
    first, both = re.subn(r"(?<=T)[/_][A-Z]+T$|(?<=Z)/MESZ|(?<=^[ECMP])P?T$", "", name)
    first = first + "ST" if len(first) == 1 else _OTHER_NAMES.get(first, first)
    for zone in map(ZoneInfo, [*stated.split(), *_REGIONS.split()]):
        for season in (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7)):
            if season.tzname() == first:
                exact = timezone(season.utcoffset() or timedelta())
                return [zone] if both else [exact] if season.dst() else [exact, zone]
    return [ZoneInfo(all_zones()[name])] if name in all_zones() else []
