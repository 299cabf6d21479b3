"""The look that all plots share. pyplot is avoided, so a notebook's own figures are left alone."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator
from matplotlib.transforms import ScaledTranslation

BLUE, RED, GREEN, AMBER, GREY = "#1f5fa8", "#d1242f", "#1a7f37", "#b86e00", "#d5dae1"
PAGE_INCHES = 10.4
COLUMN_INCHES, TWO_COLUMNS_INCHES = 3.5, 7.16
"""These are the widths of a figure in a journal of two columns."""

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
_PRINT: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # Or each drawing seeks a place for the title.
    "axes.edgecolor": "black",
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "pdf.fonttype": 42,
    "svg.fonttype": "path",
    "text.parse_math": False,
}
_LEFT, _BETWEEN, _FOOT, _HEAD = 0.72, 0.5, 0.45, 0.62
"""These margins of a printed figure's panels are in inches."""
_INKS = ("black", BLUE, RED, GREEN, AMBER, "#7b3fa0", "#666666")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvP<>*"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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


def png(figure: Figure, dpi: int = 100) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=dpi, metadata={"Software": None})
    return data.getvalue()


@contextmanager
def print_style() -> Iterator[None]:
    """Set the look of figures for a journal. Their text is never read as mathematics."""
    with house_style(lay_out=False), matplotlib.style.context(_PRINT):
        yield


def panels(rows: int, columns: int, height: float = 1.35, gap: float = 0.3) -> tuple[Figure, Any]:
    """Make a figure of a journal's width, and its grid of axes. Fixed margins halve the time."""
    width = COLUMN_INCHES if columns == 1 else TWO_COLUMNS_INCHES
    figure = Figure(figsize=(width, _FOOT + _HEAD + rows * (height + gap) - gap))
    across = (width - _LEFT - 0.15 - (columns - 1) * _BETWEEN) / columns
    sides = {"left": _LEFT / width, "right": 1 - 0.15 / width, "wspace": _BETWEEN / across}
    tall = figure.get_figheight()
    figure.subplots_adjust(bottom=_FOOT / tall, top=1 - _HEAD / tall, hspace=gap / height, **sides)
    return figure, figure.subplots(rows, columns, squeeze=False)


def look_of(index: int) -> dict[str, Any]:
    """Tell a line from the others in grey too. Hollow marks keep apart lines that coincide."""
    kinds: dict[str, Any] = {"color": _INKS, "linestyle": _DASHES, "marker": _MARKERS}
    return {key: each[index % len(each)] for key, each in kinds.items()} | {"fillstyle": "none"}


def bars(axes: Axes, xs: Any, low: Any, high: Any, color: str, aside: float) -> None:
    """Draw intervals with caps. Each series stands a little aside, so that none hides another."""
    ends = np.column_stack([low, high, np.full(len(xs), np.nan)]).ravel()
    (line,) = axes.plot(np.repeat(xs, 3), ends, "_-", color=color, lw=0.5, ms=2.5, mew=0.5)
    line.set_transform(
        axes.transData + ScaledTranslation(aside / 60, 0, axes.figure.dpi_scale_trans)
    )


def legend_above(figure: Figure, keys: list[tuple[dict[str, Any], str]], title: str) -> None:
    """Name each look, in as many columns as fit."""
    looks, names = zip(*keys, strict=True)
    columns = max(1, int(figure.get_figwidth() * 16 // (8 + max(map(len, names)))))
    lines = [Line2D([], [], **look) for look in looks]
    figure.legend(lines, names, loc="upper center", ncols=columns, title=title or None, borderpad=0)
    more, tall = 0.17 * (math.ceil(len(names) / columns) - 1 - (not title)), figure.get_figheight()
    figure.set_figheight(tall + more)
    figure.subplots_adjust(bottom=_FOOT / (tall + more), top=(tall - _HEAD) / (tall + more))


def short(value: float, digits: int = 4, least: float = 1e-3) -> str:
    """Write a number in few characters, such as 12.5k, or below `least` such as 10⁻⁶."""
    value = float(f"{value:.{digits}g}")
    if value and not least <= abs(value) < 1e9:
        factor, power = f"{value:.{digits}e}".split("e")
        return f"{float(factor):g}×10{str(int(power)).translate(_RAISED)}".removeprefix("1×")
    thousands = int(math.log10(max(abs(value), 1))) // 3
    return f"{value / 1000**thousands:zg}{('', 'k', 'M')[thousands]}".replace("-", "−")


def ticks_in_short(least: float = 1e-3) -> FuncFormatter:
    return FuncFormatter(lambda value, _: short(value if abs(value) > 1e-16 else 0, 4, least))


def scale(axes: Axes, side: str, values: Any, ratio: float, *, from_zero: bool = False) -> None:
    """Make an axis logarithmic if its values span `ratio`. A 0 then stands a step from the rest."""
    axis, values = getattr(axes, f"{side}axis"), np.array(values, float)
    values = values[np.isfinite(values)]
    sizes = abs(values[values != 0])
    if not sizes.size or sizes.max() < ratio * sizes.min():
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if from_zero:
            axes.set(**{f"{side}lim": (0, 1.06 * axis.get_data_interval()[1] or 1)})
    elif values.min() > 0:
        if from_zero:  # An interval may reach down to 0, so the values set the limits.
            ends = np.floor(np.log10(sizes.min() / 1.2)), np.ceil(np.log10(sizes.max() * 1.2))
            axes.set(**{f"{side}lim": 10 ** np.minimum(ends, 300)})
        axes.set(**{f"{side}scale": "log"})
        axis.set_major_locator(LogLocator(numticks=6))
    else:
        step = 10.0 ** math.floor(math.log10(sizes.min()))
        getattr(axes, f"set_{side}scale")("symlog", linthresh=step)
        axis.get_major_locator().set_params(numticks=6)
        axes.set(
            **{f"{side}lim": (2 * values.min() or -0.3 * step, 2 * values.max() or 0.3 * step)}
        )
    axis.minorticks_off()
    is_fine = axis.get_scale() != "linear" and sizes.min() < 1e-3
    axis.set_major_formatter(ticks_in_short(1 if is_fine else 1e-4))


def for_print(figure: Figure) -> dict[str, bytes]:
    """Give a figure as PDF and SVG, with its fonts and with no date."""
    files = {}
    for kind, metadata in (("pdf", {"CreationDate": None}), ("svg", _NO_METADATA)):
        figure.savefig(data := io.BytesIO(), format=kind, metadata=metadata)
        files[kind] = data.getvalue()
    return files
