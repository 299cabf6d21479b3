"""Make text and figures fit for a terminal."""


def printable(text: str, longest: int = 80) -> str:
    """Replace the control characters in a text, and cut it short if it is too long."""
    shown = text[:longest]
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in shown)
    return shown + "…" if len(text) > longest else shown


def is_small(mega: float) -> bool:
    """Tell whether people would rather read this power or energy in kilowatts."""
    return 0 < abs(mega) < 1


def amount(mega: float, unit: str = "W", form: str = "z.3f", size: float | None = None) -> str:
    """Write a power or an energy with the prefix that suits it, or suits a `size` beside it."""
    if is_small(mega if size is None else size):
        return f"{1000 * mega:{form}} k{unit}"
    return f"{mega:{form}} M{unit}"


def between(low: float, high: float, unit: str = "W", form: str = "g", size: float = 0.0) -> str:
    """Write a range of powers or energies, whose ends share a unit."""
    size = size or max(abs(low), abs(high))
    return f"{amount(low, unit, form, size).split()[0]} to {amount(high, unit, form, size)}"
