"""Seeded lives of a network, in which all features meet. Each verdict must fit the present data.

A new feature belongs in three places: in `oracle.Truth`, as an operation of `life.Life`, and, if it
is chosen once for the network, in `life.draw_network`.
"""

import asyncio
import random
from collections import Counter
from functools import partial

from benchmarks import measure
from benchmarks.histories.hosts import Hosts, OverGrpc, Wired
from benchmarks.histories.life import draw_network, draw_solvers, live

VERDICTS_EACH = 10


def one(
    seed: int, verdicts: int = VERDICTS_EACH, hosts: type[Hosts] = Wired, exact: bool = True
) -> Counter[str]:
    """A hang raises. Any other failure is counted as WRONG. Areas may be `exact`."""
    return asyncio.run(live(seed, verdicts, hosts, exact))


def in_one_process() -> None:
    """1,000 histories of 10 verdicts each, with messages delivered in a seeded order."""
    measure.tally(partial(one, exact=False), range(1000))


def with_exact_areas() -> None:
    """Half of those that have areas once more, with areas that may choose Ipopt."""
    options = {seed: draw_network(random.Random(seed))[1] for seed in range(1000)}
    measure.tally(one, [seed for seed, each in options.items() if draw_solvers(seed, each)])


def over_grpc() -> None:
    """Five more, with the buses talking over gRPC with TLS."""
    measure.tally(partial(one, hosts=OverGrpc, exact=False), range(1000, 1005))
