"""Read a MATPOWER .m file."""

import re
from collections.abc import Sequence
from typing import Any

from bus_node.config import encoding
from bus_node.errors import InputError
from bus_node.text import printable
from launcher.cases.matlab import interpreter, parser
from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.evaluator import Cases
from launcher.cases.matlab.values import Matrix, Value
from launcher.cases.model.case import Omission, Origin
from launcher.cases.reading import fields

_GARBLED = "the file is not in Unicode, so bus names may be garbled; save it as UTF-8"
_OF_THE_MODEL = re.compile(
    r"(?m)^[^%#\n]*?\b(opf\.(?:flow_lim|ignore_angle_lim|use_vg)|model(?='))"
    r"""(?!['"]?\s*[,=]\s*(?:0(?![.\d])|['"](?i:S|AC)['"]))"""
)
"""It finds an option that changes MATPOWER's model, unless that is set to its default."""


def read(data: bytes, source: str, cases: Cases) -> fields.Contents:
    text, certain = encoding.decode(data)
    try:
        script = parser.parse(text)
        variables = interpreter.run(script, cases)
    except ScriptError as error:
        place = f"{source}, line {error.line}" if error.line else source
        raise InputError(f"{place}: {error}") from None
    if script.outputs:
        struct = _returned(script.outputs, variables, source)
    else:
        struct = fields.find_struct(variables, source)
    lines: dict[str, Sequence[int]] = {
        table: value.lines.tolist()
        for table, value in struct.items()
        if table in (*fields.TABLES, "storage")
        and isinstance(value, Matrix)
        and value.lines is not None
    }
    names = struct.get("bus_name")
    cells = names.cells.flat if isinstance(names, Matrix) else [names]
    sound = certain or all(name.isascii() for name in cells if isinstance(name, str))
    origin = Origin(source, lines)
    if "mpoption" in text and (found := _OF_THE_MODEL.search(text)):
        words = f"MATPOWER's option {found[1]} is passed over, as all of `mpoption` is"
        origin = Origin(source, lines, omissions=(Omission("mpoption", words),))
    return fields.Contents(_unwrapped(struct), origin, () if sound else (_GARBLED,))


def _returned(outputs: list[str], variables: dict[str, Value], source: str) -> dict[str, Value]:
    if outputs[0] not in variables:
        raise InputError(f"{source}: the function never sets `{printable(outputs[0])}`, its result")
    first = variables[outputs[0]]
    return first if isinstance(first, dict) else fields.from_outputs(outputs, variables)


def _unwrapped(value: Value) -> Any:
    if isinstance(value, dict):
        return {name: _unwrapped(field) for name, field in value.items()}
    return value.cells if isinstance(value, Matrix) else value
