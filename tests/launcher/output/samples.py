"""Cases and results that are hard to present."""

import math
from dataclasses import replace

import numpy as np
from msgspec.structs import replace as changed
from pypower.case9 import case9

from launcher.cases import columns as c
from launcher.cases.reading.load import load_case
from launcher.run.result import Result

NAMES = (
    "<script>alert(1)</script>",
    '=HYPERLINK("x"),"y"',
    "it's'}; mpc.baseMVA = 1; %",
    "a\nb\r\x1b[2J",
    "[bold]$x^$ {{ 7*7 }}",
    "Zürich 東京 \\",
    " @SUM(A1)",
    "-1+1",
    "",
    "spare",
)


def awkward_case():
    """case9 with a congested line, an endless limit, and a row out of service in each table."""
    fields = case9()
    bus, gen, branch, gencost = (
        np.vstack([fields[name], fields[name][-1]]).astype(float)
        for name in ("bus", "gen", "branch", "gencost")
    )
    bus[-1, [c.BUS_I, c.BUS_TYPE]] = 70, c.ISOLATED
    gen, gencost, branch = (np.roll(table, 1, axis=0) for table in (gen, gencost, branch))
    gen[0, c.GEN_STATUS] = branch[0, c.BR_STATUS] = 0
    gen[3, c.PMAX] = math.inf
    branch[7, c.RATE_A] = 110
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    loaded = load_case({"version": "2", "baseMVA": 100, **tables})
    return replace(loaded, name="<b>awkward", bus_names=NAMES)


def unsolved(solved, shape):
    """Each of the shapes in which a run that fails leaves its result."""
    failed = changed(solved, status="not_converged", verified=False, reason="the <why>")
    if shape == "empty":
        return Result(status="infeasible", reason="the <why>", case=solved.case)
    if shape == "partial":
        return changed(
            failed,
            **dict.fromkeys(("cost", "max_mismatch_pu", "max_overrun_pu")),
            **dict.fromkeys(("history", "binding", "generators"), ()),
            status="unreachable",
            buses=solved.buses[3:],
            branches=tuple(b for b in solved.branches if min(b.from_bus, b.to_bus) > 3),
        )
    return changed(
        failed,
        cost=math.inf,
        max_mismatch_pu=math.nan,
        buses=tuple(changed(b, vm_pu=math.nan, price_p=math.inf) for b in solved.buses),
        generators=tuple(changed(g, p_mw=1e200, q_mvar=math.nan) for g in solved.generators),
        branches=tuple(changed(b, p_from_mw=math.nan) for b in solved.branches),
        history=({"round": 1, "cost": math.inf, "max_mismatch_pu": math.nan},),
    )


SHAPES = ("empty", "partial", "blown up")
