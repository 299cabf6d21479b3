"""All the settings of a run, checked once."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args, get_origin

from bus_node.errors import InputError
from bus_node.maths.model import (
    FlowLimit,
    MethodName,
    Mode,
    PaperSettings,
    RulesVersion,
    Solver,
    StopRule,
)

Runtime = Literal["processes", "simulate", "docker"]
Objective = Literal["cost", "losses"]

TOLERANCE_PU = 1e-4
"""The most that an answer called solved may be off by. A run may ask for less, never for more."""

PAPER_ONLY = ("rho", "solver", "inner_tol", "max_passes", "stop", "stop_threshold")


@dataclass(frozen=True)
class Options:
    runtime: Runtime = "processes"
    method: MethodName = "lines"
    rules: RulesVersion = 2
    mode: Mode = "lockstep"
    objective: Objective = "cost"
    flow_limit: FlowLimit = "S"
    tol: float = TOLERANCE_PU
    max_rounds: int = 20_000
    rounds: int | None = None
    rho: float = PaperSettings.rho
    solver: Solver = PaperSettings.solver
    inner_tol: float = PaperSettings.inner_tolerance
    max_passes: int = PaperSettings.max_passes
    stop: StopRule = PaperSettings.stop
    stop_threshold: float = PaperSettings.threshold
    seed: int = 0
    peer_timeout: float = 30.0
    workers: int | None = None
    tls: bool | None = None
    """None leaves it to the runtime: on in containers, off between processes on loopback."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if get_origin(field.type) is Literal and value not in choices:
                raise InputError(
                    f"{_flag(field.name)} is one of {', '.join(map(str, choices))}, not {value!r}"
                )
        for name in ("tol", "rho", "inner_tol", "stop_threshold", "peer_timeout"):
            value = getattr(self, name)
            if not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"{_flag(name)} must be a number above 0, not {value!r}")
        for name in ("max_rounds", "rounds", "max_passes", "workers"):
            value = getattr(self, name)
            optional = value is None and name in ("rounds", "workers")
            if not (optional or (isinstance(value, int) and 1 <= value < 2**31)):
                raise InputError(f"{_flag(name)} must be a whole number from 1, not {value!r}")
        self._check_combination()

    def _check_combination(self) -> None:
        if self.method == "paper" and self.mode == "async":
            raise InputError("--mode async needs --method lines: the paper's method is synchronous")
        if self.workers is not None and self.runtime != "processes":
            raise InputError("--workers applies to --runtime processes only")
        if self.method != "paper":
            for name in PAPER_ONLY:
                if getattr(self, name) != getattr(Options, name):
                    raise InputError(f"{_flag(name)} applies to --method paper only")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
