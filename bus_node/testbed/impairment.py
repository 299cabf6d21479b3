"""Faults on the messages of one bus, for experiments. The simulator and the service share them."""

import math
import random
from collections.abc import Callable
from functools import partial

from bus_node.agent.messages import Message
from bus_node.testbed import faults as kinds
from bus_node.testbed.faults import MessageFault
from bus_node.testbed.tampering import Fates, Recording, altered, each_number, intercepted, turned

Effect = Callable[[Fates], Fates | None]
"""One fault on one link. None means that it did not strike."""


class Impairment:
    """Decides the fate of each message that one bus sends to one neighbour."""

    def __init__(
        self, faults: dict[int, MessageFault], sender: int, receiver: int, seed: int
    ) -> None:
        """The keys of `faults` are the caller's, and `hits` counts by them."""
        self._draw = random.Random(f"{seed} {sender} {receiver}")
        self._faults = {
            key: fault
            for key, fault in faults.items()
            if fault.lines is None or kinds.joins(fault.lines, sender, receiver)
        }
        self._recordings: list[Recording] = []
        self._effects = [
            (key, fault.at_round, fault.until_round or math.inf, self._effect(fault))
            for key, fault in self._faults.items()
        ]
        self._struck: list[int] = []
        self.hits = dict.fromkeys(self._faults, 0)

    def fates(self, message: Message, rounds_done: int) -> Fates:
        for recording in self._recordings:
            recording.note(message)
        fates, self._struck = [(0.0, message)], []
        for key, first, last, effect in self._effects:
            if fates and first <= rounds_done < last and (changed := effect(fates)) is not None:
                self.hits[key] += 1
                self._struck.append(key)
                fates = changed
        return fates

    def told(self, fates: Fates, cut: bool, deliverable: bool) -> tuple[str, Fates]:
        """For a trace: the last message's fate in words, and what really arrives."""
        if cut or (fates and not deliverable):
            return "cut" if cut else "undeliverable", []
        words = [kinds.FATES[kinds.kind_of(self._faults[key])] for key in self._struck]
        return "+".join(words) or "delivered", fates

    def _effect(self, fault: MessageFault) -> Effect:
        draw = self._draw
        chance, uniform = draw.random, draw.uniform
        match fault:
            case kinds.Loss(rate=rate):
                return lambda _: [] if chance() < rate else None
            case kinds.Burst():
                return _bursts(fault, draw)
            case kinds.Duplicate(rate=rate):
                return lambda fates: [*fates, fates[0]] if chance() < rate else None
            case kinds.Reorder(rate=rate, ms=ms):
                return lambda fates: _late(fates, uniform(0, ms)) if chance() < rate else None
            case kinds.Delay(ms=ms, jitter_ms=jitter) if ms or jitter:
                return lambda fates: _late(fates, max(0.0, ms + uniform(-jitter, jitter)))
            case kinds.Slow(ms=ms) if ms:
                return lambda fates: _late(fates, ms)
            case kinds.Noise(sigma=sigma) if sigma:
                return partial(altered, change=each_number(lambda x: draw.gauss(x, sigma)))
            case kinds.BadData(rate=rate, size=size):
                off = each_number(lambda x: x + uniform(-size, size))
                return lambda fates: altered(fates, off) if chance() < rate else None
            case kinds.Lie(bias=bias):
                return partial(altered, change=partial(turned, bias=bias))
            case kinds.Replay():
                self._recordings.append(Recording(fault, draw))
                return self._recordings[-1].replay
            case kinds.Function(call=call):
                return partial(intercepted, call=call)
        return lambda _: None


def _bursts(fault: kinds.Burst, draw: random.Random) -> Effect:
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
