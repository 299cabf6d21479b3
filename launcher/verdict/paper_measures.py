"""The paper's measures of a whole network, from the records that each bus kept of itself."""

from collections.abc import Mapping
from sys import float_info

from bus_node.config.tables import ServiceConfig
from launcher.cases.model.grid import Grid


def measures(
    grid: Grid,
    configs: Mapping[int, ServiceConfig],
    columns: Mapping[int, Mapping[str, list[float]]],
) -> dict[str, list[float]]:
    """δ in p.u.², ε, and the worst bus's degree of feasibility in MVA, for each recorded round.

    `columns` holds each bus's history, cut to the same rounds. δ is the mean square of the
    copies' errors. ε is ρ² times their sum of squares, over the number of variables in the paper's
    formulation: at each bus 6 for its powers and current, 2 for each copy, 4 for each neighbour,
    and 2 for its net voltage.
    """
    degrees = [len(config.neighbours) for config in configs.values()]
    copies = sum(2 * (degree + 1) for degree in degrees)
    variables = copies + sum(8 + 4 * degree for degree in degrees)
    rho = next(iter(configs.values())).run.paper.rho

    def by_round(name: str) -> list[tuple[float, ...]]:
        return list(zip(*(history[name] for history in columns.values()), strict=True))

    squares = [sum(row) for row in by_round("disagreement")]
    return {
        "delta": [total / copies for total in squares],
        "epsilon": [min(rho * total * rho / variables, float_info.max) for total in squares],
        "degree_of_feasibility": [max(row) * grid.base_mva for row in by_round("infeasibility_pu")],
    }
