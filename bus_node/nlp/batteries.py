"""The directions to which a program's batteries are committed, as bounds on its unknowns."""

import numpy as np

from bus_node.maths.directions import Directions
from bus_node.nlp.ipopt import Solution
from bus_node.nlp.network import Reals
from bus_node.nlp.program import Program


class Batteries:
    """They begin with no commitment."""

    def __init__(self, program: Program, mismatch: float, unit: float) -> None:
        """`unit` is that of the objective, in price scales."""
        self._program, plan = program, program.plan
        self._per_multiplier = -unit / np.array(plan.hours)
        self._each = [Directions(each, plan.hours, mismatch) for each in plan.batteries]
        self._bound()

    def energies(self, found: Solution) -> Reals:
        """Follow the energies from the net powers alone, by period and battery."""
        energies = [each.energies(powers) for each, powers, _, _ in self._parts(found)]
        return np.reshape(energies, (-1, len(self._program.periods))).T

    def commit(self, found: Solution) -> bool:
        """Fix the periods in which this answer wastes energy, and tell whether there were any."""
        changed = [each.commit(*figures) for each, *figures in self._parts(found)]
        self._bound()
        return any(changed)

    def reconsider(self, found: Solution) -> bool:
        """Turn the periods round that leave no answer, and tell whether there were any.

        Where Ipopt finds no feasible point, its multipliers show which way prices would run.
        """
        failed = found.message == "infeasible problem detected"
        changed = [each.reconsider(prices, failed) for each, _, _, prices in self._parts(found)]
        self._bound()
        return any(changed)

    def _parts(
        self, found: Solution
    ) -> list[tuple[Directions, list[float], list[float], list[float]]]:
        """List each battery with its powers, its energies and its prices."""
        program, count = self._program, len(self._program.periods)
        charge, discharge, stored = found.values[program.batteries].reshape(3, -1, count)
        prices = found.multipliers[program.converters_at].reshape(-1, count) * self._per_multiplier
        figures = ((discharge - charge).tolist(), stored.tolist(), prices.tolist())
        return list(zip(self._each, *figures, strict=True))

    def _bound(self) -> None:
        ratings = np.reshape([each.ratings() for each in self._each], (-1, 2)).ravel("F")
        program, count = self._program, len(ratings)
        highs = np.minimum(ratings, program.plan.devices.high[:count])
        program.unknowns.high[program.batteries][:count] = highs
