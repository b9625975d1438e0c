"""Reading deaths by cause: a row for each cause, year, sex and age group, with its population."""

import logging
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Floats
from monitor.errors import InputError
from monitor.sheets.named import Table, read_table
from monitor.sheets.words import NULL_WORDS, SEX_OF_WORD, heading, plain
from monitor.studies.age_groups import OLDEST, AgeGroup
from monitor.studies.bad_rows import report_set_aside
from monitor.studies.causes import CauseData, refuse_overlaps
from monitor.studies.model_file import Factor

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
_FIELDS = {name: field for field, names in _NAMES.items() for name in names.split()}
_COUNTS = ["deaths", "population"]
_TOTALS = {"all", "total", "allcauses", "allcause", "allcausescombined", "alldeaths", "allages"}
_BOTH_SEXES = _TOTALS | {"persons", "both", "bothsexes", "b"}
_NO_AGE = NULL_WORDS - {""} | {"not stated"}
_TOTAL = ""  # the key of all causes together
_SELDOM_NONE = 10  # deaths a year
_CELL = ["year", "sex", "first"]


def field_of(title: str) -> str | None:
    return _FIELDS.get(heading(title))


def read_causes(
    path: Path, years: tuple[int, int] | None = None, min_age: int = 0, max_age: int = OLDEST
) -> CauseData:
    """Age groups that start from `min_age` to `max_age`; `years` includes both ends."""
    required = [field for field in _NAMES if field != "icd10"]
    table = read_table(path, field_of, required, textual=_NAMES.keys() - _COUNTS)
    name, rows = table.name, _within(table.name, _parsed(table), years, min_age, max_age)
    _note_ageless(name, rows.filter("ageless"))
    rows = rows.filter(~pl.col("ageless"))
    rejected = report_set_aside(name, rows)
    placed = rows.drop_nulls([*_CELL, "key"])
    good = placed.filter(pl.col("problem").is_null())
    if good.is_empty():
        raise InputError(f"{name} has no usable row of men or of women for these years and ages")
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

    unlisted = total - np.nansum(deaths, axis=-1)
    lost = np.isnan(deaths) & (spoilt[..., :-1] | _looks_lost(deaths, unlisted))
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
    if np.isnan(total).any():
        refuse_overlaps(name, data.causes, "remove one, or give all_causes in every cell")
    if (assumed := np.isnan(total) & (np.isnan(deaths) & ~lost).any(axis=-1)).any():
        log.warning(
            "%s: a cause with no row is taken to have no deaths in %s", name, data.describe(assumed)
        )
    return data


def _looks_lost(deaths: Floats, unlisted: Floats) -> NDArray[np.bool_]:
    """Where a cause with no row would not mean that it had no deaths."""
    years = (~np.isnan(deaths)).sum(axis=0)
    usual = np.nansum(deaths, axis=0) / len(deaths)
    zeros_are_written = (deaths == 0).any()
    unlikely = (years > 0) & (zeros_are_written | (usual >= _SELDOM_NONE))
    return np.where(np.isnan(unlisted)[..., None], unlikely, unlisted[..., None] > 0.5)


def _parsed(table: Table) -> pl.DataFrame:
    """Without the rows that sum over sexes or ages."""
    counts = pl.col(_COUNTS)
    usable = table.numbers(_COUNTS).select(pl.when(counts.is_finite() & (counts >= 0)).then(counts))
    written = pl.col("population").cast(pl.String).fill_null("").str.to_lowercase()
    rows = table.rows.with_columns(*usable, blank=written.is_in(NULL_WORDS))

    def mapped(column: str, meaning: Callable[[str], object], kind: type[pl.DataType]) -> pl.Expr:
        meanings = {text: meaning(text) for text in rows[column].unique()}
        return pl.col(column).replace_strict(meanings, return_dtype=kind)

    def key(cause: str) -> str | None:
        return _TOTAL if plain(cause) in _TOTALS else plain(cause) or None

    def bound(end: int) -> pl.Expr:
        return mapped("age_group", lambda t: (AgeGroup.parse(t) or (None, None))[end], pl.Int64)

    summed = mapped("sex", lambda text: plain(text) in _BOTH_SEXES, pl.Boolean) | mapped(
        "age_group", lambda text: plain(text) in _TOTALS, pl.Boolean
    )
    rows = rows.filter(~summed)
    blank = pl.col("blank")
    parsed = rows.with_columns(
        icd10=pl.col("icd10") if "icd10" in rows.columns else pl.lit(""),
        key=mapped("cause", key, pl.String),
        year=pl.col("year").str.extract(r"^((?:1[7-9]|2[01])[0-9]{2})(?:[.,]0*)?$").cast(pl.Int64),
        sex=mapped("sex", lambda text: SEX_OF_WORD.get(plain(text)), pl.String),
        ageless=pl.col("age_group").str.to_lowercase().is_in(_NO_AGE),
        first=bound(0),
        last=bound(1),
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


def _note_ageless(name: str, rows: pl.DataFrame) -> None:
    totals = rows.filter(key=_TOTAL)
    if deaths := (rows if totals.is_empty() else totals)["deaths"].sum():
        log.info("%s: %s deaths of unknown age are not counted", name, f"{deaths:,.0f}")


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
    refuse_gaps(name, groups)
    return groups


def refuse_gaps(name: str, groups: tuple[AgeGroup, ...]) -> None:
    for younger, older in pairwise(groups):
        if younger.last is None or younger.last + 1 != older.first:
            raise InputError(
                f"{name}: the age groups {younger.label} and {older.label} overlap or leave a gap"
            )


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
