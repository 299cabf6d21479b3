"""A battery. Within one period it is one more generator, whose row is the negative of its own."""

from collections.abc import Iterator
from math import inf

from msgspec.structs import replace

from bus_node.config.tables import Bus, Generator, Storage


def with_converters(bus: Bus) -> Bus:
    """With those generators, after its others, in place of its batteries."""
    if not bus.storage:
        return bus
    others = {each.row: each for each in bus.generators}
    converters = [_converter(each, others.pop(each.generator or 0, None)) for each in bus.storage]
    return replace(bus, generators=(*others.values(), *converters), storage=())


def _converter(battery: Storage, named: Generator | None) -> Generator:
    row, rating = -battery.row, battery.thermal_rating_mva
    if battery.generator is not None:
        return Generator(row, 0.0, 0.0, 0.0, 0.0) if named is None else replace(named, row=row)
    if battery.q_min_mvar or battery.q_max_mvar:
        rating *= 2  # The rating is then a disc. Limits that touch it would slow its price down.
    most_drawn = inf if battery.r_pu else battery.charge_rating_mw + battery.p_loss_mw
    return Generator(
        row,
        p_min_mw=-min(most_drawn, rating),
        p_max_mw=min(battery.discharge_rating_mw - battery.p_loss_mw, rating),
        q_min_mvar=max(battery.q_min_mvar, -rating),
        q_max_mvar=min(battery.q_max_mvar, rating),
    )


def battery_complaints(battery: Storage) -> Iterator[tuple[str, str]]:
    """Each with its key."""
    for key in ("charge_efficiency", "discharge_efficiency"):
        if not 1e-6 <= (value := getattr(battery, key)) <= 1:
            percent = f", such as {value / 100:g} for {value:g}%" if 10 <= value <= 100 else ""
            yield key, f"expected a share above 0 and at most 1{percent}, got {value:g}"
    for key in _SIZES:
        if not 0 <= (value := getattr(battery, key)) <= 1e15:
            yield key, f"expected a finite number from 0, got {value:g}"
    energy, rating = battery.energy_mwh, battery.thermal_rating_mva
    if energy > (most := battery.energy_rating_mwh):
        yield "energy_mwh", f"{energy:.10g} is above the rating, {most:.10g} MWh"
    if energy < (least := battery.energy_min_mwh):
        yield "energy_mwh", f"{energy:.10g} is below the minimum, {least:.10g} MWh"
    if not rating > 0:
        yield "thermal_rating_mva", f"expected a number above 0, got {rating:g}"
    if battery.p_loss_mw > rating:
        yield "p_loss_mw", f"{battery.p_loss_mw:g} is above the thermal rating, {rating:g} MVA"
    low, high = battery.q_min_mvar, battery.q_max_mvar
    if not max(low, -rating) <= min(high, rating) or low == inf or high == -inf:
        yield "q_min_mvar", "the reactive limits leave no value within the thermal rating"


_SIZES = (
    "energy_rating_mwh",
    "energy_mwh",
    "energy_min_mwh",
    "charge_rating_mw",
    "discharge_rating_mw",
    "r_pu",
    "p_loss_mw",
)
