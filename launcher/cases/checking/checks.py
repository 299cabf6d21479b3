"""The faults that make a case's network unfit to solve, one function each."""

import numpy as np

from launcher.cases import limits
from launcher.cases.checking.subject import Complaints, Subject
from launcher.cases.model import columns as c
from launcher.cases.model import elements

LARGEST = 1e15
SMALLEST = 1e-15
"""Beyond these, squares and inverses leave the range in which the solvers can work."""

_AMOUNTS = {
    "bus": (c.PD, c.QD, c.GS, c.BS, c.VA),
    "branch": (c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT),
    "gen": (c.PC1, c.PC2, c.QC1MIN, c.QC1MAX, c.QC2MIN, c.QC2MAX),
}
_BOUNDS = {
    "bus": ((c.VMIN, c.VMAX),),
    "gen": ((c.PMIN, c.PMAX), (c.QMIN, c.QMAX)),
    "branch": ((c.ANGMIN, c.ANGMAX),),
}


def misshapen_tables(subject: Subject) -> Complaints:
    """The readers never give such a case, but `Case(...)` can."""
    for name in c.NAMES:
        width = len(c.names(name))
        if subject.table(name).ndim != 2 or subject.table(name).shape[1] < width:
            yield f"{subject.source}: {name} must be a table of {width} columns"
    if len(subject.case.bus_names) not in (0, len(np.atleast_2d(subject.case.bus))):
        yield f"{subject.source}: bus_names must hold one name for each bus"
    leaks = subject.case.branch_g
    if leaks is not None and not (
        leaks.shape == subject.case.branch.shape[:1] and (np.abs(leaks) <= LARGEST).all()
    ):
        yield f"{subject.source}: branch_g must hold one finite number for each branch"
    if subject.case.flow_limit not in ("S", "P", "I"):
        yield f"{subject.source}: flow_limit must be S, P or I"


def impossible_base(subject: Subject) -> Complaints:
    if not 1e-6 <= subject.case.base_mva <= 1e9:
        yield f"{subject.source}: baseMVA is {subject.case.base_mva:g}, outside 1e-6 to 1e9"


def bad_bus_numbers(subject: Subject) -> Complaints:
    numbers = subject.case.bus[:, c.BUS_I]
    good = (numbers >= 0) & (numbers <= limits.BUS_NUMBER) & (numbers == np.floor(numbers))
    for place, _ in subject.rows("bus", ~good):
        yield f"{place}: a bus number must be a whole number from 0 to {limits.BUS_NUMBER:,}"


def repeated_bus_numbers(subject: Subject) -> Complaints:
    first_rows: dict[float, int] = {}
    for index, number in enumerate(subject.case.bus[:, c.BUS_I].tolist()):
        if (first := first_rows.setdefault(number, index)) != index:
            yield f"{subject.place('bus', index)}: this bus number is repeated from row {first + 1}"


def unknown_bus_types(subject: Subject) -> Complaints:
    known = np.isin(subject.case.bus[:, c.BUS_TYPE], (c.PQ, c.PV, c.REF, c.ISOLATED))
    for place, row in subject.rows("bus", ~known):
        yield f"{place}: BUS_TYPE is {row[c.BUS_TYPE]:g}, but must be 1, 2, 3 or 4"


def unknown_buses(subject: Subject) -> Complaints:
    for table, column in (("gen", c.GEN_BUS), ("branch", c.F_BUS), ("branch", c.T_BUS)):
        known = np.isin(subject.table(table)[:, column], subject.case.bus[:, c.BUS_I])
        for place, row in subject.rows(table, ~known):
            yield f"{place}: there is no bus {row[column]:.16g} in the bus table"


def unknown_statuses(subject: Subject) -> Complaints:
    for table, column in (("gen", c.GEN_STATUS), ("branch", c.BR_STATUS)):
        for place, _ in subject.rows(table, np.isnan(subject.table(table)[:, column])):
            yield f"{place}: {c.names(table)[column]} is NaN"


def no_buses(subject: Subject) -> Complaints:
    if not subject.live.bus.size:
        yield f"{subject.source}: no bus is in service"


def numbers_out_of_range(subject: Subject) -> Complaints:
    """A bound may be infinite, but only on its own side."""
    for table, pairs in _BOUNDS.items():
        cells = subject.table(table)
        sizes = {column: np.abs(cells[:, column]) for column in _AMOUNTS[table]}
        for low, high in pairs:
            sizes |= {low: cells[:, low], high: -cells[:, high]}
        for column, size in sizes.items():
            why = "which is too large" if column in _AMOUNTS[table] else "beyond any value"
            for place, row in subject.live_rows(table, ~(size <= LARGEST)):
                value = "NaN" if np.isnan(row[column]) else f"{row[column]:g}, {why}"
                yield f"{place}: {c.names(table)[column]} is {value}"


def minimum_above_maximum(subject: Subject) -> Complaints:
    for table, pairs in _BOUNDS.items():
        cells, names = subject.table(table), c.names(table)
        for low, high in pairs:
            for place, row in subject.live_rows(table, cells[:, low] > cells[:, high]):
                yield f"{place}: {names[low]} {row[low]} is above {names[high]} {row[high]}"


def no_voltage(subject: Subject) -> Complaints:
    for place, row in subject.live_rows("bus", subject.case.bus[:, c.VMAX] < SMALLEST):
        yield f"{place}: VMAX is {row[c.VMAX]:g}, but must be positive"


def zero_impedance(subject: Subject) -> Complaints:
    largest_part = np.abs(subject.case.branch[:, [c.BR_R, c.BR_X]]).max(axis=1)
    for place, _ in subject.live_rows("branch", largest_part < SMALLEST):
        yield f"{place}: the impedance is zero; merge the two buses, or give it a small reactance"


def negative_ratings_and_taps(subject: Subject) -> Complaints:
    for column, meaning in ((c.RATE_A, "no limit"), (c.TAP, "a ratio of 1")):
        values, name = subject.case.branch[:, column], c.names("branch")[column]
        for place, row in subject.live_rows("branch", ~(values >= SMALLEST) & (values != 0)):
            value = "NaN" if np.isnan(row[column]) else f"{row[column]:g}"
            yield f"{place}: {name} is {value}, but must be positive, or 0 for {meaning}"


def bad_capability_curves(subject: Subject) -> Complaints:
    gen = subject.case.gen
    for place, row in subject.live_rows("gen", (gen[:, c.PC1] != 0) | (gen[:, c.PC2] != 0)):
        if (curve := elements.capability_of(row)) is None:
            continue
        if curve.p2_mw - curve.p1_mw < SMALLEST:
            yield f"{place}: the capability curve needs PC1 below PC2"
        elif curve.q1_max_mvar <= curve.q1_min_mvar and curve.q2_max_mvar <= curve.q2_min_mvar:
            yield f"{place}: the capability curve leaves no room between its MIN and MAX lines"


def undefined_power_factors(subject: Subject) -> Complaints:
    for place, row in subject.live_rows("gen", subject.case.gen[:, c.PMIN] < 0):
        if not abs(elements.q_per_p(row) or 0) <= LARGEST:
            yield f"{place}: a dispatchable load needs a finite reactive limit for its power factor"


def load_without_generation(subject: Subject) -> Complaints:
    bus = subject.case.bus
    generating = np.isin(bus[:, c.BUS_I], subject.case.gen[subject.live.gen, c.GEN_BUS])
    loaded = (bus[:, c.PD] != 0) | (bus[:, c.QD] != 0)
    for rows in subject.islands:
        if loaded[rows].any() and not generating[rows].any():
            yield (
                f"{subject.place('bus', rows[loaded[rows]][0])}: the island of"
                f" {subject.buses(rows)} has load but no generator in service;"
                " connect it, or set its BUS_TYPE to 4 to leave it out"
            )


# Each stage can be run only on a case that has passed those before it.
FORM = (misshapen_tables,)
IDENTITY = (
    bad_bus_numbers,
    repeated_bus_numbers,
    unknown_bus_types,
    unknown_buses,
    unknown_statuses,
)
VALUES = (
    impossible_base,
    no_buses,
    numbers_out_of_range,
    minimum_above_maximum,
    no_voltage,
    zero_impedance,
    negative_ratings_and_taps,
    bad_capability_curves,
    undefined_power_factors,
    load_without_generation,
)
