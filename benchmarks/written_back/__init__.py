"""pandapower judges our answers: they are written back into its network, and it runs a power flow.

They need the packages `pandapower` and `simbench`.
"""

import dataclasses
import random
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import peeropf
from benchmarks import measure
from benchmarks.optima import gap
from launcher.cases.case import labels_of
from launcher.cases.columns import RATE_A
from launcher.cases.interpret import interpret
from launcher.reference import central

SIMBENCH = ("1-LV-rural1--0-sw", "1-MV-rural--0-sw", "1-HV-urban--0-sw")


def one(seed: int) -> Counter[str]:
    """A third are given as a file, a third in areas, and half are put right by a profile.

    Half have their taps set free. Ipopt is then given the positions that the buses chose.
    """
    import pandapower

    from benchmarks.written_back import judge, networks

    draw = random.Random(seed)
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        net = networks.feasible(draw)
        given, profile = networks.disturbed(net, draw) if draw.random() < 0.5 else (net, None)
        if draw.random() < 1 / 3:
            pandapower.to_json(given, given := str(Path(scratch) / "net.json"))
        areas = "zone" if draw.random() < 1 / 3 else None
        dark = ["unsupplied"] if pandapower.topology.unsupplied_buses(net) else []
        options = {"control": draw.choice([None, "all"]), "ignore": dark}
        result = peeropf.solve(given, runtime="simulate", profile=profile, areas=areas, **options)
        (result,) = result.states
        if not result.solved:
            return Counter([f"WRONG: {result.reason}"])
        faults = list(judge.faults(net, result))
        case = peeropf.load_case(net)
        if options["control"] and not faults:
            result.apply_to(net)
            branch = (moved := peeropf.load_case(net)).branch.copy()
            branch[:, RATE_A] = case.branch[:, RATE_A]
            for row, tap in labels_of(case).taps.items():
                branch[row - 1, RATE_A] *= tap.derating
            case = dataclasses.replace(moved, branch=branch)
        optimum = central.solve(interpret(case))
    size = sum(abs(each.cost) for each in result.generators)
    if optimum.solved and abs(result.cost - optimum.cost) > 1e-4 * size:
        faults.append(f"the cost is {result.cost}, and Ipopt's {optimum.cost}")
    right = "confirmed" if optimum.solved else "confirmed, where Ipopt fails"
    return Counter([f"WRONG: {faults[0]}" if faults else right])


def random_networks() -> None:
    """500 seeded networks with every kind of element and cost, each known to be feasible."""
    measure.tally(one, range(500))


def simbench(codes: tuple[str, ...] = SIMBENCH) -> None:
    """As shipped, and with a market in which the generation may be curtailed."""
    import pandapower
    import simbench

    from benchmarks.written_back import judge, networks

    measure.header("grid", "buses", "rounds", "cost", "gap to Ipopt", "as JSON", "`runpp` finds")
    for code in codes:
        shipped = simbench.get_simbench_net(code)
        for name, net in ((code, shipped), ("with a market", networks.with_a_market(shipped))):
            result = peeropf.solve(net, runtime="simulate")
            with tempfile.TemporaryDirectory() as scratch:
                pandapower.to_json(net, path := str(Path(scratch) / "net.json"))
                saved = peeropf.solve(path, runtime="simulate")
            optimum = central.solve(interpret(peeropf.load_case(net)))
            if not (result.solved and saved.solved):
                ipopt = "solves it" if optimum.solved else "fails too"
                measure.row(name, len(net.bus), result.rounds, result.status, ipopt, saved.status)
                continue
            gaps = (f"{gap(each.cost, optimum.cost):.0e}" for each in (result, saved))
            found = next(judge.faults(net, result), "no fault")
            measure.row(name, len(net.bus), result.rounds, f"{result.cost:.6g}", *gaps, found)
