"""`peeropf inspect`."""

import dataclasses
import json

from typer import Exit

from launcher.cli import common


def command(case: common.CaseName, as_json: common.Json = False) -> None:
    """Show a case's sizes, totals, islands and faults.

    \b
    Examples:
      peeropf inspect case118
      peeropf inspect my_grid.m --json
    """
    from launcher.cases.load import load_case
    from launcher.cases.summary import summarise
    from launcher.common.streams import to_stderr, to_stdout
    from launcher.output.inspection import as_text

    summary = summarise(load_case(case))
    text = json.dumps(dataclasses.asdict(summary), indent=2) if as_json else as_text(summary)
    to_stdout(text + "\n")
    for error in summary.errors:
        to_stderr(f"error: {error}\n")
    raise Exit(2 if summary.errors else 0)
