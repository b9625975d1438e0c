"""Facts of grouped experience, as each sex's deaths and exposure by age and whole year."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from engine.projection.surfaces import Experience
from monitor import facts
from monitor.errors import InputError
from monitor.experience import IMPOSSIBLE, paired
from monitor.studies.forecasts.history import History, label

log = logging.getLogger(__name__)

ANY_YEAR = (0, 9999)
_BAND = ["age_from", "age_to"]
_CELL = ["sex", *_BAND, "year"]
# A year of ISO weeks has 364 or 371 days, and one lost week need not lose the year.
_WHOLE_YEAR = (350, 371)


@dataclass(frozen=True)
class Wanted:
    years: tuple[int, int]  # both ends included
    min_age: int
    max_age: int
    every_year: bool = False  # whether the files must hold all of those years


def history_of(read: pl.DataFrame, name: str, wanted: Wanted) -> History:
    if read.is_empty():
        raise InputError(f"{name} holds no deaths and exposure by age and year")
    cells = _whole_years(_paired(_chosen(read, wanted)))
    if cells.is_empty():
        raise InputError(
            f"{name} has no whole year of both deaths and exposure in the years and ages asked "
            "for; where the two come in separate files, give both"
        )
    years = range(cells["year"].to_numpy().min(), cells["year"].to_numpy().max() + 1)
    return History({s: _surface(cells.filter(sex=s), years) for s in "MF" if s in cells["sex"]})


def _chosen(read: pl.DataFrame, wanted: Wanted) -> pl.DataFrame:
    middle = ((pl.col("period_start") + pl.col("period_end")) // 2).cast(pl.Date)
    return read.with_columns(
        year=middle.dt.year(), days=pl.col("period_end") - pl.col("period_start") + 1
    ).filter(
        pl.col("year").is_between(*wanted.years),
        pl.col("age_from").is_between(wanted.min_age, wanted.max_age),
    )


def _paired(read: pl.DataFrame) -> pl.DataFrame:
    versions = read.unique([*facts.SLOT, "deaths", "exposure"])
    _warn(versions.filter(pl.struct(facts.SLOT).is_duplicated()), "differ; the latest stands")
    read = facts.standing(read)
    cells = paired(read)
    _warn(read.join(cells, "life_id", "anti"), "lack deaths or exposure, and are left out")
    _warn(cells.filter(IMPOSSIBLE), "have deaths but no exposure, and are left out")
    return cells.filter(~IMPOSSIBLE)


def _whole_years(cells: pl.DataFrame) -> pl.DataFrame:
    """Months and weeks are added up. Part of a year would carry its season into the trend."""
    cells = cells.with_columns(pl.col("days").sum().over(*_CELL, "attributes", "source"))
    if not (over := cells.filter(pl.col("days") > _WHOLE_YEAR[1])).is_empty():
        raise InputError(
            f"the periods for {_first(over)} cover more than a year; "
            "a forecast needs single years, months or weeks that do not overlap"
        )
    whole = pl.col("days") >= _WHOLE_YEAR[0]
    _warn(cells.filter(~whole), "are in an incomplete year, and are left out")
    cells = cells.filter(whole, pl.col("exposure") > 0)
    if (parts := cells.select("attributes", "source").n_unique()) > 1:
        repeats = cells.select(pl.struct(*_CELL, "period_start", "exposure").is_duplicated())
        if repeats.to_numpy().mean() > 0.9:
            raise InputError(
                "rows that differ only in their attributes have the same exposure, which would be "
                "counted several times; if they are causes of death, head that column `cause`"
            )
        log.warning("note: %d populations or sets of attributes are added together", parts)
    # In a fixed order, so that the sums do not depend on that of the files.
    in_order = cells.sort("life_id").group_by(_CELL, maintain_order=True)
    return in_order.agg(pl.col("deaths", "exposure").sum())


def _surface(cells: pl.DataFrame, years: range) -> Experience:
    bands = cells.select(_BAND).unique().sort(_BAND).to_numpy().astype(np.int64)
    for younger, older in pairwise(bands):
        if older[0] <= younger[1]:
            raise InputError(f"the age groups {label(younger)} and {label(older)} overlap")
    at = (
        np.searchsorted(bands[:, 0], cells["age_from"].to_numpy()),
        cells["year"].to_numpy() - years[0],
    )
    deaths, exposure = np.zeros((2, len(bands), len(years)))
    deaths[at], exposure[at] = cells["deaths"].to_numpy(), cells["exposure"].to_numpy()
    if deaths.sum() > exposure.sum():
        raise InputError("there are more deaths than years of exposure; are the two swapped?")
    return Experience(bands, years[0], deaths, exposure)


def _first(cells: pl.DataFrame) -> str:
    sex, first, last, year = cells.select(_CELL).sort("year", "sex", "age_from").row(0)
    return f"{year}, {sex}, age {label((first, last))}"


def _warn(cells: pl.DataFrame, problem: str) -> None:
    if not cells.is_empty():
        count = f"{cells['life_id'].n_unique():,}"
        log.warning("note: the figures of %s cells %s (first: %s)", count, problem, _first(cells))
