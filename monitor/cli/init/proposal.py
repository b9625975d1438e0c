"""The proposal as a whole, as TOML."""

import logging
import tomllib
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from monitor.cli.init.columns import about_reading
from monitor.cli.init.looking import Seen, look_at
from monitor.cli.init.periods import first_day, periods
from monitor.cli.init.results import about_results, trial_of
from monitor.errors import Undecided
from monitor.readers.census.layout import NO_SUCH_COLUMN
from monitor.settings import Settings, parse_settings

log = logging.getLogger(__name__)


def propose(paths: list[Path], extract_date: date | None) -> tuple[str, list[Undecided]]:
    """The settings as TOML, and the questions in them that only the user can answer."""
    seen = look_at(paths, extract_date)
    trial = trial_of(seen, first_day(seen)[1]) if len(seen.facts) else None
    sections = {**periods(seen, trial), **about_reading(seen), **about_results(seen, trial)}
    for question in seen.questions:
        section = question.setting.rpartition(".")[0]
        sections.setdefault(section, []).extend(_asking(question))
    text = [
        f"# Settings for {', '.join(path.name for path in paths)}.",
        "# A line under CHECK is a guess, or is for you to say. The files show the rest.",
        *_known(seen),
    ]
    for section, lines in sections.items():
        text += ["", *([f"[{section}]"] if section else []), *lines] if lines else []
    # A heading may hold a line end, which must not end its comment.
    return "".join(
        " ".join(line.split("\n")).replace("\r", " ") + "\n" for line in text
    ), seen.questions


def _asking(question: Undecided) -> Iterator[str]:
    """A lone choice is filled in."""
    yield f"# CHECK: {question.problem}."
    is_lone = len(question.choices) == 1 and question.choices != [NO_SUCH_COLUMN]
    answers = [*((question.setting, choice) for choice in question.choices), *question.also.items()]
    for setting, value in answers:
        yield f"{'' if is_lone else '# '}{setting.rpartition('.')[2]} = {value}"


def _known(seen: Seen) -> Iterator[str]:
    """Nothing is known of a file that could only be read by guessing an answer."""
    for file in [] if seen.questions else seen.files:
        stated = file.extract.stated_elsewhere if file.extract else []
        yield from (f"# {file.path.name}: {note}." for note in file.notes if note not in stated)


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
