"""Rejects written out, to be corrected and sent again."""

import json
import logging
from collections.abc import Iterable
from pathlib import Path

from monitor.cli.client import messages
from monitor.errors import InputError
from monitor.readers.batch import Reject
from monitor.readers.rows import REASON, WHERE
from monitor.results.reading import Json
from monitor.sheets.writing import write_csv, writing

log = logging.getLogger(__name__)


def write_rejects(rejects: list[Reject], path: Path) -> None:
    """Rows of a sheet go to CSV under their own headings, and events to JSON lines."""
    rows = [(reject, _row_in(reject)) for reject in rejects]
    as_csv = path.suffix.lower() == ".csv"
    if not as_csv and path.suffix.lower() != ".jsonl":
        raise InputError(f"{path} should end in .csv, for rows, or .jsonl, for events")
    chosen = [(reject, row) for reject, row in rows if (row is not None) == as_csv]
    with writing(path):
        if as_csv:
            names = list(dict.fromkeys(name for _, row in chosen for name in row or {}))
            lines = (
                [r.where, r.reason, *((row or {}).get(n, "") for n in names)] for r, row in chosen
            )
            write_csv(path, [[WHERE, REASON, *names], *lines])
        else:
            path.write_text("".join(_annotated(reject) + "\n" for reject, _ in chosen), "utf-8")
    log.info("wrote %d to %s; correct them and send the file again", len(chosen), path)
    if others := len(rejects) - len(chosen):
        log.warning("%d more need a file that ends in %s", others, ".jsonl" if as_csv else ".csv")


def rejects_held_by(url: str) -> Iterable[Reject]:
    held = messages(url, "rejected")
    return (Reject(where=m["where"], reason=m["reason"], record=m["record"]) for m in held)


def _parsed(reject: Reject) -> Json | None:
    try:
        value = json.loads(reject.record)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _row_in(reject: Reject) -> dict[str, str] | None:
    row = (_parsed(reject) or {}).get("row")
    if not isinstance(row, dict):
        return None
    return {name: str(cell) for name, cell in row.items() if name not in (WHERE, REASON)}


def _annotated(reject: Reject) -> str:
    event = _parsed(reject)
    if event is None:
        return " ".join(reject.record.splitlines())
    return json.dumps(event | {WHERE: reject.where, REASON: reject.reason})
