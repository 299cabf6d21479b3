"""`peeropf compare`."""

from typer import Exit

from launcher.cli import common
from launcher.cli.flags import with_flags
from launcher.run.options import OF_A_HORIZON, OF_AREAS, Options

_FLAGS = ("method", *OF_AREAS, "flow_limit", "tol", "max_rounds", "rounds", "rho")


@with_flags(*_FLAGS, *OF_A_HORIZON, "time_zone", "ignore", runtime="simulate")
def command(
    case: common.CaseName,
    options: Options,
    profile: common.HorizonProfile = None,
    as_json: common.Json = False,
) -> None:
    """Set the peers' answer beside a central solver's.

    It adds a lower bound on the cost. The exit status is that of the peers' run.

    \b
    Examples:
      peeropf compare case14
      peeropf compare paper9 --method paper --json
    """
    import msgspec

    from launcher.cases.reading.load import load_case
    from launcher.common.streams import to_stdout, warn
    from launcher.output.comparison_text import as_text
    from launcher.output.progress import solve_progress, status_line
    from launcher.prepare.study import grid_for
    from launcher.reference.comparison import compare
    from launcher.solve import solve_grid

    grid = grid_for(load_case(case), options, profile)
    warn(grid.warnings)
    with solve_progress(grid.name, len(grid.buses)) as on_progress:
        result = solve_grid(grid, options, on_progress=on_progress)
    with status_line("solving centrally, and for a lower bound"):
        comparison = compare(grid, result)
    if as_json:
        to_stdout(msgspec.json.encode(comparison).decode() + "\n", encoding="utf-8")
    else:
        to_stdout(as_text(comparison))
    raise Exit(0 if result.solved else 1)
