"""An index of pensions from a sheet of dates and levels."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from engine.arrays import Floats, Ints
from monitor.dates import to_day
from monitor.errors import InputError
from monitor.sheets.days import DateReader, without_time
from monitor.sheets.numbers import read_numbers
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import Row
from monitor.sheets.source import name_of, read_bytes

# Even at the worst of inflation, pensions have not doubled or halved in a year.
_MOST_IN_A_YEAR = np.log(2)


@dataclass(frozen=True)
class IndexLevels:
    name: str
    days: Ints  # increasing
    levels: Floats


def read_levels(path: Path) -> IndexLevels:
    """Two columns, a date and a level, under any title and headings."""
    sheet = next(iter(sheets_in(read_bytes(path), name_of(path))), None)
    head = sheet.head(len(sheet.rows)) if sheet else []
    rows = [row._replace(cells=[*filter(None, row.cells)]) for row in head]
    while rows and not _has_figures(rows[0]):
        rows.pop(0)
    while rows and len(rows[-1].cells) < 2 and not re.match("[0-9]", "".join(rows[-1].cells)):
        rows.pop()  # notes
    if sheet is None or len(rows) < 2:
        raise InputError(f"{path} should have at least two rows, each of a date and a level")
    for row in rows:
        if row.problem or len(row.cells) != 2:
            raise InputError(f"{sheet.place(row.line)}: should hold just a date and a level")
    written = pl.DataFrame([row.cells for row in rows], ["day", "level"], orient="row")
    texts = written.select(
        without_time(pl.col("day").str.replace("^([0-9]{4}-[0-9]{2})$", "$1-01"))
    )
    reader = DateReader(texts["day"])
    levels = read_numbers(written["level"], prefer_point=sheet.point_is_decimal).values
    found: dict[int, float] = {}
    for row, text, level in zip(rows, texts["day"], levels, strict=True):
        place, spelt = sheet.place(row.line), reader.dates.get(text)
        if spelt is None or spelt.year < 100:
            raise InputError(f"{place}: the date is not clear; write it as YYYY-MM-DD")
        if level is None or not 0 < level < np.inf or "%" in row.cells[1]:
            raise InputError(f"{place}: the level should be a clear number above 0, such as 103.5")
        if found.setdefault(to_day(date(*spelt)), level) != level:
            raise InputError(f"{place}: its date has another level too")
    days = np.array(sorted(found))
    index = IndexLevels(path.name, days, np.array([found[day] for day in days]))
    years = np.maximum(np.diff(days) / 365, 1)
    if (np.abs(np.diff(np.log(index.levels))) > _MOST_IN_A_YEAR * years).any() or _like_rates(
        index
    ):
        raise InputError(
            f"{path} seems to hold rates, or to change its base. It should hold one run of levels, "
            "such as 100, 103, 106.09"
        )
    return index


def _has_figures(row: Row) -> bool:
    return (
        len(row.cells) > 1
        and all(re.search("[0-9]", cell) for cell in row.cells)
        and bool(re.match(r"[0-9.,\s%+-]+$", row.cells[-1]))
    )


def _like_rates(index: IndexLevels) -> bool:
    """Rates such as 0.03 or 2.5 go up and down, and no index of pensions falls by a tenth."""
    return bool(index.levels.max() < 0.25 or (index.levels[1:] < 0.9 * index.levels[:-1]).any())
