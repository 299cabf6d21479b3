"""CSV files that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args, get_type_hints

import msgspec

from bus_node.text import printable
from launcher.run.result import LIMIT_COLUMNS, Result, TableName, rows_of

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
    first = ["period"] if result.periods else []
    if name == "history":
        rows, first = rows_of(result, name), [] if result.hours else first
        return csv_text(list(rows[0]) if rows else [*first, *_HISTORY_COLUMNS], rows)
    row_type, _ = get_args(get_type_hints(Result)[name])
    columns = [field.encode_name for field in msgspec.structs.fields(row_type)]
    if name == "binding":
        columns = list(LIMIT_COLUMNS)
    elif not any(row.element for each in result.periods or [result] for row in each.generators):
        columns = [column for column in columns if column not in ("element", "index")]
    marked = (
        row | {"period": each.period, "verified": each.verified}
        for each in result.periods or [result]
        for row in rows_of(each, name)
    )
    return csv_text([*first, *columns, "verified"], marked)


def period_rows(result: Result) -> list[dict[str, Any]]:
    """The figures of a period that is not solved are left out."""
    rows = []
    for each in result.periods:
        prices = [bus.price_p for bus in each.buses]
        figures = {
            "cost": each.cost,
            "generated_mw": math.fsum(generator.p_mw for generator in each.generators),
            "shed_mw": math.fsum(row.p_mw for row in each.shed),
            "price_min": min(prices, default=None),
            "price_max": max(prices, default=None),
        }
        if each.storage:
            figures["storage_mw"] = math.fsum(row.p_mw for row in each.storage)
        effort = ("hours",) if result.hours else ("rounds", "messages")
        rows.append(
            {key: getattr(each, key) for key in ("period", "status", *effort)}
            | (figures if each.solved else dict.fromkeys(figures))
            | {"reason": each.reason}
        )
    return rows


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
