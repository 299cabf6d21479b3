"""The private config of a bus or an area, as `bus.toml` holds it, with the units in the names."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta, Struct, field
from msgspec.structs import force_setattr, replace

from bus_node.clock.times import Span, Stretch, Times
from bus_node.config.columns import Period
from bus_node.maths.settings import Count, Positive, RunSettings, Table


class Cost(Table, frozen=True, omit_defaults=True):
    """Per hour, against MW or MVAr. Give one of the two forms; neither means no cost."""

    polynomial: tuple[float, ...] = ()
    """Highest order first."""
    piecewise: tuple[tuple[float, float], ...] = ()
    """Points (amount, cost). The cost is the maximum of the lines through successive points."""


class Capability(Table, frozen=True):
    """The reactive range at two levels of real output. Straight lines through them bound it."""

    p1_mw: float
    q1_min_mvar: float
    q1_max_mvar: float
    p2_mw: float
    q2_min_mvar: float
    q2_max_mvar: float


class Generator(Table, frozen=True, omit_defaults=True):
    row: Count
    """Names the generator in results and updates: its row in the case file, if there is one."""
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    cost: Cost = Cost()
    reactive_cost: Cost = Cost()
    q_per_p: float | None = None
    """Holds a dispatchable load at a fixed power factor."""
    capability: Capability | None = None
    ramp_mw_per_hour: Annotated[float, Meta(ge=0)] | None = None
    """Bounds the change of its real output between two periods of a horizon."""
    output_mw: float | None = None
    """What it gives when the first period begins. Its ramp counts from there."""

    @property
    def implied_q_per_p(self) -> float | None:
        """In MATPOWER, a dispatchable load with just one reactive limit keeps its power factor."""
        if self.p_min_mw < 0 == self.p_max_mw and (self.q_min_mvar == 0) != (self.q_max_mvar == 0):
            return (self.q_min_mvar or self.q_max_mvar) / self.p_min_mw
        return None


FinalEnergy = Literal["free", "keep"]
ROUNDING = 1e-3
"""The share of a battery's rating by which a reading of its energy may pass a limit."""


class Storage(Table, frozen=True, omit_defaults=True):
    """A battery behind a converter. Its powers count into the grid."""

    row: Count
    """Names the battery in results and updates."""
    energy_mwh: float
    """When the first period begins."""
    energy_rating_mwh: float
    charge_rating_mw: float
    discharge_rating_mw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    energy_min_mwh: float = 0.0
    final_energy: FinalEnergy = "free"
    """`keep` ends the horizon with at least the first energy."""
    q_min_mvar: float = 0.0
    q_max_mvar: float = 0.0
    thermal_rating_mva: float = math.inf
    r_pu: float = 0.0
    """The converter loses this times the square of its current, and `p_loss_mw` at all times."""
    p_loss_mw: float = 0.0
    generator: Count | None = None
    """The row of one that is its converter, with limits and costs that a profile can change."""

    def __post_init__(self) -> None:
        """An energy that a meter's rounding has put just beyond a limit is that limit."""
        nearest = max(self.energy_min_mwh, min(self.energy_mwh, self.energy_rating_mwh))
        if 0 < abs(self.energy_mwh - nearest) <= ROUNDING * self.energy_rating_mwh:
            force_setattr(self, "energy_mwh", nearest)


class Line(Table, frozen=True, omit_defaults=True):
    """A circuit that touches this bus. Both its ends must describe it alike."""

    row: Count
    """Tells parallel circuits apart: the row in the case file, if there is one."""
    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    charging_pu: float = 0.0
    tap: Positive = 1.0
    shift_deg: float = 0.0
    rating_mva: Positive = math.inf
    angle_min_deg: float = -math.inf
    angle_max_deg: float = math.inf
    open: bool = False
    """Switched out at this end. The two ends may differ on it."""
    conductance_pu: float = 0.0
    """To earth, half at each end like the charging: a transformer's iron losses."""
    table: str = ""
    """With `index`, what pandapower calls it, so that a profile can."""
    index: int | None = None

    def unnamed(self) -> "Line":
        return replace(self, table="", index=None) if self.table else self


FixedTable = Literal[
    "load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "storage", "ward", "xward"
]
"""The tables of pandapower whose elements may have a fixed power."""


class Element(Table, frozen=True, omit_defaults=True):
    """Something at a bus, in pandapower's terms and with its signs.

    With a `row` it names that generator. Without one, a load or a motor names a part of the bus's
    load, and any other is fixed: it feeds in or draws its power beside the load.
    """

    table: Literal[
        FixedTable, "gen", "ext_grid", "poly_cost", "bus", "line", "trafo", "trafo3w", "impedance"
    ]
    index: int
    p_mw: float = 0.0
    q_mvar: float = 0.0
    scaling: float = 1.0
    in_service: bool = True
    row: Count | None = None
    holds_voltage: bool = False
    """Whether the bus's voltage band is its set-point."""
    left_out: bool = False
    """Whether it is only a name, of something that the model does not have."""

    @property
    def label(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def sign(self) -> int:
        """Of its power, as an injection."""
        return 1 if self.table.endswith(("gen", "ext_grid")) else -1

    @property
    def is_load(self) -> bool:
        return self.row is None and not self.left_out and self.table.endswith(("load", "motor"))

    @property
    def is_fixed(self) -> bool:
        """Whether it can feed in or draw a fixed power beside the load, be it 0 for now."""
        named = self.row is not None or self.left_out or self.is_load
        return not named and self.table in get_args(FixedTable)

    @property
    def injection(self) -> complex:
        """In MW and MVAr. That of a generator is not fixed, and counts as none."""
        if self.row is not None or self.left_out or not self.in_service:
            return 0j
        return self.sign * self.scaling * complex(self.p_mw, self.q_mvar)


def left_out(table: Any, index: int) -> Element:
    """The name of what is out of service."""
    return Element(table, index, in_service=False, left_out=True)


def generator_element(elements: Iterable[Element], row: int) -> Element | None:
    """The one that is the generator of that row. Its cost has the same row."""
    return next((x for x in elements if x.row == row and x.table != "poly_cost"), None)


def fixed_injection(elements: Iterable[Element]) -> complex:
    return sum((each.injection for each in elements if not each.is_load), 0j)


class Scaled(Table, frozen=True, omit_defaults=True):
    """How much of a bus's load, or of its fixed generation, a public scale has multiplied."""

    part: str
    """`load` or `fixed`."""
    factor: float = 1.0
    p_mw: float | None = None
    """Before the factor. It is None if the scale multiplies no real power."""
    q_mvar: float | None = None
    has_rest: bool = False
    """Whether some power that it leaves alone is added to those, be it 0 for now."""


class Bus(Table, frozen=True):
    number: int
    v_min_pu: float
    v_max_pu: Positive
    load_mw: float = 0.0
    """Its demand, without any fixed generation."""
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    """Consumed at 1 p.u."""
    shunt_mvar: float = 0.0
    """Injected at 1 p.u."""
    name: str = ""
    shed_price_per_mwh: Positive | None = None
    """At this price any part of the load may be shed."""
    shed_row: Annotated[int, Meta(ge=0)] = 0
    """The row under which results list what is shed, among the generators."""
    generators: tuple[Generator, ...] = field(default=(), name="generator")
    elements: tuple[Element, ...] = field(default=(), name="element")
    storage: tuple[Storage, ...] = ()
    scaled: tuple[Scaled, ...] = ()
    """A period notes this at a bus that hides its load, so that a scale draws no new noise."""

    @property
    def net_load(self) -> complex:
        """What it draws, in MW and MVAr, before its generators and its shunt."""
        return complex(self.load_mw, self.load_mvar) - fixed_injection(self.elements)


class Neighbour(Table, frozen=True, omit_defaults=True):
    bus: int
    address: str = ""
    v_min_pu: float | None = None
    """The neighbour's voltage band, which only the paper's method needs."""
    v_max_pu: float | None = None


class Tls(Table, frozen=True):
    """Paths, relative to the bus's folder."""

    authority: str = "authority.pem"
    certificate: str = "bus.pem"
    key: str = "bus.key"


AreaSolverName = Literal["ipopt", "sweeps"]


class Service(Table, frozen=True, omit_defaults=True):
    listen: str = ""
    insecure: bool = False
    """Talk to neighbours without TLS."""
    tls: Tls = Tls()
    tick_seconds: Annotated[float, Meta(ge=0.001, le=3600)] = 1.0
    """How often a waiting bus tells its neighbours that it is alive."""
    resend_ticks: Count = 5
    """How many ticks a message may go unacknowledged before it is sent again."""
    checkpoint_seconds: Positive = 2.0
    metrics: str = ""
    """Where to serve Prometheus metrics, without TLS."""
    metrics_private: bool = False
    """Whether they include the bus's cost, outputs, voltage and price."""
    profile: str = ""
    """A CSV table of periods to follow, relative to the folder."""
    period_seconds: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """The length of each. Without it, the column `period` says when each begins."""
    time_zone: str = ""
    """Of those times, as an IANA name. Without it they are in the machine's zone."""
    area_solver: AreaSolverName = "sweeps"
    """How an area solves its own problem in each round."""
    update_seconds: Annotated[float, Meta(ge=0.01, le=86400)] | None = None
    """Updates are held back until the next multiple of this on the clock."""


class Privacy(Table, frozen=True):
    """What a service hides. Each of its costs and loads is hidden with this ε."""

    epsilon: Positive = 1.0
    cost_per_mwh: Positive | None = None
    """Hide a shift of up to this much in a generator's marginal costs."""
    load_mw: Positive | None = None
    """Hide a change of up to this much in a load, its MW and its MVAr added."""


class Draw(Struct, frozen=True, omit_defaults=True):
    """The noisy form of one value of a cost or a load."""

    bus: int
    of: str
    data: str
    """A digest of the true value, with its Δ and ε."""
    epsilon: float
    values: tuple[float, ...]
    limits: tuple[tuple[float, float], ...] = ()
    """For each of a generator's costs, those of its knots that its limits gave."""
    delta: float = 0.0
    """It is 0 in a draw that knows of no level."""
    spends: int = 1
    """How many times ε it has spent. A value that builds on an earlier one spends 2."""
    places: tuple[int, ...] = ()
    """The true value in whole steps, if later values build on this one."""
    curvature: float = 0.0
    """Of such a value, the factor of the square in its cost."""


class Ahead(Struct, frozen=True):
    """The periods of a horizon, from the present one on."""

    names: tuple[str, ...]
    hours: tuple[float, ...]
    values: tuple[Period, ...]
    """What the profile sets in each."""
    count: int = 0
    """How many periods have passed. That modulo their number is the present one's slot."""
    before_mw: dict[int, float] = {}
    """By row, the outputs of ramped generators in the period that has just passed."""
    before_hours: float | None = None
    """The length of that period, for a served bus."""
    spans: tuple[Span, ...] = ()
    """When each falls, if that is known."""
    assumed: tuple[bool, ...] = ()
    """For a served bus, whether its forecast does not reach each."""
    times: Times | None = None
    """For a launcher, those of the profile's rows, if these are the periods."""
    declared: "tuple[ServiceConfig, ...]" = ()
    """Each with its noise, in place of the `values`, which would give the true data away."""


class ServiceConfig(Struct, frozen=True, kw_only=True):
    """Of one or more buses."""

    run: RunSettings
    buses: tuple[Bus, ...]
    area: str = ""
    """Its name. A lone bus has none, and goes by its number."""
    service: Service = Service()
    lines: tuple[Line, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()
    ahead: Ahead | None = None
    """Under a horizon the data in force are the others as written, and these."""
    period: Stretch | None = None
    """The one in force, at a bus that follows the clock."""
    privacy: Privacy | None = None
    """What has yet to get its noise, before anything may solve with it."""
    draws: tuple[Draw, ...] = ()
    """Those that a launcher has made on its behalf."""

    @property
    def numbers(self) -> tuple[int, ...]:
        """The first stands for the whole service, wherever one number must."""
        return tuple(bus.number for bus in self.buses)

    @property
    def label(self) -> str:
        return f"area {self.area}" if self.area else f"bus {self.numbers[0]}"

    @property
    def name(self) -> str:
        """Of its folder, container and host."""
        return self.label.replace(" ", "-")

    @property
    def is_exact(self) -> bool:
        """Whether it needs Ipopt. A bus by itself never does."""
        return self.service.area_solver == "ipopt" and bool(self.area)

    @property
    def title(self) -> str:
        """What people call it, if anything."""
        return self.area or self.buses[0].name

    @property
    def border(self) -> tuple[int, ...]:
        """The buses that its certificate names. An area's others are its secret."""
        return tuple(sorted({bus for bus, _ in self.ties})) if self.area else self.numbers

    @property
    def ties(self) -> list[tuple[int, int]]:
        """The pairs of one of its buses and a neighbour."""
        own = set(self.numbers)
        ends = {(line.from_bus, line.to_bus) for line in self.lines}
        return sorted({(a, b) if a in own else (b, a) for a, b in ends if (a in own) != (b in own)})
