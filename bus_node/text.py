"""Make text from a file or a neighbour fit for a terminal."""


def printable(text: str, longest: int = 80) -> str:
    """Replace the control characters in a text, and cut it short if it is too long."""
    shown = text[:longest]
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in shown)
    return shown + "…" if len(text) > longest else shown
