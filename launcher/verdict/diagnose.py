"""Why a case is not solved, in words that name the buses and limits."""

import math
from collections import defaultdict
from collections.abc import Mapping

from bus_node.maths.registry import declared
from bus_node.storage.report import BusResult
from bus_node.testbed.faults import Altering, kind_of
from launcher.cases.model.grid import Grid
from launcher.cases.model.labels import Labels
from launcher.common.text import buses_named, listed, shortened
from launcher.reference.verify import Audit
from launcher.run.job import Job, RunOutput
from launcher.run.options import Options
from launcher.run.result import Limit

RECENT = 0.75
"""Of a run. What was over before this share of its rounds is not what kept it from stopping."""


def shortage(island: Grid) -> str | None:
    """A proof that it cannot meet its load, if counting is enough to give one."""
    generators = [each for at_bus in island.generators.values() for each in at_bus]
    demand = math.fsum(
        bus.net_load.real
        + bus.shunt_mw * (bus.v_min_pu if bus.shunt_mw >= 0 else bus.v_max_pu) ** 2
        for bus in island.buses.values()
    )
    supply = sum(generator.p_max_mw for generator in generators)
    # A line with negative resistance can make power, so counting proves nothing there.
    if demand <= supply + 1e-9 * island.base_mva * island.size_pu or any(
        line.r_pu < 0 for line in island.lines
    ):
        return None
    if not generators:
        return f"the load is {demand:,.6g} MW, but no generator is connected"
    rows = dict.fromkeys(generator.row for generator in generators if generator.row >= 0)
    names = listed(island.labels.name("gen", row) or row for row in rows)
    sources = [f"of {'' if island.labels.gen else 'generator rows '}{names}"] * bool(rows)
    sources += ["of the batteries"] * any(each.row < 0 for each in generators)
    return (
        f"the load is {demand:,.6g} MW, but generation can reach only {supply:,.6g} MW "
        f"(p_max {', and '.join(sources)})"
    )


def silence(output: RunOutput, island: Grid, timeout: float) -> str | None:
    """Which buses are down, and which links between the others carry nothing."""
    unheard = defaultdict(set)
    for listener, neighbour in output.silent:
        if listener in island.buses and neighbour in island.buses:
            unheard[neighbour].add(listener)
    absent = defaultdict(list)
    for bus in sorted(output.dead.keys() & island.buses.keys()):
        absent[output.dead[bus]].append(bus)
    causes = [f"{buses_named(buses)} {how}" for how, buses in absent.items()]
    causes += shortened(
        f"bus {neighbour} was not heard by {buses_named(sorted(listeners))}"
        for neighbour, listeners in sorted(unheard.items())
        if neighbour not in output.dead
    )
    if not causes:
        return None
    return f"{'; '.join(causes)} (peer timeout {timeout:g} s). The last state is not verified"


def disturbance(job: Job, output: RunOutput, results: Mapping[int, BusResult]) -> str | None:
    """Whether the copies of these buses were still being altered late in their run.

    The buses tell where. The launcher knows by which fault.
    """
    since = RECENT * max((result.rounds for result in results.values()), default=0)
    kinds = {
        kind_of(fault): None
        for index, fault in enumerate(job.faults)
        if isinstance(fault, Altering)
        and output.hits.get(index)
        and (fault.until_round is None or fault.until_round >= since)
    }
    # A second attempt counts its rounds anew, so under a fault that lasts, early ones count too.
    recent = 0 if kinds else since
    rows = {row for r in results.values() for row, last in r.mended.items() if last >= recent}
    by = f" ({listed(kinds)})" if kinds else ""
    if rows:
        return (
            f"copies kept arriving altered{by}, so the two ends of branch rows "
            f"{listed(sorted(rows))} had to mend their states again and again"
        )
    return None


def ipopt_failures(job: Job, results: Mapping[int, BusResult]) -> list[str]:
    failed = ((job.configs[job.owners[bus]], r.failure) for bus, r in results.items() if r.failure)
    return shortened(dict.fromkeys(f"in {config.label}, {why}" for config, why in failed))


def advice_on_areas(buses: int, options: Options) -> list[str]:
    """For lone buses that have not settled."""
    if not (declared(options.method).has_exact_areas and buses > 3):
        return []
    flags = f"--areas {area_count(buses)} --area-solver ipopt"
    return [f"areas often settle where lone buses do not: try {flags}"]


def area_count(buses: int) -> int:
    """It weighs the rounds, which rise with it, against the time that one area takes."""
    return max(2, round(math.sqrt(buses) / 7))


def trouble(
    audit: Audit,
    labels: Labels,
    results: Mapping[int, BusResult],
    tolerance: float,
    disturbance: str | None,
) -> str:
    """Where the answer fails the AC check, and what is likely to be behind it.

    That is the `disturbance` if there is one. Limits are named only for an answer that fails.
    """
    findings = []
    off = sorted(audit.mismatches, key=lambda bus: -audit.mismatches[bus])
    if off := [bus for bus in off if not audit.mismatches[bus] <= tolerance * audit.size_pu]:
        findings.append(
            f"the mismatch is up to {audit.max_mismatch:.2g} p.u., at {buses_named(off)}"
        )
    if overrun := [limit for limit in audit.limits if audit.overrun(limit) > tolerance]:
        overrun.sort(key=lambda limit: -limit.overrun_pu)
        names = listed(limit.named(labels) for limit in overrun)
        findings.append(f"overrun by up to {audit.max_overrun:.2g} p.u.: {names}")
    fails = bool(findings)
    if not fails and (unsettled := [bus for bus, r in results.items() if not r.calm]):
        findings.append(f"{buses_named(unsettled)} had not settled")
    if disturbance:
        return "; ".join([disturbance, *findings])
    if stuck := [bus for bus, r in results.items() if _mostly_infeasible(r)]:
        findings.append(f"{buses_named(stuck)} could not balance within its own limits")
    if fails and (pressed := _pressed_limits(audit, results)):
        names = listed(limit.named(labels) for limit in pressed)
        findings.append(f"the limits that bind where prices are highest are {names}")
    return "; ".join(findings)


def _mostly_infeasible(result: BusResult) -> bool:
    return result.counters.get("infeasible_subproblems", 0) > max(result.rounds / 2, 10)


def _pressed_limits(audit: Audit, results: Mapping[int, BusResult]) -> list[Limit]:
    price = {n: math.hypot(r.bus.price_p, r.bus.price_q) for n, r in results.items() if r.bus}
    highest = max(price.values(), default=0.0)

    def pressure(limit: Limit) -> float:
        return max(price[bus] for bus in audit.buses_of(limit))

    def binds(limit: Limit) -> bool:
        # While copies disagree, a congested line shows in the prices at its ends, not in its flow.
        ends = [price[bus] for bus in audit.buses_of(limit)]
        congested = limit.limit == "flow" and max(ends) - min(ends) > highest / 2
        return congested or audit.overrun(limit) > -1e-6

    touched = (x for x in audit.limits if binds(x) and x.limit != "energy_balance")
    return sorted(touched, key=lambda x: (x.limit.startswith("ramp"), pressure(x)), reverse=True)
