"""The `peeropf` command. Each subcommand is the function `command` of its own module.

A command imports what it works with only once it is called, so that `--help` answers at once.
"""

import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from bus_node.command_line import as_command, new_app, version_flag

COMMANDS = "solve inspect split deploy status watch experiment compare reproduce"
EXAMPLES = """\b
Examples:
  peeropf solve case14                       one process and gRPC server per bus
  peeropf solve case300 --runtime simulate   all buses in this process
  peeropf solve my_grid.m --out results      tables, a solved case and an HTML report
  peeropf split case9 --out buses            a folder per bus, for `peeropf-bus serve`

Exit status: 0 solved, 1 ran without solving, 2 bad input or set-up."""


def _root(version: Annotated[bool, version_flag()] = False) -> None:
    """Solve AC optimal power flow peer to peer, with one gRPC server per bus."""


def make_app() -> typer.Typer:
    app = new_app()
    app.callback(epilog=EXAMPLES)(_root)
    for name in COMMANDS.split():
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    # Unwind as on Ctrl-C, so that processes, containers and scratch folders are cleaned up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with as_command():
        make_app()(prog_name="peeropf")
