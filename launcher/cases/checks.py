"""The faults that make a case unfit to solve, and what is worth a warning in one that is fit."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice, pairwise

import numpy as np

from bus_node.devices.generator.table import CLEAR, MAX_DEGREE, NOTICEABLE, Cost, shortfall
from bus_node.maths.graph import connected
from launcher.cases import columns as c
from launcher.cases.case import Case, Table, labels_of, origin_of, table_of
from launcher.cases.grid import Objective
from launcher.cases.topology import Mask, Topology

MOST_ERRORS = 20
LARGEST, SMALLEST = 1e15, 1e-15
"""Beyond these, squares and inverses leave the range in which the solvers can work."""
LARGEST_BUS_NUMBER = 10**15
"""Tables hold floats, which tell whole numbers apart only up to a little more."""


class Examination:
    """The checks of one case. They run in stages, each of which relies on those before it."""

    def __init__(self, case: Case, objective: Objective, *, may_shed: bool = False) -> None:
        """For the objective `cost`, the case must have a gencost table."""
        self._case, self._source = case, origin_of(case).source
        self._objective, self._may_shed = objective, may_shed
        self._nearly_convex: dict[str, list[int]] = {"gencost": [], "dclinecost": []}
        self.costs: dict[str, dict[int, Cost]] = {"gencost": {}, "dclinecost": {}}
        """The costs that count, by their table and their row in it."""
        self.warnings = case.warnings
        with np.errstate(all="ignore"):
            self.errors = _first(faults_of_form(case)) or _first(self._identity())
            """Up to `MOST_ERRORS` faults, all from the first stage that found any."""
            self.has_topology = not self.errors
            """Whether bus numbers and statuses are sound enough to find the islands."""
            self.errors = self.errors or _first(self._values()) or _first(self._costs())
            self.warnings += () if self.errors else tuple(self._doubts())

    @cached_property
    def topology(self) -> Topology:
        return Topology(self._case)

    def _identity(self) -> Iterator[str]:
        """Even a row that is out of service needs sound bus numbers and a status."""
        numbers, types = self._case.bus[:, c.BUS_I], self._case.bus[:, [c.BUS_TYPE]]
        whole = (numbers >= 0) & (numbers <= LARGEST_BUS_NUMBER) & (numbers == np.floor(numbers))
        wanted = f"a whole number from 0 to {LARGEST_BUS_NUMBER:,}"
        yield from self._blame("bus", ~whole, f"a bus number must be {wanted}")
        for index, number in enumerate(numbers.tolist()):
            if (row := self.topology.row_of.get(number, index)) != index:
                yield f"{self._place('bus', index)}: this bus number is repeated from row {row + 1}"
        unknown = (types != (c.PQ, c.PV, c.REF, c.ISOLATED)).all(axis=1)
        yield from self._blame("bus", unknown, "BUS_TYPE is {BUS_TYPE:g}, but must be 1, 2, 3 or 4")
        for name, ends in self.topology.ends.items():
            layout, names = c.LAYOUTS[name], c.names(name)
            for column, rows in zip(layout.buses, ends.T, strict=True):
                complaint = f"there is no bus {{{names[column]}:.16g}} in the bus table"
                yield from self._blame(name, rows < 0, complaint)
            if layout.status is not None:
                unknown = np.isnan(table_of(self._case, name)[:, layout.status])
                yield from self._blame(name, unknown, f"{names[layout.status]} is NaN")

    def _values(self) -> Iterator[str]:
        """What is switched off may hold anything."""
        case, live = self._case, self.topology.live
        if not 1e-6 <= case.base_mva <= 1e9:
            yield f"{self._source}: baseMVA is {case.base_mva:g}, outside 1e-6 to 1e9"
        if not live["bus"].any():
            yield f"{self._source}: no bus is in service"
        for name in c.LAYOUTS:
            for wrong, complaint in _rules(name, table_of(case, name).T):
                yield from self._blame(name, wrong & live[name], complaint)
        unusual = case.gen[:, [c.PC1, c.PC2]].any(axis=1) | (case.gen[:, c.PMIN] < 0)
        for index in np.flatnonzero(unusual & live["gen"]).tolist():
            for complaint in _about_generator(case.gen[index].tolist()):
                yield f"{self._place('gen', index)}: {complaint}"
        loaded = (case.bus[:, c.PD] != 0) | (case.bus[:, c.QD] != 0)
        joined = [] if self._may_shed else connected(self.topology.joined_by("branch", "dcline"))
        for rows in map(np.array, joined):
            if loaded[rows].any() and not self.topology.generating[rows].any():
                yield (
                    f"{self._place('bus', rows[loaded[rows]][0])}: the island of"
                    f" {self.topology.named(rows)} has load but no generator in service;"
                    " connect it, or set its BUS_TYPE to 4 to leave it out"
                )

    def _costs(self) -> Iterator[str]:
        if self._objective == "cost":
            yield from self._costs_of("gen", 2)
            yield from self._costs_of("dcline", 1) if self.topology.live["dcline"].any() else ()

    def _costs_of(self, owner: str, kinds: int) -> Iterator[str]:
        """Check the costs of a table's rows, which are of real power and perhaps of reactive."""
        name, rows = f"{owner}cost", table_of(self._case, owner)
        if (costs := getattr(self._case, name)) is None:
            return
        if costs.ndim != 2 or costs.shape[1] < c.COST:
            yield f"{self._source}: {name} must be a table of at least {c.COST} columns"
        elif len(costs) not in (count := len(rows), kinds * count):
            yield (
                f"{self._source}: {name} has {len(costs)} rows, but needs {count}, one for each"
                f" row of {owner}" + f", or {2 * count} with reactive costs" * (kinds > 1)
            )
        else:
            ranges = np.vstack([rows[:, pair] for pair in c.LAYOUTS[owner].bounds])
            for index in np.flatnonzero(np.resize(self.topology.live[owner], len(costs))).tolist():
                if cause := self._take_cost(name, index, ranges[index].tolist()):
                    yield f"{self._place(name, index)}: {cause}"

    def _take_cost(self, name: str, index: int, output_range: list[float]) -> str | None:
        """Keep the cost in `costs`, and say what is wrong with it, if anything."""
        row = getattr(self._case, name)[index].tolist()
        model, count = row[c.MODEL], row[c.NCOST]
        if model not in (c.PW_LINEAR, c.POLYNOMIAL):
            return f"MODEL is {model:g}, but must be 1 (piecewise linear) or 2 (polynomial)"
        least, cells = (2, 2 * count) if model == c.PW_LINEAR else (0, count)
        if not (count.is_integer() and count >= least):
            return f"NCOST is {count:g}, but must be a whole number of at least {least}"
        if c.COST + cells > len(row):
            return f"NCOST is {count:g}, which needs {c.COST + cells:g} columns, not {len(row)}"
        if not all(abs(cell) <= LARGEST for cell in row[c.COST : c.COST + int(cells)]):
            return "the cost holds NaN or a number that is too large"
        cost = self.costs[name][index] = c.cost_of(row)
        if any(x2 - x1 < SMALLEST for (x1, _), (x2, _) in pairwise(cost.piecewise)):
            return "the points of a piecewise-linear cost must be in order of rising output"
        if len(cost.polynomial) > MAX_DEGREE + 1:
            return f"the polynomial's degree is above {MAX_DEGREE}, the limit"
        if not (dent := shortfall(cost, *output_range)) <= CLEAR:
            return "the cost is not convex: its slope falls as output rises"
        if dent > NOTICEABLE:
            self._nearly_convex[name].append(index)
        return None

    def _doubts(self) -> Iterator[str]:
        bus, gen, topology, live = self._case.bus, self._case.gen, self.topology, self.topology.live
        if (lost := ~live["bus"] & bus[:, [c.PD, c.QD]].any(axis=1)).any():
            yield f"the load at {topology.named(lost)} is left out, since BUS_TYPE 4 means isolated"
        if firsts := [rows[0] for rows in topology.islands if c.REF not in bus[rows, c.BUS_TYPE]]:
            yield (
                f"no reference bus is connected to {topology.named(firsts)};"
                " angles there are measured from the first bus with a generator"
            )
        if spare := topology.spare_references():
            yield spare
        loops = np.flatnonzero(live["branch"] & np.equal(*topology.ends["branch"].T)).tolist()
        words = "a branch from a bus to itself acts as a shunt there"
        yield from self._warn("branch", loops, words)
        load, most = bus[live["bus"], c.PD].sum(), gen[live["gen"], c.PMAX].sum()
        if load > most:
            yield f"the load of {load:g} MW is more than the {most:g} MW that generators can give"
        loads = np.flatnonzero(live["gen"] & (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0)).tolist()
        if not labels_of(self._case).gen:
            free = [index for index in loads if gen[index, c.QMIN] and gen[index, c.QMAX]]
            words = "with two reactive limits is kept within them, at no fixed power factor"
            yield from self._warn("gen", free, f"a dispatchable load {words}")
        words = "the cost is slightly non-convex, as if from rounding"
        for name, indices in self._nearly_convex.items():
            yield from self._warn(name, indices, words)
        if self._objective == "losses":
            words = "a dispatchable load is served only as far as that lowers the losses"
            yield from self._warn("gen", loads, f"with losses as the objective, {words}")

    def _blame(self, table: str, wrong: Mask, complaint: str) -> Iterator[str]:
        """Complain of each marked row. Its cells fill the braces, by the names of their columns."""
        for index in wrong.nonzero()[0].tolist():
            cells = zip(c.names(table), getattr(self._case, table)[index].tolist(), strict=False)
            yield f"{self._place(table, index)}: {complaint.format_map(dict(cells))}"

    def _warn(self, table: str, indices: list[int], words: str) -> Iterator[str]:
        """Give one warning for all these rows, which names the first and counts the others."""
        for first in indices[:1]:
            name = labels_of(self._case).name(table, first + 1) or f"{table} row {first + 1}"
            yield name + (f" and {len(indices) - 1:,} more" if indices[1:] else "") + f": {words}"

    def _place(self, table: str, index: int) -> str:
        place, row = origin_of(self._case).place(table, index), getattr(self._case, table)[index]
        if table.endswith("cost"):
            return place
        buses = " to ".join(f"{row[at]:.16g}" for at in c.LAYOUTS[table].buses or [c.BUS_I])
        converted = table == "bus" and labels_of(self._case).gen
        return f"{self._source}: bus {buses}" if converted else f"{place} (bus {buses})"


def faults_of_form(case: Case) -> Iterator[str]:
    """But for DC lines, only `Case(...)` can give a case with these faults."""
    source, leaks = origin_of(case).source, case.branch_g
    for name in c.LAYOUTS:
        table, width = table_of(case, name), len(c.names(name))
        if table.ndim != 2 or table.shape[1] < width:
            yield f"{source}: {name} must be a table of {width} columns"
    if len(case.bus_names) not in (0, len(np.atleast_2d(case.bus))):
        yield f"{source}: bus_names must hold one name for each bus"
    if leaks is not None and not (
        leaks.shape == case.branch.shape[:1] and (abs(leaks) <= LARGEST).all()
    ):
        yield f"{source}: branch_g must hold one finite number for each branch"
    if case.flow_limit not in ("S", "P", "I"):
        yield f"{source}: flow_limit must be S, P or I"


def _first(faults: Iterator[str]) -> tuple[str, ...]:
    return tuple(islice(faults, MOST_ERRORS))


def _rules(table: str, columns: Table) -> Iterator[tuple[Mask, str]]:
    """For each rule on the values of a table, give the rows that break it and the complaint."""
    layout, names = c.LAYOUTS[table], c.names(table)
    sizes = {column: abs(columns[column]) for column in layout.amounts}
    for low, high in layout.bounds:
        sizes |= {low: columns[low], high: -columns[high]}
    for column, size in sizes.items():
        name = names[column]
        why = "which is too large" if column in layout.amounts else "beyond any value"
        yield np.isnan(size), f"{name} is NaN"
        yield size > LARGEST, f"{name} is {{{name}:g}}, {why}"
    for low, high in layout.bounds:
        least, most = names[low], names[high]
        yield columns[low] > columns[high], f"{least} {{{least}}} is above {most} {{{most}}}"
    if table == "bus":
        yield columns[c.VMAX] < SMALLEST, "VMAX is {VMAX:g}, but must be positive"
    if table == "dcline":
        yield columns[c.F_BUS] == columns[c.T_BUS], "a DC line must join two different buses"
        is_share = (columns[c.LOSS1] >= -1) & (columns[c.LOSS1] <= 0.5)
        yield ~is_share, "LOSS1 is {LOSS1:g}, but must be a share from -1 to 0.5, such as 0.02"
        ranges = (c.sent_range(row) if row[c.LOSS1] != 1 else (0, 0) for row in columns.T.tolist())
        is_empty = np.array([low > high for low, high in ranges], bool)
        yield is_empty, "with its losses, no flow keeps both PMIN {PMIN:g} and PMAX {PMAX:g}"
    if table == "branch":
        advice = "merge the two buses, or give it a small reactance"
        yield abs(columns[[c.BR_R, c.BR_X]]).max(0) < SMALLEST, f"the impedance is zero; {advice}"
        yield np.isnan(columns[c.RATE_A]), "RATE_A is NaN, but must be positive, or 0 for no limit"
        for column, zero in ((c.RATE_A, "no limit"), (c.TAP, "a ratio of 1")):
            wrong, name = (columns[column] < SMALLEST) & (columns[column] != 0), names[column]
            yield wrong, f"{name} is {{{name}:g}}, but must be positive, or 0 for {zero}"


def _about_generator(row: list[float]) -> Iterator[str]:
    if curve := c.capability_of(row):
        if curve.p2_mw - curve.p1_mw < SMALLEST:
            yield "the capability curve needs PC1 below PC2"
        elif curve.q1_max_mvar <= curve.q1_min_mvar and curve.q2_max_mvar <= curve.q2_min_mvar:
            yield "the capability curve leaves no room between its MIN and MAX lines"
    if not abs(c.q_per_p(row) or 0) <= LARGEST:
        yield "a dispatchable load needs a finite reactive limit for its power factor"
