"""The devices of some buses, as matrices that tie the states of a program together."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from bus_node.maths.device import LEVERS
from bus_node.maths.model import BusProblem
from bus_node.nlp.network import Reals, incidence, network_of, picking


class Plan:
    """Buses in all states of the grid, with their devices.

    An *entry* is one device in one state.
    """

    def __init__(self, buses: Sequence[BusProblem]) -> None:
        self.network = network = network_of(buses)
        self.devices = devices = [device for bus in buses for device in bus.devices]
        entries = [
            (network.index[t, bus.number], place)
            for bus in buses
            for device in bus.devices
            for t, place in device.entries
        ]
        self.entries_at = _slices([len(device.places) for device in devices])
        nodes, places = np.reshape(entries, (-1, 2)).T.astype(np.intp)
        kinds = np.array([x.quantity for x in devices for _ in x.places], str)
        outputs = np.searchsorted(network.supply.bus, nodes) + places
        self.p, self.q = (
            picking(np.where(kinds == "power", outputs + start, -1), 2 * len(network.supply.bus))
            for start in (0, len(network.supply.bus))
        )
        self.bus = incidence(nodes, len(network.index)).T.tocsc()
        """These three pick each entry's outputs, and its node."""
        self.level = picking(np.where(kinds == "voltage", nodes, -1), len(network.index))
        """It picks the node of each entry that ties a voltage, whose power is then that squared."""
        steered = network.levers.index
        levers = [
            LEVERS.index(kind) * len(steered) + steered[entry] if kind in LEVERS else -1
            for kind, entry in zip(kinds, entries, strict=True)
        ]
        self.lever = picking(levers, 2 * len(steered))
        """It picks the lever of each entry that ties one, whose power is then that setting."""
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

        # The range goes to the variable alone, or a last step would leave Ipopt no room at all.
        self.chosen = -(self.lever.T @ self.by_power.T @ self.by_own).tocsr()
        """It picks the own variable that each lever equals, if a device has one for it."""
        moved, own = self.chosen.nonzero()
        self.own_low[own], self.own_high[own] = (
            network.levers.low[moved],
            network.levers.high[moved],
        )
        self.own_start[own] = network.levers.at_rest()[moved]
        self.is_chosen = self.chosen.getnnz(axis=1) > 0

    def powers(self, outputs: Reals, squares: Reals, settings: Reals) -> Reals:
        """Give the power of each entry, from all outputs, squares of voltages and settings."""
        p, q = self.p @ outputs, self.q @ outputs
        powers: Reals = p + self.idle_loss + self.resistance * (p**2 + q**2) / (self.bus @ squares)
        powers += self.level @ squares + self.lever @ settings
        return powers


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def _matrix(rows: list[tuple[slice, dict[int, float]]], width: int) -> sparse.csc_matrix:
    cells = [(x, i, at.start + j) for i, (at, row) in enumerate(rows) for j, x in row.items()]
    values, *places = np.reshape(cells, (-1, 3)).T
    return sparse.csc_matrix((values, np.array(places, int)), shape=(len(rows), width))
