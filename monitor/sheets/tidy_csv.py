"""A short cut for a CSV file that needs no mending: its numbers never become text cells."""

import codecs
import csv
from collections.abc import Callable

import polars as pl

from monitor import limits
from monitor.sheets.sheet import Row


def read_tidy(content: bytes, is_numeric: Callable[[str], bool]) -> tuple[Row, pl.DataFrame] | None:
    """The first line, and the others: `line`, and a column for each title, named by its place.

    A blank is null. None for any file on which `split_text` might decide otherwise.
    """
    content = content.removeprefix(codecs.BOM_UTF8)
    end = content.find(b"\n", 0, limits.LONGEST_RECORD)
    if end < 0 or not content.isascii() or content.find(b'"', end) >= 0:
        return None
    try:
        titles = [
            title.strip() for title in next(csv.reader([content[:end].decode()], strict=True))
        ]
        schema = {str(n): pl.Float64 if is_numeric(t) else pl.String for n, t in enumerate(titles)}
        if pl.Float64 not in schema.values():
            return None
        rows = pl.read_csv(content, has_header=False, skip_lines=1, schema=schema, quote_char=None)
    except (csv.Error, pl.exceptions.PolarsError, OSError):
        return None
    last = str(len(titles) - 1)
    rows = rows.with_columns(line=pl.int_range(2, pl.len() + 2))
    if rows[last].has_nulls():
        rows = rows.filter(pl.any_horizontal(pl.col(*schema).is_not_null()))
    # A row that is cut short would pass for one with blanks at its end.
    return None if rows[last].has_nulls() else (Row(1, titles), rows)
