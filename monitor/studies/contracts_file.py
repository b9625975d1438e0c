"""The file that `mortmon own-funds` reads."""

from pathlib import Path

import numpy as np

from engine.projection.surfaces import OLDEST
from monitor.errors import InputError
from monitor.sheets.named import read_table
from monitor.sheets.words import SEX_OF_WORD, heading, plain
from monitor.studies.bad_rows import PolicyRows
from monitor.studies.model_file import FittedModel
from monitor.studies.own_funds import FOR_LIFE, Book, book_of

_BLANKS = {"age": None, "term": FOR_LIFE, "sum_assured": 0, "annual_amount": 0, "count": None}
_FIELDS = {plain(name): name for name in ("sex", *_BLANKS)} | {"gender": "sex"}
_LARGEST = 1e15


def read_contracts(path: Path, model: FittedModel) -> tuple[Book, dict[str, int]]:
    table = read_table(path, lambda title: _FIELDS.get(heading(title)), ["sex", "age"], ["sex"])
    if not {"sum_assured", "annual_amount"} & set(table.fields):
        raise InputError(f"{table.name} needs a column sum_assured or annual_amount")
    rows, words = PolicyRows(table), table.rows["sex"]
    sexes = words.replace_strict({w: SEX_OF_WORD.get(plain(w), "") for w in words.unique()})
    rows.set_aside((sexes == "").to_numpy(), "sex is neither M nor F")
    rows.set_aside(~sexes.is_in(model.sexes).to_numpy(), "the model was not fitted to this sex")
    numbers = rows.numbers(_BLANKS)
    for field, values in numbers.items():
        rows.set_aside((values < 0) | (values > _LARGEST), f"{field} is not from 0 to {_LARGEST:g}")
    absent = {"term": FOR_LIFE, "sum_assured": 0, "annual_amount": 0, "count": 1}
    numbers = {field: np.full(len(words), float(x)) for field, x in absent.items()} | numbers
    age, term, youngest = numbers["age"], numbers["term"], model.age_groups[0].first
    rows.set_aside(age % 1 != 0, "age is not a whole number")
    rows.set_aside((age < youngest) | (age > OLDEST), f"the model's ages are {youngest}-{OLDEST}")
    rows.set_aside((term % 1 != 0) | (term < 1), "term is not a whole number of years from 1")
    rows.set_aside(numbers["sum_assured"] + numbers["annual_amount"] == 0, "it pays nothing")
    counts = rows.settle()
    book = book_of(
        (sexes != model.sexes[0]).to_numpy()[rows.good].astype(np.int64),
        age[rows.good].astype(np.int64),
        term[rows.good].astype(np.int64),
        *(numbers[field][rows.good] for field in ("sum_assured", "annual_amount", "count")),
    )
    return book, counts
