"""The largest grids, in exact areas. These take long, so each finished row is kept in a folder."""

import json
import os
import random
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import peeropf
from benchmarks import measure
from benchmarks.optima import GROUPS, OPTIMA, gap
from launcher.cases.interpret import interpret
from launcher.cases.reading import catalogue
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from launcher.verdict.diagnose import area_count
from tests.harness.network import Network

KEPT = Path("build/benchmarks")
"""Remove a file from it to measure that row anew."""
PARTITIONS = "PEEROPF_PARTITIONS"
"""The variable that names a folder with DPLib's partitions, anywhere below it."""
STRESSED_SEED = 0
MOST_ROUNDS = 5000
"""The default of 20,000 would take hours on a case that does not settle."""

Row = dict[str, object]


def kept(section: str, work: Callable[[str], Row], name: str) -> Row:
    path = KEPT / section / f"{name.replace(':', '-')}.json"
    if not path.exists():
        text = json.dumps(work(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        (draft := path.with_suffix(".part")).write_text(text)
        draft.replace(path)
    return json.loads(path.read_text())


def table(rows: Iterator[Row]) -> None:
    right, count = [], 0
    for count, row in enumerate(rows, start=1):
        if count == 1:
            measure.header(*row)
        measure.row(*row.values())
        right += [row["rounds"]] if row["status"] == "solved" and float(row["gap"]) <= 1e-4 else []
    middle = f", at a median of {median(right):,.0f} rounds" if right else ""
    print(f"\n{len(right)} of {count} are solved within 1e-4{middle}.")


def huge(cases: Sequence[str] = tuple(GROUPS["huge"])) -> None:
    """In √buses / 7 areas, or as CASE:AREAS. One case per core, so times are processor seconds."""
    table(measure.on_all_cores(partial(kept, "areas", _in_areas), cases))


def stressed(cases: Sequence[str] = ()) -> None:
    """The same for ten of PGLib's `api` and `sad` variants of those cases, drawn by seed."""
    variants = [f"{case}__{kind}" for case in GROUPS["huge"] for kind in ("api", "sad")]
    huge(cases or random.Random(STRESSED_SEED).sample(variants, 10))


def _in_areas(task: str) -> Row:
    name, _, areas = task.partition(":")
    case, started = peeropf.load_case(name), time.process_time()
    count = int(areas or area_count(len(case.bus)))
    result = peeropf.solve(case, runtime="simulate", areas=count, workers=1, max_rounds=MOST_ROUNDS)
    return _row(name, result) | {"seconds": round(time.process_time() - started)}


def _row(name: str, result: peeropf.Result) -> Row:
    """Where no optimum is known, central Ipopt gives it."""
    if (least := OPTIMA.get(name)) is None:
        optimum = central.solve(interpret(peeropf.load_case(name)))
        least = optimum.cost if optimum.solved else None
    figures = {"rounds": result.rounds, "gap": f"{gap(result.cost, least):.0e}"}
    return {"case": name, "areas": len(result.areas), "status": result.status, **figures}


def _partitions() -> dict[str, Path]:
    """By case, smallest first."""
    folder = os.environ.get(PARTITIONS)
    found = {
        re.sub(r"_\d+regions_partition$", "", path.stem): path
        for path in (Path(folder).rglob("*regions_partition.csv") if folder else ())
    }
    if not found:
        raise peeropf.InputError(f"set {PARTITIONS} to a copy of LSU-RAISE-LAB/DPLib")
    return dict(sorted(found.items(), key=lambda item: item[1].stat().st_size))


def dplib(cases: Sequence[str] = ()) -> None:
    """DPLib's partitions. The whole command in `simulate`, on all cores, with its peak PSS."""
    files = _partitions()

    def whole_command(name: str) -> Row:
        flags = ("--areas", files[name], "--runtime", "simulate", "--max-rounds", MOST_ROUNDS)
        run = measure.solve(name, *flags, gauge=measure.pss, every=0.25)
        return _row(name, run.result) | {
            "seconds": round(run.seconds),
            "MB": f"{run.megabytes:,.0f}",
        }

    if unknown := [
        name for name in cases or files if name not in catalogue.files() or name not in files
    ]:
        print(f"Left out, for want of the case or its partition: {', '.join(unknown)}.\n")
    table(kept("dplib", whole_command, name) for name in cases or files if name not in unknown)


def against_ipopt(cases: Sequence[str] = ("pglib_opf_case9241_pegase",)) -> None:
    """On DPLib's partition, with a process for each area. Times are processor seconds."""
    files = _partitions()

    def side_by_side(name: str) -> Row:
        run = measure.solve(name, "--areas", files[name], gauge=measure.pss, every=2.0)
        started = time.process_time()
        central.solve(interpret(peeropf.load_case(name)))
        ipopt = time.process_time() - started
        return _row(name, run.result) | {
            "all processes": round(run.cpu_seconds),
            "slowest area of each round": round(slowest_areas(name, files[name]), 1),
            "central Ipopt": round(ipopt, 1),
            "wall": round(run.seconds),
            "MB": f"{run.megabytes:,.0f}",
        }

    table(kept("against_ipopt", side_by_side, name) for name in cases)


def slowest_areas(name: str, areas: Path | int) -> float:
    """What the rounds would take with a machine for each area, and a network that takes no time."""
    options = Options(areas=str(areas))
    network = Network(split(grid_for(peeropf.load_case(name), options), options))
    spent: dict[int, Counter[int]] = defaultdict(Counter)
    while not network.ended():
        key = network.owners[network.in_flight[0].receiver] if network.in_flight else None
        key = key if key is not None or not network.tasks else network.tasks[0][0]
        number, started = key and network.drivers[key].area.round(), time.process_time()
        network.step()
        spent[number][key] += time.process_time() - started
    return sum(max(by_area.values()) for by_area in spent.values())
