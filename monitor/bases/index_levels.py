"""An index of pensions from a sheet of dates and levels."""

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
from monitor.sheets.sheet import Sheet
from monitor.sheets.source import name_of, read_bytes
from monitor.sheets.words import words_in

# Even at the worst of inflation, pensions have not doubled or halved in a year.
_MOST_IN_A_YEAR = np.log(2)


@dataclass(frozen=True)
class IndexLevels:
    name: str
    days: Ints  # increasing
    levels: Floats


def read_levels(path: Path) -> IndexLevels:
    """A column of dates and one of levels, under any title and headings."""
    sheet = next(iter(sheets_in(read_bytes(path), name_of(path))), None)
    rows = sheet.head(len(sheet.rows)) if sheet else []
    width = max((len(row.cells) for row in rows), default=0)
    columns = [pl.Series([row.at(n) for row in rows], dtype=pl.String) for n in range(width)]
    dates = [_dates(column) for column in columns]
    dated = max(range(width), key=lambda n: len(dates[n]), default=None)
    if sheet is None or dated is None or len(dates[dated]) < 2:
        raise InputError(f"{path} should have at least two rows, each of a date and a level")
    # Titles, headings and notes do not start with a digit.
    body = [n for n, text in enumerate(columns[dated]) if n in dates[dated] or text[:1].isdigit()]
    texts = _level_column(sheet, [c for n, c in enumerate(columns) if n != dated], body)
    levels = read_numbers(texts, prefer_point=sheet.point_is_decimal).values
    found: dict[int, float] = {}
    for n, text, level in zip(body, texts, levels, strict=True):
        place, day = sheet.place(rows[n].line), dates[dated].get(n)
        if day is None or rows[n].problem:
            raise InputError(f"{place}: the date is not clear; write it as YYYY-MM-DD")
        if level is None or not 0 < level < np.inf or "%" in text:
            raise InputError(f"{place}: the level should be a clear number above 0, such as 103.5")
        if found.setdefault(day, level) != level:
            raise InputError(f"{place}: its date has another level too")
    days = np.array(sorted(found))
    index = IndexLevels(path.name, days, np.array([found[day] for day in days]))
    most = _MOST_IN_A_YEAR * np.maximum(np.diff(days) / 365, 1)
    if (np.abs(np.diff(np.log(index.levels))) > most).any() or _like_rates(index):
        raise InputError(
            f"{path} seems to hold rates, or to change its base. It should hold one run of levels, "
            "such as 100, 103, 106.09"
        )
    return index


def _dates(texts: pl.Series) -> dict[int, int | None]:
    """The rows that hold a date, each with its day, or None if that is in doubt.

    A month stands for its first day. A plain number is a level, unless it is as large as Excel's
    dates are.
    """
    whole = pl.first().str.replace("^([0-9]{4}-[0-9]{2})$", "$1-01")
    written = texts.to_frame().select(without_time(whole)).to_series()
    reader = DateReader(written.filter(~written.str.contains(r"^[0-9]{1,4}([.,][0-9]*)?$")))
    clear = {text: to_day(date(*day)) for text, day in reader.dates.items() if day.year > 99}
    known = {*reader.dates, *reader.undecided}
    return {n: clear.get(text) for n, text in enumerate(written) if text in known}


def _level_column(sheet: Sheet, columns: list[pl.Series], body: list[int]) -> pl.Series:
    found = [column for column in columns if column.gather(body).str.contains("[0-9]").any()]
    named = [c for c in found if {"level", "index"} & set(words_in(" ".join(c[: body[0]][-1:])))]
    if len(found) != 1 and len(named) != 1:
        raise InputError(
            f'{sheet.name} should have just one column of numbers, or one headed "level"'
        )
    return (found if len(found) == 1 else named)[0].gather(body)


def _like_rates(index: IndexLevels) -> bool:
    """Rates such as 0.03 or 2.5 go up and down, and no index of pensions falls by a tenth."""
    return bool(index.levels.max() < 0.25 or (index.levels[1:] < 0.9 * index.levels[:-1]).any())
