"""Seeded lives of a network, in which all features meet. Each verdict must fit the present data.

A new feature belongs in three places: in `oracle.Truth`, as an operation of `life.Life`, and, if it
is chosen once for the network, in `life.draw_network`.
"""

import asyncio
from collections import Counter
from functools import partial

from benchmarks import measure
from tests.harness.histories.hosts import Hosts, OverGrpc, Wired
from tests.harness.histories.life import live

VERDICTS_EACH = 10


def one(seed: int, verdicts: int = VERDICTS_EACH, hosts: type[Hosts] = Wired) -> Counter[str]:
    """A hang raises. Any other failure is counted as WRONG."""
    return asyncio.run(live(seed, verdicts, hosts))


def in_one_process() -> None:
    """1,000 histories of 10 verdicts each, with messages delivered in a seeded order."""
    measure.tally(one, range(1000))


def over_grpc() -> None:
    """Five more, with the buses talking over gRPC with TLS."""
    measure.tally(partial(one, hosts=OverGrpc), range(1000, 1005))
