"""Grouped experience or deaths by cause, as each sex's deaths and exposure by age and year."""

import logging
import tomllib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import ValidationError

from engine.projection.surfaces import Experience
from monitor import facts
from monitor.cli.reading import Files
from monitor.dates import DAYS_A_YEAR
from monitor.errors import InputError
from monitor.events import describe
from monitor.settings.inputs import Inputs
from monitor.sheets.opening import sheets_in
from monitor.sheets.source import decode, likely_encodings, name_of, read_bytes
from monitor.sheets.words import heading
from monitor.studies.causes_file import read_causes
from monitor.studies.forecasts.history import History, label

log = logging.getLogger(__name__)

_CAUSE_HEADINGS = {"cause", "causeofdeath", "causename", "chapter"}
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


def reading_settings(config: Path | None) -> Inputs:
    """Only the sections on reading files: the basis that the rest names may not exist yet."""
    if config is None:
        return Inputs()
    try:
        values = tomllib.loads(decode(read_bytes(config), str(config)))
        return Inputs.model_validate({k: v for k, v in values.items() if k in Inputs.model_fields})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{config} is not valid TOML: {error}") from error
    except ValidationError as error:
        problems = (f"{config}: {describe(problem, problem['loc'])}" for problem in error.errors())
        raise InputError("\n".join(problems)) from error


def read_history(paths: list[Path], inputs: Inputs, wanted: Wanted) -> History:
    if by_cause := [path for path in paths if _is_by_cause(path, inputs)]:
        if len(paths) > 1:
            raise InputError(f"{by_cause[0]} holds deaths by cause, and must be the only file")
        span = wanted.years if wanted.every_year else None
        data = read_causes(paths[0], span, wanted.min_age, wanted.max_age)
        return History.by_cause(data).between(*wanted.years)
    read = pl.concat([facts.NO_FACTS, *(batch.facts for batch in Files(paths, inputs, None))])
    read = read.filter(type="experience")
    if read.is_empty():
        raise InputError(f"{paths[0]} holds no deaths and exposure by age and year")
    cells = _whole_years(_paired(_chosen(read, wanted)))
    if cells.is_empty():
        raise InputError(
            f"{paths[0]} has no whole year of both deaths and exposure in the years and ages asked "
            "for; where the two come in separate files, give both"
        )
    years = range(cells["year"].to_numpy().min(), cells["year"].to_numpy().max() + 1)
    return History({s: _surface(cells.filter(sex=s), years) for s in "MF" if s in cells["sex"]})


def _is_by_cause(path: Path, inputs: Inputs) -> bool:
    """As grouped experience, its population would be counted once for each cause."""
    if {".jsonl", ".ndjson", ".json"} & set(path.suffixes):
        return False
    content, files = read_bytes(path), inputs.files
    encoding = files.encoding or likely_encodings(content)[0]
    sheets = sheets_in(
        content, name_of(path), tab=files.sheet, encoding=encoding, separator=files.separator
    )
    rows = ({*map(heading, row.cells)} for sheet in sheets for row in sheet.head())
    return any(len(names) > 3 and names & _CAUSE_HEADINGS for names in rows)


def _chosen(read: pl.DataFrame, wanted: Wanted) -> pl.DataFrame:
    middle = ((pl.col("period_start") + pl.col("period_end")) // 2).cast(pl.Date)
    return read.with_columns(
        year=middle.dt.year(), days=pl.col("period_end") - pl.col("period_start") + 1
    ).filter(
        pl.col("year").is_between(*wanted.years),
        pl.col("age_from").is_between(wanted.min_age, wanted.max_age),
    )


def _paired(read: pl.DataFrame) -> pl.DataFrame:
    """Cells that have both halves, with central exposure."""
    versions = read.unique([*facts.SLOT, "deaths", "exposure"])
    _warn(versions.filter(pl.struct(facts.SLOT).is_duplicated()), "differ; the latest stands")
    read = facts.standing(read)
    exposures = read.filter(policy_id="exposure").select("life_id", "exposure", "exposure_type")
    cells = read.filter(policy_id="deaths").drop("exposure", "exposure_type")
    cells = cells.join(exposures, "life_id")
    _warn(read.join(cells, "life_id", "anti"), "lack deaths or exposure, and are left out")
    share = pl.when(pl.col("days") < 362).then(pl.col("days") / DAYS_A_YEAR).otherwise(1.0)
    unlived = pl.when(exposure_type="initial").then(pl.col("deaths") * share / 2).otherwise(0.0)
    cells = cells.with_columns(exposure=pl.col("exposure") - unlived)
    impossible = (pl.col("exposure") <= 0) & (pl.col("deaths") > 0)
    _warn(cells.filter(impossible), "have deaths but no exposure, and are left out")
    return cells.filter(~impossible)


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
