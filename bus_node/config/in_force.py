"""A service's data in force: its config, and then a period of its profile.

Whatever solves, publishes or checks anything takes its data from `in_force`.
"""

from collections.abc import Iterator
from typing import TypeVar

from msgspec.structs import replace

from bus_node.config import convexity
from bus_node.config.checks import LARGEST
from bus_node.config.profile import LOAD_SCALE, Column, Period, Profile
from bus_node.config.tables import Bus, Generator, ServiceConfig
from bus_node.errors import InputError

Element = TypeVar("Element", Bus, Generator)
_OF_A_BUS = ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "v_max_pu")
_OF_A_GENERATOR = ("p_min_mw", "p_max_mw")


def in_force(config: ServiceConfig, period: Period) -> ServiceConfig:
    """Columns of other buses are passed over. No period closes a line that its operator opened."""
    if not period:
        return config
    lines = tuple(
        replace(line, open=True) if period.get(Column("line", line.row)) == 0 else line
        for line in config.lines
    )
    return replace(config, buses=tuple(_bus(bus, period) for bus in config.buses), lines=lines)


def columns_of(config: ServiceConfig) -> set[Column]:
    """Those that can change its data."""
    columns = {LOAD_SCALE, *(Column("line", line.row) for line in config.lines)}
    for bus in config.buses:
        columns.update(Column(key, bus.number) for key in _OF_A_BUS)
        columns.update(Column(key, each.row) for each in bus.generators for key in _OF_A_GENERATOR)
    return columns


def check_periods(config: ServiceConfig, profile: Profile) -> None:
    """Raises InputError if some period's data are invalid. It makes no period for that."""
    for index, complaint in _complaints(config, profile):
        raise InputError(f"{profile.place(index)}: with this period's values, {complaint}")


def _bus(bus: Bus, period: Period) -> Bus:
    scale = period.get(LOAD_SCALE, 1.0)
    scaled = replace(
        bus,
        load_mw=bus.load_mw * scale,
        load_mvar=bus.load_mvar * scale,
        generators=tuple(_generator(each, period) for each in bus.generators),
    )
    return _set(scaled, bus.number, _OF_A_BUS, period)


def _generator(written: Generator, period: Period) -> Generator:
    """A power factor that follows from the limits goes on following them."""
    generator = _set(written, written.row, _OF_A_GENERATOR, period)
    if written.q_per_p is not None and written.q_per_p == written.implied_q_per_p:
        return replace(generator, q_per_p=generator.implied_q_per_p)
    return generator


def _set(element: Element, number: int, keys: tuple[str, ...], period: Period) -> Element:
    columns = (Column(key, number) for key in keys)
    return replace(element, **{each.key: period[each] for each in columns if each in period})


def _complaints(config: ServiceConfig, profile: Profile) -> Iterator[tuple[int, str]]:
    for bus in config.buses:
        if max(abs(bus.load_mw), abs(bus.load_mvar)) * profile.largest_scale > LARGEST:
            scales = [abs(scale) for scale in profile.series(LOAD_SCALE, 1.0)]
            yield scales.index(max(scales)), f"the load of bus {bus.number} is too large"
        for generator in bus.generators:
            yield from _of_generator(generator, profile)
    for line in () if config.run.can.switch_lines else config.lines:
        if 0 in (states := profile.columns.get(Column("line", line.row), ())):
            yield states.index(0), "an open line needs --rules 2, or `rules = 2` in [run]"


def _of_generator(generator: Generator, profile: Profile) -> Iterator[tuple[int, str]]:
    columns = [Column(key, generator.row) for key in _OF_A_GENERATOR]
    if profile.columns.keys().isdisjoint(columns):
        return
    lows, highs = (profile.series(each, getattr(generator, each.key)) for each in columns)
    name = f"generator {generator.row}"
    convex = convexity.shortfall(generator.cost, min(lows), max(highs)) <= convexity.CLEAR
    for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if low > high:
            yield index, f"{name} has p_min_mw {low:g} above p_max_mw {high:g}"
        if not (convex or convexity.shortfall(generator.cost, low, high) <= convexity.CLEAR):
            yield index, f"the cost of {name} is not convex between its limits"
