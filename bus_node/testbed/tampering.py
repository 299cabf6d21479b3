"""What faults do to the copies in a message. The bookkeeping around them stays true."""

import dataclasses
import math
import random
from collections import OrderedDict
from collections.abc import Callable

from msgspec.structs import replace

from bus_node.agent.messages import Copies, Message
from bus_node.errors import InputError
from bus_node.maths.method import Numbers
from bus_node.testbed.faults import Replay

Fates = list[tuple[float, Message]]
"""What arrives, and how many seconds late: nothing, the message, or it and its repeats."""


@dataclasses.dataclass(frozen=True)
class Sent:
    """A message with voltage copies, as a fault of one's own sees it."""

    sender: int
    receiver: int
    round: int
    values: Numbers
    """Pairs of a magnitude in per unit and an angle in radians."""
    delay_ms: float = 0.0


def altered(fates: Fates, change: Callable[[Copies], Copies]) -> Fates | None:
    """None if there are no copies, or if they stay as they are."""
    new = [
        (late, replace(message, body=change(body)))
        for late, message in fates
        if isinstance(body := message.body, Copies)
    ]
    return new if new and new != fates else None


def each_number(change: Callable[[float], float]) -> Callable[[Copies], Copies]:
    return lambda body: replace(body, values=tuple(map(change, body.values)))


def turned(body: Copies, bias: float) -> Copies:
    def turn(pairs: Numbers) -> Numbers:
        return tuple(x + bias if index % 2 else x for index, x in enumerate(pairs))

    return replace(body, values=turn(body.values), voltage=body.voltage and turn(body.voltage))


class Recording:
    """The last rounds of one link, for a replay."""

    def __init__(self, fault: Replay, draw: random.Random) -> None:
        self._fault, self._draw = fault, draw
        self._past: OrderedDict[tuple[int, bool], Numbers] = OrderedDict()
        """By the round, and by which of its exchanges it is."""

    def note(self, message: Message) -> None:
        if isinstance(body := message.body, Copies):
            self._past[key := (body.round, body.voltage is None)] = body.values
            self._past.move_to_end(key)
            if len(self._past) > 2 * self._fault.age + 4:
                self._past.popitem(last=False)

    def replay(self, fates: Fates) -> Fates | None:
        return altered(fates, self._old) if self._draw.random() < self._fault.rate else None

    def _old(self, body: Copies) -> Copies:
        values = self._past.get((body.round - self._fault.age, body.voltage is None), ())
        return replace(body, values=values) if len(values) == len(body.values) else body


def intercepted(fates: Fates, call: Callable[[Sent], object]) -> Fates | None:
    new = []
    for late, message in fates:
        if not isinstance(body := message.body, Copies):
            return None
        sent = call(Sent(message.sender, message.receiver, body.round, body.values))
        if sent is None:
            continue
        if not (isinstance(sent, Sent) and 0 <= sent.delay_ms < math.inf):
            raise InputError(
                f"faults: a function returned {sent!r:.80}; expected a peeropf.Sent with a "
                "delay_ms from 0, or None to drop the message"
            )
        body = replace(body, values=tuple(map(float, sent.values)))
        new.append((late + sent.delay_ms / 1000, replace(message, body=body)))
    return new if new != fates else None
