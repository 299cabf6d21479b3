"""Sum up runs over their seeds, each figure with its 95% confidence interval."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from launcher.experiments.columns import Row

SERIES = ("case", "method", "mode")
ACCURACY = ("max_mismatch_pu", "cost_gap")
INTERVAL = ("estimate", "ci_low", "ci_high")
FLOOR = 1e-10
"""A smaller mismatch or gap counts as this, since a logarithm has no room for 0."""
_POINTS = 100


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def estimates(rows: Iterable[Row], axes: Iterable[str], measure: str) -> Iterator[Row]:
    """Give a record for each series at each point. Only seeds are ever pooled.

    Effort is that of all runs over the number that solved, so a failure never lowers it.
    """
    for runs in grouped(rows, keys := [*SERIES, *axes]).values():
        solved, values = (np.array([x[key] for x in runs], float) for key in ("solved", measure))
        if measure == "solved":
            found = _wilson(solved.mean(), len(runs))
        elif measure in ACCURACY:
            found = _geometric(values[np.isfinite(values)])
        else:
            values, share = np.nan_to_num(values), solved.mean() or math.nan
            mean = values.mean() / share  # The interval of this ratio is by the delta method.
            found = np.maximum(_student(mean + (values - mean * solved) / share), 0)
            found[0] = mean
        yield _record(runs, keys, measure, found)


def convergence(rows: Iterable[Row], axes: Iterable[str], against: str) -> Iterator[Row]:
    """Give the seeds' mean curves. A run that has ended keeps its last value, solved or not."""
    for runs in grouped(rows, keys := [*SERIES, *axes]).values():
        runs = [run for run in runs if run["curve"][against] and None not in run["curve"][against]]
        xs = [np.array(run["curve"][against], float) for run in runs]
        if not xs:
            continue
        grid = np.unique(np.maximum(np.concatenate(xs), max(x[0] for x in xs)))
        grid = grid[np.unique(np.linspace(0, len(grid) - 1, _POINTS).astype(int))]
        places = [np.searchsorted(x, grid, "right") - 1 for x in xs]
        for measure in ACCURACY:
            ys = [
                np.array(x["curve"][measure], float)[i] for x, i in zip(runs, places, strict=True)
            ]
            for x, found in zip(grid.tolist(), _geometric(np.array(ys)).T, strict=True):
                yield _record(runs, keys, measure, found, **{against: x})


def _record(runs: list[Row], keys: list[str], measure: str, found: Any, **more: float) -> Row:
    numbers = (float(x) if math.isfinite(x) else None for x in found)
    counts = {"runs": len(runs), "runs_solved": sum(run["solved"] for run in runs)}
    record = {key: runs[0][key] for key in keys} | more | {"measure": measure} | counts
    return record | dict(zip(INTERVAL, numbers, strict=True))


def _wilson(share: float, count: int) -> Any:
    weight = ndtri(0.975) ** 2 / count
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = ((share + weight / 2 + x) / (1 + weight) for x in (-half, half))
    return share, low if share else 0, high if share < 1 else 1


def _student(values: Any) -> Any:
    """Give the mean along the first dimension, and its interval if there are two values."""
    count = len(values)
    mean = values.mean(0) if count else math.nan
    spread = values.std(0, ddof=1) / math.sqrt(count) if count > 1 else math.nan
    half = stdtrit(count - 1, 0.975) * spread
    return np.array([mean, mean - half, mean + half])


def _geometric(values: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.exp(_student(np.log(np.maximum(abs(values), FLOOR))))
