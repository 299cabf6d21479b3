"""Parse a script's statements, in at most one function."""

from launcher.cases.matlab.errors import ScriptError
from launcher.cases.matlab.expressions import ExpressionParser
from launcher.cases.matlab.syntax import (
    Assign,
    Brackets,
    Command,
    Expression,
    For,
    If,
    Jump,
    Reference,
    Row,
    Script,
    Show,
    Statement,
    Unpack,
)

_SEPARATORS = (";", ",", "\n")
_ENDS_BLOCK = ("", "end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_COMMANDS = ("clc", "clear", "close", "format", "more", "warning")
_KEYWORDS = ("parfor", "while", "do", "switch", "try", "global", "persistent", "classdef")


def parse(text: str) -> Script:
    parser = ExpressionParser(text)
    _skip_separators(parser)
    is_function = parser.accept("function")
    script = Script(_outputs(parser) if is_function else [], _block(parser))
    if is_function and (parser.accept("end") or parser.accept("endfunction")):
        _skip_separators(parser)
    if parser.token.text == "function":
        raise ScriptError("a file can hold only one function, at its top", parser.token.line)
    if parser.token.kind != "finish":
        raise parser.unexpected("the end of the file")
    return script


def _skip_separators(parser: ExpressionParser) -> None:
    while parser.token.text in _SEPARATORS:
        parser.take()


def _outputs(parser: ExpressionParser) -> list[str]:
    """Read the function line. The name is ignored, as in MATLAB, and is often not a valid one."""
    line = parser.token.line
    outputs = _names(parser.expression(), line) if parser.token.text == "[" else [parser.name()]
    if not parser.accept("="):
        raise ScriptError("the function returns nothing: write `function mpc = name`", line)
    while parser.token.text not in (*_SEPARATORS, "(", "=", ""):
        parser.take()
    if parser.accept("("):
        while not parser.accept(")"):
            parser.name()
            parser.accept(",")
    return outputs


def _block(parser: ExpressionParser) -> list[Statement]:
    statements = []
    _skip_separators(parser)
    while parser.token.text not in _ENDS_BLOCK:
        statements.append(_statement(parser))
        if parser.token.text not in (*_SEPARATORS, *_ENDS_BLOCK):
            raise parser.unexpected("the end of the statement")
        _skip_separators(parser)
    return statements


def _statement(parser: ExpressionParser) -> Statement:
    first = parser.token
    if first.text in _KEYWORDS:
        raise ScriptError(f"{first} is not supported, only assignments, `if` and `for`", first.line)
    if parser.accept("if"):
        return _if(parser, first.line)
    if parser.accept("for"):
        return _for(parser, first.line)
    if first.text in ("return", "break", "continue"):
        return Jump(parser.take().text, first.line)
    target = parser.expression()
    if not parser.accept("="):
        if _bare_name(target) == "define_constants":
            return Unpack([], Reference("define_constants", []), first.line)
        if _bare_name(target) not in _COMMANDS:
            return Show(target, first.line)
        words = [first.text]
        while parser.token.text not in (*_SEPARATORS, ""):
            words.append(parser.name())
        return Command(words, first.line)
    value = parser.expression()
    if isinstance(target, Reference):
        return Assign(target, value, first.line)
    if not isinstance(value, Reference):
        raise ScriptError("the left of `=` must be a variable", first.line)
    call = Reference(value.name, []) if _bare_name(value) else value
    return Unpack(_names(target, first.line), call, first.line)


def _if(parser: ExpressionParser, line: int) -> If:
    with parser.nested(in_row=False):
        branches = [(parser.expression(), _block(parser))]
        while parser.accept("elseif"):
            branches.append((parser.expression(), _block(parser)))
        if parser.accept("else"):
            branches.append((1.0, _block(parser)))
    if not (parser.accept("end") or parser.accept("endif")):
        raise ScriptError("this `if` is never closed by `end`", line)
    return If(branches, line)


def _for(parser: ExpressionParser, line: int) -> For:
    with parser.nested(in_row=False):
        bracketed = parser.accept("(")
        variable = parser.name()
        parser.expect("=")
        values = parser.expression()
        if bracketed:
            parser.expect(")")
        body = _block(parser)
    if not (parser.accept("end") or parser.accept("endfor")):
        raise ScriptError("this `for` is never closed by `end`", line)
    return For(variable, values, body, line)


def _names(expression: Expression, line: int) -> list[str]:
    match expression:
        case Brackets([Row(items)], braces=False) if all(names := [*map(_bare_name, items)]):
            return names
    raise ScriptError("the left of `=` must be a variable or a list of names", line)


def _bare_name(expression: Expression) -> str:
    """The name in `name` or `name()`, else nothing."""
    match expression:
        case Reference(name, []):
            return name
        case Reference(name, [step]) if not isinstance(step, str) and not step.arguments:
            return name
    return ""
