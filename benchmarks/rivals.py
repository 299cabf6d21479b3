"""What the default method is timed against: two central solvers, and the paper's method."""

import peeropf
from launcher.cases.interpret import interpret
from launcher.reference import central, stand_in


def pypower(case: peeropf.Case) -> bool:
    """Whether PYPOWER's OPF solved it."""
    try:
        return bool(stand_in.run_opf(case, "S")["success"])
    except (IndexError, TypeError, ValueError):  # On piecewise and reactive costs, among others.
        return False


def ipopt(case: peeropf.Case) -> bool:
    """Whether Ipopt solved it."""
    return central.solve(interpret(case)).solved


def paper(case: peeropf.Case, rounds: int) -> bool:
    """Whether the paper's method ran this many rounds. It needs thousands to solve a case."""
    result = peeropf.solve(case, runtime="simulate", method="paper", rounds=rounds)
    return result.rounds == rounds
