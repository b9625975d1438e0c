"""Capital at earlier dates, for a replay, which has no stored results."""

from dataclasses import replace
from datetime import date

import polars as pl

from monitor.dates import iso, to_date, to_day
from monitor.results.in_force import in_force
from monitor.results.reading import Json, Reading, evaluate
from monitor.results.snapshot import Snapshot
from monitor.valuation.standard import standard

# Each is a valuation of the whole book.
_MOST_DATES = 12


def past_capital(reading: Reading) -> list[Json]:
    """At the ends of months, quarters or years: what `replay --as-of` gives for each."""
    if reading.as_of is None or not reading.size["policies"]:
        return []
    # Capital does not rest on the detectors.
    book = replace(reading.book, settings=reading.settings.model_copy(update={"detectors": []}))
    return [
        {"as_of": iso(day)}
        | standard(in_force(evaluate(_until(book, day), {})).inputs, reading.settings)
        for day in _period_ends(reading.settings.start, reading.as_of)
    ]


def _period_ends(start: date, as_of: int) -> list[int]:
    last = to_date(as_of)
    months = range(12 * start.year + start.month, 12 * last.year + last.month)
    for length in (1, 3, 6, 12, 24, 60, 120, 600):
        if len(chosen := [month for month in months if month % length == 0]) <= _MOST_DATES:
            break
    return [to_day(date(month // 12, month % 12 + 1, 1)) - 1 for month in chosen]


def _until(book: Snapshot, day: int) -> Snapshot:
    days = slice(day - int(book.days[0]) + 1)
    parts = [
        replace(
            part,
            lives=part.lives[days],
            cells=part.cells and part.cells[days],
            mix={cell: daily[days] for cell, daily in part.mix.items()},
        )
        for part in book.parts
    ]
    cells = book.cells.filter(pl.col("last") <= day)
    return replace(book, as_of=day, days=book.days[days], parts=parts, cells=cells)
