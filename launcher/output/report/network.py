"""The map of one state as plain shapes for the template, and the scale of its colours."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from types import SimpleNamespace
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from bus_node.config.tables import Bus, fixed_injection
from bus_node.rows import BusRow
from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import fixed
from launcher.output.report.layout import Canvas, Circuit, Track
from launcher.output.tables import MEGA, Units, binding_at, steered, units_of
from launcher.run.result import BranchRow, DcLineRow, Result, every_state

_FEW_BUSES = 20
"""Among so few, no price counts as an outlier."""
_FAR_OFF = 30
"""A price so many times the scale's is on its way to infinity."""
_COLOURS = [to_hex(each) for each in matplotlib.colormaps["viridis"](np.linspace(0, 1, 257))]
_VOLTS = [to_hex(x) for x in matplotlib.colormaps["PuBu"](np.linspace(0.05, 0.6, 17))]
_LOADS = [to_hex(x) for x in matplotlib.colormaps["YlOrRd"](np.linspace(0.2, 1, 17))]
_TINTS = [to_hex(0.5 + x / 2) for x in matplotlib.colormaps["Set3"](range(12))]
"""An area's tint is pale, so that it is not taken for a price or for congestion."""
_UNPRICED = "#6e7781"
_SIGNS = {"dark": "off", "silent": "?", "strained": "!", "unpriced": ""}


class Scale(NamedTuple):
    """The prices, power and voltages that a map's colours and widths stand for."""

    low: float
    high: float
    heaviest_mw: float
    units: Units = MEGA
    volts: tuple[float, float] = (0.9, 1.1)

    def runs_away(self, price: float) -> bool:
        return not abs(price) <= _FAR_OFF * max(abs(self.low), abs(self.high), 1.0)


def _tone(colours: Sequence[str], value: float, low: float = 0.0, high: float = 1.0) -> str:
    return colours[round(min(1.0, max(0.0, (value - low) / (high - low))) * (len(colours) - 1))]


def _lit(result: Result, more: Iterable[int] = ()) -> list[tuple[set[int], bool]]:
    """List the islands with a source of power or one of `more` buses, and if each is solved."""
    sources = {*more, *(x.bus for x in result.generators), *(x.bus for x in result.storage)}
    if not result.islands:
        return [({bus.bus for bus in result.buses}, result.solved)]
    return [(set(x.buses), x.status == "solved") for x in result.islands if sources & {*x.buses}]


def answered(result: Result) -> set[int]:
    """Find the buses whose prices and flows are those of a solved island that has power."""
    return {bus for buses, solved in _lit(result) if solved for bus in buses}


def scale_of(result: Result, after_outages: bool = False) -> Scale | None:
    """Find one scale for all states. Rounding errors must not pass for differences in price.

    Most prices after outages are 0, and would wash out the intact grid's if they always counted.
    """
    ranges, heaviest, volts = [], 0.0, list[float]()
    for state in every_state(result):
        if buses := answered(state):
            if after_outages or state.outage is None:
                ranges.append(_range([bus.price_p for bus in state.buses if bus.bus in buses]))
            volts += (bus.vm_pu for bus in state.buses if bus.bus in buses)
            lines = (*state.branches, *state.dc_lines)
            flows = (abs(x.p_from_mw) for x in lines if x.from_bus in buses)
            heaviest = max(heaviest, max(flows, default=0.0))
    if not ranges:
        return None
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    slack = max(0.0, 0.01 * max(abs(low), abs(high), 1.0) - (high - low)) / 2
    band = math.floor(100 * min(volts)) / 100, math.floor(100 * max(volts) + 1) / 100
    return Scale(low - slack, high + slack, heaviest or 1.0, units_of(result), band)


def _range(prices: Sequence[float]) -> tuple[float, float]:
    """A few outliers must not wash out the rest."""
    low, high = min(prices), max(prices)
    if len(prices) <= _FEW_BUSES:
        return low, high
    first, last = np.percentile(prices, [10, 90]).tolist()
    return max(low, first - (last - first) / 2), min(high, last + (last - first) / 2)


def brief(value: float) -> str:
    """Write a number in about three characters."""
    if not math.isfinite(value) or abs(value) >= 1e6:
        return "↑" if value > 0 else "↓"
    if abs(value) >= 999.5:
        return f"{value / 1000:.{int(abs(value) < 9950)}f}k"
    return f"{value:z.{int(0.05 <= abs(value) < 9.95)}f}"


@dataclass(frozen=True)
class Marks:
    """What is known of running buses, beyond their figures."""

    running: Collection[int] = ()
    """The figures of these buses are shown, although they are no answer yet."""
    silent: Collection[int] = ()
    strained: int | None = None
    apart: Mapping[frozenset[int], float] = field(default_factory=dict)
    """By a pair of buses, their disagreement, from 0 for none that matters to 1."""
    news: Mapping[int, float] = field(default_factory=dict)
    """By bus, how far the news has come that all may stop, from 0 to 1."""


class Drawing:
    def __init__(
        self,
        result: Result,
        grid: Grid,
        canvas: Canvas,
        scale: Scale | None,
        marks: Marks | None = None,
        lost: Collection[int] = (),
    ) -> None:
        """`lost` are the buses at which this state lacks a generator of the intact grid."""
        self._result, self._grid, self._lost = result, grid, lost
        self.is_outage, self._shed = result.outage is not None, _sums(result.shed)
        self.canvas, self.marks, self.is_live = canvas, marks or Marks(), marks is not None
        self.scale = scale or Scale(0.0, 1.0, 1.0)
        self.tints = dict(zip(result.areas, cycle(_TINTS)))
        self._areas = {bus: name for name, buses in result.areas.items() for bus in buses}
        self._outputs = _sums(result.generators)
        self._stored, self._discharged = _sums(result.storage, "energy_mwh"), _sums(result.storage)
        self._arriving = _sums(result.storage)
        for flow in (*result.branches, *result.dc_lines):
            self._arriving[flow.from_bus] -= flow.p_from_mw
            self._arriving[flow.to_bus] -= flow.p_to_mw
        self._dark = dark_buses(result, grid)
        shown = answered(result).union(self.marks.running) - self._dark
        priced = (row for row in result.buses if math.isfinite(row.price_p))
        self._states = {row.bus: row for row in priced if row.bus in shown}
        events = (each for each in result.faults.events if each.kind in ("crash", "partition"))
        self._struck = {bus for each in events for bus in each.buses if result.period is None}
        self._flows = {(x.row, x.from_bus, x.to_bus): x for x in result.branches}
        self._direct = {(x.row, x.from_bus, x.to_bus): x for x in grid.dc_lines}
        self._dc_flows = {(x.row, x.from_bus, x.to_bus): x for x in result.dc_lines}
        self._steered = steered(result, grid)
        self._binding = {kind: binding_at(result, kind) for kind in ("branch", "dc_line")}

        self.nodes = [self._bus(bus) for bus in grid.buses.values()]
        self.edges = [self._line(*each) for each in canvas.tracks.items()]
        self.colours = _COLOURS[::32]
        self.tones = {"volts": _VOLTS[::4], "loads": _LOADS[::4]}
        self.ends = self._ends() if scale else None
        """The prices at the two ends of `colours`."""

    def _ends(self) -> tuple[str, str]:
        low, high, prices = *self.scale[:2], [each.price_p for each in self._states.values()]
        places = 0 if high - low >= 10 else 2
        return (
            "≤ " * (min(prices, default=low) < low) + fixed(low, places),
            "≥ " * (max(prices, default=high) > high) + fixed(high, places),
        )

    def _bus(self, bus: Bus) -> SimpleNamespace:
        number, marks, row = bus.number, self.marks, self._states.get(bus.number)
        states = {"silent": number in marks.silent, "dark": number in self._dark}
        states |= {"strained": number == marks.strained, "unpriced": row is None}
        state = next((name for name, holds in states.items() if holds), "")
        share, sign, (low, high) = None, _SIGNS.get(state, ""), self.scale[:2]
        if row and not state:
            far_off = number in marks.running and self.scale.runs_away(row.price_p)
            share = min(max((row.price_p - low) / (high - low), 0.0), 1.0)
            sign = brief(row.price_p * (math.inf if far_off else 1))
        area = self._areas.get(number)
        return SimpleNamespace(
            number=number,
            state=state,
            sign=sign,
            share=share,  # Of its price, on the scale.
            volts=row and fixed(row.vm_pu, 2 + self.canvas.with_powers),
            tone=share is not None and row and _tone(_VOLTS, row.vm_pu, *self.scale.volts),
            fill="#ffffff" if share is None else _tone(_COLOURS, share),
            rough_fill=_UNPRICED if share is None else _tone(_COLOURS[::16], share),
            generates=_generates(bus) or number in self._outputs or number in self._lost,
            lost=number in self._lost,
            struck=number in self._struck,
            powers=state if state in ("silent", "dark") else self._powers(bus, row),
            battery=self._battery(bus) if row else None,
            tint=area and self.tints[area],
            tip=self._tip(bus, row),
        )

    def _load(self, bus: Bus) -> tuple[float, float]:
        """Give its served load and fixed in-feed. For another period's grid, flows tell them."""
        if self._grid.period == self._result.period:
            return bus.load_mw - self._shed.get(bus.number, 0.0), fixed_injection(bus.elements).real
        drawn = self._outputs.get(bus.number, 0.0) + self._arriving[bus.number]
        if bus.number not in self._states or brief(abs(drawn) * self.scale.units.per_mw) == "0":
            return 0.0, 0.0
        return max(drawn, 0.0), max(-drawn, 0.0)

    def _powers(self, bus: Bus, row: BusRow | None) -> str:
        load, fed = self._load(bus)
        output = self._outputs.get(bus.number)
        parts = [self._fed((output or 0.0) + fed)] if row and (output is not None or fed) else []
        parts += [self._fed(-load)] * bool(load)
        if row and (shed := self._shed.get(bus.number)):
            parts.append(f"({brief(shed * self.scale.units.per_mw)} shed)")
        return " ".join(parts)

    def _fed(self, mw: float) -> str:
        figure = brief(abs(mw) * self.scale.units.per_mw)
        return f"{'▼' if mw < 0 and figure != '0' else '▲'}{figure}"

    def _battery(self, bus: Bus) -> tuple[str, float | None] | None:
        """Give the figures of a bus's batteries, and how full they are if that is known."""
        if bus.number not in self._stored:
            return None
        stored, units = self._stored[bus.number], self.scale.units
        power = self._fed(self._discharged[bus.number])
        room = sum(each.energy_rating_mwh for each in bus.storage)
        text = f"{brief(stored * units.per_mw)} {units.real}h {power}".removesuffix(" ▲0")
        return text, min(max(stored / room, 0.0), 1.0) if room else None

    def _tip(self, bus: Bus, row: BusRow | None) -> str:
        (load, fed), units, area = self._load(bus), self.scale.units, self._areas.get(bus.number)
        name = f" ({printable(bus.name)})" if bus.name else ""
        lines = [
            f"Bus {bus.number}{name}" + (f", area {area}" if area else ""),
            load and f"load {units.p(load)}",
            bus.number in self._shed and f"and {units.p(self._shed[bus.number])} shed",
            bus.number in self._lost and "a generator is lost",
            fed and f"fixed in-feed {units.p(fed)}",
            row and bus.number in self._outputs and f"output {units.p(self._outputs[bus.number])}",
            f"price {fixed(row.price_p, 2)} per MWh" if row else "no answer",
            row and f"{fixed(row.vm_pu, 4)} p.u. at {fixed(row.va_deg, 2)}°",
        ]
        return "\n".join(line for line in lines if isinstance(line, str))

    def _line(self, circuit: Circuit, track: Track) -> SimpleNamespace:
        (row, first, second), units, heaviest = circuit, self.scale.units, self.scale.heaviest_mw
        flow: BranchRow | DcLineRow | None = self._flows.get(circuit)
        name = self._grid.labels.name("branch", row) or f"Branch {row}"
        listed, binding, loading = row, self._binding["branch"], None
        if direct := self._direct.get(circuit):
            listed, binding = direct.dc_row or row, self._binding["dc_line"]
            name, flow = f"DC line {listed}", self._dc_flows.get((listed, first, second))
        here, steers, setting = self._areas.get(first), self._steered.get(circuit), ""
        towards = track.end if steers and steers.to_tap else track.start
        out, tie = flow is None and row in self._result.open_lines, here != self._areas.get(second)
        kind, heading, share = "open" if out else "tie" if tie else "", None, 0.0
        figure, said = ("open", "open") if out else ("", "no answer")
        if flow and self._states.keys() >= {first, second} and math.isfinite(flow.p_from_mw):
            share = min(abs(flow.p_from_mw) / heaviest, 1.0)
            figure = brief(abs(flow.p_from_mw) * units.per_mw)
            said = f"{units.pq(flow.p_from_mw, flow.q_from_mvar)}\n"
            if isinstance(flow, DcLineRow):
                said += f"at its far end {units.pq(flow.p_to_mw, flow.q_to_mvar)}"
            else:
                loading = flow.loading
                said += "no rating" if loading is None else f"{loading:.1%} of its rating"
            if steers:
                setting = _setting(steers.tap, steers.shift_deg)
                said += f"\n{setting} at bus {first}"
                if steers.to_tap:
                    setting = _setting(steers.to_tap, steers.to_shift_deg)
                    said += f", {setting} at bus {second}"
            if limits := binding.get((first, listed)) or binding.get(listed):
                said += f"\nat limit: {limits}"
                # A converter at its reactive limit does not make its line full.
                kind = kind if direct and "p_m" not in limits else "congested"
            if share > (0.005 if self.canvas.with_prices else 0.25):
                (x1, y1), (x2, y2) = track.start, track.end
                heading = math.degrees(math.atan2(y2 - y1, x2 - x1)) + 180 * (flow.p_from_mw < 0)
        width = (0.06 + 0.36 * math.sqrt(share)) * max(self.canvas.radius, 6)
        return SimpleNamespace(
            circuit=circuit,
            track=track,
            kind=kind,
            tie=tie,
            heading=heading,  # Of its real power, in degrees.
            width=width,
            rough_width=math.ceil(2 * width) / 2,
            figure=figure,
            loading="open" * out if loading is None else f"{loading:.0%}",
            tone=loading is not None and _tone(_LOADS, loading),
            tint=self.tints[here] if here and not tie else None,
            mark="dc" if direct else "steered" if steers else "",
            mark_shift=tuple(0.4 * (a - b) for a, b in zip(towards, track.middle, strict=True)),
            setting=setting,
            tip=f"{name}, bus {first} to {second}\n{said}",
        )


def _generates(bus: Bus) -> bool:
    return any(each.dc_line is None for each in bus.generators)


def _setting(tap: float | None, shift_deg: float | None) -> str:
    return f"×{tap or 1:.3f}" + (f" ∠{shift_deg:z.1f}°" if shift_deg else "")


def dark_buses(result: Result, grid: Grid) -> set[int]:
    """Find the buses that no closed line joins to a generator or a battery."""
    if not result.islands:
        return set()
    sources = (number for number, bus in grid.buses.items() if _generates(bus) or bus.storage)
    return grid.buses.keys() - {bus for buses, _ in _lit(result, sources) for bus in buses}


def _sums(rows: Iterable[Any], column: str = "p_mw") -> dict[int, float]:
    sums: dict[int, float] = defaultdict(float)
    for row in rows:
        sums[row.bus] += getattr(row, column)
    return sums
