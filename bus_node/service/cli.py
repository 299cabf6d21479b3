"""The `peeropf-bus` command: one bus, from its folder alone."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from bus_node.command_line import as_command, new_app
from bus_node.errors import InputError

if TYPE_CHECKING:
    from bus_node.stubs.operator_pb2 import Cost

UPDATE_ATTEMPTS = 50

Folder = Annotated[Path, Argument(metavar="FOLDER", help="The folder that holds bus.toml.")]
_COST_HELP = "Coefficients from the highest order, as 0.1,20,0, or points, as 0:0,50:900,90:2000."

EXAMPLES = """\b
Examples:
  peeropf split case9 --out buses                first, a folder for each bus
  peeropf-bus serve buses/bus-5                  then this for each, in any order
  peeropf-bus status buses/bus-5
  peeropf-bus update buses/bus-5 --load-mw 99    the network solves again"""

app = new_app()


@app.callback(epilog=EXAMPLES)
def _root() -> None:
    """Run one bus of a peer-to-peer optimal power flow, from its folder alone."""


@app.command()
def serve(folder: Folder) -> None:
    """Serve the bus until SIGTERM or Ctrl-C. It stays up after solving."""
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
    import msgspec

    from bus_node.config.checks import CONFIG
    from bus_node.operator.client import NotServingError, call
    from bus_node.operator.status_text import status_text
    from bus_node.storage.folder import STATUS
    from bus_node.storage.status import BusStatus, decode, read
    from bus_node.stubs.operator_pb2 import StatusReply

    try:
        found = decode(StatusReply.FromString(call(folder, "Status")).json.encode(), BusStatus)
    except NotServingError:
        if not (folder / CONFIG).exists():
            raise InputError(f"{folder} is not a bus's folder: it has no {CONFIG}") from None
        if (last := read(folder / STATUS, BusStatus)) is None:
            print('{"format":1,"serving":false}' if as_json else f"{folder}: not served")
            raise Exit(1) from None
        state = msgspec.structs.replace(last.state, history={})
        found = msgspec.structs.replace(last, serving=False, state=state)
    print(msgspec.json.encode(found).decode() if as_json else status_text(found))
    raise Exit(0 if found.serving else 1)


@app.command()
def update(
    folder: Folder,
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
) -> None:
    """Change the load or a generator in bus.toml. If the bus is up, the network solves again.

    \b
    Examples:
      peeropf-bus update bus-5 --load-mw 99
      peeropf-bus update bus-2 --p-max-mw 120 --cost 0.085,1.2,600
    """
    from bus_node.config.checks import CONFIG, load_config
    from bus_node.operator import edit
    from bus_node.operator.client import NotServingError, call
    from bus_node.storage.folder import FolderBusyError, locked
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
    )
    load_config(folder)
    # A bus that is starting or stopping holds the lock and does not answer.
    for _ in range(UPDATE_ATTEMPTS):
        try:
            with locked(folder):
                edit.apply(folder, request)
            print(f"{folder / CONFIG} is updated; the bus is not being served")
            return
        except FolderBusyError:
            pass
        try:
            call(folder, "Update", request.SerializeToString())
            print(f"{folder / CONFIG} is updated, and the network is solving again")
            return
        except NotServingError:
            time.sleep(0.1)
    raise InputError(f"{folder}: the bus is being served, but its socket does not answer")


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
