"""The verdict where buses hide their data. Costs are the true ones, and loads the declared.

A Newton power flow tells what the dispatch comes to under the true loads. As in MATPOWER's, the
generators hold their voltage and their real output, whatever their reactive limits, and those of
one bus in each island make up the difference. Taps, shifts and DC lines keep their settings, but
the converters of an island in which no generator holds a voltage act as its generators.
"""

import cmath
import dataclasses
import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from bus_node.config.tables import Bus
from bus_node.devices.generator.table import Generator
from bus_node.folder.report import StateResult
from bus_node.rows import BusRow, GeneratorRow
from launcher.cases.grid import Grid, size_of
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import DeclaredRow, Hiding, Result, TrueLoads
from launcher.verify import audit_tables
from launcher.verify.audit import Audit

SEEDED = "the noise came from a seed, so this run hid nothing; use a seed for studies only"
DECLARED = "loads are hidden, so this answer serves the declared loads and not the true ones"
MOST_STEPS = 30

Complexes = NDArray[np.complex128]
Outputs = dict[tuple[int, int], complex]


def with_privacy(result: Result, job: Job, options: Options, output: RunOutput) -> Result:
    """Add what was hidden and spent, and the warnings that go with that."""
    asked = [(x.privacy, len(x.buses)) for x in job.configs.values() if x.privacy is not None]
    if not asked:
        return result
    spent = [job.epsilon_spent, *(each.epsilon_spent for each in output.results.values())]
    hiding = Hiding(
        epsilon=max(privacy.epsilon for privacy, _ in asked),
        cost_per_mwh=min((x.cost_per_mwh for x, _ in asked if x.cost_per_mwh), default=None),
        load_mw=min((x.load_mw for x, _ in asked if x.load_mw), default=None),
        buses=sum(count for _, count in asked),
        seeded=options.noise_seed is not None,
        epsilon_spent=max(filter(None, spent), default=None),
    )
    caveats = [SEEDED] * hiding.seeded + [DECLARED] * (hiding.load_mw is not None)
    return replace(result, privacy=hiding, warnings=(*result.warnings, *caveats))


def buses_hiding_loads(output: RunOutput) -> set[int]:
    configs = (x for x in output.configs.values() if x.privacy and x.privacy.load_mw)
    return {number for config in configs for number in config.numbers}


def as_declared(true: Grid, answers: Mapping[int, StateResult], hidden: Collection[int]) -> Grid:
    """Give the `hidden` buses of one state the loads that they report."""
    if not hidden:
        return true
    buses = true.buses | {n: answers[n].served(true.buses[n]) for n in hidden if n in answers}
    size = max(true.size_pu, size_of(buses.values(), true.base_mva))
    return dataclasses.replace(true, buses=buses, size_pu=size)


def with_true_loads(result: Result, true: Grid, audit: Audit, hidden: Collection[int]) -> Result:
    """Lay the true loads beside the declared ones, and add what they make of a solved answer."""
    if not hidden:
        return result
    rows = []
    for number, bus in true.buses.items():
        if number in hidden and (served := audit.grid.buses[number]) is not bus:
            told, real = served.net_load, bus.net_load
            rows.append(DeclaredRow(number, told.real, told.imag, real.real, real.imag))
    flow = _at_true_loads(true, audit) if result.solved else None
    return replace(result, declared=tuple(rows), true_loads=flow)


def _at_true_loads(true: Grid, audit: Audit) -> TrueLoads:
    true = true.with_only(audit.grid.lines)
    buses = {n: _with_set_points(bus, audit) for n, bus in true.buses.items()}
    grid, outputs = dataclasses.replace(true, buses=buses), dict(audit.outputs)
    holding = {n: list(filter(_holds_voltage, bus.generators)) for n, bus in buses.items()}
    slacks = set()
    for island in grid.islands:
        if not any(holding[n] for n in island.buses):
            holding |= {n: [x for x in buses[n].generators if x.dc_line] for n in island.buses}
        sizes = {n: sum(each.p_max_mw for each in holding[n]) for n in island.buses}
        slacks.add(max(sizes, key=lambda n: (bool(holding[n]), n == island.reference, sizes[n])))
    leading = {(n, x.row) for n in slacks for x in holding[n] if x.dc_line}
    for _ in range(len(leading) + 1):  # Each pass hands a lack on over one more DC line.
        _follow(grid, leading, outputs)
        supplied = [sum(outputs[n, x.row] for x in bus.generators) for n, bus in buses.items()]
        found = _power_flow(
            grid,
            audit,
            (np.array(supplied) - [bus.net_load for bus in buses.values()]) / grid.base_mva,
            turning=[place for place, n in enumerate(buses) if n not in slacks],
            floating=[place for place, n in enumerate(buses) if not (n in slacks or holding[n])],
        )
        if found is None:
            return TrueLoads(converged=False)
        polar = zip(buses, map(cmath.polar, found[0].tolist()), strict=True)
        lacking = dict(zip(buses, (found[1] * grid.base_mva).tolist(), strict=True))
        for number, units in holding.items():
            outputs |= _made_up(number, units, lacking[number], outputs)

    voltages = (BusRow(n, size, math.degrees(angle), 0.0, 0.0) for n, (size, angle) in polar)
    dispatch = (GeneratorRow(row, bus, x.real, x.imag) for (bus, row), x in outputs.items())
    checked = audit_tables(grid, voltages, dispatch, audit.tables["branches"])
    more = sum((x - audit.outputs[k] for k, x in outputs.items() if k not in grid.converters), 0j)
    more += sum(x for number, x in lacking.items() if not holding[number])
    overruns = tuple(checked.overrun(TOLERANCE_PU))
    return TrueLoads(True, more.real, more.imag, checked.max_overrun, overruns)


def _made_up(number: int, units: list[Generator], more: complex, outputs: Outputs) -> Outputs:
    """Give the outputs at which these units of a bus make up what it lacks."""
    old = [outputs[number, each.row] for each in units]
    p = _shared(more.real, [x.real for x in old], [(x.p_min_mw, x.p_max_mw) for x in units])
    q = _shared(more.imag, [x.imag for x in old], [(x.q_min_mvar, x.q_max_mvar) for x in units])
    return {(number, x.row): complex(*new) for x, *new in zip(units, p, q, strict=True)}


def _follow(grid: Grid, leading: Collection[tuple[int, int]], outputs: Outputs) -> None:
    """Give the far converter of each of these what the law of their line asks of it."""
    ends = {(line, key[0]): key for key, line in grid.converters.items()}
    for key in leading:
        line, given = grid.converters[key], outputs[key].real
        if key[0] == line.from_bus:
            far, p = ends[line, line.to_bus], -given * (1 - line.loss_share) - line.loss_mw
        else:
            far, p = ends[line, line.from_bus], -(given + line.loss_mw) / (1 - line.loss_share)
        outputs[far] = complex(p, outputs[far].imag)


def _with_set_points(bus: Bus, audit: Audit) -> Bus:
    """Take the share that it sheds, and what its batteries give, off a bus's true load."""
    answer, load = audit.answers[bus.number], complex(bus.load_mw, bus.load_mvar)
    if bus.shed_price_per_mwh and (shed := audit.outputs.get((bus.number, bus.shed_row))):
        load *= 1 - shed.real / (answer.load_mw or bus.load_mw)
    load -= sum(complex(each.p_mw, each.q_mvar) for each in answer.storage)
    converters = {battery.generator for battery in bus.storage}
    units = tuple(each for each in bus.generators if each.row not in converters)
    plain = replace(bus, generators=units, storage=(), shed_price_per_mwh=None)
    return replace(plain, load_mw=load.real, load_mvar=load.imag)


def _holds_voltage(generator: Generator) -> bool:
    is_free = generator.q_per_p is None and generator.dc_line is None
    return is_free and generator.q_min_mvar < generator.q_max_mvar


def _power_flow(
    grid: Grid, audit: Audit, injected: Complexes, turning: list[int], floating: list[int]
) -> tuple[Complexes, Complexes] | None:
    """Find the voltages and the power that each bus lacks, with these angles and sizes free."""
    from scipy import sparse  # SciPy is slow to load.
    from scipy.sparse.linalg import spsolve

    voltages = np.array([audit.voltages[number] for number in grid.buses])
    count, (rows, columns, values) = len(voltages), zip(*_admittances(grid, audit), strict=True)
    admittance = sparse.csr_matrix((values, (rows, columns)), (count, count))
    # Across a very stiff line, rounding alone leaves some mismatch.
    tolerance = max(1e-7 * grid.size_pu, 1e-14 * abs(admittance).max())
    free = turning + [count + place for place in floating]
    for _ in range(MOST_STEPS):
        powers = voltages * (admittance @ voltages).conj()
        lacking = powers - injected
        errors = np.concatenate([lacking.real, lacking.imag])[free]
        if (worst := abs(errors).max(initial=0)) <= tolerance:
            return voltages, lacking
        if not worst < 1e12:
            return None
        through = sparse.diags(voltages) @ (admittance @ sparse.diags(voltages)).conj()
        # By the angles, and by the logarithms of the magnitudes.
        slopes = sparse.hstack(
            [1j * (sparse.diags(powers) - through), sparse.diags(powers) + through]
        )
        jacobian = sparse.vstack([slopes.real, slopes.imag]).tocsr()[free][:, free]
        step = np.zeros(2 * count)
        with warnings.catch_warnings(action="ignore"):
            step[free] = spsolve(jacobian.tocsc(), -errors)
            voltages = voltages * np.exp(step[count:] + 1j * step[:count])
    return None


def _admittances(grid: Grid, audit: Audit) -> Iterator[tuple[int, int, complex]]:
    """Give the entries of the admittance matrix. Those in one place add up."""
    places = {number: place for place, number in enumerate(grid.buses)}
    for place, bus in enumerate(grid.buses.values()):
        yield place, place, complex(bus.shunt_mw, bus.shunt_mvar) / grid.base_mva
    for line in grid.ac_lines:
        first, second = places[line.from_bus], places[line.to_bus]
        series = 1 / complex(line.r_pu, line.x_pu)
        own = series + complex(line.conductance_pu, line.charging_pu) / 2
        tap, shift, to_tap, to_shift = audit.levers(line)
        both = cmath.rect(tap * to_tap, math.radians(shift - to_shift))
        yield from ((first, first, own / tap**2), (second, second, own / to_tap**2))
        yield from ((first, second, -series / both.conjugate()), (second, first, -series / both))


def _shared(
    more: float, outputs: Sequence[float], limits: Sequence[tuple[float, float]]
) -> Iterator[float]:
    """Each unit in turn takes what it can, and the last all that is left."""
    for count, (output, (low, high)) in enumerate(zip(outputs, limits, strict=True), start=1):
        new = output + more if count == len(outputs) else min(max(output + more, low), high)
        more -= new - output
        yield new
