"""What areas save: rounds beside those of another tool, and time over real gRPC."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence

import psutil

import peeropf
from benchmarks import measure
from benchmarks.optima import OPTIMA, gap
from bus_node.agent.messages import Copies
from bus_node.maths.method import Numbers
from bus_node.maths.model import Circuit
from launcher.prepare.split import split
from launcher.prepare.study import grid_for
from launcher.run.options import Options
from tests.harness.network import Network

PUBLISHED = {
    "pglib_opf_case14_ieee:2": 14,
    "pglib_opf_case24_ieee_rts:area": 67,
    "pglib_opf_case30_ieee:3": 24,
    "pglib_opf_case39_epri:area": 89,
    "pglib_opf_case73_ieee_rts:area": 58,
    "pglib_opf_case179_goc:area": 66,
    "pglib_opf_case300_ieee:4": 66,
    "pglib_opf_case588_sdet:area": 871,
}
"""The fewest rounds of PowerModelsADA's three methods, in its docs/src/comparison.md at 710dd6b."""
THEIR_TOLERANCE = 0.01
"""Of the mismatch, and of the cost gap."""
SOLVERS = ("sweeps", "ipopt")
OTHERS = ("case118:3", "case300:4", "case1354pegase:8")


def rounds(cases: Sequence[str] = (*PUBLISHED, *OTHERS)) -> None:
    """Each is CASE:AREAS. Our own rounds include the stop; the others are at their tolerance."""
    columns = ("status", "gap", "rounds", "at their tolerance")
    measure.header("case", "areas", *(f"{x}: {y}" for x in SOLVERS for y in columns), "theirs")
    for each, row in zip(cases, measure.on_all_cores(_rounds, cases), strict=True):
        measure.row(*row, PUBLISHED.get(each, ""))


def _rounds(task: str) -> tuple[object, ...]:
    (name, areas), cells = task.split(":"), []
    for solver in SOLVERS:
        result = peeropf.solve(name, runtime="simulate", areas=areas, area_solver=solver)
        loosely = _at_their_tolerance(name, Options(areas=areas, area_solver=solver))
        cells += [result.status, f"{gap(result.cost, OPTIMA[name]):.0e}", result.rounds, loosely]
    return name, f"its {len(result.areas)}" if areas == "area" else areas, *cells


def _at_their_tolerance(name: str, options: Options) -> int | None:
    """Their mismatch is the 2-norm, over all areas, of the disagreement on each tie line."""
    network = Network(split(grid_for(peeropf.load_case(name), options), options))
    offers, costs = {}, defaultdict(dict)
    while not network.ended():
        if network.in_flight and isinstance(body := (sent := network.in_flight[0]).body, Copies):
            offers[body.round, sent.sender, sent.receiver] = body.values
        network.step()
        for agent in (agent for area in network.areas.values() for agent in area.agents):
            if (answer := agent.answer) and agent not in costs[answer.round]:
                pairs = zip(agent.members, answer.points, strict=True)
                costs[answer.round][agent] = sum(m.balance.cost(point) for m, point in pairs)
    for number, parts in sorted(costs.items()):
        squares = 0.0
        for area in network.areas.values():
            for bus, far in area.links:
                circuits = [
                    each for each in area.buses[bus].circuits.values() if each.neighbour == far
                ]
                squares += _disagreement(
                    circuits, offers[number, bus, far], offers[number, far, bus]
                )
        if max(math.sqrt(squares), gap(sum(parts.values()), OPTIMA[name])) <= THEIR_TOLERANCE:
            return number
    return None


def _disagreement(circuits: list[Circuit], ours: Numbers, theirs: Numbers) -> float:
    """Squared, on the voltage and the flows at our end. Both areas count it."""
    squares = (ours[0] - theirs[2]) ** 2 + (ours[1] - theirs[3]) ** 2
    for at, circuit in enumerate(circuits, start=1):
        own, across = circuit.terminal_admittances
        views = ((ours[:2], ours[2 * at :]), (theirs[2 * at :], theirs[:2]))
        voltages = [(cmath.rect(*here[:2]), cmath.rect(*there[:2])) for here, there in views]
        flows = [here * (own * here + across * there).conjugate() for here, there in voltages]
        squares += abs(flows[0] - flows[1]) ** 2
    return 2 * squares


def over_grpc(
    cases: Sequence[str] = (
        "case118:3",
        "pglib_opf_case2869_pegase:12",
        "pglib_opf_case9591_goc:16",
        "case1354pegase:8:docker",
        "pglib_opf_case6468_rte:3:docker",
    ),
) -> None:
    """A process for each area, or a container. Memory is the fall in what is available."""
    measure.header("case", "areas", "runtime", "status", "rounds", "gap", "whole command, s", "MB")
    for each in cases:
        name, areas, runtime = [*each.split(":"), "processes"][:3]
        before = psutil.virtual_memory().available

        def taken(_: psutil.Process, before: int = before) -> int:
            return before - psutil.virtual_memory().available

        run = measure.solve(name, "--areas", areas, "--runtime", runtime, gauge=taken, every=0.3)
        result, off = run.result, f"{gap(run.result.cost, OPTIMA.get(name)):.0e}"
        figures = (result.rounds, off, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}")
        measure.row(name, areas, runtime, result.status, *figures)
