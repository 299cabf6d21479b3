"""What each battery of a solved horizon does, and what it earns at the prices of its bus."""

import math
from dataclasses import dataclass

from launcher.run.result import Result, StorageRow


@dataclass(frozen=True)
class Schedule:
    """Each list is by period."""

    rows: list[StorageRow]
    prices: list[float]
    hours: list[float]

    @property
    def earned(self) -> float:
        """By its real power."""
        parts = zip(self.rows, self.prices, self.hours, strict=True)
        return math.fsum(row.p_mw * price * hours for row, price, hours in parts)

    def moved_mwh(self, sign: int) -> float:
        """Into the grid (1), or out of it (−1)."""
        parts = zip(self.rows, self.hours, strict=True)
        return math.fsum(max(sign * row.p_mw, 0.0) * hours for row, hours in parts)


def schedules(result: Result) -> list[Schedule]:
    if not (result.solved and result.periods and result.periods[0].storage):
        return []
    prices = [{bus.bus: bus.price_p for bus in period.buses} for period in result.periods]
    hours = [period.hours or 0.0 for period in result.periods]
    return [
        Schedule(list(rows), [each[rows[0].bus] for each in prices], hours)
        for rows in zip(*(period.storage for period in result.periods), strict=True)
    ]
