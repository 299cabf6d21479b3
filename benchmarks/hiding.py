"""What it costs to hide costs, and what hidden loads do to a dispatch."""

import itertools
from functools import cache, partial
from statistics import median

import peeropf
from benchmarks import measure

CASES = ("case9", "case30", "case118", "pglib_opf_case73_ieee_rts", "pglib_opf_case118_ieee")
SHARES = (0.02, 0.05, 0.1)
EPSILONS = (0.5, 1, 2)
SEEDS = range(75)


@cache
def _plain(name: str) -> tuple[peeropf.Case, peeropf.Result]:
    case = peeropf.load_case(name)
    return case, peeropf.solve(case, runtime="simulate")


def _with_costs_hidden(name: str, share: float, epsilon: float, seed: int) -> tuple[float, ...]:
    """The extra cost and the rounds, as shares of the plain run's, and whether it was solved."""
    case, plain = _plain(name)
    delta = share * median(bus.price_p for bus in plain.buses)
    run = peeropf.solve(
        case, runtime="simulate", hide_costs=delta, epsilon=epsilon, noise_seed=seed
    )
    return run.cost / plain.cost - 1, run.rounds / plain.rounds, run.solved


def costs(names: tuple[str, ...] = CASES) -> None:
    """The extra cost of hiding all costs: the median of 75 draws, and in brackets the worst."""
    measure.header("Δ, of the median price", "ε", *names, "solved", "median rounds, of plain")
    for share, epsilon in itertools.product(SHARES, EPSILONS):
        cells, every = [], []
        for name in names:
            work = partial(_with_costs_hidden, name, share, epsilon)
            every += (runs := list(measure.on_all_cores(work, SEEDS)))
            extras = [extra for extra, _, solved in runs if solved]
            cells.append(f"{median(extras):.2%} ({max(extras):.1%})")
        _, rounds, solved = zip(*every, strict=True)
        counted = f"{sum(solved)} of {len(solved)}"
        measure.row(f"{share:.0%}", epsilon, *cells, counted, f"{median(rounds):.2f}")


def _with_loads_hidden(name: str, seed: int) -> tuple[float, float] | None:
    """The imbalance as a share of the load, and the worst overrun."""
    case, _ = _plain(name)
    loads = case.bus[:, 2]
    run = peeropf.solve(case, runtime="simulate", hide_loads=0.05 * loads.mean(), noise_seed=seed)
    if (flow := run.true_loads) is None or not flow.converged:
        return None
    return abs(flow.imbalance_mw) / loads.sum(), flow.max_overrun_pu


def loads(names: tuple[str, ...] = CASES) -> None:
    """All loads hidden within 5% of the mean load, at ε = 1: medians of a power flow at the true
    ones, over those of 75 draws that are solved."""
    measure.header("case", "solved", "imbalance, of the load", "worst overrun, p.u.")
    for name in names:
        runs = list(filter(None, measure.on_all_cores(partial(_with_loads_hidden, name), SEEDS)))
        imbalance, overrun = map(median, zip(*runs, strict=True))
        measure.row(name, f"{len(runs)} of {len(SEEDS)}", f"{imbalance:.2%}", f"{overrun:.3f}")
