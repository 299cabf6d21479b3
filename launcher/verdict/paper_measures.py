"""The paper's measures of a whole network, from the records that each bus kept of itself."""

from collections.abc import Mapping, Sequence
from sys import float_info

from bus_node.config.tables import ServiceConfig
from launcher.cases.model.grid import Grid


def measures(
    grid: Grid, configs: Mapping[int, ServiceConfig], records: Sequence[Mapping[str, float]]
) -> dict[str, float]:
    """δ in p.u.², ε, and the worst bus's degree of feasibility in MVA.

    `records` holds each bus's record of one round. δ is the mean square of the
    copies' errors. ε is ρ² times their sum of squares, over the number of variables in the paper's
    formulation: at each bus 6 for its powers and current, 2 for each copy, 4 for each neighbour,
    and 2 for its net voltage.
    """
    degrees = [len(config.neighbours) for config in configs.values()]
    copies = sum(2 * (degree + 1) for degree in degrees)
    variables = copies + sum(8 + 4 * degree for degree in degrees)
    rho = next(iter(configs.values())).run.paper.rho
    total = sum(record["disagreement"] for record in records)
    worst = max(record["infeasibility_pu"] for record in records)
    return {
        "delta": total / copies,
        "epsilon": min(rho * total * rho / variables, float_info.max),
        "degree_of_feasibility": worst * grid.base_mva,
    }
