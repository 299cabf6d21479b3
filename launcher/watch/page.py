"""What the live page shows: the map, the totals, and the panel of the bus that was clicked."""

import threading
import time
from collections.abc import Iterator
from typing import Any

from bus_node.config.tables import Bus, Line, fixed_injection
from bus_node.errors import InputError
from bus_node.operator.status_text import status_text
from bus_node.storage.status import STATUS_SECONDS
from bus_node.text import printable
from launcher.common.text import fixed
from launcher.observe.observation import Observation
from launcher.observe.observer import Observer
from launcher.output.report import environment
from launcher.output.report.layout import Canvas
from launcher.output.report.network import Drawing, Scale, answered, scale_of
from launcher.output.tables import KILO, MEGA, Units
from launcher.run.result import Result
from launcher.watch.controls import Change, Controls, Switch
from launcher.watch.overview import Overview
from launcher.watch.situation import Situation
from launcher.watch.timeline import Timeline, day_chart

MAP_HEIGHT = 620


class LivePage:
    """The owner calls `refresh` a few times a second. The page's threads call the rest."""

    def __init__(self, name: str, observer: Observer, switch: Switch | None = None) -> None:
        self._observer, self._controls = observer, Controls(switch)
        self._template = environment().get_template("network.html.j2")
        self._timeline = Timeline()
        self._lock = threading.Lock()
        self._canvas: tuple[object, Canvas] | None = None
        self._drawn: tuple[object, str, str] = (None, "", "")
        """What was drawn last, a name for that drawing, and its markup."""
        self._trouble, self._fresh_at = "", 0.0
        self.overview = Overview(name, observer.look())
        self._scale = _first_scale(self.overview)
        """The scale of the last answer, so that colours keep their meaning while buses run."""
        self._day: dict[str, str] | None = None
        self._take(self.overview)

    def refresh(self) -> None:
        try:
            look, self._trouble = self._observer.look(), ""
            if not look.stale & look.alive:
                self._fresh_at = look.seconds
            # A bus writes a change to its folder a moment before it writes its status.
            is_due = not 0 < look.seconds - self._fresh_at < STATUS_SECONDS
            if is_due and _shown(look) != _shown(self.overview.look):  # Or the drawing holds.
                self._take(Overview(self.overview.name, look))
        except InputError as error:
            self._trouble = str(error)
        with self._lock:
            self._timeline.add(time.time(), self.overview)

    def view(self, chosen: int | None, period: int = 0, has: str = "") -> dict[str, Any]:
        """The drawing is left out if it is the one that the page `has`."""
        with self._lock:
            overview, controls = self.overview, self._controls
            period, look = period % len(overview.grids), overview.look
            situation = Situation(overview, self._scale, controls.silenced & look.folders.keys())
            drawing, markup = self._network(overview, situation, period)
            return {
                "name": printable(overview.name),
                "status": overview.state,
                "headline": situation.headline(period),
                "sentence": self._trouble or situation.sentence(period),
                "remarks": [*filter(None, [self._trouble]), *overview.remarks()],
                "drawing": drawing,
                "network": None if has == drawing else markup,
                "timeline": self._timeline.path(time.time()),
                "changed": controls.changed,
                "can_silence": controls.switch is not None,
                "totals": _totals(overview, self._scale.units),
                "day": self._periods(overview, period, situation.has_answer),
                "bus": self._bus(situation, period, chosen),
            }

    def change(self, change: Change) -> list[str]:
        return self._controls.carry_out(change, self.overview.look)

    def _take(self, overview: Overview) -> None:
        scale = overview.look.at_rest and overview.state != "stale" and scale_of(overview.result)
        with self._lock:
            self.overview, self._scale = overview, scale or self._scale
            if len(overview.grids) > 1 and Situation(overview, self._scale, ()).has_answer:
                self._day = day_chart(overview.result, self._scale)

    def _network(self, overview: Overview, situation: Situation, period: int) -> tuple[str, str]:
        if self._drawn[0] != (key := (overview, period, situation.silent)):
            grid = overview.grid
            names = [(number, bus.name, bool(bus.storage)) for number, bus in grid.buses.items()]
            shape = (names, [(x.row, x.from_bus, x.to_bus) for x in grid.lines])
            if self._canvas is None or self._canvas[0] != shape:
                self._canvas = (shape, Canvas(grid, height=MAP_HEIGHT))
            result, canvas, marks = overview.result.states[period], self._canvas[1], situation.marks
            network = Drawing(result, overview.grids[period], canvas, self._scale, marks)
            markup = self._template.render(network=network, tips=canvas.with_prices)
            self._drawn = (key, f"{hash(markup):x}", markup)
        return self._drawn[1:]

    def _periods(self, overview: Overview, period: int, answered: bool) -> dict[str, Any] | None:
        """A horizon that does not roll with the clock is played."""
        config = next(iter(overview.look.job.configs.values()))
        if config.ahead is None or config.run.horizon is None or len(overview.grids) == 1:
            return None
        return {
            "period": period,
            "name": printable(config.ahead.names[period], 20),
            "count": len(overview.grids),
            "plays": not config.run.horizon.rolling,
            "answered": answered,
            "chart": self._day,
        }

    def _bus(self, situation: Situation, period: int, number: int | None) -> dict[str, Any] | None:
        """Describe the bus that was clicked. Only one that has an answer shows its figures."""
        overview, look, units = self.overview, self.overview.look, self._scale.units
        if number is None or number not in overview.grid.buses:
            return None
        result, key = overview.result.states[period], look.job.owners[number]
        sound = answered(result).union(situation.marks.running)
        has_answer = number in sound - situation.silent - situation.dark(period)
        bus, config = overview.grids[period].buses[number], look.written[key]
        written = next(each for each in config.buses if each.number == number)
        facts = list(_answer(result, number, units)) if has_answer else []
        lines = (line for line in config.lines if number in (line.from_bus, line.to_bus))
        shown = units if has_answer else None
        status = look.statuses.get(key) if key in look.alive else None
        return {
            "number": number,
            "title": f"Bus {number}" + (f": {printable(bus.name)}" if bus.name else ""),
            "load": [written.load_mw, written.load_mvar],
            "facts": [*facts, *_loads(result, bus, written, units)],
            "lines": [_line(overview, period, number, x, shown) for x in lines],
            "service": "area" if config.area else "bus",
            "status": status_text(status) if status else "no sign of life",
            "alive": key in look.alive and key not in self._controls.silenced,
            "ours": self._controls.switch is not None,
        }


def _first_scale(overview: Overview) -> Scale:
    """Guess a scale from the public ones, to serve until there is an answer."""
    run = next(iter(overview.look.job.configs.values())).run
    load = run.load_scale_mw * run.bus_count
    return Scale(0.0, 2 * run.price_scale_per_mwh, load / 2, KILO if load < 1 else MEGA)


def _shown(look: Observation) -> object:
    links = [
        [(x.disagreement_mva, x.settled) for x in s.neighbours] for s in look.statuses.values()
    ]
    data = (look.job.configs, look.written, look.results, links)
    return data, look.alive, look.arriving, look.waiting_for, look.long_awaited


def _totals(overview: Overview, units: Units) -> list[tuple[str, str]]:
    """List the network's totals. Their figures are blank until there is an answer."""
    result, known = overview.result.states[0], overview.state == "solved"
    periods = {printable(x.period, 20) for x in overview.look.statuses.values() if x.period}
    figures = {
        "Generation": units.p(sum(each.p_mw for each in result.generators)),
        "Lost in lines": units.p(sum(x.p_from_mw + x.p_to_mw for x in result.branches)),
        "Lowest price": fixed(min((each.price_p for each in result.buses), default=None), 2),
        "Highest price": fixed(max((each.price_p for each in result.buses), default=None), 2),
    }
    rows = [(name, figure if known else "…") for name, figure in figures.items()]
    return rows + [("Period", period) for period in periods if len(periods) == 1]


def _answer(result: Result, number: int, units: Units) -> Iterator[str]:
    for bus in (each for each in result.buses if each.bus == number):
        yield f"Price {fixed(bus.price_p, 2)} per MWh, at {fixed(bus.vm_pu, 3)} p.u."
    for generator in (each for each in result.generators if each.bus == number):
        yield f"Generator {generator.row} gives {units.p(generator.p_mw)}"
    for battery in (each for each in result.storage if each.bus == number):
        verb = "takes" if units.number(battery.p_mw).startswith("-") else "gives"
        power = f"{verb} {units.p(abs(battery.p_mw))}"
        yield f"Battery {battery.row} {power}"
        yield f"It then holds {units.p(battery.energy_mwh)}h"
    for shed in (each for each in result.shed if each.bus == number):
        yield f"It sheds {units.p(shed.p_mw)}"


def _loads(result: Result, bus: Bus, written: Bus, units: Units) -> Iterator[str]:
    if (written.load_mw, written.load_mvar) != (bus.load_mw, bus.load_mvar):
        yield f"Its profile makes the load {units.pq(bus.load_mw, bus.load_mvar)}"
    for declared in (each for each in result.declared if each.bus == bus.number):
        yield f"It declares a load of {units.pq(declared.p_mw, declared.q_mvar)}"
    if fed := fixed_injection(bus.elements):
        yield f"Fixed generation gives {units.pq(fed.real, fed.imag)}"


def _line(
    overview: Overview, period: int, number: int, line: Line, units: Units | None
) -> dict[str, Any]:
    own, far = overview.look.results.get(number), line.from_bus + line.to_bus - number
    told = own and own.states[period % len(own.states)]
    out = line.open or (told is not None and line.row in told.lines_out)
    name = printable(overview.grid.buses[far].name, 14) if far in overview.grid.buses else ""
    sent = next((x.p_mw for x in told.lines if x.row == line.row), None) if told else None
    flow = ""
    if out:
        flow = ": open"
    elif units and sent is not None:
        flow = f": {units.p(abs(sent))} {'in' if sent < 0 else 'out'}"
    return {"row": line.row, "open": out, "text": f"Line {line.row}, {name or f'bus {far}'}{flow}"}
