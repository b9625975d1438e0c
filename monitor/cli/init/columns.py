"""The proposed settings for reading a census."""

import json
import re
from collections.abc import Iterator

import polars as pl

from monitor.cli.init.looking import Sections, Seen
from monitor.readers.census.codes import as_lists
from monitor.readers.census.extract import Extract
from monitor.readers.census.names import LEFT_SERVICE, PLAIN
from monitor.readers.headings import quoted, spellings
from monitor.sheets.words import plain

_SPOUSE = "spou|depend|partner|widow|revers|surviv"
# For a field that no column was found for: words that suggest one, and what its lack means.
_HINTS = {
    "annual_amount": ("pen|amount|amt|annu|gross|benefit|rente|pa$", "every amount is 1"),
    "escalation": ("incr|esc|index|rise|cola|uprat", "no policy has a rise of its own"),
    "spouse_share": (_SPOUSE, "no spouse's pension is valued"),
    "spouse_birth_date": (_SPOUSE, "no spouse's age is known"),
    "notified_date": ("notif|report|advis", "late reports cannot be measured from one extract"),
    "normal_retirement_date": ("retir|nr[ad]|due", "deferred members have no date for payment"),
}
_ROWS_COMPARED = 5000


def about_reading(seen: Seen) -> Sections:
    if not seen.extracts:
        return {}
    # Where files differ, the first to have a column speaks for it.
    census, columns = list(_dated(seen)), dict[str, list[str]]()
    for extract in seen.extracts:
        columns = _columns(extract, seen) | columns
    first = next((each for each in seen.extracts if each.layout.lists_policies), seen.extracts[0])
    census += [*_statuses(first, seen), *_per_cent(seen), *_dated_changes(first)]
    lines = [each for field, each in columns.items() if f"census.columns.{field}" not in seen.asked]
    # What is known first, so that a mark covers only the guess under it.
    lines.sort(key=lambda each: each[0].startswith("# CHECK"))
    return {"census": census, "census.columns": [line for each in lines for line in each]}


def _dated(seen: Seen) -> Iterator[str]:
    if seen.extract_date:
        if seen.dated_by:
            yield f"# CHECK: the day of the extract, guessed from {seen.dated_by}."
        yield "# Change this for each new extract, or give --extract-date."
        yield f"extract_date = {seen.extract_date}"


def _statuses(extract: Extract, seen: Seen) -> Iterator[str]:
    if {"census.died", "census.left", "census.in_force", "census.deferred"} & seen.asked:
        return
    found = extract.statuses
    if not any(each.is_known for each in found) or len(found) > 40:
        return
    if guessed := [each.code for each in found if not each.is_known]:
        yield f"# CHECK: the codes {', '.join(guessed)} are placed only by their rows' dates."
    else:
        yield "# These codes for status have their usual meanings."
    placed = [each._replace(meaning=each.meaning or "left") for each in found]
    yield from map(" = ".join, as_lists(placed).items())


def _per_cent(seen: Seen) -> Iterator[str]:
    if fields := sorted({field for extract in seen.extracts for field in extract.per_cent}):
        yield f"per_cent = {json.dumps(fields)}   # their values are too large to be fractions"


def _dated_changes(extract: Extract) -> Iterator[str]:
    others = [n for n in extract.layout.attributes if not re.search("date|status", plain(n))]
    if others:
        yield "# In a drop folder, a change corrects the past, unless its column is named here."
        yield f"# dated_changes = [{quoted(others)[-1]}]"


def _columns(extract: Extract, seen: Seen) -> dict[str, list[str]]:
    lines: dict[str, list[str]] = {}
    for field, index in extract.layout.columns.items():
        heading = extract.header[index]
        line = _line(field, heading)
        if field == "status" and not extract.layout.strict_status:
            continue  # once named, it would have any code refused that is not listed
        if not extract.fits(field, index):
            lines[field] = [f"# CHECK: its heading suggests {field}, but its values do not.", line]
        elif not spellings(heading) & set(" ".join(PLAIN.get(field, [plain(field)])).split()):
            lines[field] = ["# CHECK: guessed from the heading; the values fit.", line]
        elif heading != field:
            lines[field] = [line]
    if extract.layout.lists_policies:
        lines |= _unfound(extract, seen)
        for field, more in _about_deferment(extract).items():
            lines[field] = [*more, _line(field, extract.header[extract.layout.columns[field]])]
    return lines


def _unfound(extract: Extract, seen: Seen) -> dict[str, list[str]]:
    """Fields that some spare column might hold. They are left for the user to choose."""
    layout, lines = extract.layout, {}
    spare = {name: n for name, n in layout.attributes.items() if n not in layout.columns.values()}
    found = {*layout.columns, *["spouse_share"] * ("spouse_amount" in layout.columns)}
    for field, (words, lack) in _HINTS.items():
        if field in found:
            continue
        names = [
            c for c, n in spare.items() if re.search(words, plain(c)) and extract.fits(field, n)
        ]
        if names:
            lines[field] = [f"# CHECK: is one of these {field}? Without it, {lack}."]
            lines[field] += [f"# {_line(field, name)}" for name in names]
    if "tranche" not in found and (names := _telling_rows_apart(seen, list(spare))):
        lines["tranche"] = [
            "# CHECK: some ids have several rows. If all are paid, name their column."
        ]
        lines["tranche"] += [f"# {_line('tranche', name)}" for name in names]
    if "normal_retirement_date" in found and not _knows_who_is_deferred(extract):
        due = extract.header[layout.columns["normal_retirement_date"]]
        lines["payment_start_date"] = [
            "# CHECK: everyone with a start is valued as in payment. If payment waits for this:",
            f"# {_line('payment_start_date', due)}",
        ]
    return lines


def _knows_who_is_deferred(extract: Extract) -> bool:
    is_marked = any(each.meaning == "deferred" for each in extract.statuses)
    has_due_dates = extract.batch.facts["payment_start_date"].count() > 0
    return is_marked or has_due_dates


def _telling_rows_apart(seen: Seen, names: list[str]) -> list[str]:
    rows = seen.policies.filter(pl.col("conflicting_rows") > 0).sort("policy_id")
    rows = rows.unique(["policy_id", "event_id"], maintain_order=True).head(_ROWS_COMPARED)
    values = [
        (id_, json.loads(text or "{}")) for id_, text in rows["policy_id", "attributes"].rows()
    ]
    distinct = {name: len({(id_, each.get(name)) for id_, each in values}) for name in names}
    return [name for name, count in distinct.items() if values and count >= 0.95 * len(values)]


def _about_deferment(extract: Extract) -> dict[str, list[str]]:
    left = [name for name in extract.layout.attributes if spellings(name) & LEFT_SERVICE]
    if not left or not extract.fits("start_date", extract.layout.attributes[left[0]]):
        return {}
    return {
        "start_date": [
            "# CHECK: members are watched from this date. Deferred members are valued either way;",
            f"# to watch them too, make it {quoted(left)[0]}.",
        ]
    }


def _line(field: str, heading: str) -> str:
    return f"{field} = {quoted([heading])[0]}"
