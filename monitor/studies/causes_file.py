"""Reading deaths by cause: a row for each cause, year, sex and age group, with its population."""

import logging
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from engine.arrays import Floats
from monitor.errors import InputError
from monitor.sheets.words import NULL_WORDS, SEX_OF_WORD, plain
from monitor.studies.age_groups import OLDEST, AgeGroup
from monitor.studies.causes import CauseData
from monitor.studies.model_file import Factor
from monitor.studies.named_rows import amounts, named_rows, report_set_aside

log = logging.getLogger(__name__)

_NAMES = {
    "cause": "cause causeofdeath causename chapter",
    "icd10": "icd10 icd10codes icd10code icd",
    "year": "year calendaryear",
    "sex": "sex gender",
    "age_group": "agegroup ageband age ages",
    "deaths": "deaths death numberofdeaths",
    "population": "population exposure personyears",
}
_TOTALS = {"all", "total", "allcauses", "allcause", "allcausescombined", "alldeaths", "allages"}
_BOTH_SEXES = _TOTALS | {"persons", "both", "bothsexes", "b"}
_NO_AGE = NULL_WORDS - {""} | {"not stated"}
_TOTAL = ""  # the key of all causes together
_CELL = ["year", "sex", "first"]


def read_causes(
    path: Path, years: tuple[int, int] | None = None, min_age: int = 0, max_age: int = OLDEST
) -> CauseData:
    """Age groups that start from `min_age` to `max_age`; `years` includes both ends."""
    name, rows = named_rows(path, _NAMES, optional=["icd10"])
    rows = _within(name, _parsed(rows), years, min_age, max_age)
    rejected = report_set_aside(name, rows)
    placed = rows.drop_nulls([*_CELL, "key"])
    good = placed.filter(pl.col("problem").is_null())
    if good.is_empty():
        raise InputError(f"{name} has no usable row for these years and ages")
    _refuse_conflicts(name, good)

    found = sorted(set(good["year"]))
    sexes = [sex for sex in "MF" if sex in good["sex"]]
    groups = _age_groups(name, good)
    named = good.filter(pl.col("key") != _TOTAL).unique("key", keep="first", maintain_order=True)
    axes: dict[str, list[Any]] = {
        "year": found,
        "sex": sexes,
        "first": [group.first for group in groups],
    }
    by_cause = axes | {"key": [*named["key"], _TOTAL]}
    counts = _grid(good, by_cause, "deaths")
    spoilt = _grid(placed.filter(pl.col("problem").is_not_null()), by_cause, "line") > 0
    deaths, total = counts[..., :-1], counts[..., -1]

    # A cause with no row had no deaths, unless there is reason to think that its row is lost.
    unlisted = total - np.nansum(deaths, axis=-1)
    doubt = np.where(np.isnan(total), len(placed) < len(rows), unlisted > 0.5)
    lost = np.isnan(deaths) & (doubt[..., None] | spoilt[..., :-1])
    unlisted = np.where(np.isnan(total), np.where(lost.any(axis=-1), np.nan, 0.0), unlisted)
    data = CauseData(
        name,
        tuple(found),
        tuple(sexes),
        groups,
        tuple(Factor(cause, icd or None) for cause, icd in named["cause", "icd10"].iter_rows()),
        np.where(lost, np.nan, np.nan_to_num(deaths)),
        unlisted,
        _grid(good.drop_nulls("population"), axes, "population"),
        rejected,
    )
    if data.causes and (differing := np.abs(unlisted) > 0.5).any():
        log.warning(
            "%s: the causes do not add up to the total in %s; the total stands",
            *(name, data.describe(differing)),
        )
    return data


def _parsed(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the rows that sum over sexes or ages, or whose age was not recorded."""

    def mapped(column: str, meaning: Callable[[str], object], kind: type[pl.DataType]) -> pl.Expr:
        meanings = {text: meaning(text) for text in rows[column].unique()}
        return pl.col(column).replace_strict(meanings, return_dtype=kind)

    def key(cause: str) -> str | None:
        return _TOTAL if plain(cause) in _TOTALS else plain(cause) or None

    def bound(end: int) -> pl.Expr:
        return mapped("age_group", lambda t: (AgeGroup.parse(t) or (None, None))[end], pl.Int64)

    summed = mapped("sex", lambda text: plain(text) in _BOTH_SEXES, pl.Boolean) | mapped(
        "age_group", lambda text: plain(text) in _TOTALS or text.lower() in _NO_AGE, pl.Boolean
    )
    rows = rows.filter(~summed)
    blank = pl.lit(rows["population"].str.to_lowercase().is_in(NULL_WORDS))
    parsed = rows.with_columns(
        icd10=pl.col("icd10") if "icd10" in rows.columns else pl.lit(""),
        key=mapped("cause", key, pl.String),
        year=pl.col("year").str.extract(r"^([12][0-9]{3})(?:[.,]0*)?$").cast(pl.Int64),
        sex=mapped("sex", lambda text: SEX_OF_WORD.get(plain(text)), pl.String),
        first=bound(0),
        last=bound(1),
        deaths=amounts(rows["deaths"]),
        population=amounts(rows["population"]),
    )
    rules = {
        "it has no cause": pl.col("key").is_null(),
        "its year cannot be read": pl.col("year").is_null(),
        "its sex cannot be read": pl.col("sex").is_null(),
        "its age group cannot be read": pl.col("first").is_null(),
        "its deaths are not a number of 0 or more": pl.col("deaths").is_null(),
        "its population is not a number of 0 or more": pl.col("population").is_null() & ~blank,
    }
    reasons = (pl.when(broken).then(pl.lit(reason)) for reason, broken in rules.items())
    return parsed.with_columns(problem=pl.coalesce("problem", *reasons))


def _within(
    name: str, rows: pl.DataFrame, years: tuple[int, int] | None, min_age: int, max_age: int
) -> pl.DataFrame:
    wanted = pl.col("first").is_between(min_age, max_age).fill_null(True)
    if years:
        held = set(rows["year"].drop_nulls())
        if held and (lacking := sorted(set(range(years[0], years[1] + 1)) - held)):
            raise InputError(
                f"{name} has nothing for {lacking[0]}; its years run from {min(held)} "
                f"to {max(held)}"
            )
        wanted &= pl.col("year").is_between(*years).fill_null(True)
    return rows.filter(wanted)


def _refuse_conflicts(name: str, rows: pl.DataFrame) -> None:
    for column, keys in {
        "deaths": [*_CELL, "last", "key"],
        "population": [*_CELL, "last"],
    }.items():
        known = rows.drop_nulls(column).with_columns(earlier=pl.col("line").first().over(keys))
        clashes = known.filter(pl.col(column) != pl.col(column).first().over(keys))
        if not clashes.is_empty():
            raise InputError(
                f"{name} lines {clashes['earlier'][0]} and {clashes['line'][0]} give different "
                f"{column} for the same cell"
            )


def _age_groups(name: str, rows: pl.DataFrame) -> tuple[AgeGroup, ...]:
    spans = rows["first", "last"].unique().sort("first", "last", nulls_last=True)
    groups = tuple(AgeGroup(*span) for span in spans.iter_rows())
    for younger, older in pairwise(groups):
        if younger.last is None or younger.last + 1 != older.first:
            raise InputError(
                f"{name}: the age groups {younger.label} and {older.label} overlap or leave a gap"
            )
    return groups


def _grid(rows: pl.DataFrame, axes: dict[str, list[Any]], column: str) -> Floats:
    """NaN where there is no row."""
    grid = np.full([len(labels) for labels in axes.values()], np.nan)
    rows = rows.filter(pl.col(axis).is_in(labels) for axis, labels in axes.items())
    places = (
        rows[axis].replace_strict(labels, range(len(labels)), return_dtype=pl.Int64).to_numpy()
        for axis, labels in axes.items()
    )
    if not rows.is_empty():
        grid[tuple(places)] = rows[column].to_numpy()
    return grid
