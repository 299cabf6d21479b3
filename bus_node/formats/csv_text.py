"""Rows as the text of a CSV file."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from bus_node.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Write CSV that a spreadsheet opens safely. Some split at semicolons, so text is quoted."""
    text = io.StringIO()
    csv.writer(text).writerow(columns)
    text.writelines(",".join([_cell(row[column]) for column in columns]) + "\r\n" for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = printable(value, len(value))
    # Quotes alone do not keep a spreadsheet from running a formula.
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    return text and '"' + text.replace('"', '""') + '"'
