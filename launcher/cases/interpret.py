"""From a case's tables to the checked grid that the buses solve."""

import math
from collections import defaultdict
from collections.abc import Iterator

from msgspec.structs import replace

from bus_node.config.tables import Bus, DcLine, Element, Line, left_out
from bus_node.devices.generator.table import Cost, Generator
from bus_node.errors import InputError
from bus_node.maths.settings import FlowLimit
from launcher.cases import columns as c
from launcher.cases.case import Case, demand_of, labels_of, origin_of
from launcher.cases.checks import Examination
from launcher.cases.grid import Grid, Objective, flows, size_of
from launcher.cases.topology import unwound

ONE_PER_MW = Cost(polynomial=(1.0, 0.0))
"""At this cost for every generator, the total is the fixed load plus the losses."""
_FREE = Cost()
UNLIMITED_MVA = 1e10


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
            f"{origin_of(case).source} has no generator costs; add a gencost table (to a RAW file,"
            " in a script that begins with `mpc = loadcase('grid.raw');`),"
            " or minimise losses with --objective losses"
        )
    found = Examination(case, objective, may_shed=may_shed)
    if found.errors:
        others = " (`peeropf inspect` lists further faults)" if len(found.errors) > 1 else ""
        raise InputError(found.errors[0] + others)
    buses, lines = _buses(case, found), list(_ac_lines(case, found))
    flow_limit = flow_limit or case.flow_limit
    for line in lines:
        if line.from_bus == line.to_bus:
            buses[line.from_bus] = _with_own_branch(case, buses[line.from_bus], line, flow_limit)
    lines = [line for line in lines if line.from_bus != line.to_bus]
    return Grid(
        name=case.name,
        base_mva=case.base_mva,
        flow_limit=flow_limit,
        buses=buses,
        lines=(*unwound(lines), *_dc_lines(case, found)),
        references=found.topology.references(),
        warnings=found.warnings,
        size_pu=size_of(buses.values(), case.base_mva),
        labels=labels_of(case),
    )


def _generators(case: Case, found: Examination) -> Iterator[tuple[int, Generator]]:
    """Give each with its bus. With no costs, losses are minimised."""
    costs = found.costs["gencost"]
    for index, row in found.topology.rows("gen"):
        generator = Generator(
            index + 1,
            *(row[c.PMIN], row[c.PMAX], row[c.QMIN], row[c.QMAX]),
            cost=costs.get(index, ONE_PER_MW),
            reactive_cost=costs.get(len(case.gen) + index, _FREE),
            q_per_p=c.q_per_p(row),
            capability=c.capability_of(row),
        )
        yield int(row[c.GEN_BUS]), generator
    # A DC line has a converter at each end. That at the from end has the limits and the cost.
    for index, row in found.topology.rows("dcline"):
        first = c.converter_row(len(case.gen), len(case.bus), index)
        line = len(case.branch) + index + 1
        (low, high), cost = c.sent_range(row), found.costs["dclinecost"].get(index, _FREE)
        at_from = (0.0 - high, 0.0 - low, row[c.QMINF], row[c.QMAXF], _mirrored(cost))
        at_to = (-math.inf, math.inf, row[c.QMINT], row[c.QMAXT])
        yield int(row[c.F_BUS]), Generator(first, *at_from, dc_line=line)
        yield int(row[c.T_BUS]), Generator(first + 1, *at_to, dc_line=line)


def _mirrored(cost: Cost) -> Cost:
    """Turn a cost of what enters a DC line into one of what its converter gives to the bus."""
    signed = [-x if power % 2 else x for power, x in enumerate(reversed(cost.polynomial))]
    return Cost(tuple(reversed(signed)), tuple((-x, y) for x, y in reversed(cost.piecewise)))


def _buses(case: Case, found: Examination) -> dict[int, Bus]:
    generators, labels, topology = defaultdict(list), labels_of(case), found.topology
    for number, generator in _generators(case, found):
        generators[number].append(generator)

    # A bus keeps the names of what is out of service, to refuse a profile that switches that on.
    elements: dict[float, list[Element]] = defaultdict(list)
    for number, at_bus in labels.elements.items():
        running = {None, *(generator.row for generator in generators[number])}
        elements[number] = [x if x.row in running else left_out(x.table, x.index) for x in at_bus]
    for index, (table, label) in enumerate(labels.branch):
        if not topology.live["branch"][index] and table in ("line", "trafo", "impedance"):
            elements[case.branch[index, c.F_BUS]].append(left_out(table, label))

    buses, demand = {}, demand_of(case).tolist()
    for index, row in topology.rows("bus"):
        buses[number] = Bus(
            number := int(row[c.BUS_I]),
            v_min_pu=max(row[c.VMIN], 0.0),
            v_max_pu=row[c.VMAX],
            load_mw=demand[index][0],
            load_mvar=demand[index][1],
            shunt_mw=row[c.GS],
            shunt_mvar=row[c.BS],
            name=case.bus_names[index] if case.bus_names else "",
            generators=tuple(generators.get(number, ())),
            elements=tuple(elements.get(number, ())),
        )
    return buses


def _ac_lines(case: Case, found: Examination) -> Iterator[Line]:
    """Two zeros as angle limits mean that there are none, but a lone zero is a real bound."""
    labels = labels_of(case).branch
    for index, row in found.topology.rows("branch"):
        angles = row[c.ANGMIN], row[c.ANGMAX]
        low, high = angles if any(angles) else (-360, 360)
        yield Line(
            row=index + 1,
            from_bus=int(row[c.F_BUS]),
            to_bus=int(row[c.T_BUS]),
            r_pu=row[c.BR_R],
            x_pu=row[c.BR_X],
            charging_pu=row[c.BR_B],
            tap=row[c.TAP] or 1.0,
            shift_deg=row[c.SHIFT],
            rating_mva=row[c.RATE_A] if 0 < row[c.RATE_A] < UNLIMITED_MVA else math.inf,
            angle_min_deg=low if low > -360 else -math.inf,
            angle_max_deg=high if high < 360 else math.inf,
            conductance_pu=0.0 if case.branch_g is None else float(case.branch_g[index]),
            table=labels[index][0] if labels else "",
            index=labels[index][1] if labels else None,
        )


def _dc_lines(case: Case, found: Examination) -> Iterator[DcLine]:
    labels = labels_of(case).dcline
    for index, row in found.topology.rows("dcline"):
        yield DcLine(
            row=len(case.branch) + index + 1,
            from_bus=int(row[c.F_BUS]),
            to_bus=int(row[c.T_BUS]),
            loss_mw=row[c.LOSS0],
            loss_share=row[c.LOSS1],
            dc_row=index + 1,
            table=labels[index][0] if labels else "",
            index=labels[index][1] if labels else None,
        )


def _with_own_branch(case: Case, bus: Bus, line: Line, flow_limit: FlowLimit) -> Bus:
    """A branch from a bus to itself is a shunt there, and its rating bounds the voltage."""
    ends = flows(line, 1, 1)
    carried = case.base_mva * max(abs(end.real if flow_limit == "P" else end) for end in ends)
    room = line.rating_mva / carried if carried else math.inf
    v_max = min(bus.v_max_pu, room if flow_limit == "I" else math.sqrt(room))
    if v_max < bus.v_min_pu or not line.angle_min_deg <= 0 <= line.angle_max_deg:
        place = origin_of(case).place("branch", line.row - 1)
        raise InputError(f"{place} joins a bus to itself, and no voltage there meets its limits")
    shunt = complex(bus.shunt_mw, bus.shunt_mvar) + case.base_mva * sum(ends).conjugate()
    return replace(bus, shunt_mw=shunt.real, shunt_mvar=shunt.imag, v_max_pu=v_max)
