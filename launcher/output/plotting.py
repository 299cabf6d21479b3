"""The look that all plots share. pyplot is avoided, so a notebook's own figures are left alone."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

BLUE, RED, GREEN, AMBER, GREY = "#1f5fa8", "#d1242f", "#1a7f37", "#b86e00", "#d5dae1"
PAGE_INCHES = 10.4

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8c959f",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff3",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "peeropf",
}


@contextmanager
def house_style(*, lay_out: bool = True) -> Iterator[None]:
    """Set the look of figures. To `lay_out` one takes twice as long as to draw it."""
    style = _STYLE | {"figure.constrained_layout.use": lay_out}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def page_figure(height: float, *, top: float = 0.35, right: float = 0.2) -> Figure:
    """Make a figure as wide as the report. Its margins are fixed, and given in inches."""
    figure = Figure(figsize=(PAGE_INCHES, height))
    sides = {"left": 0.9 / PAGE_INCHES, "right": 1 - right / PAGE_INCHES}
    figure.subplots_adjust(top=1 - top / height, bottom=0.5 / height, **sides)
    figure.subplots_adjust(hspace=0.1, wspace=0.05)
    return figure


def inline_svg(figure: Figure) -> str:
    """Give a figure as SVG without the prologue, metadata and namespaces, which HTML can spare."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :])


def png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100, metadata={"Software": None})
    return data.getvalue()
