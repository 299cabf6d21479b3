"""What a dispatch comes to under other loads than it was made for: a Newton power flow.

As in MATPOWER's, the generators hold their voltage and their real output, whatever their reactive
limits, and those of one bus in each island make up the difference.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bus_node.config.tables import Generator
from bus_node.nlp.network import Complexes, Network
from bus_node.storage.report import BusState, Dispatch
from launcher.cases.model.grid import Grid
from launcher.reference.plan import plan_for
from launcher.run.result import BusRow

MOST_STEPS = 30

Outputs = Mapping[tuple[int, int], complex]
"""In MW and MVAr, by bus and row."""


def power_flow(
    grid: Grid, start: Mapping[int, BusRow], outputs: Outputs
) -> tuple[list[BusState], list[Dispatch], complex] | None:
    """The voltages, the outputs and all that had to be made up, or None if it finds no solution."""
    network, numbers = plan_for(grid).networks[0], list(grid.buses)
    holding = {n: [x for x in grid.generators[n] if _holds_voltage(x)] for n in numbers}
    slacks = {
        max(
            island.buses, key=lambda n: (bool(holding[n]), n == island.reference, _most(holding[n]))
        )
        for island in grid.islands
    }
    supplied = np.zeros(len(numbers), complex)
    for (number, _), power in outputs.items():
        supplied[network.index[number]] += power / grid.base_mva
    found = _newton(
        network,
        supplied - network.load,
        np.array([start[n].vm_pu * np.exp(1j * np.radians(start[n].va_deg)) for n in numbers]),
        [place for place, n in enumerate(numbers) if n not in slacks],
        [place for place, n in enumerate(numbers) if n not in slacks and not holding[n]],
        tolerance=1e-7 * grid.size_pu,
    )
    if found is None:
        return None
    voltages, lacking = found[0].tolist(), (found[1] * grid.base_mva).tolist()
    now = dict(outputs)
    for number, more in zip(numbers, lacking, strict=True):
        units = holding[number]
        old = [outputs[number, each.row] for each in units]
        p = _shared(more.real, [x.real for x in old], [(x.p_min_mw, x.p_max_mw) for x in units])
        q = _shared(more.imag, [x.imag for x in old], [(x.q_min_mvar, x.q_max_mvar) for x in units])
        now |= {(number, each.row): complex(*new) for each, *new in zip(units, p, q, strict=True)}
    states = [
        BusState(number, abs(v), float(np.degrees(np.angle(v))), 0.0, 0.0)
        for number, v in zip(numbers, voltages, strict=True)
    ]
    dispatch = [Dispatch(row, bus, power.real, power.imag) for (bus, row), power in now.items()]
    return states, dispatch, sum(lacking, 0j)


def _holds_voltage(generator: Generator) -> bool:
    """No battery does."""
    is_free = generator.q_per_p is None and generator.q_min_mvar < generator.q_max_mvar
    return is_free and generator.row > 0


def _most(generators: Sequence[Generator]) -> float:
    return sum(each.p_max_mw for each in generators)


def _newton(
    network: Network,
    injected: Complexes,
    voltages: Complexes,
    turning: list[int],
    floating: list[int],
    tolerance: float,
) -> tuple[Complexes, Complexes] | None:
    """The voltages, and the power that each bus lacks. These angles and magnitudes are free."""
    ends, count = network.ends, len(voltages)
    places = (np.tile(ends.bus, 2), np.concatenate([ends.bus, ends.far]))
    admittance = sparse.csr_matrix(
        (np.concatenate([ends.own, ends.mutual]), places), (count, count)
    )
    admittance += sparse.diags(network.shunt)
    # Across a very stiff line, rounding alone leaves some mismatch.
    tolerance = max(tolerance, 1e-14 * abs(admittance).max())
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


def _shared(
    more: float, outputs: Sequence[float], limits: Sequence[tuple[float, float]]
) -> Iterator[float]:
    """Each unit in turn takes what it can, and the last all that is left."""
    for count, (output, (low, high)) in enumerate(zip(outputs, limits, strict=True), start=1):
        new = output + more if count == len(outputs) else min(max(output + more, low), high)
        more -= new - output
        yield new
