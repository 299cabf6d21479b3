"""Calling pandapower, with its complaints as ours."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from logging.handlers import BufferingHandler
from typing import Any

from bus_node.errors import InputError
from bus_node.text import printable
from launcher.common.extras import how_to_install


@contextmanager
def calling(source: str) -> Iterator[None]:
    if find_spec("pandapower") is None:
        raise InputError(f"{source} needs pandapower: {how_to_install('pandapower')}")
    logger, errors = logging.getLogger("pandapower"), BufferingHandler(capacity=10**6)
    errors.setLevel(logging.ERROR)
    logger.addHandler(errors)
    propagate, logger.propagate = logger.propagate, False  # It speaks of our copy, with no costs.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{source}: {printable(str(error), 400)}") from None
    except Exception as error:  # It has no one exception for a faulty network.
        said = [record.getMessage() for record in errors.buffer]
        cause = " ".join("; ".join([*said, f"{type(error).__name__}: {error}"]).split())
        raise InputError(f"{source}: pandapower cannot use it: {printable(cause, 400)}") from None
    finally:
        logger.removeHandler(errors)
        logger.propagate = propagate


def blank_network() -> Any:
    """Copying one is ten times as quick as making one."""
    return copy.deepcopy(_first_blank())


@cache
def _first_blank() -> Any:
    import pandapower

    return pandapower.create_empty_network()
