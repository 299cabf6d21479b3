"""`peeropf inspect`."""

import dataclasses
import json

from typer import Exit

from launcher.cli import common
from launcher.cli.flags import with_flags
from launcher.run.options import OF_AREAS, Options


@with_flags(*OF_AREAS)
def command(case: common.CaseName, options: Options, as_json: common.Json = False) -> None:
    """Show a case's sizes, totals, islands and faults.

    \b
    Examples:
      peeropf inspect case118 --areas 3
      peeropf inspect my_grid.m --json
    """
    from launcher.cases.areas import with_areas
    from launcher.cases.interpret import interpret
    from launcher.cases.reading.load import load_case
    from launcher.cases.summary import summarise, with_partition
    from launcher.common.streams import to_stderr, to_stdout
    from launcher.output.inspection import as_text

    summary = summarise(loaded := load_case(case))
    if options.areas is not None and not summary.errors:
        grid = dataclasses.replace(interpret(loaded, "losses"), warnings=summary.warnings)
        summary = with_partition(
            summary, with_areas(grid, loaded, options.areas), options.solver_of
        )
    text = json.dumps(dataclasses.asdict(summary), indent=2) if as_json else as_text(summary)
    to_stdout(text + "\n")
    for error in summary.errors:
        to_stderr(f"error: {error}\n")
    raise Exit(2 if summary.errors else 0)
