"""`peeropf split`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from launcher.cli import common
from launcher.cli.flags import OF_THE_BUSES, with_flags
from launcher.run.options import Options


@with_flags(*OF_THE_BUSES)
def command(
    case: common.CaseName,
    options: Options,
    out: Annotated[Path, Option(help="Write the folders bus-<number> and area-<name> here.")],
    hosts: Annotated[
        Path | None,
        Option(help="A TOML file of the buses' addresses. Default: free ports on loopback."),
    ] = None,
    profile: common.HorizonProfile = None,
    insecure: common.Insecure = False,
    force: common.Force = False,
) -> None:
    """Write one private folder per bus or area, for `peeropf-bus serve`.

    \b
    Examples:
      peeropf split case9 --out buses
      peeropf split case118 --areas 3 --out areas
      peeropf split my_grid.m --out buses --hosts hosts.toml
    """
    from bus_node.operator.own_method import allowing
    from bus_node.privacy.draws import Draws
    from launcher.cases.reading.load import load_case
    from launcher.common.streams import to_stdout, warn
    from launcher.prepare.folders import write_folders
    from launcher.prepare.hiding import draws_in
    from launcher.prepare.hosts import loopback_addresses, read_hosts
    from launcher.prepare.split import services_named, split
    from launcher.prepare.study import grid_for

    grid = grid_for(load_case(case), options, profile, on_clock=True)
    warn(grid.warnings)
    configs = split(grid, options, draws=Draws(draws_in(out) if options.privacy else ()))
    addresses, listen = read_hosts(hosts, configs) if hosts else (loopback_addresses(configs), None)
    folders = write_folders(configs, out, addresses, tls=not insecure, listen=listen, force=force)
    security = "without TLS" if insecure else "with mutual TLS"
    first = f"{shlex.quote(str(next(iter(folders.values()))))} {allowing(options.method)}"
    to_stdout(
        f"Wrote the folders of {services_named(configs)} in {out}, {security}. "
        "Start each, in any order:\n"
        f"  peeropf-bus serve {first.rstrip()}\n"
    )
