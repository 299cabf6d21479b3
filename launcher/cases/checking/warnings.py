"""What is worth a warning in a case that can be solved. Each function warns at most once."""

import numpy as np

from bus_node.config import convexity
from launcher.cases.checking import cost_checks
from launcher.cases.checking.subject import Complaints, Subject
from launcher.cases.model import columns as c
from launcher.cases.model import elements
from launcher.cases.model.case import labels_of


def load_left_out(subject: Subject) -> Complaints:
    bus = subject.case.bus
    rows = np.flatnonzero((bus[:, c.BUS_TYPE] == c.ISOLATED) & bus[:, [c.PD, c.QD]].any(axis=1))
    if rows.size:
        yield f"the load at {subject.buses(rows)} is left out, since BUS_TYPE 4 means isolated"


def missing_references(subject: Subject) -> Complaints:
    is_reference = subject.case.bus[:, c.BUS_TYPE] == c.REF
    firsts = [rows[0] for rows in subject.islands if not is_reference[rows].any()]
    if firsts:
        yield (
            f"no reference bus is connected to {subject.buses(np.array(firsts))};"
            " angles there are measured from the first bus with a generator"
        )


def spare_references(subject: Subject) -> Complaints:
    is_reference = subject.case.bus[:, c.BUS_TYPE] == c.REF
    spare = np.concatenate([rows[is_reference[rows]][1:] for rows in subject.islands])
    if spare.size:
        yield (
            f"an island has several reference buses; only its first is used, and the angle at"
            f" {subject.buses(spare)} is free, where MATPOWER would fix it"
        )


def branches_to_themselves(subject: Subject) -> Complaints:
    ends = subject.case.branch[subject.live.branch][:, [c.F_BUS, c.T_BUS]]
    if rows := (subject.live.branch[ends[:, 0] == ends[:, 1]] + 1).tolist():
        named = subject.named("branch", rows)
        yield f"{named}: a branch from a bus to itself acts as a shunt there"


def too_little_generation(subject: Subject) -> Complaints:
    load = subject.case.bus[subject.live.bus, c.PD].sum()
    capacity = subject.case.gen[subject.live.gen, c.PMAX].sum()
    if load > capacity:
        yield f"the load of {load:g} MW is more than the {capacity:g} MW that generators can give"


def free_power_factors(subject: Subject) -> Complaints:
    loads = [] if labels_of(subject.case).gen else _dispatchable_loads(subject)
    if free := [number for number, row in loads if row[c.QMIN] and row[c.QMAX]]:
        yield (
            f"{subject.named('gen', free)}: a dispatchable load with two reactive limits is kept"
            " within them, at no fixed power factor"
        )


def slightly_non_convex_costs(subject: Subject) -> Complaints:
    shortfalls = cost_checks.shortfalls(subject)
    if rows := [index + 1 for index, shortfall in shortfalls if shortfall > convexity.NOTICEABLE]:
        named = subject.named("gencost", rows)
        yield f"{named}: the cost is slightly non-convex, as if from rounding"


def loads_without_value(subject: Subject) -> Complaints:
    if rows := [number for number, _ in _dispatchable_loads(subject)]:
        yield (
            f"{subject.named('gen', rows)}: with losses as the objective, a dispatchable load is"
            " served only as far as that lowers the losses"
        )


def _dispatchable_loads(subject: Subject) -> list[tuple[int, list[float]]]:
    rows = ((index + 1, subject.case.gen[index].tolist()) for index in subject.live.gen.tolist())
    return [(number, row) for number, row in rows if elements.is_dispatchable_load(row)]


NETWORK = (
    load_left_out,
    missing_references,
    spare_references,
    branches_to_themselves,
    too_little_generation,
    free_power_factors,
)
BY_OBJECTIVE = {"cost": slightly_non_convex_costs, "losses": loads_without_value}
