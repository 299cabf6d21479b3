"""What the live page shows, and what its buttons do."""

import threading
import time
from collections.abc import Callable
from typing import Any, Literal

from msgspec import Struct

from bus_node.errors import InputError
from bus_node.operator import updating
from bus_node.operator.status_text import status_text
from bus_node.stubs.operator_pb2 import UpdateRequest
from launcher.common.text import fixed, printable
from launcher.observe.observation import Observation
from launcher.observe.observer import Observer
from launcher.output.report.network import Canvas, drawing
from launcher.output.report.page import environment
from launcher.watch.overview import Overview
from launcher.watch.timeline import Timeline

Switch = Callable[[int, bool], None]
"""Kills a service, or starts it."""


class Change(Struct, frozen=True, forbid_unknown_fields=True):
    action: Literal["load", "open", "close", "kill", "restart"]
    bus: int | None = None
    row: int | None = None
    mw: float | None = None
    mvar: float | None = None


class LivePage:
    """The owner calls `refresh` a few times a second. The page's threads call the rest."""

    def __init__(self, name: str, observer: Observer, switch: Switch | None = None) -> None:
        self._observer, self._switch = observer, switch
        self._template = environment().get_template("network.html.j2")
        self._timeline = Timeline()
        self._lock = threading.Lock()
        self._canvas: tuple[object, Canvas] | None = None
        self._drawn: tuple[Overview | None, str] = (None, "")
        self._trouble: list[str] = []
        self.overview = Overview(name, observer.look())

    def refresh(self) -> None:
        try:
            look, self._trouble = self._observer.look(), []
            if _shown(look) != _shown(self.overview.look):  # Or the checking and drawing hold.
                self.overview = Overview(self.overview.name, look)
        except InputError as error:
            self._trouble = [str(error)]
        with self._lock:
            self._timeline.add(time.time(), self.overview)

    def view(self, chosen: int | None) -> dict[str, Any]:
        overview = self.overview
        with self._lock:
            return {
                "name": printable(overview.name),
                "status": overview.state,
                "headline": overview.headline(),
                "remarks": [*self._trouble, *overview.remarks()],
                "network": self._network(overview),
                "timeline": self._timeline.polyline(time.time()),
                "bus": self._details(overview, chosen) if chosen in overview.grid.buses else None,
            }

    def change(self, change: Change) -> None:
        """Raises InputError."""
        look = self.overview.look
        if change.action in ("open", "close"):
            holders = [
                k for k, c in look.job.configs.items() if any(x.row == change.row for x in c.lines)
            ]
            if not holders or change.row is None:
                raise InputError(f"there is no line {change.row}")
            request = UpdateRequest()
            (request.open_lines if change.action == "open" else request.close_lines).append(
                change.row
            )
            for key in holders:
                updating.update(look.folders[key], request)
        elif change.bus is None or change.bus not in look.job.owners:
            raise InputError(f"there is no bus {change.bus}")
        elif change.action == "load":
            request = UpdateRequest(bus=change.bus, load_mw=change.mw, load_mvar=change.mvar)
            updating.update(look.folders[look.job.owners[change.bus]], request)
        elif self._switch is None:
            raise InputError("these buses are not ours to kill or start")
        else:
            self._switch(look.job.owners[change.bus], change.action == "restart")

    def _network(self, overview: Overview) -> str:
        if self._drawn[0] is not overview:
            grid = overview.grid
            shape = (list(grid.buses), [(line.from_bus, line.to_bus) for line in grid.lines])
            if self._canvas is None or self._canvas[0] != shape:
                self._canvas = (shape, Canvas(grid))
            struck = {*overview.document["down"], *overview.look.waiting_for}
            network = drawing(overview.result, grid, self._canvas[1], struck)
            self._drawn = (overview, self._template.render(network=network, result=overview.result))
        return self._drawn[1]

    def _details(self, overview: Overview, number: int) -> dict[str, Any]:
        bus, key, result = (
            overview.grid.buses[number],
            overview.look.job.owners[number],
            overview.result,
        )
        facts = [
            f"{fixed(each.vm_pu, 4)} p.u., {fixed(each.price_p, 2)} per MWh"
            for each in result.buses
            if each.bus == number
        ]
        facts += [
            f"generator {each.row}: {fixed(each.p_mw, 2)} MW, {fixed(each.q_mvar, 2)} MVAr"
            for each in result.generators
            if each.bus == number
        ]
        sent = {
            each.row: each.p_from_mw if each.from_bus == number else each.p_to_mw
            for each in result.branches
        }
        lines = [
            {
                "row": line.row,
                "open": (out := line.row in result.open_lines),
                "text": f"line {line.row} to bus {line.from_bus + line.to_bus - number}: "
                + ("open" if out else f"{fixed(sent.get(line.row), 2) or '?'} MW"),
            }
            for line in overview.look.job.configs[key].lines
            if number in (line.from_bus, line.to_bus)
        ]
        status = overview.look.statuses.get(key)
        return {
            "number": number,
            "title": f"Bus {number}" + (f": {printable(bus.name)}" if bus.name else ""),
            "load": [bus.load_mw, bus.load_mvar],
            "facts": facts,
            "lines": lines,
            "alive": key in overview.look.alive,
            "ours": self._switch is not None,
            "status": status_text(status)
            if status and key in overview.look.alive
            else "no sign of life",
        }


def _shown(look: Observation) -> object:
    return look.job.configs, look.alive, look.knows_the_living, look.waiting_for, look.results
