"""The `peeropf-bus` command works on one bus, from its folder alone."""

import math
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, get_type_hints

from typer import Argument, Exit, Option

from bus_node.command_line import as_command, flag, new_app, with_flags
from bus_node.config.tables import TABLES, Bus
from bus_node.devices.generator.table import Cost
from bus_node.errors import InputError
from bus_node.schema import settable
from bus_node.system import end_with_reader
from bus_node.text import printable

Folder = Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds bus.toml.")]
Wait = Annotated[
    bool,
    Option("--wait", help="Wait for the new verdict, show it, and exit 1 unless it is solved."),
]
Timeout = Annotated[
    float | None, Option(metavar="SECONDS", help="Give up --wait after this long, and exit 1.")
]
Allowed = Annotated[
    list[str] | None,
    Option(metavar="MODULE:CLASS", help="Let the bus import this method, if its [run] names it."),
]

_NOT_SERVED = "; the bus is not being served"
ABOUT = "Run one bus or area of a peer-to-peer optimal power flow, from its folder alone."
EXAMPLES = """\b
Examples:
  peeropf split case9 --out buses                first, a folder for each bus
  peeropf-bus serve buses/bus-5                  then this for each, in any order
  peeropf-bus status buses/bus-5
  peeropf-bus update buses/bus-5 --load-mw 99    the network solves again
  peeropf-bus init mine --bus 7 --run run.toml   with no case file, each operator begins so"""

app = new_app(ABOUT, EXAMPLES)


@app.command()
def init(
    folder: Folder,
    bus: Annotated[
        list[int] | None, Option(metavar="N", help="Its number. Repeat it for an area's buses.")
    ] = None,
    run: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file with the network's [run] table.")
    ] = None,
    area: Annotated[str, Option(metavar="NAME", help="The name of an area.")] = "",
) -> None:
    """Write a commented bus.toml, a private key and a signing request.

    A config or a key that is there is kept, so to renew a certificate just run it again.
    """
    _need_cryptography()
    from bus_node.operator import joining

    _say(joining.init(folder, bus or [], area, run))


@app.command()
def sign(
    request: Annotated[Path, Argument(metavar="REQUEST", help="An operator's bus.csr.")],
    authority: Annotated[
        Path, Option(metavar="DIR", help="The authority's folder. If it has none, one is made.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the certificate.")],
    days: Annotated[int, Option(min=1, max=3650, help="For how long it is valid.")] = 365,
) -> None:
    """As the keeper of the authority, show which buses a request asks to be, and sign it."""
    _need_cryptography()
    from bus_node.operator import joining

    _say(joining.sign(request, authority, out, days))


@app.command()
def check(folder: Folder, allow_method: Allowed = None) -> None:
    """List all that would stop the bus, without starting it. Exits 2 if there is anything."""
    from bus_node.service.checking import Findings

    found = Findings(folder, allow_method or ())
    _say(f"warning: {each}" for each in found.warnings)
    found.raise_any()
    print(f"{folder}: {found.label} is ready to be served")


@app.command()
def serve(folder: Folder, allow_method: Allowed = None) -> None:
    """Serve the bus until SIGTERM or Ctrl-C. It stays up after solving. SIGHUP reloads."""
    from bus_node import logs
    from bus_node.service import serve

    logs.to_stderr()
    serve.serve([folder], allowed=allow_method or ())


@app.command()
def status(
    folder: Folder,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Show the round, mismatch, dispatch, price and neighbours. Exits 1 if the bus is down."""
    from bus_node.operator.asking import show_status

    found = show_status(folder, as_json=as_json)
    raise Exit(0 if found and found.serving else 1)


@app.command()
def tables(
    folder: Folder,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write them.")],
    force: Annotated[bool, Option("--force", help="Replace tables that are there.")] = False,
) -> None:
    """Write the answer as CSV, with its cost, net export and tie lines. Exits 1 unless solved."""
    from bus_node.operator.asking import status_of
    from bus_node.operator.tables import write_tables

    if (found := status_of(folder)) is None or not all(x.bus for x in found.buses.values()):
        _say([f"warning: {folder} has no answer yet, so nothing is written"])
        raise Exit(1)
    _say([f"wrote {', '.join(write_tables(found, out, force))} in {out}"])
    if (state := found.state).status != "solved":
        _say([f"warning: these figures are no solution: their status is {state.status}"])
        raise Exit(1)


@app.command()
def reload(folder: Folder, wait: Wait = False, timeout: Timeout = None) -> None:
    """Have a running bus take in its folder: new lines and neighbours, a renewed certificate."""
    from bus_node.operator.asking import is_solved
    from bus_node.operator.client import NotServingError, call

    patience = _patience(wait, timeout)
    try:
        call(folder, "Reload")
    except NotServingError:
        raise InputError(f"{folder}: no bus is being served from it") from None
    print(f"{folder} is reloaded", flush=True)
    if wait:
        raise Exit(0 if is_solved(folder, patience) else 1)


def _flags_of_a_change() -> Iterator[Parameter]:
    """Yield a flag for each field that an update may set, and for choosing a row of its table."""
    for table in TABLES:
        if not (fields := [field for field in settable(table) if field.flag]):
            continue
        if table is Bus:
            yield flag("bus", int | None, Option(metavar="N", help="In an area, which to change."))
        else:
            which = f"The `row` of the {table.NOUNS[0]} to change, if there are several."
            yield flag(table.KEY, int | None, Option(metavar="ROW", help=which))
        for field in fields:
            is_text = get_type_hints(table)[field.name] is Cost
            yield flag(field.key, (str if is_text else float) | None, Option(help=field.flag))
    for key, kind, metavar, meaning in (
        ("open_line", list[int], "ROW", "Switch out the line with this `row`."),
        ("close_line", list[int], "ROW", "Switch it in again, at this end."),
        ("forecast", Path, "FILE", "A profile to follow from now on, as CSV."),
    ):
        yield flag(key, kind | None, Option(metavar=metavar, help=meaning))


def update(
    folder: Folder,
    change: dict[str, Any],
    stdin: Annotated[
        bool, Option("--stdin", help="Take each line of JSON as a change, with the flags' names.")
    ] = False,
    wait: Wait = False,
    timeout: Timeout = None,
) -> None:
    """Change a load, generator, battery, switch or forecast. A running network solves again.

    \b
    Examples:
      peeropf-bus update bus-5 --load-mw 99
      peeropf-bus update bus-2 --p-max-mw 120 --cost 0.085,1.2,600
      peeropf-bus update bus-5 --open-line 3 --wait
      peeropf-bus update bus-7 --energy-mwh 35
      peeropf-bus update bus-7 --forecast tomorrow.csv
      echo '{"load_mw": 99}' | peeropf-bus update bus-5 --stdin
    """
    from bus_node.config.file import CONFIG
    from bus_node.operator import updating
    from bus_node.operator.asking import is_solved
    from bus_node.operator.changes import request_for

    patience = _patience(wait, timeout)
    flags = {key: value for key, value in change.items() if value not in (None, [])}
    if stdin and flags:
        raise InputError(f"with --stdin, each line has its own `{next(iter(flags))}`, and no flag")
    if stdin:
        updated, refused = _say_stored(updating.feed(folder, descriptor=0))
        solved = not wait or is_solved(folder, patience, updated)
        raise Exit(2 if refused else 0 if solved else 1)
    reply = updating.update(folder, request_for(flags, as_flags=True))
    then = ", and the network is solving again" if reply.updated else _NOT_SERVED
    then += f" after {reply.held}" if reply.held else ""
    _say([f"{folder if 'forecast' in flags else folder / CONFIG} is updated{then}"])
    _say(f"warning: {note}" for note in reply.notes)
    if wait:
        raise Exit(0 if reply.updated and is_solved(folder, patience, reply.updated) else 1)


app.command()(with_flags(update, "change", _flags_of_a_change(), dict))


@app.command()
def follow(folder: Folder) -> None:
    """Print the answer, and each new one, as a line of JSON. It waits while the bus is down."""
    from bus_node.config.file import load_config
    from bus_node.operator.updating import answers

    load_config(folder)
    end_with_reader()
    absent = [f"warning: {folder} is not being served; waiting for it"]
    _say(answers(folder, on_absence=lambda: _say(absent)))


def _say_stored(batches: Iterable[dict[int, Any]]) -> tuple[float, bool]:
    """Print the replies to lines. Give the last update's time, and whether any was refused."""
    updated, refused, noted = 0.0, False, set[str]()
    for replies in batches:
        for number, reply in replies.items():
            if reply.error:
                refused = True
                print(f"error: line {number}: {printable(reply.error, 1000)}", file=sys.stderr)
            _say(f"warning: line {number}: {note}" for note in reply.notes if note not in noted)
            noted.update(reply.notes)
            updated = max(updated, reply.updated)
        if last := max((number for number in replies if not replies[number].error), default=0):
            _say([f"stored up to line {last}{'' if replies[last].updated else _NOT_SERVED}"])
    return updated, refused


def _need_cryptography() -> None:
    if find_spec("cryptography") is None:
        raise InputError("this command needs the package cryptography, which a bus's image lacks")


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr if line.startswith("warning") else sys.stdout, flush=True)


def _patience(wait: bool, timeout: float | None) -> float:
    if timeout is not None and not (wait and timeout >= 0):
        raise InputError("--timeout needs --wait, and a number of seconds that is not negative")
    return math.inf if timeout is None else timeout


def main() -> None:
    with as_command():
        app(prog_name="peeropf-bus")
