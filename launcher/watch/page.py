"""What the live page shows: the map, the totals, its charts, and the panel of a clicked bus."""

import dataclasses
import math
import statistics
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from bus_node.config.tables import Bus, DcLine, Line, fixed_injection
from bus_node.errors import InputError
from bus_node.folder.status import STATUS_SECONDS
from bus_node.operator.status_text import status_text
from bus_node.text import is_small, printable
from launcher.cases.case import Labels
from launcher.common.text import fixed
from launcher.observe import Observation, Observer
from launcher.output import security
from launcher.output.report import environment
from launcher.output.report.layout import Canvas
from launcher.output.report.network import Drawing, Scale, answered, brief, scale_of
from launcher.output.tables import INTACT, KILO, MEGA, Units
from launcher.output.time_axis import short_name
from launcher.run.result import Result
from launcher.watch.controls import Change, Controls, Switch
from launcher.watch.overview import Overview
from launcher.watch.situation import Situation

MAP_HEIGHT = 620
SPAN_SECONDS = 60.0
GAP_SECONDS = 2.5
"""Points that lie further apart are not joined."""
WIDTH, HEIGHT = 400, 136
"""The size of the two charts."""
LEAST_PU, MOST_PU = 1e-7, 10.0


class LivePage:
    """The owner calls `refresh` a few times a second. The page's threads call the rest."""

    def __init__(
        self,
        name: str,
        observer: Observer,
        switch: Switch | None = None,
        outages: Sequence[str] = (),
        labels: Labels | None = None,
    ) -> None:
        """`outages` and `labels` are the user's names, if known. The buses have only numbers."""
        self._name, self._outages, self._labels = name, outages, labels or Labels()
        self._observer, self._controls = observer, Controls(switch)
        self._template = environment().get_template("network.html.j2")
        self._timeline = Timeline()
        self._lock = threading.Lock()
        self._canvas: tuple[object, Canvas] | None = None
        self._drawn: tuple[object, str, str] = (None, "", "")
        """What was drawn last, a name for that drawing, and its markup."""
        self._trouble, self._fresh_at = "", 0.0
        self.overview = Situation(name, observer.look(), outages)
        self._scale = self._outage_scale = _first_scale(self.overview)
        """These are the last answer's, so that colours keep their meaning while buses run."""
        self._binding: set[str | None] = set()
        """The outages that constrained the last answer."""
        self._day: dict[str, str] | None = None
        self._take(self.overview)

    def refresh(self) -> None:
        try:
            look, self._trouble = self._observer.look(), ""
            # A bus that the demo has silenced goes on writing its status.
            look = dataclasses.replace(look, alive=look.alive - self._controls.silenced)
            if not look.stale & look.alive:
                self._fresh_at = look.seconds
            # A bus writes a change to its folder a moment before it writes its status.
            is_due = not 0 < look.seconds - self._fresh_at < STATUS_SECONDS
            if is_due and _shown(look) != _shown(self.overview.look):  # Or the drawing holds.
                self._take(Situation(self._name, look, self._outages))
        except InputError as error:
            self._trouble = str(error)
        with self._lock:
            self._timeline.add(time.time(), self.overview)

    def view(self, chosen: int | None, period: int = 0, has: str = "") -> dict[str, Any]:
        """`period` is the place of a state. The drawing is left out if the page `has` it."""
        with self._lock:
            now, period = self.overview, period % len(self.overview.grids)
            drawing, markup = self._network(now, period)
            names = (each.name for each in now.grid.outages)
            outages = [printable(x, 60) + " (constrains)" * (x in self._binding) for x in names]
            return {
                "name": printable(now.name),
                "status": now.state,
                "headline": now.title(period),
                "sentence": self._trouble or now.sentence(period, self._scale),
                "remarks": [*filter(None, [self._trouble]), *now.remarks()],
                "drawing": drawing,
                "network": None if has == drawing else markup,
                "timeline": self._timeline.path(time.time()),
                "changed": self._controls.changed,
                "can_silence": self._controls.switch is not None,
                "totals": _totals(now, period, self._scale.units),
                "states": [INTACT, *outages] if outages else [],
                "day": self._periods(now, period),
                "bus": self._bus(now, period, chosen),
            }

    def change(self, change: Change) -> list[str]:
        return self._controls.carry_out(change, self.overview.look)

    def _take(self, now: Situation) -> None:
        scale = now.look.at_rest and now.state != "stale" and scale_of(now.result)
        with self._lock:
            self.overview, self._scale = now, scale or self._scale
            if now.grid.outages and scale:
                self._outage_scale = scale_of(now.result, after_outages=True) or scale
                self._binding = {x.state.outage for x in security.burdens(now.result, now.grid)}
            if now.has_answer and len(now.result.periods) > 1:
                self._day = _day_chart(now.result, self._scale)

    def _network(self, now: Situation, period: int) -> tuple[str, str]:
        if self._drawn[0] != (now, period):
            names = [(n, bus.name, bool(bus.storage)) for n, bus in now.grid.buses.items()]
            shape = (names, [(x.row, x.from_bus, x.to_bus) for x in now.grid.lines])
            if self._canvas is None or self._canvas[0] != shape:
                self._canvas = (shape, Canvas(now.grid, height=MAP_HEIGHT))
            result, canvas = now.result.states[period], self._canvas[1]
            scale, lost = self._scale, set[int]()
            if result.outage is not None:
                scale, lost = self._outage_scale, security.lost_generators(now.result, result)
            named = dataclasses.replace(now.grids[period], labels=self._labels)
            network = Drawing(result, named, canvas, scale, now.marks, lost)
            markup = self._template.render(network=network, tips=canvas.with_prices)
            self._drawn = ((now, period), f"{hash(markup):x}", markup)
        return self._drawn[1:]

    def _periods(self, now: Situation, period: int) -> dict[str, Any] | None:
        """A horizon that does not roll with the clock is played."""
        if now.run.horizon is None or len(now.result.periods) < 2:
            return None
        return {
            "period": period,
            "name": printable(short_name(now.grids[period].period or ""), 20),
            "count": len(now.grids),
            "plays": not now.run.horizon.rolling,
            "answered": now.has_answer,
            "chart": self._day,
        }

    def _bus(self, now: Situation, period: int, number: int | None) -> dict[str, Any] | None:
        """Describe the bus that was clicked. Only one that has an answer shows its figures."""
        if number is None or number not in now.grid.buses:
            return None
        look, units, labels = now.look, self._scale.units, self._labels
        result, key = now.result.states[period], look.job.owners[number]
        sound = answered(result).union(now.marks.running) - now.silent - now.dark(period)
        bus, config = now.grids[period].buses[number], look.written[key]
        written = next(each for each in config.buses if each.number == number)
        facts = _answer(result, number, units, labels) if number in sound else ()
        lines = (line for line in config.lines if number in (line.from_bus, line.to_bus))
        shown = units if number in sound else None
        return {
            "number": number,
            "title": f"Bus {number}" + (f": {printable(bus.name)}" if bus.name else ""),
            "load": [written.load_mw, written.load_mvar],
            "units": units[:3],
            "facts": [*facts, *_loads(result, bus, written, units)],
            "lines": [_line(now, period, number, line, shown, labels) for line in lines],
            "service": "area" if config.area else "bus",
            "status": status_text(look.statuses[key]) if key in look.alive else "no sign of life",
            "alive": key in look.alive,
            "ours": self._controls.switch is not None,
        }


def _first_scale(overview: Overview) -> Scale:
    """Guess a scale from the public ones, to serve until there is an answer."""
    run = overview.run
    load = run.load_scale_mw * run.bus_count
    return Scale(0.0, 2 * run.price_scale_per_mwh, load / 2, KILO if is_small(load) else MEGA)


def _shown(look: Observation) -> object:
    links = [
        [(x.disagreement_mva, x.settled) for x in s.neighbours] for s in look.statuses.values()
    ]
    data = (look.job.configs, look.written, look.results, links)
    return data, look.alive, look.arriving, look.waiting_for, look.long_awaited


def _totals(overview: Overview, period: int, units: Units) -> list[tuple[str, str]]:
    """List the network's totals. Their figures are blank until there is an answer."""
    result, known = overview.result.states[period], overview.state == "solved"
    periods = {short_name(x.period) for x in overview.look.statuses.values() if x.period}
    lines = (*result.branches, *result.dc_lines)
    figures = {
        "Generation": units.p(sum(each.p_mw for each in result.generators)),
        "Lost in lines": units.p(sum(x.p_from_mw + x.p_to_mw for x in lines)),
        "Lowest price": fixed(min((each.price_p for each in result.buses), default=None), 2),
        "Highest price": fixed(max((each.price_p for each in result.buses), default=None), 2),
    }
    rows = [(name, figure if known else "…") for name, figure in figures.items()]
    return rows + [("Period", printable(name, 20)) for name in periods if len(periods) == 1]


def _answer(result: Result, number: int, units: Units, labels: Labels) -> Iterator[str]:
    for bus in (each for each in result.buses if each.bus == number):
        what = "Price" if result.outage is None else "Share of the price"
        yield f"{what} {fixed(bus.price_p, 2)} per MWh, at {fixed(bus.vm_pu, 3)} p.u."
    for generator in (each for each in result.generators if each.bus == number):
        name = labels.name("gen", generator.row) or f"Generator {generator.row}"
        yield f"{name} {_gives(generator.p_mw, units)}"
    for battery in (each for each in result.storage if each.bus == number):
        name = labels.name("storage", battery.row) or f"Store {battery.row}"
        yield f"{name} {_gives(battery.p_mw, units)}"
        yield f"It then holds {units.p(battery.energy_mwh)}h"
    for shed in (each for each in result.shed if each.bus == number):
        yield f"It sheds {units.p(shed.p_mw)}"


def _gives(mw: float, units: Units) -> str:
    return f"{'takes' if units.number(mw).startswith('-') else 'gives'} {units.p(abs(mw))}"


def _loads(result: Result, bus: Bus, written: Bus, units: Units) -> Iterator[str]:
    if (written.load_mw, written.load_mvar) != (bus.load_mw, bus.load_mvar):
        yield f"Its profile makes the load {units.pq(bus.load_mw, bus.load_mvar)}"
    for declared in (each for each in result.declared if each.bus == bus.number):
        yield f"It declares a load of {units.pq(declared.p_mw, declared.q_mvar)}"
    if fed := fixed_injection(bus.elements):
        yield f"Fixed generation gives {units.pq(fed.real, fed.imag)}"


def _line(
    overview: Overview, period: int, number: int, line: Line, units: Units | None, labels: Labels
) -> dict[str, Any]:
    own, far = overview.look.results.get(number), line.from_bus + line.to_bus - number
    told = own and own.states[period % len(own.states)]
    # The button switches the real line, whatever the outage that is shown supposes.
    real = own.states[0] if own and overview.grid.outages else told
    out = line.open or (real is not None and line.row in real.lines_out)
    name = printable(overview.grid.buses[far].name, 14) if far in overview.grid.buses else ""
    sent = next((x.p_mw for x in told.lines if x.row == line.row), None) if told else None
    flow = ""
    if out:
        flow = ": open"
    elif told and line.row in told.lines_out:
        flow = ": lost"
    elif units and sent is not None:
        flow = f": {units.p(abs(sent))} {'in' if sent < 0 else 'out'}"
        for each in (x for x in (told.controls if told else ()) if x.row == line.row):
            flow += f", tap {fixed(each.tap, 4)}, shift {fixed(each.shift_deg, 2)}°"
    title = f"DC line {line.dc_row or line.row}" if isinstance(line, DcLine) else f"Line {line.row}"
    title = labels.name("branch", line.row) or title
    return {"row": line.row, "open": out, "text": f"{title}, {name or f'bus {far}'}{flow}"}


class Timeline:
    """The worst mismatch over the last minute."""

    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._slowest: object = None

    def add(self, now: float, overview: Overview) -> None:
        """A status comes once a second. An answer's history has the rounds in between."""
        look, since = overview.look, now - SPAN_SECONDS
        if look.at_rest and (times := overview.result.history_seconds):
            rounds = zip(times, overview.result.history, strict=True)
            self._points = [each for each in self._points if not times[0] <= each[0] <= times[-1]]
            self._points += ((at, row["max_mismatch_pu"]) for at, row in rounds)
        running = [each for each in look.results.values() if not each.ending]
        last = self._slowest
        self._slowest = min([(each.epoch, each.rounds) for each in running], default=None)
        # Those that wait for a silent bus still have the mismatch of their last answer.
        moving = self._slowest != last and all(x.rounds > x.epoch[1] for x in running)
        mismatches = [each.mismatch_pu for each in look.results.values()]
        measured = mismatches and None not in mismatches and overview.state != "stale"
        if measured and look.alive and (look.at_rest or (running and moving)):
            self._points.append((now, overview.progress[1] or 0.0))
        self._points = sorted(each for each in self._points if each[0] >= since)

    def path(self, now: float) -> str:
        """Give the curve as an SVG path, with the present at the right edge."""
        steps, last = [], -math.inf
        for at, mismatch in self._points:
            pen, last = "M" if at - last > GAP_SECONDS else "L", at
            x = WIDTH * (1 - (now - at) / SPAN_SECONDS)
            shown = min(max(LEAST_PU, mismatch), MOST_PU)
            y = HEIGHT * math.log(MOST_PU / shown, MOST_PU / LEAST_PU)
            steps.append(f"{pen}{x:.1f},{y:.1f}")
        return " ".join(steps)


def _day_chart(result: Result, scale: Scale) -> dict[str, str]:
    """Give the prices and the stored energy as SVG paths, and the words at their axes."""
    prices = [_median_price(each) for each in result.periods]
    stored = [sum(row.energy_mwh for row in each.storage) for each in result.periods]
    low, high = min(0.0, *prices), max(*prices, scale.high - scale.low)
    most, units = max(stored) if result.periods[0].storage else 0.0, scale.units
    return {
        "price": _steps([(price - low) / (high - low) for price in prices]),
        "stored": f"{_steps([each / most for each in stored])}V{HEIGHT}H0z" if most > 0 else "",
        "price-low": brief(low),
        "price-high": brief(high),
        "stored-high": brief(most * units.per_mw) if most > 0 else "",
        "stored-name": f"stored, {units.real}h" if most > 0 else "",
    }


def _median_price(period: Result) -> float:
    """A part of a network has no checked answer, so all its buses count."""
    buses = answered(period)
    return statistics.median(x.price_p for x in period.buses if x.bus in buses or not buses)


def _steps(shares: Sequence[float]) -> str:
    heights = [f"{HEIGHT * (1 - share):.1f}" for share in shares]
    steps = (f"V{y}H{WIDTH * (t + 1) / len(shares):.1f}" for t, y in enumerate(heights))
    return f"M0 {heights[0]}{''.join(steps)}"
