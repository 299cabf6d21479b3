"""The unit in which people are shown a result's powers."""

from typing import NamedTuple

from launcher.common.text import fixed
from launcher.run.result import Result


class Units(NamedTuple):
    real: str
    reactive: str
    per_mw: float
    places: int

    def number(self, mw: float | None) -> str:
        return fixed(None if mw is None else mw * self.per_mw, self.places)

    def p(self, mw: float) -> str:
        return f"{self.number(mw)} {self.real}"

    def pq(self, mw: float, mvar: float) -> str:
        return f"{self.p(mw)}, {self.number(mvar)} {self.reactive}"


MEGA, KILO = Units("MW", "MVAr", 1.0, 2), Units("kW", "kVAr", 1e3, 3)


def units_of(result: Result) -> Units:
    """Kilowatts, if less than a megawatt is supplied."""
    supplied = max(
        sum(max(row.p_mw, 0.0) for row in each.generators) + sum(row.p_mw for row in each.shed)
        for each in result.periods or [result]
    )
    return KILO if 0 < supplied < 1 else MEGA
