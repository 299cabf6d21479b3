"""The `peeropf` command, whose flags for a run follow from the fields of `Options`.

A command imports what it works with only once it is called, so that `--help` answers at once.
"""

import json
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

import msgspec
from typer import Argument, Exit, Option, Typer

from bus_node.command_line import Command, as_command, flag, new_app, with_flags
from bus_node.errors import InputError
from launcher.common.text import to_stderr, to_stdout, warn
from launcher.run.options import DECLARATIONS, Options, flag_of

ABOUT = "Solve AC optimal power flow peer to peer, with one gRPC server per bus."
EXAMPLES = """\b
Examples:
  peeropf solve case14                       one process and gRPC server per bus
  peeropf solve case300 --runtime simulate   all buses in this process
  peeropf solve my_grid.m --out results      tables, a solved case and an HTML report
  peeropf split case9 --out buses            a folder per bus, for `peeropf-bus serve`

Exit status: 0 solved, 1 ran without solving, 2 bad input or set-up."""
_CASE = "A file of MATPOWER, PSS/E (RAW), PowerModels or pandapower, or a name such as case118."
_ONCE_MORE = "solving without the faults too, for the report; Ctrl-C skips that"
_LISTS = {"ignore": "NAME", "method_options": "KEY=VALUE"}
_FLAG_TYPES = get_type_hints(Options) | {"areas": str | None} | dict.fromkeys(_LISTS, list[str])
"""Typer takes neither constraints nor unions."""

CaseName = Annotated[str, Argument(metavar="CASE", help=_CASE)]
Profile = Annotated[Path | None, Option(help="With --horizon: a CSV table of its periods.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document on stdout.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that are in the way.")]
Insecure = Annotated[
    bool, Option("--insecure", help="No TLS: anyone who reaches a bus can pose as a neighbour.")
]
Deployment = Annotated[
    Path, Argument(metavar="DIR", help="The folder that holds the folders of the buses and areas.")
]
Port = Annotated[
    int, Option(min=0, max=65535, help="Of the page, on loopback. 0 takes a free one.")
]


def with_options(command: Command, **defaults: object) -> Command:
    """Give a command the flags that are declared for it, in place of its `options`."""
    flags = []
    for name, declaration in DECLARATIONS.items():
        if command.__name__ in declaration.commands:
            kind, default = _FLAG_TYPES[name], defaults.get(name, getattr(Options, name))
            spelling = "--tls/--insecure" if name == "tls" else flag_of(name)
            option = Option(spelling, help=declaration.help, metavar=_LISTS.get(name))
            flags.append(flag(name, kind, option, default))
    return with_flags(command, "options", flags, _options)


def _options(**given: Any) -> Options:
    if ":" in given.get("method", ""):
        from launcher.prepare.own_method import method_named

        given["method"] = method_named(given["method"])
    return Options(**given)


def solve(
    case: CaseName,
    options: Options,
    faults: Annotated[Path | None, Option(help="A TOML file of faults to inject.")] = None,
    profile: Annotated[
        Path | None,
        Option(help="A CSV table of periods, solved in turn, or with --horizon as one."),
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Serve a live page, and keep the buses up until Ctrl-C.")
    ] = False,
    port: Port = 0,
    as_json: Json = False,
    out: Annotated[
        Path | None, Option(help="Write JSON, CSV, the solved case and an HTML report here.")
    ] = None,
    trace: Annotated[
        Path | None, Option(help="Write every message, and each bus's every round, here.")
    ] = None,
    force: Force = False,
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
    from launcher.output.folder import REPORT, check_folder, write_results
    from launcher.output.terminal import print_result, solve_progress, status_line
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
        from launcher.watch.server import solve_watched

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
            with suppress(KeyboardInterrupt, InputError), status_line(_ONCE_MORE):
                clean = solve_grid(grid, options, draws=draws)
    finally:
        if out is not None:
            write_results(result, loaded, out, overwrite=force, clean=clean)
            to_stderr(f"Wrote the results to {out}. Open {out / REPORT} in a browser.\n")
    raise Exit(0 if result.solved else 1)


def inspect(case: CaseName, options: Options, as_json: Json = False) -> None:
    """Show a case's sizes, totals, islands and faults.

    \b
    Examples:
      peeropf inspect case118 --areas 3
      peeropf inspect my_grid.m --json
    """
    from launcher.cases.reading.load import load_case
    from launcher.cases.summary import Summary

    summary = Summary(loaded := load_case(case))
    if options.areas is not None and not summary.errors:
        summary.add_areas(loaded, options.areas, options.solver_of)
    to_stdout(summary.text(as_json=as_json) + "\n")
    for error in summary.errors:
        to_stderr(f"error: {error}\n")
    raise Exit(2 if summary.errors else 0)


def split(
    case: CaseName,
    options: Options,
    out: Annotated[Path, Option(help="Write the folders bus-<number> and area-<name> here.")],
    hosts: Annotated[
        Path | None,
        Option(help="A TOML file of the buses' addresses. Default: free ports on loopback."),
    ] = None,
    only: Annotated[
        str | None,
        Option(metavar="NAME", help="Write just this area, with its own key and signing request."),
    ] = None,
    run: Annotated[
        Path | None, Option(help="With --only: a TOML file with the network's [run] table.")
    ] = None,
    profile: Profile = None,
    insecure: Insecure = False,
    force: Force = False,
) -> None:
    """Write one private folder per bus or area, for `peeropf-bus serve`.

    \b
    Examples:
      peeropf split case9 --out buses
      peeropf split case118 --areas 3 --out areas
      peeropf split my_grid.m --out buses --hosts hosts.toml
      peeropf split ours.m --areas area --only 2 --run run.toml --hosts hosts.toml --out .
    """
    from bus_node.operator.own_method import allowing
    from bus_node.privacy.draws import Draws
    from launcher.cases.reading.load import load_case
    from launcher.prepare.folders import draws_in, loopback_addresses, read_hosts, write_folders
    from launcher.prepare.one_area import OneArea
    from launcher.prepare.split import services_named, split
    from launcher.prepare.study import grid_for

    if only is not None or run:
        if only is None or not (run and hosts):
            raise InputError("one operator's folder needs all of --only, --run and --hosts")
        area = OneArea(only, run, hosts)
        for line in area.write(load_case(case), options, profile, out, not insecure, force):
            (to_stderr if line.startswith("warning") else to_stdout)(line + "\n")
        return
    grid = grid_for(load_case(case), options, profile, on_clock=True)
    warn(grid.warnings)
    configs = split(grid, options, draws=Draws(draws_in(out) if options.privacy else ()))
    addresses, listen = read_hosts(hosts, configs) if hosts else (loopback_addresses(configs), None)
    folders = write_folders(configs, out, addresses, tls=not insecure, listen=listen, force=force)
    security = "without TLS" if insecure else "with mutual TLS"
    first = f"{shlex.quote(str(next(iter(folders.values()))))} {allowing(options.method)}"
    to_stdout(
        f"Wrote the folders of {services_named(configs)} in {out}, {security}. "
        f"Start each, in any order:\n  peeropf-bus serve {first.rstrip()}\n"
    )


def deploy(
    case: CaseName,
    options: Options,
    out: Annotated[Path, Option(help="The folder of the project.")],
    target: Annotated[
        Literal["compose", "kubernetes"], Option(help="For one machine, or for a cluster.")
    ] = "compose",
    image: Annotated[
        str | None, Option(help="What to call the image, such as its name in your registry.")
    ] = None,
    profile: Profile = None,
    insecure: Insecure = False,
    verify: Annotated[
        bool,
        Option("--verify", help="Write nothing: wait for the project's buses, and check them."),
    ] = False,
    namespace: Annotated[
        str | None, Option(help="On Kubernetes, where the buses run. Else kubectl's current one.")
    ] = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Write a Compose project or Kubernetes manifests.

    Each bus, or each area, gets a container of its own.

    \b
    Examples:
      peeropf deploy case14 --out grid            then, in grid: docker compose up -d
      peeropf deploy case14 --out grid --verify   the result, checked against the AC equations
      peeropf deploy case300 --out grid --target kubernetes --image registry.example/bus:1
    """
    from launcher.cases.reading.load import load_case
    from launcher.deploy.project import Project
    from launcher.output.terminal import print_result, solve_progress
    from launcher.prepare.study import grid_for

    if as_json and not verify:
        raise InputError("--json applies to --verify only")
    project = Project(out, not insecure, image, force, namespace)
    on_cluster = project.is_on_cluster(target) if verify else target == "kubernetes"
    if namespace and not on_cluster:
        raise InputError("--namespace applies to a project with Kubernetes manifests only")
    grid = grid_for(load_case(case), options, profile, on_clock=True)
    if verify:
        with solve_progress(grid.name, len(grid.buses)) as on_progress:
            result, grid = project.verify(grid, options, on_cluster, on_progress)
        warn(result.warnings)
        print_result(result, grid, as_json=as_json)
        raise Exit(0 if result.solved else 1)
    warn(grid.warnings)
    lines = project.write(grid, options, on_cluster)
    to_stdout("\n  ".join([*lines, project.command_to_verify(case, options, profile)]) + "\n")


def status(directory: Deployment, as_json: Json = False) -> None:
    """Sum up running buses, and name those that the others wait for.

    The exit status is 0 only if they have solved.

    \b
    Examples:
      peeropf status buses
    """
    from launcher.observe import Observer, folders_in
    from launcher.watch.overview import Overview

    look = Observer(lambda: folders_in(directory)).settled_look()
    overview = Overview(directory.resolve().name, look)
    to_stdout((json.dumps(overview.document) if as_json else overview.text()) + "\n")
    raise Exit(0 if overview.state == "solved" else 1)


def watch(directory: Deployment, port: Port = 0) -> None:
    """Serve a live page of running buses, on which to change loads and switch lines.

    \b
    Examples:
      peeropf watch buses --port 8000
      peeropf solve case30 --watch       the same for a run of its own
    """
    from launcher.observe import Observer, folders_in
    from launcher.watch.page import LivePage
    from launcher.watch.server import watch

    watch(LivePage(directory.resolve().name, Observer(lambda: folders_in(directory))), port)


def experiment(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML file that describes the sweep.")],
    out: Annotated[Path, Option(help="Write the tables and the figures here, or resume here.")],
    jobs: Annotated[
        int | None,
        Option(min=1, help="Runs at a time. By default one per core if simulated, and else one."),
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Discard the runs in the folder, and start again.")
    ] = False,
) -> None:
    """Sweep cases, methods, modes, seeds and named axes of faults and options.

    The same command resumes an experiment that was interrupted. The exit status is 0 once all runs
    are done, whether or not they solved their case.

    \b
    Example:
      peeropf experiment examples/experiments/loss.toml --out loss
    """
    from launcher.experiments.plan import read_plan
    from launcher.experiments.sweep import CURVES, FIGURES, PLOTS, RUNS, sweep

    plan = read_plan(file)
    warn(plan.warnings)
    try:
        rows = sweep(plan, out, jobs=jobs, afresh=force)
    except KeyboardInterrupt:
        how = "the command without --force" if force else "the same command"
        to_stderr(f"Interrupted. The finished runs are kept, and {how} resumes.\n")
        raise Exit(130) from None

    from launcher.experiments.report import caveats, overview

    to_stdout(overview(plan, rows) + "\n")
    warn(caveats(plan, rows))
    to_stderr(f"Wrote {out / RUNS}, {out / CURVES}, {out / PLOTS} and {out / FIGURES}.\n")


def compare(
    case: CaseName, options: Options, profile: Profile = None, as_json: Json = False
) -> None:
    """Set the peers' answer beside a central solver's.

    It adds a lower bound on the cost. The exit status is that of the peers' run.

    \b
    Examples:
      peeropf compare case14
      peeropf compare paper9 --method paper --json
    """
    from launcher.cases.reading.load import load_case
    from launcher.output.terminal import solve_progress, status_line
    from launcher.prepare.study import grid_for
    from launcher.reference.comparison import as_text, compare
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


def reproduce(
    out: Annotated[Path, Option(help="Write the table and figures here.")] = Path("reproduction"),
    large: Annotated[
        bool, Option("--large", help="Add the problems of 118 and 300 buses, which take long.")
    ] = False,
    rounds: Annotated[
        int, Option(min=1, max=10_000, help="Fewer rounds, for a quick look.")
    ] = 10_000,
    force: Force = False,
) -> None:
    """Run the paper's experiments again.

    It sets the paper's table beside ours, takes some minutes and uses every core.

    \b
    Examples:
      peeropf reproduce
      peeropf reproduce --rounds 300 --out quick
    """
    from launcher.experiments.reproduction import LARGE, SMALL, reproduce

    reproduce(SMALL + LARGE if large else SMALL, rounds, out, overwrite=force)


def make_app() -> Typer:
    app = new_app(ABOUT, EXAMPLES)
    commands: list[Command] = [with_options(each) for each in (solve, inspect, split, deploy)]
    commands += [status, watch, experiment, with_options(compare, runtime="simulate"), reproduce]
    for command in commands:
        app.command()(command)
    return app


def main() -> None:
    # Unwind as on Ctrl-C, so that processes, containers and scratch folders are cleaned up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with as_command():
        make_app()(prog_name="peeropf")


if __name__ == "__main__":
    main()
