"""Names, numbers, lists and tables, as they stand in a message."""

from collections.abc import Iterable, Sequence
from textwrap import indent

MOST_NAMED = 5


def fixed(value: float | None, places: int) -> str:
    """With thousands separated, no negative zero, and an exponent if a run has blown up."""
    if value is None:
        return ""
    return f"{value:z,.{places}f}" if abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def shortened(items: Iterable[object], most: int = MOST_NAMED) -> list[str]:
    """The first few, and then how many more there are. A last one is named, not counted."""
    words = list(map(str, items))
    rest = len(words) - most
    return words if rest <= 1 else [*words[:most], f"and {rest:,} more"]


def listed(items: Iterable[object]) -> str:
    return ", ".join(shortened(items))


def buses_named(numbers: Iterable[int]) -> str:
    words = shortened(numbers)
    return f"{'bus' if len(words) == 1 else 'buses'} {', '.join(words)}"


def text_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A head that starts with `<` aligns its column left. Empty columns are left out, and no
    cell is wrapped or cut."""
    from tabulate import tabulate  # A run with --json is spared its loading.

    kept = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    sides = ["left" if head.startswith("<") else "right" for head, *_ in kept]
    lines = zip(*([head.removeprefix("<"), *cells] for head, *cells in kept), strict=True)
    table = tabulate(lines, tablefmt="plain", colalign=sides, disable_numparse=True)
    return f"{title}\n{indent(table, '  ')}" if rows else ""
