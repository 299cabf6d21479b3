"""What counting can tell of a horizon that has no answer, in words that name the period."""

import math
from collections.abc import Iterator
from itertools import pairwise

from launcher.cases.model.grid import Grid
from launcher.verdict import diagnose


def impossibility(grid: Grid) -> str | None:
    """A proof: some period lacks power, or a generator's ramp cannot follow its own limits."""
    for period in grid.periods:
        for island in period.by_island():
            if proof := diagnose.shortage(island):
                return f"in period {period.period}, {proof}"
    return next(_beyond_reach(grid), None)


def steepest(grid: Grid) -> tuple[int, str] | None:
    """Where the load changes by more than all can follow. The losses might make up for that."""
    worst, said = 0.0, None
    for t, (before, after) in enumerate(pairwise(grid.periods), start=1):
        rise = _load(after) - _load(before)
        reach = math.fsum(_reaches(before, after, 1 if rise > 0 else -1))
        if abs(rise) - reach > worst:
            worst, verb = abs(rise) - reach, "rises" if rise > 0 else "falls"
            said = (
                t,
                f"the load {verb} by {abs(rise):,.4g} MW from the period before, and the ramps and"
                f" limits let the supply follow by only {reach:,.4g} MW",
            )
    return said


def _beyond_reach(grid: Grid) -> Iterator[str]:
    reach: dict[tuple[int, int], tuple[float, float]] = {}
    for period in grid.periods:
        last, reach = reach, {}
        for number, each in ((n, g) for n, bus in period.buses.items() for g in bus.generators):
            if each.ramp_mw_per_hour is None:
                continue
            low, high = last.get((number, each.row), (-math.inf, math.inf))
            step = each.ramp_mw_per_hour * period.hours
            if max(low - each.p_max_mw, each.p_min_mw - high) > 1e-9 * step:
                yield (
                    f"in period {period.period}, "
                    f"{grid.labels.name('gen', each.row) or f'generator {each.row}'} must give"
                    f" {each.p_min_mw:g} to {each.p_max_mw:g} MW, but its ramp reaches only"
                    f" {low:g} to {high:g} MW"
                )
            reach[number, each.row] = (
                max(low, each.p_min_mw) - step,
                min(high, each.p_max_mw) + step,
            )


def _load(period: Grid) -> float:
    return math.fsum(bus.net_load.real for bus in period.buses.values())


def _reaches(before: Grid, after: Grid, sign: int) -> Iterator[float]:
    """How far each generator can move in that direction. One that is out gives nothing."""
    for number in before.buses:
        old, new = ({each.row: each for each in x.generators[number]} for x in (before, after))
        for row in old.keys() | new.keys():
            start = min(sign * old[row].p_min_mw, sign * old[row].p_max_mw) if row in old else 0.0
            end = max(sign * new[row].p_min_mw, sign * new[row].p_max_mw) if row in new else 0.0
            ramp = old[row].ramp_mw_per_hour if row in old and row in new else None
            yield min(end - start, math.inf if ramp is None else ramp * before.hours)
