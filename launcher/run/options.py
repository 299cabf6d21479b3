"""The options of a run, each declared once. Flags, keywords and experiment keys follow from here.

An option that the buses need also has a field in `RunSettings`, which its `key` names.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from sys import float_info
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from msgspec import Meta, ValidationError, convert

from bus_node.clock.zones import zone_named
from bus_node.config.checks import LARGEST, MOST_NOISE
from bus_node.config.tables import AreaSolverName, FinalEnergy, Privacy
from bus_node.errors import InputError
from bus_node.maths.registry import NAMES, OWN, declared, is_method
from bus_node.maths.settings import (
    FlowLimit,
    Mode,
    RunSettings,
    Solver,
    StopRule,
)
from launcher.cases.model.grid import Objective

T = TypeVar("T")
Runtime = Literal["processes", "simulate", "docker"]

Amount = Annotated[float, Meta(gt=0, le=float_info.max, description="must be a number above 0")]
Count = Annotated[int, Meta(ge=1, lt=2**31, description="must be a whole number from 1")]

TOLERANCE_PU = 1e-4
"""The most that an answer called solved may be off by. A run may ask for less, never for more."""
EXACT_FROM_BUSES = 100
"""From about this size on, twelve sweeps fall short on hard cases, and Ipopt saves many rounds."""


def _option(default: T, meaning: str, key: str = "", flag: str = "") -> T:
    return field(default=default, metadata={"help": meaning, "key": key, "flag": flag})


@dataclass(frozen=True, kw_only=True)
class Options:
    runtime: Runtime = _option(
        "processes", "A process per bus, all buses in this process, or a container per bus."
    )
    method: str = _option(
        "lines", "`lines`, the published `paper`, or your own, as module:Class.", "method"
    )
    mode: Mode = _option("lockstep", "In async mode a bus does not wait for slow lines.", "mode")
    areas: str | int | None = _option(
        None, "A service per area: by the column `area` or `zone`, N parts, or a CSV file."
    )
    area_solver: AreaSolverName | None = _option(
        None, "How each area solves its own problem. Default: ipopt if it is large, else sweeps."
    )
    shed_price: Amount | None = _option(None, "Let every load be shed at this price per MWh.")
    horizon: bool = _option(
        False, "Plan all periods together, with batteries and ramps.", flag="--horizon"
    )
    period_hours: Amount | None = _option(
        None, "Horizon: a period's length. Else by the profile's times, the case, or 1."
    )
    time_zone: str | None = _option(
        None, "The IANA zone of a profile's times that name none, such as Europe/Berlin."
    )
    initial_dispatch: bool = _option(
        False, "Horizon: ramp the first period from the case's PG.", flag="--initial-dispatch"
    )
    ramp: Amount | None = _option(
        None, "Horizon: the share of its range that a generator may move in an hour."
    )
    final_energy: FinalEnergy = _option(
        "free", "Horizon: `keep` leaves each battery at least as full as it began."
    )
    hide_costs: Amount | None = _option(
        None, "Add noise that hides a shift of this much per MWh in any marginal costs."
    )
    hide_loads: Amount | None = _option(
        None, "Add noise that hides a change of this many MW in any load."
    )
    epsilon: Amount | None = _option(None, "Hiding: the ε of each cost and load. Default: 1.")
    noise_seed: int | None = _option(None, "Hiding: for studies only, since it hides nothing.")
    objective: Objective = _option("cost", "`losses` needs no costs in the case.")
    ignore: str | Sequence[str] = _option(
        (), "Solve without this field or table of the case, which is not modelled. Repeatable."
    )
    flow_limit: FlowLimit | None = _option(
        None,
        "What a rating bounds: apparent power, real power, current. S, or I for pandapower's.",
        "flow_limit",
    )
    tol: Amount = _option(
        TOLERANCE_PU, "The largest mismatch or overrun at which to stop, in p.u.", "tolerance_pu"
    )
    max_rounds: Count = _option(20_000, "Give up after this many rounds.", "max_rounds")
    rounds: Count | None = _option(None, "Run exactly this many rounds.", "rounds")
    rho: Amount = _option(1e6, "Paper: the penalty ρ.", "paper.rho")
    solver: Solver = _option(
        "daqp", "Paper: QPs with cuts (daqp), or the exact cones.", "paper.solver"
    )
    inner_tol: Amount = _option(1e-10, "Paper: of a bus's subproblem.", "paper.inner_tolerance")
    max_passes: Count = _option(20, "Paper: approximations per subproblem.", "paper.max_passes")
    stop: StopRule = _option("balance", "Paper: the stopping rule.", "paper.stop")
    stop_threshold: Amount = _option(1e-6, "Paper: of two stopping rules.", "paper.threshold")
    seed: int = _option(0, "Seeds the faults.")
    peer_timeout: Amount = _option(30.0, "Seconds of silence that make a bus or link unreachable.")
    workers: Count | None = _option(
        None, "This many processes, for the bus servers or for the exact areas of `simulate`."
    )
    tls: bool | None = _option(
        None, "Mutual TLS between served buses. It is on by default.", flag="--tls/--insecure"
    )

    def __post_init__(self) -> None:
        for each in fields(Options):
            if wanted := _wanted(each.type):
                found = getattr(self, each.name)
                try:
                    convert(found, each.type)
                except ValidationError:
                    raise InputError(f"{flag_of(each.name)} {wanted}, not {found!r}") from None
        object.__setattr__(self, "ignore", _names(self.ignore))
        if self.time_zone is not None:
            zone_named(str(self.time_zone), "--time-zone")
        if not is_method(self.method):
            raise InputError(f"--method is {NAMES}, not {self.method!r}")
        method = declared(self.method)
        if method is OWN and self.runtime == "docker":
            raise InputError("a bus's image holds no method of your own: use --runtime processes")
        if self.mode == "async" and not method.runs_async:
            raise InputError(f"--mode async is not for --method {self.method}: it is synchronous")
        if self.areas is not None and not method.runs_clusters:
            raise InputError(f"--areas is not for --method {self.method}")
        if self.areas is None and self.area_solver is not None:
            raise InputError("--area-solver applies to --areas only")
        if self.area_solver == "ipopt" and not method.has_exact_areas:
            raise InputError(f"--area-solver ipopt is not for --method {self.method}")
        if self.horizon and not method.over_horizon:
            raise InputError(f"--horizon is not for --method {self.method}: use --method lines")
        for name in () if self.horizon else OF_A_HORIZON[1:]:
            if getattr(self, name) != getattr(Options, name):
                raise InputError(f"{flag_of(name)} applies to --horizon only")
        self._check_hiding()
        steps_areas = self.runtime == "simulate" and self.areas is not None
        if self.workers is not None and not (self.runtime == "processes" or steps_areas):
            raise InputError("--workers applies to --runtime processes, and to areas in simulate")
        for name, table in TABLE_OF.items():
            if table != method.own_table and getattr(self, name) != getattr(Options, name):
                raise InputError(f"{flag_of(name)} applies to --method {table} only")

    def _check_hiding(self) -> None:
        privacy = self.privacy
        for name in (*OF_HIDING, "noise_seed"):
            if (value := getattr(self, name)) is None:
                continue
            if privacy is None:
                raise InputError(f"{flag_of(name)} needs --hide-costs or --hide-loads")
            if name in OF_HIDING and value > LARGEST:
                raise InputError(f"{flag_of(name)} must be at most {LARGEST:g}, not {value:g}")
            if name.startswith("hide") and value > MOST_NOISE * privacy.epsilon:
                raise InputError(f"{flag_of(name)} must be at most {MOST_NOISE:g} times --epsilon")
        if self.hide_costs is not None and self.objective == "losses":
            raise InputError("--hide-costs is not for --objective losses, which uses no costs")

    @property
    def privacy(self) -> Privacy | None:
        if self.hide_costs is None and self.hide_loads is None:
            return None
        costs, loads = (x and float(x) for x in (self.hide_costs, self.hide_loads))
        return Privacy(float(self.epsilon or 1), costs, loads)

    def solver_of(self, buses: int) -> AreaSolverName:
        """For an area of this size."""
        gains = buses >= EXACT_FROM_BUSES and declared(self.method).has_exact_areas
        return self.area_solver or ("ipopt" if gains else "sweeps")

    def run_keys(self) -> dict[str, Any]:
        """Their part of the `[run]` table."""
        keys: dict[str, Any] = {}
        for name, key in KEY_OF.items():
            table = keys.setdefault(TABLE_OF[name], {}) if name in TABLE_OF else keys
            table[key.rpartition(".")[2]] = getattr(self, name)
        return keys

    @classmethod
    def of_run(cls, run: RunSettings, **others: Any) -> Self:
        """The reverse. Another method's table has no effect on the buses, and is left out."""
        tables = (None, declared(run.method).own_table)
        keys = {name: key for name, key in KEY_OF.items() if TABLE_OF.get(name) in tables}
        return cls(**{name: attrgetter(key)(run) for name, key in keys.items()}, **others)


KEY_OF: dict[str, str] = {f.name: f.metadata["key"] for f in fields(Options) if f.metadata["key"]}
TABLE_OF = {name: key.partition(".")[0] for name, key in KEY_OF.items() if "." in key}
"""The options that belong to one method, with the name of its table."""
OF_AREAS = ("areas", "area_solver")
OF_A_HORIZON = ("horizon", "period_hours", "initial_dispatch", "ramp", "final_energy")
OF_HIDING = ("hide_costs", "hide_loads", "epsilon")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _names(given: object) -> tuple[str, ...]:
    """Take one name or several, in a list or between commas."""
    try:
        names = convert([given] if isinstance(given, str) else given or (), list[str])
    except ValidationError:
        raise InputError(f"--ignore takes names such as dcline, not {given!r}") from None
    return tuple(" ".join(names).replace(",", " ").split())


def _wanted(kind: Any) -> str | None:
    """A type's constraint in words, if it has one."""
    if get_origin(kind) is Literal:
        return f"is one of {', '.join(map(str, get_args(kind)))}"
    if isinstance(kind, Meta):
        return kind.description
    return next(filter(None, map(_wanted, get_args(kind))), None)
