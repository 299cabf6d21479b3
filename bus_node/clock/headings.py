"""Which columns of a table tell the time, and their cells as one text for each row."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

from bus_node.clock.spelling import EPOCH, DoubtError, looks_like_times
from bus_node.clock.times import DAY
from bus_node.clock.walls import zones_meant

_OF_A_COUNT = "period|index|unnamed:0|time_?step|snapshot"
_WORDS = re.compile(
    rf"(?:{_OF_A_COUNT}|time|stamp|date|datum|day|tag|uhr|zeit|stempel|punkt|raum"
    r"|hours?|hr|stunde|interval|mtu|delivery|start|beginning|begin|anfang|from|von|local|zone"
    r"|ending|ende|end|until|bis|to|stop|settlement|he|unix|epoch|opr|dt|of|[ _/&-])++",
    re.I,
)
_SERIALS = (36_526, 73_051)
"""A spreadsheet's numbers for the years 2000 to 2099. Its day 25,569 began 1970."""


class Heading(NamedTuple):
    """The heading of a column of times, in lower case, and the zone that it names."""

    words: str
    zone: str = ""

    @property
    def is_end(self) -> bool:
        return bool(
            re.search("end|until|bis|stop|settlement|(?<![a-z])(to|he)(?![a-z])", self.words)
        )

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
        return Heading(
            words.strip(), "" if re.fullmatch("h|[-dhmsy:./ ]{4,}|iso.*", note) else note
        )
    for cut in re.finditer("[ _]|(?=utc)|$", text):
        before, after = text[: cut.start()], text[cut.end() :]
        for words, zone in ((before, after), (after, before)):
            if (_WORDS.fullmatch(words) or text in ("utc", "gmt")) and _is_zone(zone):
                return Heading(words, zone)
    return None


def naming(columns: Mapping[Heading, Sequence[str]]) -> dict[Heading, Sequence[str]]:
    """Choose the columns that together name the rows. A mere count yields to any other."""
    starts = {x: cells for x, cells in columns.items() if not x.is_end}
    telling = {
        x: cells for x, cells in starts.items() if not x.may_count or looks_like_times(cells[:2])
    }
    if not telling and len(starts) < len(columns):
        return {x: cells for x, cells in columns.items() if x.is_end}
    own_first = sorted(starts, key=lambda x: (x.words == "index", x.words == "unnamed:0"))
    return telling or {x: starts[x] for x in own_first[:1]}


def joined(columns: Mapping[Heading, Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return next(iter(columns.values()))
    return [" ".join(cells).strip() for cells in zip(*columns.values(), strict=True)]


def cells_of(
    columns: Mapping[Heading, Sequence[str]],
) -> tuple[Heading, Sequence[str], Sequence[str]] | None:
    """Give the times as text, and their ends if those stand apart. Names and counts give None."""
    starts = naming(columns)
    ends = {x: cells for x, cells in columns.items() if x.is_end and x not in starts}
    if ends and not any(":" in cell or len(cell) > 10 for cell in joined(starts)[:2]):
        hours = joined(ends)
        if len(hours[0]) <= 5 and len(joined(starts)[0]) > 5:  # A date, and the hour that ends.
            starts, ends = starts | ends, {}
    if not starts:
        return None
    zone = next((x.zone for x in columns if x.zone), "")
    heading = Heading(" ".join(x.words for x in starts), zone)
    if len(starts) > 1:
        heading, starts = _with_hours(heading, starts)
    cells = _as_text(heading, joined(starts))
    if cells is None and (ends or zone or len(starts) > 1 or heading.words in ("day", "tag")):
        raise DoubtError(0, "is not a time, as its heading says; write times such as 06:15")
    if cells is None:
        return None
    if cells[0].endswith("Z") and joined(starts)[0][-1] != "Z":
        heading = heading._replace(zone="")
    return heading, cells, (_as_text(heading, joined(ends)) or joined(ends)) if ends else ()


def _with_hours(
    heading: Heading, columns: dict[Heading, Sequence[str]]
) -> tuple[Heading, dict[Heading, Sequence[str]]]:
    """Put a date before its time. Markets that count a day's hours to 24 name each by its end."""
    columns = dict(
        sorted(columns.items(), key=lambda x: not re.search("dat|day|tag|dt|index", x[0].words))
    )
    for own, cells in columns.items():
        if re.search("hour|hr|stunde|he", own.words) and all(map(str.isdecimal, cells)):
            if "24" in cells:
                heading = heading._replace(words="end")
            elif not (own.is_end or "0" in cells or "00" in cells or "begin" in own.words):
                raise DoubtError(
                    0, "may count its hours from 0 or from 1; write times such as 06:00"
                )
            columns[own] = [f"{cell}:00" for cell in cells]
        else:
            columns[own] = [re.sub(r"(?<=-\d\d) 00:00:00$", "", cell) for cell in cells]
    return heading, columns


def _is_zone(text: str) -> bool:
    with suppress(ValueError):
        return bool(text and zones_meant(text, ""))
    return False


def _as_text(heading: Heading, cells: Sequence[str]) -> Sequence[str] | None:
    """Write out the numbers of Unix and of spreadsheets as dates. Names and counts give None."""
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return cells if looks_like_times(cells[:2]) or looks_like_times(cells) else None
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
        grids = (
            x
            for x in (3600, 900, 300, 60, 1)
            if all(abs(s - round(s / x) * x) <= error for s in seconds)
        )
        grid = next(grids, 1e-3)
        return [str(EPOCH + timedelta(seconds=round(x / grid) * grid)) for x in seconds]
    odd = next((i for i, (a, b) in enumerate(pairwise(numbers), 1) if abs(b - a) != 1), 0)
    like_minutes = low <= 900 and any(not any(x % grid for x in numbers) for grid in (15, 100))
    is_timed = (like_minutes or not heading.may_count) and low not in numbers[1:-1]
    if high > 2e5 or (odd and whole and is_timed):
        raise DoubtError(odd, "is neither a count nor a time; write times such as 06:15")
    return None
