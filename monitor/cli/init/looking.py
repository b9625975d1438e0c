"""Reading files with no settings, and noting what only their owner can say."""

import tomllib
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from monitor import facts
from monitor.dates import to_date
from monitor.errors import InputError, Undecided
from monitor.readers.census.extract import Extract
from monitor.readers.census.layout import NO_SUCH_COLUMN
from monitor.readers.files import InputFile, date_in_name
from monitor.settings.inputs import Inputs

# Lines of TOML, under their section's name.
Sections = dict[str, list[str]]

_MOST_QUESTIONS = 8


@dataclass
class Seen:
    extract_date: date | None
    # Where that date was taken from, unless the user gave it.
    dated_by: str | None = None
    files: list[InputFile] = field(default_factory=list)
    facts: pl.DataFrame = field(default_factory=lambda: facts.NO_FACTS)
    questions: list[Undecided] = field(default_factory=list)

    @property
    def extracts(self) -> list[Extract]:
        return [file.extract for file in self.files if file.extract]

    @property
    def asked(self) -> set[str]:
        return {name for each in self.questions for name in (each.setting, *each.also)}

    @property
    def policies(self) -> pl.DataFrame:
        return self.facts.filter(type="policy")


def look_at(paths: list[Path], extract_date: date | None) -> Seen:
    named = {date_in_name(path) for path in paths}
    if extract_date is None and len(named) == 1 and None not in named:
        return _read(paths, Seen(named.pop(), "the file's name"))
    seen = _read(paths, Seen(extract_date))
    likely = _likely_extract_date(seen)
    return _read(paths, Seen(*likely)) if likely else seen


def _read(paths: list[Path], seen: Seen) -> Seen:
    """Each doubt gets its first answer for now, so that the later ones come to light too."""
    answers: dict[str, Any] = {}
    while len(seen.questions) < _MOST_QUESTIONS:
        try:
            inputs = Inputs.model_validate(answers)
            files = [InputFile(path, inputs, seen.extract_date) for path in paths]
            found = (batch.facts for file in files for batch in file.batches())
            seen.facts, seen.files = pl.concat([facts.NO_FACTS, *found]), files
            break
        except Undecided as question:
            if question.setting in seen.asked:
                break
            seen.questions.append(question)
            if question.choices == [NO_SUCH_COLUMN]:
                break
            for setting, value in {question.setting: question.choices[0], **question.also}.items():
                *sections, key = setting.split(".")
                section = answers
                for name in sections:
                    section = section.setdefault(name, {})
                section[key] = tomllib.loads(f"value = {value}")["value"]
        except InputError:
            if not seen.questions:
                raise
            break
    return seen


def _likely_extract_date(seen: Seen) -> tuple[date, str] | None:
    """From the rows, if they show it or the file's own time is too late to be believed."""
    timed = [file.extract_date for file in seen.files if file.extract and file.dated_by_file_time]
    if not timed:
        return None
    known = (
        pl.concat([seen.facts["date_of_death"], seen.facts["notified_date"]]).drop_nulls().sort()
    )
    ends = seen.policies.filter(pl.col("listed") != "dead")["end_date"]
    if ends.count() * 2 > len(ends):
        last = ends.drop_nulls().sort()[-1]
        is_shared = (ends == last).sum() * 2 > len(ends)
        if is_shared and to_date(last) < min(timed) and not (known > last).any():
            return to_date(last), "the exit date that most living members share"
    if len(known) and to_date(known[-1]) < min(timed) - timedelta(120):
        return to_date(known[-1]), "the last death or report of one"
    return None
