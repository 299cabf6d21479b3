"""The verdict on a run, and why it is not solved, in words that name the buses and limits."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise

from msgspec.structs import replace

from bus_node.folder.report import BusResult
from bus_node.maths.registry import algorithm_of, is_algorithm, options_in_force
from bus_node.rows import Limit
from bus_node.testbed.faults import OnMessages, alters, kind_of, loses
from bus_node.text import amount, between
from launcher.cases.grid import Grid
from launcher.common.text import buses_named, counted, listed, shortened
from launcher.run.job import Job, RunOutput
from launcher.run.options import TOLERANCE_PU, Options
from launcher.run.result import IslandRow, Result, Verdict, limit_name
from launcher.verdict.needs import starved, unmet_needs
from launcher.verify.audit import Audit

RECENT = 0.75
"""A fault that was over before this share of a run's rounds is not what kept it from stopping."""
RUNAWAY = 0.01
"""A state's prices have run away too, if they reach this share of the highest in any state."""
MOST_TRIED = 20
"""A proof is sought for this many outages, those with the highest prices."""
WITHOUT_OUTAGES = "with no outage at all"

Results = Mapping[int, BusResult]


class Judge:
    def __init__(self, options: Options, job: Job, output: RunOutput) -> None:
        self._options, self._job, self._output = options, job, output
        self._tolerance = min(options.tol, TOLERANCE_PU)

    def island(self, audit: Audit, prove: bool) -> IslandRow:
        """Judge one island in one state. `prove` allows the slow search for a proof."""
        reported, buses = self._output.results, tuple(audit.grid.buses)
        results = {bus: reported[bus] for bus in buses if bus in reported}
        rounds = max((result.rounds for result in results.values()), default=0)
        cost = audit.cost if audit.is_complete else None
        return IslandRow(buses, *self._verdict(audit, results, prove), cost, rounds)

    def explained(
        self, whole: Result, states: Sequence[Result], served: Grid, prove: bool
    ) -> Result:
        """The states stand or fall together, so the reason names those that are most to blame."""
        if whole.solved:
            return whole
        worst, status, results = max(states, key=_blame), whole.status, self._output.results
        reason = f"{_place(worst)}{worst.reason}"
        endings = {result.ending for result in results.values()}
        if status == "unreachable" or any(x.status == "stale" for x in results.values()):
            reason = max(states, key=severity).reason or reason
        elif status == "infeasible" and served.outages:
            reason = impossibility(served.states) or reason
        elif status == "not_converged" and not self._disturbance(results):
            if proof := impossibility(served.states):
                status, reason = "infeasible", proof
            elif served.outages and "gave_up" in endings:
                status, reason = _of_insecurity(states, served, prove)
            elif served.periods and endings & {"gave_up", "max_rounds"}:
                if found := _steepest(served.states):
                    worst = states[found[0]]
                    reason = f"{_place(worst)}{found[1]}; {worst.reason}"
                elif "gave_up" in endings and (need := starved(states, served.states, RUNAWAY)):
                    reason = f"{need}; {reason}"
                if "gave_up" in endings and prove and _relaxation_fails(served):
                    status = "infeasible"
                    reason += ". Not even a convex relaxation of the horizon meets all limits"
        why = f"another {'period' if served.periods else 'state'} fails"
        return replace(rejected(whole, why), status=status, reason=reason)

    def _verdict(self, audit: Audit, results: Results, prove: bool) -> tuple[Verdict, str | None]:
        island = audit.grid
        if absence := self._silence(island):
            return "unreachable", absence
        if stale := [bus for bus, result in results.items() if result.status == "stale"]:
            why = results[stale[0]].reason
            return "not_converged", f"the answer of {buses_named(stale)} is stale: {why}"
        # After a fixed number of rounds, a point that balances may still be far from the optimum.
        settled = all(x.calm and x.ending in ("calm", "rule", "rounds") for x in results.values())
        if settled and audit.is_complete and audit.passes(self._tolerance):
            return "solved", None
        if proof := _shortage(island):
            return "infeasible", proof
        if not audit.is_complete:
            return "not_converged", "some buses ended without an answer"
        return self._failure(audit, results, prove)

    def _failure(self, audit: Audit, results: Results, prove: bool) -> tuple[Verdict, str]:
        """Say how the buses ended, and what is likely to be behind that."""
        options, island, endings = self._options, audit.grid, {x.ending for x in results.values()}
        configs = {bus: self._job.configs[self._job.owners[bus]] for bus in island.buses}
        failures = (f"in {configs[n].label}, {x.failure}" for n, x in results.items() if x.failure)
        findings, disturbance = shortened(dict.fromkeys(failures)), self._disturbance(results)
        if is_proved := "gave_up" in endings and prove and _relaxation_fails(island):
            cause, disturbance = "the limits cannot all be met, even in a convex relaxation", None
        elif "gave_up" in endings and findings:
            cause = "the buses gave up"
        elif "gave_up" in endings and disturbance:
            cause = "the buses gave up, since their prices ran away"
        elif "gave_up" in endings:
            cause = "the buses gave up, since the limits probably cannot all be met"
        elif "max_rounds" in endings:
            cause = f"not converged within --max-rounds {options.max_rounds}"
        elif "rounds" in endings:
            cause = f"not converged after --rounds {options.rounds}"
        elif None in endings:
            cause = "the buses were still running when the run ended"
        else:
            limit = self._tolerance * island.size_pu
            cause = f"the buses stopped, but the AC check at {limit:.3g} p.u. rejects their answer"
        findings += _trouble(audit, results, self._tolerance, disturbance)

        are_lone = len(configs) > 3 and all(len(each.buses) == 1 for each in configs.values())
        has_cause = is_proved or disturbance or island.outage
        unsettled = endings & {"gave_up", "max_rounds"} and not has_cause
        if are_lone and unsettled and options.method == Options.method:
            flags = f"--areas {area_count(len(configs))} --area-solver ipopt"
            findings.append(f"areas often settle where lone buses do not: try {flags}")
        if not (is_proved or disturbance):
            findings += of_the_method(options, self._job, self._output)
        reason = f"{cause}: {'; '.join(findings)}" if findings else cause
        return "infeasible" if is_proved else "not_converged", reason

    def _silence(self, island: Grid) -> str | None:
        """Say which buses are down, and which links between the others carry nothing."""
        dead, unheard, absent = self._output.dead, defaultdict(set), defaultdict(list)
        for listener, neighbour in self._output.silent:
            if listener in island.buses and neighbour in island.buses and neighbour not in dead:
                unheard[neighbour].add(listener)
        for bus in sorted(dead.keys() & island.buses.keys()):
            absent[dead[bus]].append(bus)
        causes = [f"{buses_named(buses)} {how}" for how, buses in absent.items()]
        causes += shortened(
            f"bus {neighbour} was not heard by {buses_named(sorted(listeners))}"
            for neighbour, listeners in sorted(unheard.items())
        )
        ending = f"(peer timeout {self._options.peer_timeout:g} s). The last state is not verified"
        return f"{'; '.join(causes)} {ending}" if causes else None

    def _disturbance(self, results: Results) -> str | None:
        """Say where, and by which fault, copies were still being altered late in the run."""
        since = RECENT * max((result.rounds for result in results.values()), default=0)
        lasting = _tampering(self._job, self._output, since)
        # A second attempt counts its rounds anew, so under a fault that lasts, early ones count.
        recent = 0 if lasting else since
        rows = {row for r in results.values() for row, last in r.mended.items() if last >= recent}
        if not rows:
            return None
        return (
            f"copies kept {lasting or 'arriving altered'}, so the two ends of branch rows "
            f"{listed(sorted(rows))} had to mend their states again and again"
        )


def of_the_method(options: Options, job: Job, output: RunOutput) -> Iterator[str]:
    """Say what may have kept a method like a user's from the optimum."""
    if not is_algorithm(options.method):
        return
    if not algorithm_of(options.method).mends_state and (harm := _tampering(job, output, 0)):
        yield f"with copies {harm}, the ends' states drift apart, and the method does not mend them"
    elif own := options_in_force(options.method, options.method_options or {}):
        values = ", ".join(f"{key}={value}" for key, value in own.items() if value is not None)
        yield f"another --method-option may suit this case better than {values or 'none'}"


def _tampering(job: Job, output: RunOutput, since: float) -> str | None:
    """Say what the faults that were still at work in that round have done to copies."""
    faults = [
        fault
        for index, fault in enumerate(job.faults)
        if isinstance(fault, OnMessages)
        and alters(fault)
        and output.hits.get(index)
        and (fault.until_round is None or fault.until_round >= since)
    ]
    harm = "getting lost" if all(map(loses, faults)) else "arriving altered"
    return f"{harm} ({listed(dict.fromkeys(map(kind_of, faults)))})" if faults else None


def severity(judged: Result | IslandRow) -> int:
    return ("solved", "not_converged", "infeasible", "unreachable").index(judged.status)


def rejected(result: Result, reason: str) -> Result:
    """Withdraw the verdict on a result, and on each of its states that was called solved."""
    periods, outages = (
        tuple(rejected(each, reason) if each.solved else each for each in states)
        for states in (result.periods, result.outages)
    )
    whole = replace(result, periods=periods, outages=outages)
    return replace(whole, status="not_converged", verified=False, reason=reason)


def verdict_of_islands(islands: Sequence[IslandRow], audit: Audit) -> tuple[Verdict, str | None]:
    """Islands that an outage makes give up together, so one that is out of balance speaks."""
    unbalanced = set(audit.unbalanced(TOLERANCE_PU)[:1] if audit.grid.outage else ())
    worst = max(islands, key=lambda x: (severity(x), not unbalanced.isdisjoint(x.buses)))
    if len(islands) == 1 or worst.status == "solved":
        return worst.status, worst.reason
    solved = counted(sum(island.status == "solved" for island in islands), "island")
    where = f"in the island of {buses_named(worst.buses)}"
    return worst.status, f"{where}, {worst.reason}; {solved} of {len(islands)} solved"


def area_count(buses: int) -> int:
    """Advise a number of areas. More of them need more rounds, but each takes less time."""
    return max(2, round(math.sqrt(buses) / 7))


def _place(state: Result | Grid) -> str:
    if state.outage is not None:
        return f"after the outage of {state.outage}, "
    return "" if state.period is None else f"in period {state.period}, "


def _blame(state: Result) -> tuple[int, bool, bool, float]:
    """No outage is to blame for what is wrong in the intact grid as well."""
    fails = max(state.max_mismatch_pu or 0.0, state.max_overrun_pu or 0.0) > TOLERANCE_PU
    highest = max((bus.price_p for bus in state.buses), default=0.0)
    return severity(state), fails, state.outage is None, highest


def _highest_price(state: Result) -> float:
    return max((math.hypot(bus.price_p, bus.price_q) for bus in state.buses), default=0.0)


def _of_insecurity(states: Sequence[Result], served: Grid, prove: bool) -> tuple[Verdict, str]:
    """Name the outages that are proved impossible, and the others whose prices ran away."""

    def is_impossible(*names: str | None) -> bool:
        outages = tuple(each for each in served.outages if each.name in names)
        return prove and _relaxation_fails(dataclasses.replace(served, outages=outages))

    if is_impossible():
        return "infeasible", f"{WITHOUT_OUTAGES}, not even a convex relaxation meets all limits"
    ranked = sorted(states[1:], key=_highest_price, reverse=True)
    if not (highest := _highest_price(ranked[0])) > RUNAWAY * _own_price(states):
        return "not_converged", str(states[0].reason)
    suspects = [x.outage for x in ranked if _highest_price(x) >= RUNAWAY * highest]
    proved = [x.outage for x in ranked[:MOST_TRIED] if is_impossible(x.outage)]
    findings = []
    if proved or (len(suspects) > 1 and is_impossible(*suspects[:MOST_TRIED])):
        each = f"no dispatch survives the outage of {_either(proved)}"
        found = each if proved else f"no one dispatch survives all outages of {listed(suspects)}"
        findings.append(f"{found}, even in a convex relaxation")
        suspects = [name for name in suspects if proved and name not in proved]
    status: Verdict = "infeasible" if findings else "not_converged"
    if suspects:
        findings.append(f"prices ran away after the outage of {_either(suspects)}")
    worst = f"After the outage of {ranked[0].outage}, {ranked[0].reason}"
    return status, f"{'; '.join(findings)}; {_advice(served, may_move=True)}. {worst}"


def _own_price(states: Sequence[Result]) -> float:
    """Find the intact grid's highest price. Its table has the sums over all states."""
    own = {bus.bus: complex(bus.price_p, bus.price_q) for bus in states[0].buses}
    for bus in (bus for state in states[1:] for bus in state.buses if bus.bus in own):
        own[bus.bus] -= complex(bus.price_p, bus.price_q)
    return max(map(abs, own.values()), default=0.0)


def _either(names: Sequence[str | None]) -> str:
    return str(names[0]) if len(names) == 1 else f"any of {', '.join(shortened(names, MOST_TRIED))}"


def _advice(grid: Grid, may_move: bool) -> str:
    """Suggest the freedoms that the run did not have."""
    units = [each for bus in grid.buses.values() for each in bus.generators if not each.dc_line]
    share = min((each.redispatch for each in units), default=1.0) if may_move else 1.0
    flags = {
        "a larger --redispatch" if share else "--redispatch": share < 1,
        "--shed-price": all(bus.shed_price_per_mwh is None for bus in grid.buses.values()),
        "no --hold-voltages": may_move and any(each.hold_voltage for each in units),
    }
    ways = [flag for flag, is_unused in flags.items() if is_unused]
    return f"try {' or '.join(ways or ['fewer outages'])}"


def _trouble(
    audit: Audit, results: Results, tolerance: float, disturbance: str | None
) -> Iterator[str]:
    """Say where the answer fails the AC check, and what may cause that if no disturbance does."""

    def names(limits: Sequence[Limit]) -> str:
        return listed(limit_name(limit, audit.grid.labels) for limit in limits)

    if disturbance:
        yield disturbance
    if unbalanced := audit.unbalanced(tolerance):
        yield f"the mismatch is up to {audit.max_mismatch:.2g} p.u., at {buses_named(unbalanced)}"
    if overrun := audit.overrun(tolerance):
        yield f"overrun by up to {audit.max_overrun:.2g} p.u.: {names(overrun)}"
    fails = unbalanced or overrun
    if not fails and (unsettled := [bus for bus, result in results.items() if not result.calm]):
        yield f"{buses_named(unsettled)} had not settled"
    if disturbance:
        return
    misses = {bus: each.counters.get("infeasible_subproblems", 0) for bus, each in results.items()}
    if stuck := [bus for bus, count in misses.items() if count > max(results[bus].rounds / 2, 10)]:
        yield f"{buses_named(stuck)} could not balance within its own limits"
    if fails and (pressed := _pressed_limits(audit)):
        yield f"the limits that bind where prices are highest are {names(pressed)}"


def _pressed_limits(audit: Audit) -> list[Limit]:
    """List the limits that bind: ramps first, and then those where prices are highest."""
    rows = ((number, audit.answers[number].bus) for number in audit.grid.buses)
    prices = {number: math.hypot(row.price_p, row.price_q) for number, row in rows if row}
    found = [
        (audit.named(x.limit, x.buses), x.buses)
        for x in audit.findings
        if x.is_listed and x.excess > -1e-6
    ]
    # While copies disagree, a congested line shows in the prices at its ends, not in its flow.
    full, highest = {x.id for x, _ in found if x.limit == "flow"}, max(prices.values())
    for line in audit.grid.lines:
        is_steep = abs(prices[line.from_bus] - prices[line.to_bus]) > highest / 2
        if is_steep and line.rating_mva < math.inf and line.row not in full:
            found.append((Limit("branch", line.row, "flow"), (line.from_bus, line.to_bus)))
    pressures = {x: max(prices[n] for n in buses) for x, buses in found}
    return sorted(pressures, key=lambda x: (x.limit.startswith("ramp"), pressures[x]), reverse=True)


def impossibility(states: Sequence[Grid]) -> str | None:
    """Give a proof that some state lacks power, or that a ramp or a store cannot keep up."""
    proofs = ((x, next(filter(None, map(_shortage, x.by_island())), None)) for x in states)
    short = ((state, proof) for state, proof in proofs if proof)
    for state, proof in short:
        if state.outage is None:
            return f"{_place(state)}{proof}"
        names = _either([state.outage, *(other.outage for other, _ in short)])
        blame = f"no dispatch survives the outage of {names}; {_advice(state, may_move=False)}"
        return f"{blame}. After the outage of {state.outage}, {proof}"
    return next(chain(_beyond_reach(states), unmet_needs(states)), None)


def _relaxation_fails(grid: Grid) -> bool:
    """Tell whether not even a convex relaxation meets all limits, which is a proof as well."""
    from launcher.reference.relaxation import proves_infeasible  # cvxpy is slow to load.

    return proves_infeasible(grid)


def _shortage(island: Grid) -> str | None:
    """Give a proof that an island cannot meet its load, if counting is enough for one."""
    units = {(n, x.row): x for n, at_bus in island.generators.items() for x in at_bus}
    generators = [x for at_bus in island.generators.values() for x in at_bus if not x.dc_line]
    demand = math.fsum(
        bus.net_load.real
        + bus.shunt_mw * (bus.v_min_pu if bus.shunt_mw >= 0 else bus.v_max_pu) ** 2
        for bus in island.buses.values()
    )
    supply = sum(generator.p_max_mw for generator in generators)
    # A line with negative resistance can make power, so counting proves nothing there.
    makes_power = any(line.r_pu < 0 for line in island.lines)
    for (number, row), line in island.converters.items():
        if number == line.from_bus:  # By their linear law, even its losses may be negative.
            limits = (units[number, row].p_min_mw, units[number, row].p_max_mw)
            demand += line.loss_mw - max(line.loss_share and line.loss_share * x for x in limits)
    if makes_power or demand <= supply + 1e-9 * island.base_mva * island.size_pu:
        return None
    load, most = (amount(mw, form=",.6g", size=demand) for mw in (demand, supply))
    if not generators:
        return f"the load is {load}, but no generator is connected"
    rows = dict.fromkeys(generator.row for generator in generators if generator.row >= 0)
    names = listed(island.labels.name("gen", row) or row for row in rows)
    sources = [f"of {'' if island.labels.gen else 'generator rows '}{names}"] * bool(rows)
    sources += ["of the batteries"] * any(each.row < 0 for each in generators)
    return (
        f"the load is {load}, but generation can reach only {most} (p_max {', and '.join(sources)})"
    )


def _steepest(periods: Sequence[Grid]) -> tuple[int, str] | None:
    """Find where the load changes by more than the supply can. Losses might make up for that."""
    loads = [math.fsum(bus.net_load.real for bus in each.buses.values()) for each in periods]
    worst, said = 0.0, None
    for t, (before, after) in enumerate(pairwise(periods), start=1):
        rise = loads[t] - loads[t - 1]
        reach = math.fsum(_reaches(before, after, 1 if rise > 0 else -1))
        if abs(rise) - reach > worst:
            worst, verb = abs(rise) - reach, "rises" if rise > 0 else "falls"
            step, most = (amount(mw, form=",.4g", size=rise) for mw in (abs(rise), reach))
            change = f"the load {verb} by {step} from the period before"
            limit = f"the ramps and limits let the supply follow by only {most}"
            said = t, f"{change}, and {limit}"
    return said


def _beyond_reach(periods: Sequence[Grid]) -> Iterator[str]:
    reach: dict[tuple[int, int], tuple[float, float]] = {}
    for period in periods:
        last, reach = reach, {}
        for number, each in ((n, g) for n, bus in period.buses.items() for g in bus.generators):
            if each.ramp_mw_per_hour is None:
                continue
            low, high = last.get((number, each.row), (-math.inf, math.inf))
            step = each.ramp_mw_per_hour * period.hours
            if max(low - each.p_max_mw, each.p_min_mw - high) > 1e-9 * step:
                name = period.labels.name("gen", each.row) or f"generator {each.row}"
                asked, reached = between(each.p_min_mw, each.p_max_mw), between(low, high)
                yield (
                    f"in period {period.period}, {name} must give {asked},"
                    f" but its ramp reaches only {reached}"
                )
            low, high = max(low, each.p_min_mw), min(high, each.p_max_mw)
            reach[number, each.row] = (low - step, high + step)


def _reaches(before: Grid, after: Grid, sign: int) -> Iterator[float]:
    """Tell how far each generator can move in that direction. One that is out gives nothing."""
    for number in before.buses:
        old, new = ({each.row: each for each in x.generators[number]} for x in (before, after))
        for row in old.keys() | new.keys():
            start = min(sign * old[row].p_min_mw, sign * old[row].p_max_mw) if row in old else 0.0
            end = max(sign * new[row].p_min_mw, sign * new[row].p_max_mw) if row in new else 0.0
            ramp = old[row].ramp_mw_per_hour if row in old and row in new else None
            yield min(end - start, math.inf if ramp is None else ramp * before.hours)
