"""The time and memory of each feature, at a usual size and at ten times that."""

import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from scipy.io import savemat

import peeropf
from benchmarks import days, measure

EXACT = {"areas": 3, "area_solver": "ipopt"}
BY_BUSES: dict[str, dict[str, Any]] = {
    "plain": {},
    "shedding": {"shed_price": 1000},
    "hidden costs": {"hide_costs": 0.1, "noise_seed": 1},
    "swept areas": {"areas": 3, "area_solver": "sweeps"},
    "exact areas": EXACT,
    "report": {"out": "out"},
}
"""These solve case30, and then case300."""
BY_PERIODS: dict[str, dict[str, Any]] = {
    "periods in turn": {"ignore": "storage"},
    "horizon": {"horizon": True},
    "horizon, exact areas": {"horizon": True} | EXACT,
    "horizon, report": {"horizon": True, "out": "out"},
}
"""These solve case9 with two batteries and ramps in 96 periods, and then in 960."""


def run(names: Sequence[str] = (*BY_BUSES, *BY_PERIODS)) -> None:
    """Seconds and MB. The command and Python simulate, and served buses share two processes."""
    measure.header("feature", "size", "rounds", "command", "Python", "served")
    for name in names:
        for size in (30, 300) if name in BY_BUSES else (96, 960):
            with tempfile.TemporaryDirectory() as folder:
                measure.row(name, size, *_measured(*_inputs(name, size, Path(folder))))


def _inputs(name: str, size: int, folder: Path) -> tuple[str, dict[str, Any]]:
    options = dict(BY_BUSES.get(name) or BY_PERIODS.get(name, {}))
    if "out" in options:
        options["out"] = folder / "out"
    if name in BY_BUSES:
        return f"case{size}", options
    day = days.plain("case9", size, 2, 0.3)
    tables = {key: getattr(day.case, key) for key in ("bus", "gen", "branch", "gencost", "storage")}
    savemat(folder / "day.mat", {"mpc": {"version": "2", "baseMVA": day.case.base_mva, **tables}})
    day.profile.to_csv(folder / "day.csv", index=False)
    more = day.options if "horizon" in options else {}
    return str(folder / "day.mat"), options | more | {"profile": folder / "day.csv"}


def _measured(case: str, options: dict[str, Any]) -> list[str]:
    flags: list[object] = ["--force"] if "out" in options else []
    for key, value in options.items():
        flags += [f"--{key.replace('_', '-')}", *([] if value is True else [value])]
    command = measure.solve(case, "--runtime", "simulate", *flags, gauge=measure.pss, every=0.2)
    served = measure.solve(case, "--workers", 2, *flags, gauge=measure.pss, every=0.5)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        python = pool.submit(_in_python, case, options).result()
    result, *pairs = command.result, (command.seconds, command.megabytes), python
    pairs.append((served.seconds, served.megabytes))
    rounds = f"{result.rounds:,}" if result.solved and served.result.solved else "not solved"
    return [rounds, *(f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in pairs)]


def _in_python(source: str, options: dict[str, Any]) -> tuple[float, float]:
    """Time the call in a process that has solved before, and give the peak of that process."""
    peeropf.solve("case9", runtime="simulate")
    case, out, started = peeropf.load_case(source), options.pop("out", None), time.perf_counter()
    result = peeropf.solve(case, runtime="simulate", **options)
    if out is not None:
        peeropf.write_results(result, case, out, overwrite=True)
    seconds, status = time.perf_counter() - started, Path("/proc/self/status").read_text()
    return seconds, int(status.partition("VmHWM:")[2].split()[0]) / 1e3
