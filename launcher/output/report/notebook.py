"""How a result shows itself in a notebook. No case is at hand there."""

from launcher.common.text import shortened
from launcher.output import tables, wording
from launcher.output.report import environment
from launcher.run.result import Result

FIRST_ROWS = 5


def result_html(result: Result) -> str:
    units, whole = tables.units_of(result), tables.tables_of(result, None)
    facts, page = wording.facts(result, None), environment().get_template("notebook.html.j2")
    return page.render(
        result=result,
        verdict=wording.VERDICTS[result.status],
        facts=[*facts.items(), *(("Warning", each) for each in shortened(result.warnings))],
        caution=wording.caution(result),
        tables=[
            (tables.title_of(name), len(rows), *tables.in_words(rows[:FIRST_ROWS], units))
            for name, rows in whole.items()
            if rows
        ],
    )
