"""What ties a horizon's periods together, as matrices.

They act on the outputs of all periods, one after the other, and likewise on the buses.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bus_node.maths.horizon import Battery, PlannedBus
from bus_node.maths.model import BusModel
from bus_node.nlp.network import Network, Reals, diagonal, incidence, network_of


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


@dataclass(frozen=True)
class Plan:
    """Buses over a horizon, in the order of time. With no horizon they have one period."""

    networks: list[Network]
    hours: list[float]
    devices: Devices
    batteries: list[Battery]
    batteries_before: list[int]
    """How many the buses before each have, and lastly how many there are."""


def plan_of(buses: Sequence[BusModel]) -> Plan:
    planned = [bus for bus in buses if isinstance(bus, PlannedBus)]
    networks, hours = [network_of(buses)], [1.0]
    if planned:
        slots = planned[0].slots
        networks = [network_of([bus.by_slot[slot] for bus in planned]) for slot in slots]
        hours = [planned[0].hours[slot] for slot in slots]
    counts = [len(bus.batteries) for bus in planned] or [0] * len(buses)
    batteries = [each for bus in planned for each in bus.batteries]
    return Plan(networks, hours, _devices(planned, networks), batteries, [0, *accumulate(counts)])


def _devices(buses: Sequence[PlannedBus], periods: Sequence[Network]) -> Devices:
    count, sizes = len(periods[0].index), [len(period.supply.bus) for period in periods]
    starts, width = 2 * np.cumsum([0, *sizes]), 2 * sum(sizes)

    def real_output(t: int, at: int, place: int) -> int:
        return int(starts[t] + np.searchsorted(periods[t].supply.bus, at) + place)

    def picking(entries: ArrayLike, size: int) -> sparse.csc_matrix:
        return incidence(np.array(entries, np.intp), size).T.tocsc()

    steps = []
    for at, bus, ramp in [(i, each, x) for i, each in enumerate(buses) for x in each.ramps]:
        begins = bus.slots.index(ramp.slots[0])
        own = [real_output(t, at, place) for t, place in enumerate(ramp.places, begins)]
        pairs = zip(pairwise(own), ramp.slots, strict=False)
        steps += [(*pair, ramp.per_hour * bus.hours[slot]) for pair, slot in pairs]
    entries = [
        (t, at, battery)
        for at, bus in enumerate(buses)
        for battery in bus.batteries
        for t in range(len(periods))
    ]

    def each(name: str) -> Reals:
        return np.array([getattr(battery, name) for _, _, battery in entries], float)

    times = np.array([t for t, _, _ in entries], int)
    hours = np.array([buses[0].hours[buses[0].slots[t]] for t in times], float)
    charge, discharge, none = each("charge_rating"), each("discharge_rating"), np.zeros(len(times))
    least = np.where(times == len(periods) - 1, each("least_at_end"), each("least"))
    first, one = np.where(times == 0, each("energy"), 0.0), diagonal(none + 1)
    earlier = diagonal(none + (times > 0)) @ picking(
        np.arange(len(times)) - (times > 0), len(times)
    )
    both = np.maximum(charge + discharge, 1e-300)
    sharing = [diagonal(discharge / both), diagonal(charge / both), diagonal(none)]
    gains = [-hours * each("charge_efficiency"), hours / each("discharge_efficiency")]
    balance = [*map(diagonal, gains), one - earlier]
    outputs = np.array([real_output(t, at, x.places[t]) for t, at, x in entries], int)
    return Devices(
        moves=picking([x[1] for x in steps], width) - picking([x[0] for x in steps], width),
        most_moves=np.array([x[2] for x in steps]),
        p=picking(outputs, width),
        q=picking(outputs + np.array(sizes)[times], width),
        bus=picking([t * count + at for t, at, _ in entries], count * len(periods)),
        resistance=each("resistance"),
        idle_loss=each("idle_loss"),
        thermal_rating=each("thermal_rating"),
        low=np.r_[none, none, least],
        high=np.r_[charge, discharge, each("most")],
        given=sparse.hstack([-one, one, diagonal(none)], "csc"),
        rules=sparse.bmat([sharing, balance], "csc"),
        rules_low=np.r_[none - np.inf, first],
        rules_high=np.r_[charge * discharge / both, first],
    )
