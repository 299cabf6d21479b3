"""One row of a table as the solver wants it, with MATPOWER's conventions resolved."""

import math
from collections.abc import Sequence

from bus_node.config.tables import Bus, Capability, Cost, Generator, Line
from launcher.cases.model import columns as c

Row = Sequence[float]

UNLIMITED_MVA = 1e10


def bus_of(row: Row, demand: Row, name: str, generators: Sequence[Generator]) -> Bus:
    return Bus(
        number=int(row[c.BUS_I]),
        v_min_pu=max(row[c.VMIN], 0.0),
        v_max_pu=row[c.VMAX],
        load_mw=demand[0],
        load_mvar=demand[1],
        shunt_mw=row[c.GS],
        shunt_mvar=row[c.BS],
        name=name,
        generators=tuple(generators),
    )


def line_of(index: int, row: Row, conductance: float) -> Line:
    angle_min, angle_max = angle_limits(row)
    return Line(
        row=index + 1,
        from_bus=int(row[c.F_BUS]),
        to_bus=int(row[c.T_BUS]),
        r_pu=row[c.BR_R],
        x_pu=row[c.BR_X],
        charging_pu=row[c.BR_B],
        tap=row[c.TAP] or 1.0,
        shift_deg=row[c.SHIFT],
        rating_mva=row[c.RATE_A] if 0 < row[c.RATE_A] < UNLIMITED_MVA else math.inf,
        angle_min_deg=angle_min,
        angle_max_deg=angle_max,
        conductance_pu=conductance,
    )


def angle_limits(row: Row) -> tuple[float, float]:
    """Two zeros mean no limits, but a lone zero is a real bound."""
    low, high = row[c.ANGMIN], row[c.ANGMAX]
    if low == high == 0:
        return -math.inf, math.inf
    return low if low > -360 else -math.inf, high if high < 360 else math.inf


def generator_of(index: int, row: Row, cost: Cost, reactive_cost: Cost) -> Generator:
    return Generator(
        row=index + 1,
        p_min_mw=row[c.PMIN],
        p_max_mw=row[c.PMAX],
        q_min_mvar=row[c.QMIN],
        q_max_mvar=row[c.QMAX],
        cost=cost,
        reactive_cost=reactive_cost,
        q_per_p=q_per_p(row),
        capability=capability_of(row),
    )


def is_dispatchable_load(row: Row) -> bool:
    return row[c.PMIN] < 0 and row[c.PMAX] == 0


def q_per_p(row: Row) -> float | None:
    return Generator(1, row[c.PMIN], row[c.PMAX], row[c.QMIN], row[c.QMAX]).implied_q_per_p


def capability_of(row: Row) -> Capability | None:
    """There is no curve without PC1 and PC2, or where it only repeats a fixed reactive output."""
    reactive = {row[c.QMIN], row[c.QMAX], *row[c.QC1MIN : c.QC2MAX + 1]}
    if row[c.PC1] == row[c.PC2] == 0 or len(reactive) == 1:
        return None
    return Capability(
        p1_mw=row[c.PC1],
        q1_min_mvar=row[c.QC1MIN],
        q1_max_mvar=row[c.QC1MAX],
        p2_mw=row[c.PC2],
        q2_min_mvar=row[c.QC2MIN],
        q2_max_mvar=row[c.QC2MAX],
    )


def cost_of(row: Row) -> Cost:
    """Leading zeros are dropped, so that a polynomial's length tells its degree."""
    count = int(row[c.NCOST])
    if row[c.MODEL] == c.PW_LINEAR:
        cells = row[c.COST : c.COST + 2 * count]
        return Cost(piecewise=tuple(zip(cells[::2], cells[1::2], strict=True)))
    coefficients = row[c.COST : c.COST + count]
    first = next((i for i, value in enumerate(coefficients) if value), count)
    return Cost(polynomial=tuple(coefficients[first:]))
