"""Advice on the optional dependencies."""

import shlex
import sys
from typing import Literal


def how_to_install(extra: Literal["cases", "pandapower"]) -> str:
    """It names this interpreter: after `run.py`, a bare `pip` belongs to another environment."""
    return f'{shlex.quote(sys.executable)} -m pip install "peeropf[{extra}]"'
