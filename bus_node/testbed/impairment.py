"""Faults on the messages of one bus, for experiments. The simulator and the service share them."""

import random
from collections import Counter
from typing import Annotated

from msgspec import Meta
from msgspec.structs import replace

from bus_node.agent.messages import Copies, Message
from bus_node.maths.settings import Table

Rate = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]


class OnLines(Table, frozen=True, kw_only=True, tag_field="kind"):
    lines: tuple[tuple[int, int], ...] | None = None
    """Pairs of buses, in either order. None means every line."""


class Loss(OnLines, frozen=True, tag="loss"):
    rate: Rate


class Burst(OnLines, frozen=True, tag="burst"):
    """Loses `rate` of the messages, in runs of `length` on average (the Gilbert model)."""

    rate: Rate
    length: Annotated[float, Meta(ge=1, le=1e9)] = 5.0


class Duplicate(OnLines, frozen=True, tag="duplicate"):
    rate: Rate


class Reorder(OnLines, frozen=True, tag="reorder"):
    """Holds a message back for up to `ms`, so that later ones overtake it."""

    rate: Rate
    ms: Amount = 20.0


class Delay(OnLines, frozen=True, tag="delay"):
    """Adds `ms`, give or take up to `jitter_ms`."""

    ms: Amount
    jitter_ms: Amount = 0.0


class Noise(OnLines, frozen=True, tag="noise"):
    """Adds Gaussian noise to the copies, in p.u. and radians."""

    sigma: Annotated[float, Meta(ge=0, le=0.01)]


class Slow(Table, frozen=True, tag_field="kind", tag="slow"):
    """All that this service sends leaves `ms` late. No other service is given the fault."""

    ms: Amount
    bus: int | None = None
    area: str | int | None = None


MessageFault = Loss | Burst | Duplicate | Reorder | Delay | Noise | Slow


def applies(fault: MessageFault, sender: int, receiver: int) -> bool:
    lines = None if isinstance(fault, Slow) else fault.lines
    return lines is None or (sender, receiver) in lines or (receiver, sender) in lines


class Impairment:
    """Decides the fate of each message that one bus sends to one neighbour."""

    def __init__(
        self, faults: dict[int, MessageFault], sender: int, receiver: int, seed: int
    ) -> None:
        """The keys of `faults` are the caller's, and `hits` counts by them."""
        self.hits: Counter[int] = Counter()
        self._faults = [item for item in faults.items() if applies(item[1], sender, receiver)]
        self._random = random.Random(f"{seed} {sender} {receiver}")
        self._in_burst: dict[int, bool] = {}

    def fates(self, message: Message) -> list[tuple[float, Message]]:
        """What arrives, and how many seconds late: nothing, the message, or it and its repeats."""
        fates = [(0.0, message)]
        for key, fault in self._faults:
            if fates and self._strikes(key, fault, message):
                self.hits[key] += 1
                fates = self._apply(fault, fates)
        return fates

    def _strikes(self, key: int, fault: MessageFault, message: Message) -> bool:
        if isinstance(fault, Loss | Duplicate | Reorder):
            return self._random.random() < fault.rate
        if isinstance(fault, Burst):
            # Each message keeps the state of the last, or draws a new one.
            redraw = 1.0 if fault.rate == 1 else 1 / (fault.length * (1 - fault.rate))
            if key not in self._in_burst or self._random.random() < redraw:
                self._in_burst[key] = self._random.random() < fault.rate
            return self._in_burst[key]
        if isinstance(fault, Noise):
            return fault.sigma > 0 and isinstance(message.body, Copies)
        return fault.ms > 0 or (isinstance(fault, Delay) and fault.jitter_ms > 0)

    def _apply(
        self, fault: MessageFault, fates: list[tuple[float, Message]]
    ) -> list[tuple[float, Message]]:
        uniform = self._random.uniform
        match fault:
            case Loss() | Burst():
                return []
            case Duplicate():
                return [*fates, fates[0]]
            case Noise():
                return [(late, self._noisy(message, fault.sigma)) for late, message in fates]
            case Reorder():
                ms = uniform(0, fault.ms)
            case Delay():
                ms = max(0.0, fault.ms + uniform(-fault.jitter_ms, fault.jitter_ms))
            case Slow():
                ms = fault.ms
        return [(late + ms / 1000, message) for late, message in fates]

    def _noisy(self, message: Message, sigma: float) -> Message:
        assert isinstance(message.body, Copies)
        values = tuple(self._random.gauss(value, sigma) for value in message.body.values)
        return replace(message, body=replace(message.body, values=values))
