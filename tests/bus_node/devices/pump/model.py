"""A pump for the solvers. Its powers count into the grid, so they are negative."""

from dataclasses import dataclass

from bus_node.maths.device import Device, Rule, Schedule, threaded


def devices_of(states, layout):
    _, places, hours, base = layout
    for each in states[0].pumps:
        own = tuple(place[each.row] for place in places)
        yield Pumping(row=each.row, places=own, hours=tuple(hours), energy=each.pumped_mwh / base)


@dataclass(frozen=True, kw_only=True)
class Pumping(Device, Schedule):
    energy: float

    def schedule(self, mismatch):
        return self

    def nearest(self, targets, penalties):
        lack = self.energy + sum(h * x for h, x in zip(self.hours, targets, strict=True))
        worth = lack / sum(h / x for h, x in zip(self.hours, penalties, strict=True))
        return [x - worth / penalty for x, penalty in zip(targets, penalties, strict=True)]

    def rules(self):
        return [Rule(-self.energy, -self.energy, dict(enumerate(self.hours)))]

    def limit_prices(self, powers, worths, near):
        """Its energy has one worth in all periods, and it has no limit of its own to list."""
        return threaded([(x.low, x.high) for x in worths], [(0, 0)] * (len(worths) - 1)), []
