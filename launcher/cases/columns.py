"""The tables of MATPOWER's case format, version 2, and what their rows mean.

Columns are counted from 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bus_node.devices.generator.table import Capability, Cost, Generator

Row = Sequence[float]

# bus
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
PQ, PV, REF, ISOLATED = 1, 2, 3, 4

# gen
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(10, 21)

# branch
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
ANGMIN, ANGMAX = 11, 12

# dcline, which begins with F_BUS and T_BUS
DC_STATUS, PF, PT, QF, QT, VF, VT, DC_PMIN, DC_PMAX = range(2, 11)
QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(11, 17)

# gencost and dclinecost
MODEL, NCOST, COST = 0, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2


class Layout(NamedTuple):
    """A table's declaration. How it is read and checked, and what is in service, follow from it."""

    inputs: str
    """These are MATPOWER's names for the input columns, in order."""
    last_of_version_1: int
    last_used: int
    """A table that sets any column of version 2 must reach as far as this one."""
    amounts: tuple[int, ...]
    """These columns must be finite."""
    bounds: tuple[tuple[int, int], ...]
    """Each pair is a minimum and a maximum, which may be infinite on their own sides."""
    buses: tuple[int, ...] = ()
    """These columns name the buses to which a row is connected."""
    status: int | None = None
    on_if_negative: bool = False

    def is_on(self, table: Any) -> Any:
        """Read the status of a row, or of each row of a table."""
        status = table[..., self.status]
        return status != 0 if self.on_if_negative else status > 0


TABLES = {
    "bus": Layout(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        last_of_version_1=VMIN,
        last_used=VMIN,
        amounts=(PD, QD, GS, BS, VA),
        bounds=((VMIN, VMAX),),
    ),
    "gen": Layout(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX"
        " RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        last_of_version_1=PMIN,
        last_used=QC2MAX,
        amounts=(PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX),
        bounds=((PMIN, PMAX), (QMIN, QMAX)),
        buses=(GEN_BUS,),
        status=GEN_STATUS,
    ),
    "branch": Layout(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
        last_of_version_1=BR_STATUS,
        last_used=ANGMAX,
        amounts=(BR_R, BR_X, BR_B, TAP, SHIFT),
        bounds=((ANGMIN, ANGMAX),),
        buses=(F_BUS, T_BUS),
        status=BR_STATUS,
        on_if_negative=True,
    ),
}
DCLINE = Layout(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    last_of_version_1=LOSS1,
    last_used=LOSS1,
    amounts=(LOSS0, LOSS1),
    bounds=((DC_PMIN, DC_PMAX), (QMINF, QMAXF), (QMINT, QMAXT)),
    buses=(F_BUS, T_BUS),
    status=DC_STATUS,
)
LAYOUTS = TABLES | {"dcline": DCLINE}
"""Every case has the `TABLES`, and only some have DC lines."""


def names(table: str) -> list[str]:
    return LAYOUTS[table].inputs.split()


def converter_row(generators: int, buses: int, index: int) -> int:
    """Number a from end's converter. That leaves each bus a generator to stand for shedding."""
    return generators + buses + 2 * index + 1


def sent_range(dcline: Row) -> tuple[float, float]:
    """Give the limits of PF. As in MATPOWER, a negative PMIN or PMAX is a limit of PT."""
    low, high = (
        (x + dcline[LOSS0]) / (1 - dcline[LOSS1]) if x < 0 else x
        for x in (dcline[DC_PMIN], dcline[DC_PMAX])
    )
    return low, high


def q_per_p(gen: Row) -> float | None:
    """The ratio of reactive to real power to which a dispatchable load is held, if it is."""
    return Generator(1, gen[PMIN], gen[PMAX], gen[QMIN], gen[QMAX]).implied_q_per_p


def capability_of(gen: Row) -> Capability | None:
    """There is no curve without PC1 and PC2, or where it only repeats a fixed reactive output."""
    if gen[PC1] == gen[PC2] == 0 or len({gen[QMIN], gen[QMAX], *gen[QC1MIN : QC2MAX + 1]}) == 1:
        return None
    return Capability(gen[PC1], gen[QC1MIN], gen[QC1MAX], gen[PC2], gen[QC2MIN], gen[QC2MAX])


def cost_of(row: Row) -> Cost:
    """Leading zeros are dropped, so that a polynomial's length tells its degree."""
    count = int(row[NCOST])
    if row[MODEL] == PW_LINEAR:
        cells = row[COST : COST + 2 * count]
        return Cost(piecewise=tuple(zip(cells[::2], cells[1::2], strict=True)))
    coefficients = row[COST : COST + count]
    first = next((i for i, value in enumerate(coefficients) if value), count)
    return Cost(polynomial=tuple(coefficients[first:]))
