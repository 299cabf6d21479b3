"""Filling in the report's template, which escapes all text."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from launcher.cases.grid import Grid
from launcher.common.text import counted, fixed, printable
from launcher.output import wording
from launcher.output.plotting import house_style
from launcher.output.report import charts
from launcher.output.report.network import drawing
from launcher.run.result import Result


def report_html(result: Result, grid: Grid) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"fixed": fixed, "printable": printable, "counted": counted}
    with house_style():
        figures = {
            "dispatch": charts.dispatch(result, grid) if result.generators else None,
            "voltages": charts.voltages(result, grid) if result.buses else None,
            "convergence": charts.convergence(result) if result.history else None,
        }
    return templates.get_template("page.html.j2").render(
        result=result, grid=grid, say=wording, network=drawing(result, grid), **figures
    )
