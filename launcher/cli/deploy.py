"""`peeropf deploy`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from bus_node.errors import InputError
from bus_node.maths.registry import OWN, declared
from launcher.cli import common
from launcher.cli.flags import OF_THE_BUSES, with_flags
from launcher.run.options import Options

_NO_REGISTRY = "no node can pull this image: load it on each, or name your registry with --image"


@with_flags(*OF_THE_BUSES, "peer_timeout")
def command(
    case: common.CaseName,
    options: Options,
    out: Annotated[Path, Option(help="The folder of the project.")],
    target: Annotated[
        Literal["compose", "kubernetes"], Option(help="For one machine, or for a cluster.")
    ] = "compose",
    image: Annotated[
        str | None, Option(help="What to call the image, such as its name in your registry.")
    ] = None,
    profile: common.HorizonProfile = None,
    insecure: common.Insecure = False,
    verify: Annotated[
        bool,
        Option("--verify", help="Write nothing: wait for the project's buses, and check them."),
    ] = False,
    namespace: Annotated[
        str | None, Option(help="On Kubernetes, where the buses run. Else kubectl's current one.")
    ] = None,
    as_json: common.Json = False,
    force: common.Force = False,
) -> None:
    """Write a Compose project or Kubernetes manifests.

    Each bus, or each area, gets a container of its own.

    \b
    Examples:
      peeropf deploy case14 --out grid            then, in grid: docker compose up -d
      peeropf deploy case14 --out grid --verify   the result, checked against the AC equations
      peeropf deploy case300 --out grid --target kubernetes --image registry.example/bus:1
    """
    from bus_node.privacy.draws import Draws
    from launcher.cases.reading.load import load_case
    from launcher.common.streams import to_stdout, warn
    from launcher.containers.host_limits import obstacle
    from launcher.deploy import project
    from launcher.deploy.collect import collect, collect_from_cluster
    from launcher.output.progress import solve_progress
    from launcher.output.summary import print_result
    from launcher.prepare.split import services_named, split
    from launcher.prepare.study import grid_for

    if as_json and not verify:
        raise InputError("--json applies to --verify only")
    if declared(options.method) is OWN and not verify:
        raise InputError("the image of a bus holds no method of your own: use `peeropf split`")
    manifests = out / project.MANIFESTS
    # Folders beside the manifests are a Compose project's, or copies that were made by hand.
    on_cluster = target == "kubernetes" or not any(out.glob("*/bus.toml"))
    on_cluster = on_cluster and manifests.is_dir() if verify else target == "kubernetes"
    if namespace and not on_cluster:
        raise InputError("--namespace applies to a project with Kubernetes manifests only")
    grid = grid_for(load_case(case), options, profile, on_clock=True)
    if verify:
        with solve_progress(grid.name, len(grid.buses)) as on_progress:
            if on_cluster:
                result, grid = collect_from_cluster(
                    grid, manifests, namespace, options, on_progress
                )
            else:
                result, grid = collect(grid, out, options, on_progress)
        warn(result.warnings)
        print_result(result, grid, as_json=as_json)
        raise Exit(0 if result.solved else 1)

    warn(grid.warnings)
    draws = Draws(project.earlier_draws(out) if options.privacy else ())
    configs, there = split(grid, options, draws=draws), shlex.quote(str(out))
    again = "" if options.objective == "cost" else f" --objective {options.objective}"
    again += f" --shed-price {options.shed_price:g}" if options.shed_price else ""
    again += f" --profile {shlex.quote(str(profile))}" if profile else ""
    again += " --horizon" if options.horizon else ""
    again += f" --period-hours {options.period_hours:g}" if options.period_hours else ""
    again += f" --time-zone {shlex.quote(options.time_zone)}" if options.time_zone else ""
    again += "".join(f" --ignore {shlex.quote(name)}" for name in options.ignore)
    within = f" --namespace {shlex.quote(namespace)}" if namespace else ""
    if target == "compose":
        project.write_compose(configs, out, tls=not insecure, image=image, force=force)
        warn(filter(None, [obstacle(configs)]))
        steps = [f"(cd {there} && docker compose up -d)"]
    else:
        builds, apply = project.write_kubernetes(
            configs, out, tls=not insecure, image=image, force=force
        )
        warn([] if image else [_NO_REGISTRY])
        steps = []
        for name, build in builds.items():
            ship = f"docker push {shlex.quote(name)}" if image else "# Load it on every node."
            steps += [f"(cd {there} && {build})", ship]
        steps.append(f"kubectl{within} {apply} -f {there}/{project.MANIFESTS}")
    steps.append(f"peeropf deploy {shlex.quote(case)} --out {there}{again}{within} --verify")
    security = "without TLS" if insecure else "with mutual TLS"
    to_stdout(
        "\n  ".join([f"Wrote {services_named(configs)} in {out}, {security}. Next:", *steps]) + "\n"
    )
