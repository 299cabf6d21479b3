"""The table `[[pump]]`. Its rows are numbered with those of the generators."""

from typing import Annotated

from bus_node.devices.generator.table import Device, Generator
from bus_node.schema import Field


class Pump(Device, frozen=True):
    KEY, NOUNS = "pump", ("pump", "pumps")
    NEEDS_HORIZON = True

    pumped_mwh: Annotated[float, Field("What the pump must take.", least=0, example="10")]
    pump_rating_mw: Annotated[float, Field(varies=True, least=0, example="5")]

    def expand(self, generators):
        return (*generators, Generator(self.row, -self.pump_rating_mw, 0.0, 0.0, 0.0))
