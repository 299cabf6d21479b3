"""One HTML page about a run, which needs no other file, no script and no network."""

import math
from functools import cache, partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from bus_node.operator.status_text import priced_at
from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import counted
from launcher.output import tables, wording
from launcher.output.plotting import house_style
from launcher.output.report import charts
from launcher.output.report.layout import Canvas, Circuit
from launcher.output.report.network import Drawing, scale_of
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import Result, limit_name

MOST_BATTERY_CHARTS = 30
MOST_PRICES = 500
MOST_WITH_TIPS, MOST_DRAWN = 30_000, 500_000
"""These count the buses of all maps together."""
PERIODS_A_DAY = 96
"""A longer profile is thinned out, unless its grid is small."""


@cache
def environment() -> Environment:
    """Load the templates of the report and the live map. They escape all text."""
    templates = Environment(
        loader=PackageLoader(__name__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {each.__name__: each for each in (printable, counted)}
    return templates


def report_html(result: Result, grid: Grid, clean: Result | None = None) -> str:
    """Write the report. `clean` is a run of the same case without the faults, to lay beside it."""
    facts, shown = wording.facts(result, grid), tables.tables_of(result, grid)
    if clean:
        outcome = f"{wording.VERDICTS[clean.status]}: {wording.cost(clean)}"
        facts["No faults"] = f"{outcome}; {wording.effort(clean)}"
    shown["events"] = [
        {"seconds": each.seconds, "round": each.round, "event": wording.event(each)}
        for each in result.faults.events
    ]
    priced, limit = _priced_limits(result, grid), TOLERANCE_PU * grid.size_pu
    template = environment().get_template("page.html.j2")
    with house_style(lay_out=False):
        return template.render(
            _maps(result, grid),
            result=result,
            verdict=wording.VERDICTS[result.status],
            facts=facts,
            charts=_charts(result, grid, shown.get("batteries", [])),
            convergence=charts.convergence(result, clean, limit) if result.history else None,
            tables={tables.title_of(name): rows for name, rows in shown.items() if rows},
            in_words=partial(tables.in_words, units=tables.units_of(result)),
            priced=priced[:MOST_PRICES],
            more_priced=len(priced) > MOST_PRICES,
        )


def _maps(result: Result, grid: Grid) -> dict[str, object]:
    """The maps share one canvas and one scale. The first to be seen is of the highest price."""
    count = len(grid.buses)
    most = max(MOST_WITH_TIPS // count, min(PERIODS_A_DAY, MOST_DRAWN // count), 1)
    states = result.states[:: math.ceil(len(result.states) / most)]
    circuits = {Circuit(x.row, x.from_bus, x.to_bus) for each in states for x in each.branches}
    canvas = Canvas(grid, sorted(circuits), (each.bus for each in states[0].storage))
    return {
        "maps": states,
        "draw": partial(Drawing, grid=grid, canvas=canvas, scale=scale_of(result)),
        "canvas": canvas,
        "first_map": max(states, key=lambda x: max((b.price_p for b in x.buses), default=0.0)),
        "tips": len(states) == 1 or len(states) * count <= MOST_WITH_TIPS,
    }


def _charts(result: Result, grid: Grid, batteries: list[tables.Row]) -> dict[str, object]:
    if not (periods := result.periods):
        return {
            "dispatch": charts.dispatch(result, grid) if result.generators else None,
            "voltages": charts.voltages(result, grid) if result.buses else None,
        }
    out, units = charts.periods_out(periods), tables.units_of(result)
    prices = tables.battery_prices(result)
    busiest = sorted(range(len(batteries)), key=lambda place: -batteries[place]["gave_mwh"])
    plotted = sorted(busiest[:MOST_BATTERY_CHARTS])
    return {
        "over_time": charts.over_time(periods, units, out),
        "batteries": [charts.battery_chart(periods, i, prices[i], units, out) for i in plotted],
    }


def _priced_limits(result: Result, grid: Grid) -> list[tables.Row]:
    found = [(x, own, own.price or 0.0) for x in result.states if x.solved for own in x.binding]
    found.sort(key=lambda each: (each[1].element, each[1].limit, -each[2]))
    return [
        ({"period": state.period} if result.periods else {})
        | {"limit": limit_name(limit, grid.labels), "price": priced_at(limit.limit, price)}
        for state, limit, price in found
        if round(price, 2)
    ]
