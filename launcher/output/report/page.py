"""Filling in the report's template, which escapes all text."""

import math
from functools import cache, partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from bus_node.text import printable
from launcher.cases.model.grid import Grid
from launcher.common.text import counted, fixed, listed
from launcher.output import wording
from launcher.output.batteries import schedules
from launcher.output.plotting import house_style
from launcher.output.report import charts
from launcher.output.report.canvas import Canvas, Circuit
from launcher.output.report.convergence import convergence
from launcher.output.report.network import Drawing
from launcher.output.report.outages import periods_out
from launcher.output.report.periods import battery_chart, over_time
from launcher.output.report.scale import scale_of
from launcher.output.spreadsheet import period_rows
from launcher.output.units import units_of
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import Result

MOST_BATTERY_CHARTS = 30
MOST_PRICES = 500
MOST_WITH_TIPS, MOST_DRAWN = 30_000, 500_000
"""Buses, in all maps together."""
PERIODS_A_DAY = 96
"""A longer profile is thinned out, unless its grid is small."""


@cache
def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {each.__name__: each for each in (fixed, printable, counted, listed)}
    return templates


def report_html(result: Result, grid: Grid, clean: Result | None = None) -> str:
    solved = (each for each in result.periods or [result] if each.solved)
    priced = [(x.period, own) for x in solved for own in x.binding if round(own.price or 0.0, 2)]
    priced.sort(key=lambda pair: (pair[1].element, pair[1].limit, -(pair[1].price or 0.0)))
    limit, template = TOLERANCE_PU * grid.size_pu, environment().get_template("page.html.j2")
    with house_style():
        return template.render(
            _of_periods(result, grid) if result.periods else _of_one_period(result, grid),
            result=result,
            clean=clean,
            say=wording,
            labels=grid.labels,
            units=units_of(result),
            convergence=convergence(result, clean, limit) if result.history else None,
            priced=priced[:MOST_PRICES],
            more_priced=len(priced) > MOST_PRICES,
        )


def _of_one_period(result: Result, grid: Grid) -> dict[str, object]:
    return {
        "network": Drawing(result, grid, Canvas(grid), scale_of(result)),
        "tips": True,
        "dispatch": charts.dispatch(result, grid) if result.generators else None,
        "voltages": charts.voltages(result, grid) if result.buses else None,
    }


def _of_periods(result: Result, grid: Grid) -> dict[str, object]:
    """The maps share one canvas and one scale. The first to be seen is of the highest price."""
    batteries, out, units = schedules(result), periods_out(result.periods), units_of(result)
    plotted = sorted(batteries, key=lambda each: -each.moved_mwh(1))[:MOST_BATTERY_CHARTS]
    count = len(grid.buses)
    most = max(MOST_WITH_TIPS // count, min(PERIODS_A_DAY, MOST_DRAWN // count), 1)
    periods = result.periods[:: math.ceil(len(result.periods) / most)]
    circuits = {Circuit(x.row, x.from_bus, x.to_bus) for each in periods for x in each.branches}
    canvas = Canvas(grid, sorted(circuits), (each.bus for each in periods[0].storage))
    return {
        "over_time": over_time(result.periods, units, out),
        "periods": period_rows(result),
        "batteries": batteries,
        "battery_charts": [battery_chart(x, result, units, out) for x in batteries if x in plotted],
        "maps": periods,
        "draw": partial(Drawing, grid=grid, canvas=canvas, scale=scale_of(result)),
        "canvas": canvas,
        "first_map": max(periods, key=lambda x: max((b.price_p for b in x.buses), default=0.0)),
        "tips": len(periods) * count <= MOST_WITH_TIPS,
    }
