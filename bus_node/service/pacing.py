"""A bus repeats its chores at a pace that gives way on a busy machine."""

import asyncio
import time
from collections.abc import Callable

LATENESS_FACTOR = 10
RECOVERY = 0.5
LONGEST_PAUSE = 0.25
"""A bus speaks every second tick, and counts as silent after a second."""


async def every(seconds: float, chore: Callable[[], None], *, stretch_to: float = 0.0) -> None:
    """Repeat a chore. While processor time is short, the pause grows up to `stretch_to`.

    Short ticks repeat offers. On a busy machine the repeats would come faster than they are read,
    and each new offer would queue behind seconds of them. Loss alone makes no timer late, so it
    is still mended at the full pace.
    """
    pause = seconds
    while True:
        due = time.monotonic() + pause
        await asyncio.sleep(pause)
        wanted = max(LATENESS_FACTOR * (time.monotonic() - due), RECOVERY * pause)
        pause = max(seconds, min(wanted, stretch_to))
        chore()
