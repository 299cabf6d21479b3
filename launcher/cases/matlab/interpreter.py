"""Carry out a script's statements."""

import numpy as np

from launcher.cases import limits
from launcher.cases.matlab import column_names, functions, indexing, syntax
from launcher.cases.matlab.errors import ScriptError, UnsolvedError, past_limit
from launcher.cases.matlab.evaluator import Cases, Evaluator, at_line
from launcher.cases.matlab.values import (
    CELLS_PER_FIELD,
    Matrix,
    Opaque,
    Value,
    as_matrix,
    cell,
    describe,
    matrix,
    truths,
)

Path = list[str | syntax.Subscripts]

_READ_AS_NUMBERS = ("Inf", "inf", "NaN", "nan")
"""The scanner's fast path never looks these up, so they cannot be given another meaning."""


def run(script: syntax.Script, cases: Cases) -> dict[str, Value]:
    """The variables that the script leaves behind."""
    evaluator = Evaluator(cases)
    with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
        jump = _run_block(script.statements, evaluator)
    if jump and jump.word != "return":
        raise ScriptError(f"`{jump.word}` stands outside a loop", jump.line)
    return evaluator.variables


def _run_block(statements: list[syntax.Statement], evaluator: Evaluator) -> syntax.Jump | None:
    """Returns what ended it early."""
    for statement in statements:
        with at_line(statement.line):
            evaluator.budget.step()
            try:
                if jump := _run(statement, evaluator):
                    return jump
            except UnsolvedError as error:
                _leave_unknown(statement, error.solver, evaluator)
    return None


def _run(statement: syntax.Statement, evaluator: Evaluator) -> syntax.Jump | None:
    match statement:
        case syntax.Assign():
            _assign(statement, evaluator)
        case syntax.Unpack(names, call) if not names or call.name in column_names.FUNCTIONS:
            if call.steps:
                raise ScriptError(f"{call.name} takes no arguments")
            for name, number in column_names.unpack(call.name, names).items():
                evaluator.budget.spend(CELLS_PER_FIELD)
                evaluator.variables[name] = matrix(float(number))
        case syntax.Unpack(names, call):
            for name, result in zip(names, evaluator.results(call, len(names)), strict=True):
                evaluator.budget.spend(CELLS_PER_FIELD)
                _set(evaluator.variables, [name], evaluator.budget.copy(result))
        case syntax.If(branches):
            taken = (body for condition, body in branches if _holds(condition, evaluator))
            return _run_block(next(taken, []), evaluator)
        case syntax.For():
            return _loop(statement, evaluator)
        case syntax.Jump():
            return statement
        case syntax.Show(value):
            _pass_over(value, evaluator)
        case syntax.Command(["clear", *names]):
            for name in list(evaluator.variables) if names in ([], ["all"]) else names:
                evaluator.budget.step()
                evaluator.variables.pop(name, None)
    return None


def _loop(loop: syntax.For, evaluator: Evaluator) -> syntax.Jump | None:
    """One pass for each column."""
    cells = as_matrix(evaluator.budget.copy(evaluator.value(loop.values))).cells
    columns = cells.T if cells.size else ()
    with evaluator.budget.looping(len(columns)):
        for column in columns:
            _set(evaluator.variables, [loop.variable], Matrix(column[:, None]))
            jump = _run_block(loop.body, evaluator)
            if jump and jump.word != "continue":
                return jump if jump.word == "return" else None
    return None


def _pass_over(shown: syntax.Expression, evaluator: Evaluator) -> None:
    """It is not worked out, so it may name only what cannot change the case."""
    for name in syntax.names_in(shown, evaluator.budget.step):
        if name not in evaluator.variables and name not in functions.HARMLESS:
            raise functions.unknown(name)


def _leave_unknown(statement: syntax.Statement, solver: str, evaluator: Evaluator) -> None:
    """It needs a solver's answer, so all that it may set is unknown. That must be no case."""
    body: list[syntax.Statement] = []
    variables = evaluator.variables
    refusal = ScriptError(
        f"the case would depend on what `{solver}` returns, and that is never run; run the file in"
        " MATPOWER and write it out with `savecase`"
    )
    match statement:
        case syntax.Assign(target, value):
            _pass_over(value, evaluator)
            names = [target.name]
        case syntax.Unpack(names, call):
            _pass_over(call, evaluator)
        case syntax.If(branches):
            names, body = [], [inner for _, branch in branches for inner in branch]
            for condition, _ in branches:
                _pass_over(condition, evaluator)
        case syntax.For(variable, values, body):
            _pass_over(values, evaluator)
            names = [variable]
        case syntax.Show(value):
            return _pass_over(value, evaluator)
        case _:
            raise refusal
    for name in names:
        if name == "mpc" or (isinstance(held := variables.get(name), dict) and "bus" in held):
            raise refusal
        _set(variables, [name], Opaque(solver))
    for inner in body:
        with at_line(inner.line):
            evaluator.budget.step()
            _leave_unknown(inner, solver, evaluator)
    return None


def _holds(condition: syntax.Expression, evaluator: Evaluator) -> bool:
    cells = truths(evaluator.budget.copy(evaluator.value(condition)))
    return bool(cells.size and cells.all())


def _assign(statement: syntax.Assign, evaluator: Evaluator) -> None:
    path = [statement.target.name, *statement.target.steps]
    value = evaluator.budget.copy(evaluator.value(statement.value))
    part = path[-1]
    if isinstance(part, str):
        _set(evaluator.variables, path, value)
        return
    owner, name = _field(evaluator.variables, path[:-1])
    target = as_matrix(owner.setdefault(name, Matrix(np.empty((0, 0)))))
    subscripts = evaluator.subscripts(target, part)
    if statement.value == syntax.Brackets([], braces=False) and not part.braces:
        indexing.delete(target, subscripts, evaluator.budget)
    else:
        content = cell(value) if part.braces else as_matrix(value)
        indexing.write(target, subscripts, content, statement.line, evaluator.budget)


def _set(variables: dict[str, Value], path: Path, value: Value) -> None:
    owner, name = _field(variables, path)
    owner[name] = value


def _field(variables: dict[str, Value], path: Path) -> tuple[dict[str, Value], str]:
    """The struct that holds the end of `path`, made if need be, and the name within it."""
    if path[0] in _READ_AS_NUMBERS:
        raise ScriptError(f"`{path[0]}` cannot be given another value")
    names = [step for step in path if isinstance(step, str)]
    if len(names) != len(path):
        raise ScriptError("on the left of `=`, subscripts can only come last")
    if len(names) > limits.NESTING:
        raise past_limit(f"structs nest more than {limits.NESTING} deep")
    owner = variables
    if len(path) > 1 and isinstance(root := owner.get(names[0]), Opaque) and root.solver:
        raise UnsolvedError(root.solver)
    for name in names[:-1]:
        inner = owner.get(name)
        if inner is None or (isinstance(inner, Matrix) and not inner.cells.size):
            inner = owner[name] = {}
        if not isinstance(inner, dict):
            raise ScriptError(f"only a struct has fields, not {describe(inner)}")
        owner = inner
    return owner, names[-1]
