"""What the default method is timed against: two central solvers, and the paper's method."""

import warnings

import numpy as np
from pypower.opf import opf
from pypower.ppoption import ppoption

import peeropf
from launcher.cases.columns import RATE_A
from launcher.cases.interpret import interpret
from launcher.cases.reading.catalogue import PYPOWER_NO_RATING
from launcher.cases.topology import bus_with_conductances
from launcher.reference import central


def pypower_opf(case: peeropf.Case) -> dict:
    """What PYPOWER's OPF returns, unchecked."""
    tables = {name: np.array(getattr(case, name)) for name in ("gen", "branch", "gencost")}
    if not tables["branch"][:, RATE_A].any():
        tables["branch"][:, RATE_A] = PYPOWER_NO_RATING  # It needs at least one.
    tables |= {"version": "2", "baseMVA": case.base_mva, "bus": bus_with_conductances(case)}
    with warnings.catch_warnings(action="ignore"):
        return opf(tables, ppoption(VERBOSE=0, OUT_ALL=0))


def pypower(case: peeropf.Case) -> bool:
    """Whether PYPOWER's OPF solved it."""
    try:
        return bool(pypower_opf(case)["success"])
    except (IndexError, TypeError, ValueError):  # On piecewise and reactive costs, among others.
        return False


def ipopt(case: peeropf.Case) -> bool:
    """Whether Ipopt solved it."""
    return central.solve(interpret(case)).solved


def paper(case: peeropf.Case, rounds: int) -> bool:
    """Whether the paper's method ran this many rounds. It needs thousands to solve a case."""
    result = peeropf.solve(case, runtime="simulate", method="paper", rounds=rounds)
    return result.rounds == rounds
