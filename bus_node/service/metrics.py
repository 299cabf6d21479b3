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
from bus_node.network.credentials import Keyring
from bus_node.service.node import Node

STATES = ("running", "stalled", "solved", "not_converged")
MAX_CONNECTIONS = 8


@contextmanager
def metrics_served(node: Node, keyring: Keyring | None) -> Iterator[None]:
    address, registry = node.config.service.metrics, CollectorRegistry()
    registry.register(_Figures(node, keyring))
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
    def __init__(self, node: Node, keyring: Keyring | None) -> None:
        self._node, self._keyring = node, keyring

    def collect(self) -> Iterator[Metric]:
        status = self._node.published
        state, neighbours = status.state, status.neighbours
        yield _gauge("round", "Rounds since the last change of data", state.rounds)
        if (mismatch := state.worst_mismatch_pu) is not None:
            yield _gauge("mismatch_pu", "The worst imbalance of power", mismatch)
        now = "stalled" if status.stalled else state.status
        yield _by("state", "1 for the present state", "state", {s: s == now for s in STATES})
        silent = sum(each.silent and not each.open for each in neighbours)
        yield _gauge("silent_neighbours", "Neighbours on closed lines that are not heard", silent)
        refused = sum(each.refused for each in neighbours)
        yield CounterMetricFamily("peeropf_refused_messages", "Messages refused", refused)
        yield _gauge("folder_writable", "0 if its files are out of date", not status.unwritable)
        if self._keyring and (expires := self._keyring.credentials.expires):
            yield _gauge("certificate_expiry_timestamp_seconds", "When it expires", expires)
        if self._node.config.service.metrics_private:
            yield from _private(status)


def _private(status: BusStatus) -> Iterator[Metric]:
    state = status.state
    buses = [each.bus for each in status.buses.values() if each.bus]
    if state.cost is not None:
        yield _gauge("cost_per_hour", "Of its generators", state.cost)
    if state.total_cost is not None:
        yield _gauge("total_cost", "Over its horizon, or with what outages shed", state.total_cost)
    if status.privacy is not None:
        yield _gauge("epsilon_spent", "By all its draws of noise", status.privacy.spent)
        yield _gauge("epsilon_most_on_one", "Of any one cost or load", status.privacy.most_on_one)
    yield _by("output_mw", "Real output", "row", {str(g.row): g.p_mw for g in state.generators})
    if state.storage:
        yield _by("storage_mw", "Into the grid", "row", {str(x.row): x.p_mw for x in state.storage})
        energies = {str(each.row): each.energy_mwh for each in state.storage}
        yield _by("storage_mwh", "When this period ends", "row", energies)
    yield _by("voltage_pu", "Magnitude", "bus", {str(bus.bus): bus.vm_pu for bus in buses})
    yield _by("price_per_mwh", "Nodal price", "bus", {str(bus.bus): bus.price_p for bus in buses})


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"peeropf_{name}", meaning, float(value))


def _by(name: str, meaning: str, label: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(f"peeropf_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family
