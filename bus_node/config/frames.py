"""A pandas table as the CSV file of a profile. Nothing here imports pandas, which a bus lacks."""

from typing import Any, Protocol

from bus_node.clock.headings import heading_of
from bus_node.config.columns import REMARKS
from bus_node.errors import InputError


class Frame(Protocol):
    """A pandas DataFrame or Series."""

    def to_csv(self, *args: Any, **keywords: Any) -> Any: ...


def as_csv(frame: Frame, source: str = "the profile") -> bytes:
    """Raises InputError for a NaN, which in a file would pass for the value before it."""
    if not hasattr(frame, "to_csv"):
        raise InputError(f"{source} is a path or a pandas DataFrame, not {type(frame).__name__}")
    table: Any = frame.to_frame() if hasattr(frame, "to_frame") else frame
    headings, index = list(map(_heading, table.columns)), table.index
    for heading, missing in zip(headings, table.isna().to_numpy().T, strict=True):
        if missing.any() and heading.lower() not in REMARKS and not heading_of(heading):
            place = f"{source}, row {missing.argmax()} ({index[missing.argmax()]}), {heading}"
            raise InputError(f"{place}: the value is missing (NaN); fill it in, as by `fillna`")
    labels = [str(x) if heading_of(str(x)) and x not in headings else "" for x in index.names]
    if hasattr(index, "start_time"):
        bounds = zip(index.start_time, (index + 1).start_time, strict=True)
        index = [f"{start} - {end}" for start, end in bounds]
    elif index.nlevels > 1 and not all(labels):
        levels = (index.get_level_values(level).astype(str) for level in range(index.nlevels))
        index, labels = [" ".join(map(str, each)) for each in zip(*levels, strict=True)], [""]
    text: str = table.set_axis(index).to_csv(header=headings, index_label=labels)
    return text.encode(errors="replace")


def _heading(label: object) -> str:
    """Levels such as ("load", "p_mw", 3) stand for `load.p_mw:3`."""
    parts = [str(each) for each in (label if isinstance(label, tuple) else [label]) if each != ""]
    return f"{'.'.join(parts[:-1])}:{parts[-1]}" if len(parts) > 1 else "".join(parts)
