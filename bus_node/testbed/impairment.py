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


class Impairment:
    """It decides the fate of each message that one bus sends to one neighbour."""

    def __init__(
        self, faults: dict[int, MessageFault], sender: int, receiver: int, seed: int
    ) -> None:
        draw = random.Random(link := f"{seed} {sender} {receiver}")
        # Which copies are lost for good must not depend on how many repeats other faults cause.
        self.effects = [
            Effect(key, fault, random.Random(f"{link} {key}") if kinds.loses(fault) else draw)
            for key, fault in faults.items()
            if fault.lines is None or kinds.joins(fault.lines, sender, receiver)
        ]
        self._losses = [each for each in self.effects if kinds.loses(each.fault)]
        self._others = [each for each in self.effects if not kinds.loses(each.fault)]
        self._had: dict[bool, Copies] = {}
        """The receiver had these copies last, in either exchange of a round."""
        self._lots: OrderedDict[object, tuple[Effect | None, Copies]] = OrderedDict()
        """Each recent exchange has the fault that lost it, if any, and what stands in for it."""

    def decide(self, message: Message, rounds_done: int) -> None:
        """Afterwards, `message` is to arrive `times` times, and `late` by so many seconds."""
        self.message, self.times, self.late = message, 1, 0.0
        for effect in self._others:
            effect.note(message)
            effect.struck = self.times > 0 and effect.is_due(rounds_done) and effect.act(self)
            effect.hits += effect.struck
        if self._losses:
            loser = self._lose(rounds_done)
            for effect in self._losses:
                effect.struck = effect is loser and self.times > 0
                effect.hits += effect.struck

    def _lose(self, rounds_done: int) -> "Effect | None":
        """The last copies, or flat ones, arrive in place of those that are lost, and of repeats."""
        message, body = self.message, self.message.body
        if not isinstance(body, Copies):
            return None
        if (key := (message.life, message.epoch, body.exchange)) not in self._lots:
            due, phase = [x for x in self._losses if x.is_due(rounds_done)], body.voltage is None
            if not due:
                self._had[phase] = body
            elif phase not in self._had or len(self._had[phase].values) != len(body.values):
                flat = (1.0, 0.0) * (len(body.values) // 2)
                self._had[phase] = replace(body, values=flat, extra=(0.0,) * len(body.extra))
            self._lots[key] = (due[0] if due else None, self._had[phase])
            if len(self._lots) > 4:
                self._lots.popitem(last=False)
        loser, old = self._lots[key]
        if loser is not None:
            body = replace(body, values=old.values, extra=old.extra, state=())
            self.message = replace(message, body=body)
        return loser


class Effect:
    """One fault acts on one link. It has struck `hits` messages, and maybe `struck` the last."""

    def __init__(self, key: int, fault: MessageFault, draw: random.Random) -> None:
        self.key, self.fault, self.hits, self.struck = key, fault, 0, False
        self._draw, self._random = draw, draw.random
        self._first, self._until = fault.at_round, fault.until_round or 0
        self._rate: float = getattr(fault, "rate", math.inf)
        self._drops = isinstance(fault, kinds.Loss)
        self._burst_length = fault.length if isinstance(fault, kinds.Burst) else 0.0
        self._in_burst: bool | None = None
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
        """With bursts, each message shares the lot of the last, unless a new one is drawn."""
        if rounds_done < self._first or 0 < self._until <= rounds_done:
            return False
        if not self._burst_length:
            return self._rate > 1 or self._random() < self._rate
        if self._in_burst is None or self._random() * self._burst_length * (1 - self._rate) < 1:
            self._in_burst = self._random() < self._rate
        return self._in_burst

    def act(self, fate: Impairment) -> bool:
        """Change the fate of the message, and say whether that made any difference."""
        match self.fault:
            case _ if self._drops:
                fate.times = 0
            case kinds.Delay(ms=ms, jitter_ms=jitter):
                if not (ms or jitter):
                    return False
                fate.late += max(0.0, ms + self._uniform(-jitter, jitter)) / 1000
            case kinds.Duplicate():
                fate.times += 1
            case kinds.Reorder(ms=ms):
                fate.late += self._uniform(0.0, ms) / 1000
            case kinds.Slow(ms=ms):
                fate.late += ms / 1000
                return ms > 0
            case _:
                return isinstance(body := fate.message.body, Copies) and self._tamper(fate, body)
        return True

    def _tamper(self, fate: Impairment, body: Copies) -> bool:
        message, late, values, voltage = fate.message, fate.late, body.values, body.voltage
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
                    fate.times = 0
                    return True
                if not (isinstance(sent, Sent) and 0 <= sent.delay_ms < math.inf):
                    raise InputError(
                        f"faults: a function returned {repr(sent)[:80]}; expected a peeropf.Sent "
                        "with a delay_ms from 0, or None to drop the message"
                    )
                values, fate.late = tuple(map(float, sent.values)), late + sent.delay_ms / 1000
        if values != body.values:
            fate.message = replace(message, body=replace(body, values=values, voltage=voltage))
        return fate.message is not message or fate.late != late

    def _uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self._random()


def total_hits(impairments: Iterable[Impairment]) -> Counter[int]:
    """Count the messages that each fault has struck, by its key."""
    hits = Counter[int]()
    for impairment in impairments:
        hits.update({effect.key: effect.hits for effect in impairment.effects})
    return hits


def _turned(pairs: Numbers, bias: float) -> Numbers:
    return tuple([x + bias if index % 2 else x for index, x in enumerate(pairs)])
