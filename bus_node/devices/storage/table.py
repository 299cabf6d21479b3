"""The table `[[storage]]`: a battery, a car or a heat store. Its powers count into the grid."""

from math import inf
from typing import Annotated, Literal, Self

from msgspec.structs import force_setattr, replace

from bus_node.devices.generator.table import Cost, Device, Generator
from bus_node.maths.settings import Count
from bus_node.schema import SMALLEST, Cells, Faults, Field

FinalEnergy = Literal["free", "keep"]
ROUNDING = 1e-3
"""The share of a battery's rating by which a reading of its energy may pass a limit."""
LOW_VOLTAGE_PU = 0.8
"""A store that must recharge is allowed the losses of its converter at this voltage."""

_Share = Annotated[float, Field(least=1e-6, most=1, expected="a share above 0 and at most 1")]


def _size(flag: str = "", example: str = "") -> Field:
    return Field(flag, least=0, most=1e15, expected="a finite number from 0", example=example)


def _varying(flag: str, example: str = "", not_above: str = "") -> Field:
    return replace(_size(flag, example), varies=True, not_above=not_above)


class Storage(Device, frozen=True, omit_defaults=True):
    KEY, NOUNS = "storage", ("battery", "batteries")
    NEEDS_HORIZON = True

    energy_mwh: Annotated[float, _size("What the battery held when the present period began.", "5")]
    energy_rating_mwh: Annotated[
        float, _varying("The most that it holds when a period ends.", "40")
    ]
    charge_rating_mw: Annotated[float, _varying("The most that it takes.", "10")]
    discharge_rating_mw: Annotated[float, _varying("The most that it gives.", "10")]
    charge_efficiency: _Share = 1.0
    discharge_efficiency: _Share = 1.0
    energy_min_mwh: Annotated[
        float, _varying("The least that it holds when a period ends.", "", "energy_rating_mwh")
    ] = 0.0
    final_energy: FinalEnergy = "free"
    """`keep` ends the horizon with at least the first energy."""
    q_min_mvar: Annotated[float, Field(least=-inf)] = 0.0
    q_max_mvar: Annotated[float, Field(most=inf)] = 0.0
    thermal_rating_mva: Annotated[
        float, Field(least=SMALLEST, most=inf, expected="a number above 0")
    ] = inf
    r_pu: Annotated[float, _size()] = 0.0
    """The converter loses this times the square of its current, and `p_loss_mw` at all times."""
    p_loss_mw: Annotated[float, _size()] = 0.0
    generator: Count | None = None
    """The row of a generator that is its converter, and gives it limits and costs."""
    drain_mw: Annotated[float, _varying("What is taken from it, and not from the grid.")] = 0.0
    self_discharge_per_hour: Annotated[
        float, Field("The share of its energy lost in an hour.", varies=True, least=0, most=0.9)
    ] = 0.0
    wear_per_mwh: Annotated[float, _varying("The cost of what it gives to its bus.")] = 0.0

    def __post_init__(self) -> None:
        """An energy that rounding has put just below 0 or above the rating is that limit."""
        nearest = max(0.0, min(self.energy_mwh, self.energy_rating_mwh))
        if 0 < abs(self.energy_mwh - nearest) <= ROUNDING * self.energy_rating_mwh:
            force_setattr(self, "energy_mwh", nearest)

    def in_period(self, patch: Cells) -> Self:
        """A period's own rating bounds its end, so it does not round the energy at the start."""
        if (store := self.patched(patch)) is not self:
            force_setattr(store, "energy_mwh", self.energy_mwh)
        return store

    def faults(self) -> Faults:
        energy, rating = self.energy_mwh, self.thermal_rating_mva
        if energy > (most := self.energy_rating_mwh):
            yield "energy_mwh", f"{energy:.10g} is above the rating, {most:.10g} MWh"
        if self.p_loss_mw > rating:
            yield "p_loss_mw", f"{self.p_loss_mw:g} is above the thermal rating, {rating:g} MVA"
        if not max(self.q_min_mvar, -rating) <= min(self.q_max_mvar, rating):
            yield "q_min_mvar", "the reactive limits leave no value within the thermal rating"

    def faults_beside(self, generators: tuple[Generator, ...]) -> Faults:
        free = (each.row for each in generators if each.ramp_mw_per_hour is None)
        if self.generator is not None and self.generator not in free:
            yield "generator", "expected one of this bus, with no ramp or other battery"

    def expand(self, generators: tuple[Generator, ...]) -> tuple[Generator, ...]:
        """Its converter is a generator whose row is the negative of the battery's."""
        if self.generator is None:
            return (*generators, self._worn(self._converter()))
        others = {each.row: each for each in generators}
        named = others.pop(self.generator, Generator(self.generator, 0.0, 0.0, 0.0, 0.0))
        return (*others.values(), self._worn(replace(named, row=-self.row)))

    def _worn(self, unit: Generator) -> Generator:
        """Add the wear to the converter's cost of what it gives."""
        if not (wear := self.wear_per_mwh):
            return unit
        if unit.cost.piecewise:
            amounts = sorted({-1.0, 0.0, 1.0, *(amount for amount, _ in unit.cost.piecewise)})
            points = tuple((x, unit.cost.at(x) + wear * max(x, 0.0)) for x in amounts)
            return replace(unit, cost=Cost(piecewise=points))
        sell = unit.price_per_mwh if unit.sell_price_per_mwh is None else unit.sell_price_per_mwh
        return replace(
            unit, cost=unit.with_price(unit.price_per_mwh + wear), sell_price_per_mwh=sell
        )

    def _converter(self) -> Generator:
        rating = self.thermal_rating_mva
        if self.q_min_mvar or self.q_max_mvar:
            rating *= 2  # The rating is then a disc. Limits that touch it would slow its price.
        most_drawn = inf if self.r_pu else self.charge_rating_mw + self.p_loss_mw
        return Generator(
            -self.row,
            p_min_mw=-min(most_drawn, rating),
            p_max_mw=min(self.discharge_rating_mw - self.p_loss_mw, rating),
            q_min_mvar=max(self.q_min_mvar, -rating),
            q_max_mvar=min(self.q_max_mvar, rating),
        )
