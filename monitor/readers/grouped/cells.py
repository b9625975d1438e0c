"""Grouped experience, from its long form to facts."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from monitor import facts
from monitor.dates import MICROSECONDS_A_DAY
from monitor.errors import Undecided
from monitor.events import LARGEST_AMOUNT
from monitor.readers.batch import Batch
from monitor.readers.census.codes import sexes
from monitor.readers.grouped.layouts import Long
from monitor.readers.rows import content_ids, rejects_of, with_problems
from monitor.settings.inputs import Inputs
from monitor.sheets import labels
from monitor.sheets.numbers import read_numbers
from monitor.sheets.sheet import Sheet
from monitor.sheets.words import NULL_WORDS, plain, sex_named_in

_HALVES = ["deaths", "exposure"]
_PLACE = ["sex", "age_from", "age_to", "period_start", "period_end", "attributes"]
_SUM = r"(?i)^(b|t|both.*|all( .*)?|(grand |sub)?totals?|persons|sum)$"


@dataclass(frozen=True)
class Grouped:
    batch: Batch
    notes: list[str]
    sex: str | None
    exposure_type: str | None


def read_cells(sheet: Sheet, long: Long, inputs: Inputs, day: int) -> Grouped:
    notes = ["it is grouped experience"]
    summed = pl.any_horizontal(pl.col("sex", "age", "year", "month", "week").str.contains(_SUM))
    cells = long.cells.filter(~summed)
    cells = _spans(cells, ["age"], labels.ages, "age_from", "age_to")
    cells = _spans(cells, ["year", "month", "week"], labels.period, "period_start", "period_end")
    cells = _with_numbers(cells, sheet, inputs)

    sex = None
    if (cells["sex"] == "").all():
        sex = _only_sex(sheet, long, inputs, notes)
        cells = cells.with_columns(sex=pl.lit(sex))
    known = sexes(cells["sex"], inputs.census)
    exposure_type = (
        _exposure_type(sheet, long, inputs, notes) if cells["exposure"].count() else None
    )
    cells = cells.with_columns(
        sex=pl.col("sex").replace_strict(known, default=None, return_dtype=pl.String),
        exposure_type=pl.lit(exposure_type, pl.String),
        source=pl.lit(inputs.census.source, pl.String),
        recorded_at=pl.lit(day * MICROSECONDS_A_DAY, pl.Int64),
    ).filter(
        pl.any_horizontal(pl.col("deaths_text", "exposure_text").is_not_null())
        | pl.col("problem").is_not_null()
    )
    cells = with_problems(cells, _rules())
    good = cells.filter(pl.col("problem").is_null())
    good = good.with_columns(event_id=content_ids(good, [*_PLACE, *_HALVES]))
    bad = cells.filter(pl.col("problem").is_not_null()).unique("line", keep="first").sort("line")
    return Grouped(
        Batch(facts.from_cells(good), rejects_of(sheet, long.header, bad)),
        notes,
        sex,
        exposure_type,
    )


def _spans(
    cells: pl.DataFrame, columns: list[str], parse: Callable[..., labels.Span | None], *names: str
) -> pl.DataFrame:
    distinct = cells.select(columns).unique()
    spans = [parse(*row) or (None, None) for row in distinct.iter_rows()]
    parsed = pl.DataFrame(spans, schema=dict.fromkeys(names, pl.Int32), orient="row")
    return cells.join(distinct.hstack(parsed), columns, maintain_order="left")


def _with_numbers(cells: pl.DataFrame, sheet: Sheet, inputs: Inputs) -> pl.DataFrame:
    nulls = [*NULL_WORDS, *(word.lower() for word in inputs.files.null_words)]
    cells = cells.with_columns(
        pl.when(~pl.col(half).str.to_lowercase().is_in(nulls)).then(half).alias(f"{half}_text")
        for half in _HALVES
    )
    texts = pl.concat(cells[f"{half}_text"] for half in _HALVES)
    read = read_numbers(texts, inputs.files.decimal, prefer_point=sheet.point_is_decimal)
    if read.undecided.any():
        line = cells["line"][read.undecided.arg_true()[0] % len(cells)]
        problem = f"line {line}: a number's mark could be decimal or for thousands"
        raise Undecided(problem, "files.decimal", ['"."', '","'])
    return cells.with_columns(deaths=read.values[: len(cells)], exposure=read.values[len(cells) :])


def _only_sex(sheet: Sheet, long: Long, inputs: Inputs, notes: list[str]) -> str:
    names = (long.caption, sheet.tab, sheet.name.rpartition("/")[2])
    named = next(filter(None, map(sex_named_in, names)), None)
    if sex := named or inputs.experience.sex:
        notes += [f"its title or name says that the sex is {sex}"] * bool(named)
        return sex
    raise Undecided("it has no column for sex", "experience.sex", ['"M"', '"F"'])


def _exposure_type(sheet: Sheet, long: Long, inputs: Inputs, notes: list[str]) -> str:
    if inputs.experience.exposure_type:
        return inputs.experience.exposure_type
    words = plain(long.caption + sheet.tab)
    kind = "initial" if "initial" in words or "inforce" in words else "central"
    notes.append(f"exposure is taken as {kind}, in years (see experience.exposure_type)")
    return kind


def _rules() -> dict[str, pl.Expr]:
    rules = {
        "age: is not an age or a band of ages": pl.col("age_from").is_null(),
        "year: is not a year, month or week": pl.col("period_start").is_null(),
        "sex: is not a known code; see census.male and census.female": pl.col("sex").is_null(),
    }
    for half in _HALVES:
        in_range = pl.col(half).is_between(0, LARGEST_AMOUNT).fill_null(False)
        rules[f"{half}: should be a number from 0 up"] = (
            pl.col(f"{half}_text").is_not_null() & ~in_range
        )
    # Keeping one would drop the others' deaths, and adding them up would count a repeat twice.
    return rules | {
        "another row has the same sex, ages and period": pl.struct(_PLACE).is_duplicated()
    }
