"""The choices to which a program's devices are committed, as bounds on its unknowns."""

import math

import numpy as np

from bus_node.maths.device import LEVERS
from bus_node.nlp.ipopt import Solution
from bus_node.nlp.program import Program

PORTION = 1 / 3
"""Only this share of the levers that are off a step commit at once, so the rest can make up."""


class Choices:
    """They begin with no commitment."""

    def __init__(self, program: Program, mismatch: float, unit: float) -> None:
        """`unit` is that of the objective, in price scales."""
        self._program, self._unit = program, unit
        self._schedules = [device.schedule(mismatch) for device in program.plan.devices]
        self._levers = [i for i, x in enumerate(program.plan.devices) if x.quantity in LEVERS]
        self.is_partial = False
        """Whether the last `commit` has left some levers for the next."""
        self._bound()

    def powers(self, found: Solution) -> list[list[float]]:
        """List the powers of each device."""
        if not self._schedules:
            return []
        program, plan = self._program, self._program.plan
        outputs, squares = found.values[program.outputs_at], np.exp(2 * found.values[program.w_at])
        powers = plan.powers(outputs, squares, program.settings(found.values)).tolist()
        return [powers[at] for at in plan.entries_at]

    def commit(self, found: Solution) -> bool:
        """Fix the choices that keep devices from following, and tell whether there were any."""
        own = found.values[self._program.own_at].tolist()
        powers, prices = self.powers(found), self._prices(found)
        off = [i for i in self._levers if not self._schedules[i].can_follow(powers[i])]
        waiting = set(off[math.ceil(PORTION * len(off)) :])
        self.is_partial = bool(waiting)
        changed = [
            self._schedules[i].commit(powers[i], prices[i], own[at])
            for i, at in enumerate(self._program.plan.own_at)
            if i not in waiting
        ]
        self._bound()
        return any(changed)

    def reconsider(self, found: Solution) -> bool:
        """Change the choices that leave no answer, and tell whether there were any.

        Where Ipopt finds no feasible point, its multipliers show which way prices would run,
        and which levers are to blame.
        """
        if not self._schedules:
            return False
        failed = found.message == "infeasible problem detected"
        prices = self._prices(found)
        worst = {i: max(map(abs, prices[i])) for i in self._levers if failed}
        changed = [
            schedule.reconsider(prices[i], failed)
            for i, schedule in enumerate(self._schedules)
            if i not in worst
        ]
        # Only the dearest lever moves, since two that are at odds would just swap their sides.
        dear = max(worst.values(), default=0.0) / 4
        blamed = (i for i in sorted(worst, key=lambda i: -worst[i]) if worst[i] >= dear)
        changed.append(any(self._schedules[i].reconsider(prices[i], failed) for i in blamed))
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
