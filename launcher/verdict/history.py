"""The network's history, put together from the buses' own records."""

import math
from bisect import bisect_left
from collections.abc import Mapping

from bus_node.config.tables import ServiceConfig
from bus_node.storage.report import BusResult
from launcher.cases.model.grid import Grid
from launcher.run.job import RunOutput

Columns = dict[str, list[float]]


def network_history(
    grid: Grid, configs: Mapping[int, ServiceConfig], results: Mapping[int, BusResult]
) -> list[dict[str, float]]:
    """One row for each round that the bus with the longest record has.

    A bus with no record of such a round, because its island had stopped or because it lost its
    records in a crash, stands in with its next record, or else its last.
    """
    records = {bus: r.history for bus, r in results.items() if not r.follows}
    if not all(record.get("round") for record in records.values()):
        return []
    rounds = _longest(results).history["round"]
    aligned = {bus: _at_rounds(record, rounds) for bus, record in records.items()}

    def across_buses(name: str) -> "zip[tuple[float, ...]]":
        return zip(*(record[name] for record in aligned.values()), strict=True)

    columns: Columns = {
        "round": [int(number) for number in rounds],
        "cost": [math.fsum(costs) for costs in across_buses("cost")],
        "max_mismatch_pu": [max(mismatches) for mismatches in across_buses("mismatch_pu")],
    }
    if all("disagreement" in record for record in aligned.values()):
        from launcher.verdict.paper_measures import measures

        columns |= measures(grid, dict(configs), aligned)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def history_seconds(output: RunOutput) -> tuple[float, ...]:
    """For a run that has a history. One bus's clock serves, since rounds keep all in step."""
    times = _longest(output.results).history_times
    began = min(times, default=0.0) if output.began is None else output.began
    return tuple(round(time - began, 6) for time in times)


def _longest(results: Mapping[int, BusResult]) -> BusResult:
    recorded = (result for result in results.values() if not result.follows)
    return max(recorded, key=lambda each: each.history["round"][-1] - each.history["round"][0])


def _at_rounds(record: Columns, rounds: list[float]) -> Columns:
    own = record["round"]
    if own == rounds:
        return record
    places = [min(bisect_left(own, number), len(own) - 1) for number in rounds]
    return {name: [values[place] for place in places] for name, values in record.items()}
