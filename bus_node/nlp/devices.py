"""The devices of some buses, as matrices that tie the states of a program together."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from bus_node.maths.model import BusProblem
from bus_node.nlp.network import Network, Reals, incidence, network_of


class Plan:
    """Buses in all states of the grid, with their devices.

    An *entry* is one device in one state. Matrices act on the outputs of all states, one state
    after the other, and likewise on the buses.
    """

    def __init__(self, buses: Sequence[BusProblem]) -> None:
        self.hours = list(buses[0].hours)
        self.networks = [network_of(x) for x in zip(*(bus.states for bus in buses), strict=True)]
        self.devices = devices = [device for bus in buses for device in bus.devices]
        entries = [
            (t, at, place)
            for at, bus in enumerate(buses)
            for device in bus.devices
            for t, place in enumerate(device.places, device.first)
        ]
        self.entries_at = _slices([len(device.places) for device in devices])
        self.entry_hours = np.array([self.hours[t] for t, _, _ in entries])
        self.p, self.q, self.bus = _pickers(entries, self.networks)
        """These pick each entry's outputs, and its bus."""
        converters = [x.converter for x in devices for _ in x.places]
        self.resistance = np.array([x.resistance for x in converters])
        self.idle_loss = np.array([x.idle_loss for x in converters])
        self.rating = np.array([x.rating for x in converters])

        variables = [device.variables() for device in devices]
        self.own_at = _slices([len(own) for own in variables])
        flat = [each for own in variables for each in own]
        self.own_low, self.own_high, self.own_start = np.reshape(flat, (-1, 3)).T.astype(float)
        rules = [(i, rule) for i, device in enumerate(devices) for rule in device.rules()]
        self.rules_low = np.array([rule.low for _, rule in rules], float)
        self.rules_high = np.array([rule.high for _, rule in rules], float)
        self.by_power = _matrix([(self.entries_at[i], x.powers) for i, x in rules], len(entries))
        self.by_own = _matrix([(self.own_at[i], x.own) for i, x in rules], len(flat))

    def powers(self, outputs: Reals, squares: Reals) -> Reals:
        """Give the power of each entry, from all outputs and the squares of all voltages."""
        p, q = self.p @ outputs, self.q @ outputs
        powers: Reals = p + self.idle_loss + self.resistance * (p**2 + q**2) / (self.bus @ squares)
        return powers


def _pickers(
    entries: list[tuple[int, int, int]], networks: list[Network]
) -> list[sparse.csc_matrix]:
    count, units = len(networks[0].index), [len(each.supply.bus) for each in networks]
    starts = [0, *accumulate(2 * each for each in units)]
    firsts = [np.searchsorted(each.supply.bus, np.arange(count)) for each in networks]
    p = np.array([starts[t] + firsts[t][at] + place for t, at, place in entries], np.intp)
    q = p + np.array([units[t] for t, _, _ in entries], np.intp)
    buses = np.array([t * count + at for t, at, _ in entries], np.intp)
    picked = ((p, starts[-1]), (q, starts[-1]), (buses, count * len(networks)))
    return [incidence(places, size).T.tocsc() for places, size in picked]


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def _matrix(rows: list[tuple[slice, dict[int, float]]], width: int) -> sparse.csc_matrix:
    cells = [(x, i, at.start + j) for i, (at, row) in enumerate(rows) for j, x in row.items()]
    values, *places = np.reshape(cells, (-1, 3)).T
    return sparse.csc_matrix((values, np.array(places, int)), shape=(len(rows), width))
