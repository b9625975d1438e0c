"""The data quality report, and rejects written out to be corrected."""

import json
import logging
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from monitor.book.records import life_key
from monitor.cli.client import messages
from monitor.dates import iso
from monitor.errors import InputError
from monitor.facts import effective_deaths
from monitor.readers.batch import Reject
from monitor.readers.rows import REASON, WHERE
from monitor.results.quality import FINDINGS, survey
from monitor.results.reading import Json
from monitor.runtimes.replay import Replay
from monitor.sheets.writing import write_csv

log = logging.getLogger(__name__)

_EXAMPLES = 6


def report(result: Replay) -> Json:
    quality = survey(result.reading)
    died = effective_deaths(result.facts)["date_of_death"].cast(pl.Date)
    ids = result.facts.select("life_id", life_key()).unique("life")

    def examples(name: str) -> list[str]:
        if name in quality.lives:
            lives = (
                quality.lives[name].to_frame().join(ids, "life", maintain_order="left")["life_id"]
            )
            lives = lives if name == "possible_duplicate_lives" else lives.sort()
        else:
            lives = result.findings.filter(finding=name)["life_id"].unique().sort()
        # Grouped cells have no ids to show.
        return lives.filter(~lives.str.contains("\x1f")).head(_EXAMPLES).to_list()

    return {
        "as_of": iso(result.reading.as_of),
        "book": result.reading.size,
        "events": {"rejected": len(result.rejects)},
        "first_entry": iso(next(iter(result.facts["start_date"].drop_nulls().sort()), None)),
        "deaths_by_year": dict(
            died.dt.year().cast(pl.String).value_counts().sort(pl.first()).iter_rows()
        ),
        "quality": quality.counts,
        "findings": [
            {"code": name, "count": count, "meaning": FINDINGS[name]}
            | {"detail": quality.details.get(name), "examples": examples(name)}
            for name, count in quality.counts.items()
            if count
        ],
        "reject_reasons": dict(Counter(reject.reason for reject in result.rejects).most_common()),
    }


def print_report(found: Json) -> None:
    print(", ".join(f"{count:,} {name}" for name, count in found["book"].items() if count), end="")
    print(f", up to {found['as_of']}\n" if found["as_of"] else "\n")
    if found["first_entry"]:
        years = ", ".join(f"{year}: {n:,}" for year, n in found["deaths_by_year"].items())
        span = f"Entries start on {found['first_entry']}. Deaths by year: {years or 'none'}."
        print(textwrap.fill(span.replace(": ", ":\xa0"), 96).replace("\xa0", " "), end="\n\n")
    for finding in found["findings"]:
        print(f"{finding['count']:>9,}  {finding['meaning']}")
        if finding["detail"]:
            print(f"{'':11}  {finding['detail']}")
        if finding["examples"]:
            print(f"{'':11}  for example {', '.join(finding['examples'])}")
    if found["reject_reasons"]:
        print(f"{found['events']['rejected']:>9,}  Records set aside (--rejects FILE lists them)")
    for reason, count in list(found["reject_reasons"].items())[:10]:
        print(f"{'':11}  {count:,} with {reason}")
    if not found["findings"] and not found["reject_reasons"]:
        print("Nothing amiss was found.")


def write_rejects(rejects: list[Reject], path: Path) -> None:
    """Rows of a sheet go to CSV under their own headings, and events to JSON lines."""
    rows = [(reject, _row_in(reject)) for reject in rejects]
    as_csv = path.suffix.lower() == ".csv"
    if not as_csv and path.suffix.lower() != ".jsonl":
        raise InputError(f"{path} should end in .csv, for rows, or .jsonl, for events")
    chosen = [(reject, row) for reject, row in rows if (row is not None) == as_csv]
    try:
        if as_csv:
            names = list(dict.fromkeys(name for _, row in chosen for name in row or {}))
            lines = (
                [r.where, r.reason, *((row or {}).get(n, "") for n in names)] for r, row in chosen
            )
            write_csv(path, [[WHERE, REASON, *names], *lines])
        else:
            path.write_text("".join(_annotated(reject) + "\n" for reject, _ in chosen), "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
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
