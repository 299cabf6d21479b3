"""The record in which the independent check of each device enters what it finds in one state."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from bus_node.devices import Devices
from bus_node.rows import Element, Limit

BINDING = 1e-4
"""A limit counts as binding within this distance, as `Finding.excess` measures it."""


class Finding(NamedTuple):
    limit: Limit
    buses: tuple[int, ...]
    excess: float
    """It is the overrun, with a power as a share of the grid's size, so any baseMVA is alike."""
    is_listed: bool
    """A result lists it when it binds. An equation, which always binds, is not listed."""


class DeviceAudit:
    """A bus that has no answer stands in with a flat voltage and no output, and gets no rows."""

    def __init__(
        self, buses: Mapping[int, Devices], hours: float, base_mva: float, size_pu: float
    ) -> None:
        self.buses, self.hours, self.base_mva, self._size_pu = buses, hours, base_mva, size_pu
        self.answers: Mapping[int, Any] = {}
        """Each bus that has an answer has its `StateResult` here."""
        self.intact: DeviceAudit | None = None
        """After an outage, this is the audit of the intact grid."""
        self.voltages = dict.fromkeys(buses, 1 + 0j)
        self.outputs: dict[tuple[int, int], complex] = {}
        """Each bus says that it generates or sheds this, by its number and the row."""
        self.settings: dict[tuple[int, int], dict[str, float]] = {}
        """Each bus says that it has this `tap` or `shift`, by its number and the line's row."""
        self.drawn = dict.fromkeys(buses, 0j)
        """The devices take this from each bus in all, in MVA. At a solution it is 0."""
        self.costs: dict[int, list[float]] = defaultdict(list)
        """Each device enters its cost per hour here, by its bus."""
        self.findings: list[Finding] = []
        self.tables: dict[str, list[Any]] = defaultdict(list)
        """The devices enter their rows here, by the name of their table in a `Result`."""

    def note(
        self,
        element: Element,
        id: int,
        buses: tuple[int, ...],
        overruns: Mapping[str, float],
        *,
        are_powers: bool = True,
        name_buses: bool = False,
        is_listed: bool = True,
    ) -> None:
        """Keep those of an element's limits that bind or are overrun.

        The overruns go by the limits' names. They are in MW, MVAr, MVA or MWh if they
        `are_powers`, and otherwise in p.u. or radians.
        """
        base, size = (self.base_mva, self._size_pu) if are_powers else (1.0, 1.0)
        slack = -BINDING * base * size
        for name, overrun in overruns.items():
            if not overrun <= slack:  # NaN is kept.
                limit = Limit(element, id, name, None, overrun / base, buses if name_buses else ())
                self.findings.append(Finding(limit, buses, limit.overrun_pu / size, is_listed))
