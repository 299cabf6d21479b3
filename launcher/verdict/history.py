"""The network's history, put together from the buses' own records. Nothing is filled in."""

import math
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
    records = {bus: _by_round(result) for bus, result in results.items() if not result.follows}
    last = max(records, key=lambda bus: (max(records[bus], default=0), len(records[bus])))
    answers = _answers(results)
    rows, times = [], []
    for number, own in records[last].items():
        parts = [
            record.get(number) or (answers.get(bus) if number > results[bus].rounds else None)
            for bus, record in records.items()
        ]
        if None not in parts:
            rows.append(_summed(number, list(filter(None, parts)), grid, configs))
            times += [own["time"]] if "time" in own else []
    began = min(times, default=0.0) if output.began is None else output.began
    return rows, [round(time - began, 6) for time in times]


def _by_round(result: BusResult) -> dict[int, Row]:
    columns = result.history | ({"time": result.history_times} if result.history_times else {})
    rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    return {int(row["round"]): row for row in rows}


def _answers(results: Mapping[int, BusResult]) -> dict[int, Row]:
    """Of the buses that have ended, under the bus before them whose record speaks for them."""
    answers: dict[int, Row] = {}
    keeper = 0
    for bus, result in results.items():
        keeper = keeper if result.follows else bus
        if result.ending and result.cost is not None and result.mismatch_pu is not None:
            latest = {name: values[-1] for name, values in result.history.items() if values}
            row = answers.setdefault(keeper, latest | {"cost": 0.0, "mismatch_pu": 0.0})
            row["cost"] += result.cost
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
