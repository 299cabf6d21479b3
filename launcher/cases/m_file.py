"""Read a MATPOWER .m file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bus_node.config import encoding
from bus_node.errors import InputError
from launcher.cases import fields
from launcher.cases.case import Case
from launcher.cases.matlab import interpreter, parser
from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.values import Matrix, Value
from launcher.cases.origin import Origin
from launcher.common.text import printable

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read(data: bytes, name: str, source: str) -> Case:
    text, certain = encoding.decode(data)
    try:
        script = parser.parse(text)
        variables = interpreter.run(script)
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
        if table in fields.TABLES and isinstance(value, Matrix) and value.lines is not None
    }
    case = fields.assemble(name, _unwrapped(struct), Origin(source, lines))
    if certain or all(map(str.isascii, case.bus_names)):
        return case
    doubt = "the file is not in Unicode, so bus names may be garbled; save it as UTF-8"
    return replace(case, warnings=(*case.warnings, doubt))


def _returned(outputs: list[str], variables: dict[str, Value], source: str) -> dict[str, Value]:
    """A struct, or in version 1 the loose tables, which MATPOWER takes by position."""
    if outputs[0] not in variables:
        raise InputError(f"{source}: the function never sets `{printable(outputs[0])}`, its result")
    if isinstance(first := variables[outputs[0]], dict):
        return first
    roles = outputs if set(outputs) <= set(_VERSION_1_OUTPUTS) else _VERSION_1_OUTPUTS
    pairs = zip(roles, outputs, strict=False)
    return {role: variables[output] for role, output in pairs if output in variables}


def _unwrapped(struct: dict[str, Value]) -> dict[str, Any]:
    return {name: v.cells if isinstance(v, Matrix) else v for name, v in struct.items()}
