"""`peeropf experiment`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML file that describes the sweep.")],
    out: Annotated[Path, Option(help="Write the table and the plots here, or resume here.")],
    jobs: Annotated[
        int | None,
        Option(min=1, help="Runs at a time. By default one per core if simulated, and else one."),
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Discard the runs in the folder, and start again.")
    ] = False,
) -> None:
    """Sweep cases, methods, modes, fault levels and seeds.

    The same command resumes an experiment that was interrupted. The exit status is 0 once all runs
    are done, whether or not they solved their case.

    \b
    Example:
      peeropf experiment examples/experiments/loss.toml --out loss
    """
    from launcher.common.pool import usable_cores
    from launcher.common.streams import to_stderr, to_stdout, warn
    from launcher.experiments.plan import read_plan
    from launcher.experiments.sweep import PLOTS, RUNS, sweep
    from launcher.experiments.table import caveats, overview

    plan = read_plan(file)
    warn(plan.warnings)
    # Real buses use every core already, and runs side by side would spoil each other's times.
    jobs = jobs or (usable_cores() if plan.simulated else 1)
    try:
        rows = sweep(plan, out, jobs=jobs, afresh=force)
    except KeyboardInterrupt:
        how = "the command without --force" if force else "the same command"
        to_stderr(f"Interrupted. The finished runs are kept, and {how} resumes.\n")
        raise Exit(130) from None
    to_stdout(overview(plan, rows) + "\n")
    warn(caveats(rows))
    to_stderr(f"Wrote {out / RUNS} and {out / PLOTS}.\n")
