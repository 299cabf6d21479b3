"""What a long profile costs before the first round."""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil
from msgspec.structs import replace

import peeropf
from benchmarks import measure
from bus_node.config.tables import ServiceConfig
from bus_node.operator.asking import own_status
from bus_node.profiles.table import open_profile, read_profile
from launcher.prepare.folders import write_folders
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.runtimes.processes import reserved_ports

ROWS = (96, 960, 35_040)
BUS = Path(sys.executable).with_name("peeropf-bus")
_SOLVE = """
import sys, time, peeropf
def first_round(progress):
    print(flush=True)
    time.sleep(600)
peeropf.solve("case300", runtime="simulate", profile=sys.argv[1], on_progress=first_round)
"""


def write_profile(path: Path, config: ServiceConfig, rows: int) -> None:
    """With a column for the real and the reactive load of each of its buses."""
    loads = {
        f"{k}:{b.number}": getattr(b, k) for b in config.buses for k in ("load_mw", "load_mvar")
    }
    with path.open("w") as file:
        print("period", *loads, sep=",", file=file)
        for row in range(rows):
            share = 0.95 + 0.05 * math.sin(row / 15)
            print(row, *(f"{share * load:.3f}" for load in loads.values()), sep=",", file=file)


def run() -> None:
    """Time and peak memory until the first round: of case300, and of half of it as an area."""
    options = Options(areas=2)
    configs = split(grid_for(peeropf.load_case("case300"), options), options)
    key, area = next(iter(configs.items()))
    measure.header("rows", "file, MB", "solve: s, MB", f"{len(area.buses)} served", "an update, s")
    service = replace(area.service, profile="year.csv", period_seconds=900)
    for rows in ROWS:
        with tempfile.TemporaryDirectory() as scratch, reserved_ports(2) as ports:
            addresses = {each: f"127.0.0.1:{ports[i]}" for i, each in enumerate(configs)}
            written = configs | {key: replace(area, service=service)}
            folders = write_folders(written, Path(scratch), addresses, tls=True)
            write_profile(path := folders[key] / "year.csv", area, rows)
            size = f"{path.stat().st_size / 1e6:.1f}"
            measure.row(f"{rows:,}", size, _in_solve(path), *_served(folders, key))
    _dated()


def _dated() -> None:
    """Print how long it takes to read a year of quarter hours, in each of some spellings."""
    zone = ZoneInfo("Europe/Berlin")
    year = [datetime.fromtimestamp(1735686000 + 900 * row, zone) for row in range(ROWS[-1])]
    measure.header("35,040 times such as", "read in, s")
    for form in ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M %Z"):
        text = "time,load_scale\n" + "".join(f"{each:{form}},0.95\n" for each in year)
        read = partial(read_profile, open_profile("year", text.encode()), zone=zone.key)
        measure.row(f"{year[-1]:{form}}", f"{measure.timed(read, time.process_time):.2f}")


def _in_solve(profile: Path) -> str:
    with psutil.Popen([sys.executable, "-c", _SOLVE, profile], stdout=subprocess.PIPE) as child:
        try:
            return _until(child, child.stdout.readline)
        finally:
            child.kill()


def _served(folders: dict[int, Path], key: int) -> tuple[str, str]:
    def serve(folder: Path) -> psutil.Popen:
        children.append(psutil.Popen([BUS, "serve", folder], stderr=subprocess.DEVNULL))
        return children[-1]

    def has_made(folder: Path, rounds: int) -> bool:
        time.sleep(0.05)
        return bool((status := own_status(folder)) and status.state.rounds >= rounds)

    children: list[psutil.Popen] = []
    try:
        for folder in (folder for other, folder in folders.items() if other != key):
            _until(serve(folder), lambda folder=folder: has_made(folder, 0))
        started = _until(serve(folders[key]), lambda: has_made(folders[key], 1))
        update = [BUS, "update", folders[key], "--bus", str(key), "--load-mw", "1"]
        seconds = measure.timed(
            lambda: subprocess.run(update, check=True, capture_output=True), time.perf_counter
        )
        return started, f"{seconds:.1f}"
    finally:
        for child in children:
            child.kill()
            child.wait()


def _until(child: psutil.Popen, done: Callable[[], object]) -> str:
    """The peak is the kernel's record, which begins anew when a program is executed."""
    started = time.perf_counter()
    while not done():
        if child.poll() is not None:
            raise SystemExit(f"{child.args} has ended")
    status = Path(f"/proc/{child.pid}/status").read_text()
    peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024
    return f"{time.perf_counter() - started:.1f}; {peak / 1e6:.0f}"
