"""Make tasks that need nothing of a worker but the same peeropf, wherever that worker is."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar
from uuid import uuid4

import bus_node
from bus_node.errors import InputError

T = TypeVar("T")
_OURS = ("bus_node", "launcher", "peeropf")


def code_digest() -> str:
    packages = (Path(bus_node.__file__).parent, Path(__file__).parents[1])
    code = b"".join(path.read_bytes() for each in packages for path in sorted(each.rglob("*.py")))
    return hashlib.sha256(code.replace(b"\r\n", b"\n")).hexdigest()


@cache
def version() -> str:
    """Name the code that this process runs. A researcher's edit makes it another version."""
    return f"{bus_node.VERSION} (code {code_digest()[:12]})"


def require_version(wanted: str, found: str) -> None:
    if found != wanted:
        raise InputError(f"a worker has peeropf {found}, and not {wanted}: install the same there")


def check_version(executor: Executor) -> None:
    """Ask with the standard library alone, as another release may not even unpack our tasks."""
    try:
        found = executor.submit(resolve_name, "bus_node:VERSION").result()
    except ImportError:
        raise InputError("a worker lacks peeropf: install it there") from None
    require_version(bus_node.VERSION, found)


def parcel(value: object) -> bytes:
    """Pickle a value once, for any number of tasks."""
    return bytes(resolve_name("peeropf._ours:dumps")(value))


def shipped(function: Callable[..., T], first: bytes, *others: object) -> Callable[[], T]:
    """Make a task that calls `function` with the `parcel` `first`, and then with the others.

    No two tasks are equal, or Dask would answer one with what it remembers of the other.
    """
    perform = resolve_name("peeropf._ours:perform")
    return partial(perform, version(), first, parcel((function, others)), uuid4().hex)


@contextmanager
def by_value() -> Iterator[None]:
    """Within this, cloudpickle packs the code of the user's modules, and not only their names."""
    import cloudpickle

    known, library = cloudpickle.list_registry_pickle_by_value(), Path(inspect.__file__).parent
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            file = Path(inspect.getattr_static(module, "__file__", None) or "")
            is_installed = library in file.parents or {"site-packages", "dist-packages"} & {
                *file.parts
            }
            is_apart = name in known or name.partition(".")[0] in _OURS or is_installed
            if file.suffix == ".py" and not is_apart and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def outline_of(thing: Any, seen: tuple[Any, ...] = ()) -> object:
    """Describe a class that has no file, as in a notebook, by its code and the constants in it."""
    thing = getattr(thing, "__func__", None) or getattr(thing, "fget", thing)
    if any(thing is x for x in seen) or str(getattr(thing, "__module__", "")).startswith(_OURS):
        return None
    if inspect.isclass(thing) and thing.__module__ == (seen or [thing])[0].__module__:
        own = {k: x for k, x in vars(thing).items() if k == "__init__" or not k.startswith("__")}
        parts: list[Any] = [*thing.__bases__, own]
    elif inspect.isfunction(thing) and thing.__module__ == seen[0].__module__:
        around = inspect.getclosurevars(thing)
        used = {**around.globals, **around.nonlocals}.values()
        parts = [thing.__code__, thing.__defaults__, *(x for x in used if x.__hash__)]
    elif inspect.iscode(thing):
        parts = [thing.co_code, thing.co_names, thing.co_consts]
    elif isinstance(thing, dict | tuple | list):
        parts = (
            sorted(thing.items(), key=lambda x: str(x[0])) if isinstance(thing, dict) else [*thing]
        )
    else:
        return thing if isinstance(thing, str | bytes | int | float | complex) else None
    return [outline_of(part, (*seen, thing)) for part in parts]
