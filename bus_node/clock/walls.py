"""From times on the wall to moments: the zones that tables name, and their changes of clock."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from operator import lt
from zoneinfo import ZoneInfo, available_timezones

from bus_node.clock.spelling import EPOCH, DoubtError
from bus_node.clock.times import DAY

NAME_THE_ZONE = "name the table's zone with --time-zone, or for a bus with `time_zone`"
_REGIONS = """Europe/Berlin Europe/London Europe/Lisbon Europe/Helsinki Europe/Moscow Asia/Tokyo
America/New_York America/Chicago America/Denver America/Los_Angeles America/Halifax
Australia/Sydney Australia/Adelaide Australia/Perth Pacific/Auckland"""
"""Their abbreviations are understood, besides those of the zone that the user states."""
_OTHER_NAMES = {"MEZ": "CET", "MESZ": "CEST", "Z": "UTC", "AEST": "+10"}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−])(\d\d?):?([0-5]\d)?(?:$|[ \[(].*)")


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
    if name not in _all_zones():
        raise ValueError
    return [ZoneInfo(_all_zones()[name])]


def offsets_at(wall: float, zone: tzinfo) -> tuple[float, float]:
    """Give the zone's offsets before and after a change of clock at that time, or one twice."""
    naive = EPOCH + timedelta(seconds=wall)
    before, after = (zone.utcoffset(naive.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return before.total_seconds(), after.total_seconds()


def moments_of(walls: Sequence[float], zones: Sequence[tzinfo]) -> Iterator[list[float]]:
    """Yield each way in which the rows may fall. Only an hour that comes twice leaves a choice."""

    @cache
    def all_day(day: float, zone: tzinfo) -> float | None:
        before, after = offsets_at(day * DAY - 1, zone)[0], offsets_at(day * DAY + DAY, zone)[1]
        return before if before == after else None

    early, twice = [], {}
    for index, (wall, zone) in enumerate(zip(walls, zones, strict=True)):
        if (offset := all_day(wall // DAY, zone)) is None:
            offset, after = offsets_at(wall, zone)
            if offset < after:
                raise DoubtError(index, f"is skipped by the clocks of {zone}; {NAME_THE_ZONE}")
            if offset > after:
                twice[index] = (wall - offset, wall - after)
        early.append(wall - offset)
    if not twice:
        yield early
        return
    ways = []
    for step, rising in ((1, True), (-1, False), (-1, True), (1, False)):
        moments = early.copy()
        for index in list(twice)[::step]:
            usual, other = twice[index][:: 1 if rising else -1]
            past = moments[index - step] if 0 <= index - step < len(moments) else None
            fits = past is None or (usual > past if rising else usual < past)
            moments[index] = usual if fits else other
        in_time = moments[:: step if rising else -step]
        if moments not in ways and all(map(lt, in_time, in_time[1:])):
            ways.append(moments)
    if not ways:
        raise DoubtError(
            min(twice), f"comes twice in {zones[min(twice)]}, so the rows must be in order"
        )
    yield from ways


def end_after(start: float, wall: float, zone: tzinfo) -> float | None:
    """Find when the wall next shows that time, counting the instant at which its clock is set."""
    offsets = {*offsets_at(wall, zone), offsets_at(wall - 1, zone)[0]}
    if len(offsets) > 1:
        seen = ((x, datetime.fromtimestamp(wall - x - d, zone)) for x in offsets for d in (0, 1))
        offsets = {x for x, moment in seen if moment.utcoffset() == timedelta(seconds=x)}
    return min((wall - each for each in offsets if wall - each > start), default=None)


def changes_somewhere(earlier: float, later: float, by: float) -> bool:
    """Tell whether any zone sets its clocks forward by that much between two times on the wall."""
    one, other = EPOCH + timedelta(seconds=earlier), EPOCH + timedelta(seconds=later)
    other, change = other.replace(fold=by < 0), timedelta(seconds=by)
    offsets = ((zone.utcoffset(one), zone.utcoffset(other)) for zone in _every_zone())
    return any(a is not None and a + change == b for a, b in offsets)


@cache
def _all_zones() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}


@cache
def _every_zone() -> list[ZoneInfo]:
    return list(map(ZoneInfo, _all_zones().values()))
