"""What faults do to single messages. The simulator and a served bus share this code.

A fault may alter the copies in a message, but the bookkeeping around them stays true.
"""

import math
import random
from collections import Counter, OrderedDict
from collections.abc import Iterable
from dataclasses import replace

from bus_node.agent.messages import Copies, Message
from bus_node.errors import InputError
from bus_node.maths.method import Numbers
from bus_node.testbed import faults as kinds
from bus_node.testbed.faults import MessageFault, Sent


class Parcel:
    """A message is on its way, and will arrive `late` by so many seconds."""

    def __init__(self, message: Message, late: float) -> None:
        self.message, self.late = message, late


class Impairment:
    """It decides the fate of each message that one bus sends to one neighbour."""

    def __init__(
        self, faults: dict[int, MessageFault], sender: int, receiver: int, seed: int
    ) -> None:
        draw = random.Random(f"{seed} {sender} {receiver}")
        self.effects = [
            Effect(key, fault, draw)
            for key, fault in faults.items()
            if fault.lines is None or kinds.joins(fault.lines, sender, receiver)
        ]

    def arrivals(self, message: Message, rounds_done: int) -> list[Parcel]:
        """Return what will arrive: nothing, the message, or the message and its duplicates."""
        parcels = [Parcel(message, 0.0)]
        for effect in self.effects:
            effect.note(message)
            effect.struck = len(parcels) > 0 and effect.is_due(rounds_done) and effect.act(parcels)
            effect.hits += effect.struck
        return parcels


class Effect:
    """One fault acts on one link. It has struck `hits` messages, and maybe `struck` the last."""

    def __init__(self, key: int, fault: MessageFault, draw: random.Random) -> None:
        self.key, self.fault, self.hits, self.struck = key, fault, 0, False
        self._draw, self._random = draw, draw.random
        self._first, self._until = fault.at_round, fault.until_round
        self._rate: float | None = getattr(fault, "rate", None)
        self._burst_length = fault.length if isinstance(fault, kinds.Burst) else 0.0
        self._chosen: bool | None = None
        self._replay_age = fault.age if isinstance(fault, kinds.Replay) else 0
        self._past: OrderedDict[tuple[int, bool], Numbers] = OrderedDict()
        """A replay keeps the copies by their round, and by which of its exchanges they were."""

    def note(self, message: Message) -> None:
        if self._replay_age and isinstance(body := message.body, Copies):
            self._past[key := (body.round, body.voltage is None)] = body.values
            self._past.move_to_end(key)
            if len(self._past) > 2 * self._replay_age + 4:
                self._past.popitem(last=False)

    def is_due(self, rounds_done: int) -> bool:
        """In a burst, each message shares the lot of the last, unless a new one is drawn."""
        if rounds_done < self._first or (self._until is not None and rounds_done >= self._until):
            return False
        if (rate := self._rate) is None:
            return True
        redrawn = not self._burst_length or self._chosen is None
        if redrawn or self._random() * self._burst_length * (1 - rate) < 1:
            self._chosen = self._random() < rate
        return self._chosen is True

    def act(self, parcels: list[Parcel]) -> bool:
        """Change the parcels in place, and say whether that made any difference."""
        match self.fault:
            case kinds.Loss() | kinds.Burst():
                parcels.clear()
            case kinds.Delay(ms=ms, jitter_ms=jitter):
                if not (ms or jitter):
                    return False
                _hold_back(parcels, max(0.0, ms + self._uniform(-jitter, jitter)))
            case kinds.Duplicate():
                parcels.append(Parcel(parcels[0].message, parcels[0].late))
            case kinds.Reorder(ms=ms):
                _hold_back(parcels, self._uniform(0.0, ms))
            case kinds.Slow(ms=ms):
                _hold_back(parcels, ms)
                return ms > 0
            case _:
                return sum(self._tamper(parcel, parcels) for parcel in list(parcels)) > 0
        return True

    def _tamper(self, parcel: Parcel, parcels: list[Parcel]) -> bool:
        message, late = parcel.message, parcel.late
        if not isinstance(body := message.body, Copies):
            return False
        values, voltage = body.values, body.voltage
        match self.fault:
            case kinds.Noise(sigma=sigma) if sigma:
                values = tuple([self._draw.gauss(x, sigma) for x in values])
            case kinds.BadData(size=size):
                values = tuple([x + self._uniform(-size, size) for x in values])
            case kinds.Lie(bias=bias):
                values, voltage = _turned(values, bias), voltage and _turned(voltage, bias)
            case kinds.Replay(age=age):
                old = self._past.get((body.round - age, voltage is None), ())
                values = old if len(old) == len(values) else values
            case kinds.Function(call=call):
                sent = call(Sent(message.sender, message.receiver, body.round, values))
                if sent is None:
                    parcels.remove(parcel)
                    return True
                if not (isinstance(sent, Sent) and 0 <= sent.delay_ms < math.inf):
                    raise InputError(
                        f"faults: a function returned {repr(sent)[:80]}; expected a peeropf.Sent "
                        "with a delay_ms from 0, or None to drop the message"
                    )
                values = tuple(map(float, sent.values))
                _hold_back([parcel], sent.delay_ms)
        if values != body.values:
            parcel.message = replace(message, body=replace(body, values=values, voltage=voltage))
        return parcel.message is not message or parcel.late != late

    def _uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()


def total_hits(impairments: Iterable[Impairment]) -> Counter[int]:
    """Count the messages that each fault has struck, by its key."""
    hits = Counter[int]()
    for impairment in impairments:
        hits.update({effect.key: effect.hits for effect in impairment.effects})
    return hits


def _hold_back(parcels: list[Parcel], ms: float) -> None:
    for parcel in parcels:
        parcel.late += ms / 1000


def _turned(pairs: Numbers, bias: float) -> Numbers:
    return tuple([x + bias if index % 2 else x for index, x in enumerate(pairs)])
