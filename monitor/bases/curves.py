"""Spot rates from a plain sheet or from EIOPA's workbook of risk-free curves."""

from pathlib import Path

import numpy as np
import polars as pl

from engine.arrays import Floats
from engine.capital.discount import from_spot_rates
from monitor.errors import InputError
from monitor.sheets.numbers import read_numbers
from monitor.sheets.opening import sheets_in
from monitor.sheets.sheet import Sheet, cell
from monitor.sheets.source import name_of, read_bytes
from monitor.sheets.words import heading, plain, words_in

_EIOPA_SHEET = "RFR_spot_no_VA"
_MATURITY_HEADINGS = {"maturity", "term", "tenor", "year", "years", "duration"}
_HIGHEST_RATE = 0.5


def read_curve(path: Path, tab: str | None = None, column: str | None = None) -> Floats:
    """Discount factors. The maturity in years is the column so named, or the first of numbers."""
    chosen = None
    for sheet in sheets_in(read_bytes(path), name_of(path), tab=tab):
        chosen = sheet if chosen is None or sheet.tab == _EIOPA_SHEET else chosen
        if sheet.tab == _EIOPA_SHEET:
            break
    if chosen is None or chosen.rows.is_empty():
        raise InputError(f"{path} is empty")
    maturities, body, first = _maturities(chosen)
    index, title = _rate_column(chosen, body["line"][0], first, column)
    texts = body.select(cell(index)).to_series()
    rates = read_numbers(texts, prefer_point=True).values
    if "%" in title or "percent" in title.lower():
        rates = rates / texts.str.ends_with("%").replace_strict({True: 1, False: 100})
    for line, rate in zip(body["line"], rates, strict=True):
        if rate is None or not -0.1 <= rate <= _HIGHEST_RATE:
            raise InputError(f"{chosen.place(line)}: the rate should be a decimal, such as 0.031")
    if maturities[0] <= 0 or (np.diff(maturities) <= 0).any():
        raise InputError(f"{chosen.name}: the maturities should be above 0, and increase")
    return from_spot_rates(maturities, rates.to_numpy())


def _maturities(sheet: Sheet) -> tuple[Floats, pl.DataFrame, int]:
    named = (
        index
        for row in sheet.head(20)
        for index, title in enumerate(row.cells)
        if heading(title) in _MATURITY_HEADINGS
    )
    for index in (*named, 0, 1, 2):
        texts = sheet.rows.select(cell(index).str.replace(r"(?i)\s*y(ears?)?$", "")).to_series()
        years = read_numbers(texts, prefer_point=True).values
        if years.count() * 2 >= len(years):
            return years.drop_nulls().to_numpy(), sheet.rows.filter(years.is_not_null()), index
    raise InputError(f"{sheet.name} has no column of maturities in years")


def _rate_column(
    sheet: Sheet, first_line: int, maturity: int, wanted: str | None
) -> tuple[int, str]:
    above = [row.cells for row in sheet.head() if row.line < first_line]
    header = next((cells for cells in above if any(cells[:maturity] + cells[maturity + 1 :])), None)
    if header is None:
        return maturity + 1, ""
    titles = {n: title for n, title in enumerate(header) if n != maturity and title}
    found = [n for n, title in titles.items() if wanted is None or plain(title) == plain(wanted)]
    if wanted is None:
        found = [n for n in found if {"spot", "rate", "yield"} & set(words_in(titles[n]))] or found
    if len(found) != 1:
        raise InputError(
            f"{sheet.name}: say with `column` which to use: {', '.join(titles.values())}"
        )
    return found[0], titles[found[0]]
