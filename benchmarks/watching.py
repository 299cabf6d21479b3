"""What it costs a run to be watched."""

import threading
import time
from collections.abc import Sequence
from http.client import HTTPConnection
from statistics import median
from urllib.parse import urlsplit

import peeropf
from benchmarks import measure
from launcher.observe import Observer
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from launcher.runtimes import processes
from launcher.solve import job_for
from launcher.watch.page import LivePage
from launcher.watch.server import PAUSE_SECONDS, for_watching, page_served


def run(cases: Sequence[str] = ("case14",)) -> None:
    """Seconds for 600 rounds, the median of three runs each way. The browser is not counted."""
    measure.header("case", "alone", "watched", "ratio")
    for name in cases:
        runs = [(_seconds(name, False), _seconds(name, True)) for _ in range(3)]
        alone, watched = map(median, zip(*runs, strict=True))
        measure.row(name, f"{alone:.2f}", f"{watched:.2f}", f"{watched / alone:.2f}")


def _seconds(name: str, watched: bool) -> float:
    options, ended = Options(rounds=600), threading.Event()
    job = job_for(grid_for(peeropf.load_case(name), options), options, None)
    if watched:
        job = for_watching(job)
    with processes.started(job) as supervisor:
        page = LivePage(name, Observer(supervisor.observer.look().folders.values))
        with page_served(page, 0) as address:
            onlooker = threading.Thread(target=_look_on, args=(page, address, ended))
            started = time.perf_counter()
            if watched:
                onlooker.start()
            list(supervisor.run())
            seconds = time.perf_counter() - started
            ended.set()
            if watched:
                onlooker.join()
    return seconds


def _look_on(page: LivePage, address: str, ended: threading.Event) -> None:
    """As often as the command refreshes and the page asks."""
    while not ended.wait(PAUSE_SECONDS):
        page.refresh()
        connection = HTTPConnection(urlsplit(address).netloc)
        connection.request("GET", "/view?bus=1", headers={"X-Token": urlsplit(address).fragment})
        connection.getresponse().read()
