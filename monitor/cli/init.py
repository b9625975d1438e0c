"""Settings proposed from what some files hold."""

import json
import logging
import tomllib
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from monitor import facts
from monitor.book.feeds import words_in
from monitor.dates import to_date
from monitor.errors import InputError, Undecided
from monitor.readers.files import InputFile
from monitor.results.series import FEWEST_FOR_SHAPE, LONGEST_SEASONAL_SPAN
from monitor.settings import Settings, parse_settings
from monitor.settings.inputs import Inputs

log = logging.getLogger(__name__)

_MOST_QUESTIONS = 8
_MOST_VALUES = 12


@dataclass
class Seen:
    files: list[InputFile] = field(default_factory=list)
    facts: pl.DataFrame = field(default_factory=lambda: facts.NO_FACTS)
    questions: list[Undecided] = field(default_factory=list)


def propose(paths: list[Path], extract_date: date | None) -> tuple[str, list[Undecided]]:
    """The settings as TOML, and the questions in them that only the user can answer."""
    seen = _look_at(paths, extract_date)
    if likely := _likely_extract_date(seen):
        seen, extract_date = _look_at(paths, likely), likely
    sections = {**_periods(seen), **_about_reading(seen, extract_date), **_about_results(seen)}
    for question in seen.questions:
        section, _, key = question.setting.rpartition(".")
        lines = [f"# CHECK: {question.problem}.", *(f"# {key} = {c}" for c in question.choices)]
        if len(question.choices) == 1:
            lines[1] = lines[1].removeprefix("# ")
        sections.setdefault(section, []).extend(lines)
    text = [
        f"# Settings for {', '.join(path.name for path in paths)}. Read the lines marked CHECK."
    ]
    text += [f"# {file.path.name}: {note}." for file in seen.files for note in file.notes]
    for section, lines in sections.items():
        text += ["", *([f"[{section}]"] if section else []), *lines] if lines else []
    # A heading may hold a line end, which must not end its comment.
    return "".join(
        " ".join(line.split("\n")).replace("\r", " ") + "\n" for line in text
    ), seen.questions


def proposed_settings(paths: list[Path], extract_date: date | None) -> Settings:
    text, questions = propose(paths, extract_date)
    if questions:
        raise questions[0]
    settings = parse_settings(tomllib.loads(text), Path("the proposed settings"))
    log.info(
        "with no --config, this counts from %s on %s",
        settings.start,
        settings.basis.male.table.name,
    )
    return settings


def _look_at(paths: list[Path], extract_date: date | None) -> Seen:
    """Each doubt gets its first answer for now, so that the later ones come to light too."""
    seen, answers = Seen(), dict[str, Any]()
    while len(seen.questions) < _MOST_QUESTIONS:
        try:
            seen.files = [InputFile(p, Inputs.model_validate(answers), extract_date) for p in paths]
            found = (batch.facts for file in seen.files for batch in file.batches())
            seen.facts = pl.concat([facts.NO_FACTS, *found])
            break
        except Undecided as question:
            if any(question.setting == asked.setting for asked in seen.questions):
                break
            seen.questions.append(question)
            *sections, key = question.setting.split(".")
            section = answers
            for name in sections:
                section = section.setdefault(name, {})
            section[key] = tomllib.loads(f"value = {question.choices[0]}")["value"]
        except InputError:
            if not seen.questions:
                raise
            break
    return seen


def _periods(seen: Seen) -> dict[str, list[str]]:
    """With five years of history, the first three teach the seasons and the dispersion."""
    comment, first = _start(seen)
    day = pl.coalesce("date_of_death", "period_end").cast(pl.Date).alias("day")
    deaths = seen.facts.select(
        day,
        pl.col("deaths").fill_null(pl.col("type") == "death"),
        span=pl.col("period_end") - pl.col("period_start"),
    )
    deaths = deaths.filter(pl.col("day") >= first, pl.col("deaths") > 0)
    start = date(first.year + 3, first.month, 1)
    trained = deaths.filter(pl.col("day") < start)["deaths"].sum()
    if (
        trained < 2 * FEWEST_FOR_SHAPE
        or not (deaths["day"] > start + timedelta(700)).any()
        or (deaths["span"] > LONGEST_SEASONAL_SPAN).any()
    ):
        return {"": [comment, f"start = {first}"]}
    pandemic = first < date(2021, 4, 1) and start > date(2020, 3, 1)
    return {
        "": ["# The years before this are for training.", f"start = {start}"],
        "training": [
            comment,
            f"start = {first}",
            f"end = {start - timedelta(1)}",
            'fit = ["seasons", "dispersion"]   # add "level" to compare with your own past',
        ],
        "[exclude]": ["# CHECK: the pandemic.", "start = 2020-03-01", "end = 2021-03-31"]
        * pandemic,
    }


def _start(seen: Seen) -> tuple[str, date]:
    """Exposure from before deaths were recorded would look like longevity."""
    periods, starts = seen.facts["period_start"].drop_nulls(), seen.facts["start_date"].drop_nulls()
    deaths = seen.facts["date_of_death"].drop_nulls().cast(pl.Date).dt.year().value_counts()
    if len(periods):
        return "# The first period in the data.", to_date(periods.sort()[0])
    if len(deaths):
        steady = deaths.filter(pl.col("count") * 5 >= pl.col("count").quantile(0.75))
        first = max(
            date(steady["date_of_death"].sort()[0], 1, 1),
            to_date(starts.sort()[0]) if len(starts) else date.min,
        )
        return "# CHECK: deaths seem to be fully recorded from about here.", first
    first = to_date(starts.sort()[0]) if len(starts) else date(2020, 1, 1)
    return "# CHECK: the first day from which every death is recorded.", first


def _likely_extract_date(seen: Seen) -> date | None:
    """The last death, if the file's own time is too much later to be believed."""
    deaths = seen.facts["date_of_death"].drop_nulls().sort()
    timed = [file.extract_date for file in seen.files if file.extract and file.dated_by_file_time]
    if timed and len(deaths) and to_date(deaths[-1]) < min(timed) - timedelta(120):
        return to_date(deaths[-1])
    return None


def _about_reading(seen: Seen, extract_date: date | None) -> dict[str, list[str]]:
    asked = {question.setting for question in seen.questions}
    columns = {
        name: file.extract.header[index]
        for file in seen.files
        if file.extract
        for name, index in file.extract.layout.columns.items()
    }
    dated = [
        "# CHECK: the day of the extract; unless you gave one, this is its last death.",
        "# Change it for each new extract, or give --extract-date.",
        f"extract_date = {extract_date}",
    ]
    return {
        "census": dated if extract_date and columns else [],
        "census.columns": [
            f"{name} = {json.dumps(heading, ensure_ascii=False)}"
            for name, heading in columns.items()
            if heading != name and f"census.columns.{name}" not in asked
        ],
    }


def _about_results(seen: Seen) -> dict[str, list[str]]:
    cohorts = ['by = ["sex", "age_band"]', f"age_bands = {_age_bands(seen.facts)}"]
    attributes = seen.facts["attributes"].drop_nulls().unique().sort().head(100_000)
    values: dict[str, set[str]] = {}
    for text in attributes:
        for name, value in json.loads(text).items():
            values.setdefault(name, set()).add(value)
    if few := [name for name, found in values.items() if 1 < len(found) <= _MOST_VALUES]:
        cohorts.insert(0, f"# These could be in `by` too: {', '.join(few)}.")
    grouped = seen.facts["period_start"].count() > 0
    return {
        "basis": [
            "# CHECK: these are the US 2012 IAM Basic tables. Put your own here: a file, or an id",
            "# that `mortmon tables WORDS` finds.",
            'male = "soa:2581"',
            'female = "soa:2582"',
            "multiplier = 1.0",
        ],
        "cohorts": cohorts,
        "[detectors]": [
            'name = "longevity"',
            "rho = 0.85        # looks for mortality at 85% of the basis",
            "false_alarm_years = 20",
            'false_alarm_scope = "book"   # one false alarm in that time, over all cohorts',
        ],
        "capital": [] if grouped else ["interest = 0.03", 'regime = "solvency2"'],
    }


def _age_bands(found: pl.DataFrame) -> list[int]:
    bands = found.filter(pl.col("age_to") - pl.col("age_from") >= 9)["age_from"].unique().sort()
    if len(bands) > 1:
        return [age for age in bands if 0 < age <= 130]
    spoken = max((word.day for word in words_in(found)), default=None)
    ages = found.select(
        (pl.coalesce(pl.lit(spoken), "start_date") - pl.col("birth_date")) // 365
    ).to_series()
    if not ages.count():
        return [60, 70, 80, 90]
    youngest, oldest = (int(ages.quantile(share) or 0) for share in (0.03, 0.99))
    return list(range(max(youngest // 10 * 10 + 10, 10), min(oldest, 100), 10))
