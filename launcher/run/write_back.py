"""Write an answer into the pandapower network that it is for, so that `runpp` reproduces it.

All is done on a copy, which is read back and held against the answer before the network changes.
"""

import cmath
import copy
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from bus_node.config.tables import BRANCHES, DcLine, Line
from bus_node.errors import InputError
from launcher.cases.case import Label
from launcher.cases.grid import Grid, flows
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.cases.reading.pandapower.dc_lines import is_reversed
from launcher.cases.reading.pandapower.network import CONTROLLABLE, Network, calling, number
from launcher.common.text import listed

if TYPE_CHECKING:
    from launcher.run.result import Result

CORRECTION = "peeropf correction"
"""The loads of this name hold what the answer serves less, or more, than the network's own."""
_WRITTEN = (*CONTROLLABLE, *BRANCHES, "dcline")
_TRICKLE_MW = 1e-12
"""An idle DC line is given this, since the sign of its power says which end bears its losses."""


def write_back(result: "Result", net: Any, period: str | None) -> None:
    state = _state(result, period)
    if not any(kind.__name__ == "pandapowerNet" for kind in type(net).__mro__):
        raise InputError(f"apply_to takes a pandapower network, not {type(net).__name__}")
    with calling("apply_to changed nothing"):
        import pandapower

        new = copy.copy(net)
        new.update({name: net[name].copy() for name in _WRITTEN})
        earlier = new.load.name.isin([CORRECTION])
        corrected, new["load"] = set(new.load.bus[earlier]), new.load[~earlier].copy()
        for (table, index), cells in _set_points(state, Network(new)):
            for column, value in cells.items():
                if column != "in_service" and column in new[table]:
                    new[table][column] = new[table][column].astype(float)
                new[table].at[index, column] = value
        grid = interpret(load_case(new), "losses", may_shed=True)
        for table, index in _switched_off(state, grid, set(new.bus.index)):
            new[table].at[index, "in_service"] = False
        for bus, power in _corrections(state, grid, set(new.bus.index), corrected):
            pandapower.create_load(new, bus, power.real, power.imag, name=CORRECTION)
    net.update({name: new[name] for name in _WRITTEN})


def _state(result: "Result", period: str | None) -> "Result":
    states = result.periods or (result,)
    found = [each for each in states if period is None or each.period == str(period)]
    if len(found) != 1:
        names = listed(each.period for each in states if each.period is not None)
        wanted = "one must be named" if period is None else f"not just one is {period!r:.60}"
        has = f"the periods {names}, and {wanted}" if names else "no periods"
        raise InputError(f"apply_to changed nothing: the result has {has}")
    is_one_plan = result.hours or result.outages
    if not found[0].solved or (is_one_plan and not result.solved):
        why = found[0].reason or result.reason or result.status
        raise InputError(f"apply_to changed nothing: the result is not solved: {why}")
    return found[0]


def _units(state: "Result") -> dict[Any, Any]:
    """Give the rows of the generators and the batteries by their labels.

    A store that `with_storage` added has none, so its power counts as a correction of the load.
    """
    rows: tuple[Any, ...] = (*state.generators, *(x for x in state.storage if x.element))
    return {(row.element, row.index): row for row in rows}


def _circuits(state: "Result") -> list[tuple[Any, Any]]:
    """Give the rows of the branches and the DC lines with their labels, which windings share."""
    rows: tuple[Any, ...] = (*state.branches, *state.dc_lines)
    return [((row.element, row.index), row) for row in rows]


def _foreign(why: str) -> InputError:
    return InputError(f"the result is of another network: {why}")


def _set_points(state: "Result", network: Network) -> Iterator[tuple[Label, dict[str, Any]]]:
    """Yield the new cells of each element. All that has a row in the answer is in service."""
    buses = {row.bus: row for row in state.buses}
    for (table, index), row in (*_units(state).items(), *_circuits(state)):
        new: dict[str, Any] = {"in_service": True}
        if index is None:
            raise _foreign(f"its row {row.row} names no element of pandapower")
        if (cells := network[table].get(index)) is None:
            raise _foreign(f"this one has no {table} {index}")
        if table not in _WRITTEN:
            continue
        at = [buses.get(cells[key]) for key in ("bus", "from_bus", "to_bus") if key in cells]
        if table in CONTROLLABLE:
            if at[0] is None:
                raise _foreign(f"it has no bus {cells['bus']}")
            scaling = 1.0 if cells["controllable"] else number(cells, "scaling", 1.0) or 1.0
            factor = (-1 if table in ("load", "storage") else 1) / scaling
            values = {"vm_pu": at[0].vm_pu, "va_degree": at[0].va_deg, "scaling": scaling}
            values |= {"p_mw": factor * row.p_mw, "q_mvar": factor * row.q_mvar}
            new |= {key: value for key, value in values.items() if key in network.standard[table]}
        elif table == "dcline" and at[0] and at[1]:
            sign, sent = (-1, row.p_to_mw) if is_reversed(cells) else (1, row.p_from_mw)
            new["p_mw"] = sign * max(sent, _TRICKLE_MW)
            new |= {"vm_from_pu": at[0].vm_pu, "vm_to_pu": at[1].vm_pu}
        elif getattr(row, "tap_pos", None) is not None:
            new["tap_pos"] = row.tap_pos
        yield (table, index), new


def _switched_off(state: "Result", grid: Grid, own: set[int]) -> Iterator[Label]:
    """Check that the grid is the answer's, and yield what the answer's state has out of service."""
    volts = {x.bus: cmath.rect(x.vm_pu, math.radians(x.va_deg)) for x in state.buses}
    if odd := own & (volts.keys() ^ {*grid.buses, *(x[0] for x in grid.labels.joined)}):
        raise _foreign(f"only one of the two supplies bus {min(odd)}")
    lines = defaultdict[Any, list[Line]](list)
    for line in grid.lines:
        lines[line.table, line.index].append(line)
    for label, row in _circuits(state):
        if not (lines[label] and _carries(lines[label].pop(0), row, volts, grid.base_mva, own)):
            raise _foreign(f"{row.element} {row.index} has other ends, impedances, losses or taps")
    placed = ((x, bus.number) for bus in grid.buses.values() for x in bus.generators)
    units = {grid.labels.gen[x.row - 1]: bus for x, bus in placed if x.dc_line is None}
    running = _units(state)
    gone = [label for label, left in lines.items() if left and label[0] not in state.ignored]
    idle = [label for label in units if label not in running]
    for label in (x for x, row in running.items() if units.get(x) != row.bus and row.bus in own):
        raise _foreign("{} {} is not dispatched at the same bus".format(*label))
    lacking = gone * (not state.open_lines) + idle * (state.period is None)
    if lacking and state.outage is None:
        raise _foreign("it has no {} {}".format(*lacking[0]))
    yield from gone + idle


def _carries(line: Line, row: Any, volts: dict[int, complex], base: float, own: set[int]) -> bool:
    """Whether a line has a row's flow. The numbers of buses that the network lacks may differ."""
    pairs = ((line.from_bus, row.from_bus), (line.to_bus, row.to_bus))
    if any(ours != theirs and {ours, theirs} & own for ours, theirs in pairs):
        return False
    if isinstance(line, DcLine):
        lost = line.loss_mw + line.loss_share * row.p_from_mw
        return math.isclose(row.p_from_mw + row.p_to_mw, lost, abs_tol=1e-3 * base)
    power, _ = flows(line, volts[row.from_bus], volts[row.to_bus])
    told, impedance = complex(row.p_from_mw, row.q_from_mvar) / base, complex(line.r_pu, line.x_pu)
    return cmath.isclose(power, told, rel_tol=1e-6, abs_tol=1e-9 / abs(impedance))


def _corrections(
    state: "Result", grid: Grid, own: set[int], corrected: set[int]
) -> Iterator[tuple[int, complex]]:
    """Yield what each bus serves beyond the network's loads, in MW and MVAr.

    Only a profile or noise may have changed those loads, or else an earlier correction.
    """
    served: Any = Counter()
    for unit in _units(state).values():
        served[unit.bus] += complex(unit.p_mw, unit.q_mvar)
    for _, row in _circuits(state):
        served[row.from_bus] -= complex(row.p_from_mw, row.q_from_mvar)
        served[row.to_bus] -= complex(row.p_to_mw, row.q_to_mvar)
    shed = {row.bus: complex(row.p_mw, row.q_mvar) for row in state.shed}
    for at in (row for row in state.buses if row.bus in own and row.bus in grid.buses):
        bus, less = grid.buses[at.bus], shed.get(at.bus, 0j)
        drawn = bus.net_load + complex(bus.shunt_mw, -bus.shunt_mvar) * at.vm_pu**2
        gap = served[at.bus] + less - drawn
        size = grid.base_mva * grid.size_pu + math.hypot(bus.load_mw, bus.load_mvar)
        if abs(gap) <= at.mismatch_pu * grid.base_mva + 2e-6 * size:
            gap = 0j
        elif state.period is None and not state.declared and at.bus not in corrected:
            raise _foreign(f"the load at bus {at.bus} differs by {abs(gap):.3g} MVA")
        if gap - less:
            yield at.bus, gap - less
