"""How much a case file may ask of a reader. Each limit is well above the largest public case."""

FILE_BYTES = 64 * 2**20
"""This holds for an unpacked .mat file too. PGLib's largest case has 26 MiB."""
JSON_BYTES = 256 * 2**20
"""SimBench's grids are saved with a year of time series."""
PYTHON_BYTES = 8 * 2**20
"""Python's parser needs some hundred times a file's size in memory."""
PIECES = 1_000_000
"""This bounds a file's lines, tokens or parts. A row of plain numbers counts as one token."""
NESTING = 32
"""This bounds brackets, blocks or structs inside one another."""
STEPS = 300_000
"""This bounds the passes, statements and operands that all the loops of a case work through."""
MATRIX_CELLS = 10_000_000
TOTAL_CELLS = 50_000_000
"""This bounds all that the statements of a case build, intermediate results included."""
FILES = 32
FILE_NESTING = 8
"""One case may be made from `FILES` others, in chains of this length."""


class ReadError(Exception):
    """Why a file cannot be read. Whoever opened the file adds its name to the message."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def enforce(limit: int, amount: float, complaint: str, line: int | None = None) -> None:
    """Refuse an amount that is above its limit. The limit fills the braces of the complaint."""
    if not amount <= limit:
        raise ReadError(f"{complaint.format(f'{limit:,}')}, which is the limit", line)
