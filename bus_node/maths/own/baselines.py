"""The three methods for areas that papers compare with, in the form of PowerModelsADA.

Each uses `AreaMethod` alone, and serves as an example of it. None mends its state, since the
published ones do not. x is an area's shared values, a their last value and b the neighbour's.
"""

import numpy as np

from bus_node.maths.model import Circuit
from bus_node.maths.own.area import AreaMethod, AreaStep, Reals
from bus_node.maths.own.interface import Settings


class ADMM(AreaMethod):
    """The alternating direction method of multipliers adds λ (x − z) + α (x − z)²/2."""

    option_defaults = {"alpha": 1000.0}
    mends_state = False

    @staticmethod
    def start(circuit: Circuit, settings: Settings) -> Reals:
        return np.array([AreaMethod.FLAT, np.zeros(8)])

    def step(self, states: Reals) -> AreaStep:
        z, multiplier = states.swapaxes(0, 1)
        return self.solve(z, multiplier, self.settings.options["alpha"])

    @staticmethod
    def update(circuit: Circuit, settings: Settings, state: Reals, a: Reals, b: Reals) -> Reals:
        z = (a + b) / 2
        return np.array([z, state[1] + settings.options["alpha"] * (a - z)])


class ATC(AreaMethod):
    """Analytical target cascading adds λ (x − z) + β² (x − z)², and β grows by α in each round."""

    option_defaults = {"alpha": 1.05, "beta": 1.0, "beta_max": 1e6}
    mends_state = False

    @staticmethod
    def start(circuit: Circuit, settings: Settings) -> Reals:
        return np.array([AreaMethod.FLAT, np.zeros(8), np.full(8, settings.options["beta"])])

    def step(self, states: Reals) -> AreaStep:
        z, multiplier, beta = states.swapaxes(0, 1)
        return self.solve(z, multiplier, 2 * beta**2)

    @staticmethod
    def update(circuit: Circuit, settings: Settings, state: Reals, a: Reals, b: Reals) -> Reals:
        (_, multiplier, beta), z, options = state, (a + b) / 2, settings.options
        grown = np.where(beta < options["beta_max"], options["alpha"] * beta, beta)
        return np.array([z, multiplier + 2 * beta**2 * (a - z), grown])


class APP(AreaMethod):
    """The auxiliary problem principle adds λ x + β (x − a)²/2 + γ x (a − b)."""

    option_defaults = {"alpha": 1000.0, "beta": None, "gamma": None}
    """Unless they are given, β is 2α and γ is α."""
    mends_state = False

    @staticmethod
    def start(circuit: Circuit, settings: Settings) -> Reals:
        return np.array([AreaMethod.FLAT, AreaMethod.FLAT, np.zeros(8)])

    def step(self, states: Reals) -> AreaStep:
        (a, b, multiplier), options = states.swapaxes(0, 1), self.settings.options
        beta = 2 * options["alpha"] if options["beta"] is None else options["beta"]
        gamma = options["alpha"] if options["gamma"] is None else options["gamma"]
        return self.solve(a, multiplier + gamma * (a - b), beta)

    @staticmethod
    def update(circuit: Circuit, settings: Settings, state: Reals, a: Reals, b: Reals) -> Reals:
        return np.array([a, b, state[2] + settings.options["alpha"] * (a - b)])
