"""One HTML page about a run, which needs no other file, no script and no network."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from bus_node.operator.status_text import priced_at
from bus_node.text import printable
from launcher.cases.grid import Grid
from launcher.common.text import counted
from launcher.output import security, tables, time_axis, wording
from launcher.output.plotting import house_style
from launcher.output.report import charts
from launcher.output.report.layout import Canvas, Circuit
from launcher.output.report.network import Drawing, scale_of
from launcher.run.options import TOLERANCE_PU
from launcher.run.result import Result, Row, every_state, limit_name

MOST_STORE_CHARTS = 30
MOST_BUTTONS = 12
"""More periods than these are chosen on a strip."""
MOST_PRICES = 500
SAME_PRICE = 0.01
"""If all prices lie within this share, the map shows voltages and loadings first."""
MOST_WITH_TIPS, MOST_DRAWN = 30_000, 500_000
"""These count the buses of all maps together."""
MOST_AFTER_OUTAGES = 2_500
"""Beyond so many buses in all maps of outages, those that matter least get only a sketch."""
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
            facts=[*facts.items(), *(("Warning", each) for each in result.warnings)],
            charts=_charts(result, grid, shown.get("stores", [])),
            convergence=charts.convergence(result, clean, limit) if result.history else None,
            tables={tables.title_of(name): rows for name, rows in shown.items() if rows},
            in_words=partial(tables.in_words, units=tables.units_of(result)),
            priced=priced[:MOST_PRICES],
            more_priced=len(priced) > MOST_PRICES,
        )


class Map(NamedTuple):
    """The map of a state, or a choice among maps."""

    label: str
    look: str
    draw: Callable[[], Drawing] | None = None
    caption: str = ""
    is_sketch: bool = False
    choices: "Sequence[Map]" = ()
    chosen: "Map | None" = None
    ticks: Mapping[int, tuple[float, str]] = {}
    """The labels of those choices that have one, if they are so many that they make a strip."""


def _maps(result: Result, grid: Grid) -> dict[str, object]:
    """The maps share one canvas. The first period to be seen is that of the highest price."""
    periods = result.periods or (result,)
    count = len(grid.buses) * max(len(each.states) for each in periods)
    most = max(MOST_WITH_TIPS // count, min(PERIODS_A_DAY, MOST_DRAWN // count), 1)
    periods = periods[:: math.ceil(len(periods) / most)]
    circuits = {Circuit(x.row, x.from_bus, x.to_bus) for each in periods for x in each.branches}
    canvas = Canvas(grid, sorted(circuits), (each.bus for each in periods[0].storage))
    scales = [scale_of(result, after_outages) for after_outages in (False, True)]
    in_full = MOST_AFTER_OUTAGES // (len(grid.buses) * len(periods))

    def of_period(intact: Result) -> Map:
        look = "" if intact.solved else "unsolved"
        caption = f"Not solved: {intact.reason}" if look and result.periods else ""
        own = Map(tables.INTACT, look, partial(Drawing, intact, grid, canvas, scales[0]), caption)
        binding = [each.state.outage for each in security.burdens(intact, grid)]
        ranks = list(dict.fromkeys(binding + [each.outage for each in intact.outages]))
        choices, full = [own], set(ranks[:in_full])
        for state in list(every_state(intact))[1:]:
            lost = security.lost_generators(intact, state)
            draw = partial(Drawing, state, grid, canvas, scales[1], lost=lost)
            name, caption = state.outage or "", wording.after_outage(intact, state, grid)
            choices.append(Map(name, "binds" * (name in binding), draw, caption, name not in full))
        whole = Map("", look, choices=choices, chosen=own) if intact.outages else own
        return whole._replace(label=time_axis.short_name(intact.period or ""))

    maps = [of_period(each) for each in periods]
    tops = [max((bus.price_p for bus in each.buses), default=0.0) for each in periods]
    dearest = max(range(len(maps)), key=tops.__getitem__)
    first = maps[dearest]
    ticks = time_axis.ticks(periods) if len(periods) > MOST_BUTTONS else {}
    lowest = min((bus.price_p for bus in periods[dearest].buses), default=0.0)
    return {
        "maps": Map("", "", choices=maps, chosen=first, ticks=ticks) if result.periods else first,
        "prices_differ": not math.isclose(lowest, tops[dearest], rel_tol=SAME_PRICE),
        "canvas": canvas,
        "dc_lines": len(grid.dc_lines),
        "tips": len(periods) == 1 or len(periods) * len(grid.buses) <= MOST_WITH_TIPS,
    }


def _charts(result: Result, grid: Grid, stores: list[Row]) -> dict[str, object]:
    if not (periods := result.periods):
        return {
            "dispatch": charts.dispatch(result, grid) if result.generators else None,
            "voltages": charts.voltages(result, grid) if result.buses else None,
        }
    out, units = charts.periods_out(periods), tables.units_of(result)
    busiest = sorted(range(len(stores)), key=lambda place: -stores[place]["took_mwh"])
    plotted = sorted(busiest[:MOST_STORE_CHARTS])
    return {
        "over_time": charts.over_time(periods, units, out),
        "stores": [charts.store_chart(periods, i, units, out) for i in plotted],
    }


def _priced_limits(result: Result, grid: Grid) -> list[Row]:
    states = [each for each in every_state(result) if each.solved]
    found = [(x, own, own.price or 0.0) for x in states for own in x.binding]
    has_outages = any(each.outages for each in states)
    found.sort(key=lambda each: (each[1].element, each[1].limit, -each[2]))
    return [
        ({"period": state.period} if result.periods else {})
        | ({"outage": state.outage} if has_outages else {})
        | {"limit": limit_name(limit, grid.labels), "price": priced_at(limit.limit, price)}
        for state, limit, price in found
        if round(price, 2)
    ]
