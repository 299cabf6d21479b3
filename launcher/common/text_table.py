"""A table in plain text. Nothing is wrapped or cut, so that no number loses a digit."""

from collections.abc import Sequence
from textwrap import indent


def text_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A head that starts with `<` aligns its column left. Empty columns are left out."""
    from tabulate import tabulate  # A run with --json is spared its loading.

    kept = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    sides = ["left" if head.startswith("<") else "right" for head, *_ in kept]
    lines = zip(*([head.removeprefix("<"), *cells] for head, *cells in kept), strict=True)
    table = tabulate(lines, tablefmt="plain", colalign=sides, disable_numparse=True)
    return f"{title}\n{indent(table, '  ')}" if rows else ""
