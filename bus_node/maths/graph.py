"""Which buses hang together."""

from collections.abc import Iterable, Mapping


def connected(neighbours: Mapping[int, Iterable[int]]) -> list[tuple[int, ...]]:
    """The connected sets of buses, each in the order of the keys. Other buses join nothing."""
    first_of: dict[int, int] = {}
    sets: dict[int, list[int]] = {}
    for number in neighbours:
        waiting = [number]
        while waiting:
            if (bus := waiting.pop()) in neighbours and bus not in first_of:
                first_of[bus] = number
                waiting += neighbours[bus]
        sets.setdefault(first_of[number], []).append(number)
    return [tuple(buses) for buses in sets.values()]
