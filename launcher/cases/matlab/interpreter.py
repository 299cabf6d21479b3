"""Carry out a script's statements."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from bus_node.text import printable
from launcher.cases import limits
from launcher.cases.limits import ReadError, enforce
from launcher.cases.matlab import functions, values
from launcher.cases.matlab import parser as syntax
from launcher.cases.matlab.parser import Expression, Reference, Statement, Subscripts
from launcher.cases.matlab.values import Array, Opaque, Value, describe, matrix

_SOLVING = {"mpoption", "opf", "runopf", "runpf", "rundcopf", "rundcpf", "runcpf", "runuopf"}
_SOLVING |= {"tic", "toc"}
"""These leave the case that they are given as it is. What they return is never known."""
_PRINTING = (
    "disp display fprintf printf puts warning printpf case_info sprintf num2str int2str mat2str"
    " mean mfilename figure plot bar title xlabel ylabel legend savecase"
)
_CALLABLE = {*functions.NAMES, "loadcase", "vertcat", "horzcat"}
_HARMLESS = {*_CALLABLE, *_SOLVING, *_PRINTING.split(), "end", ":"}
_READ_AS_NUMBERS = ("Inf", "inf", "NaN", "nan")
"""A plain row never looks these up, so they cannot be given another meaning."""
_SAVE_IT = "run the file in MATPOWER and write it out with `savecase`"
_COLON, _NOTHING = Reference(":"), syntax.Brackets([], braces=False)


class _UnsolvedError(Exception):
    """A value was needed that only running a solver would give. Its text names the solver."""


class Interpreter:
    def __init__(self, budget: values.Budget, case_named: Callable[[str], Value | None]) -> None:
        """`case_named` gives the other cases from which a script may start."""
        self._budget, self._case_named = budget, case_named
        self._variables: dict[str, Value] = {}
        self._line = 1
        """The statement or row that is being worked out begins on this line."""

    def run(self, statements: list[Statement]) -> dict[str, Value]:
        """Give the variables that the statements leave behind."""
        try:
            with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
                jump = self._block(statements)
        except ReadError as error:
            raise ReadError(str(error), error.line or self._line) from None
        if jump not in (None, "return"):
            raise ReadError(f"`{jump}` stands outside a loop", self._line)
        return self._variables

    def _block(self, statements: list[Statement]) -> str | None:
        """Run the statements, and give the jump that ended them early, if one did."""
        for statement in statements:
            self._line = statement.line
            self._budget.step()
            try:
                if jump := self._statement(statement):
                    return jump
            except _UnsolvedError as solver:
                self._pass_over(statement, str(solver))
        return None

    def _statement(self, statement: Statement) -> str | None:
        match statement:
            case syntax.Assign([], shown):
                self._pass_over(shown)
            case syntax.Assign([target], value):
                self._assign(target, self._value(value), deletes=value == _NOTHING)
            case syntax.Assign(targets, call):
                name, count = getattr(call, "name", "this"), len(targets)
                results = self._results(call, None, count) if isinstance(call, Reference) else []
                if len(results) < count:
                    raise ReadError(f"`{printable(name)}` does not give {count} results here")
                self._budget.spend(values.CELLS_PER_FIELD * count)
                for target, result in zip(targets, results, strict=False):
                    self._assign(target, result)
            case syntax.If(branches):
                taken = (body for condition, body in branches if self._holds(condition))
                return self._block(next(taken, []))
            case syntax.For():
                return self._loop(statement)
            case syntax.Command([word, *_]) if word in syntax.JUMPS:
                return word
            case syntax.Command(["define_constants"]):
                for constants in functions.COLUMN_NAMES.values():
                    self._budget.spend(values.CELLS_PER_FIELD * len(constants))
                    self._variables |= {name: np.array([[number]]) for name, number in constants}
            case syntax.Command(["clear", *names]):
                for name in list(self._variables) if names in ([], ["all"]) else names:
                    self._budget.step()
                    self._variables.pop(name, None)
        return None

    def _holds(self, condition: Expression) -> bool:
        cells = values.truths(self._budget.copy(self._value(condition)))
        return bool(cells.size and cells.all())

    def _loop(self, loop: syntax.For) -> str | None:
        """Take one pass for each column of the loop's values."""
        cells, jump = matrix(self._budget.copy(self._value(loop.values))), None
        self._budget.open_loops += 1
        self._budget.step(len(columns := np.asarray(cells).T if cells.size else ()))
        for column in columns:
            self._owner([loop.variable])[loop.variable] = column[:, None]
            if (jump := self._block(loop.body)) in ("break", "return"):
                break
        self._budget.open_loops -= 1
        return jump if jump == "return" else None

    def _assign(self, target: Reference, value: Value, *, deletes: bool = False) -> None:
        value, path = self._budget.copy(value), [target.name, *target.steps]
        part = path.pop() if isinstance(path[-1], Subscripts) else None
        if (names := [step for step in path if isinstance(step, str)]) != path:
            raise ReadError("on the left of `=`, subscripts can only come last")
        owner = self._owner(names)
        if isinstance(part, Subscripts):
            whole = matrix(_known(owner.setdefault(names[-1], np.empty((0, 0)))))
            subscripts = self._subscripts(whole, part)
            if deletes and not part.braces:
                value = values.delete(whole, subscripts, self._budget)
            else:
                content = values.cell(value) if part.braces else matrix(value)
                value = values.write(whole, subscripts, content, self._line, self._budget)
        owner[names[-1]] = value

    def _owner(self, names: list[str]) -> dict[str, Value]:
        """Find the struct that holds the last of these names, and make it if need be."""
        if names[0] in _READ_AS_NUMBERS:
            raise ReadError(f"`{names[0]}` cannot be given another value")
        enforce(limits.NESTING, len(names), "structs nest more than {} deep")
        owner = self._variables
        for name in names[:-1]:
            inner = _known(owner.get(name, {}))
            if isinstance(inner, np.ndarray) and not inner.size:
                inner = {}
            if not isinstance(inner, dict):
                raise ReadError(f"only a struct has fields, not {describe(inner)}")
            owner[name] = inner
            owner = inner
        return owner

    def _pass_over(self, node: object, solver: str = "") -> None:
        """Check what is not worked out, because it only prints or needs a solver's answer.

        It may call only what cannot change the case, and all that it may set becomes unknown.
        """
        self._budget.step()
        self._line = getattr(node, "line", self._line)
        match node:
            case Reference(name) if name not in self._variables and name not in _HARMLESS:
                raise _unknown(name)
            case syntax.Command():
                raise _depends_on(solver)
            case syntax.For(variable):
                self._leave_unknown(variable, solver)
            case syntax.Assign(targets):
                for target in targets:
                    self._leave_unknown(target.name, solver)
        parts = astuple(node) if isinstance(node, Struct) else node
        for part in parts if isinstance(parts, list | tuple) else ():
            self._pass_over(part, solver)

    def _leave_unknown(self, name: str, solver: str) -> None:
        if name == "mpc" or (isinstance(held := self._variables.get(name), dict) and "bus" in held):
            raise _depends_on(solver)
        self._owner([name])[name] = Opaque(solver)

    def _value(self, node: Expression, end: int | None = None) -> Value:
        """`end` is the extent of the subscript in which the expression stands, if there is one."""
        self._budget.step()
        match node:
            case float():
                return np.array(node, ndmin=2)
            case str():
                return node
            case Reference("end", []) if end is not None:
                return np.array(end, float, ndmin=2)
            case Reference("end" | ":"):
                raise ReadError("`end` and a lone `:` have a value only as subscripts of a matrix")
            case Reference():
                return self._results(node, end)[0]
            case syntax.Chain(first, rest):
                left = self._value(first, end)
                for sign, others in rest:
                    self._budget.step(not others)
                    operands = [left, *(self._value(other, end) for other in others)]
                    left = functions.operate(sign, operands, self._budget)
                return left
        outer = self._line
        blocks = [(self._row(row, node.braces, end), row.line) for row in node.rows]
        self._line = outer
        return values.stacked(blocks, self._budget)

    def _row(self, row: syntax.Row, braces: bool, end: int | None) -> Value:
        self._line = row.line
        if isinstance(row.items, np.ndarray):
            self._budget.step(len(row.items))
            return row.items
        items = [self._value(item, end) for item in row.items]
        items = [values.cell(item) for item in items] if braces else items
        return values.side_by_side(items, row.line, self._budget)

    def _results(self, node: Reference, end: int | None, wanted: int = 1) -> list[Value]:
        """Read a variable or call a function, and then follow the fields and subscripts."""
        steps = node.steps
        if node.name in self._variables:
            results = [_known(self._variables[node.name])]
        elif steps and isinstance(steps[0], Subscripts) and not steps[0].braces:
            results, steps = self._call(node.name, steps[0].arguments, end, wanted), steps[1:]
        else:
            results = self._call(node.name, [], end, wanted)
        for step in steps:
            results = [self._part(results[0], step)]
        return results

    def _call(
        self, name: str, given: list[Expression], end: int | None, wanted: int
    ) -> list[Value]:
        if name in _SOLVING:
            raise _UnsolvedError(name)
        if name not in _CALLABLE and name != "toggle_dcline":
            if given or (case := self._case_named(name)) is None:
                raise _unknown(name)
            return [case]
        match name, arguments := [self._value(argument, end) for argument in given]:
            case ("loadcase", [dict()]) | ("toggle_dcline", [dict(), str("on")]):
                return arguments[:1]
            case "toggle_dcline", _:
                raise ReadError("DC lines in service always count, but with --ignore dcline")
            case "loadcase", [str(file)]:
                if (case := self._case_named(file)) is None:
                    where = "beside this file or by name"
                    raise ReadError(f"there is no case `{printable(file)}`, {where}")
                return [case]
            case "vertcat", _:
                return [values.stacked([(each, self._line) for each in arguments], self._budget)]
            case "horzcat", [_, *_]:
                return [values.side_by_side(arguments, self._line, self._budget)]
        return functions.call(name, arguments, wanted, self._budget)

    def _part(self, value: Value, step: str | Subscripts) -> Value:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                raise ReadError(f"there is no field `{printable(step)}` in {describe(value)}")
            return value[step]
        if step.braces:
            raise ReadError("reading from a cell array with braces is not supported")
        return values.read(source := matrix(value), self._subscripts(source, step), self._budget)

    def _subscripts(self, target: Array, node: Subscripts) -> list[values.Subscript]:
        pairs = zip(node.arguments, values.extents(target, len(node.arguments)), strict=True)
        return [None if each == _COLON else self._value(each, extent) for each, extent in pairs]


def _known(value: Value) -> Value:
    if isinstance(value, Opaque) and value.solver:
        raise _UnsolvedError(value.solver)
    return value


def _depends_on(solver: str) -> ReadError:
    cause = f"the case would depend on what `{solver}` returns, and that is never run"
    return ReadError(f"{cause}; {_SAVE_IT}")


def _unknown(name: str) -> ReadError:
    cause = f"`{printable(name)}` is neither a variable nor a supported function"
    if name.startswith(("case", "pglib_")):
        return ReadError(f"{cause}; `mpc = NAME;` needs a known case, or a file beside this one")
    if name.startswith(("toggle_", "scale_load", "apply_changes", "ext2int", "run")):
        return ReadError(f"{cause}; {_SAVE_IT}")
    return ReadError(cause)
