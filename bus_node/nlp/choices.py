"""The choices to which a program's devices are committed, as bounds on its unknowns."""

import numpy as np

from bus_node.nlp.ipopt import Solution
from bus_node.nlp.program import Program


class Choices:
    """They begin with no commitment."""

    def __init__(self, program: Program, mismatch: float, unit: float) -> None:
        """`unit` is that of the objective, in price scales."""
        self._program, self._unit = program, unit
        self._schedules = [device.schedule(mismatch) for device in program.plan.devices]
        self._bound()

    def powers(self, found: Solution) -> list[list[float]]:
        """List the powers of each device."""
        program, plan = self._program, self._program.plan
        outputs, squares = found.values[program.outputs_at], np.exp(2 * found.values[program.w_at])
        powers = plan.powers(outputs, squares).tolist()
        return [powers[at] for at in plan.entries_at]

    def commit(self, found: Solution) -> bool:
        """Fix the choices that keep devices from following, and tell whether there were any."""
        own = found.values[self._program.own_at].tolist()
        parts = (
            self.powers(found),
            self._prices(found),
            [own[x] for x in self._program.plan.own_at],
        )
        changed = [x.commit(*given) for x, *given in zip(self._schedules, *parts, strict=True)]
        self._bound()
        return any(changed)

    def reconsider(self, found: Solution) -> bool:
        """Change the choices that leave no answer, and tell whether there were any.

        Where Ipopt finds no feasible point, its multipliers show which way prices would run.
        """
        failed = found.message == "infeasible problem detected"
        pairs = zip(self._schedules, self._prices(found), strict=True)
        changed = [schedule.reconsider(prices, failed) for schedule, prices in pairs]
        self._bound()
        return any(changed)

    def _prices(self, found: Solution) -> list[list[float]]:
        plan = self._program.plan
        prices = (
            plan.by_power.T
            @ found.multipliers[self._program.rules_at]
            / (plan.bus @ plan.network.hours)
        )
        return [(self._unit * prices[at]).tolist() for at in plan.entries_at]

    def _bound(self) -> None:
        plan, unknowns, own = self._program.plan, self._program.unknowns, self._program.own_at
        for schedule, at in zip(self._schedules, plan.own_at, strict=True):
            low, high = np.reshape(schedule.bounds(), (-1, 2)).T
            unknowns.low[own][at][: len(low)] = np.maximum(low, plan.own_low[at][: len(low)])
            unknowns.high[own][at][: len(low)] = np.minimum(high, plan.own_high[at][: len(low)])
