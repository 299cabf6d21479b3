"""The experiment file, as it is written."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from bus_node.maths.model import FlowLimit, MethodName, Mode, RulesVersion, Solver, StopRule
from bus_node.service.config import Table
from launcher.options import Objective, Options, Runtime

LEVEL = "level"
"""In a fault's table, this word stands for each of the levels in turn."""

MOST_RUNS = 1_000_000

Level = int | float
Reference = Literal["clean", "ipopt"]
_SOME = Meta(min_length=1)


class Settings(Table, frozen=True):
    """The flags of `peeropf solve` that all runs share."""

    runtime: Runtime = "simulate"
    objective: Objective = Options.objective
    flow_limit: FlowLimit = Options.flow_limit
    tol: float = Options.tol
    rules: RulesVersion = Options.rules
    max_rounds: int = Options.max_rounds
    rounds: int | None = None
    peer_timeout: float = Options.peer_timeout
    workers: int | None = None
    tls: bool | None = None


class PaperOnly(Table, frozen=True):
    """The flags that only the runs of the paper's method get."""

    rho: float = Options.rho
    solver: Solver = Options.solver
    inner_tol: float = Options.inner_tol
    max_passes: int = Options.max_passes
    stop: StopRule = Options.stop
    stop_threshold: float = Options.stop_threshold


class ExperimentFile(Table, frozen=True, kw_only=True):
    format: Literal[1] = 1
    cases: Annotated[tuple[str, ...], _SOME]
    methods: Annotated[tuple[MethodName, ...], _SOME] = (Options.method,)
    modes: Annotated[tuple[Mode, ...], _SOME] = (Options.mode,)
    levels: tuple[Level, ...] = ()
    label: str = ""
    """What the levels mean, for the plots."""
    seeds: Annotated[int, Meta(ge=1, le=MOST_RUNS)] | Annotated[tuple[int, ...], _SOME] = 1
    """The seeds themselves, or how many to count from 0."""
    reference: Reference = "clean"
    options: Settings = Settings()
    paper: PaperOnly = PaperOnly()
    faults: tuple[dict[str, Any], ...] = field(default=(), name="fault")
    """Checked once a level has been put in."""
