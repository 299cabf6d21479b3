"""Text from a file or a neighbour, made fit for a terminal."""


def printable(text: str, longest: int = 80) -> str:
    """With no control characters, and not endless."""
    shown = text[:longest]
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in shown)
    return shown + "…" if len(text) > longest else shown
