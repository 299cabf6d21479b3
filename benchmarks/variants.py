"""Seeded changes of library cases, which played no part in choosing the method's rules."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from zlib import crc32

import numpy as np

import peeropf
from benchmarks import measure
from benchmarks.optima import GROUPS, OPTIMA, gap
from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from launcher.reference import central

CASES = (
    *("case9", "case14", "case24_ieee_rts", "case30", "case33bw", "case39", "case57", "case118"),
    *("pglib_opf_case5_pjm", "pglib_opf_case14_ieee__api", "pglib_opf_case30_as__sad"),
    *("pglib_opf_case73_ieee_rts", "pglib_opf_case89_pegase", "pglib_opf_case162_ieee_dtc"),
    "pglib_opf_case197_snem",
)
SEEDS = range(5)
UP_TO_300_BUSES = tuple(case for case in OPTIMA if case not in GROUPS["large"] + GROUPS["huge"])

Outcome = tuple[bool, int, float]
"""Whether we solved it, in how many rounds, and how far from Ipopt's cost."""


def perturbed(case: peeropf.Case, seed: int) -> peeropf.Case:
    """Each load within ±15%, each cost within ±30%, and one line out if that splits nothing."""
    random = np.random.default_rng(seed)
    assert case.gencost is not None
    bus, gencost = case.bus.copy(), case.gencost.copy()
    bus[:, [c.PD, c.QD]] *= random.uniform(0.85, 1.15, (len(bus), 1))
    polynomial = gencost[:, c.MODEL] == 2
    gencost[polynomial, c.COST :] *= random.uniform(0.7, 1.3, (polynomial.sum(), 1))
    changed = replace(case, bus=bus, gencost=gencost)
    for row in random.permutation(len(case.branch))[:10]:
        branch = case.branch.copy()
        branch[row, c.BR_STATUS] = 0
        weakened = replace(changed, branch=branch)
        try:
            if len(interpret(weakened).islands) == 1:
                return weakened
        except peeropf.InputError:
            continue
    return changed


def disguised(case: peeropf.Case, seed: int) -> peeropf.Case:
    """The same problem in another currency, on another base, with other numbers and row order."""
    random = np.random.default_rng(seed)
    assert case.gencost is not None
    bus, gen, branch, gencost = (t.copy() for t in (case.bus, case.gen, case.branch, case.gencost))
    currency, factor = 10 ** random.uniform(-3, 3), 10 ** random.uniform(-1, 1)
    polynomial = gencost[:, c.MODEL] == 2
    gencost[polynomial, c.COST :] *= currency
    gencost[~polynomial, c.COST + 1 :: 2] *= currency
    branch[:, [c.BR_R, c.BR_X]] *= factor
    branch[:, c.BR_B] /= factor
    numbers = dict(zip(bus[:, c.BUS_I], 1 + random.permutation(9 * len(bus)), strict=False))
    for table, columns in ((bus, [c.BUS_I]), (gen, [c.GEN_BUS]), (branch, [c.F_BUS, c.T_BUS])):
        table[:, columns] = np.vectorize(numbers.get)(table[:, columns])
    bus, branch = random.permutation(bus), random.permutation(branch)
    return peeropf.Case(case.name, case.base_mva * factor, bus, gen, branch, gencost)


def run(cases: Sequence[str] = CASES) -> None:
    """Five seeded variants of each case: loads, costs and a line out, then all units changed."""
    measure.header("case", "Ipopt solves", "we solve", "worst gap", "median rounds", "most rounds")
    outcomes = measure.on_all_cores(_compare, [(case, seed) for case in cases for seed in SEEDS])
    for case in cases:
        solvable = [found for _ in SEEDS if (found := next(outcomes)) is not None]
        solved = [(rounds, off) for is_solved, rounds, off in solvable if is_solved]
        rounds = [rounds for rounds, _ in solved] or [0]
        worst = max((off for _, off in solved), default=float("nan"))
        measure.row(
            case, len(solvable), len(solved), f"{worst:.0e}", int(median(rounds)), max(rounds)
        )


def units(cases: Sequence[str] = UP_TO_300_BUSES) -> None:
    """Library cases in another currency, base, numbering and order. Only failures are listed."""
    right = 0
    for case, found in zip(cases, measure.on_all_cores(_in_disguise, cases), strict=True):
        if found is None:
            print(f"- {case}: Ipopt does not solve it")
        elif found[0] and found[2] <= 1e-4:
            right += 1
        else:
            print(f"- {case}: solved {found[0]}, {found[1]:,} rounds, gap {found[2]:.0e}")
    print(f"\nSolved within 1e-4 of Ipopt: {right} of {len(cases)}.")


def _in_disguise(name: str) -> Outcome | None:
    return _against_ipopt(disguised(peeropf.load_case(name), seed=crc32(name.encode())))


def _compare(task: tuple[str, int]) -> Outcome | None:
    name, seed = task
    return _against_ipopt(disguised(perturbed(peeropf.load_case(name), seed), seed))


def _against_ipopt(case: peeropf.Case) -> Outcome | None:
    optimum = central.solve(interpret(case))
    if not optimum.solved:
        return None
    result = peeropf.solve(case, runtime="simulate")
    return result.solved, result.rounds, gap(result.cost, optimum.cost)
