"""A small case of our own, with variants in each of which one feature decides the answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from launcher.cases import columns as c
from launcher.cases.interpret import interpret
from tests import small_cases
from tests.small_cases import line

INF = np.inf


def bus(number, kind, mw, mvar, **others):
    return small_cases.bus(number, mw, mvar, kind, band=(0.94, 1.0), **others)


def gen(at, p_min, p_max, q_min, q_max):
    return [at, 0, 0, q_max, q_min, 1, 100, 1, p_max, p_min] + [0] * 11


def polynomial(*coefficients):
    return [2, 0, 0, len(coefficients), *coefficients] + [0] * (8 - len(coefficients))


def piecewise(*points):
    return [1, 0, 0, len(points), *np.ravel(points)] + [0] * (8 - 2 * len(points))


def triangle():
    """Cheap power at bus 1, dear power at bus 2, and most of the load at bus 3."""
    return {
        "bus": [bus(1, 3, 0, 0), bus(2, 2, 40, 10), bus(3, 1, 100, 20, gs=2, bs=5)],
        "gen": [gen(1, 0, 200, -80, 80), gen(2, 0, 200, -80, 80)],
        "branch": [
            line(1, 2, 0.04, 0.30, 0.04),
            line(3, 1, 0.03, 0.25, 0.03),
            line(2, 3, 0.02, 0.28, 0, tap=0.98, shift=1),
        ],
        "gencost": [polynomial(0.06, 12, 50), polynomial(0.08, 22, 0)],
    }


@dataclass(frozen=True)
class Feature:
    change: Callable[[dict], None]
    decides: Callable[[object], bool]
    """Whether an answer shows the feature at work."""
    flow_limit: str = "S"

    def case(self):
        self.change(tables := triangle())
        return small_cases.case(*tables.values())

    def grid(self):
        return interpret(self.case(), flow_limit=self.flow_limit)


def binds(*limits):
    return lambda result: set(limits) <= {str(limit) for limit in result.binding}


def output(result, row):
    return result.generators[row - 1]


def rated(tables):
    tables["branch"][1][c.RATE_A] = 60


def angle_min(tables):
    tables["branch"][1][c.ANGMIN] = -8


def angle_max(tables):
    tables["branch"][0][c.ANGMAX] = 5


def dispatchable_load(tables):
    tables["gen"].append(gen(3, -80, 0, -40, 0))
    tables["gencost"].append(polynomial(0.1, 36, 0))


def load_is_partly_served_at_its_power_factor(result):
    load = output(result, 3)
    return -70 < load.p_mw < -10 and abs(load.q_mvar - load.p_mw / 2) < 0.01


def capability(tables):
    tables["gen"][0][c.PC1 : c.QC2MAX + 1] = [0, 200, -80, 80, -80, -70]


def cubic(tables):
    tables["gencost"][0] = polynomial(0.001, 0.01, 10, 50)


def marginal_cost_is_the_cubics(result):
    p = output(result, 1).p_mw
    return abs(0.003 * p**2 + 0.02 * p + 10 - result.buses[0].price_p) < 0.02


def kinked(tables):
    tables["gencost"][0] = piecewise((0, 0), (40, 400), (90, 1400), (200, 6900))


def reactive_cost(tables):
    tables["gencost"] += [polynomial(0.05, 2, 0), polynomial(0.02, 0, 0)]


def shared_bus(tables):
    """Linear costs, no limits at all on reactive power, and one unit that cannot move."""
    tables["gen"] = [gen(1, 0, 60, -INF, INF), gen(1, 0, INF, -INF, INF), gen(2, 50, 50, 30, 30)]
    tables["gencost"] = [polynomial(10, 0), polynomial(20, 0), polynomial(5, 0)]


def parallel(tables):
    tables["branch"].append(line(1, 3, 0.05, 0.5, 0, tap=1.02, shift=-2))
    tables["branch"][3][c.RATE_A] = 30


def islands(tables):
    """A second network with its own reference angle, and a bus with no line."""
    tables["bus"] += [bus(7, 3, 0, 0), bus(8, 1, 60, 10), bus(9, 3, 30, 5, gs=3)]
    tables["bus"][3][c.VA] = 10
    tables["branch"].append(line(7, 8, 0.02, 0.2, 0))
    tables["gen"] += [gen(7, 0, 99, -50, 50), gen(9, 0, 20, -9, 9), gen(9, 0, 50, -9, 9)]
    tables["gencost"] += [polynomial(0.1, 20, 0), polynomial(10, 0), polynomial(0.1, 30, 0)]


FEATURES = {
    "S limit": Feature(rated, binds("flow of branch 2")),
    "P limit": Feature(rated, binds("flow of branch 2"), "P"),
    "I limit": Feature(rated, binds("flow of branch 2"), "I"),
    "least angle": Feature(angle_min, binds("angle_min of branch 2")),
    "greatest angle": Feature(angle_max, binds("angle_max of branch 1")),
    "dispatchable load": Feature(dispatchable_load, load_is_partly_served_at_its_power_factor),
    "capability curve": Feature(capability, binds("capability of generator 1")),
    "cubic cost": Feature(cubic, marginal_cost_is_the_cubics),
    "piecewise cost": Feature(kinked, lambda result: abs(output(result, 1).p_mw - 90) < 0.01),
    "reactive cost": Feature(reactive_cost, lambda result: abs(result.buses[0].price_q) > 0.5),
    "shared bus": Feature(shared_bus, binds("p_max of generator 1")),
    "parallel circuits": Feature(parallel, binds("flow of branch 4")),
    "islands": Feature(islands, binds("p_max of generator 4", "v_min of bus 9")),
}
