"""Rounds to the stop of PowerModelsADA, beside those that it publishes."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import peeropf
from benchmarks import measure
from bus_node.agent.messages import Copies
from bus_node.maths.own.area import SharedValues
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.reference import central
from launcher.run.options import Options
from tests.harness.network import Network

PUBLISHED = {
    "pglib_opf_case24_ieee_rts": (97, 67, 207),
    "case30pwl": (24, 36, 49),
    "pglib_opf_case39_epri": (89, 1261, 873),
    "pglib_opf_case73_ieee_rts": (61, 58, 83),
    "pglib_opf_case179_goc": (66, 81, 166),
    "pglib_opf_case588_sdet": (871, 1971, 1283),
}
"""These are of ADMM, ATC and APP in polar form, in its docs/src/comparison.md at 710dd6b."""
_FALLING = (1e6, 1e5, 1e4, 1e3, 1e2)
PENALTIES = {"admm": _FALLING, "atc": (1.2, 1.101, 1.002), "app": _FALLING}
"""It tried these values of α in turn, and does not say at which it ended."""
TOLERANCE = 0.01
"""This bounds both the mismatch and the cost gap."""
PATIENCE = 2
"""A run is given up after this many times the published rounds."""


def run(cases: Sequence[str] = tuple(PUBLISHED)) -> None:
    """Each case is in its own areas. A cell has α, the rounds and the cost gap."""
    tasks = [(case, method) for case in cases for method in PENALTIES]
    measure.header("case", "method", "published", "at each α")
    for task, cells in zip(tasks, measure.on_all_cores(_tuned, tasks), strict=True):
        measure.row(*task, *cells)


def _tuned(task: tuple[str, str]) -> tuple[int, str]:
    (case, method), cells = task, []
    published = PUBLISHED[case][list(PENALTIES).index(method)]
    for alpha in PENALTIES[method]:
        given = {"method": method, "method_options": {"alpha": alpha}}
        options = Options(areas="area", rounds=PATIENCE * published, **given)
        rounds, gap = to_their_stop(case, options)
        cells.append(f"{alpha:g}: {rounds or 'no stop'}, {gap:.1%}")
    return published, "; ".join(cells)


def to_their_stop(case: str, options: Options, most_gap: float = math.inf) -> tuple[int, float]:
    """Give the first round whose mismatch passes, or 0, and its cost gap.

    The mismatch is the 2-norm over all areas of each shared value's distance from the mean of
    the two ends, or for APP from the other end.
    """
    grid = grid_for(peeropf.load_case(case), options)
    network, best = Network(split(grid, options)), central.solve(grid).cost
    agents = [agent for area in network.areas.values() for agent in area.agents]
    offers, costs, number, gap = {}, defaultdict(dict), 1, math.nan
    while not network.ended():
        if network.in_flight and isinstance(body := (sent := network.in_flight[0]).body, Copies):
            offers[body.round, sent.sender, sent.receiver] = np.reshape(body.values, (-1, 4))
        network.step()
        for agent in agents:
            if (answer := agent.answer) and agent not in costs[answer.round]:
                pairs = zip(agent.members, answer.points, strict=True)
                costs[answer.round][agent] = sum(x.balance.cost(point) for x, point in pairs)
        if len(costs[number]) == len(agents):
            gap = sum(costs[number].values()) / best - 1
            mismatch = _disagreement(network, offers, number) / (1 + (options.method != "app"))
            if mismatch < TOLERANCE and abs(gap) < most_gap:
                return number, gap
            number += 1
    return 0, gap


def _disagreement(network: Network, offers: dict, number: int) -> float:
    squares = 0.0
    for area in network.areas.values():
        for bus, far in area.links:
            circuits = [x for x in area.buses[bus].circuits.values() if x.neighbour == far]
            views = zip(circuits, offers[number, bus, far], offers[number, far, bus], strict=True)
            for circuit, ours, theirs in (each for each in views if each[0].at_from_end):
                values = SharedValues(circuit)
                squares += 2 * math.dist(values(ours, True), values(theirs, False)) ** 2
    return math.sqrt(squares)
