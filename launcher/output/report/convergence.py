"""The report's chart of convergence, against rounds and against time."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from launcher.common.text import shortened
from launcher.output import wording
from launcher.output.plotting import AMBER, BLUE, GREEN, RED, inline_svg
from launcher.output.report.charts import INCHES
from launcher.run.faults import ENDED_BY
from launcher.run.result import FaultEvent, Result

_CLEAN = "#8c959f"
_MOST_LINES = 4
"""Of one label on the timeline."""
_LABEL_SHARE = 0.4
"""How much of the timeline's width a label takes."""


def convergence(result: Result, clean: Result | None, limit_pu: float) -> str:
    figure = Figure(figsize=(INCHES, 4.8))
    timed = bool(result.history_seconds)
    panels = figure.subplots(
        2, 1 + timed, sharex="col", sharey="row", height_ratios=(3, 2), squeeze=False
    )
    by_round, by_time = panels[:, 0], panels[:, -1]
    runs = [(clean, _CLEAN, "without the faults"), (result, BLUE, "worst bus's own")]
    for run, colour, label in runs:
        if run is not None and run.history:
            rounds = run.table("history")["round"]
            missing = np.diff(rounds) > np.diff(rounds).min(initial=rounds[-1])
            _draw(run, by_round, rounds, missing, colour, label)
            if timed and len(run.history_seconds) == len(run.history):
                times = np.array(run.history_seconds)
                _draw(run, by_time, times, missing | _held_up(run, times), colour, "")

    mismatch, cost = by_round
    for axes in panels[0]:
        axes.axhline(limit_pu, color=GREEN, linestyle="--", label="limit of the AC check")
    if result.max_mismatch_pu:
        colour = GREEN if result.verified else RED
        mismatch.plot(result.rounds, result.max_mismatch_pu, "o", color=colour, label="AC check")
    mismatch.set(yscale="log", ylabel="Mismatch, p.u.")
    mismatch.legend(frameon=True, edgecolor="none")
    what = "Declared cost" if result.privacy and result.privacy.cost_per_mwh else "Cost"
    cost.set(ylabel=f"{what} {'of the horizon' if result.hours else 'per hour'}", xlabel="Round")
    cost.xaxis.set_major_locator(MaxNLocator(integer=True, steps=(1, 2, 5, 10)))
    for axes in by_round:
        for event in result.faults.events:
            axes.axvline(event.round, color=AMBER, linewidth=1)
    _label_events(mismatch, result.faults.events)
    if timed:
        by_time[1].set_xlabel("Seconds" if result.virtual_seconds is None else "Virtual seconds")
        for axes in by_time:
            for began, ended in outages(result):
                axes.axvspan(began, ended, color=AMBER, alpha=0.15, linewidth=0.5)
    return inline_svg(figure)


def outages(result: Result) -> list[tuple[float, float]]:
    """When each crash, partition, cut and trip began, and when it or else the run ended."""
    events, spans = list(result.faults.events), []
    last = result.seconds if result.virtual_seconds is None else result.virtual_seconds
    for index, event in enumerate(events):
        if event.kind in ENDED_BY:
            wanted = (ENDED_BY[event.kind], event.buses)
            ends = (each.seconds for each in events[index:] if (each.kind, each.buses) == wanted)
            spans.append((event.seconds, next(ends, last)))
    return spans


def _held_up(run: Result, times: np.ndarray) -> np.ndarray:
    """Whether the middle of an outage lies between each recorded round and the next."""
    middles = [(began + ended) / 2 for began, ended in outages(run)]
    return np.diff(np.searchsorted(sorted(middles), times)) > 0


def _draw(
    run: Result, panels: Iterable[Axes], at: np.ndarray, gaps: np.ndarray, colour: str, label: str
) -> None:
    """`gaps` says after which points the line breaks off."""
    history, marker = run.table("history"), "." if len(run.history) < 30 else ""
    breaks = np.flatnonzero(gaps) + 1
    for axes, column in zip(panels, ("max_mismatch_pu", "cost"), strict=True):
        x, y = (np.insert(each.astype(float), breaks, np.nan) for each in (at, history[column]))
        axes.plot(x, y, color=colour, marker=marker, label=label)


def _label_events(axes: Axes, events: Sequence[FaultEvent]) -> None:
    """Events that are too close for a label each share one."""
    first, last = axes.get_xlim()
    groups: list[list[FaultEvent]] = []
    for event in sorted(events, key=lambda event: event.round):
        if groups and event.round - groups[-1][0].round < _LABEL_SHARE * (last - first):
            groups[-1].append(event)
        else:
            groups.append([event])
    for group in groups:
        lines = shortened((f"{e.round}: {wording.event(e)}" for e in group), _MOST_LINES - 1)
        axes.annotate(
            "\n".join(lines),
            (group[0].round, 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, 3),
            textcoords="offset points",
            color=AMBER,
            fontsize=8,
            va="bottom",
        )
