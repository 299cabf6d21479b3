"""The devices of some buses, as matrices that tie the states of a program together."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from bus_node.maths.model import BusProblem
from bus_node.nlp.network import Indices, Reals, incidence, network_of


class Plan:
    """Buses in all states of the grid, with their devices.

    An *entry* is one device in one state.
    """

    def __init__(self, buses: Sequence[BusProblem]) -> None:
        self.network = network = network_of(buses)
        self.devices = devices = [device for bus in buses for device in bus.devices]
        entries = [
            (network.index[t, bus.number], place, device.quantity == "power")
            for bus in buses
            for device in bus.devices
            for t, place in device.entries
        ]
        self.entries_at = _slices([len(device.places) for device in devices])
        nodes, places, is_power = np.reshape(entries, (-1, 3)).T.astype(np.intp)
        outputs = np.searchsorted(network.supply.bus, nodes) + places
        self.p, self.q = (
            _picking(outputs + start, is_power, 2 * len(network.supply.bus))
            for start in (0, len(network.supply.bus))
        )
        self.bus = incidence(nodes, len(network.index)).T.tocsc()
        """These three pick each entry's outputs, and its node."""
        self.level = _picking(nodes, 1 - is_power, len(network.index))
        """It picks the node of each entry that ties a voltage, whose power is then that squared."""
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
        powers += self.level @ squares
        return powers


def _picking(places: Indices, wanted: Indices, size: int) -> sparse.csc_matrix:
    """Make the matrix whose wanted rows pick those places of a vector. The other rows are 0."""
    rows = np.flatnonzero(wanted)
    return sparse.csc_matrix((np.ones(len(rows)), (rows, places[rows])), shape=(len(places), size))


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def _matrix(rows: list[tuple[slice, dict[int, float]]], width: int) -> sparse.csc_matrix:
    cells = [(x, i, at.start + j) for i, (at, row) in enumerate(rows) for j, x in row.items()]
    values, *places = np.reshape(cells, (-1, 3)).T
    return sparse.csc_matrix((values, np.array(places, int)), shape=(len(rows), width))
