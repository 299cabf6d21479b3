"""From a case's tables to the checked grid that the buses solve."""

from collections import defaultdict

from msgspec.structs import replace

from bus_node.config.tables import Bus, Cost, Element, Generator, Line, left_out
from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from launcher.cases.checking.validate import validate
from launcher.cases.model import elements, loops, topology
from launcher.cases.model.case import Case, demand_of, labels_of, origin_of
from launcher.cases.model.columns import BUS_I, F_BUS, GEN_BUS
from launcher.cases.model.grid import Grid, Objective, size_of
from launcher.cases.model.labels import Labels

ONE_PER_MW = Cost(polynomial=(1.0, 0.0))


def interpret(
    case: Case,
    objective: Objective = "cost",
    flow_limit: FlowLimit | None = None,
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
    generators: dict[float, list[Generator]] = defaultdict(list)
    for i in live.gen.tolist():
        row = case.gen[i].tolist()
        generators[row[GEN_BUS]].append(elements.generator_of(i, row, *_costs(case, i, objective)))
    demand, labels = demand_of(case).tolist(), labels_of(case)
    rows = (
        elements.bus_of(case.bus[i].tolist(), demand[i], names[i], generators[case.bus[i, BUS_I]])
        for i in live.bus.tolist()
    )
    buses, flow_limit = {bus.number: bus for bus in rows}, flow_limit or case.flow_limit
    lines = [_line(case, i, labels) for i in live.branch.tolist()]
    if labels.elements:
        idle = _idle_branches(case, labels, lines)
        buses = {n: _with_elements(bus, labels, idle[n]) for n, bus in buses.items()}
    for line in lines:
        if line.from_bus == line.to_bus:
            buses[line.from_bus] = _with_own_branch(case, buses[line.from_bus], line, flow_limit)
    return Grid(
        name=case.name,
        base_mva=case.base_mva,
        flow_limit=flow_limit,
        buses=buses,
        lines=loops.unwound([line for line in lines if line.from_bus != line.to_bus]),
        references=topology.references(case),
        warnings=found.warnings,
        size_pu=size_of(buses.values(), case.base_mva),
        labels=labels,
    )


def _line(case: Case, index: int, labels: Labels) -> Line:
    conductance = 0.0 if case.branch_g is None else float(case.branch_g[index])
    line = elements.line_of(index, case.branch[index].tolist(), conductance)
    if not labels.branch:
        return line
    return replace(line, table=labels.branch[index][0], index=labels.branch[index][1])


def _idle_branches(case: Case, labels: Labels, lines: list[Line]) -> dict[int, list[Element]]:
    """Those out of service, by the bus at their start."""
    live, idle = {line.row for line in lines}, defaultdict(list)
    for row, (table, index) in enumerate(labels.branch, start=1):
        if row not in live and table in ("line", "trafo", "impedance"):
            idle[int(case.branch[row - 1, F_BUS])].append(left_out(table, index))
    return idle


def _with_elements(bus: Bus, labels: Labels, idle: list[Element]) -> Bus:
    """It keeps the names of what is out of service, to refuse a profile that switches that on."""
    rows = {None, *(generator.row for generator in bus.generators)}
    own = labels.elements.get(bus.number, ())
    named = (each if each.row in rows else left_out(each.table, each.index) for each in own)
    return replace(bus, elements=(*named, *idle))


def _with_own_branch(case: Case, bus: Bus, line: Line, flow_limit: FlowLimit) -> Bus:
    bus = loops.with_own_branch(bus, line, case.base_mva, flow_limit)
    if bus.v_max_pu < bus.v_min_pu or not line.angle_min_deg <= 0 <= line.angle_max_deg:
        place = origin_of(case).place("branch", line.row - 1)
        raise InputError(f"{place} joins a bus to itself, and no voltage there meets its limits")
    return bus


def _costs(case: Case, index: int, objective: Objective) -> tuple[Cost, Cost]:
    """A generator's real and reactive cost.

    At 1 per MW, dispatchable loads included, the total is the fixed load plus the losses.
    """
    if objective == "losses" or case.gencost is None:
        return ONE_PER_MW, Cost()
    real, *reactive = map(elements.cost_of, case.gencost[index :: len(case.gen)].tolist())
    return real, reactive[0] if reactive else Cost()
