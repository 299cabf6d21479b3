"""Prometheus metrics of one service. They are read from its last status, in another thread."""

import socket
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bus_node.config.address import host_and_port
from bus_node.config.file import CONFIG
from bus_node.errors import explained
from bus_node.folder.status import BusStatus
from bus_node.service.node import Node

STATES = ("running", "stalled", "solved", "not_converged")
MAX_CONNECTIONS = 8


@contextmanager
def metrics_served(node: Node) -> Iterator[None]:
    address, registry = node.config.service.metrics, CollectorRegistry()
    registry.register(_Figures(node))
    host, port = host_and_port(address)
    with explained(f"{node.folder / CONFIG}: service, metrics: cannot listen on {address}"):
        server = _Server(host.strip("[]"), port, registry)
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    """A new connection pushes the oldest out, so that idle ones cannot use up the descriptors."""

    request_queue_size = 128

    def __init__(self, host: str, port: int, registry: CollectorRegistry) -> None:
        self.address_family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        self._recent: deque[socket.socket] = deque()
        self._room = threading.Semaphore(2 * MAX_CONNECTIONS)
        super().__init__((host, port), MetricsHandler.factory(registry))

    def process_request(self, request: Any, client_address: Any) -> None:
        self._recent = deque(each for each in (*self._recent, request) if each.fileno() >= 0)
        if len(self._recent) > MAX_CONNECTIONS:
            with suppress(OSError):
                self._recent.popleft().shutdown(socket.SHUT_RDWR)
        self._room.acquire()
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        super().close_request(request)
        self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A caller that hangs up is no news."""


class _Figures(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        status, keyring = self._node.published, self._node.keyring
        refused = sum(each.refused for each in status.neighbours)
        yield CounterMetricFamily("peeropf_refused_messages", "Messages refused", refused)
        gauges = _public(status, keyring.credentials.expires if keyring else None)
        if self._node.config.service.metrics_private:
            gauges += _private(status)
        yield from (gauge for gauge in gauges if gauge.samples)


def _public(status: BusStatus, expires: float | None) -> list[Metric]:
    state, now = status.state, "stalled" if status.stalled else status.state.status
    silent = sum(each.silent and not each.open for each in status.neighbours)
    return [
        _gauge("round", "Rounds since the last change of data", state.rounds),
        _gauge("mismatch_pu", "The worst imbalance of power", state.worst_mismatch_pu),
        _by("state", "1 for the present state", "state", {s: s == now for s in STATES}),
        _gauge("silent_neighbours", "Neighbours on closed lines that are not heard", silent),
        _gauge("folder_writable", "0 if its files are out of date", not status.unwritable),
        _gauge("certificate_expiry_timestamp_seconds", "When it expires", expires),
    ]


def _private(status: BusStatus) -> list[Metric]:
    state, own, stores = status.state, status.privacy, status.state.storage
    buses = [each.bus for each in status.buses.values() if each.bus]
    return [
        _gauge("cost_per_hour", "Of its generators", state.cost),
        _gauge("total_cost", "Over its horizon, or with what outages shed", state.total_cost),
        _gauge("epsilon_spent", "By all its draws of noise", own.spent if own else None),
        _gauge("epsilon_most_on_one", "Of any one cost or load", own.most_on_one if own else None),
        _by("output_mw", "Real output", "row", {x.row: x.p_mw for x in state.generators}),
        _by("storage_mw", "Into the grid", "row", {x.row: x.p_mw for x in stores}),
        _by("storage_mwh", "When this period ends", "row", {x.row: x.energy_mwh for x in stores}),
        _by("voltage_pu", "Magnitude", "bus", {x.bus: x.vm_pu for x in buses}),
        _by("price_per_mwh", "Nodal price", "bus", {x.bus: x.price_p for x in buses}),
    ]


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"peeropf_{name}", meaning, value)


def _by(name: str, meaning: str, label: str, values: dict[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"peeropf_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
