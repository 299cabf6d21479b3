"""From the name `module:Class` to the class."""

import importlib
import inspect
from collections.abc import Callable
from operator import attrgetter

from bus_node.errors import InputError
from bus_node.maths.own.interface import Method

GIVEN: dict[str, type[Method]] = {}
"""Classes that were handed over as objects. One from a notebook cannot be imported by name."""


def own_class(name: str) -> type[Method]:
    if name in GIVEN:
        return GIVEN[name]
    module, _, attribute = name.partition(":")
    return class_in(lambda: importlib.import_module(module), attribute, name)


def class_in(load: Callable[[], object], attribute: str, name: str) -> type[Method]:
    """`load` gives the module. Whatever goes wrong in that is the user's to fix."""
    try:
        found = attrgetter(attribute)(load())
    except Exception as error:
        raise InputError(f"method {name}: {type(error).__name__}: {error}") from error
    return checked_class(found, name)


def checked_class(found: object, name: str) -> type[Method]:
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"method {name}: not a subclass of peeropf.Method")
    if inspect.isabstract(found):
        raise InputError(f"method {name}: it lacks {', '.join(sorted(found.__abstractmethods__))}")
    return found
