"""The drawing of the network, as plain shapes for the template."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from bus_node.config.tables import fixed_injection
from bus_node.text import printable
from launcher.cases.model.grid import Grid
from launcher.common.text import fixed
from launcher.output.report.layout import places
from launcher.output.units import Units, units_of
from launcher.output.wording import binding_at
from launcher.run.result import BranchRow, BusRow, Result

WIDTH = 1000
LEGIBLE_RADIUS = 8
"""A smaller bus has no room for its number."""

_FEW_BUSES = 20
"""Among so few, no price counts as an outlier."""
_COLOURS = matplotlib.colormaps["viridis"]
_TINTS = matplotlib.colormaps["Set3"]

Areas = dict[int, tuple[str, str]]
"""By bus, the name and the tint of its area."""


@dataclass(frozen=True)
class DrawnBus:
    x: float
    y: float
    number: int
    label: str
    font_size: float
    fill: str
    ink: str
    generates: bool
    struck: bool
    """By a crash or a partition."""
    silent: bool
    tint: str | None
    """Of its area."""
    tip: str


@dataclass(frozen=True)
class DrawnLine:
    bus: int
    """At its from end."""
    start: tuple[float, float]
    end: tuple[float, float]
    heading: float | None
    """Of its real power, in degrees."""
    width: float
    congested: bool
    open: bool
    tie: bool
    """Whether it leaves an area."""
    tint: str | None
    """Of the area that it lies within."""
    tip: str


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    radius: float
    nodes: list[DrawnBus]
    edges: list[DrawnLine]
    colours: list[str]
    scale: tuple[str, str] | None
    """The prices at the two ends of `colours`, if any bus has a price."""
    areas: dict[str, str]
    """The tint of each."""


class Canvas:
    """The places of the buses, which are slow to find and hold while the lines stay the same."""

    def __init__(self, grid: Grid) -> None:
        count = len(grid.buses)
        self.height = round(min(200 + 50 * math.sqrt(count), 950))
        self.radius = min(20, 0.2 * math.sqrt(WIDTH * self.height / count))
        self.at = places(grid, WIDTH, self.height, gap=2.7 * self.radius)


def drawing(result: Result, grid: Grid, canvas: Canvas, silent: Collection[int] = ()) -> Drawing:
    height, radius, at = canvas.height, canvas.radius, canvas.at
    prices = [bus.price_p for bus in result.buses if math.isfinite(bus.price_p)]
    low, high = _price_range(prices)
    scale = (
        ("≤ " if min(prices, default=low) < low else "") + fixed(low, 2),
        ("≥ " if max(prices, default=high) > high else "") + fixed(high, 2),
    )
    tints = {name: _pale(i) for i, name in enumerate(result.areas)}
    areas = {bus: (name, tints[name]) for name, buses in result.areas.items() for bus in buses}
    return Drawing(
        WIDTH,
        height,
        radius,
        nodes=_nodes(result, grid, at, radius, (low, high), areas, silent),
        edges=_edges(result, grid, at, radius, areas),
        colours=[to_hex(_COLOURS(share)) for share in np.linspace(0, 1, 9).tolist()],
        scale=scale if prices else None,
        areas=tints,
    )


def _pale(index: int) -> str:
    """So that an area's tint is not taken for a price or for congestion."""
    return to_hex(tuple(0.5 + channel / 2 for channel in _TINTS(index % _TINTS.N)))  # type: ignore[arg-type]


def _price_range(prices: list[float]) -> tuple[float, float]:
    """A few outliers must not wash out the rest, nor rounding errors pass for differences."""
    if not prices:
        return 0.0, 1.0
    low, high = min(prices), max(prices)
    if len(prices) > _FEW_BUSES:
        first, last = np.percentile(prices, [10, 90]).tolist()
        low, high = max(low, first - (last - first) / 2), min(high, last + (last - first) / 2)
    slack = max(0.0, 0.01 * max(abs(low), abs(high), 1.0) - (high - low)) / 2
    return low - slack, high + slack


def _nodes(
    result: Result,
    grid: Grid,
    at: dict[int, tuple[float, float]],
    radius: float,
    prices: tuple[float, float],
    areas: Areas,
    silent: Collection[int],
) -> list[DrawnBus]:
    states = {bus.bus: bus for bus in result.buses if math.isfinite(bus.price_p)}
    struck = {
        bus for e in result.faults.events if e.kind in ("crash", "partition") for bus in e.buses
    }
    nodes = []
    units = units_of(result)
    for number, bus in grid.buses.items():
        state = states.get(number)
        share = float(np.interp(state.price_p, prices, (0, 1))) if state else 1.0
        label = str(number)
        name = f" ({printable(bus.name)})" if bus.name else ""
        area, tint = areas.get(number, (None, None))
        name += f", area {area}" if area else ""
        fed = fixed_injection(bus.elements).real
        load = f"load {units.p(bus.load_mw)}" + (f", fixed in-feed {units.p(fed)}" if fed else "")
        nodes.append(
            DrawnBus(
                *at[number],
                number=number,
                label=label if radius >= LEGIBLE_RADIUS else "",
                font_size=radius * min(0.85, 2.9 / len(label)),
                fill=to_hex(_COLOURS(share)) if state else "#ffffff",
                ink="#ffffff" if share < 0.6 else "#111111",
                generates=bool(bus.generators),
                struck=number in struck,
                silent=number in silent,
                tint=tint,
                tip=f"Bus {number}{name}\n{load}\n{_bus_tip(state)}",
            )
        )
    return nodes


def _edges(
    result: Result, grid: Grid, at: dict[int, tuple[float, float]], radius: float, areas: Areas
) -> list[DrawnLine]:
    """The congested come last, to lie on top of any parallel circuit."""
    flows = {(b.from_bus, b.row): b for b in result.branches if math.isfinite(b.p_from_mw)}
    heaviest = max((abs(b.p_from_mw) for b in flows.values()), default=0.0) or 1.0
    binding, units = binding_at(result, "branch"), units_of(result)
    edges = []
    for line in grid.lines:
        key = (line.from_bus, line.row)
        flow, limits = flows.get(key), binding.get(key) or binding.get(line.row)
        share = 1.0 if limits else math.sqrt(abs(flow.p_from_mw) / heaviest) if flow else 0.0
        here, there, out = (
            areas.get(line.from_bus),
            areas.get(line.to_bus),
            line.row in result.open_lines and flow is None,
        )
        tip = f"Branch {line.row}, bus {line.from_bus} to {line.to_bus}\n"
        tip += "open" if out else _line_tip(flow, units)
        (x1, y1), (x2, y2) = start, end = at[line.from_bus], at[line.to_bus]
        heading = None
        if flow and abs(flow.p_from_mw) > 0.01 * heaviest:
            heading = math.degrees(math.atan2(y2 - y1, x2 - x1)) + 180 * (flow.p_from_mw < 0)
        edges.append(
            DrawnLine(
                bus=line.from_bus,
                start=start,
                end=end,
                heading=heading,
                width=0.8 + share * (2 + radius / 5),
                congested=bool(limits),
                open=out,
                tie=here != there,
                tint=here[1] if here and here == there else None,
                tip=f"{tip}\nat limit: {limits}" if limits else tip,
            )
        )
    return sorted(edges, key=lambda edge: edge.congested)


def _bus_tip(state: BusRow | None) -> str:
    if state is None:
        return "no answer"
    return (
        f"price {fixed(state.price_p, 2)} per MWh\n"
        f"{fixed(state.vm_pu, 4)} p.u. at {fixed(state.va_deg, 2)}°"
    )


def _line_tip(flow: BranchRow | None, units: Units) -> str:
    if flow is None:
        return "no answer"
    loading = "no rating" if flow.loading is None else f"{flow.loading:.1%} of its rating"
    return f"{units.p(flow.p_from_mw)}, {units.q(flow.q_from_mvar)}\n{loading}"
