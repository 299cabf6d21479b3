"""Where a profile's periods lie on an axis of time, and what is written along it."""

import re
from collections.abc import Sequence
from itertools import accumulate

from bus_node.text import printable
from launcher.run.result import Result, hours_of

_MOST_TICKS, _LETTERS = 12, 110
"""An axis has room for so many labels, and for so many letters side by side."""
_CLOCK = re.compile(r"(?:(.*?)[ T])?(\d?\d):(\d\d)(?::00(?:\.0+)?)?(?: ?(?:Z|[+-]\d\d:?\d\d))?")
_ROUND_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, 1440)


def short_name(period: str) -> str:
    """Write a dated period without its empty seconds and its offset, in the user's own time."""
    found = _CLOCK.fullmatch(period)
    return f"{found[1] or ''} {found[2]}:{found[3]}".strip() if found else period


def edges(periods: Sequence[Result]) -> list[float]:
    """List the hours at which the periods begin, and at which the last one ends."""
    return list(accumulate((hours_of(each) or 1.0 for each in periods), initial=0.0))


def ticks(periods: Sequence[Result]) -> dict[int, tuple[float, str]]:
    """Choose the periods to label, each with a place and a text.

    A round time stands at its period's start, above its date if that is new. Any other name stands
    in its period's middle.
    """
    at, names = edges(periods), [each.period or "" for each in periods]
    clocks = [found for name in names if (found := _CLOCK.fullmatch(name))]
    if len(clocks) == len(names):
        minutes = [60 * int(x[2]) + int(x[3]) for x in clocks]
        rounder = ([t for t, m in enumerate(minutes) if m % step == 0] for step in _ROUND_MINUTES)
        choices = [each for each in rounder if len(each) >= min(3, len(names))]
        chosen = next((each for each in choices if len(each) <= _MOST_TICKS), choices[-1])
        labels = [(t, at[t], f"{clocks[t][2]}:{clocks[t][3]}", clocks[t][1] or "") for t in chosen]
    else:
        labels = [(t, (at[t] + at[t + 1]) / 2, name, "") for t, name in enumerate(names)]
    shown: dict[int, tuple[float, str]] = {}
    free, last_day = [0.0, 0.0], ""
    for t, place, name, day in labels:
        lines = [printable(x, 16) for x in (name, day)[: 1 + (day != last_day)]]
        if place >= max(free[: len(lines)]):
            widths = (max(1 / (_MOST_TICKS + 1), (len(x) + 3) / _LETTERS) for x in lines)
            free[: len(lines)] = (place + width * at[-1] for width in widths)
            shown[t], last_day = (place, "\n".join(lines)), day
    return shown
