"""Writing a file: with a plain error, whole or not at all, and as CSV that is safe to open."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import InputError
from monitor.sheets.source import name_of

# An apostrophe makes a cell text. One that is there already is doubled, so reading can undo it.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@']|[\t\r]")
_NUMBER = re.compile(r"-[0-9][0-9.,]*")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {name_of(path)}: {error.strerror or error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a file to write, which then takes the path's place in one step."""
    unfinished = path.parent / f".{path.name}.{os.getpid()}"
    with writing(path):
        try:
            yield unfinished
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def write_csv(path: Path, rows: Iterable[Sequence[str]]) -> None:
    # Excel needs the byte-order mark to take the file for UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        # All quoted, so that no other separator in a cell can start a new one.
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
            [*map(_never_a_formula, row)] for row in rows
        )


def _never_a_formula(cell: str) -> str:
    return f"'{cell}" if _NEEDS_APOSTROPHE.match(cell) and not _NUMBER.fullmatch(cell) else cell
