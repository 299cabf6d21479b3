"""Each option of a run is declared here once.

The flags of the commands, the keywords of `peeropf.solve` and the keys of an experiment file all
follow from the fields of `Options`.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from operator import attrgetter
from sys import float_info
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args, get_origin

from msgspec import Meta, ValidationError, convert

from bus_node.clock.times import zone_named
from bus_node.config.tables import AreaSolverName, Privacy
from bus_node.devices.storage.table import FinalEnergy
from bus_node.errors import InputError
from bus_node.maths.registry import (
    NAMES,
    OWN,
    is_algorithm,
    is_method,
    is_own,
    method_traits,
    options_in_force,
)
from bus_node.maths.settings import FlowLimit, Mode, RunSettings, Solver, StopRule
from bus_node.schema import LARGEST

T = TypeVar("T")
Runtime = Literal["processes", "simulate", "docker"]

Amount = Annotated[float, Meta(gt=0, le=float_info.max, description="must be a number above 0")]
Share = Annotated[float, Meta(ge=0, le=1, description="must be a share from 0 to 1, such as 0.1")]
Count = Annotated[int, Meta(ge=1, lt=2**31, description="must be a whole number from 1")]

TOLERANCE_PU = 1e-4
"""An answer called solved is off by at most this. A run may ask for less, never for more."""
EXACT_FROM_BUSES = 100
"""From about this size on, twelve sweeps fall short on hard cases, and Ipopt saves many rounds."""
OF_HIDING = ("hide_costs", "hide_loads", "epsilon")

SOLVE = ("solve",)
SERVED = (*SOLVE, "split", "deploy")
ALL = (*SERVED, "compare")


class Declaration(NamedTuple):
    """This is all that is said of an option, beyond its type and its default."""

    help: str
    commands: tuple[str, ...] = ALL
    """These commands have it as a flag."""
    key: str = ""
    """If the buses need it, this is its field of `RunSettings`. A dot names a method's table."""
    needs: str = ""
    """It is refused unless this other option is given too."""
    shapes_case: bool = False
    """The case cannot be read again without it, so `deploy --verify` must be given it too."""

    @property
    def method_table(self) -> str:
        return self.key.rpartition(".")[0]


def _option(default: T, *declaration: Any, **more: Any) -> T:
    return field(default=default, metadata={"declaration": Declaration(*declaration, **more)})


@dataclass(frozen=True, kw_only=True)
class Options:
    runtime: Runtime = _option(
        "processes",
        "A process per bus, all buses in this process, or a container per bus.",
        (*SOLVE, "compare"),
    )
    method: str = _option(
        "lines",
        "`lines`, `paper`, for areas `admm`, `atc` or `app`, or your own, as module:Class.",
        key="method",
    )
    method_options: Any = _option(
        None, "An option of the method, such as alpha=1000. Repeatable.", key="method_options"
    )
    mode: Mode = _option(
        "lockstep", "In async mode a bus does not wait for slow lines.", SERVED, "mode"
    )
    areas: str | int | None = _option(
        None,
        "A service per area: by the column `area` or `zone`, N parts, or a CSV file.",
        (*ALL, "inspect"),
    )
    area_solver: AreaSolverName | None = _option(
        None,
        "How each area solves its own problem. Default: ipopt if it is large, else sweeps.",
        (*ALL, "inspect"),
        needs="areas",
    )
    shed_price: Amount | None = _option(
        None, "Let every load be shed at this price per MWh.", shapes_case=True
    )
    horizon: bool = _option(
        False, "Plan all periods together, with batteries and ramps.", shapes_case=True
    )
    period_hours: Amount | None = _option(
        None,
        "Horizon: a period's length. Else by the profile's times, the case, or 1.",
        needs="horizon",
        shapes_case=True,
    )
    time_zone: str | None = _option(
        None,
        "The IANA zone of a profile's times that name none, such as Europe/Berlin.",
        shapes_case=True,
    )
    initial_dispatch: bool = _option(
        False, "Horizon: ramp the first period from the case's PG.", needs="horizon"
    )
    ramp: Amount | None = _option(
        None,
        "Horizon: the share of its range that a generator may move in an hour.",
        needs="horizon",
    )
    final_energy: FinalEnergy = _option(
        "free", "Horizon: `keep` leaves each battery at least as full as it began.", needs="horizon"
    )
    outages: str | None = _option(
        None,
        "Survive each outage of `lines`, `generators`, `all` or a CSV file.",
        shapes_case=True,
    )
    redispatch: Share = _option(
        0.0,
        "Outages: the share of its range that a generator may move after one.",
        needs="outages",
        shapes_case=True,
    )
    hold_voltages: bool = _option(
        False, "Outages: generators keep their voltages too.", needs="outages", shapes_case=True
    )
    control: Literal["taps", "shifts", "all"] | None = _option(
        None, "Let transformers move their ratios, their shifts or both.", shapes_case=True
    )
    tap_range: str | None = _option(
        None,
        "Control: LOW,HIGH, the ratios of every transformer that has no range.",
        needs="control",
        shapes_case=True,
    )
    tap_step: Amount | None = _option(
        None,
        "Control: a step such as 0.0125, counted from 1, for ratios that have none.",
        needs="control",
        shapes_case=True,
    )
    hide_costs: Amount | None = _option(
        None, "Add noise that hides a shift of this much per MWh in any marginal costs.", SERVED
    )
    hide_loads: Amount | None = _option(
        None, "Add noise that hides a change of this many MW in any load.", SERVED
    )
    epsilon: Amount | None = _option(
        None, "Hiding: the ε of each cost and load. Default: 1.", SERVED
    )
    noise_seed: int | None = _option(
        None, "Hiding: for studies only, since it hides nothing.", SOLVE
    )
    objective: Literal["cost", "losses"] = _option(
        "cost", "`losses` needs no costs in the case.", SERVED, shapes_case=True
    )
    ignore: str | Sequence[str] = _option(
        (),
        "Solve without this field or table of the case, which is not modelled. Repeatable.",
        shapes_case=True,
    )
    flow_limit: FlowLimit | None = _option(
        None,
        "What a rating bounds: apparent power, real power, current. S, or I for pandapower's.",
        key="flow_limit",
    )
    tol: Amount = _option(
        TOLERANCE_PU,
        "The largest mismatch or overrun at which to stop, in p.u.",
        key="tolerance_pu",
    )
    max_rounds: Count = _option(20_000, "Give up after this many rounds.", key="max_rounds")
    rounds: Count | None = _option(None, "Run exactly this many rounds.", key="rounds")
    rho: Amount = _option(1e6, "Paper: the penalty ρ.", key="paper.rho")
    solver: Solver = _option(
        "daqp", "Paper: QPs with cuts (daqp), or the exact cones.", SERVED, "paper.solver"
    )
    inner_tol: Amount = _option(
        1e-10, "Paper: of a bus's subproblem.", SERVED, "paper.inner_tolerance"
    )
    max_passes: Count = _option(
        20, "Paper: approximations per subproblem.", SERVED, "paper.max_passes"
    )
    stop: StopRule = _option("balance", "Paper: the stopping rule.", SERVED, "paper.stop")
    stop_threshold: Amount = _option(
        1e-6, "Paper: of two stopping rules.", SERVED, "paper.threshold"
    )
    seed: int = _option(0, "Seeds the faults.", SOLVE)
    peer_timeout: Amount = _option(
        30.0, "Seconds of silence that make a bus or link unreachable.", (*SOLVE, "deploy")
    )
    workers: Count | None = _option(
        None,
        "This many processes, for the bus servers or for the exact areas of `simulate`.",
        SOLVE,
    )
    tls: bool | None = _option(None, "Mutual TLS between served buses. It is on by default.", SOLVE)

    def __post_init__(self) -> None:
        for each in fields(Options):
            if wanted := _constraint(each.type):
                try:
                    convert(value := getattr(self, each.name), each.type)
                except ValidationError:
                    raise InputError(f"{flag_of(each.name)} {wanted}, not {value!r}") from None
        object.__setattr__(self, "ignore", _names(self.ignore))
        if self.time_zone is not None:
            zone_named(str(self.time_zone), "--time-zone")
        self._check_method()
        self._check_hiding()
        if (self.tap_ends or self.tap_step) and self.control == "shifts":
            raise InputError("--tap-range and --tap-step need --control taps or all")
        own_table = method_traits(self.method).own_table
        for name in self.given():
            if (needed := DECLARATIONS[name].needs) and needed not in self.given():
                raise InputError(f"{flag_of(name)} applies to {flag_of(needed)} only")
            if (table := DECLARATIONS[name].method_table) and table != own_table:
                raise InputError(f"{flag_of(name)} applies to --method {table} only")
        steps_areas = self.runtime == "simulate" and self.areas is not None
        if self.workers is not None and not (self.runtime == "processes" or steps_areas):
            raise InputError("--workers applies to --runtime processes, and to areas in simulate")

    def _check_method(self) -> None:
        if not is_method(self.method):
            raise InputError(f"--method is {NAMES}, not {self.method!r}")
        method = method_traits(self.method)
        given = _pairs(self.method_options)
        in_force = options_in_force(self.method, given)
        object.__setattr__(self, "method_options", {key: in_force[key] for key in given} or None)
        if is_own(self.method) and self.runtime == "docker":
            raise InputError("a bus's image holds no method of your own: use --runtime processes")
        if self.mode == "async" and not method.runs_async:
            raise InputError(f"--mode async is not for --method {self.method}: it is synchronous")
        if self.areas is not None and not method.runs_clusters:
            raise InputError(f"--areas is not for --method {self.method}")
        if self.areas is not None and method is OWN:
            raise InputError(
                f"--areas is not for --method {self.method}, which is a method for single buses:"
                " one for areas is a subclass of peeropf.AreaMethod"
            )
        if method.is_for_areas and self.areas is None:
            raise InputError(f"--method {self.method} is for areas: give --areas too, or `areas`")
        if method.is_for_areas and self.area_solver == "sweeps":
            raise InputError(f"--area-solver sweeps is not for --method {self.method}")
        if self.horizon and self.outages is not None:
            raise InputError("--outages is not for --horizon; without it, periods go in turn")
        for flag in (flag_of(x) for x in ("horizon", "outages", "control") if x in self.given()):
            if not method.over_states:
                raise InputError(f"{flag} is not for --method {self.method}: use --method lines")

    def _check_hiding(self) -> None:
        from bus_node.config.file import MOST_NOISE  # `peeropf --help` is spared its loading.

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

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        pairs = ((name, getattr(self, name), getattr(Options, name)) for name in DECLARATIONS)
        # A pandas Series cannot say whether it equals None.
        return {
            name: x for name, x, usual in pairs if x is not usual and (usual is None or x != usual)
        }

    @property
    def privacy(self) -> Privacy | None:
        if self.hide_costs is None and self.hide_loads is None:
            return None
        costs, loads = (x and float(x) for x in (self.hide_costs, self.hide_loads))
        return Privacy(float(self.epsilon or 1), costs, loads)

    @property
    def tap_ends(self) -> tuple[float, ...]:
        """The two ratios of `tap_range`, or none."""
        if self.tap_range is None:
            return ()
        with suppress(ValueError):
            low, high = map(float, str(self.tap_range).strip("[]()").split(","))
            if 0.1 <= low < high <= 10:
                return low, high
        wanted = "LOW,HIGH: two rising ratios from 0.1 to 10, such as 0.9,1.1"
        raise InputError(f"--tap-range is {wanted}, not {self.tap_range!r:.80}")

    def solver_of(self, buses: int) -> AreaSolverName:
        """Choose the solver of an area that has this many buses."""
        gains = buses >= EXACT_FROM_BUSES or method_traits(self.method).is_for_areas
        return self.area_solver or ("ipopt" if gains else "sweeps")

    def run_keys(self) -> dict[str, Any]:
        """Return the part of a bus's `[run]` table that the options decide."""
        keys: dict[str, Any] = {}
        for name, option in DECLARATIONS.items():
            if option.key and getattr(self, name) is not None:
                table = keys.setdefault(option.method_table, {}) if option.method_table else keys
                table[option.key.rpartition(".")[2]] = getattr(self, name)
        return keys

    @classmethod
    def of_run(cls, run: RunSettings, **others: Any) -> Self:
        """Read the options back from a `[run]` table, but not those of another method."""
        tables = ("", method_traits(run.method).own_table)
        keys = {name: x.key for name, x in DECLARATIONS.items() if x.method_table in tables}
        found = {name: attrgetter(key)(run) for name, key in keys.items() if key}
        if method_traits(run.method).is_for_areas:  # The folders, not the table, tell the areas.
            found["areas"] = "area"
        if not is_algorithm(run.method):  # Its class is not imported just to check these.
            del found["method_options"]
        return cls(**found | others)


DECLARATIONS: dict[str, Declaration] = {x.name: x.metadata["declaration"] for x in fields(Options)}


def flag_of(name: str) -> str:
    return "--" + name.replace("_options", "_option").replace("_", "-")


def _pairs(given: Any) -> dict[str, Any]:
    """Take a dictionary, or one or several KEY=VALUE."""
    if isinstance(given, Mapping):
        return dict(given)
    pairs: dict[str, Any] = {}
    for text in given if isinstance(given, list | tuple) else filter(None, [given]):
        key, equals, value = (part.strip() for part in str(text).partition("="))
        if not equals or pairs.setdefault(key, value) != value:
            raise InputError(
                f"--method-option takes KEY=VALUE, once for each key, not {text!r:.80}"
            )
    return pairs


def _names(given: object) -> tuple[str, ...]:
    """Take one name or several, in a list or between commas."""
    try:
        names = convert([given] if isinstance(given, str) else given or (), list[str])
    except ValidationError:
        raise InputError(f"--ignore takes names such as dcline, not {given!r}") from None
    return tuple(" ".join(names).replace(",", " ").split())


def _constraint(kind: Any) -> str | None:
    """Put a type's constraint into words, if it has one."""
    if get_origin(kind) is Literal:
        return f"is one of {', '.join(map(str, get_args(kind)))}"
    if isinstance(kind, Meta):
        return kind.description
    return next(filter(None, map(_constraint, get_args(kind))), None)
