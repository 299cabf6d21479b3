"""A bus's private config, as `bus.toml` holds it: MW, MVAr and degrees, units in the names."""

import math
from typing import Literal

from msgspec import field

from bus_node.maths.settings import (
    Count,
    Positive,
    RunSettings,
    Table,
)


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


class Bus(Table, frozen=True):
    number: int
    v_min_pu: float
    v_max_pu: Positive
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    """Consumed at 1 p.u."""
    shunt_mvar: float = 0.0
    """Injected at 1 p.u."""
    name: str = ""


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


class Service(Table, frozen=True, omit_defaults=True):
    listen: str = ""
    insecure: bool = False
    """Talk to neighbours without TLS."""
    tls: Tls = Tls()
    tick_seconds: Positive = 1.0
    """How often a waiting bus tells its neighbours that it is alive."""
    resend_ticks: Count = 5
    """How many ticks a message may go unacknowledged before it is sent again."""
    checkpoint_seconds: Positive = 2.0


class BusConfig(Table, frozen=True):
    format: Literal[1]
    run: RunSettings
    bus: Bus
    service: Service = Service()
    generators: tuple[Generator, ...] = field(default=(), name="generator")
    lines: tuple[Line, ...] = field(default=(), name="line")
    neighbours: tuple[Neighbour, ...] = field(default=(), name="neighbour")
