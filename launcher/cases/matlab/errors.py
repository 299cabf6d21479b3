"""Why a script cannot be read."""


class ScriptError(Exception):
    """Code that does not know its line leaves it out, and the statement's line is used."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class UnsolvedError(Exception):
    """A value was needed that only running this solver would give."""

    def __init__(self, solver: str) -> None:
        self.solver = solver


def past_limit(what: str, line: int | None = None) -> ScriptError:
    return ScriptError(f"{what}, which is the limit", line)
