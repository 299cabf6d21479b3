"""Finding a method of one's own, so that this process and those that it starts can load it."""

import inspect
import itertools
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from uuid import uuid4

from bus_node.errors import InputError
from bus_node.maths.own.interface import GIVEN, checked_class, class_in, own_class
from bus_node.maths.registry import METHODS, is_method

_NAMES: dict[tuple[Path, str], str] = {}
"""The names of the methods that came from files, by the file and the class."""
_HELPERS: dict[str, Path] = {}
"""The modules that those files imported from beside them, each with its folder."""
_FOLDERS: set[str] = set()
"""The folders that we have put on the search path, behind all others."""


def method_named(method: object, folder: Path = Path()) -> str:
    """Load and name a class, `module:Class` or `file.py:Class`, which is sought in `folder` too.

    Anything else is left for `Options` to judge.
    """
    if isinstance(method, type):
        name = f"{method.__module__}:{method.__name__}"
        GIVEN[name] = checked_class(method, name)
        return name
    module, _, attribute = str(method).rpartition(":")
    if module.endswith(".py"):
        if not (file := folder / module).is_file():
            raise InputError(f"method {method}: there is no file {file}")
        return _from_file(file.resolve(), attribute)
    if module and is_method(method):
        if (place := str(folder.resolve())) not in sys.path:
            sys.path.append(place)
        own_class(str(method))
    return str(method)


def source_of(method: str) -> bytes:
    """Read the source of a method's module, where there is one."""
    with suppress(OSError, TypeError):
        return b"" if method in METHODS else Path(inspect.getfile(own_class(method))).read_bytes()
    return b""


def packed(methods: Iterable[str]) -> bytes:
    """Pack what another process adds to `GIVEN`, since it may not be able to import them."""
    import cloudpickle

    classes = {name: own_class(name) for name in methods if name not in METHODS}
    try:
        return bytes(cloudpickle.dumps(classes))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"method {', '.join(classes)}: {error}; put the class in a module of its own"
        ) from error


def _from_file(file: Path, attribute: str) -> str:
    """Run a method's file anew, and not under its own name, which another module may have."""
    stem = "_".join(file.stem.replace(":", " ").split())
    names = (f"{stem}{f'-{n}' if n > 1 else ''}:{attribute}" for n in itertools.count(1))
    name = _NAMES.get((file, attribute)) or next(x for x in names if x not in _NAMES.values())
    GIVEN[name] = class_in(lambda: _run(file, f"peeropf_method_{uuid4().hex}"), attribute, name)
    _NAMES[file, attribute] = name
    return name


def _run(file: Path, name: str) -> ModuleType:
    import cloudpickle

    for helper, folder in list(_HELPERS.items()):
        if folder != file.parent:  # This file may have one of the same name beside it.
            sys.modules.pop(helper, None)
            del _HELPERS[helper]
    place = str(file.parent)
    if place not in sys.path or place in _FOLDERS:
        _FOLDERS.add(place)
        others = [each for each in sys.path if each not in _FOLDERS]
        sys.path[:] = [*others, place, *sorted(_FOLDERS - {place})]
    spec, before = spec_from_file_location(name, file), set(sys.modules)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    for each in sys.modules.keys() - before:
        if Path(getattr(sys.modules[each], "__file__", None) or "/").parent == file.parent:
            cloudpickle.register_pickle_by_value(sys.modules[each])
            _HELPERS.update({} if each == name else {each: file.parent})
    return module
