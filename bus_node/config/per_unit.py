"""From a config in MW and degrees to the mathematics' per unit."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from bus_node.config import tables
from bus_node.config.in_force import periods_of
from bus_node.config.shedding import expanded
from bus_node.maths import model
from bus_node.maths.cost import CostCurve
from bus_node.maths.horizon import Battery, PlannedBus, Ramp


def buses_of(whole: tables.ServiceConfig) -> list[model.BusModel]:
    if whole.ahead is None:
        return _of_one_period(whole)
    periods = periods_of(whole)
    models = zip(*map(_of_one_period, periods), strict=True)
    data = zip(*(period.buses for period in periods), strict=True)
    pairs = zip(models, data, strict=True)
    return [_planned(*each, whole.ahead, whole.run.base_mva) for each in pairs]


def _planned(
    periods: Sequence[model.BusModel], data: Sequence[tables.Bus], ahead: tables.Ahead, base: float
) -> PlannedBus:
    """Both are in the order of time."""
    count, now = len(periods), periods[0]
    slots = tuple((ahead.count + t) % count for t in range(count))
    by_slot = sorted(range(count), key=slots.__getitem__)
    places = [{each.row: i for i, each in enumerate(expanded(bus).generators)} for bus in data]
    rates = {g.row: g.ramp_mw_per_hour for bus in data for g in bus.generators}
    ramps = []
    for row, rate in rates.items():
        for runs, stretch in groupby(range(count), key=[row in own for own in places].__getitem__):
            if runs and rate is not None and len(times := list(stretch)) > 1:
                own = tuple(slots[t] for t in times), tuple(places[t][row] for t in times)
                ramps.append(Ramp(row, rate / base, *own))
    return PlannedBus(
        number=now.number,
        load=now.load,
        shunt=now.shunt,
        v_min=now.v_min,
        v_max=now.v_max,
        generators=now.generators,
        circuits=tuple(
            replace(circuit, row=circuit.row * count + slots[t])
            for t in by_slot
            for circuit in periods[t].circuits
        ),
        periods=tuple(replace(periods[t], circuits=()) for t in by_slot),
        hours=tuple(ahead.hours[t] for t in by_slot),
        slots=slots,
        batteries=tuple(
            battery_of(each, tuple(own[-each.row] for own in places), base)
            for each in data[0].storage
        ),
        ramps=tuple(ramps),
    )


def battery_of(storage: tables.Storage, places: tuple[int, ...], base: float) -> Battery:
    at_end = storage.energy_mwh if storage.final_energy == "keep" else storage.energy_min_mwh
    return Battery(
        row=storage.row,
        places=places,
        energy=storage.energy_mwh / base,
        least=storage.energy_min_mwh / base,
        most=storage.energy_rating_mwh / base,
        least_at_end=at_end / base,
        charge_rating=storage.charge_rating_mw / base,
        discharge_rating=storage.discharge_rating_mw / base,
        charge_efficiency=storage.charge_efficiency,
        discharge_efficiency=storage.discharge_efficiency,
        thermal_rating=storage.thermal_rating_mva / base,
        resistance=storage.r_pu,
        idle_loss=storage.p_loss_mw / base,
    )


def _of_one_period(whole: tables.ServiceConfig) -> list[model.BusModel]:
    base = whole.run.base_mva
    touching: dict[int, list[tables.Line]] = defaultdict(list)
    for line in sorted(whole.lines, key=lambda line: line.row):
        touching[line.from_bus].append(line)
        touching[line.to_bus].append(line)
    bands = {
        neighbour.bus: (neighbour.v_min_pu, neighbour.v_max_pu)
        for neighbour in whole.neighbours
        if neighbour.v_min_pu is not None and neighbour.v_max_pu is not None
    }
    return [
        model.BusModel(
            number=bus.number,
            load=complex(bus.load_mw, bus.load_mvar) / base,
            shunt=complex(bus.shunt_mw, bus.shunt_mvar) / base,
            v_min=bus.v_min_pu,
            v_max=bus.v_max_pu,
            generators=tuple(generator_of(generator, base) for generator in bus.generators),
            circuits=tuple(_circuit(line, bus.number, base) for line in touching[bus.number]),
            neighbour_bands=bands,
        )
        for bus in map(expanded, whole.buses)
    ]


def generator_of(generator: tables.Generator, base: float) -> model.GeneratorModel:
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
        p_cost=_cost(generator.cost, base),
        q_cost=_cost(generator.reactive_cost, base),
        couplings=tuple(couplings),
    )


def _cost(cost: tables.Cost, base: float) -> CostCurve:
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
    at_from_end = line.from_bus == number
    return model.Circuit(
        neighbour=line.to_bus if at_from_end else line.from_bus,
        at_from_end=at_from_end,
        admittance=1 / complex(line.r_pu, line.x_pu),
        charging=line.charging_pu,
        tap=line.tap,
        shift=math.radians(line.shift_deg),
        rating=line.rating_mva / base,
        angle_min=math.radians(line.angle_min_deg),
        angle_max=math.radians(line.angle_max_deg),
        row=line.row,
        open=line.open,
        conductance=line.conductance_pu,
    )
