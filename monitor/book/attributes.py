"""What the book needs from policies' attributes: their cohorts, and whether two are one person."""

import json

import polars as pl

from monitor.book.grouping import Grouping
from monitor.sheets.words import plain

_PERSONAL = {
    *("name", "fullname", "surname", "lastname", "familyname", "nom", "nachname", "postcode"),
    *("nino", "ninumber", "nationalinsurancenumber", "nationalid", "ssn", "sin", "bsn", "taxid"),
}


def profiles_and_persons(
    attributes: pl.Series, grouping: Grouping, identifiers: list[str] | None
) -> list[pl.Expr | pl.Series]:
    """`profile` numbers the attributes that cohorts go by. `person` hashes those that identify."""
    attributes = attributes.fill_null("{}")
    distinct = attributes.unique()
    # Most attributes are not needed, so look at the names before parsing any value.
    keys = distinct.str.extract_all(r'[{,]"(?:[^"\\]|\\.)*":').explode(empty_as_null=False).unique()
    names = sorted({json.loads(key[1:-1]) for key in keys.drop_nulls()})
    wanted = _PERSONAL if identifiers is None else set(map(plain, identifiers))
    personal = [name for name in names if plain(name) in wanted]
    grouped = [name for name in names if grouping.goes_by(name)]

    found = {}
    if grouped:
        found["profile"] = _profiles(_values(distinct, grouped), grouped, grouping)
    if personal:
        found["person"] = _persons(_values(distinct, personal))
    columns: dict[str, pl.Expr | pl.Series] = {
        "profile": pl.lit(grouping.profile({}), pl.Int32),
        "person": pl.lit(None, pl.UInt64),
    }
    if found:
        place = attributes.replace_strict(distinct, pl.int_range(len(distinct), eager=True))
        columns |= {name: values.gather(place) for name, values in found.items()}
    return [column.alias(name) for name, column in columns.items()]


def _values(texts: pl.Series, names: list[str]) -> pl.DataFrame:
    """A column for each name. By number, since polars would take a name such as * for a pattern."""
    values = texts.str.json_decode(pl.Struct(dict.fromkeys(names, pl.String))).struct.unnest()
    values.columns = [str(n) for n in range(len(names))]
    return values


def _profiles(values: pl.DataFrame, names: list[str], grouping: Grouping) -> pl.Series:
    distinct = values.unique()
    numbers = [
        grouping.profile({n: value for n, value in zip(names, row, strict=True) if value})
        for row in distinct.iter_rows()
    ]
    numbered = distinct.with_columns(profile=pl.Series(numbers, dtype=pl.Int32))
    return values.join(numbered, values.columns, nulls_equal=True, maintain_order="left")["profile"]


def _persons(values: pl.DataFrame) -> pl.Series:
    tidy = pl.concat_list(pl.all().str.to_lowercase().str.replace_all(r"\W", "")).list.drop_nulls()
    person = tidy.list.sort().list.join("|")
    return values.select(pl.when(person != "").then(person.hash())).to_series()
