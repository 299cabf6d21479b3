"""The public settings: the `[run]` table of `bus.toml`, alike at every bus of an island."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

Mode = Literal["lockstep", "async"]
FlowLimit = Literal["S", "P", "I"]
Solver = Literal["daqp", "ecos", "clarabel"]
StopRule = Literal["balance", "consensus", "objective"]

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1)]

MAX_PERIODS = 2016
"""Of a horizon: a week in steps of five minutes."""
MAX_OUTAGES = 2000


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a TOML file, in which a misspelt key is an error."""


class Scales(Struct, frozen=True):
    """Rough public sizes of the whole network, in per unit."""

    admittance: float
    load: float
    """Of one bus."""
    price: float
    cost: float
    """Of one bus. Where it is below load × price, it tightens the stop."""


class PaperSettings(Table, frozen=True):
    rho: Positive = 1e6
    solver: Solver = "daqp"
    inner_tolerance: Positive = 1e-10
    max_passes: Count = 20
    stop: StopRule = "balance"
    threshold: Positive = 1e-6
    """Of the `consensus` and `objective` rules."""


class Horizon(Table, frozen=True, omit_defaults=True):
    """The periods that are planned together. They follow each other in a cycle, without end."""

    periods: Annotated[int, Meta(ge=1, le=MAX_PERIODS)]
    hours: Positive | tuple[Positive, ...] = 1.0
    """The length of every period, or of each."""
    offset_hours: float = 0.0
    """A cycle began so long after 1970 did, in UTC. For a day, that is the hour of its start."""
    rolling: bool = True
    """Whether it moves on with the clock. If not, it always begins with the first period."""
    time_zone: str = ""
    """With one, the cycle and its offset are counted on that zone's clocks, and not in UTC."""

    @property
    def lengths(self) -> tuple[float, ...]:
        return self.hours if isinstance(self.hours, tuple) else (self.hours,) * self.periods


class RunSettings(Table, frozen=True, omit_defaults=True, kw_only=True):
    id: Annotated[str, Meta(min_length=1, max_length=200)]
    base_mva: Positive
    bus_count: Count
    admittance_scale_pu: Positive
    load_scale_mw: Positive
    price_scale_per_mwh: Positive
    cost_scale_per_hour: Positive | None = None
    method: str = "lines"
    mode: Mode = "lockstep"
    flow_limit: FlowLimit = "S"
    tolerance_pu: Positive = 1e-4
    max_rounds: Count = 20_000
    rounds: Count | None = None
    """Run exactly this many rounds, whatever the stopping rule says."""
    paper: PaperSettings = PaperSettings()
    horizon: Horizon | None = None
    outages: Annotated[int, Meta(ge=0, le=MAX_OUTAGES)] = 0
    """The dispatch must survive this many. What fails in each is known only where it fails."""
    method_options: dict[str, bool | int | float | str] = {}

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def periods(self) -> int:
        return 1 if self.horizon is None else self.horizon.periods

    @property
    def states(self) -> int:
        """Count the states of the grid that are solved together."""
        return self.periods + self.outages

    @property
    def scales(self) -> Scales:
        return Scales(
            admittance=self.admittance_scale_pu,
            load=self.load_scale_mw / self.base_mva,
            price=self.price_scale_per_mwh * self.base_mva,
            cost=self.cost_scale_per_hour or math.inf,
        )
