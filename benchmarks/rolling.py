"""Real served buses roll through short periods, and their set-points are added up beside them."""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import psutil

import peeropf
from benchmarks import measure

PROGRAMS = Path(sys.executable).parent
SECONDS, LATE_SECONDS = 5, 2.5
"""The length of a period on the clock, and how late the clock of the battery's bus is."""
PERIODS, HOURS = 6, 2
"""The horizon has so many periods, and each stands for so many hours."""
RAMP, RANGES_MW = 0.06, {1: 220, 2: 160}
"""In an hour, each bus's generator may move by that share of its range."""
STORE, FIRST_MWH, EFFICIENCY = 3, 90.0, 0.92
"""The battery's bus, which also gets the forecasts, and the battery's data."""
CASE = f"""function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.06 0.94;
2 2 50 12 0 0 1 1 0 110 1 1.06 0.94;
3 1 70 15 0 0 1 1 0 110 1 1.06 0.94];
mpc.gen = [
1 0 0 90 -90 1 100 1 {RANGES_MW[1]} 0;
2 0 0 90 -90 1 100 1 {RANGES_MW[2]} 0];
mpc.branch = [
1 2 0.012 0.07 0 0 0 0 0 0 1 -360 360;
2 3 0.012 0.07 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.15 12 0; 2 0 0 3 0.3 18 0];
mpc.storage = [{STORE} 0 0 {FIRST_MWH} 180 25 25 {EFFICIENCY} {EFFICIENCY} 25 0 0 0 0 0 0 1];
"""

Answers = dict[int, list[dict]]
"""What `follow` printed at each bus."""


class Outcome(NamedTuple):
    solved: int
    """The number of periods for which every bus had a solved answer."""
    answers: int
    forecasts: int
    moved_mwh: float
    astray_mwh: float
    """The widest gap between the energy that a plan began with and the sum of the set-points."""
    over: int
    """The number of answers that came after their period's end, by their bus's clock."""
    beyond_ramp_mw: float
    misread: int
    """The number of answers whose loads are those of no recent forecast."""


def forecast_mw(issued: int, period: int) -> float:
    """Tell the load of a period, as the forecast issued in another has it."""
    error = random.Random(f"{issued} {period}").uniform(-4, 4)
    return round(70 + 32 * math.sin(period * 2 * math.pi / 7) + error, 3)


def rolled(periods: int) -> Outcome:
    with ExitStack() as stack:
        folders = _split(Path(stack.enter_context(tempfile.TemporaryDirectory())))

        def start(*command: object, **keys: object) -> subprocess.Popen:
            process = subprocess.Popen(command, text=True, stderr=subprocess.DEVNULL, **keys)
            stack.callback(_end, stack.enter_context(process))
            return process

        def send(issued: int) -> None:
            ahead = range(issued - 1, issued + 4 * PERIODS)
            times = [datetime.fromtimestamp(SECONDS * each, UTC).isoformat() for each in ahead]
            loads = [forecast_mw(issued, each) for each in ahead]
            store.update(forecast={"time": times, f"load_mw:{STORE}": loads})
            sent.append(issued)

        store, sent = stack.enter_context(peeropf.connect(folders[STORE])), list[int]()
        send(int(time.time() // SECONDS))
        answers: Answers = {bus: [] for bus in folders}
        program, environment = PROGRAMS / "peeropf-bus", os.environ | {"DONT_FAKE_MONOTONIC": "1"}
        for bus, folder in folders.items():
            lines = start(program, "follow", folder, stdout=subprocess.PIPE).stdout
            heard = map(json.loads, lines)
            threading.Thread(target=answers[bus].extend, args=[heard], daemon=True).start()
        # No run ends before the last bus is up, so the battery's follower misses no plan.
        for bus in sorted(folders, reverse=True):
            late = ["faketime", "-f", f"-{LATE_SECONDS}s"] * (bus == STORE)
            start(*late, program, "serve", folders[bus], env=environment, stdout=subprocess.DEVNULL)
            time.sleep(3 * (bus == STORE))
        deadline = time.monotonic() + 120
        while not answers[STORE]:
            assert time.monotonic() < deadline, "the buses give no answer"
            time.sleep(0.1)

        first, draw = int(time.time() // SECONDS) + 1, random.Random(0)
        for period in range(first, first + periods):
            time.sleep(max(0, (period + draw.random()) * SECONDS - time.time()))
            send(period)
        time.sleep(max(0, (first + periods) * SECONDS + LATE_SECONDS - time.time()))
        return judged({bus: own[:] for bus, own in answers.items()}, sent, first, periods)


def judged(answers: Answers, sent: list[int], first: int, periods: int) -> Outcome:
    solved = {bus: [x for x in own if x["status"] == "solved"] for bus, own in answers.items()}
    everywhere = set.intersection(*(set(map(_period, own)) for own in solved.values()))
    every = [each for own in answers.values() for each in own]
    gaps, moved = _added_up(solved[STORE])
    return Outcome(
        solved=len(everywhere.intersection(range(first, first + periods))),
        answers=len(every),
        forecasts=len(sent),
        moved_mwh=moved,
        astray_mwh=max(gaps),
        over=sum(_moment(each["time"]) >= _moment(each["end"]) for each in every),
        beyond_ramp_mw=max(0, *(x for bus in RANGES_MW for x in _beyond_ramp(bus, solved[bus]))),
        misread=sum(not _follows_a_forecast(each, sent) for each in answers[STORE]),
    )


def run() -> None:
    """Three buses with ramps, a battery and a new forecast in each of 200 periods of 5 s.

    The clock of the battery's bus is 2.5 s late.
    """
    found = rolled(200)
    columns = ("periods solved", "answers", "forecasts", "MWh moved", "MWh astray, at most")
    measure.header(*columns, "answers for a period that is over", "MW beyond a ramp", "misread")
    measure.row(*(f"{each:.4g}" if isinstance(each, float) else each for each in found))


def _split(scratch: Path) -> dict[int, Path]:
    (case := scratch / "three.m").write_text(CASE)
    (profile := scratch / "flat.csv").write_text("load_scale\n" + "1\n" * PERIODS)
    flags = ["--profile", profile, "--horizon", "--period-hours", HOURS, "--ramp", RAMP]
    split = [PROGRAMS / "peeropf", "split", case, *flags, "--out", scratch / "buses"]
    subprocess.run(list(map(str, split)), check=True, stdout=subprocess.DEVNULL)
    for path in scratch.glob("buses/*/bus.toml"):
        paced = f"[service]\nperiod_seconds = {SECONDS}"
        path.write_text(path.read_text().replace("[service]", paced))
    return {bus: scratch / "buses" / f"bus-{bus}" for bus in (1, 2, 3)}


def _end(process: subprocess.Popen) -> None:
    """faketime runs its program as a child, and clears up once that has gone."""
    for each in psutil.Process(process.pid).children() or [process]:
        each.kill()


def _added_up(plans: list[dict]) -> tuple[list[float], float]:
    """Follow the latest plan in each period. Return each plan's gap, and all the energy moved."""
    energy, moved, gaps, now, gains = FIRST_MWH, 0.0, [], _period(plans[0]), dict[int, float]()
    for plan in plans:
        for period in range(now, now := _period(plan)):
            energy += gains.get(period, 0.0)
            moved += abs(gains.get(period, 0.0))
        powers = (each["storage"][0]["p_mw"] for each in plan["periods"])
        gained = (-HOURS * (p / EFFICIENCY if p > 0 else p * EFFICIENCY) for p in powers)
        gains = dict(enumerate(gained, start=now))
        gaps.append(abs(energy + gains[now] - plan["storage"][0]["energy_mwh"]))
    return gaps, moved


def _beyond_ramp(bus: int, plans: list[dict]) -> Iterator[float]:
    outputs: dict[int, float] = {}
    for plan in plans:
        outputs[period := _period(plan)] = mw = plan["generators"][0]["p_mw"]
        yield abs(mw - outputs.get(period - 1, mw)) - RAMP * RANGES_MW[bus] * HOURS


def _follows_a_forecast(answer: dict, sent: list[int]) -> bool:
    """It may be no older than the last that was sent before its period began."""
    now, loads = _period(answer), [each["load_mw"] for each in answer["periods"]]
    oldest = max((each for each in sent if each < now), default=sent[0])
    recent = (each for each in sent if oldest <= each <= now + 1)
    return any(loads == [forecast_mw(x, now + t) for t in range(PERIODS)] for x in recent)


def _period(answer: dict) -> int:
    return round(_moment(answer["start"]) / SECONDS)


def _moment(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
