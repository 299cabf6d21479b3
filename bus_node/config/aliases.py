"""A profile's columns of pandapower's generators and branches, as the columns of rows they mean."""

import dataclasses
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence

from bus_node.config.columns import FIXED, OF_ELEMENTS, SGEN_SCALE, Column
from bus_node.config.in_force import own_column
from bus_node.config.profile import Profile
from bus_node.config.tables import Element, generator_element
from bus_node.errors import InputError

Meaning = list[tuple[Column, float]] | str
"""The columns that one sets, each with a factor, or else why it sets none."""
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
"""For an element that feeds in, and for one that draws."""


def aliases_of(
    elements: Mapping[int, Sequence[Element]], branches: Iterable[tuple[int, str, int]]
) -> Aliases:
    """The elements go by their bus. A branch is given by its row, its table and its index."""
    aliases: Aliases = {}
    for bus, at_bus in elements.items():
        for element in at_bus:
            aliases.update(_of_element(bus, element, at_bus))
    windings: dict[Column, list[tuple[Column, float]]] = {}
    for row, table, index in branches:
        column = Column(f"{table}.in_service", index)
        windings.setdefault(column, []).append((Column("line", row), 1.0))
    return aliases | windings


def translated(profile: Profile, aliases: Aliases) -> tuple[Profile, list[str]]:
    """With warnings. Columns that are no alias stay as they are."""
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
        yield from ((own_column(element, key), why) for key in OF_ELEMENTS.get(table, ()))
        return
    if table == "bus":
        is_shared = sum(each.is_load for each in at_bus) > 1
        for key in ("load_mw", "load_mvar"):
            yield Column(key, index), _JOINED if is_shared else [(Column(key, bus), 1.0)]
    if table.endswith("sgen") and element.row is None:
        yield SGEN_SCALE, [(SGEN_SCALE, 1.0)]
    for key in OF_ELEMENTS.get(table, ()):
        column = own_column(element, key)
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
