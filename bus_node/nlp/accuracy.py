"""How closely an exact area solves its problem: roughly at first, as its tie lines still move.

A high barrier rounds off the corners at which limits begin to bind, and those take Ipopt most of
its iterations. It also gives a problem with many equally cheap answers a single one.
"""

import numpy as np

from bus_node.maths.task import Task
from bus_node.maths.tolerances import Tolerances
from bus_node.nlp.ipopt import Options
from bus_node.nlp.network import Reals

BARRIER = 1e-8
"""In the cost of one bus for one period."""
ROUGHEST = 5
WIDENING = 0.03
"""Of the voltage bands, at the roughest."""


class Accuracy:
    def __init__(self) -> None:
        self.tolerances: Tolerances
        self.roughness = 0
        """The barrier and the tolerances are so many powers of ten above their final values."""
        self._terms: Reals = np.zeros(0)

    def follow(self, task: Task, terms: Reals) -> None:
        """The barrier stays below the last move of z and λ, in ADMM's norm and for each bus.

        Only a cold start raises it, since each change shakes the neighbours.
        """
        tolerances = self.tolerances
        before, self._terms = self._terms, terms
        if task.cold or terms.shape != before.shape:
            self.roughness = ROUGHEST if task.cold and task.ties else 0
            return
        (z, multiplier, _), penalty = np.hsplit(terms - before, 3), terms[:, 8:]
        move = (penalty * z**2 + multiplier**2 / penalty).sum()
        move /= tolerances.load * tolerances.scale * len(task.buses) * task.settings.states
        while self.roughness and move < BARRIER * 10**self.roughness:
            self.roughness -= 1

    def widening(self) -> float:
        """A band can bar the way from one direction of a flow to the other.

        A long line overcharges when it is idle, for one. The first solve knows nothing of the
        neighbours, and would choose a side for good.
        """
        return WIDENING if self.roughness == ROUGHEST else 0.0

    def options(self) -> Options:
        tolerances = self.tolerances
        load, scale, mismatch = tolerances.load, tolerances.scale, tolerances.mismatch
        final = {
            # The barrier stays there. If it fell in some solves only, the offers would jitter.
            "mu_target": BARRIER,
            "tol": 10 * BARRIER,
            "acceptable_tol": 1000 * BARRIER,
            "compl_inf_tol": 1e-4,
            "constr_viol_tol": mismatch / 100,
            "acceptable_constr_viol_tol": mismatch / 10,
            # A disagreement that matters must move the answer, and not pass for Ipopt's tolerance.
            "dual_inf_tol": mismatch / 100 / (load * scale) / load,
        }
        return {name: value * 10**self.roughness for name, value in final.items()}
