"""How much a case file may ask of the reader. Each limit is well above the largest public case."""

FILE_BYTES = 64 * 2**20
"""Also for a .mat file once unpacked. PGLib's largest case has 26 MiB."""

JSON_BYTES = 256 * 2**20
"""SimBench's grids are saved with a year of time series."""

PIECES = 1_000_000
"""Lines or tokens of a .m file, a row of plain numbers counting as one; parts of a .mat file."""

PYTHON_BYTES = 8 * 2**20
"""Python's parser needs some hundred times a file's size in memory."""

NESTING = 32
"""Brackets, blocks or structs inside one another."""

STEPS = 300_000
"""Passes, statements and operands that all the loops of a case work through."""

FILE_NESTING = 8
"""Files that each start from the next."""

FILES = 32
"""The different cases that one case is made from."""

MATRIX_CELLS = 10_000_000

TOTAL_CELLS = 50_000_000
"""All that the statements of a case build, intermediate results included."""

BUS_NUMBER = 10**15
"""Tables hold floats, which tell whole numbers apart only up to a little more."""
