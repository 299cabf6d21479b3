"""Many buses on few cores."""

import os
from contextlib import suppress


def run_in_turns() -> None:
    """Otherwise each message wakes its receiver at once, and the sender has to be resumed."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
