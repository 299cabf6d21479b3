"""Draws of format 1, which have no level, and are of a whole load or generator in force."""

from collections.abc import Sequence
from itertools import islice

from bus_node.config.tables import Draw
from bus_node.privacy.draws import Draws, Secret


def of_parts(draws: Draws, parts: Sequence[Secret]) -> list[Draw] | None:
    """Split the one draw that these secrets once had together, if there is one.

    Each part's noise there becomes its level, unless it has one.
    """
    first = parts[0]
    if (first.bus, first.of) not in draws.without_level:
        return None
    whole = first._replace(
        amounts=[x for part in parts for x in part.amounts],
        curves=[x for part in parts for x in part.curves],
    )
    if (old := draws.known(whole)) is None or old.delta:
        return None
    values, knots, split = iter(old.values), iter(old.limits), []
    for part in parts:
        limits = tuple(islice(knots, len(part.curves)))
        own = tuple(islice(values, len(part.places(limits))))
        draws.adopt(part, own, limits)
        split.append(Draw(*part.key(), old.epsilon, own, limits))
    return split
