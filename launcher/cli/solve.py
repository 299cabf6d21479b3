"""`peeropf solve`."""

from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bus_node.errors import InputError
from launcher.cli import common
from launcher.cli.flags import with_flags
from launcher.run.options import Options

ONCE_MORE = "solving without the faults too, for the report; Ctrl-C skips that"


@with_flags(*(field.name for field in fields(Options)))
def command(
    case: common.CaseName,
    options: Options,
    faults: Annotated[Path | None, Option(help="A TOML file of faults to inject.")] = None,
    profile: Annotated[
        Path | None,
        Option(help="A CSV table of periods, solved in turn, or with --horizon as one."),
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Serve a live page, and keep the buses up until Ctrl-C.")
    ] = False,
    port: common.Port = 0,
    as_json: common.Json = False,
    out: Annotated[
        Path | None, Option(help="Write JSON, CSV, the solved case and an HTML report here.")
    ] = None,
    trace: Annotated[
        Path | None, Option(help="Write every message, and each bus's every round, here.")
    ] = None,
    force: common.Force = False,
) -> None:
    """Solve a case, and check the answer against the AC equations.

    \b
    Examples:
      peeropf solve case14
      peeropf solve case300 --runtime simulate --json
      peeropf solve case118 --areas 3
      peeropf solve case14 --profile examples/day.csv --shed-price 1000 --out day
      peeropf solve examples/battery.m --profile examples/evening.csv --horizon
      peeropf solve case9 --hide-costs 1
      peeropf solve paper9 --method paper --rounds 3000 --runtime simulate
      peeropf solve case14 --faults examples/faults/crash.toml --out results
    """
    from bus_node.privacy.draws import Draws
    from launcher.cases.reading.load import load_case
    from launcher.common.streams import to_stderr, warn
    from launcher.output.folder import REPORT, check_folder, write_results
    from launcher.output.progress import solve_progress, status_line
    from launcher.output.summary import print_result
    from launcher.prepare.study import study_of
    from launcher.solve import solve_grid

    in_turn = profile is not None and not options.horizon
    if watch and (out or in_turn or trace or options.runtime == "simulate"):
        raise InputError("--watch needs real buses, and no --out, --profile or --trace")
    if port and not watch:
        raise InputError("--port applies to --watch only")
    loaded = load_case(case)
    grid, periods = study_of(loaded, options, profile)
    if out is not None:
        check_folder(out, case, overwrite=force, profile=profile)
    warn(grid.warnings)
    draws = Draws(seed=options.noise_seed)
    if watch:
        from launcher.watch.loop import solve_watched

        result, grid = solve_watched(grid, options, faults, port)
    else:
        with solve_progress(grid.name, len(grid.buses)) as on_progress:
            result = solve_grid(grid, options, faults, on_progress, periods, trace, force, draws)
    warn(warning for warning in result.warnings if warning not in grid.warnings)

    # The result is shown even if the disk is full, and saved even if stdout is.
    clean = None
    try:
        print_result(result, grid, as_json=as_json)
        if out is not None and faults is not None and not in_turn:
            with suppress(KeyboardInterrupt, InputError), status_line(ONCE_MORE):
                clean = solve_grid(grid, options, draws=draws)
    finally:
        if out is not None:
            write_results(result, loaded, out, overwrite=force, clean=clean)
            to_stderr(f"Wrote the results to {out}. Open {out / REPORT} in a browser.\n")
    raise Exit(0 if result.solved else 1)
