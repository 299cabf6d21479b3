"""Faults on the messages of one bus, for experiments. The simulator and the service share them."""

import random
from collections.abc import Callable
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


Fates = list[tuple[float, Message]]
"""What arrives, and how many seconds late: nothing, the message, or it and its repeats."""
Effect = Callable[[Fates], Fates | None]
"""One fault on one link. None means that it did not strike."""


class Impairment:
    """Decides the fate of each message that one bus sends to one neighbour."""

    def __init__(
        self, faults: dict[int, MessageFault], sender: int, receiver: int, seed: int
    ) -> None:
        """The keys of `faults` are the caller's, and `hits` counts by them."""
        draw = random.Random(f"{seed} {sender} {receiver}")
        here = {key: fault for key, fault in faults.items() if applies(fault, sender, receiver)}
        self._effects = [(key, _effect(fault, draw)) for key, fault in here.items()]
        self.hits = dict.fromkeys(here, 0)

    def fates(self, message: Message) -> Fates:
        fates = [(0.0, message)]
        for key, effect in self._effects:
            if fates and (changed := effect(fates)) is not None:
                self.hits[key] += 1
                fates = changed
        return fates


def _effect(fault: MessageFault, draw: random.Random) -> Effect:
    chance, uniform = draw.random, draw.uniform
    match fault:
        case Loss(rate=rate):
            return lambda _: [] if chance() < rate else None
        case Burst():
            return _bursts(fault, draw)
        case Duplicate(rate=rate):
            return lambda fates: [*fates, fates[0]] if chance() < rate else None
        case Reorder(rate=rate, ms=ms):
            return lambda fates: _late(fates, uniform(0, ms)) if chance() < rate else None
        case Delay(ms=ms, jitter_ms=jitter) if ms or jitter:
            return lambda fates: _late(fates, max(0.0, ms + uniform(-jitter, jitter)))
        case Slow(ms=ms) if ms:
            return lambda fates: _late(fates, ms)
        case Noise(sigma=sigma) if sigma:
            return lambda fates: _noisy(fates, sigma, draw)
    return lambda _: None


def _bursts(fault: Burst, draw: random.Random) -> Effect:
    """Each message keeps the state of the last, or draws a new one."""
    redraw = 1.0 if fault.rate == 1 else 1 / (fault.length * (1 - fault.rate))
    in_burst: bool | None = None

    def effect(_: Fates) -> Fates | None:
        nonlocal in_burst
        if in_burst is None or draw.random() < redraw:
            in_burst = draw.random() < fault.rate
        return [] if in_burst else None

    return effect


def _late(fates: Fates, ms: float) -> Fates:
    return [(late + ms / 1000, message) for late, message in fates]


def _noisy(fates: Fates, sigma: float, draw: random.Random) -> Fates | None:
    noisy = []
    for late, message in fates:
        if not isinstance(body := message.body, Copies):
            return None
        values = tuple(draw.gauss(value, sigma) for value in body.values)
        noisy.append((late, replace(message, body=replace(body, values=values))))
    return noisy
