"""What a profile's columns mean to a service, and whether each period gives it valid data.

pandapower's columns of generators and branches are aliases of the columns of rows.
"""

import dataclasses
import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from bus_node.config.in_force import FIXED, LOADS
from bus_node.config.tables import HIGHEST_V_MIN, Bus, Element, ServiceConfig, generator_element
from bus_node.devices.generator.table import Generator
from bus_node.devices.storage.table import Storage
from bus_node.errors import InputError
from bus_node.profiles.table import OF_ELEMENTS, OF_STORES, Profile
from bus_node.schema import LARGEST, LOAD_SCALE, SGEN_SCALE, Column, Field, Row, fields_of

Meaning = list[tuple[Column, float]] | str
"""The columns that an alias sets, each with a factor, or else why it sets none."""
Aliases = dict[Column, Meaning]

_OUT = "that element is out of service, and was left out"
_UNSUPPLIED = "that element has no supply, or no part in the dispatch"
_JOINED = (
    "switches join that bus to others, whose loads it would replace too; name the load that you"
    " mean, as in load.p_mw:INDEX"
)
_LIMITS = {
    "min_p_mw": ("p_min_mw", "p_max_mw"),
    "max_p_mw": ("p_max_mw", "p_min_mw"),
    "min_q_mvar": ("q_min_mvar", "q_max_mvar"),
    "max_q_mvar": ("q_max_mvar", "q_min_mvar"),
}
"""What each of pandapower's limits is for an element that feeds in, and for one that draws."""
_Complaints = Iterator[tuple[int | None, str]]
"""Each complaint comes with its period, or with None if it is of the columns themselves."""


def aliases_of(
    elements: Mapping[int, Sequence[Element]],
    branches: Iterable[tuple[int, str, int]],
    stores: Iterable[Storage],
) -> Aliases:
    """Work out what the columns of these elements mean. A branch is its row, table and index."""
    aliases: Aliases = {}
    behind = {store.generator: store for store in stores if store.generator}
    for bus, at_bus in elements.items():
        for element in at_bus:
            aliases.update(_of_element(bus, element, at_bus))
            if element.table == "storage" and (store := behind.get(element.row or 0)):
                aliases |= {element.column(x): [(store.column(y), 1)] for x, y in OF_STORES.items()}
    windings: dict[Column, list[tuple[Column, float]]] = {}
    for row, table, index in branches:
        column = Column(f"{table}.in_service", index)
        windings.setdefault(column, []).append((Column("line", row), 1.0))
    return aliases | windings


def translated(profile: Profile, aliases: Aliases) -> tuple[Profile, list[str]]:
    """Replace each alias by the columns that it means, and return that profile with warnings."""
    columns: dict[Column, array[float]] = {}
    written: dict[Column, Column] = {}
    warnings: dict[str, list[Column]] = {}
    for column, values in profile.columns.items():
        meaning = aliases.get(column, [(column, 1.0)])
        if meaning == _JOINED:
            raise InputError(f"{profile.source}, column {column}: {meaning}")
        if meaning == _OUT and column.is_switch and 1 in values:
            raise InputError(
                f"{profile.place(values.index(1))}, {column}: {meaning}; put it in service in the"
                " network, and let the profile switch it off"
            )
        if isinstance(meaning, str):
            warnings.setdefault(f"changes nothing, since {meaning}", []).append(column)
            continue
        for target, factor in meaning:
            if (other := written.setdefault(target, column)) != column:
                raise InputError(f"{profile.source}: {other} and {column} set the same thing")
            columns[target] = values if factor == 1 else array("d", (factor * x for x in values))
            if target.key == column.key and target != column:
                why = f"sets the whole load of bus {target.number} and of all that is joined to it"
                warnings.setdefault(why, []).append(column)
    remarks = [
        f"{profile.source}: {first}{f', like {len(more):,} more,' if more else ''} {why}"
        for why, (first, *more) in warnings.items()
    ]
    return dataclasses.replace(profile, columns=columns), remarks


def _of_element(
    bus: int, element: Element, at_bus: Sequence[Element]
) -> Iterator[tuple[Column, Meaning]]:
    table, index = element.table, element.index
    if element.left_out:
        why = _UNSUPPLIED if element.in_service else _OUT
        yield from ((element.column(key), why) for key in OF_ELEMENTS.get(table, ()))
        return
    if table == "bus":
        is_shared = sum(each.is_load for each in at_bus) > 1
        for key in ("load_mw", "load_mvar"):
            yield Column(key, index), _JOINED if is_shared else [(Column(key, bus), 1.0)]
    if table.endswith("sgen") and element.row is None:
        yield SGEN_SCALE, [(SGEN_SCALE, 1.0)]
    for key in OF_ELEMENTS.get(table, ()):
        column = element.column(key)
        if element.row is not None:
            yield column, _of_generator(bus, element, element.row, key, at_bus)
        else:
            yield column, [(column, 1.0)] if key in FIXED else "that element is not controllable"


def _of_generator(
    bus: int, element: Element, row: int, key: str, at_bus: Sequence[Element]
) -> Meaning:
    held = element.holds_voltage
    if key == "cp1_eur_per_mw":
        owner = generator_element(at_bus, row)
        return [(Column("price_per_mwh", row), 1 if owner is None else owner.sign)]
    if key.endswith("price_per_mwh"):
        return [(Column(key, row), 1.0)]
    if key in OF_STORES:
        return "only a horizon keeps count of its energy"
    if key == "in_service":
        return [(Column("generator", row), 1.0)]
    if key == "vm_pu" and held:
        return [(Column(end, bus), 1.0) for end in ("v_min_pu", "v_max_pu")]
    if held and element.table == "gen" and key.endswith("p_mw"):
        both = [(Column(end, row), element.scaling) for end in ("p_min_mw", "p_max_mw")]
        return both if key == "p_mw" else "that element is not controllable"
    if key in _LIMITS:
        return [(Column(_LIMITS[key][element.sign < 0], row), element.sign)]
    return "a controllable element is bound only by its limits, such as max_p_mw"


def own_columns(config: ServiceConfig) -> set[Column]:
    """Return the columns of a profile that concern this service."""
    own = (row.column(key) for row in config.rows() for key in row.column_keys())
    return {LOAD_SCALE, *own, *own_aliases(config)}


def own_aliases(config: ServiceConfig) -> Aliases:
    branches = ((x.row, x.table, x.index) for x in config.lines if x.index is not None)
    stores = (store for bus in config.buses for store in bus.storage)
    return aliases_of({bus.number: bus.elements for bus in config.buses}, branches, stores)


def check_periods(config: ServiceConfig, profile: Profile) -> None:
    """Raise InputError if a period of a translated profile is invalid. No period is made."""
    of_buses = (_of_bus(bus, profile) for bus in config.buses)
    for index, complaint in chain(*of_buses, *(_of_row(x, None, profile) for x in config.lines)):
        if index is None:
            raise InputError(f"{profile.source}: {complaint}")
        raise InputError(f"{profile.place(index)}: with this period's values, {complaint}")


def _of_bus(bus: Bus, profile: Profile) -> _Complaints:
    yield from _of_loads(bus, profile)
    for element in (each for each in bus.elements if each.holds_voltage):
        for index, value in enumerate(profile.series(bus.column("v_min_pu"), 1.0)):
            if not 1 / HIGHEST_V_MIN <= value <= HIGHEST_V_MIN:
                yield index, f"vm_pu at bus {bus.number} is {value:g}, which is not per unit"
        if element.row and 0 in (runs := profile.columns.get(Column("generator", element.row), ())):
            held = "but it holds the voltage of its bus"
            yield runs.index(0), f"{element.label} is out of service, {held}"
    for row in bus.rows():
        unit = row.row if isinstance(row, Generator) else getattr(row, "generator", None)
        yield from _of_row(row, generator_element(bus.elements, unit) if unit else None, profile)


def _of_row(row: Row, element: Element | None, profile: Profile) -> _Complaints:
    """Check a row's columns against its declared bounds. `element` is pandapower's name for it."""
    fields = fields_of(type(row))
    varied = [x for x in fields.values() if x.varies and row.column(x.key) in profile.columns]
    name = element.label if element else f"{row.KEY} {getattr(row, row.ID)}"

    def values_of(field: Field) -> list[float]:
        return profile.series(row.column(field.key), getattr(row, field.name))

    def series(key: str) -> list[float] | None:
        if (column := row.column(key)) not in profile.columns:
            return None
        return profile.series(column, getattr(row, key, math.nan))

    # The reader has refused any cell that is not finite.
    for field in (x for x in varied if x.least > -LARGEST or x.most < LARGEST):
        for index, value in enumerate(profile.columns[row.column(field.key)]):
            if value < field.least or value > field.most:
                yield index, f"{field.key} of {name}: {field.fault(value)}"
    runs = profile.columns.get(row.column("generator")) if isinstance(row, Generator) else None
    for lower, upper in ((x, fields[x.not_above]) for x in fields.values() if x.not_above):
        if lower in varied or upper in varied:
            for index, pair in enumerate(zip(values_of(lower), values_of(upper), strict=True)):
                if None not in pair and pair[0] > pair[1] and not (runs and runs[index] == 0):
                    yield index, f"{name} has {_crossed(lower.key, upper.key, *pair, element)}"
    yield from row.period_faults(series, name)


def _crossed(least: str, most: str, low: float, high: float, element: Element | None) -> str:
    """Say that two limits cross. Those of an element have pandapower's names and signs."""
    if element is not None:
        names = {own: key for key, (own, _) in _LIMITS.items()}
        low, high = (round(-high, 9), -low) if element.sign < 0 and least in names else (low, high)
        names |= {own: key for key, own in OF_STORES.items()}
        least, most = names.get(least, least), names.get(most, most)
    return f"{least} {low:zg} above {most} {high:zg}"


def _of_loads(bus: Bus, profile: Profile) -> _Complaints:
    for total, key in LOADS.items():
        whole = Column(total, bus.number)
        most = abs(getattr(bus, total)) * profile.largest(LOAD_SCALE, 1.0)
        for each in (each for each in bus.elements if each.row is None):
            power, scaling, on = (each.column(x) for x in (key, "scaling", "in_service"))
            given = [column for column in (power, scaling, on) if column in profile.columns]
            if each.is_load and given and whole in profile.columns:
                yield None, f"{whole} and {given[0]} both set the load of bus {bus.number}"
            scale = profile.largest(LOAD_SCALE if each.is_load else SGEN_SCALE, 1.0)
            size = max(abs(getattr(each, key)) * scale, profile.largest(power, 0.0))
            most += size * max(1.0, profile.largest(scaling, each.scaling))
        if most > LARGEST:
            yield None, f"in some period, the load of bus {bus.number} is too large"
