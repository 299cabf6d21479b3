"""The network's history, put together from the buses' own records. Nothing is filled in."""

import math
from bisect import bisect_left
from collections.abc import Mapping

from bus_node.config.tables import ServiceConfig
from bus_node.storage.report import BusResult
from launcher.cases.model.grid import Grid
from launcher.run.job import RunOutput
from launcher.verdict.paper_measures import measures

Row = dict[str, float]


def network_history(
    grid: Grid, configs: Mapping[int, ServiceConfig], output: RunOutput
) -> tuple[list[Row], list[float]]:
    """A row for each round of which every bus has a record, and when each of those ended.

    An island that has stopped counts with its answer from then on. One bus's clock serves, since
    the rounds keep all in step.
    """
    results = output.results
    rounds = {bus: r.history.get("round", []) for bus, r in results.items() if not r.follows}
    last = max(rounds, key=lambda bus: (max(rounds[bus], default=0), len(rounds[bus])))
    answers, clock = _answers(results), results[last].history_times
    rows, times = [], []
    for place, number in enumerate(map(int, rounds[last])):
        parts = [_part(results[bus], number, answers.get(bus)) for bus in rounds]
        if None not in parts:
            rows.append(_summed(number, list(filter(None, parts)), grid, configs))
            times += clock[place : place + 1]
    began = min(times, default=0.0) if output.began is None else output.began
    return rows, [round(time - began, 6) for time in times]


def _part(result: BusResult, number: int, answer: Row | None) -> Row | None:
    """A bus's record of this round, or its answer if it had stopped by then."""
    rounds = result.history.get("round", [])
    if (place := bisect_left(rounds, number)) < len(rounds) and rounds[place] == number:
        return {name: values[place] for name, values in result.history.items()}
    return answer if number > result.rounds else None


def _answers(results: Mapping[int, BusResult]) -> dict[int, Row]:
    """Of the buses that have ended, under the bus before them whose record speaks for them."""
    answers: dict[int, Row] = {}
    keeper = 0
    for bus, result in results.items():
        keeper = keeper if result.follows else bus
        if result.ending and result.cost is not None and result.mismatch_pu is not None:
            latest = {name: values[-1] for name, values in result.history.items() if values}
            row = answers.setdefault(keeper, latest | {"cost": 0.0, "mismatch_pu": 0.0})
            row["cost"] += result.cost if result.declared_cost is None else result.declared_cost
            row["mismatch_pu"] = max(row["mismatch_pu"], result.mismatch_pu)
    return answers


def _summed(number: int, parts: list[Row], grid: Grid, configs: Mapping[int, ServiceConfig]) -> Row:
    row = {
        "round": number,
        "cost": math.fsum(part["cost"] for part in parts),
        "max_mismatch_pu": max(part["mismatch_pu"] for part in parts),
    }
    of_the_paper = all("disagreement" in part for part in parts)
    return row | measures(grid, configs, parts) if of_the_paper else row
