"""Small cases and methods for the tests of methods for areas."""

import dataclasses
import runpy

import numpy as np

import peeropf
from bus_node.maths.own.baselines import ADMM
from tests.paths import ROOT
from tests.small_cases import bus, case, generator, line, quadratic

BASELINES = ("admm", "atc", "app")
LOST = {"kind": "loss", "rate": 0.3, "resend": False}
AuxiliaryProblem = runpy.run_path(str(ROOT / "examples/auxiliary_problem.py"))["AuxiliaryProblem"]

RING = case(
    [bus(1, 20, 5, kind=3), bus(2, 40, 10), bus(3, 30, 5, bs=4), bus(4, 50, 10)],
    [generator(1, 200), generator(4, 200)],
    [line(1, 2), line(2, 3, x=0.3, tap=0.98, shift=2), line(3, 4), line(4, 1, x=0.4)],
    [quadratic(0.05, 10), quadratic(0.08, 12)],
)
HALVES = {1: "west", 2: "west", 3: "east", 4: "east"}
THIRDS = {1: "west", 2: "west", 3: "south"}
"""Bus 4 stays by itself."""
QUICK = {"admm": {"alpha": 500}, "atc": {"alpha": 1.1, "beta": 5}, "app": {"alpha": 300}}


def run(method="admm", case=RING, **options):
    usual = {"runtime": "simulate", "max_rounds": 1500, "areas": HALVES if case is RING else 2}
    if "method_option" not in options:
        usual["method_options"] = QUICK.get(method)
    return peeropf.solve(case, method=method, **usual | options)


def optimum(case=RING, **options):
    """Give the cost that Ipopt finds for the whole case, as one area."""
    whole = peeropf.solve(case, runtime="simulate", areas=1, area_solver="ipopt", **options)
    assert whole.solved, whole.reason
    return whole.whole_cost


def is_optimal(result, case=RING, **options):
    assert result.solved, result.reason
    least = optimum(case, **options)
    return abs(result.whole_cost - least) <= 1e-4 * abs(least)


def variant(base=ADMM, **members):
    """Make a class that no other process can import."""
    return type("Mine", (base,), members)


class Counting(ADMM):
    """It sends its first bus and a count with each tie, and adds up the counts that it hears."""

    extra_numbers = 2

    @staticmethod
    def start(circuit, settings):
        return np.vstack([ADMM.start(circuit, settings), np.zeros(8)])

    def step(self, states):
        extra = [(self.area.buses[0].number, state[2, 0] + 1) for state in states]
        return dataclasses.replace(super().step(states[:, :2]), extra=extra)

    @staticmethod
    def update(circuit, settings, state, a, b):
        return np.vstack([ADMM.update(circuit, settings, state, a[:8], b[:8]), np.full(8, b[9])])


class CountingBus(AuxiliaryProblem):
    """It sends the same as `Counting`."""

    extra_numbers = 2

    @staticmethod
    def start(circuit, settings):
        return (*AuxiliaryProblem.start(circuit, settings), 0.0)

    def step(self, states):
        extra = [(self.bus.number, state[-1] + 1) for state in states]
        return dataclasses.replace(super().step([state[:-1] for state in states]), extra=extra)

    @staticmethod
    def update(circuit, settings, state, ours, theirs):
        own = AuxiliaryProblem.update(circuit, settings, state[:-1], ours[:2], theirs[:2])
        return (*own, theirs[2][1])
