"""`peeropf reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from launcher.cli import common
from launcher.experiments.reproduction import published

TABLE, FIGURE = "table.csv", "convergence.png"


def command(
    out: Annotated[Path, Option(help="Write the table and figures here.")] = Path("reproduction"),
    large: Annotated[
        bool, Option("--large", help="Add the problems of 118 and 300 buses, which take long.")
    ] = False,
    rounds: Annotated[
        int, Option(min=1, max=published.LAST_ROUND, help="Fewer rounds, for a quick look.")
    ] = published.LAST_ROUND,
    force: common.Force = False,
) -> None:
    """Run the paper's experiments again.

    It sets the paper's table beside ours, takes some minutes and uses every core.

    \b
    Examples:
      peeropf reproduce
      peeropf reproduce --rounds 300 --out quick
    """
    from launcher.common.atomic import check_destination, write_files
    from launcher.common.streams import to_stderr, to_stdout
    from launcher.experiments.reproduction import figure, runs, table
    from launcher.output.progress import status_line

    check_destination(out, (TABLE, FIGURE), overwrite=force)
    problems = published.SMALL + (published.LARGE if large else ())
    with status_line(f"running {len(problems)} problems for {rounds:,} rounds") as show:
        findings = runs.run_all(problems, rounds, show)
    try:
        to_stdout(table.as_text(findings))
    finally:
        files = {TABLE: table.as_csv(findings), FIGURE: figure.convergence(findings)}
        write_files(out, files, overwrite=force)
        to_stderr(f"Wrote {out / TABLE} and {out / FIGURE}.\n")
