"""A sheet's columns by their headings, and a count of the rows that had to be set aside."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import polars as pl

from monitor.errors import InputError
from monitor.sheets.numbers import read_numbers
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import Row, Sheet, cell
from monitor.sheets.source import name_of, read_bytes
from monitor.sheets.words import heading

log = logging.getLogger(__name__)

_MOST_NAMED = 10


class ColumnsLacking(InputError):
    def __init__(self, name: str, lacking: list[str], needed: list[str]) -> None:
        super().__init__(
            f"{name} has no column for {', '.join(lacking)}; it needs {', '.join(needed)}"
        )
        self.lacking = lacking


def named_rows(
    path: Path, names: Mapping[str, str], numeric: Sequence[str], optional: Collection[str] = ()
) -> tuple[str, pl.DataFrame]:
    """The sheet's name, and its rows: `line`, `problem`, and the text of each field found.

    `names` gives the headings that each field may have, the best first. A `numeric` field is
    a number of 0 or more, or else null, and keeps its text as `<field>_text`.
    """
    needed = [field for field in names if field not in optional]
    fewest_lacking = needed
    found = []
    for sheet in sheets_in(read_bytes(path), name_of(path)):
        for row in sheet.head():
            columns = _columns(row, names)
            lacking = [field for field in needed if field not in columns]
            fewest_lacking = min(fewest_lacking, lacking, key=len)
            if not lacking:
                found.append(
                    (sheet.name, _with_numbers(sheet, _body(sheet, row, columns), numeric))
                )
                break
    if len(found) > 1:
        raise InputError(f"both {found[0][0]} and {found[1][0]} could be the data; keep one")
    if not found:
        raise ColumnsLacking(name_of(path), fewest_lacking, needed)
    if found[0][1].is_empty():
        raise InputError(f"{found[0][0]} has no rows below its header")
    return found[0]


def report_set_aside(name: str, rows: pl.DataFrame) -> int:
    bad = rows.filter(pl.col("problem").is_not_null())
    for line, problem in bad.select("line", "problem").head(_MOST_NAMED).iter_rows():
        log.warning("%s line %d is set aside: %s", name, line, problem)
    if len(bad) > _MOST_NAMED:
        log.warning("%s: %s rows are set aside in all", name, f"{len(bad):,}")
    return len(bad)


def _columns(row: Row, names: Mapping[str, str]) -> dict[str, list[int]]:
    headings = [heading(text) for text in row.cells]
    columns = {}
    for field, known in names.items():
        if best := next((name for name in known.split() if name in headings), None):
            columns[field] = [n for n, text in enumerate(headings) if text == best]
    return columns


def _body(sheet: Sheet, header: Row, columns: dict[str, list[int]]) -> pl.DataFrame:
    for field, places in columns.items():
        if len(places) > 1:
            raise InputError(f"{sheet.place(header.line)}: two columns could be {field}")
    fields = {field: cell(n) for field, (n,) in columns.items()}
    repeated_header = pl.all_horizontal(cell(n) == header.cells[n] for (n,) in columns.values())
    beyond = pl.col("cells").list.slice(len(header.cells)).list.join("").str.contains(r"\S")
    problem = pl.coalesce("problem", pl.when(beyond).then(pl.lit("it has too many cells")))
    rows = sheet.below(header.line).rows.filter(~repeated_header)
    return rows.select("line", problem=problem, **fields)


def _with_numbers(sheet: Sheet, rows: pl.DataFrame, fields: Sequence[str]) -> pl.DataFrame:
    """The columns are read as one, so that any of them can settle the decimal mark."""
    if rows.is_empty():
        return rows
    texts = pl.concat([rows[field] for field in fields])
    read = read_numbers(texts, prefer_point=sheet.point_is_decimal)
    for n in read.undecided.arg_true():
        raise InputError(
            f"{sheet.place(rows['line'][n % len(rows)])}: {texts[n]} could have a decimal mark or "
            "a thousands mark; save the numbers without thousands marks, and with decimal points"
        )
    usable = (read.values.is_finite() & (read.values >= 0)).fill_null(False)
    values = read.values.set(~usable, None)
    return rows.rename({field: f"{field}_text" for field in fields}).with_columns(
        values.slice(n * len(rows), len(rows)).alias(field) for n, field in enumerate(fields)
    )
