"""CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

# An apostrophe makes a cell text. One that is there already is doubled, so reading can undo it.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@']|[\t\r]")
_NUMBER = re.compile(r"-[0-9][0-9.,]*")


def write_csv(path: Path, rows: Iterable[Sequence[str]]) -> None:
    # Excel needs the byte-order mark to take the file for UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        # All quoted, so that no other separator in a cell can start a new one.
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
            [*map(_never_a_formula, row)] for row in rows
        )


def _never_a_formula(cell: str) -> str:
    return f"'{cell}" if _NEEDS_APOSTROPHE.match(cell) and not _NUMBER.fullmatch(cell) else cell
