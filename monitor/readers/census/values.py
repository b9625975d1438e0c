"""Whether a column's values could be those of a field."""

from collections.abc import Callable

import polars as pl

from monitor.events import LARGEST_AMOUNT
from monitor.readers.census import codes
from monitor.settings.inputs import Inputs
from monitor.sheets.days import DateReader, without_time
from monitor.sheets.numbers import read_numbers
from monitor.sheets.sheet import cell
from monitor.sheets.words import NULL_WORDS

# Takes a field and a column's index.
Fits = Callable[[str, int], bool]

_ROWS_LOOKED_AT = 4000
_MOST_TEXTS = 400
_RANGES = {
    "annual_amount": (0, LARGEST_AMOUNT),
    "spouse_amount": (0, LARGEST_AMOUNT),
    "entry_age": (0, 130),
    "escalation": (-25, 25),
    "spouse_share": (0, 100),
}


def fitting(rows: pl.DataFrame, inputs: Inputs) -> Fits:
    """Judged on rows from all through the file. A blank column fits any field."""
    sample = rows.gather_every(len(rows) // _ROWS_LOOKED_AT + 1)
    nulls = [*NULL_WORDS, *(word.lower() for word in inputs.files.null_words)]

    def fits(field: str, index: int) -> bool:
        texts = sample.select(cell(index)).to_series()
        texts = texts.filter(~texts.str.to_lowercase().is_in(nulls))
        return texts.is_empty() or _fit(field, texts, inputs)

    return fits


def _fit(field: str, texts: pl.Series, inputs: Inputs) -> bool:
    if field == "status":
        return bool(codes.statuses(texts, inputs.census))
    texts = texts.gather_every(len(texts) // _MOST_TEXTS + 1)
    if field in _RANGES:
        read = read_numbers(texts, inputs.files.decimal)
        if field == "spouse_amount" and read.values.max() == 1:
            return False  # a flag
        good = read.values.is_between(*_RANGES[field]) | read.undecided
    elif field.endswith("sex"):
        good = texts.is_in(list(codes.sexes(texts, inputs.census))) | (texts.n_unique() == 2)
    elif "date" in field or field.endswith("_from"):
        bare = texts.to_frame().select(without_time(pl.first())).to_series()
        # A small number is a count or an age, though Excel would take it for a day of 1900.
        reader = DateReader(bare.filter(~bare.str.contains(r"^[0-9]{1,3}([.,][0-9]*)?$")).unique())
        good = bare.is_in([*reader.dates, *reader.undecided]) | bare.str.contains("^0[-/.0]{5,}$")
    else:
        return True
    return good.sum() * 2 >= len(texts)
