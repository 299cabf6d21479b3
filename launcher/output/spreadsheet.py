"""CSV files that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from launcher.common.text import printable
from launcher.run.result import BranchRow, BusRow, GeneratorRow, Result, TableName

_ROW_TYPES: dict[str, type[msgspec.Struct]] = {
    "buses": BusRow,
    "generators": GeneratorRow,
    "branches": BranchRow,
}
_HISTORY_COLUMNS = ("round", "cost", "max_mismatch_pu")
_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """Text is always quoted, since some spreadsheets also split at semicolons."""
    text = io.StringIO()
    csv.writer(text).writerow(columns)
    for row in rows:
        text.write(",".join(_cell(row[column]) for column in columns) + "\r\n")
    return text.getvalue()


def result_table(result: Result, name: TableName) -> str:
    """The columns of the JSON, and `verified`, because a table may travel without its result."""
    rows = msgspec.to_builtins(getattr(result, name))
    if name == "history":
        return csv_text(list(rows[0]) if rows else _HISTORY_COLUMNS, rows)
    columns = [field.encode_name for field in msgspec.structs.fields(_ROW_TYPES[name])]
    return csv_text([*columns, "verified"], (row | {"verified": result.verified} for row in rows))


def _cell(value: object) -> str:
    if value is None or value == "":
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return str(value)
    text = printable(value, len(value))
    # Quotes alone do not keep a spreadsheet from running a formula.
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'
