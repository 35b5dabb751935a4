"""Text in a CSV file. A spreadsheet would run text that starts like a formula, so that gets a leading `'`."""

from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def as_text_sql(column: str) -> str:
    codes = tuple(map(ord, FORMULA_STARTS))
    return f"if(unicode(ltrim({column}, ' ')) IN {codes}, '''' || {column}, {column})"
