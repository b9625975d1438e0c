"""The report as a file."""

import logging
from datetime import date
from pathlib import Path

from monitor.errors import InputError
from monitor.report.documents import report
from monitor.report.past_capital import past_capital
from monitor.report.view import View
from monitor.results.reading import Json, Reading
from monitor.sheets.writing import writing

log = logging.getLogger(__name__)


def check_target(path: Path) -> None:
    """Before any work. With its own name forgotten, the report would take an input file's."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's name should end in .html, which {path} does not")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")


def write_report(path: Path, reading: Reading, status: Json, known_at: date | None = None) -> None:
    text = report(View(reading, status, past_capital(reading)), known_at)
    with writing(path):
        path.write_bytes(text.encode())
    log.info("wrote the report to %s", path)
