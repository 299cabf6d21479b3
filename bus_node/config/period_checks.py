"""Whether every period of a profile gives valid data, found without making any period."""

from collections.abc import Iterator

from bus_node.config import convexity
from bus_node.config.checks import HIGHEST_V_MIN, LARGEST
from bus_node.config.columns import LOAD_SCALE, SGEN_SCALE, Column
from bus_node.config.in_force import LOADS, own_column
from bus_node.config.profile import Profile
from bus_node.config.tables import Bus, Generator, ServiceConfig, generator_element
from bus_node.errors import InputError

Complaints = Iterator[tuple[int | None, str]]
"""Each with its period, unless it is of the columns themselves."""
_BAND = ("v_min_pu", "v_max_pu")


def check_periods(config: ServiceConfig, profile: Profile) -> None:
    """The profile's aliases have been translated."""
    for index, complaint in _complaints(config, profile):
        if index is None:
            raise InputError(f"{profile.source}: {complaint}")
        raise InputError(f"{profile.place(index)}: with this period's values, {complaint}")


def _complaints(config: ServiceConfig, profile: Profile) -> Complaints:
    for bus in config.buses:
        yield from _of_loads(bus, profile)
        if any(each.holds_voltage for each in bus.elements):
            for index, value in enumerate(profile.series(Column("v_min_pu", bus.number), 1.0)):
                if not 1 / HIGHEST_V_MIN <= value <= HIGHEST_V_MIN:
                    yield index, f"vm_pu at bus {bus.number} is {value:g}, which is not per unit"
        if any(Column(key, bus.number) in profile.columns for key in _BAND):
            lows, highs = (profile.series(Column(x, bus.number), getattr(bus, x)) for x in _BAND)
            for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
                if not (0 <= low <= min(high, HIGHEST_V_MIN) and high > 0):
                    yield index, f"the voltage band of bus {bus.number} is {low:g} to {high:g}"
        for generator in bus.generators:
            yield from _of_generator(bus, generator, profile)


def _of_loads(bus: Bus, profile: Profile) -> Complaints:
    for total, key in LOADS.items():
        whole = Column(total, bus.number)
        most = abs(getattr(bus, total)) * profile.largest(LOAD_SCALE, 1.0)
        for each in (each for each in bus.elements if each.row is None):
            power, scaling, on = (own_column(each, x) for x in (key, "scaling", "in_service"))
            given = [column for column in (power, scaling, on) if column in profile.columns]
            if each.is_load and given and whole in profile.columns:
                yield None, f"{whole} and {given[0]} both set the load of bus {bus.number}"
            scale = profile.largest(LOAD_SCALE if each.is_load else SGEN_SCALE, 1.0)
            size = max(abs(getattr(each, key)) * scale, profile.largest(power, 0.0))
            most += size * max(1.0, profile.largest(scaling, each.scaling))
        if most > LARGEST:
            yield None, f"in some period, the load of bus {bus.number} is too large"


def _of_generator(bus: Bus, generator: Generator, profile: Profile) -> Complaints:
    row = generator.row
    element = generator_element(bus.elements, row)
    name = f"generator {row}" if element is None else element.label
    if generator.cost.piecewise and Column("price_per_mwh", row) in profile.columns:
        yield None, f"price_per_mwh:{row} needs a polynomial cost, and that of {name} is piecewise"
    states = profile.columns.get(Column("generator", row), ())
    if element is not None and element.holds_voltage and 0 in states:
        yield states.index(0), f"{name} is out of service, but it holds the voltage of its bus"
    for power, unit, cost in (("p", "mw", generator.cost), ("q", "mvar", generator.reactive_cost)):
        columns = [Column(f"{power}_{end}_{unit}", row) for end in ("min", "max")]
        if profile.columns.keys().isdisjoint(columns):
            continue
        lows, highs = (profile.series(each, getattr(generator, each.key)) for each in columns)
        least, most = (each.key for each in columns)
        if element is not None:
            least, most = f"min_{power}_{unit}", f"max_{power}_{unit}"
        convex = convexity.shortfall(cost, min(lows), max(highs)) <= convexity.CLEAR
        for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if low > high and states[index : index + 1].count(0) == 0:
                if element is not None and element.sign < 0:
                    low, high = round(-high, 9), -low
                yield index, f"{name} has {least} {low:zg} above {most} {high:zg}"
            if not (convex or convexity.shortfall(cost, low, high) <= convexity.CLEAR):
                yield index, f"the cost of {name} is not convex between its limits"
