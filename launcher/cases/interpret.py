"""From a case's tables to the checked grid that the buses solve."""

from bus_node.config.tables import Cost, Generator
from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from launcher.cases import elements, topology
from launcher.cases.case import Case, origin_of
from launcher.cases.columns import GEN_BUS
from launcher.cases.grid import Grid, Objective
from launcher.cases.validate import validate

ONE_PER_MW = Cost(polynomial=(1.0, 0.0))


def interpret(
    case: Case,
    objective: Objective = "cost",
    flow_limit: FlowLimit = "S",
    *,
    may_shed: bool = False,
) -> Grid:
    """Raises `InputError` for the first fault that the checks find."""
    if objective == "cost" and case.gencost is None:
        raise InputError(
            f"{origin_of(case).source} has no generator costs; add a gencost table,"
            " or minimise losses with --objective losses"
        )
    found = validate(case, objective, may_shed=may_shed)
    if found.errors:
        others = " (`peeropf inspect` lists further faults)" if len(found.errors) > 1 else ""
        raise InputError(found.errors[0] + others)
    live = topology.in_service(case)
    names = case.bus_names or ("",) * len(case.bus)
    buses = [elements.bus_of(case.bus[i].tolist(), names[i]) for i in live.bus.tolist()]
    generators: dict[int, list[Generator]] = {bus.number: [] for bus in buses}
    for i in live.gen.tolist():
        row = case.gen[i].tolist()
        generator = elements.generator_of(i, row, *_costs(case, i, objective))
        generators[int(row[GEN_BUS])].append(generator)
    return Grid(
        name=case.name,
        base_mva=case.base_mva,
        flow_limit=flow_limit,
        buses={bus.number: bus for bus in buses},
        generators={number: tuple(found) for number, found in generators.items()},
        lines=tuple(elements.line_of(i, case.branch[i].tolist()) for i in live.branch.tolist()),
        islands=topology.islands(case),
        warnings=found.warnings,
    )


def _costs(case: Case, index: int, objective: Objective) -> tuple[Cost, Cost]:
    """A generator's real and reactive cost.

    At 1 per MW, dispatchable loads included, the total is the fixed load plus the losses.
    """
    if objective == "losses" or case.gencost is None:
        return ONE_PER_MW, Cost()
    real, *reactive = map(elements.cost_of, case.gencost[index :: len(case.gen)].tolist())
    return real, reactive[0] if reactive else Cost()
