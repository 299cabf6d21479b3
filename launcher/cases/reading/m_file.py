"""Read a MATPOWER .m file."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bus_node.formats.text import decode
from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.case import Omission, Origin
from launcher.cases.matlab.interpreter import Interpreter
from launcher.cases.matlab.parser import Parser
from launcher.cases.matlab.values import Budget, Matrix, Opaque, Value, matrix
from launcher.cases.reading.fields import Contents, File, find_struct, from_outputs

_GARBLED = "the file is not in Unicode, so bus names may be garbled; save it as UTF-8"
_OF_THE_MODEL = re.compile(
    r"(?m)^[^%#\n]*?\b(opf\.(?:flow_lim|ignore_angle_lim|use_vg)|model(?='))"
    r"""(?!['"]?\s*[,=]\s*(?:0(?![.\d])|['"](?i:S|AC)['"]))"""
)
"""It finds an option that changes MATPOWER's model, unless that is set to its default."""


def read(file: File, budget: Budget, case_named: Callable[[str], Value | None]) -> Contents:
    text, certain = decode(file.data)
    outputs, statements = Parser(text).script()
    variables = Interpreter(budget, case_named).run(statements)
    if not outputs:
        struct = find_struct(variables)
    elif (first := variables.get(outputs[0])) is None:
        raise limits.ReadError(f"the function never sets `{printable(outputs[0])}`, its result")
    else:
        struct = first if isinstance(first, dict) else from_outputs(outputs, variables)
    tables = {name: value for name, value in struct.items() if isinstance(value, Matrix)}
    lines = {
        name: table.lines.tolist() for name, table in tables.items() if table.lines is not None
    }
    omissions = []
    if "mpoption" in text and (found := _OF_THE_MODEL.search(text)):
        words = f"MATPOWER's option {found[1]} is passed over, as all of `mpoption` is"
        omissions.append(Omission("mpoption", words))
    fields = _as_plain(struct)
    sound = certain or all(str(name).isascii() for name in np.ravel(fields.get("bus_name")))
    origin = Origin(file.source, lines, omissions=tuple(omissions))
    return Contents(fields, origin, () if sound else (_GARBLED,))


def _as_plain(value: Value) -> Any:
    if isinstance(value, dict):
        return {name: _as_plain(field) for name, field in value.items()}
    return value.cells if isinstance(value, Matrix) else value


def as_value(plain: object, depth: int = 0) -> Value:
    """Turn a field, as any reader gives it, into what a script's variable holds."""
    if isinstance(plain, str):
        return plain
    if isinstance(plain, dict) and depth < limits.NESTING:
        return {name: as_value(field, depth + 1) for name, field in plain.items()}
    if isinstance(plain, list) and plain and all(isinstance(each, str) for each in plain):
        return Matrix(np.array(plain, dtype=object)[:, None])
    with suppress(TypeError, ValueError, OverflowError):
        cells = np.asarray(plain)
        if cells.ndim <= 2 and cells.dtype.kind in "biuf":
            return matrix(cells.astype(float))
        if cells.ndim == 2 and cells.dtype == object:
            return Matrix(cells)
    return Opaque()
