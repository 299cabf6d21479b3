"""Meters that never stop, on buses that are real processes."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

import peeropf
from benchmarks import measure

PROGRAMS = Path(sys.executable).parent
METERS = {5: 90.0, 7: 100.0, 9: 125.0}
"""The loads of case9."""


class Outcome(NamedTuple):
    seconds: float
    answers: list[tuple[float, dict]]
    """Of the first meter's bus, with the time at which each came."""
    last_reading: float
    megabytes: list[float]
    """That bus's memory, after a tenth of the readings and after all."""
    sizes: list[dict[str, int]]
    """Likewise, its files."""


def reading(load: float, count: int) -> float:
    """No two in a row are near each other."""
    return round(load * (0.9 + 0.2 * (count * 0.618034 % 1)), 6)


def metered(readings: int, meters: Iterable[int], pause: float, service: str = "") -> Outcome:
    """Each meter gives so many readings, with that pause between them."""
    with ExitStack() as stack:
        scratch, meters = Path(stack.enter_context(tempfile.TemporaryDirectory())), list(meters)
        split = [PROGRAMS / "peeropf", "split", "case9", "--out", scratch]
        subprocess.run(split, check=True, capture_output=True)

        def start(verb: str, bus: int, *flags: str, **pipes: int) -> subprocess.Popen:
            command = [PROGRAMS / "peeropf-bus", verb, scratch / f"bus-{bus}", *flags]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, text=True, **quiet | pipes))
            stack.callback(process.kill)
            return process

        for path in scratch.glob("*/bus.toml"):
            path.write_text(path.read_text().replace("[service]", f"[service]\n{service}"))
        served = {bus: start("serve", bus) for bus in range(1, 10)}
        folder, answers = scratch / f"bus-{meters[0]}", []
        next(peeropf.connect(folder).follow(timeout=120))
        lines = start("follow", meters[0], stdout=subprocess.PIPE).stdout
        arrivals = ((time.monotonic(), json.loads(line)) for line in lines)
        threading.Thread(target=answers.extend, args=[arrivals], daemon=True).start()

        began, megabytes, sizes = time.monotonic(), [], []
        for counts in (range(readings // 10), range(readings // 10, readings)):
            feeds = {
                bus: start("update", bus, "--stdin", "--wait", stdin=subprocess.PIPE)
                for bus in meters
            }
            for count in counts:
                for bus, feed in feeds.items():
                    print(
                        json.dumps({"load_mw": reading(METERS[bus], count)}),
                        file=feed.stdin,
                        flush=True,
                    )
                time.sleep(pause)
            for feed in feeds.values():
                feed.stdin.close()
            assert [feed.wait(600) for feed in feeds.values()] == [0] * len(feeds)
            time.sleep(1)
            next(peeropf.connect(folder).follow(timeout=120))
            megabytes.append(psutil.Process(served[meters[0]].pid).memory_info().rss / 1e6)
            files = (path for path in folder.iterdir() if not path.name.startswith("."))
            sizes.append({path.name: path.stat().st_size for path in files})
        last = reading(METERS[meters[0]], readings - 1)
        return Outcome(time.monotonic() - began, answers[1:], last, megabytes, sizes)


def run() -> None:
    """10,000 readings at each meter of case9, through `update --stdin`, with `follow` beside it."""
    columns = ("seconds", "answers", "solved", "longest gap, s", "last is right", "MB", "files, kB")
    measure.header("meters", "pause, ms", "service", *columns)
    for meters, pause, service in (
        ([5], 0, ""),
        ([5], 0.005, ""),
        (METERS, 0.005, ""),
        (METERS, 0.005, "update_seconds = 2"),
    ):
        found = metered(10_000, meters, pause, service)
        times, answers = zip(*found.answers, strict=True)
        measure.row(
            len(meters),
            1000 * pause,
            service,
            f"{found.seconds:.0f}",
            len(answers),
            sum(answer["status"] == "solved" for answer in answers),
            f"{max(later - earlier for earlier, later in pairwise(times)):.1f}",
            answers[-1]["load_mw"] == found.last_reading,
            " to ".join(f"{each:.1f}" for each in found.megabytes),
            " to ".join(f"{sum(each.values()) / 1e3:.1f}" for each in found.sizes),
        )
