"""What the live page shows."""

import threading
import time
from typing import Any

from bus_node.errors import InputError
from bus_node.storage.status import STATUS_SECONDS
from bus_node.text import printable
from launcher.observe.observation import Observation
from launcher.observe.observer import Observer
from launcher.output.report.canvas import Canvas
from launcher.output.report.network import Drawing
from launcher.output.report.page import environment
from launcher.output.report.scale import Scale, answered, scale_of
from launcher.output.units import KILO, MEGA
from launcher.watch.controls import Change, Controls, Switch
from launcher.watch.overview import Overview
from launcher.watch.panel import bus_panel, totals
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
        """That of the last answer, so that the colours keep their meaning while the buses run."""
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
            period, look = period % overview.periods, overview.look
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
                "totals": totals(overview, self._scale.units),
                "day": self._periods(overview, period, situation.has_answer),
                "bus": self._bus(situation, period, chosen),
            }

    def change(self, change: Change) -> list[str]:
        return self._controls.carry_out(change, self.overview.look)

    def _take(self, overview: Overview) -> None:
        scale = overview.look.at_rest and overview.state != "stale" and scale_of(overview.result)
        with self._lock:
            self.overview, self._scale = overview, scale or self._scale
            if overview.periods > 1 and Situation(overview, self._scale, ()).has_answer:
                self._day = day_chart(overview.result, self._scale)

    def _network(self, overview: Overview, situation: Situation, period: int) -> tuple[str, str]:
        if self._drawn[0] != (key := (overview, period, situation.silent)):
            grid = overview.grid
            names = [(number, bus.name, bool(bus.storage)) for number, bus in grid.buses.items()]
            shape = (names, [(x.row, x.from_bus, x.to_bus) for x in grid.lines])
            if self._canvas is None or self._canvas[0] != shape:
                self._canvas = (shape, Canvas(grid, height=MAP_HEIGHT))
            canvas, marks = self._canvas[1], situation.marks
            network = Drawing(*overview.period(period), canvas, self._scale, marks)
            markup = self._template.render(network=network, tips=canvas.with_prices)
            self._drawn = (key, f"{hash(markup):x}", markup)
        return self._drawn[1:]

    def _periods(self, overview: Overview, period: int, answered: bool) -> dict[str, Any] | None:
        """A horizon that does not roll with the clock is played."""
        config = next(iter(overview.look.job.configs.values()))
        if config.ahead is None or config.run.horizon is None or overview.periods == 1:
            return None
        return {
            "period": period,
            "name": printable(config.ahead.names[period], 20),
            "count": overview.periods,
            "plays": not config.run.horizon.rolling,
            "answered": answered,
            "chart": self._day,
        }

    def _bus(self, situation: Situation, period: int, number: int | None) -> dict[str, Any] | None:
        overview = self.overview
        if number is None or number not in overview.grid.buses:
            return None
        sound = answered(overview.period(period)[0]).union(situation.marks.running)
        sound -= situation.silent | situation.dark(period)
        key, look = overview.look.job.owners[number], overview.look
        return bus_panel(overview, period, number, self._scale.units, number in sound) | {
            "alive": key in look.alive and key not in self._controls.silenced,
            "ours": self._controls.switch is not None,
        }


def _first_scale(overview: Overview) -> Scale:
    """From the public scales, until there is an answer."""
    run = next(iter(overview.look.job.configs.values())).run
    load = run.load_scale_mw * run.bus_count
    return Scale(0.0, 2 * run.price_scale_per_mwh, load / 2, KILO if load < 1 else MEGA)


def _shown(look: Observation) -> object:
    links = [
        [(x.disagreement_mva, x.settled) for x in s.neighbours] for s in look.statuses.values()
    ]
    data = (look.job.configs, look.written, look.results, links)
    return data, look.alive, look.arriving, look.waiting_for, look.long_awaited
