"""PYPOWER's solver, for when Ipopt is not installed. It is slower and fails more often."""

import contextlib
import io
import math
import warnings
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.opf import opf
from pypower.ppoption import ppoption

from bus_node.maths.settings import FlowLimit
from bus_node.storage.report import BusState, Dispatch
from launcher.cases.model.case import Case
from launcher.cases.model.conductances import bus_with_conductances
from launcher.cases.model.grid import Grid
from launcher.cases.reading.catalogue import PYPOWER_NO_RATING
from launcher.common.extras import how_to_install
from launcher.reference.central import Optimum
from launcher.reference.verify import audit
from launcher.run.options import TOLERANCE_PU

_ADVICE = f"for Ipopt, {how_to_install('reference')}"


def solve(case: Case, grid: Grid) -> Optimum:
    """`grid` is the case interpreted. PYPOWER reads a few fields its own way, so it is audited."""
    if grid.periods:
        return _failure("it cannot plan a horizon")
    try:
        found = run_opf(case, grid.flow_limit)
    except Exception as error:  # It fails in many ways on features that it does not expect.
        return _failure(f"it cannot handle this case ({type(error).__name__})")
    if not found["success"]:
        return _failure("it did not converge")

    rows = {int(row[idx_bus.BUS_I]): row for row in found["bus"]}
    columns = [idx_bus.VM, idx_bus.VA, idx_bus.LAM_P, idx_bus.LAM_Q]
    buses = [BusState(number, *rows[number][columns].tolist()) for number in grid.buses]
    generators = [
        Dispatch(unit.row, bus, *found["gen"][unit.row - 1, [idx_gen.PG, idx_gen.QG]].tolist())
        for bus, units in grid.generators.items()
        for unit in units
    ]
    checked = audit(grid, buses, generators)
    if not checked.passes(TOLERANCE_PU):
        return _failure("the AC check rejects its answer")
    generators.sort(key=lambda unit: unit.row)
    return Optimum("PYPOWER", True, "converged", checked.cost, tuple(buses), tuple(generators))


def run_opf(case: Case, flow_limit: FlowLimit) -> Any:
    """What PYPOWER returns, unchecked."""
    tables = {name: np.array(getattr(case, name)) for name in ("bus", "gen", "branch", "gencost")}
    tables["bus"] = bus_with_conductances(case)
    ratings = tables["branch"][:, idx_brch.RATE_A]
    if not ratings.any():
        ratings[:] = PYPOWER_NO_RATING  # It needs at least one.
    options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM="SPI".index(flow_limit))
    chatter = io.StringIO()
    with (
        contextlib.redirect_stdout(chatter),
        contextlib.redirect_stderr(chatter),
        warnings.catch_warnings(action="ignore"),
    ):
        return opf({"version": "2", "baseMVA": case.base_mva, **tables}, options)


def _failure(cause: str) -> Optimum:
    return Optimum("PYPOWER", False, f"{cause}; {_ADVICE}", math.nan, (), ())
