"""The tables of a bus or an area other than its devices, and the config that holds them all."""

import math
from collections.abc import Iterable
from math import inf
from typing import Annotated, Any, Literal, Self, get_args

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from bus_node.clock.times import Span, Stretch, Times
from bus_node.devices import DEVICES, Devices
from bus_node.maths.registry import method_traits
from bus_node.maths.settings import Count, Positive, RunSettings, Table
from bus_node.schema import SMALLEST, Cells, Column, Faults, Field, Patch, Row, settable

HIGHEST_V_MIN = 5.0
BRANCHES = ("line", "trafo", "trafo3w", "impedance")
"""The tables of pandapower whose elements become lines."""
FixedTable = Literal[
    "load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "storage", "ward", "xward"
]
"""The tables of pandapower whose elements may have a fixed power."""
_OF_GENERATORS = ("gen", "ext_grid", "dcline", "poly_cost")
_OF_AC_LINES = (
    *("charging_pu", "conductance_pu", "tap", "shift_deg"),
    *("rating_mva", "emergency_rating_mva", "angle_min_deg", "angle_max_deg"),
)
AreaSolverName = Literal["ipopt", "sweeps"]

_ABOVE_0 = Field(varies=True, least=SMALLEST, most=inf, expected="a number above 0")
_V_MIN = Field(
    varies=True,
    least=0,
    most=HIGHEST_V_MIN,
    expected="at least 0, in per unit such as 0.95",
    not_above="v_max_pu",
    example="0.95",
)


class Line(Row, frozen=True, omit_defaults=True):
    """A circuit that touches this bus. Both its ends must describe it alike."""

    KEY, NOUNS = "line", ("line", "lines")
    MORE_COLUMNS = ("line",)

    row: Count
    """Tells parallel circuits apart: the row in the case file, if there is one."""
    from_bus: int
    to_bus: int
    r_pu: Annotated[float, Field(example="0.02")]
    x_pu: Annotated[float, Field(example="0.1")]
    charging_pu: Annotated[float, Field(example="0.02")] = 0.0
    tap: Annotated[Positive, Field(least=SMALLEST)] = 1.0
    shift_deg: float = 0.0
    rating_mva: Annotated[Positive, replace(_ABOVE_0, example="60")] = inf
    angle_min_deg: Annotated[float, Field(least=-inf, not_above="angle_max_deg")] = -inf
    angle_max_deg: Annotated[float, Field(most=inf)] = inf
    open: bool = False
    """Whether it is switched out at this end. The two ends may differ on that."""
    conductance_pu: float = 0.0
    """A transformer's iron losses go to earth, half at each end like the charging."""
    table: str = ""
    """With `index`, this is what pandapower calls it, so that a profile can name it so."""
    index: int | None = None
    emergency_rating_mva: Annotated[Positive | None, replace(_ABOVE_0, varies=False)] = None
    """After an outage this takes the place of its rating."""

    def unnamed(self) -> "Line":
        return replace(self, table="", index=None) if self.table else self

    def changes(self, patch: Cells) -> dict[str, Any]:
        """The column `line` has 1 for a closed line, and 0 for an open one."""
        changes = super().changes(patch)
        if (closed := patch.get(("line", self.row))) is not None:
            changes["open"] = not closed
        return changes

    def in_period(self, patch: Cells) -> Self:
        """No period closes a line that its operator has opened."""
        line = self.patched(patch)
        return replace(line, open=True) if self.open else line

    def faults(self) -> Faults:
        if math.hypot(self.r_pu, self.x_pu) < SMALLEST:
            yield "x_pu", "r_pu and x_pu cannot both be 0"


class DcLine(Line, frozen=True, omit_defaults=True):
    """A line with no impedance, whose flow its two converters choose. Each is a generator.

    If P enters it at the from end, P − loss_mw − loss_share·P leaves at the other, at either sign.
    """

    KEY = "dc_line"

    r_pu: float = 0.0
    x_pu: float = 0.0
    loss_mw: float = 0.0
    loss_share: Annotated[float, Field(least=-1, most=0.5)] = 0.0
    dc_row: Count | None = None
    """Results list it under this row, if that is not its `row`, which no other line may have."""

    def faults(self) -> Faults:
        plain = DcLine(self.row, self.from_bus, self.to_bus)
        for key in ("r_pu", "x_pu", *_OF_AC_LINES):
            if getattr(self, key) != getattr(plain, key):
                yield key, "a DC line has no such key; its converters have its limits"


class Element(Row, frozen=True, omit_defaults=True):
    """Something at a bus, in pandapower's terms and with its signs.

    With a `row` it names that generator. Without one, a load or a motor names a part of the bus's
    load, and any other is fixed: it feeds in or draws its power beside the load.
    """

    KEY = "element"

    table: Literal[
        FixedTable,
        "gen",
        "ext_grid",
        "dcline",
        "poly_cost",
        "bus",
        "line",
        "trafo",
        "trafo3w",
        "impedance",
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
        """It is 1 if the element's power counts as an injection, and -1 if it is drawn."""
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
        """What it feeds in, in MW and MVAr. A generator's output is not fixed, and counts as 0."""
        if self.row is not None or self.left_out or not self.in_service:
            return 0j
        return self.sign * self.scaling * complex(self.p_mw, self.q_mvar)

    def column(self, key: str) -> Column:
        return Column(f"{self.table}.{key}", self.index)

    def faults(self) -> Faults:
        if self.table in _OF_GENERATORS and not (self.row or self.left_out):
            yield "", f"missing key `row`, that of the generator which {self.label} names"
        if self.table in ("bus", *BRANCHES) and self.injection:
            yield "", f"{self.label} is only a name here, and has no power of its own"


def left_out(table: Any, index: int) -> Element:
    """Make the element that only names something which is out of service."""
    return Element(table, index, in_service=False, left_out=True)


def generator_element(elements: Iterable[Element], row: int) -> Element | None:
    """Find the element that is the generator of that row. Its cost has the same row."""
    return next((x for x in elements if x.row == row and x.table != "poly_cost"), None)


def fixed_injection(elements: Iterable[Element]) -> complex:
    return sum((each.injection for each in elements if not each.is_load), 0j)


class Scaled(Table, frozen=True, omit_defaults=True):
    """How much of a bus's load, or of its fixed generation, a public scale has multiplied."""

    part: str
    """It is `load` or `fixed`."""
    factor: float = 1.0
    p_mw: float | None = None
    """The real power before the factor, or None if the scale multiplies none."""
    q_mvar: float | None = None
    has_rest: bool = False
    """Whether some power that it leaves alone is added to those, be it 0 for now."""


class Bus(Devices, Row, frozen=True):
    KEY, ID, NOUNS = "bus", "number", ("bus", "buses")

    number: int
    v_min_pu: Annotated[float, _V_MIN]
    v_max_pu: Annotated[Positive, replace(_ABOVE_0, example="1.05")]
    load_mw: Annotated[float, Field("The bus's real load.", varies=True, example="0")] = 0.0
    """Its demand, without any fixed generation."""
    load_mvar: Annotated[float, Field("The bus's reactive load.", varies=True, example="0")] = 0.0
    shunt_mw: Annotated[float, Field(varies=True)] = 0.0
    """The shunt consumes this at 1 p.u., and injects `shunt_mvar`."""
    shunt_mvar: Annotated[float, Field(varies=True)] = 0.0
    name: str = ""
    shed_price_per_mwh: Positive | None = None
    """At this price any part of the load may be shed."""
    shed_row: Annotated[int, Meta(ge=0)] = 0
    """The row under which results list what is shed, among the generators."""
    elements: tuple[Element, ...] = field(default=(), name="element")
    scaled: tuple[Scaled, ...] = ()
    """A period notes this at a bus that hides its load, so that a scale draws no new noise."""

    @property
    def net_load(self) -> complex:
        """What it draws, in MW and MVAr, before its generators and its shunt."""
        return complex(self.load_mw, self.load_mvar) - fixed_injection(self.elements)

    def rows(self) -> list[Row]:
        """List the bus itself and its devices."""
        return [self, *self.generators, *self.other_devices()]


TABLES: tuple[type[Row], ...] = (Bus, *DEVICES.values(), Line)
"""The kinds of row that a profile or an update may change."""
UPDATABLE = {table: own for table in TABLES if (own := [x for x in settable(table) if x.flag])}
"""The fields that an update may set, by their table."""


class Neighbour(Row, frozen=True, omit_defaults=True):
    KEY, ID = "neighbour", "bus"

    bus: int
    address: str = ""
    v_min_pu: Annotated[float | None, _V_MIN] = None
    """Only the paper's method needs the neighbour's voltage band."""
    v_max_pu: Annotated[float | None, Field(varies=True, most=inf)] = None


class Outage(Row, frozen=True, omit_defaults=True):
    """A service's own part in one of the run's outages: the rows of what fails there."""

    KEY, ID = "outage", "number"

    number: Count
    lines: tuple[Count, ...] = ()
    generators: tuple[Count, ...] = ()


class Tls(Table, frozen=True):
    """The paths of a bus's credentials, relative to its folder."""

    authority: str = "authority.pem"
    certificate: str = "bus.pem"
    key: str = "bus.key"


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
    """Whether the metrics include the bus's cost, outputs, voltage and price."""
    profile: str = ""
    """A CSV table of periods to follow, relative to the folder."""
    period_seconds: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """The length of each period. Without it, the column `period` says when each begins."""
    time_zone: str = ""
    """The IANA name of the zone of the profile's times. By default it is the machine's."""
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
    """The factor of the square in the cost of such a value."""


class HorizonData(Struct, frozen=True):
    """The periods of a horizon, from the present one on. `states_of` gives the data of each."""

    names: tuple[str, ...]
    hours: tuple[float, ...]
    values: tuple[Patch, ...]
    """The patch that turns the written data into those of each state."""
    count: int = 0
    """How many periods have passed. That modulo their number is the present one's slot."""
    before_mw: dict[int, float] = {}
    """By row, the outputs of ramped generators in the period that has just passed."""
    before_hours: float | None = None
    """For a served bus, the length of the period that has just passed."""
    spans: tuple[Span, ...] = ()
    """When each period falls, if that is known."""
    assumed: tuple[bool, ...] = ()
    """For each period of a served bus, whether its forecast fails to reach it."""
    times: Times | None = None
    """The times of the profile's rows, where a launcher takes those rows as the periods."""


class ServiceConfig(Struct, frozen=True, kw_only=True):
    """The private data and settings of one service, which is a lone bus or an area."""

    run: RunSettings
    buses: tuple[Bus, ...]
    area: str = ""
    """The area's name. A lone bus has none, and goes by its number."""
    service: Service = Service()
    lines: tuple[Line, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()
    outages: tuple[Outage, ...] = ()
    ahead: HorizonData | None = None
    """Under a horizon the other fields are as written, and this says what each period changes."""
    period: Stretch | None = None
    """The period in force, at a bus that follows the clock."""
    privacy: Privacy | None = None
    """What it is to hide. Nothing may solve with the config until `with_noise` has cleared this."""
    draws: tuple[Draw, ...] = ()
    """The draws that a launcher has made on its behalf."""

    @property
    def numbers(self) -> tuple[int, ...]:
        """The numbers of its buses. The first stands for the service, wherever one number must."""
        return tuple(bus.number for bus in self.buses)

    @property
    def label(self) -> str:
        return f"area {self.area}" if self.area else f"bus {self.numbers[0]}"

    @property
    def name(self) -> str:
        """The name of its folder, container and host."""
        return self.label.replace(" ", "-")

    @property
    def is_exact(self) -> bool:
        """Whether it needs Ipopt. A bus by itself does only under a method for areas."""
        chosen = self.service.area_solver == "ipopt" and bool(self.area)
        return chosen or method_traits(self.run.method).is_for_areas

    @property
    def title(self) -> str:
        """What people call the service, if they have a name for it."""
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

    def rows(self) -> list[Row]:
        """List every bus, device and line."""
        return [*(row for bus in self.buses for row in bus.rows()), *self.lines]
