"""The fields of `Options` as flags, with their types and defaults."""

import functools
from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option

from launcher.options import PAPER_ONLY, Options

Command = Callable[..., None]

OF_THE_BUSES = (
    *("method", "rules", "mode", "objective", "flow_limit", "tol", "max_rounds", "rounds"),
    *PAPER_ONLY,
)
"""What goes into the buses' configs. The other fields concern the launcher."""

_FLAGS = {
    "runtime": Option(help="A process per bus, all buses in this process, or a container per bus."),
    "method": Option(help="The fast default, or the published algorithm."),
    "rules": Option(help="The version of the rules. 1 runs beside buses of the first release."),
    "mode": Option(help="In async mode a bus does not wait for its slow lines."),
    "objective": Option(help="`losses` needs no costs in the case."),
    "flow_limit": Option(help="What a line's rating bounds: apparent power, real power, current."),
    "tol": Option(help="The largest mismatch or overrun at which to stop, in p.u."),
    "max_rounds": Option(help="Give up after this many rounds."),
    "rounds": Option(help="Run exactly this many rounds."),
    "rho": Option(help="Paper: the penalty ρ."),
    "solver": Option(help="Paper: QPs with cuts, or the exact cones."),
    "inner_tol": Option(help="Paper: the tolerance of a bus's subproblem."),
    "max_passes": Option(help="Paper: the most convex approximations per subproblem."),
    "stop": Option(help="Paper: the stopping rule."),
    "stop_threshold": Option(help="Paper: of the consensus and objective rules."),
    "seed": Option(help="Seeds the faults."),
    "peer_timeout": Option(help="Seconds of silence after which a bus or link is unreachable."),
    "workers": Option(
        help="Pack the bus servers into this many processes, giving up their isolation."
    ),
    "tls": Option(
        "--tls/--insecure", help="Mutual TLS between buses. On by default in containers."
    ),
}


def with_flags(*names: str, **defaults: object) -> Callable[[Command], Command]:
    """Show typer these flags in place of a command's `options`, which is then made from them.

    A keyword names a flag too, and gives it another default than that of `Options`.
    """
    flags = [
        Parameter(
            field.name,
            Parameter.KEYWORD_ONLY,
            default=defaults.get(field.name, field.default),
            annotation=Annotated[field.type, _FLAGS[field.name]],
        )
        for field in fields(Options)
        if field.name in (*names, *defaults)
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def from_flags(**given: Any) -> None:
            options = Options(**{flag.name: given.pop(flag.name) for flag in flags})
            command(options=options, **given)

        own = signature(command)
        shown = [each for each in own.parameters.values() if each.name != "options"]
        from_flags.__signature__ = own.replace(parameters=shown + flags)  # type: ignore[attr-defined]
        return from_flags

    return decorate
