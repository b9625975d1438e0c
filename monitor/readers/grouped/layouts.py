"""The layouts of grouped experience, each brought to one long form.

That form has a row for each cell: the sheet row's own columns, and as text age, sex, year, month,
week, deaths and exposure.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from monitor.errors import InputError
from monitor.readers.headings import Names, match_headings
from monitor.readers.rows import REASON, WHERE, attribute_texts, body_of
from monitor.settings.inputs import Experience, ExperienceColumns
from monitor.sheets import labels
from monitor.sheets.numbers import read_numbers
from monitor.sheets.sheet import Row, Sheet, cell
from monitor.sheets.words import SEX_OF_WORD, heading, plain, words_in

FIELDS = list(ExperienceColumns.model_fields)
_NAMES: Names = {
    "age": ["age ages x ageband agegroup agebands agegroups"],
    "sex": ["sex gender sexe geschlecht"],
    "year": ["year years calendaryear period annee jahr"],
    "month": ["month"],
    "week": ["week isoweek"],
    "deaths": ["deaths", "death dx dxt actualdeaths numberofdeaths deathcount deces"],
    "exposure": [
        "exposure exposures centralexposure initialexposure exposedtorisk etr ext personyears "
        "lifeyears exposition",
        "population",
    ],
}
_EXPOSURE_WORDS = {"exposure", "exposures", "exposed", "population", "force", "etr", "ext"}
_DEATH_WORDS = {"deaths", "death", "dxt"}


@dataclass(frozen=True)
class Long:
    header: Row
    cells: pl.DataFrame
    # The words that describe the file, and its column of exposure.
    caption: str


def long_form(sheet: Sheet, settings: Experience) -> Long | None:
    """None if the sheet is not grouped experience."""
    head = sheet.head()
    for row, following in pairwise(head):
        names = [heading(name) for name in row.cells]
        title = sheet.title_above(row.line) if len(names) > 1 else ""
        if names[:4] == ["countrycode", "year", "week", "sex"]:
            return _stmf(sheet, row)
        columns = match_headings(row.cells, _NAMES, settings.columns.model_dump(), "experience")
        keyed = "age" in columns and bool({"year", "month", "week"} & columns.keys())
        if keyed and {"deaths", "exposure"} & columns.keys():
            return _long(sheet, row, columns, title)
        if keyed and {"female", "male"} <= set(names):
            return _hmd(sheet, row, columns, title)
        if matrix := _matrix(sheet, row, following, title):
            return matrix
    return None


def _frame(rows: pl.DataFrame, attributes: pl.Expr, **fields: pl.Expr) -> pl.DataFrame:
    blank = {field: pl.lit("") for field in FIELDS}
    return rows.with_columns(attributes=attributes, **blank | fields)


def _long(sheet: Sheet, header: Row, columns: dict[str, int], title: str) -> Long:
    keys = [n for field, n in columns.items() if field not in ("deaths", "exposure")]
    rows = body_of(sheet, header, keys)

    def is_text(index: int) -> bool:
        texts = rows.select(cell(index)).to_series()
        return all(read_numbers(texts, mark).values.count() * 2 < len(rows) for mark in ".,")

    # Other numbers are rates and the like, which must not split the cells.
    described = {
        name: cell(n)
        for n, name in enumerate(header.cells)
        if n not in columns.values() and name not in ("", WHERE, REASON) and is_text(n)
    }
    fields = {field: cell(n) for field, n in columns.items()}
    caption = header.cells[columns["exposure"]] if "exposure" in columns else ""
    return Long(
        header, _frame(rows, attribute_texts(rows, described), **fields), f"{title} {caption}"
    )


def _population(name: pl.Expr) -> pl.Expr:
    return pl.struct(population=name).struct.json_encode()


def _hmd(sheet: Sheet, header: Row, columns: dict[str, int], title: str) -> Long:
    if "cohort" in words_in(title):
        raise InputError("it is by year of birth; use the HMD's period files")
    rows = body_of(sheet, header, list(columns.values()))
    country = re.split(r",|\bDeaths|\bExposure", title)[0].strip()
    attributes = _population(pl.lit(country)) if country else pl.lit(None, pl.String)
    shared = {field: cell(n) for field, n in columns.items()}
    halves = (
        _frame(rows, attributes, **shared, sex=pl.lit(name), **{_half(sheet, title): cell(n)})
        for n, name in enumerate(header.cells)
        if plain(name) in SEX_OF_WORD
    )
    return Long(header, pl.concat(halves), title)


def _stmf(sheet: Sheet, header: Row) -> Long:
    """Deaths and then yearly rates for the same ages; exposure is one over the other."""
    rows = body_of(sheet, header, [0, 1, 2, 3])
    groups = [(n, re.sub(r"^[DR]", "", name)) for n, name in enumerate(header.cells)]
    groups = [(n, name) for n, name in groups if labels.ages(name)]
    parts = []
    half = len(groups) // 2
    for (deaths, age), (rate, _) in zip(groups[:half], groups[half:], strict=False):
        died, yearly = (
            pl.lit(read_numbers(rows.select(cell(n)).to_series(), prefer_point=True).values)
            for n in (deaths, rate)
        )
        known = pl.when(yearly > 0).then(died / yearly)
        # Exposure is the same all year, which covers the weeks in which nobody died.
        exposure = known.fill_null(
            known.median().over(cell(0).alias("a"), cell(1).alias("b"), cell(3).alias("c"))
        )
        fields = {"year": cell(1), "week": cell(2), "sex": cell(3), "age": pl.lit(age)}
        numbers = {"deaths": died.cast(pl.String), "exposure": exposure.cast(pl.String)}
        parts.append(_frame(rows, _population(cell(0)), **fields, **numbers))
    if not parts:
        raise InputError("it starts like an STMF file, but has no age groups")
    return Long(header, pl.concat(parts), "")


def _matrix(sheet: Sheet, header: Row, following: Row, title: str) -> Long | None:
    across = {
        n: name for n, name in enumerate(header.cells) if n and name and plain(name) != "total"
    }
    if len(across) < 2:
        return None
    if all(map(labels.period, across.values())) and labels.ages(following.cells[0]):
        down, sideways = "age", "year"
    elif all(map(labels.ages, across.values())) and labels.period(following.cells[0]):
        down, sideways = "year", "age"
    else:
        return None
    rows = sheet.below(header.line).rows.filter(cell(0) != "", cell(0) != header.cells[0])
    half = _half(sheet, f"{title} {header.cells[0]}")
    parts = (
        _frame(
            rows, pl.lit(None, pl.String), **{down: cell(0), sideways: pl.lit(name), half: cell(n)}
        )
        for n, name in across.items()
    )
    return Long(header, pl.concat(parts), f"{title} {header.cells[0]}")


def _half(sheet: Sheet, title: str) -> str:
    """Whether a sheet that holds one kind of number holds deaths or exposure."""
    if {"rate", "rates"} & set(words_in(title)):
        raise InputError("it holds rates, which belong in [basis], and not deaths or exposure")
    for text in (title, sheet.tab, sheet.name.rpartition("/")[2]):
        words = set(words_in(text))
        if bool(words & _DEATH_WORDS) != bool(words & _EXPOSURE_WORDS):
            return "deaths" if words & _DEATH_WORDS else "exposure"
    raise InputError(
        'it could hold deaths or exposure; put "deaths" or "exposure" in its title or name'
    )
