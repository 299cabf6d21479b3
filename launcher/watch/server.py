"""The live page's HTTP server. All but its fixed files, which hold no data, need the token."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qsl, urlsplit

import msgspec

from bus_node.config.address import LOOPBACK
from bus_node.errors import explained
from launcher.watch.controls import Change
from launcher.watch.page import LivePage

MAX_DIGITS = 3
"""Of the length of a change."""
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
    """Gives the page's address. The token stands after the `#`, which no request repeats."""
    with explained(f"cannot serve the page on port {port}"):
        server = _Server(page, host, port)
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_address[1]}/#{server.token}"
        finally:
            server.shutdown()
