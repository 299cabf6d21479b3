"""The network's history, put together from the buses' own records. Nothing is filled in."""

import math
from collections.abc import Callable, Mapping, Sequence
from sys import float_info
from typing import Any

from msgspec.structs import replace

from bus_node.config.tables import ServiceConfig
from bus_node.folder.report import BusResult
from launcher.cases.grid import Grid
from launcher.run.job import RunOutput
from launcher.run.result import Result

Row = dict[str, float]
_COLUMNS: dict[str, tuple[str, Callable[[Sequence[float]], float]]] = {
    "cost": ("cost", math.fsum),
    "max_mismatch_pu": ("mismatch_pu", max),
    "steps": ("steps", lambda counts: int(max(counts))),
    "messages": ("messages", lambda counts: int(sum(counts))),
    "primal_residual": ("primal_residual", max),
    "dual_residual": ("dual_residual", max),
}
"""Each column of a result's history is this function of that column of the buses' histories."""


def with_history(
    result: Result, grid: Grid, configs: Mapping[int, ServiceConfig], output: RunOutput
) -> Result:
    """Add a row for each round of which every bus has a record, and when each of those ended.

    An island that has stopped counts with its answer from then on. One bus's clock serves, since
    the rounds keep all in step.
    """
    keepers = {bus: each for bus, each in output.results.items() if not each.follows}
    longest = max(keepers.values(), key=lambda each: (_rounds(each)[-1:], len(_rounds(each))))
    if not (rounds := _rounds(longest)):
        return result
    names = [name for name in longest.history if name != "round"]
    are_alike = all(_rounds(each) == rounds for each in keepers.values())
    answers = {} if are_alike else _final_rows(output.results)
    columns = [
        zip(*(_at(rounds, x, name, answers.get(bus)) for bus, x in keepers.items()), strict=True)
        for name in names
    ]
    rows, times, measures = [], [], {}
    for place, cells in enumerate(zip(*columns, strict=True)):
        if None not in (own := dict(zip(names, cells, strict=True)))["cost"]:
            row = {x: over(own[name]) for x, (name, over) in _COLUMNS.items() if name in own}
            if "infeasibility_pu" in own:
                measures = paper_measures(
                    grid, configs, own["disagreement"], own["infeasibility_pu"]
                )
            elif "disagreement" in own:
                measures = {"disagreement_pu": math.sqrt(math.fsum(own["disagreement"]))}
            rows.append({"round": int(rounds[place])} | row | measures)
            times += longest.history_times[place : place + 1]
    began = min(times, default=0.0) if output.began is None else output.began
    seconds = tuple(round(time - began, 6) for time in times)
    return replace(result, history=tuple(rows), history_seconds=seconds, measures=measures)


def _rounds(result: BusResult) -> list[float]:
    return result.history.get("round", [])


def _at(rounds: list[float], result: BusResult, name: str, final: Row | None) -> list[Any]:
    """Give a bus's column at these rounds: its record, its `final` row once stopped, or None."""
    if _rounds(result) == rounds:
        return result.history.get(name) or [0.0] * len(rounds)
    recorded = dict(zip(_rounds(result), result.history.get(name, ()), strict=True))
    last = None if final is None else final.get(name, 0.0)
    return [recorded.get(each, last if each > result.rounds else None) for each in rounds]


def _final_rows(results: Mapping[int, BusResult]) -> dict[int, Row]:
    """Sum up the buses that have ended, each under the bus whose record speaks for it."""
    rows: dict[int, Row] = {}
    keeper = 0
    for bus, result in results.items():
        keeper = keeper if result.follows else bus
        cost = result.whole_cost if result.declared_cost is None else result.declared_cost
        if result.ending and cost is not None and (worst := result.worst_mismatch_pu) is not None:
            latest = {name: values[-1] for name, values in result.history.items() if values}
            row = rows.setdefault(keeper, latest | {"cost": 0.0, "mismatch_pu": 0.0})
            row |= {"cost": row["cost"] + cost, "mismatch_pu": max(row["mismatch_pu"], worst)}
    return rows


def paper_measures(
    grid: Grid,
    configs: Mapping[int, ServiceConfig],
    squares: Sequence[float],
    errors: Sequence[float],
) -> dict[str, float]:
    """Give the paper's δ in p.u.², ε, and the worst bus's degree of feasibility in MVA.

    Each bus gives its disagreement and its infeasibility in one round. δ is the mean square of the
    copies' errors. ε is ρ² times their sum of squares, over the number of variables in the paper's
    formulation: at each bus 6 for its powers and current, 2 for each copy, 4 for each neighbour,
    and 2 for its net voltage.
    """
    degrees = [len(config.neighbours) for config in configs.values()]
    copies = sum(2 * (degree + 1) for degree in degrees)
    variables = copies + sum(8 + 4 * degree for degree in degrees)
    rho = next(iter(configs.values())).run.paper.rho
    total, worst = sum(squares), max(errors)
    return {
        "delta": total / copies,
        "epsilon": min(rho * total * rho / variables, float_info.max),
        "degree_of_feasibility": worst * grid.base_mva,
    }
