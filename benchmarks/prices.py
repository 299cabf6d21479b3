"""The prices of limits, beside PYPOWER's multipliers and beside what easing a limit saves."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import ppoption, runopf

import peeropf
from benchmarks import days, measure
from benchmarks.nearest import nearest_optimum
from launcher.cases import columns as c
from launcher.cases.storage import COLUMNS

SMALL = "3_lmbd 5_pjm 14_ieee 24_ieee_rts 30_as 30_ieee 39_epri 57_ieee 73_ieee_rts 118_ieee"
CASES = tuple(f"pglib_opf_case{n}{kind}" for n in SMALL.split() for kind in ("", "__api", "__sad"))
WAYS: dict[str, dict[str, Any]] = {
    "lone buses": {},
    "2 swept areas": {"areas": 2, "area_solver": "sweeps"},
    "2 exact areas": {"areas": 2, "area_solver": "ipopt"},
}
KINDS = ("flow", "angle", "v_", "p_", "q_")
NEGLIGIBLE = 1e-3
"""A price counts if it is above this share of the median bus price, for each MW or 1% or degree."""

Name = tuple[str, int, str]


@cache
def pypower_multipliers(name: str) -> tuple[dict[Name, float], float]:
    """Those of all limits, and the median price of a bus."""
    case = peeropf.load_case(name)
    tables = {key: np.array(getattr(case, key)) for key in ("bus", "gen", "branch", "gencost")}
    close = {"PDIPM_GRADTOL": 1e-9, "PDIPM_COMPTOL": 1e-9, "PDIPM_COSTTOL": 1e-10}
    for options in (close, {}):
        ppc = {"version": "2", "baseMVA": case.base_mva, **tables}
        if (found := runopf(ppc, ppoption(VERBOSE=0, OUT_ALL=0, **options)))["success"]:
            return multipliers_in(found), float(np.median(abs(found["bus"][:, idx_bus.LAM_P])))
    raise AssertionError(f"PYPOWER does not solve {name}")


def multipliers_in(solved: dict[str, Any]) -> dict[Name, float]:
    """From the columns of a solved case. Of two opposite limits, only the difference is unique."""
    found: dict[Name, float] = {}

    def add(element: str, key: int, quantity: str, upwards: float) -> None:
        found[element, key, f"{quantity}_max"] = max(upwards, 0.0)
        found[element, key, f"{quantity}_min"] = max(-upwards, 0.0)

    for bus in solved["bus"]:
        add("bus", int(bus[c.BUS_I]), "v", bus[idx_bus.MU_VMAX] - bus[idx_bus.MU_VMIN])
    for row, gen in enumerate(solved["gen"], start=1):
        add("generator", row, "p", gen[idx_gen.MU_PMAX] - gen[idx_gen.MU_PMIN])
        add("generator", row, "q", gen[idx_gen.MU_QMAX] - gen[idx_gen.MU_QMIN])
    for row, line in enumerate(solved["branch"], start=1):
        add("branch", row, "angle", line[idx_brch.MU_ANGMAX] - line[idx_brch.MU_ANGMIN])
        found["branch", row, "flow"] = line[idx_brch.MU_SF] + line[idx_brch.MU_ST]
    return found


def errors(name: str, **options: Any) -> dict[Name, float]:
    """Relative to PYPOWER's, for each limit that has a price with either solver."""
    theirs, bus_price = pypower_multipliers(name)
    result = peeropf.solve(name, runtime="simulate", **options)
    assert result.solved, name
    ours = {(x.element, x.id, x.limit): x.price for x in result.binding}
    return {
        key: abs(ours.get(key, 0.0) - price) / max(price, 1e-12)
        for key, price in theirs.items()
        if max(price, ours.get(key, 0.0)) > NEGLIGIBLE * bus_price * (100 if key[0] == "bus" else 1)
    }


def against_pypower(cases: Sequence[str] = CASES) -> None:
    """How many prices of limits are within 1% of PYPOWER's multipliers."""
    measure.header("runs as", *KINDS, "median error", "the others")
    for way, options in WAYS.items():
        found = zip(cases, measure.on_all_cores(partial(errors, **options), cases), strict=True)
        each = [(case, key, error) for case, own in found for key, error in own.items()]
        kinds = ([e for _, key, e in each if key[2].startswith(kind)] for kind in KINDS)
        counts = (f"{sum(e <= 0.01 for e in own)} of {len(own)}" for own in kinds)
        others = "; ".join(f"{case} {key} {e:.1%}" for case, key, e in each if e > 0.01)
        measure.row(way, *counts, f"{np.median([e for *_, e in each]):.0e}", others)


def device_savings(day: days.Day, **options: Any) -> Iterator[tuple[str, float, float, float]]:
    """For each rating of a battery and each ramp, eased in all periods at once: what its prices
    promise for a unit, then what Ipopt saves by easing it and pays for tightening it.

    Where the multipliers are not unique the last two differ, and any promise between them is right.
    """
    result, grid = day.solve(**options), day.grid()
    optimum = nearest_optimum(grid, result)
    assert result.solved and optimum.solved
    hours = [period.hours for period in result.periods]

    def promised(element: str, row: int, limits: str, weights: Sequence[float]) -> float:
        return sum(
            weight * limit.price
            for weight, period in zip(weights, result.periods, strict=True)
            for limit in period.binding
            if (limit.element, limit.id) == (element, row) and limit.limit.startswith(limits)
        )

    def slopes(table: str, row: int, column: int) -> Iterator[float]:
        for step in getattr(day.case, table)[row - 1, column] * np.array([1e-3, -1e-3]):
            changed = getattr(day.case, table).copy()
            changed[row - 1, column] += step
            if table == "storage":  # It cannot begin with more than it holds.
                changed[:, 3] = changed[:, 3:5].min(axis=1)
            other = day._replace(case=dataclasses.replace(day.case, **{table: changed}))
            found = nearest_optimum(other.grid(), optimum)
            yield (optimum.cost - found.cost) / step if found.solved else np.inf

    for row, battery in enumerate(day.case.storage, start=1):
        ratings = {"full": "energy_rating"} if battery[3] < battery[4] else {}
        ratings |= {name: name for name in ("charge_rating", "discharge_rating", "thermal_rating")}
        for limit, column in ratings.items():
            if battery[COLUMNS.index(column)] < np.inf:
                ours = promised(
                    "storage", row, limit, [1] * len(hours) if limit == "full" else hours
                )
                yield f"{limit} {row}", ours, *slopes("storage", row, COLUMNS.index(column))
    per_ramp_30 = [2 * before * own for before, own in zip([0, *hours], hours, strict=False)]
    for row in np.flatnonzero(day.case.gen[:, c.RAMP_30]) + 1:
        ours = promised("generator", row, "ramp", per_ramp_30)
        yield f"ramp {row}", ours, *slopes("gen", row, c.RAMP_30)
