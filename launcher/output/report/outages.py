"""What was out, and when: on the clock of a run, and among the periods of a profile."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from matplotlib.axes import Axes

from launcher.output import wording
from launcher.output.plotting import AMBER
from launcher.run.faults import ENDED_BY
from launcher.run.result import FaultEvent, Result


def outages(result: Result) -> list[tuple[float, float]]:
    """When each crash, partition, cut and trip began, and when it or else the run ended."""
    events = result.faults.events
    last = result.seconds if result.virtual_seconds is None else result.virtual_seconds
    return [
        (events[first].seconds, last if end is None else events[end].seconds)
        for first, end in _paired(events)
    ]


def periods_out(periods: Sequence[Result]) -> dict[str, list[int]]:
    """The periods in which each line was open, each generator was out, and each fault held."""
    found: dict[str, list[int]] = defaultdict(list)
    if not periods[0].hours:  # A horizon's faults strike its planning, and none of its periods.
        events = periods[-1].faults.events
        for first, end in _paired(events):
            if events[first].kind != "trip":
                found[wording.event(events[first])] += _holding(periods, first, end)
    generators = {(x.row, x.bus): wording.row(x) for each in periods for x in each.generators}
    for t, period in enumerate(periods):
        for row in period.open_lines:
            found[f"line {row} open"].append(t)
        if period.cost is not None:
            for key in sorted(generators.keys() - {(x.row, x.bus) for x in period.generators}):
                found[f"generator {generators[key]} out"].append(t)
    return dict(found)


def shade(axes: Axes, spans: Iterable[tuple[float, float]]) -> None:
    merged: list[list[float]] = []
    for began, ended in sorted(spans):
        if merged and began <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], ended)
        else:
            merged.append([began, ended])
    for began, ended in merged:
        axes.axvspan(began, ended, color=AMBER, alpha=0.15, linewidth=0.5, zorder=0)


def _paired(events: Sequence[FaultEvent]) -> Iterator[tuple[int, int | None]]:
    """The place of each event that begins an outage, and of the one that ends it."""
    for first, event in enumerate(events):
        if event.kind in ENDED_BY:
            wanted, later = (ENDED_BY[event.kind], event.buses), range(first, len(events))
            ends = (i for i in later if (events[i].kind, events[i].buses) == wanted)
            yield first, next(ends, None)


def _holding(periods: Sequence[Result], first: int, end: int | None) -> list[int]:
    """Each period has all the events up to its end."""
    counts = [0, *(len(period.faults.events) for period in periods)]
    return [
        t
        for t in range(len(periods))
        if first < counts[t + 1] and (end is None or counts[t] <= end)
    ]
