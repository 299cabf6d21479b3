"""The rows of the tables that a bus reports. The result of a whole run holds the same rows.

A column is declared here alone: the JSON, the CSV files, the summary and the report follow.
"""

from collections.abc import Iterable, Sequence
from math import fsum
from typing import Any, Literal

from msgspec import UNSET, Struct, field
from msgspec.structs import replace

FROM_THE_LAUNCHER: Any = UNSET
"""The default of a column that the launcher fills in. A bus's own JSON leaves it out."""

Element = Literal["bus", "generator", "branch", "storage", "dc_line"]


class BusRow(Struct, frozen=True):
    bus: int
    vm_pu: float
    va_deg: float
    """No bus fixes an angle, so in a bus's own report only differences have a meaning."""
    price_p: float
    """The price of real power, per MWh."""
    price_q: float
    """The price of reactive power, per MVArh."""
    mismatch_pu: float = FROM_THE_LAUNCHER
    name: str = FROM_THE_LAUNCHER
    area: str = FROM_THE_LAUNCHER
    """It is empty for a bus that runs alone."""


def with_all_prices(states: Sequence[BusRow]) -> BusRow:
    """Give a bus in the intact grid the prices of a load that it has after every outage too."""
    price_p, price_q = fsum(x.price_p for x in states), fsum(x.price_q for x in states)
    return replace(states[0], price_p=price_p, price_q=price_q)


class GeneratorRow(Struct, frozen=True, omit_defaults=True):
    row: int
    """It counts from 1 over all rows of the case, those out of service included."""
    bus: int
    p_mw: float
    q_mvar: float
    cost: float = FROM_THE_LAUNCHER
    element: str = ""
    """The table of a pandapower network in which it has `index`, such as `ext_grid`."""
    index: int | None = None


class StorageRow(Struct, frozen=True, omit_defaults=True):
    """What a battery does in one period of a horizon. Its powers count into the grid."""

    row: int
    bus: int
    p_mw: float
    q_mvar: float
    energy_mwh: float
    """What it holds when the period ends."""
    element: str = ""
    index: int | None = None


class SettlementRow(Struct, frozen=True):
    """A bus's net real withdrawal over all periods, and what that comes to at its own prices."""

    bus: int
    taken_mwh: float = 0.0
    given_mwh: float = 0.0
    payment: float = 0.0
    """It is negative if the bus is paid."""


def hourly_bill(bus: BusRow, mw: float) -> SettlementRow:
    """Settle one hour of this net withdrawal."""
    return SettlementRow(bus.bus, max(0.0, mw), max(0.0, -mw), mw * bus.price_p)


def summed(bus: int, parts: Iterable[tuple[float, SettlementRow]]) -> SettlementRow:
    """Add up bills, each times its factor, such as the hours for which an hourly one holds."""
    terms = ((x * row.taken_mwh, x * row.given_mwh, x * row.payment) for x, row in parts)
    return SettlementRow(bus, *map(fsum, zip(*terms, strict=True)))


class ControlRow(Struct, frozen=True):
    """Where a bus has put the transformer of one of its lines, in terms of its `[[control]]`."""

    row: int
    bus: int
    tap: float
    shift_deg: float


class LineFlow(Struct, frozen=True):
    """The power that leaves a bus through one of its lines. An open line carries nothing."""

    row: int
    bus: int
    neighbour: int
    p_mw: float
    q_mvar: float
    loading: float | None
    """The limited quantity at the heavier end as a share of the rating, or None if unrated."""


class Limit(Struct, frozen=True, omit_defaults=True):
    """A limit that an answer touches or overruns."""

    element: Element
    id: int
    """The bus's number, or the row of the generator, branch, battery or DC line."""
    limit: str
    """Its name, such as v_max, flow or ramp_up. The manual's page on results lists them all."""
    price: float | None = field(default_factory=lambda: None)  # So that None is written too.
    """How much the cost per hour falls for each MVA, MW, MVAr, p.u. or degree by which the limit is
    eased, or the whole cost for each MWh. A bus gives its own end's share of a line's price. It is
    None if the buses have not settled, or cannot tell."""
    overrun_pu: float = FROM_THE_LAUNCHER
    """It is negative inside the limit, and in radians for an angle."""
    at: tuple[int, ...] = ()
    """The element's buses, for a ramp or a battery, and where another element has the same row."""
    price_at_from: float | None = None
    """The part of a flow limit's price that arises at the from end."""

    def __str__(self) -> str:
        where = f" at bus {self.at[0]}" if self.at else ""
        return f"{self.limit} of {self.element.replace('dc_', 'DC ')} {self.id}{where}"
