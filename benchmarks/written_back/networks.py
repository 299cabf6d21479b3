"""Seeded pandapower networks. Limits are drawn around a power flow, so each one is feasible."""

import copy
import math
import random

import pandapower as pp
import pandas as pd

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")


def feasible(draw: random.Random) -> pp.pandapowerNet:
    net = pp.create_empty_network(sn_mva=draw.choice([1, 1, 10, 100]))
    buses = _feeders(net, draw, _substation(net, draw))
    _elements(net, draw, buses)
    for table in ("line", "load", "sgen", "gen", "dcline"):
        indices = draw.sample(range(3 * len(net[table])), len(net[table]))
        pp.toolbox.reindex_elements(net, table, indices)
    pp.toolbox.reindex_buses(net, dict(enumerate(draw.sample(range(99), len(net.bus)))))
    pp.runpp(net, numba=False, init="dc", max_iteration=30)
    _limits(net, draw)
    _costs(net, draw)
    net.bus["zone"] = [draw.choice(["North", "South"]) for _ in net.bus.index]
    return net


def _substation(net: pp.pandapowerNet, draw: random.Random) -> list[int]:
    """Returns its busbars. A winding's rated voltage need not be that of its bus."""
    high, bar, shift = pp.create_bus(net, 110), pp.create_bus(net, 20), draw.choice([0, 150])
    slack = {"vm_pu": draw.uniform(0.99, 1.03), "va_degree": draw.choice([0, 10])}
    pp.create_ext_grid(net, high, controllable=draw.random() < 0.3, **slack)
    _transformer(net, draw, [high, bar], shift, tap_step_percent=1.25, tap_changer_type="Ratio")
    if draw.random() < 0.25:
        shifter = {"tap_step_degree": draw.choice([0.1, -0.2]), "tap_changer_type": "Ideal"}
        rated = net.trafo.loc[0, ["vn_hv_kv", "vn_lv_kv"]]
        net.trafo.loc[_transformer(net, draw, [high, bar], shift, **shifter), rated.index] = rated
    if draw.random() < 0.5:
        return [bar]
    medium, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    index = pp.create_transformer3w(net, high, medium, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w.loc[index, ["shift_mv_degree", "tap_pos"]] = shift, draw.randint(-2, 2)
    net.trafo3w.loc[index, "vn_mv_kv"] = draw.choice([20, 20.5])
    net.trafo3w.loc[index, "tap_side"] = draw.choice(["hv", "mv", "lv"])
    net.trafo3w.loc[index, "tap_at_star_point"] = draw.random() < 0.2
    if draw.random() < 0.2:
        pp.create_switch(net, low, index, "t3", closed=False)
    pp.create_load(net, low, draw.uniform(0, 3), 0.4)
    return [bar, medium]


def _transformer(net, draw: random.Random, ends: list[int], shift: int, **taps: object) -> int:
    return pp.create_transformer_from_parameters(
        net,
        *ends,
        sn_mva=25,
        vn_hv_kv=draw.choice([110, 110, 115]),
        vn_lv_kv=draw.choice([20, 20, 21]),
        vkr_percent=0.4,
        vk_percent=12,
        pfe_kw=14,
        i0_percent=0.07,
        shift_degree=shift,
        tap_side=draw.choice(["hv", "lv"]),
        tap_pos=draw.randint(-2, 2),
        parallel=draw.choice([1, 1, 2]),
        df=draw.choice([1, 0.9]),
        tap_neutral=draw.choice([0, 0, 1]),
        tap_min=draw.randint(-9, -2),
        tap_max=draw.randint(2, 9),
        **taps,
    )


def _feeders(net: pp.pandapowerNet, draw: random.Random, bars: list[int]) -> list[int]:
    """Returns the buses beyond the busbars that are a cable or more from any other of them."""
    buses: list[int] = []
    for _ in range(draw.randint(3, 8)):
        start, bus, kind = draw.choice(bars + buses), pp.create_bus(net, 20), draw.random()
        if kind < 0.1:
            pp.create_impedance(net, start, bus, 0.0004, 0.0006, sn_mva=0.5)
        elif kind < 0.2:
            pp.create_switch(net, start, bus, "b", z_ohm=0.3)
        else:
            km, parallel = draw.uniform(1, 4), draw.choice([1, 1, 2])
            pp.create_line(net, start, bus, km, CABLE, parallel=parallel, df=draw.choice([1, 0.8]))
        buses.append(bus)
    for _ in range(draw.randint(0, 3)):
        ends = draw.sample(buses, 2)
        tie = pp.create_line(net, *ends, 5, CABLE, in_service=draw.random() < 0.6, name="tie")
        if net.line.in_service[tie]:
            pp.create_switch(net, ends[0], tie, "l", closed=draw.random() < 0.5)
    for place in draw.choices(range(len(buses)), k=draw.randint(0, 3)):
        beside, closed = pp.create_bus(net, 20, in_service=draw.random() < 0.9), draw.random() < 0.8
        pp.create_switch(net, buses[place], beside, "b", closed=closed)
        pp.create_load(net, beside, draw.uniform(0, 0.5), 0.1)
        if closed and net.bus.in_service[beside] and draw.random() < 0.5:
            buses[place] = beside
    return buses


def _elements(net: pp.pandapowerNet, draw: random.Random, buses: list[int]) -> None:
    def anywhere(create, *values: float, **keywords: object) -> None:
        if create not in (pp.create_ward, pp.create_xward, pp.create_shunt):
            keywords["scaling"] = draw.choice([1, draw.uniform(0.3, 1.3)])
        create(net, draw.choice(buses), *values, in_service=draw.random() < 0.85, **keywords)

    for create, most in ((pp.create_load, 8), (pp.create_sgen, 5)):
        for _ in range(draw.randint(2, most)):
            power = draw.uniform(0.1, 1.5), draw.uniform(-0.1, 0.4)
            anywhere(create, *power, controllable=draw.random() < 0.4)
    others = [
        (pp.create_storage, draw.uniform(-0.5, 0.5), 2, 0.05),
        (pp.create_ward, draw.uniform(-0.5, 0.5), 0.1, 0.2, -0.1),
        (pp.create_xward, 0.2, 0.1, 0.05, 0.05, 1, 12, draw.uniform(0.98, 1.02)),
        (pp.create_shunt, draw.uniform(-0.5, 0.5), 0.01),
        (pp.create_motor, 0.4, 0.85, 92, 80),
        (pp.create_asymmetric_load, 0.1, 0.2, 0.05, 0.02),
        (pp.create_asymmetric_sgen, 0.2, 0, 0.1),
    ]
    for create, *values in draw.sample(others, draw.randint(1, 5)):
        anywhere(create, *values)
    net.storage["controllable"] = draw.random() < 0.5

    pp.runpp(net, numba=False, init="dc", max_iteration=30)
    free_buses = draw.sample(buses, len(buses))  # The power flow shares a bus's MVAr its own way.
    while len(free_buses) > 1 and draw.random() < 0.4:
        ends = free_buses.pop(), free_buses.pop()
        power = draw.choice([-1, 1]) * draw.uniform(0.1, 0.5)
        losses = draw.choice([0, draw.uniform(0, 5)]), draw.choice([0, 0.02])
        volts = net.res_bus.vm_pu[list(ends)]
        pp.create_dcline(net, *ends, power, *losses, *volts, in_service=draw.random() < 0.9)
    for bus in free_buses[: draw.randint(0, 2)]:
        keywords = {"scaling": draw.choice([1, 0.7]), "in_service": draw.random() < 0.85}
        volts, free = net.res_bus.vm_pu[bus] + draw.uniform(0, 0.002), draw.random() < 0.6
        pp.create_gen(net, bus, draw.uniform(0.2, 1), volts, controllable=free, **keywords)


def _limits(net: pp.pandapowerNet, draw: random.Random) -> None:
    def around(table: str, key: str, least: float, most: float) -> None:
        """Some have no limit, and some have a limit of exactly zero."""
        for end, sign in (("min", -1), ("max", 1)):
            values = net[f"res_{table}"][key].fillna(1.0)
            limits = [x + sign * draw.uniform(least, most) for x in values]
            if key == "vm_pu":
                limits = [draw.choice([x, x, x, math.nan]) for x in limits]
            elif table != "ext_grid":
                limits = [
                    0.0 if x * y < 0 and draw.random() < 0.6 else x
                    for x, y in zip(limits, values, strict=True)
                ]
            net[table][f"{end}_{key}"] = pd.Series(limits, values.index, dtype=float)

    around("bus", "vm_pu", 0.003, 0.04)
    if draw.random() < 0.3:
        around("gen", "vm_pu", 0.002, 0.02)
    for table in _UNITS:
        for key in ("p_mw", "q_mvar"):
            around(table, key, *((2, 20) if table == "ext_grid" else (0.1, 2)))
    net.dcline["max_p_mw"] = [abs(x) + draw.uniform(0, 2) for x in net.dcline.p_mw]
    for key in ("q_from_mvar", "q_to_mvar"):
        for end, sign in (("min", -1), ("max", 1)):
            limits = [sign * draw.uniform(0.1, 2) - x for x in net.res_dcline[key]]
            net.dcline[f"{end}_{key}"] = pd.Series(limits, net.dcline.index, dtype=float)
    for table in ("line", "trafo", "trafo3w"):
        loadings = net[f"res_{table}"].loading_percent.fillna(50)
        limits = [draw.choice([x * draw.uniform(1.05, 1.5) + 2, math.nan]) for x in loadings]
        net[table]["max_loading_percent"] = pd.Series(limits, loadings.index, dtype=float)


def _costs(net: pp.pandapowerNet, draw: random.Random) -> None:
    for index in net.dcline.index:
        if (kind := draw.random()) < 0.3:
            pp.create_pwl_cost(net, index, "dcline", [[-3, 0.2, -1], [0.2, 3, 2]])
        elif kind < 0.7:
            pp.create_poly_cost(net, index, "dcline", draw.uniform(-3, 3), cp2_eur_per_mw2=1)
    for table in _UNITS:
        sign = -1 if table in ("load", "storage") else 1
        dispatched = net[table].controllable | (table in ("ext_grid", "gen"))
        for index in net[table].index[dispatched]:
            slope, kind = sign * draw.uniform(20, 80), draw.random()
            if kind < 0.25:
                slopes = sorted(slope + draw.uniform(-15, 15) for _ in range(3))
                edges = [draw.choice([-3, 0, 0.2]), 0.5, 1.1, 4]
                points = [[*edges[i : i + 2], slopes[i]] for i in range(draw.randint(1, 3))]
                pp.create_pwl_cost(net, index, table, points)
                if draw.random() < 0.3:
                    points = [[-1, 0.1, -2], [0.1, 1, 3]]
                    pp.create_pwl_cost(net, index, table, points, "q", check=False)
            elif kind < 0.9 or table == "ext_grid":
                terms = {"cp0_eur": 30, "cp2_eur_per_mw2": 9, "cq0_eur": 5, "cq1_eur_per_mvar": 2}
                terms = {key: draw.choice([0, draw.uniform(0, x)]) for key, x in terms.items()}
                reactive = draw.choice([0, draw.uniform(0, 3)])
                pp.create_poly_cost(net, index, table, slope, cq2_eur_per_mvar2=reactive, **terms)


def disturbed(net: pp.pandapowerNet, draw: random.Random) -> tuple[pp.pandapowerNet, pd.DataFrame]:
    """A copy with other values in some cells, and a profile that puts the network's own back."""
    other, cells = copy.deepcopy(net), {}

    def disturb(table: str, indices: pd.Index, *keys: str) -> None:
        for index, key in ((i, key) for i in indices for key in keys if draw.random() < 0.4):
            value = cells[f"{table}.{key}:{index}"] = net[table].at[index, key]
            step = 0.01 if key == "vm_pu" else -0.4 if key.startswith("min") else 0.4
            other[table].at[index, key] = not value if key == "in_service" else value + step

    limits = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    for table in _UNITS:
        free, held = (net[table].index[net[table].controllable == each] for each in (True, False))
        if table in ("ext_grid", "gen"):
            disturb(table, held, *(["vm_pu", "p_mw"] if table == "gen" else ["vm_pu"]))
            disturb(table, free, *limits)
        else:
            supplied = held[net.res_bus.vm_pu[net[table].bus[held]].notna().to_numpy()]
            disturb(table, supplied, "p_mw", "q_mvar", "scaling", "in_service")
            disturb(table, free, "in_service", *limits)
    disturb("poly_cost", net.poly_cost.index, "cp1_eur_per_mw")
    plain = net.line.index.difference(
        net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    )
    disturb("line", plain[net.line.name[plain] == "tie"], "in_service")
    return other, pd.DataFrame(cells | {"load_scale": 1.0}, ["as it was"])


def with_a_market(network: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy whose static generators may be curtailed, and may give or take reactive power."""
    net = copy.deepcopy(network)
    net.sgen["controllable"], net.sgen["min_p_mw"], net.sgen["max_p_mw"] = True, 0.0, net.sgen.p_mw
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -0.3 * net.sgen.p_mw, 0.3 * net.sgen.p_mw
    pp.create_poly_costs(net, net.ext_grid.index, "ext_grid", 50)
    pp.create_poly_costs(net, net.sgen.index, "sgen", 10.0 + 15 * (net.sgen.index % 4))
    return net
