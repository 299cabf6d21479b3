"""From a config in MW and degrees to the mathematics' per unit."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import groupby, pairwise

from bus_node.config import tables
from bus_node.config.in_force import costless, expanded, states_of
from bus_node.devices import DEVICES, modules_named
from bus_node.devices.control.model import steered
from bus_node.devices.generator.table import Cost, Generator
from bus_node.maths import model
from bus_node.maths.cost import CostCurve


def buses_of(
    config: tables.ServiceConfig, states: Sequence[tables.ServiceConfig] = ()
) -> list[model.BusProblem]:
    """Lay out the problem of each of a service's buses, over its `states` if those are at hand."""
    hours, passed = (config.ahead.hours, config.ahead.count) if config.ahead else ((), 0)
    bands = {
        neighbour.bus: (neighbour.v_min_pu, neighbour.v_max_pu)
        for neighbour in config.neighbours
        if neighbour.v_min_pu is not None and neighbour.v_max_pu is not None
    }
    data = [(state.buses, state.lines) for state in states or states_of(config)]
    return problems_of(data, config.run.base_mva, hours, passed, bands)


def problems_of(
    data: Sequence[tuple[Iterable[tables.Bus], Sequence[tables.Line]]],
    base: float,
    hours: tuple[float, ...],
    passed: int = 0,
    bands: dict[int, tuple[float, float]] | None = None,
) -> list[model.BusProblem]:
    """Lay out the buses and lines of each state. With no `hours`, the later ones are outages."""
    pairs = zip(modules_named("model"), DEVICES.values(), strict=True)
    kinds = [kind for kind, table in pairs if hours or not table.NEEDS_HORIZON]
    periods, hours = len(hours) or 1, hours or (1.0,) * len(data)
    slots = tuple((passed + t) % len(data) for t in range(len(data)))
    # Most rows are alike in all states, which then share what is made of them.
    unit_of, circuit_of = (
        cache(partial(generator_of, base=base)),
        cache(partial(_circuit, base=base)),
    )
    circuits: list[dict[int, tuple[model.Circuit, ...]]] = []
    for lines, alike in groupby(lines for _, lines in data):
        circuits += [_circuits(lines, circuit_of)] * len(list(alike))
    problems = []
    for written in zip(*(buses for buses, _ in data), strict=True):
        buses = [expanded(bus) for bus in written[:periods]]
        for bus, alike_buses in groupby(written[periods:]):
            buses += [expanded(costless(bus))] * len(list(alike_buses))
        states = tuple(
            model.BusModel(
                number=bus.number,
                load=complex(bus.load_mw, bus.load_mvar) / base,
                shunt=complex(bus.shunt_mw, bus.shunt_mvar) / base,
                v_min=bus.v_min_pu,
                v_max=bus.v_max_pu,
                generators=tuple(map(unit_of, bus.generators)),
                circuits=_with_controls(circuits[t].get(bus.number, ()), written[t]),
                neighbour_bands=bands or {},
                is_after_outage=t >= periods,
            )
            for t, bus in enumerate(buses)
        )
        places = [{each.row: i for i, each in enumerate(bus.generators)} for bus in buses]
        layout = model.Layout(states, places, hours, base)
        devices = [device for kind in kinds for device in kind.devices_of(written, layout)]
        problems.append(model.BusProblem(states, hours, slots, tuple(devices)))
    return problems


def _circuits(
    lines: Sequence[tables.Line], circuit_of: Callable[[tables.Line, int], model.Circuit]
) -> dict[int, tuple[model.Circuit, ...]]:
    """List the circuits of each bus that these lines touch."""
    found: dict[int, tuple[model.Circuit, ...]] = {}
    for line in sorted(lines, key=lambda line: line.row):
        for number in (line.from_bus, line.to_bus):
            found[number] = (*found.get(number, ()), circuit_of(line, number))
    return found


def _with_controls(own: tuple[model.Circuit, ...], bus: tables.Bus) -> tuple[model.Circuit, ...]:
    if not (controls := {each.row: each for each in bus.controls}):
        return own
    return tuple(steered(x, controls[x.row]) if x.row in controls else x for x in own)


def generator_of(generator: Generator, base: float) -> model.GeneratorModel:
    couplings = []
    if generator.q_per_p is not None:
        couplings.append(model.Coupling(-generator.q_per_p, 1.0, 0.0, 0.0))
    if (curve := generator.capability) is not None:
        for sign, q1, q2 in (
            (1, curve.q1_max_mvar, curve.q2_max_mvar),
            (-1, curve.q1_min_mvar, curve.q2_min_mvar),
        ):
            slope = (q2 - q1) / (curve.p2_mw - curve.p1_mw)
            bound = sign * (q1 - slope * curve.p1_mw) / base
            couplings.append(model.Coupling(-sign * slope, sign, -math.inf, bound))
    return model.GeneratorModel(
        p_min=generator.p_min_mw / base,
        p_max=generator.p_max_mw / base,
        q_min=generator.q_min_mvar / base,
        q_max=generator.q_max_mvar / base,
        p_cost=_real_cost(generator, base),
        q_cost=_cost(generator.reactive_cost, base),
        couplings=tuple(couplings),
        dc_line=generator.dc_line or 0,
    )


def _real_cost(generator: Generator, base: float) -> CostCurve:
    """A selling price makes a kink at no output."""
    if (sell := generator.sell_price_per_mwh) is None or sell == generator.price_per_mwh:
        return _cost(generator.cost, base)
    kink = ((0.0, 0.0), ((generator.price_per_mwh - sell) * base, 0.0))
    return CostCurve(_cost(generator.with_price(sell), base).coefficients, kink)


def _cost(cost: Cost, base: float) -> CostCurve:
    degree = len(cost.polynomial) - 1
    segments = []
    for (x1, y1), (x2, y2) in pairwise(cost.piecewise):
        slope = (y2 - y1) / (x2 - x1)
        segments.append((slope * base, y1 - slope * x1))
    return CostCurve(
        coefficients=tuple(c * base ** (degree - i) for i, c in enumerate(cost.polynomial)),
        segments=tuple(segments),
    )


def _circuit(line: tables.Line, number: int, base: float) -> model.Circuit:
    at_from_end, law = line.from_bus == number, None
    if isinstance(line, tables.DcLine):
        per_p = 1 / (1 - line.loss_share)
        law = model.DcLaw(-1, 0) if at_from_end else model.DcLaw(per_p, per_p * line.loss_mw / base)
    return model.Circuit(
        neighbour=line.to_bus if at_from_end else line.from_bus,
        at_from_end=at_from_end,
        admittance=0j if law else 1 / complex(line.r_pu, line.x_pu),
        charging=line.charging_pu,
        tap=line.tap,
        shift=math.radians(line.shift_deg),
        rating=line.rating_mva / base,
        angle_min=math.radians(line.angle_min_deg),
        angle_max=math.radians(line.angle_max_deg),
        row=line.row,
        open=line.open,
        conductance=line.conductance_pu,
        dc=law,
    )
