"""A table in plain text. Nothing is wrapped or cut, so that no number loses a digit."""

from collections.abc import Sequence

from rich.cells import cell_len


def text_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A head that starts with `<` aligns its column left. Empty columns are left out."""
    if not rows:
        return ""
    columns = []
    for head, *cells in zip(heads, *rows, strict=True):
        if any(cells):
            texts = [head.removeprefix("<"), *cells]
            width = max(map(cell_len, texts))
            pads = [(text, " " * (width - cell_len(text))) for text in texts]
            columns.append([t + pad if head.startswith("<") else pad + t for t, pad in pads])
    lines = ("  " + "  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    return "\n".join([title, *lines])
