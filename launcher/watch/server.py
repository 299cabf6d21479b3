"""Serving the live page until Ctrl-C, for buses that somebody else runs or for a run of our own.

All but the page's fixed files, which hold no data, need the token.
"""

import dataclasses
import importlib
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from queue import SimpleQueue
from urllib.parse import parse_qsl, urlsplit

import msgspec
from msgspec.structs import replace

from bus_node.config.address import LOOPBACK
from bus_node.errors import explained
from bus_node.folder.status import STATUS_SECONDS
from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import to_stderr
from launcher.run.faults import FaultSource
from launcher.run.job import Job
from launcher.run.options import Options
from launcher.run.result import Result
from launcher.solve import job_for, judged
from launcher.watch.controls import Change
from launcher.watch.page import LivePage

PAUSE_SECONDS = 0.1
BUSES_A_SECOND = 120
"""The figures of so many buses may be written for the page's sake."""
MAX_DIGITS = 3
"""The length of a request for a change has at most so many digits."""
_OUR_NAMES = (LOOPBACK, "localhost")
"""Any other name that leads here is a foreign site's, which has pointed it at this machine."""
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self';"
    " frame-ancestors 'none'"
)
_FILES = {
    "/": ("launcher.watch", "static/index.html", "text/html"),
    "/live.js": ("launcher.watch", "static/live.js", "text/javascript"),
    "/live.css": ("launcher.watch", "static/live.css", "text/css"),
    "/page.css": ("launcher.output.report", "templates/page.css", "text/css"),
}


class _Server(ThreadingHTTPServer):
    def __init__(self, page: LivePage, host: str, port: int) -> None:
        super().__init__((host, port), _Handler)
        self.page, self.token = page, secrets.token_urlsafe(16)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        if refusal := self._refusal(needs_token=address.path not in _FILES):
            self._say(HTTPStatus.FORBIDDEN, refusal)
        elif address.path in _FILES:
            package, name, kind = _FILES[address.path]
            self._send(HTTPStatus.OK, files(package).joinpath(name).read_bytes(), kind)
        elif address.path == "/view":
            asked = dict(parse_qsl(address.query))
            bus, period = (_whole(asked.get(key, "")) for key in ("bus", "period"))
            view = self.server.page.view(bus, period or 0, asked.get("has", ""))
            self._send(HTTPStatus.OK, msgspec.json.encode(view), "application/json")
        else:
            self._say(HTTPStatus.NOT_FOUND, "no such page")

    def do_POST(self) -> None:
        length = self.headers["Content-Length"] or ""
        if refusal := self._refusal(needs_token=True):
            self._say(HTTPStatus.FORBIDDEN, refusal)
        elif self.path != "/change" or not (length.isdecimal() and len(length) <= MAX_DIGITS):
            self._say(HTTPStatus.BAD_REQUEST, "expected a short JSON document at /change")
        else:
            try:
                notes = self.server.page.change(
                    msgspec.json.decode(self.rfile.read(int(length)), type=Change)
                )
            except ValueError as error:  # Ours, msgspec's and protobuf's.
                self._say(HTTPStatus.BAD_REQUEST, str(error))
            else:
                self._say(HTTPStatus.OK, "; ".join(notes))

    def log_message(self, format: str, *args: object) -> None:
        """The page asks several times a second."""

    def _refusal(self, *, needs_token: bool) -> str | None:
        host, token = self.headers["Host"] or "", self.headers["X-Token"] or ""
        if host.partition(":")[0] not in _OUR_NAMES:
            return f"this page answers only to {LOOPBACK} and localhost"
        if self.headers["Origin"] not in (None, f"http://{host}"):
            return "a request must come from this page"
        known = secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode())
        if needs_token and not known:
            return "Please open the whole address that was printed, with the token after its #."
        return None

    def _say(self, status: HTTPStatus, text: str) -> None:
        self._send(status, text.encode(errors="replace"), "text/plain")

    def _send(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(body)


def _whole(text: str) -> int | None:
    with suppress(ValueError):
        return int(text)
    return None


@contextmanager
def page_served(page: LivePage, port: int, host: str = LOOPBACK) -> Iterator[str]:
    """Give the page's address. The token stands after the `#`, which no request repeats."""
    with explained(f"cannot serve the page on port {port}"):
        server = _Server(page, host, port)
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_address[1]}/#{server.token}"
        finally:
            server.shutdown()


def status_seconds(buses: int) -> float | None:
    """Choose how often watched buses write a status, or None if the usual one comes as soon."""
    seconds = max(PAUSE_SECONDS, buses / BUSES_A_SECOND)
    return seconds if seconds < STATUS_SECONDS else None


def for_watching(job: Job) -> Job:
    return dataclasses.replace(job, status_seconds=status_seconds(len(job.owners)))


def watch(
    page: LivePage, port: int, host: str = LOOPBACK, chore: Callable[[], None] = lambda: None
) -> None:
    """Serve the page until Ctrl-C. Each new state is also said on stderr."""
    with page_served(page, port, host) as address, suppress(KeyboardInterrupt):
        to_stderr(f"Open {address} in a browser. Ctrl-C ends the watch.\n")
        said = "running"
        spent = 0.0
        while True:
            time.sleep(max(PAUSE_SECONDS, 3 * spent))  # The buses may share our processor.
            began = time.thread_time()
            chore()
            page.refresh()
            spent = time.thread_time() - began
            if (overview := page.overview).state != said and not overview.look.arriving:
                said = overview.state
                to_stderr(f"{printable(overview.name)}: {overview.headline()}\n")


def solve_watched(
    grid: Grid, options: Options, faults: FaultSource | None, port: int
) -> tuple[Result, Grid]:
    """Give the result as it is at the end, and the grid with all that the page has changed."""
    started, job = time.monotonic(), for_watching(job_for(grid, options, faults))
    wishes = SimpleQueue[tuple[int, bool]]()
    runtime = importlib.import_module(f"launcher.runtimes.{options.runtime}")
    with runtime.started(job) as supervisor:
        # Buses that share a worker cannot be killed one at a time.
        switch = None if options.workers else lambda key, on: wishes.put((key, on))
        outages = [each.name for each in grid.outages]
        page = LivePage(grid.name, supervisor.observer, switch, outages, grid.labels)

        def chore() -> None:
            supervisor.step()
            while not wishes.empty():
                supervisor.switch(*wishes.get())

        watch(page, port, chore=chore)
        look = supervisor.observer.look()
        output = supervisor.of_period(supervisor.with_faults(look.output(), look.job.configs))
    grid = grid.with_buses_of(output.configs.values())
    result = judged(grid, options, dataclasses.replace(job, configs=output.configs), output)
    return replace(result, seconds=time.monotonic() - started), grid
