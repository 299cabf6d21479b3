"""What ties a horizon's periods together, as matrices for the central solvers.

They act on the outputs of all periods, one after the other, and likewise on the buses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bus_node.config.per_unit import battery_of
from launcher.cases.model.grid import Grid
from launcher.reference.network import Network, Reals, incidence


@dataclass(frozen=True)
class Devices:
    """The batteries' own variables are every charge, then every discharge, then every energy.

    Each of those parts has an entry for each battery and period, a battery's side by side.
    """

    moves: sparse.csc_matrix
    """Of each ramped generator from each period to the next."""
    most_moves: Reals
    p: sparse.csc_matrix
    q: sparse.csc_matrix
    bus: sparse.csc_matrix
    """These three pick a converter's outputs, and its bus."""
    resistance: Reals
    idle_loss: Reals
    thermal_rating: Reals
    low: Reals
    high: Reals
    given: sparse.csc_matrix
    """From the own variables: what the battery gives to its converter."""
    rules: sparse.csc_matrix
    """On the own variables: the sharing of a period, and the balance of energy."""
    rules_low: Reals
    rules_high: Reals


def devices_of(periods: Sequence[Grid], networks: Sequence[Network]) -> Devices:
    base, count = periods[0].base_mva, len(networks[0].index)
    places: list[dict[tuple[int, int], tuple[int, int]]] = []
    width = 0
    for network in networks:
        units = zip(network.supply.bus.tolist(), network.supply.rows, strict=True)
        size = len(network.supply.rows)
        places.append({key: (width + i, width + size + i) for i, key in enumerate(units)})
        width += 2 * size

    def picking(entries: ArrayLike, size: int) -> sparse.csc_matrix:
        return incidence(np.array(entries, np.intp), size).T.tocsc()

    steps = [
        (places[t][key][0], places[t + 1][key][0], unit.ramp_mw_per_hour * period.hours / base)
        for t, period in enumerate(periods[:-1])
        for at, bus in enumerate(period.buses.values())
        for unit in bus.generators
        if unit.ramp_mw_per_hour is not None and (key := (at, unit.row)) in places[t + 1]
    ]
    entries = [
        (t, at, battery_of(storage, (), base))
        for at, bus in enumerate(periods[0].buses.values())
        for storage in bus.storage
        for t in range(len(periods))
    ]

    def each(name: str) -> Reals:
        return np.array([getattr(battery, name) for _, _, battery in entries], float)

    times = np.array([t for t, _, _ in entries], int)
    hours = np.array([periods[t].hours for t in times], float)
    charge, discharge, none = each("charge_rating"), each("discharge_rating"), np.zeros(len(times))
    least = np.where(times == len(periods) - 1, each("least_at_end"), each("least"))
    first, one = np.where(times == 0, each("energy"), 0.0), _diagonal(none + 1)
    earlier = _diagonal(none + (times > 0)) @ picking(
        np.arange(len(times)) - (times > 0), len(times)
    )
    both = np.maximum(charge + discharge, 1e-300)
    sharing = [_diagonal(discharge / both), _diagonal(charge / both), _diagonal(none)]
    gains = [-hours * each("charge_efficiency"), hours / each("discharge_efficiency")]
    balance = [*map(_diagonal, gains), one - earlier]
    outputs = [places[t][at, -battery.row] for t, at, battery in entries]
    return Devices(
        moves=picking([x[1] for x in steps], width) - picking([x[0] for x in steps], width),
        most_moves=np.array([x[2] for x in steps]),
        p=picking([p for p, _ in outputs], width),
        q=picking([q for _, q in outputs], width),
        bus=picking([t * count + at for t, at, _ in entries], count * len(periods)),
        resistance=each("resistance"),
        idle_loss=each("idle_loss"),
        thermal_rating=each("thermal_rating"),
        low=np.r_[none, none, least],
        high=np.r_[charge, discharge, each("most")],
        given=sparse.hstack([-one, one, _diagonal(none)], "csc"),
        rules=sparse.bmat([sharing, balance], "csc"),
        rules_low=np.r_[none - np.inf, first],
        rules_high=np.r_[charge * discharge / both, first],
    )


def _diagonal(values: Reals) -> sparse.csc_matrix:
    places = np.arange(len(values))
    return sparse.csc_matrix((values, (places, places)), shape=(len(values), len(values)))
