"""Time zones by their IANA names, and moments as text."""

import difflib
import time
import warnings
import zoneinfo
from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from bus_node.errors import InputError


def zone_named(name: str, place: str) -> ZoneInfo:
    """Raises InputError, which begins with `place`, if there is no such zone."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {each.lower(): each for each in zoneinfo.available_timezones()}
        near = difflib.get_close_matches(name.lower(), known, n=1)
        example = known[near[0]] if near else "Europe/Berlin"
        wanted = f"expected an IANA name such as {example}"
        raise InputError(f"{place}: {wanted}, got {name!r:.80}") from None


def machine_zone() -> str:
    """Name this machine's zone, or raise InputError if it has no name."""
    import tzlocal

    with suppress(LookupError, ValueError, OSError), warnings.catch_warnings(action="ignore"):
        name = tzlocal.get_localzone_name() or "UTC"
        if offset_at(now := time.time(), name) == time.localtime(now).tm_gmtoff:
            return name
    if time.daylight or time.timezone % 3600:  # TZ may spell out rules, as in `EST5EDT,M3.2.0`.
        way_out = "give --time-zone, or `time_zone` in [service]"
        raise InputError(f"this machine's time zone has no IANA name: {way_out}")
    return f"Etc/GMT{time.timezone // 3600:+d}"


def offset_at(moment: float, zone: str) -> float:
    """Tell by how many seconds that zone's clocks are ahead of UTC."""
    offset = datetime.fromtimestamp(moment, ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


def stamp(moment: float, zone: str = "") -> str:
    """Write the moment as ISO 8601 does, by default in UTC."""
    return datetime.fromtimestamp(moment, ZoneInfo(zone) if zone else UTC).isoformat()
