"""What the live page shows, and what its buttons do."""

import threading
import time
from collections.abc import Callable
from typing import Any, Literal

from msgspec import Struct

from bus_node.config.tables import fixed_injection
from bus_node.errors import InputError
from bus_node.operator.status_text import status_text
from bus_node.operator.updating import update
from bus_node.stubs.operator_pb2 import UpdateRequest
from bus_node.text import printable
from launcher.common.text import fixed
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
                "timeline": self._timeline.path(time.time()),
                "bus": self._details(overview, chosen) if chosen in overview.grid.buses else None,
            }

    def change(self, change: Change) -> list[str]:
        """Returns what a profile makes of it. Raises InputError."""
        look = self.overview.look
        if change.action in ("open", "close"):
            request, holders = UpdateRequest(), _holders(look, change)
            getattr(request, f"{change.action}_lines").append(change.row)
            return [note for key in holders for note in update(look.folders[key], request).notes]
        if change.bus is None or change.bus not in look.job.owners:
            raise InputError(f"there is no bus {change.bus}")
        if change.action == "load":
            request = UpdateRequest(bus=change.bus, load_mw=change.mw, load_mvar=change.mvar)
            return update(look.folders[look.job.owners[change.bus]], request).notes
        if self._switch is None:
            raise InputError("these buses are not ours to kill or start")
        self._switch(look.job.owners[change.bus], change.action == "restart")
        return []

    def _network(self, overview: Overview) -> str:
        if self._drawn[0] is not overview:
            grid = overview.grid
            shape = (list(grid.buses), [(line.from_bus, line.to_bus) for line in grid.lines])
            if self._canvas is None or self._canvas[0] != shape:
                self._canvas = (shape, Canvas(grid))
            struck = {*overview.document["down"], *overview.look.waiting_for}
            network = drawing(overview.present, grid, self._canvas[1], struck)
            self._drawn = (
                overview,
                self._template.render(network=network, result=overview.present),
            )
        return self._drawn[1]

    def _details(self, overview: Overview, number: int) -> dict[str, Any]:
        bus, key, result = (
            overview.grid.buses[number],
            overview.look.job.owners[number],
            overview.present,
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
        facts += [
            f"battery {each.row}: {fixed(each.p_mw, 2)} MW, until {fixed(each.energy_mwh, 2)} MWh"
            for each in result.storage
            if each.bus == number
        ]
        sent = {
            each.row: each.p_from_mw if each.from_bus == number else each.p_to_mw
            for each in result.branches
            if number in (each.from_bus, each.to_bus)
        }
        own = overview.look.results.get(number)
        lines = [
            {
                "row": line.row,
                "open": (out := (own is not None and line.row in own.lines_out) or line.open),
                "text": f"line {line.row} to bus {line.from_bus + line.to_bus - number}: "
                + ("open" if out else f"{fixed(sent.get(line.row), 2) or '?'} MW"),
            }
            for line in overview.look.job.configs[key].lines
            if number in (line.from_bus, line.to_bus)
        ]
        status = overview.look.statuses.get(key)
        written = next(each for each in overview.look.written[key].buses if each.number == number)
        if (written.load_mw, written.load_mvar) != (bus.load_mw, bus.load_mvar):
            facts.append(f"its profile makes the load {bus.load_mw:g} MW, {bus.load_mvar:g} MVAr")
        if own and any(each.bus == number for each in result.declared):
            facts.append(f"it declares the load {own.load_mw:g} MW, {own.load_mvar:g} MVAr")
        if fed := fixed_injection(bus.elements):
            facts.append(f"fixed generation: {fixed(fed.real, 2)} MW, {fixed(fed.imag, 2)} MVAr")
        return {
            "number": number,
            "title": f"Bus {number}" + (f": {printable(bus.name)}" if bus.name else ""),
            "load": [written.load_mw, written.load_mvar],
            "facts": facts,
            "lines": lines,
            "alive": key in overview.look.alive,
            "ours": self._switch is not None,
            "status": status_text(status)
            if status and key in overview.look.alive
            else "no sign of life",
        }


def _holders(look: Observation, change: Change) -> list[int]:
    """The services at the ends of a line. Where rows repeat, the change must name one's bus."""
    lines = {
        (line.from_bus, line.to_bus)
        for config in look.job.configs.values()
        for line in config.lines
        if line.row == change.row and change.bus in (None, line.from_bus, line.to_bus)
    }
    if len(lines) != 1:
        raise InputError(f"there is {'more than one' if lines else 'no'} line {change.row}")
    return sorted({look.job.owners[bus] for bus in lines.pop() if bus in look.job.owners})


def _shown(look: Observation) -> object:
    data = (look.job.configs, look.written)
    return data, look.alive, look.knows_the_living, look.waiting_for, look.results
