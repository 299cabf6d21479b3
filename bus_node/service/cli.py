"""The `peeropf-bus` command: one bus, from its folder alone."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Argument, Exit, Option

from bus_node.command_line import as_command, new_app
from bus_node.errors import InputError

if TYPE_CHECKING:
    from bus_node.storage.status import BusStatus
    from bus_node.stubs.operator_pb2 import Cost

SAY_SECONDS = 5.0

Folder = Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds bus.toml.")]
Wait = Annotated[
    bool,
    Option("--wait", help="Wait for the new verdict, show it, and exit 1 unless it is solved."),
]
_COST_HELP = "Coefficients from the highest order, as 0.1,20,0, or points, as 0:0,50:900,90:2000."

EXAMPLES = """\b
Examples:
  peeropf split case9 --out buses                first, a folder for each bus
  peeropf-bus serve buses/bus-5                  then this for each, in any order
  peeropf-bus status buses/bus-5
  peeropf-bus update buses/bus-5 --load-mw 99    the network solves again"""

app = new_app()


def _line(meaning: str) -> Any:
    return Option(metavar="ROW", min=1, max=2**63, help=meaning)


@app.callback(epilog=EXAMPLES)
def _root() -> None:
    """Run one bus or area of a peer-to-peer optimal power flow, from its folder alone."""


@app.command()
def serve(folder: Folder) -> None:
    """Serve the bus until SIGTERM or Ctrl-C. It stays up after solving. SIGHUP reloads."""
    from bus_node import logs
    from bus_node.service import serve

    logs.to_stderr()
    serve.serve([folder])


@app.command()
def status(
    folder: Folder,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Show the round, mismatch, dispatch, price and neighbours. Exits 1 if the bus is down."""
    from bus_node.operator.asking import status_of

    found = status_of(folder)
    _show(found, folder, as_json=as_json)
    raise Exit(0 if found and found.serving else 1)


@app.command()
def reload(folder: Folder, wait: Wait = False) -> None:
    """Have a running bus take in its folder: new lines and neighbours, a renewed certificate."""
    from bus_node.operator.client import NotServingError, call

    try:
        call(folder, "Reload")
    except NotServingError:
        raise InputError(f"{folder}: no bus is being served from it") from None
    print(f"{folder} is reloaded", flush=True)
    if wait:
        _await_verdict(folder)


@app.command()
def update(
    folder: Folder,
    bus: Annotated[
        int | None, Option(min=-(2**63), max=2**63 - 1, help="In an area, whose load to change.")
    ] = None,
    load_mw: Annotated[float | None, Option(help="The bus's real load.")] = None,
    load_mvar: Annotated[float | None, Option(help="The bus's reactive load.")] = None,
    generator: Annotated[
        int | None,
        Option(
            min=1, max=2**63, help="The `row` of the generator to change, if there are several."
        ),
    ] = None,
    p_min_mw: Annotated[float | None, Option(help="The generator's least real output.")] = None,
    p_max_mw: Annotated[float | None, Option(help="Its greatest real output.")] = None,
    q_min_mvar: Annotated[float | None, Option(help="Its least reactive output.")] = None,
    q_max_mvar: Annotated[float | None, Option(help="Its greatest reactive output.")] = None,
    cost: Annotated[str | None, Option(help=_COST_HELP)] = None,
    reactive_cost: Annotated[str | None, Option(help="Like --cost, against MVAr.")] = None,
    storage: Annotated[
        int | None, _line("The `row` of the battery to correct, if there are several.")
    ] = None,
    energy_mwh: Annotated[
        float | None, Option(help="What the battery held when the present period began.")
    ] = None,
    open_line: Annotated[list[int] | None, _line("Switch out the line with this `row`.")] = None,
    close_line: Annotated[list[int] | None, _line("Switch it in again, at this end.")] = None,
    wait: Wait = False,
) -> None:
    """Change a load, generator, battery or switch in bus.toml. A running network solves again.

    \b
    Examples:
      peeropf-bus update bus-5 --load-mw 99
      peeropf-bus update bus-2 --p-max-mw 120 --cost 0.085,1.2,600
      peeropf-bus update bus-5 --open-line 3 --wait
      peeropf-bus update bus-7 --energy-mwh 35
    """
    from bus_node.config.checks import CONFIG
    from bus_node.operator import updating
    from bus_node.stubs.operator_pb2 import UpdateRequest

    request = UpdateRequest(
        load_mw=load_mw,
        load_mvar=load_mvar,
        generator=generator,
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        cost=_cost("--cost", cost),
        reactive_cost=_cost("--reactive-cost", reactive_cost),
        bus=bus,
        open_lines=open_line,
        close_lines=close_line,
        storage=storage,
        energy_mwh=energy_mwh,
    )
    done = updating.update(folder, request)
    then = ", and the network is solving again" if done.running else "; the bus is not being served"
    print(f"{folder / CONFIG} is updated{then}", flush=True)
    for note in done.notes:
        print(f"warning: {note}", file=sys.stderr)
    if wait and not done.running:
        raise Exit(1)
    if wait:
        _await_verdict(folder)


def _await_verdict(folder: Path) -> NoReturn:
    from bus_node.operator.asking import own_status, status_of
    from bus_node.operator.status_text import waiting_text

    said = time.monotonic()
    while (found := own_status(folder)) and found.serving and found.state.status == "running":
        if time.monotonic() - said >= SAY_SECONDS:
            said = time.monotonic()
            print(waiting_text(found), file=sys.stderr)
        time.sleep(0.1)
    _show(found := status_of(folder), folder, as_json=False)
    raise Exit(0 if found and found.state.status == "solved" else 1)


def _show(found: "BusStatus | None", folder: Path, *, as_json: bool) -> None:
    import msgspec

    from bus_node.operator.status_text import status_text

    if found is None:
        print('{"format":1,"serving":false}' if as_json else f"{folder}: not served")
    else:
        print(msgspec.json.encode(found).decode() if as_json else status_text(found))


def _cost(flag: str, text: str | None) -> "Cost | None":
    from bus_node.stubs.operator_pb2 import Cost, CostPoint

    if text is None:
        return None
    try:
        if ":" not in text:
            return Cost(polynomial=[float(part) for part in text.split(",")])
        points = (part.split(":") for part in text.split(","))
        return Cost(piecewise=[CostPoint(amount=float(x), cost=float(y)) for x, y in points])
    except ValueError:
        raise InputError(f"{flag} {text}: not understood. {_COST_HELP}") from None


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # The bus says it better, and less often.
    with as_command():
        app(prog_name="peeropf-bus")
