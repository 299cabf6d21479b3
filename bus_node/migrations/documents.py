"""Stored documents as plain tables, before they are given today's types. None is changed."""

import re
from math import inf
from typing import Any

Document = dict[str, Any]

_RUN_ID_WITH_STAND_INS = re.compile("[0-9a-f]{16}")
"""The run ids of launchers that wrote shedding as a generator. Later ids are longer."""


def of_toml(document: Document) -> Document:
    """Migrate a `bus.toml`, a file with a `[run]` table, or an experiment file."""
    for name in ("run", "options"):
        if isinstance(table := document.get(name), dict):
            kept = {key: x for key, x in table.items() if not _is_retired(name, key.lower(), x)}
            document = document | {name: kept}
    run, buses = document.get("run"), document.get("bus")
    if not (isinstance(run, dict) and _RUN_ID_WITH_STAND_INS.fullmatch(str(run.get("id")))):
        return document
    if isinstance(buses, list):
        return document | {"bus": [_with_shedding(bus, bus)[0] for bus in buses]}
    bus, generators = _with_shedding(buses, document)
    return document if bus is buses else document | {"bus": bus, "generator": generators}


def _is_retired(table: str, key: str, value: object) -> bool:
    return (key == "rules" and value in (1, 2)) or (table, key) == ("run", "diameter")


def _with_shedding(bus: Any, holder: Any) -> tuple[Any, list[Any]]:
    """Give the bus a price for shedding, in place of a generator that stood for that.

    No case file gives such a generator. Returns the others too, which an area's bus also holds.
    """
    match bus, holder:
        case dict(), {"generator": list(generators)} if "shed_price_per_mwh" not in bus:
            for each in generators:
                if price := _price_of_stand_in(each):
                    others = [other for other in generators if other is not each]
                    shedding = {"shed_price_per_mwh": price, "shed_row": each["row"]}
                    return bus | shedding | ({"generator": others} if holder is bus else {}), others
    return bus, []


def _price_of_stand_in(generator: Any) -> float | None:
    match generator:
        case {"row": _, "p_max_mw": _, "q_per_p": _, "cost": {"polynomial": [price, 0]}, **rest}:
            limits = {"p_min_mw": 0, "q_min_mvar": -inf, "q_max_mvar": inf}
            if rest == limits and isinstance(price, int | float) and price > 0:
                return price
    return None


def of_status(document: Any) -> Any:
    """Migrate a bus's `status.json` or `result.json`."""
    match document:
        case {"bus": bus, "state": state, "neighbours": list(neighbours)}:
            ends = [{"of": bus} | each if isinstance(each, dict) else each for each in neighbours]
            return document | {"state": of_status(state), "neighbours": ends}
        case {"ending": "diameter"}:  # The stop had been agreed by a bound that was too low.
            return document | {"ending": "rule"}
    return document


def period_index(index: int | None, name: str | None, names: list[str]) -> int | None:
    """A status of the second release gives only the name of its period."""
    return names.index(name) if index is None and name and names.count(name) == 1 else index
